"""Accepted policies on Spark."""

import functools
import importlib
import math
import pickle
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import pyarrow as pa
import pyarrow.compute as pc
from pyspark import cloudpickle
from pyspark.sql import DataFrame
from pyspark.sql.pandas.types import from_arrow_schema

from fairltc.ingest.layout import Layout
from fairltc.portfolio import frames
from fairltc.portfolio.batch import ID, KEY, Batch
from fairltc.portfolio.dataset import Dataset, add
from fairltc.portfolio.decoding import Decoder
from fairltc.portfolio.packing import PACKED, pack, unpack
from fairltc.runtimes.spark.errors import user_errors

_ENGINES = {"spark_ml": ("glm", "estimate"), "xgboost": ("boosting", "train")}
T = TypeVar("T")
Change = Callable[[Batch], Batch]


@dataclass
class _Fetched:
    """The policies with the smallest keys, in order. A portfolio shares them with those mapped from it."""

    table: pa.Table | None = None


class Portfolio(Dataset):
    """Each row of `packed` holds a batch of policies, as `frames` lays them out, so a pass costs Spark little."""

    def __init__(self, packed: DataFrame, layout: Layout, size: int) -> None:
        self.packed, self.layout, self.size, self.covariates = packed, layout, size, layout.covariates
        self._fields = frames.covariate_fields(layout.covariates)
        self.decoder = Decoder({field: (name, self.covariates[name]) for name, field in self._fields.items()})
        self._changes: tuple[Change, ...] = ()
        self._fetched = _Fetched()
        self._sample: Batch | None = None

    def field(self, name: str) -> str:
        """The field that holds a covariate. Anything else goes by its own name."""
        return self._fields.get(name, name)

    def select(self, fields: Iterable[str]) -> DataFrame:
        """Those fields, with a row for each policy. A category is the position of its level."""
        decoder, schema = self.decoder, self.decoder.schema(dict.fromkeys(fields))

        def columns(rows: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            return (decoder.columns(batch, schema) for batch in unpack(rows))

        return self.packed.mapInArrow(columns, from_arrow_schema(schema))

    def total(self, kernel: Callable[[Batch], T]) -> T:
        if self._fetched.table is not None and len(self._fetched.table) == self.size:
            return kernel(self.sample(self.size))
        batches = self._batches()

        def partition_total(rows: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            results = map(kernel, batches(rows))
            for first in results:  # an empty partition has no result
                total = functools.reduce(add, results, first)
                yield pa.record_batch({"total": pa.array([cloudpickle.dumps(total)], pa.binary())})

        with user_errors():
            totals = self.packed.mapInArrow(partition_total, "total binary").collect()
        return functools.reduce(add, (pickle.loads(row.total) for row in totals))

    def sample(self, size: int) -> Batch:
        size, fetched = min(size, self.size), self._fetched
        if self._sample is None or len(self._sample) != size:
            if fetched.table is None or len(fetched.table) < size:
                fetched.table = self._smallest(size)
            self._sample = _changed(self.decoder.batch(fetched.table[:size]), self._changes)
        return self._sample

    def mapped(self, change: Change) -> "Portfolio":
        other = Portfolio(self.packed, self.layout, self.size)
        other._changes, other._fetched = (*self._changes, change), self._fetched
        return other

    def cluster_engine(self, name: str) -> Callable[..., Any]:
        module, function = _ENGINES[name]
        return getattr(importlib.import_module(f"fairltc.runtimes.spark.engines.{module}"), function)

    def to_spark(self, kernel: Callable[[Batch], pa.Table], schema: str) -> DataFrame:
        batches = self._batches()

        def tables(rows: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for batch in batches(rows):
                yield from kernel(batch).to_batches(frames.ROWS_PER_MESSAGE)

        return self.packed.mapInArrow(tables, schema)

    def _batches(self) -> Callable[[Iterable[pa.RecordBatch]], Iterator[Batch]]:
        decoder, changes = self.decoder, self._changes
        return lambda rows: (_changed(decoder.batch(table), changes) for table in frames.gathered(unpack(rows)))

    def _smallest(self, size: int) -> pa.Table:
        """Keys are uniform, so a threshold finds the smallest without sorting the portfolio."""
        expected = size + 6 * math.sqrt(size) + 20
        while expected < self.size:
            threshold = int(expected / self.size * 2**64) - 2**63
            found = _fetched(self.packed.mapInArrow(functools.partial(_up_to, threshold), f"{PACKED} binary"))
            if sum(map(len, found)) >= size:
                return _in_order(found)[:size]
            expected *= 2
        return _in_order(_fetched(self.packed))[:size]


def _fetched(packed: DataFrame) -> list[pa.RecordBatch]:
    with user_errors():
        return list(unpack(packed.toArrow().to_batches()))


def _in_order(batches: list[pa.RecordBatch]) -> pa.Table:
    return pa.Table.from_batches(batches).combine_chunks().sort_by([(KEY, "ascending"), (ID, "ascending")])


def _up_to(key: int, rows: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for table in frames.gathered(unpack(rows)):
        yield pa.record_batch({PACKED: pack(table.filter(pc.less_equal(table[KEY], key)))})


def _changed(batch: Batch, changes: Sequence[Change]) -> Batch:
    return functools.reduce(lambda batch, change: change(batch), changes, batch)
