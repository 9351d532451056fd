"""Where tables are kept. This base reaches them through Spark, and imports pyspark only when it does."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import TYPE_CHECKING

import pyarrow as pa

from fairltc.errors import StoreError, require
from fairltc.portfolio.packing import PACKED, pack
from fairltc.store.schemas import Stored
from fairltc.store.tables import TABLES, Column, arrow_schema

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, DataFrameWriter, SparkSession

QUIET_PERIOD = timedelta(hours=24)  # an incomplete run that wrote more recently than this may go on

_TABLE_PROPERTIES = {
    "delta.dataSkippingNumIndexedCols": "0",  # readers select by partition, and statistics slow every write
    "delta.enableDeletionVectors": "false",  # on by default on Databricks; many readers cannot open such a table
}


class Place(ABC):
    """A table's name is a key of TABLES, and a run id has been validated, so both are safe in SQL and paths."""

    def __init__(self, label: str, format_: str, spark: SparkSession | None) -> None:
        self.label = label
        self.format = format_
        self._given = spark

    @cached_property
    def spark(self) -> SparkSession:
        require("pyspark", "spark", f"Reaching {self.label}")
        from fairltc.runtimes.spark.session.choice import get_spark

        return get_spark(self._given, delta=self.format == "delta")

    @abstractmethod
    def describe(self, name: str) -> Stored | None:
        """What stands where the table belongs. None if nothing does, or only what a killed first write left."""

    @abstractmethod
    def sql_name(self, name: str) -> str: ...

    @abstractmethod
    def load(self, name: str) -> DataFrame:
        """The rows of every run."""

    @abstractmethod
    def write(self, name: str, run_id: str, frame: DataFrame, *, replace: bool) -> None:
        """Add a run's rows. With `replace`, there may be earlier ones under that id, which go."""

    @abstractmethod
    def stage(self, run_id: str, name: str, frame: DataFrame) -> None: ...

    @abstractmethod
    def staged(self, run_id: str, name: str) -> DataFrame | None: ...

    @abstractmethod
    def unstage(self, run_id: str) -> None: ...

    @abstractmethod
    def staging_times(self) -> dict[str, datetime]:
        """When each run that has staging data last wrote some."""

    def check(self) -> None:
        """Refuse unless writing here harms nothing."""
        for name in TABLES:
            stored = self.describe(name)
            if stored and not stored.format:
                raise self.foreign(name)
            if stored and stored.format != self.format:
                raise StoreError(
                    f"{self.label} holds {stored.format} tables, and this run would write {self.format}. "
                    f"Set output.format: {stored.format}, or choose another place."
                )

    def foreign(self, name: str) -> StoreError:
        return StoreError(
            f"{self.label} already has {name}, which fairltc did not write and will not touch. "
            "Choose another place for the output, or move that away."
        )

    def claim(self, run_id: str) -> AbstractContextManager[object]:
        """Held while a run is written or removed. Shared storage has no locks, and relies on Delta's commits."""
        return nullcontext()

    def turn_at(self, name: str) -> AbstractContextManager[object]:
        """Held while a table is changed."""
        return nullcontext()

    def may_go_on(self, run_id: str, last_write: datetime) -> bool:
        return datetime.now(UTC) - last_write < QUIET_PERIOD

    def rows(self, name: str, run_id: str | None) -> DataFrame:
        frame = self.load(name)
        return frame.where(frame["run_id"] == run_id) if run_id else frame

    def batches(self, name: str, run_id: str | None, columns: list[Column]) -> Iterator[pa.RecordBatch]:
        frame, schema = self.rows(name, run_id).select(*(column.name for column in columns)), arrow_schema(columns)
        for table in _streamed(frame) if TABLES[name].large else [frame.toArrow()]:
            yield from table.cast(schema).to_batches()

    def filled(self, name: str, run_id: str, columns: list[str]) -> set[str]:
        """Those of the columns in which the run has a value."""
        counts = self.rows(name, run_id).selectExpr(*(f"count(`{column}`)" for column in columns)).collect()[0]
        return {column for column, count in zip(columns, counts, strict=True) if count}

    def write_times(self, name: str) -> dict[str, datetime]:
        """When each run last wrote to a table that exists."""
        files = self.load(name).selectExpr("run_id", "unix_seconds(_metadata.file_modification_time) AS time")
        return {run: datetime.fromtimestamp(time, UTC) for run, time in files.groupBy("run_id").max("time").collect()}

    def delete(self, name: str, run_id: str) -> None:
        self.spark.sql(f"DELETE FROM {self.sql_name(name)} WHERE run_id = '{run_id}'").collect()

    def vacuum(self, name: str) -> None:
        """Free the files of deleted rows. Delta's retention period protects those that others are still writing."""
        self.spark.sql(f"VACUUM {self.sql_name(name)}").collect()


def delta_writer(run_id: str, frame: DataFrame, *, replace: bool) -> DataFrameWriter:
    # Every option is stated, so that the defaults of a caller's session cannot change the result.
    writer = frame.write.format("delta").partitionBy("run_id").options(**_TABLE_PROPERTIES)
    writer = writer.option("mergeSchema", True)
    return writer.mode("overwrite").option("replaceWhere", f"run_id = '{run_id}'") if replace else writer.mode("append")


def _streamed(frame: DataFrame) -> Iterator[pa.Table]:
    """A partition at a time. `toArrow` would hold every row on the driver, and `toLocalIterator` alone is slow."""

    def packed(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            yield pa.record_batch({PACKED: pack(pa.Table.from_batches([batch]))})

    for row in frame.mapInArrow(packed, f"{PACKED} binary").toLocalIterator():
        yield pa.ipc.open_stream(bytes(row[PACKED])).read_all()
