"""Parquet files and Delta tables, read without a JVM."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from fairltc.errors import DataError
from fairltc.sources.files.parts import SAMPLE_ROWS, Opened, Part, blame
from fairltc.sources.files.places import File
from fairltc.sources.files.typed import without_empty_rows

SMALL_ROWS = 20_000
SMALL_DELTA_BYTES = 500_000


def open_parquet(files: list[File]) -> Opened:
    """Reads the footers, and the first rows."""
    samples: list[pa.Table] = []
    parts, rows = [], 0
    for file in files:
        with blame(file), pa.OSFile(file.path) as raw:
            parquet = _parquet(raw)
            parts.append(Part(file, _schema(parquet), read_parquet))
            if (wanted := SAMPLE_ROWS - sum(map(len, samples))) > 0:
                samples.append(_first_rows(parquet, wanted))
            rows += parquet.metadata.num_rows
    return Opened(parts, samples, [], small=rows <= SMALL_ROWS)


def read_parquet(file: pa.NativeFile) -> Iterator[pa.Table]:
    return (without_empty_rows(pa.table(batch)) for batch in _parquet(file).iter_batches())


def read_delta(path: Path) -> pa.Table:
    """The latest version, its files in the order of their paths."""
    from deltalake import DeltaTable, QueryBuilder
    from deltalake.exceptions import DeltaError
    from pyarrow.fs import LocalFileSystem, SubTreeFileSystem

    try:
        table = DeltaTable(path)
        protocol = table.protocol()
        if protocol.min_reader_version == 2 or set(protocol.reader_features or ()) - {"timestampNtz"}:
            # Only the query engine applies deletion vectors and column mapping.
            return pa.table(QueryBuilder().register("source", table).execute("select * from source").read_all())
        dataset = table.to_pyarrow_dataset(filesystem=SubTreeFileSystem(str(path), LocalFileSystem()))
        fragments = sorted(dataset.get_fragments(), key=lambda fragment: fragment.path)
        tables = [fragment.to_table(schema=dataset.schema) for fragment in fragments]
        return pa.concat_tables(tables) if tables else dataset.schema.empty_table()
    except (DeltaError, OSError, pa.ArrowException) as error:
        raise DataError(f"it cannot be read as a Delta table ({error}). Check the path and format.") from None


def is_small_delta(path: Path) -> bool:
    """Judged by the size of its folder, without reading the log."""
    sizes = itertools.accumulate(file.stat().st_size for file in path.rglob("*.parquet"))
    return all(size <= SMALL_DELTA_BYTES for size in sizes)


def _first_rows(parquet: pq.ParquetFile, wanted: int) -> pa.Table:
    rows = parquet.schema_arrow.empty_table()
    for batch in parquet.iter_batches(wanted):
        rows = pa.concat_tables([rows, without_empty_rows(pa.table(batch))])
        if len(rows) >= wanted:
            break
    return rows


def _parquet(file: pa.NativeFile) -> pq.ParquetFile:
    # In nanoseconds, the default, the year 9999 would wrap round.
    return pq.ParquetFile(file, coerce_int96_timestamp_unit="us")


def _schema(parquet: pq.ParquetFile) -> pa.Schema:
    """Spark's own INT96 timestamps are instants, though Arrow gives them no zone."""
    stored = (parquet.schema.column(index) for index in range(len(parquet.schema)))
    instants = {column.path for column in stored if column.physical_type == "INT96"}
    return pa.schema(
        (field.name, pa.timestamp("us", "UTC") if field.name in instants else field.type)
        for field in parquet.schema_arrow
    )
