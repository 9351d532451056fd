"""The rows of CSV and Parquet files as a DataFrame, equal to those that Arrow reads from the same files."""

import functools
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager

import pyarrow as pa
from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema, from_arrow_type
from pyspark.sql.types import StructType, TimestampType

from fairltc.errors import DataError
from fairltc.runtimes.spark.files import paths
from fairltc.runtimes.spark.files.tables import BLOCK, FILE, folder_value, place, positional
from fairltc.sources.files.dialects import TOO_FEW, TOO_MANY, Dialect
from fairltc.sources.files.encodings import upper_half
from fairltc.sources.files.grammar import SEPARATOR, Grammar
from fairltc.sources.files.parts import MALFORMED, Columns, Part
from fairltc.sources.files.places import File
from fairltc.sources.files.typed import usable_type

_WHOLE_FILE_BYTES = 2**31 - 1
_WIDE = {"utf-16-le": "UTF-16LE", "utf-16-be": "UTF-16BE"}

Locate = Callable[[], AbstractContextManager[None]]


def scan(spark: SparkSession, parts: list[Part], columns: Columns, locate: Locate) -> DataFrame:
    """The common columns, FILE and BLOCK. Starts no job. `locate` words the errors of executors."""
    alike: dict[Hashable, list[Part]] = defaultdict(list)
    for part in parts:
        dialect = part.read if isinstance(part.read, Dialect) else None
        alike[(dialect, part.schema, *part.folder_values) if _is_native(part, columns) else None].append(part)
    frames = [
        _native(spark, group, columns) if layout else _file_by_file(spark, group, columns, locate)
        for layout, group in alike.items()
    ]
    return functools.reduce(lambda above, below: above.union(below), frames)


def raw_lines(spark: SparkSession, files: list[File], line_end: bytes | None) -> DataFrame:
    """A `value` for each line. Spark checks no encoding here, so cast to binary it gives the file's very bytes."""
    options = {"lineSep": line_end.decode("latin-1"), "encoding": "ISO-8859-1"} if line_end else {}
    return spark.read.options(**options).text(paths.addresses(files))


def spark_schema(schema: pa.Schema) -> StructType:
    return from_arrow_schema(schema, prefer_timestamp_ntz=True)


def _is_native(part: Part, columns: Columns) -> bool:
    """Whether the JVM can read the file, and so split it among tasks."""
    if isinstance(dialect := part.read, Dialect):
        known = dialect.encoding in ("utf-8", *_WIDE) or upper_half(dialect.encoding) is not None
        return dialect.by_line and known
    kinds = [_stored_type(field.type) for field in part.fields]
    common = zip(columns.positions(part), columns.schema.types, strict=False)
    distinct = len({name.lower() for name in part.schema.names}) == len(part.schema)
    return distinct and all(index is None or kinds[index] == kind for index, kind in common)


def _stored_type(kind: pa.DataType) -> pa.DataType | None:
    """The type that Spark reads from a Parquet column, or None if it cannot, or would give other values."""
    if pa.types.is_dictionary(kind):
        return _stored_type(kind.value_type)
    if pa.types.is_timestamp(kind) and kind.unit == "ns":
        return None
    usable = usable_type(kind)
    is_text = kind in (pa.string(), pa.large_string(), pa.string_view())
    return None if usable == pa.null() or (usable == pa.string() and not is_text) else usable


def _native(spark: SparkSession, parts: list[Part], columns: Columns) -> DataFrame:
    first, files = parts[0], [part.file for part in parts]
    if isinstance(first.read, Dialect):
        frame, own, malformed = _text_cells(spark, files, first.read)
    else:
        frame, own, malformed = _parquet_cells(spark, files, first.schema)
    own += [folder_value(F.col(FILE), name) for name in first.folder_values]
    cells = [
        (F.lit(None).cast(field.dataType) if index is None else own[index]).alias(field.name)
        for index, field in zip(columns.positions(first), spark_schema(columns.schema), strict=False)
    ]
    return frame.select(*cells, malformed.alias(MALFORMED), FILE, BLOCK)


