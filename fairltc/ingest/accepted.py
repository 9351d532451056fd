"""The accepted policies of a run, wherever a runtime holds them."""

import functools
import hmac
import math
import pickle
import secrets
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from fairltc.errors import StoreError
from fairltc.ingest.codebook import Codebook
from fairltc.portfolio import packing
from fairltc.portfolio.batch import ID, KEY, Batch
from fairltc.portfolio.dataset import Dataset, add
from fairltc.portfolio.packing import PACKED, Decoder, pack, unpack
from fairltc.rows import Batches, Rows

T = TypeVar("T")
Change = Callable[[Batch], Batch]

_TOTAL = "_total"
_ROWS_AND_TOTAL = pa.schema({PACKED: pa.binary(), _TOTAL: pa.binary()})


@dataclass(frozen=True)
class _Unpacker:
    """From packed rows to what kernels take. It travels with them."""

    decoder: Decoder
    changes: tuple[Change, ...] = ()

    def batch(self, table: pa.Table) -> Batch:
        return functools.reduce(lambda batch, change: change(batch), self.changes, self.decoder.batch(table))

    def batches(self, packed: Batches) -> Iterator[Batch]:
        return map(self.batch, packing.gathered(unpack(packed)))

    def total(self, kernel: Callable[[Batch], T], packed: Batches) -> list[T]:
        """One result, or none for an empty partition."""
        results = map(kernel, self.batches(packed))
        return [functools.reduce(add, results, first) for first in results]

    def rows(self, kernel: Callable[[Batch], pa.Table], packed: Batches) -> Batches:
        return (rows for batch in self.batches(packed) for rows in kernel(batch).to_batches())

    def rows_and_total(self, kernel: Callable[[Batch], tuple[pa.Table, T]], key: bytes, packed: Batches) -> Batches:
        """Each batch's rows packed in one value, and then the partition's total in another."""
        totals: list[T] = []
        for table, result in map(kernel, self.batches(packed)):
            totals = [add(totals[0], result) if totals else result]
            rows = pack(table, "lz4")
            yield pa.record_batch([rows, pa.nulls(len(rows), pa.binary())], schema=_ROWS_AND_TOTAL)
        for total in map(pickle.dumps, totals):
            yield pa.record_batch([[None], [hmac.digest(key, total, "sha256") + total]], schema=_ROWS_AND_TOTAL)


@dataclass
class _Fetched:
    """The policies with the smallest keys, in order. A portfolio shares them with those mapped from it."""

    tables: list[pa.Table] = field(default_factory=list)

    def __len__(self) -> int:
        return sum(map(len, self.tables))


class Portfolio(Dataset):
    """Each row of `packed` holds a batch of policies, as `packing` lays them out, so a pass costs a runtime little."""

    def __init__(self, packed: Rows, codebook: Codebook, size: int, cells: "Portfolio | None" = None) -> None:
        self.cells = cells  # grouped experience, where rates are not fitted on these policies' histories
        self.packed, self.codebook, self.size = packed, codebook, size
        self.covariates, self.clocks = codebook.covariates, codebook.clocks
        fields = packing.covariate_fields(codebook.covariates)
        self._unpacker = _Unpacker(Decoder({field: (name, self.covariates[name]) for name, field in fields.items()}))
        self._fetched = _Fetched()
        self._sample: tuple[int, Batch] | None = None

    @property
    def experience(self) -> "Portfolio":
        return self.cells or self

    def total(self, kernel: Callable[[Batch], T]) -> T:
        if len(self._fetched) == self.size:
            return kernel(self.sample(self.size))
        totals = self.packed.collect(functools.partial(self._unpacker.total, kernel))
        return functools.reduce(add, (total for partition in totals for total in partition))

    def rows(self, kernel: Callable[[Batch], pa.Table], schema: pa.Schema) -> Rows:
        """The rows that `kernel` makes of every batch, computed when they are written or collected."""
        return self.packed.mapped(functools.partial(self._unpacker.rows, kernel), schema)

    def rows_and_total(self, kernel: Callable[[Batch], tuple[pa.Table, T]], schema: pa.Schema) -> tuple[Rows, T]:
        """What `rows` and `total` would give, from one pass. The rows are kept, compressed, until the run ends."""
        key = secrets.token_bytes()
        both = self.packed.mapped(functools.partial(self._unpacker.rows_and_total, kernel, key), _ROWS_AND_TOTAL).kept()
        totals = (_unsigned(key, total.as_py()) for total in both.present({_TOTAL: _TOTAL}).table()[_TOTAL])
        return both.present({PACKED: PACKED}).mapped(unpack, schema), functools.reduce(add, totals)

    def sample(self, size: int) -> Batch:
        size = min(size, self.size)
        if self._sample is None or self._sample[0] != size:
            if len(self._fetched) < size:
                self._fetched.tables = [self._smallest(size)]
            self._sample = size, self._unpacker.batch(self._fetched.tables[0][:size])
        return self._sample[1]

    def mapped(self, change: Change) -> "Portfolio":
        other = Portfolio(self.packed, self.codebook, self.size, self.cells and self.cells.mapped(change))
        other._unpacker = replace(self._unpacker, changes=(*self._unpacker.changes, change))
        other._fetched = self._fetched
        return other

    def cluster_engine(self, name: str) -> Callable[..., Any] | None:
        return self.packed.cluster_engine(name)

    def _smallest(self, size: int) -> pa.Table:
        """Keys are uniform, so a threshold finds the smallest without sorting the portfolio."""
        expected = size + 6 * math.sqrt(size) + 20
        while True:
            threshold = min(int(expected / self.size * 2**64) - 2**63, 2**63 - 1)
            found = [
                rows for partition in self.packed.collect(functools.partial(_up_to, threshold)) for rows in partition
            ]
            if sum(map(len, found)) >= size or expected >= self.size:
                table = pa.Table.from_batches(found).combine_chunks()
                return table.sort_by([(KEY, "ascending"), (ID, "ascending")])[:size]
            expected *= 2


def _up_to(key: int, packed: Batches) -> list[pa.RecordBatch]:
    return [rows.filter(pc.less_equal(rows[KEY], key)) for rows in unpack(packed)]


def _unsigned(key: bytes, signed: bytes) -> Any:
    """A Spark that cannot cache keeps rows in storage, and a pickle that was changed there could run any code."""
    if not hmac.compare_digest(signed[:32], hmac.digest(key, signed[32:], "sha256")):
        raise StoreError("The run's intermediate results were changed while it was running. Run it again.")
    return pickle.loads(signed[32:])
