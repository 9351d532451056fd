"""How far Spark's running stages have come. Classic Spark is asked, and Spark Connect tells."""

from contextlib import suppress
from typing import Any

from pyspark.sql import SparkSession

from fairltc.runtimes.spark.session.choice import is_connect


class Progress:
    def __init__(self, spark: SparkSession) -> None:
        self._spark, self._listens = spark, is_connect(spark)
        self._told: tuple[int, int] | None = None
        if self._listens:
            spark.registerProgressHandler(self._listen)  # type: ignore[arg-type]

    def tasks(self) -> tuple[int, int] | None:
        """Done, and in all."""
        if self._listens:
            return self._told
        with suppress(Exception):  # a shared cluster may hide its context, and progress is no reason to fail
            tracker = self._spark.sparkContext.statusTracker()
            stages = [stage for stage in map(tracker.getStageInfo, tracker.getActiveStageIds()) if stage]
            if stages:
                return sum(stage.numCompletedTasks for stage in stages), sum(stage.numTasks for stage in stages)
        return None

    def close(self) -> None:
        if self._listens:
            with suppress(Exception):
                self._spark.removeProgressHandler(self._listen)  # type: ignore[arg-type]

    def _listen(self, stages: Any, done: bool, **_: Any) -> None:
        counts = [(stage.num_completed_tasks, stage.num_tasks) for stage in stages or ()]
        self._told = None if done or not counts else (sum(own for own, _ in counts), sum(own for _, own in counts))
