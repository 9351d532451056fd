"""Rows in this process: partitions that threads compute, one each at a time."""

import itertools
import math
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import pyarrow as pa

from fairltc.errors import StoreError
from fairltc.rows import Batches, Rows, whole_groups
from fairltc.runtimes.local.workers import Workers

T = TypeVar("T")
Partition = Callable[[], Batches]

PARTITION_ROWS = 125_000  # whatever the machine, so that sums come in the same order on all
SORTED_IN_MEMORY_BYTES = 100_000_000
_SORT_MEGABYTES_PER_THREAD = 400


@dataclass(frozen=True)
class LocalRows(Rows):
    schema: pa.Schema
    partitions: Callable[[], Iterable[Partition]]
    workers: Workers
    expected: int = 0  # about how many partitions there are, where that is known

    def mapped(self, kernel: Callable[[Batches], Batches], schema: pa.Schema) -> "LocalRows":
        return replace(self, schema=schema, partitions=partial(self._after, kernel))

    def collect(self, kernel: Callable[[Batches], T]) -> list[T]:
        return list(self._results(kernel))

    def present(self, columns: Mapping[str, str]) -> "LocalRows":
        def chosen(batches: Batches) -> Batches:
            for batch in (batch.select(list(columns)) for batch in batches):
                some = batch.filter(batch[0].is_valid()) if batch[0].null_count else batch
                if len(some):
                    yield some.rename_columns(list(columns.values()))

        return self.mapped(chosen, pa.schema((name, self.schema.field(old).type) for old, name in columns.items()))

    def joined(self, other: Any) -> "LocalRows":
        return replace(
            self,
            partitions=lambda: itertools.chain(self.partitions(), other.partitions()),
            expected=self.expected + other.expected,
        )

    def grouped(self, key: str) -> "LocalRows":
        def partitions() -> Iterator[Partition]:
            batches = (batch.cast(self.schema) for partition in self._results(list) for batch in partition)
            return (table.to_batches for table in whole_groups(self._sorted(batches, key), key, PARTITION_ROWS))

        return replace(self, partitions=partitions)

    def kept(self) -> "LocalRows":
        held = [partial(iter, batches) for batches in self.collect(list)]
        return replace(self, partitions=lambda: held, expected=len(held))

    def _after(self, kernel: Callable[[Batches], T]) -> Iterator[Callable[[], T]]:
        return (lambda partition=partition: kernel(partition()) for partition in self.partitions())  # type: ignore[misc]

    def _results(self, kernel: Callable[[Batches], T]) -> Iterator[T]:
        return self.workers.run(self._after(kernel), self.expected)

    def _sorted(self, batches: Iterator[pa.RecordBatch], key: str) -> Batches:
        """By Arrow where the rows are few; otherwise by DuckDB, which spills to disk what does not fit."""
        head, size = [], 0
        for batch in batches:
            head.append(batch)
            if (size := size + batch.nbytes) > SORTED_IN_MEMORY_BYTES:
                return self._sorted_by_duckdb(itertools.chain(iter(head), batches), key)
        return pa.Table.from_batches(head, self.schema).sort_by(key).to_batches()

    def _sorted_by_duckdb(self, batches: Batches, key: str) -> Batches:
        import duckdb

        failures: list[BaseException] = []

        def watched() -> Batches:  # DuckDB would pass on only the text of a kernel's error
            try:
                yield from batches
            except BaseException as error:
                failures.append(error)

        threads = self.workers.count
        with tempfile.TemporaryDirectory(prefix="fairltc-") as spill:
            memory = f"{_SORT_MEGABYTES_PER_THREAD * max(threads, 2)}MB"
            with duckdb.connect(config={"threads": threads, "memory_limit": memory, "temp_directory": spill}) as engine:
                try:
                    source = engine.from_arrow(pa.RecordBatchReader.from_batches(self.schema, watched()))
                    for batch in pa.RecordBatchReader.from_stream(source.order(f'"{key}"')):
                        if not failures:  # a sort gives nothing until it has read everything
                            yield batch.cast(self.schema)
                except (duckdb.IOException, duckdb.OutOfMemoryException) as error:
                    raise StoreError(
                        f"Could not sort the records in {tempfile.gettempdir()}: {str(error).splitlines()[0]} "
                        "Free some space there, set TMPDIR to a larger disk, or use runtime: spark."
                    ) from error
        if failures:
            raise failures[0]


def in_partitions(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """The same rows in order, as tables of PARTITION_ROWS rows but for the last."""
    held = None
    for table in tables:
        held = table if held is None else pa.concat_tables([held, table])
        while len(held) >= PARTITION_ROWS:
            yield held[:PARTITION_ROWS]
            held = held[PARTITION_ROWS:]
    if held is not None and len(held):
        yield held


def partitions_for(rows: float) -> int:
    return math.ceil(rows / PARTITION_ROWS)
