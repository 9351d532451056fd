"""Arrow tables as single binary values. Spark moves those without turning them into rows and back."""

from collections.abc import Iterable, Iterator

import pyarrow as pa

PACKED = "_packed"


def pack(table: pa.Table) -> pa.Array:
    """An array of one value, or of none for an empty table."""
    if not len(table):
        return pa.array([], pa.binary())
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as stream:
        stream.write_table(table)
    return pa.array([memoryview(sink.getvalue())], pa.binary())


def unpack(rows: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The contents of every PACKED value."""
    for batch in rows:
        for value in batch[PACKED]:
            view = value.as_buffer()
            yield from pa.ipc.open_stream(view.to_pybytes() if view.address % 8 else view)  # NumPy needs alignment
