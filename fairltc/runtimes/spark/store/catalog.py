"""Delta tables in a catalog's schema, each with a view of the latest complete run."""

from __future__ import annotations

from collections.abc import Callable
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from fairltc.errors import StoreError
from fairltc.rows import Rows
from fairltc.runtimes.spark.store.place import SparkPlace, delta_writer
from fairltc.runtimes.spark.store.views import check_names, create_view, quoted_schema, table_names
from fairltc.store.columns import Content
from fairltc.store.place import ReadFiles
from fairltc.store.schemas import Stored
from fairltc.store.tables import TABLES

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

_STAGING = "fairltc_staging_"


class Catalog(SparkPlace):
    def __init__(self, schema: str, spark: SparkSession | None) -> None:
        super().__init__(f"schema {schema}", "delta", spark)
        self.schema = quoted_schema(schema)

    def describe(self, name: str) -> Stored | None:
        return Stored.of(self.load(name).schema.jsonValue()["fields"]) if name in self._names() else None

    def sql_name(self, name: str) -> str:
        return f"{self.schema}.`{name}`"

    def load(self, name: str) -> DataFrame:
        return self.spark.table(self.sql_name(name))

    def check(self) -> None:
        if self._is_forgetful():
            raise StoreError(
                f"{self.label} would be lost when this process ends, because its Spark has no lasting catalog. "
                "Set spark.sql.catalogImplementation and spark.sql.warehouse.dir in spark-defaults.conf, "
                "run on a cluster, or use output.path."
            )
        check_names(self.spark, self.schema, self.label, [*TABLES, *(f"latest_{name}" for name in TABLES)])

    def save(self, name: str, run_id: str, frame: DataFrame, *, replace: bool) -> None:
        # Saving with mode overwrite is planned as REPLACE TABLE, which rewrites the catalog's entry and may corrupt it.
        if name in self._names(create=True) and replace:
            self.delete(name, run_id)
        delta_writer(run_id, frame, replace=False).saveAsTable(self.sql_name(name))

    def publish(self, write_no_runs: Callable[[], None]) -> None:
        """Give every table its view."""
        if not self.describe("runs"):
            write_no_runs()  # the views refer to it
        names = self._names()
        for name, table in TABLES.items():
            if name in names and (f"latest_{name}" not in names or (table.covariates_at and self._has_grown(name))):
                create_view(self.spark, self.sql_name, self.format, name, self.schema)

    def stage(self, run_id: str, name: str, rows: Content) -> None:
        self._names(create=True)
        writer = self.as_frame(rows).write.format("delta").mode("overwrite").option("overwriteSchema", True)
        writer.saveAsTable(self.sql_name(_staging_prefix(run_id) + name))

    def staged(self, run_id: str, name: str, read_files: ReadFiles) -> Rows | None:
        table = _staging_prefix(run_id) + name
        return self.as_rows(self.load(table) if table in self._names() else None)

    def unstage(self, run_id: str) -> None:
        for table in self._names():
            if table.startswith(_staging_prefix(run_id)):
                self.spark.sql(f"DROP TABLE IF EXISTS {self.sql_name(table)}").collect()

    def staging_times(self) -> dict[str, datetime]:
        times: dict[str, int] = {}
        for table in self._names():
            if table.startswith(_STAGING):
                run_id = bytes.fromhex(table.removeprefix(_STAGING).partition("_")[0]).decode()
                detail = self.spark.sql(f"DESCRIBE DETAIL {self.sql_name(table)}")
                times[run_id] = max(
                    times.get(run_id, 0), detail.selectExpr("unix_seconds(lastModified)").collect()[0][0]
                )
        return {run_id: datetime.fromtimestamp(time, UTC) for run_id, time in times.items()}

    def _has_grown(self, name: str) -> bool:
        """A view keeps the columns that it was made with. Replacing it drops its grants, so that needs a reason."""
        return self.load(name).columns != self.load(f"latest_{name}").columns

    def _is_forgetful(self) -> bool:
        from fairltc.runtimes.spark.session.choice import is_connect

        if is_connect(self.spark) or ("`.`" in self.schema and not self.schema.startswith("`spark_catalog`.")):
            return False
        from fairltc.runtimes.spark.session.launch import has_temporary_warehouse

        return has_temporary_warehouse(self.spark)

    def _names(self, *, create: bool = False) -> set[str]:
        """The schema's tables and views. With `create`, the schema is made if it is not there."""
        names = table_names(self.spark, self.schema)
        if names is None and create:
            self.spark.sql(f"CREATE SCHEMA IF NOT EXISTS {self.schema}").collect()
        return names or set()


def _staging_prefix(run_id: str) -> str:
    # Table names are folded to lower case, and take no dots or hyphens.
    return f"{_STAGING}{run_id.encode().hex()}_"