def _text_cells(spark: SparkSession, files: list[File], dialect: Dialect) -> tuple[DataFrame, list[Column], Column]:
    """What `Dialect.rows` does, in Spark expressions."""
    grammar, width, line, cells = Grammar(dialect.delimiter), len(dialect.names), F.col("line"), F.col("cells")
    line_end = "\n".encode(dialect.encoding) if dialect.encoding in _WIDE else None
    lines = raw_lines(spark, files, line_end).select(_decoded(dialect.encoding).alias("line"), *place())
    unquoted = F.regexp_replace(F.concat(line, F.lit(dialect.delimiter)), grammar.java_cell, "$1$2$3" + SEPARATOR)
    unquoted = F.replace(unquoted, F.lit('""'), F.lit('"'))
    quoted = F.split(F.regexp_replace(unquoted, SEPARATOR + r"\z", ""), SEPARATOR)
    # Java splits without a regular expression where the pattern is one character, escaped or not.
    plain = F.split(line, re.escape(dialect.delimiter) if dialect.delimiter in ".$|()[{^?*+\\" else dialect.delimiter)
    frame = lines.where(line.rlike(grammar.filled) & ~line.isin(*dialect.heading))
    frame = frame.select(F.when(line.contains('"'), quoted).otherwise(plain).alias("cells"), FILE, BLOCK)
    count = F.size(cells)
    own = [F.get(cells, index) for index in range(width)]
    own[-1] = F.when(count > width, F.array_join(F.slice(cells, width, count), dialect.delimiter)).otherwise(own[-1])
    malformed = F.when(count < width, TOO_FEW).when(count > width, TOO_MANY)
    return frame, [F.when(value != "", value) for value in own], malformed


def _decoded(encoding: str) -> Column:
    """Spark 4 decodes no Windows code page, so those are read as Latin-1 and translated."""
    value = F.col("value")
    if encoding == "utf-8":  # Hadoop has dropped the byte-order mark
        return value
    if encoding in _WIDE:
        return F.regexp_replace(F.decode(value.cast("binary"), _WIDE[encoding]), "^\ufeff|\r\\z", "")
    latin = bytes(range(128, 256)).decode("latin-1")
    return F.translate(F.decode(value.cast("binary"), "ISO-8859-1"), latin, upper_half(encoding) or latin)


def _parquet_cells(spark: SparkSession, files: list[File], schema: pa.Schema) -> tuple[DataFrame, list[Column], Column]:
    stored = StructType()
    for field in schema:
        zoned = getattr(field.type, "tz", None)
        stored.add(field.name, TimestampType() if zoned else from_arrow_type(usable_type(field.type), True))
    frame = positional(spark.read.schema(stored).parquet(*paths.addresses(files)).select("*", *place()))
    return frame, [F.col(f"c{index}") for index in range(len(schema))], F.col(MALFORMED)


def _file_by_file(spark: SparkSession, parts: list[Part], columns: Columns, locate: Locate) -> DataFrame:
    """Each file read whole by one task, with the very code that reads it without Spark."""
    if large := [part.file.name for part in parts if part.file.size > _WHOLE_FILE_BYTES]:
        raise DataError(
            f"{large[0]} cannot be divided among tasks, and is too large for one. Split it into files below 2 GB, "
            "or write it as UTF-8 without quoted line breaks, or as Parquet with timestamps in microseconds."
        )
    by_key = {paths.key(part.file): part for part in parts}
    schema = columns.schema.append(pa.field(FILE, pa.string())).append(pa.field(BLOCK, pa.int64()))

    def read(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        for batch in batches:
            for key, content in zip(batch[FILE], batch["content"], strict=True):
                part = by_key[key.as_py()]
                with locate():
                    for rows in part.rows(pa.BufferReader(content.as_buffer())):
                        table = columns.arrange(part, rows)
                        origin = [pa.repeat(key.as_py(), len(table)), pa.repeat(0, len(table))]
                        yield from pa.table([*table.columns, *origin], schema=schema).to_batches()

    contents = spark.read.format("binaryFile").load(paths.addresses([part.file for part in parts]))
    return contents.select("content", paths.file_key().alias(FILE)).mapInArrow(read, spark_schema(schema))
