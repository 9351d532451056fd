"""What a stored table says about itself, in the JSON form of a schema that Spark and Delta share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from fairltc.store.tables import Column

# Keys of a column's metadata.
FORMAT_KEY = "fairltc_format"
COVARIATE_KEY = "fairltc_covariate"


@dataclass(frozen=True)
class Stored:
    """A table as it stands. `format` is None unless fairltc wrote it."""

    columns: list[Column]
    format: str | None

    @classmethod
    def of(cls, fields: Iterable[dict[str, Any]]) -> "Stored":
        columns, format_ = {}, None
        for field in fields:
            metadata = field.get("metadata") or {}
            covariate = metadata.get(COVARIATE_KEY)
            columns[field["name"]] = Column(field["name"], _sql_type(field["type"]), "", bool(covariate), covariate)
            format_ = format_ or metadata.get(FORMAT_KEY)
        return cls(list(columns.values()), format_)

    @property
    def covariates(self) -> list[Column]:
        return [column for column in self.columns if column.covariate]


FOREIGN = Stored([], None)


def _sql_type(given: str | dict[str, Any]) -> str:
    if isinstance(given, str):
        return {"integer": "int", "long": "bigint"}.get(given, given)
    parts = [_sql_type(given[key]) for key in ("elementType", "keyType", "valueType") if key in given]
    return f"{given['type']}<{','.join(parts)}>"


def column_metadata(column: Column, format_: str) -> dict[str, str]:
    named = {COVARIATE_KEY: column.covariate} if column.covariate else {}
    return {"comment": column.comment, FORMAT_KEY: format_, **named}


def spark_fields(columns: Iterable[Column], format_: str) -> list[dict[str, Any]]:
    """The reverse of `Stored.of`."""
    return [
        {"name": own.name, "type": _json_type(own.type), "nullable": True, "metadata": column_metadata(own, format_)}
        for own in columns
    ]


def _json_type(sql: str) -> str | dict[str, Any]:
    outer, _, inner = sql.removesuffix(">").partition("<")
    if outer == "array":
        return {"type": outer, "elementType": _json_type(inner), "containsNull": True}
    if outer == "map":
        key, value = map(_json_type, inner.split(","))
        return {"type": outer, "keyType": key, "valueType": value, "valueContainsNull": True}
    return {"int": "integer", "bigint": "long"}.get(sql, sql)
