"""Rows brought together by a hash of their key, in memory or by way of the disk.

Grouping needs no order between keys. On CSV files, a sort of the whole table in DuckDB took 1.6 times the work and
1.7 times the memory, and did not keep the order of a policy's records.
"""

import tempfile
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from fairltc.arrays import Ints
from fairltc.errors import StoreError
from fairltc.portfolio.hashing import policy_keys
from fairltc.rows import Batches

BUCKETS = 256
HELD_BYTES = 400_000_000
_SEED = 2**40  # no run's, so that a sample of the policies is spread over all buckets
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


class Dealt(NamedTuple):
    """One partition's rows in the order of their buckets, and where each bucket starts."""

    rows: pa.Table
    bounds: Ints

    @classmethod
    def of(cls, schema: pa.Schema, key: str, batches: Batches) -> Self:
        rows = pa.Table.from_batches([batch.cast(schema) for batch in batches], schema)
        keys = rows[key].combine_chunks()
        hashes = keys.to_numpy() if pa.types.is_integer(keys.type) else policy_keys(keys, _SEED)
        buckets = (hashes.astype(np.uint64) * _SPREAD >> np.uint64(56)).astype(np.uint8)
        bounds = np.append(0, np.bincount(buckets, minlength=BUCKETS).cumsum())
        order = pa.array(np.argsort(buckets, kind="stable"))
        # The columns of the other source are blank throughout.
        columns = [column if column.null_count == len(rows) else column.take(order) for column in rows.columns]
        return cls(pa.table(columns, schema=schema), bounds)

    def among(self, buckets: range) -> pa.Table:
        return self.rows[self.bounds[buckets.start] : self.bounds[buckets.stop]]


class Buckets:
    """Rows are added by one thread, and then read by any."""

    def __init__(self, schema: pa.Schema) -> None:
        self._schema = schema
        self._sizes = np.zeros(BUCKETS, np.int64)
        self._held: list[Dealt] = []
        self._folder: tempfile.TemporaryDirectory[str] | None = None  # it is removed with this object
        self._files: list[str] = []  # each has one batch for each bucket

    def add(self, dealt: Dealt) -> None:
        self._sizes += np.diff(dealt.bounds)
        self._held.append(dealt)
        if sum(each.rows.nbytes for each in self._held) > HELD_BYTES:
            self._spill()

    def ranges(self, rows: int) -> Iterator[range]:
        """Neighbouring buckets that hold at most that many rows between them, or else a single bucket."""
        start, size = 0, 0
        for bucket, own in enumerate(self._sizes.tolist()):
            if size and size + own > rows:
                yield range(start, bucket)
                start, size = bucket, 0
            size += own
        if size:
            yield range(start, BUCKETS)

    def sorted(self, buckets: range, key: str) -> Batches:
        """Their rows by key, and within a key in the order in which they were added."""
        batches = []
        for path in self._files:
            with pa.OSFile(path) as file:
                reader = pa.ipc.open_file(file, options=pa.ipc.IpcReadOptions(use_threads=False))
                batches += [reader.get_batch(bucket) for bucket in buckets]
        batches += [batch for dealt in self._held for batch in dealt.among(buckets).to_batches()]
        return pa.Table.from_batches(batches, self._schema).combine_chunks().sort_by(key).to_batches()

    def _spill(self) -> None:
        try:
            self._folder = self._folder or tempfile.TemporaryDirectory(prefix="fairltc-")
            self._files.append(f"{self._folder.name}/{len(self._files)}.arrow")
            options = pa.ipc.IpcWriteOptions(compression="lz4")
            with pa.ipc.new_file(self._files[-1], self._schema, options=options) as writer:
                for bucket in range(BUCKETS):
                    rows = pa.concat_tables(dealt.among(range(bucket, bucket + 1)) for dealt in self._held)
                    writer.write_batch(pa.record_batch([own.combine_chunks() for own in rows.columns], self._schema))
        except OSError as error:
            raise StoreError(
                f"Could not group the records in {tempfile.gettempdir()}: {error}. "
                "Free some space there, set TMPDIR to a larger disk, or use runtime: spark."
            ) from error
        self._held = []
