"""Tables in a folder that Spark reaches: NAME/run_id=ID/ holds a run's files, in Delta and Parquet alike."""

from __future__ import annotations

import re
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from fairltc.rows import Rows
from fairltc.runtimes.spark.store.place import SparkPlace, delta_writer
from fairltc.store.columns import Content
from fairltc.store.place import STAGING, ReadFiles
from fairltc.store.schemas import FOREIGN, Stored

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

_ABSENT = ("PATH_NOT_FOUND", "UNABLE_TO_INFER_SCHEMA", "DELTA_PATH_DOES_NOT_EXIST", "DELTA_TABLE_NOT_FOUND")
_NOT_DELTA = ("DELTA_MISSING_DELTA_TABLE", "DELTA_MISSING_TRANSACTION_LOG", "DELTA_SCHEMA_NOT_SET")
_DELTA_ONLY = ("DELTA_INVALID_FORMAT", "Incompatible format detected")  # Databricks reads a Delta table no other way


class Folder(SparkPlace):
    def __init__(self, uri: str, format_: str, spark: SparkSession | None) -> None:
        self.uri = uri.rstrip("/")
        super().__init__(self.uri, format_, spark)

    def describe(self, name: str) -> Stored | None:
        if self.format == "delta" and (table := self._open(name, "delta")) is not None:
            return Stored.of(table.schema.jsonValue()["fields"])
        listing = self._open(name, "binaryFile", recursiveFileLookup="true")
        files = [] if listing is None else listing.inputFiles()
        if not all(re.search(rf"/{name}/run_id=[^/]+/[^/]+\.parquet$", file) for file in files):
            return FOREIGN
        table = self._open(name, "parquet", mergeSchema="true", ignoreCorruptFiles="true") if files else None
        stored = None if table is None else Stored.of(table.schema.jsonValue()["fields"])
        # Delta's files without its log are what a killed first write left.
        return None if stored and self.format == "delta" and stored.format != "parquet" else stored

    def sql_name(self, name: str) -> str:
        return f"{self.format}.`{self._literal(name, self.format).replace('`', '``')}`"

    def load(self, name: str) -> DataFrame:
        if self.format == "delta":
            return self.spark.read.format("delta").load(f"{self.uri}/{name}")
        # Left to itself, Spark would read the run id 007 as a number.
        columns = [column for column in (self.describe(name) or FOREIGN).columns if column.name != "run_id"]
        schema = ", ".join([*(f"`{column.name}` {column.type}" for column in columns), "run_id string"])
        return self.spark.read.schema(schema).parquet(self._literal(name, "parquet"))

    def save(self, name: str, run_id: str, frame: DataFrame, *, replace: bool) -> None:
        if self.format == "delta":
            delta_writer(run_id, frame, replace=replace).save(f"{self.uri}/{name}")
        else:
            frame.drop("run_id").write.parquet(f"{self.uri}/{name}/run_id={run_id}", mode="overwrite")

    def delete(self, name: str, run_id: str) -> None:
        if self.format == "delta":
            super().delete(name, run_id)
        else:
            self._empty(f"{name}/run_id={run_id}")

    def vacuum(self, name: str) -> None:
        if self.format == "delta":
            super().vacuum(name)

    def stage(self, run_id: str, name: str, rows: Content) -> None:
        writer = self.as_frame(rows).write.format(self.format).mode("overwrite").option("overwriteSchema", True)
        writer.option("delta.dataSkippingNumIndexedCols", "0").save(f"{self.uri}/{STAGING}/{run_id}/{name}")

    def staged(self, run_id: str, name: str, read_files: ReadFiles) -> Rows | None:
        return self.as_rows(self._open(f"{STAGING}/{run_id}/{name}", self.format))

    def unstage(self, run_id: str) -> None:
        if self._open(f"{STAGING}/{run_id}", "binaryFile") is not None:
            self._empty(f"{STAGING}/{run_id}")

    def staging_times(self) -> dict[str, datetime]:
        listing = self._open(STAGING, "binaryFile", recursiveFileLookup="true")
        files = [] if listing is None else listing.selectExpr("unix_seconds(modificationTime)", "path").collect()
        found = ((time, re.search(rf"/{STAGING}/([^/]+)/[^/]+/[^/]+$", path)) for time, path in sorted(files))
        return {match[1]: datetime.fromtimestamp(time, UTC) for time, match in found if match}

    def _empty(self, path: str) -> None:
        """Spark cannot delete a folder, but overwriting it with no partitions of rows leaves no data file."""
        nothing = self.spark.range(0).selectExpr("id", "id AS part").write.partitionBy("part")
        nothing.option("partitionOverwriteMode", "static").parquet(f"{self.uri}/{path}", mode="overwrite")

    def _literal(self, path: str, format_: str) -> str:
        """The address to read."""
        uri = f"{self.uri}/{path}"
        return uri if format_ == "delta" else literal(uri)

    def _open(self, path: str, format_: str, **options: str) -> DataFrame | None:
        """The data at a path within the folder, or None if there is none of that format."""
        from pyspark.errors import AnalysisException

        try:
            frame = self.spark.read.options(**options).format(format_).load(self._literal(path, format_))
            return frame if frame.columns else None  # Spark Connect looks only when asked for the columns
        except AnalysisException as error:
            if any(condition in str(error) for condition in (*_ABSENT, *_NOT_DELTA, *_DELTA_ONLY)):
                return None
            raise


def literal(uri: str) -> str:
    """Spark's own formats take an address as a pattern."""
    return re.sub(r"([\\*?\[\]{}])", r"\\\1", uri)
