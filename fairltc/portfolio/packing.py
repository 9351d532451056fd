"""Arrow tables as single binary values. Spark moves those without turning them into rows and back."""

from collections.abc import Iterable, Iterator

import pyarrow as pa

PACKED = "_packed"


def pack(table: pa.Table) -> pa.Array:
    """An array of one value, or of none for an empty table."""
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return pa.array([sink.getvalue().to_pybytes()] if len(table) else [], pa.binary())


def unpack(rows: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The contents of every PACKED value."""
    for batch in rows:
        for value in batch[PACKED]:
            yield from pa.ipc.open_stream(value.as_py())  # a copy: a view of Spark's buffer may be misaligned
