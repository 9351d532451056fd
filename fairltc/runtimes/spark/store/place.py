"""What all places that Spark reaches share. pyspark is imported only when one is used."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import cached_property
from typing import TYPE_CHECKING

import pyarrow as pa

from fairltc.errors import require
from fairltc.portfolio.packing import PACKED, pack
from fairltc.rows import Rows
from fairltc.runtimes.spark.errors import user_errors
from fairltc.runtimes.spark.store.views import check_names, create_view, quoted_schema
from fairltc.store.columns import Content, Placement
from fairltc.store.place import TABLE_PROPERTIES, Place
from fairltc.store.schemas import column_metadata
from fairltc.store.tables import RUN_ID, TABLES, Column, arrow_schema

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, DataFrameWriter, SparkSession


class SparkPlace(Place):
    def __init__(self, label: str, format_: str, spark: SparkSession | None) -> None:
        super().__init__(label, format_)
        self._given = spark

    @cached_property
    def spark(self) -> SparkSession:
        require("pyspark", "spark", f"Reaching {self.label}")
        from fairltc.runtimes.spark.session.choice import get_spark

        return get_spark(self._given, delta=self.format == "delta")

    @abstractmethod
    def sql_name(self, name: str) -> str: ...

    @abstractmethod
    def load(self, name: str) -> DataFrame:
        """The rows of every run."""

    @abstractmethod
    def save(self, name: str, run_id: str, frame: DataFrame, *, replace: bool) -> None: ...

    def needs_spark(self) -> str | None:
        return f"only Spark reaches {self.label}"

    def write(self, name: str, run_id: str, rows: Content, placement: Placement, *, replace: bool) -> None:
        from pyspark.sql import functions as F

        frame = self.as_frame(rows)
        # Columns go by position, since the user's names may hold dots or differ only by case.
        sources = {RUN_ID: F.lit(run_id)}
        sources |= {column: F.lit(None) if at is None else F.col(f"c{at}") for column, at in placement.items()}
        columns = [
            source.cast(column.type).alias(column.name, metadata=column_metadata(column, self.format))
            for column, source in sources.items()
        ]
        plain = frame.toDF(*(f"c{position}" for position in range(len(rows.schema))))
        with user_errors():
            self.save(name, run_id, plain.select(columns), replace=replace)

    def as_frame(self, rows: Content) -> DataFrame:
        """A table in memory becomes one partition, in the given order, and needs no Python worker."""
        from pyspark.sql.pandas.types import from_arrow_schema

        from fairltc.runtimes.spark.rows import frame_of

        if isinstance(rows, Rows):
            return frame_of(rows)
        plain = rows.rename_columns([f"c{position}" for position in range(rows.num_columns)])
        # Spark Connect takes no types from an empty table.
        return self.spark.createDataFrame(plain, from_arrow_schema(plain.schema)).coalesce(1).toDF(*rows.column_names)

    def as_rows(self, frame: DataFrame | None) -> Rows | None:
        from fairltc.runtimes.spark.rows import SparkRows

        return None if frame is None else SparkRows(frame)

    def frame(self, name: str, run_id: str, columns: Sequence[Column]) -> DataFrame:
        return self.rows(name, run_id).select(*(column.name for column in columns))

    def count(self, name: str, run_id: str) -> int:
        return self.rows(name, run_id).count()

    def create_views(self, names: Sequence[str], schema: str | None) -> list[str]:
        if schema:
            check_names(self.spark, quoted_schema(schema), f"schema {schema}", [f"latest_{name}" for name in TABLES])
        return [
            create_view(self.spark, self.sql_name, self.format, name, schema and quoted_schema(schema))
            for name in names
        ]

    def save_text(self, text: str, address: str) -> None:
        self.spark.createDataFrame([(text,)], "text string").coalesce(1).write.mode("overwrite").text(address)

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
    writer = frame.write.format("delta").partitionBy("run_id").options(**TABLE_PROPERTIES)
    writer = writer.option("mergeSchema", True)
    return writer.mode("overwrite").option("replaceWhere", f"run_id = '{run_id}'") if replace else writer.mode("append")


def _streamed(frame: DataFrame) -> Iterator[pa.Table]:
    """A partition at a time. `toArrow` would hold every row on the driver, and `toLocalIterator` alone is slow."""

    def packed(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            yield pa.record_batch({PACKED: pack(pa.Table.from_batches([batch]))})

    for row in frame.mapInArrow(packed, f"{PACKED} binary").toLocalIterator():
        yield pa.ipc.open_stream(bytes(row[PACKED])).read_all()
