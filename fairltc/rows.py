"""A table that may be too large for one machine: the part of a runtime that every stage sees."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

T = TypeVar("T")
Batches = Iterable[pa.RecordBatch]


class Rows(ABC):
    """Partitions of Arrow rows, computed when they are asked for.

    A kernel takes one partition's batches. It may run in another thread or on another machine, so it can be pickled
    and changes nothing that it shares. A FairltcError that it raises reaches the caller as itself.
    """

    schema: pa.Schema

    @abstractmethod
    def mapped(self, kernel: Callable[[Batches], Batches], schema: pa.Schema) -> "Rows":
        """What the kernel makes of each partition. It may give text columns as dictionaries."""

    @abstractmethod
    def collect(self, kernel: Callable[[Batches], T]) -> list[T]:
        """The kernel's result for each partition, some of which may be empty."""

    @abstractmethod
    def present(self, columns: Mapping[str, str]) -> "Rows":
        """Those columns under new names, in the rows where the first of them has a value."""

    @abstractmethod
    def joined(self, other: "Rows") -> "Rows":
        """These rows, then another's of the same runtime and schema."""

    @abstractmethod
    def grouped(self, key: str) -> "Rows":
        """The same rows, with those that share a key side by side in one partition. No key is null."""

    @abstractmethod
    def kept(self) -> "Rows":
        """The same rows, computed once however often they are used, until the runtime is closed."""

    def cluster_engine(self, name: str) -> Callable[..., Any] | None:
        """A model engine that trains where these rows lie, if there is one of that name."""
        return None

    def table(self) -> pa.Table:
        """Every row, in this process."""
        return self._as_table(self.collect(list))

    def first(self, count: int, order: Sequence[str]) -> pa.Table:
        """The first rows in the order of those columns, whatever the partitioning."""
        leading = self._as_table(self.collect(partial(_leading, self.schema, count, list(order))))
        return self._as_table([_leading(self.schema, count, order, leading.to_batches())])

    def _as_table(self, partitions: Iterable[Batches]) -> pa.Table:
        batches = [batch.cast(self.schema) for partition in partitions for batch in partition]
        return pa.Table.from_batches(batches, self.schema)


def _leading(schema: pa.Schema, count: int, order: Sequence[str], batches: Batches) -> list[pa.RecordBatch]:
    kept: list[pa.RecordBatch] = []
    for batch in batches:
        candidates = pa.Table.from_batches([*kept, batch.cast(schema)])  # Arrow cannot sort dictionaries
        kept = candidates.sort_by([(name, "ascending") for name in order])[:count].to_batches()
    return kept


def whole_groups(batches: Batches, key: str, size: int) -> Iterator[pa.Table]:
    """Rows that are grouped by a key, as tables of about `size` rows or more. No key is in two tables."""
    held: list[pa.RecordBatch] = []
    rows = 0
    for batch in (whole[start : start + size] for whole in batches for start in range(0, len(whole), size)):
        if rows >= size and (overflow := pc.equal(batch[key], held[-1][key][-1]).true_count) < len(batch):
            yield pa.Table.from_batches([*held, batch[:overflow]])
            held, rows, batch = [], 0, batch[overflow:]
        held.append(batch)
        rows += len(batch)
    if held:
        yield pa.Table.from_batches(held)
