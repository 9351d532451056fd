"""Sources as Spark DataFrames, with the rows and columns that `read_local` gives."""

import contextlib
import functools
import json
import tempfile
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F

from fairltc.config.sources import Source
from fairltc.errors import DataError, NeedsSpark
from fairltc.runtimes.spark.errors import user_errors
from fairltc.runtimes.spark.files import paths
from fairltc.runtimes.spark.files.remote import SparkAccess, download, is_remote_delta, list_remote
from fairltc.runtimes.spark.files.scans import scan, spark_schema
from fairltc.runtimes.spark.files.tables import BLOCK, FILE, declared_schema, merged_parquet, place, positional
from fairltc.sources.evidence import Role, Sign, merged, signs_in
from fairltc.sources.files.columnar import is_small_delta
from fairltc.sources.files.delimited import HEAD_BYTES, open_delimited
from fairltc.sources.files.opening import format_by_content, open_path, open_table
from fairltc.sources.files.parts import SAMPLE_ROWS, Opened, Part
from fairltc.sources.files.places import (
    File,
    above_partitions,
    choose_format,
    existing_path,
    is_delta,
    is_hidden,
    refuse_delta,
)
from fairltc.sources.files.typed import from_pandas
from fairltc.sources.reading import LocalSource, OpenSource, located, no_such_path

ROW = "_row"


class SparkSource(OpenSource):
    """A source whose rows are in `frame`."""

    frame: DataFrame

    @abstractmethod
    def numbered(self) -> DataFrame:
        """The frame with `_row`: 1, 2, ... in the order of the files and their rows, whatever the partitioning."""


class _Held(LocalSource, SparkSource):
    """Read on the driver, which costs no job and needs no executor to see the file."""

    def __init__(self, spark: SparkSession, source: Source | None, setting: str, opened: Opened) -> None:
        super().__init__(source, setting, opened)
        self._spark = spark

    @functools.cached_property
    def frame(self) -> DataFrame:  # type: ignore[override]
        return self._spark.createDataFrame(self.table, spark_schema(self.table.schema))

    def numbered(self) -> DataFrame:
        table = self.table.append_column(ROW, pa.array(np.arange(1, len(self.table) + 1)))
        return self._spark.createDataFrame(table, spark_schema(table.schema))


