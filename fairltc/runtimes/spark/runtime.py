"""A Spark session as a Runtime."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from fairltc.ingest.expressions.program import Program
from fairltc.ingest.fields import POLICIES
from fairltc.ingest.plan import Plan
from fairltc.rows import Rows
from fairltc.runtimes.runtime import Runtime
from fairltc.runtimes.spark.cache import Cache
from fairltc.runtimes.spark.expressions import failure_on_a_value, with_steps
from fairltc.runtimes.spark.grouping import by_policy, records_of
from fairltc.runtimes.spark.rows import SparkRows, frame_of
from fairltc.runtimes.spark.session.progress import Progress
from fairltc.runtimes.spark.sources import SparkSource, read_on_spark
from fairltc.runtimes.spark.store.folder import literal
from fairltc.store.writer import RunWriter


class SparkRuntime(Runtime):
    """Where Spark refuses to cache, what is kept goes to the staging data of `writer`."""

    name = "spark"

    def __init__(self, spark: SparkSession, writer: RunWriter | None = None) -> None:
        self.spark = spark
        self._cache = Cache(partial(self._spill, writer) if writer else None)
        self._progress = Progress(spark)

    def open(self, source: Any, setting: str) -> SparkSource:
        return read_on_spark(self.spark, source, setting)

    def rows(self, source: Any) -> Rows:
        return SparkRows(source.frame, self._cache)

    def by_policy(self, sources: Mapping[str, Any], plan: Plan, program: Program) -> tuple[Rows, Plan]:
        records = {origin: records_of(source, origin, numbered=not plan.ids) for origin, source in sources.items()}
        records[POLICIES], kinds = with_steps(records[POLICIES], program, plan.inputs, plan.spellings[POLICIES])
        plan = plan.typed(kinds)
        return SparkRows(
            by_policy(records, sources, plan), self._cache, partial(failure_on_a_value, program=program)
        ), plan

    def numbers(self, count: int) -> Rows:
        return SparkRows(self.spark.range(count, numPartitions=count), self._cache)

    def parquet(self, files: Sequence[Path]) -> Rows:
        return SparkRows(self.spark.read.parquet(*(literal(f"file:{file.as_posix()}") for file in files)), self._cache)

    def progress(self) -> tuple[int, int] | None:
        return self._progress.tasks()

    def versions(self) -> dict[str, str]:
        return {"spark": self.spark.version}

    def close(self) -> None:
        self._progress.close()
        self._cache.release()

    def _spill(self, writer: RunWriter, frame: DataFrame) -> DataFrame:
        plain = frame.toDF(*(f"c{position}" for position in range(len(frame.columns))))
        return frame_of(writer.spill(SparkRows(plain), self.parquet)).toDF(*frame.columns)
