"""DataFrames that Spark has typed itself: tables, Delta, the caller's own, and Parquet that only Spark can reach."""

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fairltc.runtimes.spark.files import paths
from fairltc.sources.files.parts import MALFORMED
from fairltc.sources.files.places import NULL_FOLDER, File

# Rows with the same FILE and BLOCK come from one task, in order.
FILE, BLOCK = "_file", "_block"
_KEPT = (T.NumericType, T.BooleanType, T.DateType, T.TimestampNTZType)


def place() -> list[Column]:
    """FILE and BLOCK, for a frame read from files."""
    return [paths.file_key().alias(FILE), F.col("_metadata.file_block_start").alias(BLOCK)]


def positional(frame: DataFrame) -> DataFrame:
    """The frame's columns as c0, c1, ... with MALFORMED, FILE and BLOCK, and without empty rows.

    Where it has no FILE and BLOCK, the order of its partitions stands in for that of files.
    """
    if FILE not in frame.columns:
        frame = frame.select("*", F.lit("").alias(FILE), F.spark_partition_id().alias(BLOCK))
    kinds = {f"c{index}": field.dataType for index, field in enumerate(frame.schema.fields[:-2])}
    cells = [_usable(F.col(name), kind).alias(name) for name, kind in kinds.items()]
    frame = frame.toDF(*kinds, FILE, BLOCK).select(*cells, F.lit(None).cast("string").alias(MALFORMED), FILE, BLOCK)
    # A flat list, because a chain of a thousand ORs overflows Spark's stack.
    filled = [F.when(_is_filled(F.col(name), kind), True) for name, kind in kinds.items()]
    return frame.where(F.coalesce(*filled, F.lit(False)))


def declared_schema(frame: DataFrame, sample: pa.Table) -> pa.Schema:
    """The frame's own names, with the types of a sample of `positional(frame)`. Instants are marked by a zone."""
    return pa.schema(
        (field.name, pa.timestamp("us", "UTC") if isinstance(field.dataType, T.TimestampType) else kind)
        for field, kind in zip(frame.schema.fields, sample.schema.types[:-1], strict=False)
    )


def merged_parquet(spark: SparkSession, files: list[File]) -> DataFrame:
    """The columns of all the files and of their folders, with FILE and BLOCK."""
    frame = spark.read.option("mergeSchema", True).parquet(*paths.addresses(files))
    own = {name.casefold() for name in frame.columns}
    names = dict.fromkeys(name for file in files for name in file.folder_values if name.casefold() not in own)
    return frame.select("*", *(folder_value(paths.file_key(), name).alias(name) for name in names), *place())


def folder_value(path: Column, name: str) -> Column:
    """What a Hive-style folder, name=value, says."""
    value = F.regexp_extract(path, rf".*/\Q{name}\E=([^/]*)/", 1)
    return F.when(value != NULL_FOLDER, paths.unquoted(value))


def _usable(column: Column, kind: T.DataType) -> Column:
    """An instant becomes the time in UTC, whatever the session's zone. Anything unusual becomes text."""
    if isinstance(kind, T.TimestampType):
        origin, microsecond = F.expr("TIMESTAMP_NTZ '1970-01-01 00:00:00'"), F.expr("INTERVAL '0.000001' SECOND")
        return origin + microsecond * F.unix_micros(column)
    if isinstance(kind, T.BinaryType):
        return F.when(F.is_valid_utf8(column.cast("string")), column.cast("string")).otherwise(F.hex(column))
    return column if isinstance(kind, _KEPT) else column.cast("string")


def _is_filled(column: Column, kind: T.DataType) -> Column:
    if isinstance(kind, T.StringType):
        return F.trim(column) != ""
    return column.isNotNull() & ~F.isnan(column) if isinstance(kind, T.FloatType | T.DoubleType) else column.isNotNull()