class _Distributed(SparkSource):
    """Read by the executors, from the files of `opened` unless `placed` has the rows, with FILE and BLOCK."""

    def __init__(
        self, spark: SparkSession, source: Source | None, setting: str, opened: Opened, placed: DataFrame | None = None
    ) -> None:
        super().__init__(source, setting, opened)
        locate = functools.partial(located, source, setting)
        self._placed = scan(spark, opened.parts, self._columns, locate) if placed is None else placed
        self.frame = self._placed.drop(FILE, BLOCK)

    def numbered(self) -> DataFrame:
        # Only the blocks' sizes pass through a single task.
        before = Window.partitionBy(F.col("rows") > 0).orderBy(FILE, BLOCK).rowsBetween(Window.unboundedPreceding, 0)
        sizes = self._placed.groupBy(FILE, BLOCK).agg(F.count("*").alias("rows"))
        starts = sizes.select(FILE, BLOCK, (F.sum("rows").over(before) - F.col("rows")).alias("start"))
        within = F.row_number().over(Window.partitionBy(FILE, BLOCK).orderBy("order"))
        rows = self._placed.withColumn("order", F.monotonically_increasing_id()).withColumn("within", within)
        joined = rows.join(F.broadcast(starts), [FILE, BLOCK], "inner")
        return joined.select(*self.sample.column_names, (F.col("start") + F.col("within")).alias(ROW))

    def _all_signs(self, roles: Mapping[str, Role], missing: tuple[str, ...]) -> list[Sign]:
        def look(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            signs = merged(sign for batch in batches for sign in signs_in(batch, roles, missing))
            yield pa.record_batch({"signs": [json.dumps(signs)]})

        with user_errors():
            found = self.frame.select(*roles).mapInArrow(look, "signs string").collect()
        return [Sign(*sign) for row in found for sign in json.loads(row.signs)]


def read_on_spark(spark: SparkSession, source: Source | DataFrame | pd.DataFrame, setting: str) -> SparkSource:
    """Open a source wherever Spark can reach it. Files on this machine cost no job. Errors name `setting`."""
    given = source if isinstance(source, Source) else None
    with located(given, setting):
        try:
            if isinstance(source, pd.DataFrame):
                return _Held(spark, None, setting, open_table(from_pandas(source)))
            if not isinstance(source, Source):
                return _from_frame(source, None, setting)
            if source.table:
                return _from_frame(spark.table(source.table), source, setting)
            path = existing_path(str(source))
            return _from_local(spark, path, source, setting) if path else _from_remote(spark, source, setting)
        except Exception as error:
            # A client of Spark Connect may have no py4j to import. A fault in the caller's own query is shown as it is.
            if given is None or not type(error).__module__.startswith(("pyspark", "py4j")):
                raise
            raise DataError(f"Spark cannot read it ({_gist(error)}). Check the name, format and access.") from None


def _from_local(spark: SparkSession, path: Path, source: Source, setting: str) -> SparkSource:
    if source.format in (None, "delta") and is_delta(path):
        if is_small_delta(path):
            with contextlib.suppress(DataError, NeedsSpark):  # Spark knows table features that deltalake does not
                return _Held(spark, source, setting, open_path(path, source))
        return _from_delta(spark, paths.address(path.as_posix()), source, setting)
    opened = open_path(path, source, SparkAccess(spark, functools.partial(located, source, setting)))
    # Spark passes over a file named like _x.csv in silence, and takes a colon for a scheme.
    unseen = any(is_hidden(part.file.name) or ":" in part.file.name for part in opened.parts)
    return (_Held if opened.small or unseen else _Distributed)(spark, source, setting, opened)


def _from_remote(spark: SparkSession, source: Source, setting: str) -> SparkSource:
    path = str(source)
    if source.format == "delta" or (source.format is None and is_remote_delta(spark, path)):
        return _from_delta(spark, path, source, setting)
    if not (listed := list_remote(spark, path)):
        raise no_such_path(path)
    chosen, files, notes = choose_format(listed, source.format)
    folders = {above_partitions(file.path.rpartition("/")[0]) for file in files if chosen == "parquet"}
    refuse_delta(folder for folder in sorted(folders) if is_remote_delta(spark, folder))
    if chosen not in (None, "csv", "parquet") or sum(file.size for file in files) < HEAD_BYTES:
        with tempfile.TemporaryDirectory() as folder:
            download(spark, files, Path(folder))
            opened = open_path(Path(folder), source)
            return _Held(spark, source, setting, replace(opened, notes=notes + opened.notes))
    access = SparkAccess(spark, functools.partial(located, source, setting))
    if (chosen or format_by_content(access.heads(files[:1], 16)[files[0]])) == "parquet":
        return _from_frame(merged_parquet(spark, files), source, setting, notes)
    opened = open_delimited(files, source, access)
    return _Distributed(spark, source, setting, replace(opened, notes=notes + opened.notes))


def _from_delta(spark: SparkSession, path: str, source: Source, setting: str) -> SparkSource:
    return _from_frame(spark.read.format("delta").load(path).select("*", *place()), source, setting)


def _from_frame(frame: DataFrame, source: Source | None, setting: str, notes: Sequence[str] = ()) -> SparkSource:
    placed = positional(frame)
    sample = placed.drop(FILE, BLOCK).limit(SAMPLE_ROWS).toArrow()
    part = Part(File("", "", 0), declared_schema(frame, sample), sample)
    return _Distributed(frame.sparkSession, source, setting, Opened([part], [sample], list(notes), small=False), placed)


def _gist(error: Exception) -> str:
    lines = [line.strip(": ") for line in str(error).splitlines() if line.strip() and "while calling" not in line]
    return lines[0][:300] if lines else type(error).__name__
