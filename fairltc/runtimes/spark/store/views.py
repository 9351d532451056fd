"""Views of the latest complete run, for reporting tools."""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TYPE_CHECKING

from fairltc.errors import ConfigError
from fairltc.store.place import foreign
from fairltc.store.tables import RUN_ID, TABLES

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

_PART = r"`[^`./\s]+`|[\w-]+"


def quoted_schema(schema: str) -> str:
    """`catalog.schema` or `schema`, safe to put in SQL."""
    if not re.fullmatch(rf"({_PART})(\.({_PART}))?", schema) or "$" in schema:
        raise ConfigError(f"output.schema: {schema!r} is not the name of a schema. Write it as catalog.schema.")
    return ".".join(f"`{part.strip('`')}`" for part in schema.split("."))


def table_names(spark: SparkSession, schema: str) -> set[str] | None:
    """The tables and views of a quoted schema, or None if there is no such schema."""
    from pyspark.errors import AnalysisException

    try:
        found = spark.sql(f"SHOW TABLES IN {schema}").collect()
    except AnalysisException as error:
        if "SCHEMA_NOT_FOUND" not in str(error):
            raise
        return None
    return {row.tableName.lower() for row in found if not row.isTemporary}


def check_names(spark: SparkSession, schema: str, label: str, wanted: list[str]) -> None:
    """Refuse if one of these is a table or view of someone else's."""
    for name in sorted((table_names(spark, schema) or set()).intersection(wanted)):
        # Every catalog keeps a view's comments, whatever it does with the rest of a column's metadata.
        if all(field.metadata.get("comment") != RUN_ID.comment for field in spark.table(f"{schema}.`{name}`").schema):
            raise foreign(label, name)


def create_view(
    spark: SparkSession, sql_name: Callable[[str], str], format_: str, name: str, schema: str | None
) -> str:
    """Make or renew `latest_NAME` in a quoted schema, or else for the session. It follows later runs by itself."""
    view = f"{schema}.latest_{name}" if schema else f"latest_{name}"
    latest = f"SELECT run_id FROM {sql_name('runs')} ORDER BY finished DESC, run_id DESC LIMIT 1"
    merged = " WITH (`mergeSchema` = 'true')" * (format_ == "parquet")  # runs may have different columns
    comment = TABLES[name].comment.replace("'", "\\'")
    spark.sql(
        f"CREATE OR REPLACE {'' if schema else 'TEMPORARY '}VIEW {view} COMMENT '{comment} Latest complete run.' "
        f"AS SELECT * FROM {sql_name(name)}{merged} WHERE run_id = ({latest})"
    ).collect()
    return view
