"""Rows on Spark. Only DataFrames and `mapInArrow` are used, so that it all runs on Spark Connect."""

import importlib
import pickle
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import pyarrow as pa
from pyspark import cloudpickle
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema, to_arrow_schema

from fairltc.errors import FairltcError
from fairltc.rows import Batches, Rows
from fairltc.runtimes.spark.cache import Cache
from fairltc.runtimes.spark.errors import user_errors

T = TypeVar("T")

_ROWS_PER_MESSAGE = 10_000
_ENGINES = {"spark_ml": ("glm", "estimate"), "xgboost": ("trees", "train")}


@dataclass(frozen=True)
class SparkRows(Rows):
    frame: DataFrame
    cache: Cache | None = None
    explain: Callable[[Exception], FairltcError | None] | None = None  # a failure in what the frame is computed from

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema((field.name, field.type) for field in to_arrow_schema(self.frame.schema))

    def mapped(self, kernel: Callable[[Batches], Batches], schema: pa.Schema) -> "SparkRows":
        def messages(batches: Batches) -> Batches:
            for batch in kernel(batches):
                for start in range(0, len(batch), _ROWS_PER_MESSAGE):
                    yield batch[start : start + _ROWS_PER_MESSAGE].cast(schema)

        return _Mapped(self._in_arrow(messages, from_arrow_schema(schema)), self.cache, self.explain, self, kernel)

    def collect(self, kernel: Callable[[Batches], T]) -> list[T]:
        def result(batches: Batches) -> Batches:
            yield pa.record_batch({"result": pa.array([cloudpickle.dumps(kernel(batches))], pa.binary())})

        with self._errors():
            return [pickle.loads(row.result) for row in self._in_arrow(result, "result binary").collect()]

    def present(self, columns: Mapping[str, str]) -> "SparkRows":
        some = self.frame.where(F.col(next(iter(columns))).isNotNull())
        return self._of(some.select([F.col(old).alias(name) for old, name in columns.items()]))

    def joined(self, other: Rows) -> "SparkRows":
        return self._of(self.frame.unionByName(frame_of(other)))

    def grouped(self, key: str) -> "SparkRows":
        return self._of(self.frame.repartition(key).sortWithinPartitions(key))

    def kept(self) -> "SparkRows":
        with self._errors():
            return self._of(self.cache.keep(self.frame) if self.cache else self.frame)

    def table(self) -> pa.Table:
        with self._errors():
            return self.frame.toArrow()

    def cluster_engine(self, name: str) -> Callable[..., Any]:
        module, function = _ENGINES[name]
        return getattr(importlib.import_module(f"fairltc.runtimes.spark.engines.{module}"), function)

    def _in_arrow(self, kernel: Callable[[Batches], Batches], schema: Any) -> DataFrame:
        """Spark looks the columns up by name, which fails for one with a dot, or two that differ by case."""
        names = self.frame.columns
        plain = self.frame.toDF(*(f"c{position}" for position in range(len(names))))
        return plain.mapInArrow(lambda batches: iter(kernel(each.rename_columns(names) for each in batches)), schema)

    def _of(self, frame: DataFrame) -> "SparkRows":
        return SparkRows(frame, self.cache, self.explain)

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            with user_errors():
                yield
        except Exception as error:  # Spark's type for it depends on the cause and on the kind of session
            if self.explain and not isinstance(error, FairltcError) and (cause := self.explain(error)):
                raise cause from None
            raise


@dataclass(frozen=True)
class _Mapped(SparkRows):
    """Kernels in a row are joined into one, so that the rows between them never cross into the JVM."""

    origin: Any = None
    kernel: Any = None

    def mapped(self, kernel: Callable[[Batches], Batches], schema: pa.Schema) -> SparkRows:
        return self.origin.mapped(self._after(kernel), schema)

    def collect(self, kernel: Callable[[Batches], T]) -> list[T]:
        return self.origin.collect(self._after(kernel))

    def _after(self, kernel: Callable[[Batches], T]) -> Callable[[Batches], T]:
        earlier = self.kernel
        return lambda batches: kernel(earlier(batches))


def frame_of(rows: Rows) -> DataFrame:
    if not isinstance(rows, SparkRows):
        raise TypeError("These rows are not on Spark.")
    return rows.frame
