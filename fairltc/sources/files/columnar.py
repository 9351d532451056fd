"""Parquet files and Delta tables, read without a JVM."""

import functools
import itertools
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa
import pyarrow.parquet as pq

from fairltc.errors import DataError, NeedsSpark
from fairltc.sources.files.parts import SAMPLE_ROWS, Opened, Part, Stream, blame
from fairltc.sources.files.places import File
from fairltc.sources.files.typed import without_empty_rows

if TYPE_CHECKING:
    from deltalake import DeltaTable

_BATCH_ROWS = 65_536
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
            if (lacking := SAMPLE_ROWS - sum(map(len, samples))) > 0:
                batches = itertools.chain([parquet.schema_arrow.empty_table()], _parquet_rows(parquet, lacking))
                samples.append(_first_rows(batches, lacking))
            rows += parquet.metadata.num_rows
    return Opened(parts, samples, [], small=rows <= SMALL_ROWS)


def read_parquet(file: pa.NativeFile) -> Iterator[pa.Table]:
    return _parquet_rows(_parquet(file), _BATCH_ROWS)


def open_delta(path: Path) -> Opened:
    """Reads the log, and the first rows. Every later pass reads the version that is the latest now."""
    from deltalake import DeltaTable

    with _delta_errors():
        table = DeltaTable(path)
        counts = pa.table(table.get_add_actions())["num_records"].to_pylist() if table.file_uris() else []
    rows = Stream(functools.partial(_delta_rows, table, path), sum(filter(None, counts)))
    sample = _first_rows(rows.batches(), SAMPLE_ROWS)
    return Opened([Part(File("", "", 0), sample.schema, rows)], [sample], [], small=len(sample) < SAMPLE_ROWS)


def is_small_delta(path: Path) -> bool:
    """By the size of its folder, without reading the log."""
    sizes = itertools.accumulate(file.stat().st_size for file in path.rglob("*.parquet"))
    return all(size <= SMALL_DELTA_BYTES for size in sizes)


def _delta_rows(table: "DeltaTable", path: Path) -> Iterator[pa.Table]:
    """An empty table with the schema, then the rows of the files in the order of their paths."""
    from deltalake import QueryBuilder
    from pyarrow.fs import LocalFileSystem, SubTreeFileSystem

    with _delta_errors():
        protocol = table.protocol()
        if protocol.min_reader_version == 2 or set(protocol.reader_features or ()) - {"timestampNtz"}:
            # Only the query engine applies deletion vectors and column mapping.
            result = QueryBuilder().register("source", table).execute("select * from source")
            batches = pa.RecordBatchReader.from_stream(result)
            schema = batches.schema
        else:
            dataset = table.to_pyarrow_dataset(filesystem=SubTreeFileSystem(str(path), LocalFileSystem()))
            schema, files = dataset.schema, sorted(dataset.get_fragments(), key=lambda fragment: fragment.path)
            batches = (batch for file in files for batch in _delta_file(file, schema))
        yield schema.empty_table()
        yield from (without_empty_rows(pa.table(batch)) for batch in batches)


def _delta_file(file: Any, schema: pa.Schema) -> Iterator[pa.RecordBatch]:
    """A row group at a time, since Arrow's scanner reads ahead of a slow consumer without limit."""
    for group in file.split_by_row_group():
        yield from group.to_batches(schema=schema, batch_size=_BATCH_ROWS, batch_readahead=1)


@contextmanager
def _delta_errors() -> Iterator[None]:
    from deltalake.exceptions import DeltaError, DeltaProtocolError

    try:
        yield
    except DeltaProtocolError as error:
        raise NeedsSpark(f"A Delta table has features that only Spark reads ({error}). Run it on Spark.") from None
    except (DeltaError, OSError, pa.ArrowException) as error:
        raise DataError(f"it cannot be read as a Delta table ({error}). Check the path and format.") from None


def _first_rows(batches: Iterable[pa.Table], lacking: int) -> pa.Table:
    taken = []
    for batch in batches:
        taken.append(batch)
        if (lacking := lacking - len(batch)) <= 0:
            break
    return pa.concat_tables(taken)


def _parquet_rows(parquet: pq.ParquetFile, size: int) -> Iterator[pa.Table]:
    return (without_empty_rows(pa.table(batch)) for batch in parquet.iter_batches(size))


def _parquet(file: pa.NativeFile) -> pq.ParquetFile:
    # In nanoseconds, the default, the year 9999 would wrap round. Buffering ahead would keep all that was read.
    return pq.ParquetFile(file, coerce_int96_timestamp_unit="us", pre_buffer=False, buffer_size=1 << 20)


def _schema(parquet: pq.ParquetFile) -> pa.Schema:
    """Spark's own INT96 timestamps are instants, though Arrow gives them no zone."""
    stored = (parquet.schema.column(index) for index in range(len(parquet.schema)))
    instants = {column.path for column in stored if column.physical_type == "INT96"}
    return pa.schema(
        (field.name, pa.timestamp("us", "UTC") if field.name in instants else field.type)
        for field in parquet.schema_arrow
    )
