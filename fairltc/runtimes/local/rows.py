"""Rows in this process: partitions that threads compute, one each at a time."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import pyarrow as pa

from fairltc.rows import Batches, Rows
from fairltc.runtimes.local.buckets import Buckets, Dealt
from fairltc.runtimes.local.workers import Workers

T = TypeVar("T")
Partition = Callable[[], Batches]

PARTITION_ROWS = 125_000  # whatever the machine, so that sums come in the same order on all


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
            buckets = Buckets(self.schema)
            for dealt in self._results(partial(Dealt.of, self.schema, key)):
                buckets.add(dealt)
            return (partial(buckets.sorted, some, key) for some in buckets.ranges(PARTITION_ROWS))

        return replace(self, partitions=partitions)

    def kept(self) -> "LocalRows":
        held = [partial(iter, batches) for batches in self.collect(list)]
        return replace(self, partitions=lambda: held, expected=len(held))

    def _after(self, kernel: Callable[[Batches], T]) -> Iterator[Callable[[], T]]:
        return (lambda partition=partition: kernel(partition()) for partition in self.partitions())

    def _results(self, kernel: Callable[[Batches], T]) -> Iterator[T]:
        return self.workers.run(self._after(kernel), self.expected)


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
