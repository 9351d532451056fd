"""Rows as the pipeline gives them, matched to a table's stored columns."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any

import pyarrow as pa

from fairltc.rows import Rows
from fairltc.store.tables import RUN_ID, TABLES, Column, arrow_schema

Records = Sequence[Mapping[str, Any]]
Content = Rows | pa.Table
Placement = dict[Column, int | None]  # each stored column but run_id, and its position among those given


def small_table(name: str, records: Records) -> pa.Table:
    """NaN becomes null."""
    schema = arrow_schema(list(TABLES[name].columns))
    _refuse_unknown(name, list({key for record in records for key in record} - set(schema.names)))
    arrays = [pa.array([row.get(field.name) for row in records], field.type, from_pandas=True) for field in schema]
    return pa.table(arrays, schema=schema)


def place_columns(name: str, given: pa.Schema, covariates: Sequence[Column]) -> Placement:
    """`covariates` are those that earlier runs stored. Whatever is not a fixed column is a covariate."""
    table, unused = TABLES[name], dict(enumerate(given))
    placement: Placement = {}
    for column in table.columns:
        placement[column] = found = next((at for at, field in unused.items() if field.name == column.name), None)
        unused = {at: field for at, field in unused.items() if at != found}
    if table.covariates_at is None:
        _refuse_unknown(name, [field.name for field in unused.values()])
    for at, field in unused.items():
        placement[covariate_column(field.name, _widened(field.type), [RUN_ID, *placement], covariates)] = at
    return placement


def covariate_column(label: str, type_: str, chosen: Sequence[Column], earlier: Sequence[Column]) -> Column:
    """The column that holds a covariate: an earlier run's of that very name and type, or a new one with a safe name."""
    plain = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode()
    stem = re.sub(r"\W+", "_", plain).strip("_")[:100] or "covariate"
    used = {column.name.lower() for column in chosen}
    reusable = [old.name for old in earlier if (old.covariate, old.type) == (label, type_)]
    taken = used | {column.name.lower() for column in earlier}
    name = next((name for name in reusable if name.lower() not in used), None) or next(
        name for number in count(1) if (name := f"{stem}_{number}" if number > 1 else stem).lower() not in taken
    )
    return Column(name, type_, f"The covariate {label}, in runs that use it.", optional=True, covariate=label)


def _widened(kind: pa.DataType) -> str:
    if pa.types.is_integer(kind):
        return "bigint"
    if pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return "double"
    return {pa.bool_(): "boolean", pa.date32(): "date"}.get(kind, "string")


def _refuse_unknown(name: str, labels: list[str]) -> None:
    if labels:
        raise ValueError(f"The table {name} has no column {', '.join(sorted(labels))}.")
