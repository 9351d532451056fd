"""Which runtime takes a run, and why."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from fairltc.config.settings import Config
from fairltc.errors import ConfigError, NeedsSpark, SetupError, is_installed, require
from fairltc.notes import Caution
from fairltc.runtimes.local.runtime import LocalRuntime
from fairltc.runtimes.local.sources import beyond_this_machine
from fairltc.runtimes.machine import available_memory, text_bytes
from fairltc.runtimes.runtime import Runtime
from fairltc.runtimes.spark.platform import platform
from fairltc.store.place import Place
from fairltc.store.writer import RunWriter

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

T = TypeVar("T")

_SURELY_FITS = 200_000_000  # bytes of text
_MEMORY_PER_TEXT_BYTE = 2.25  # as measured at ten million policies
_MEMORY_AT_LEAST = 1_500_000_000
_entry_point: ContextVar[str | None] = ContextVar("entry_point", default=None)


@contextmanager
def preferring_spark(entry_point: str) -> Iterator[None]:
    """Within the block, `runtime: auto` means Spark, as it must in a job that was written for Spark."""
    token = _entry_point.set(entry_point)
    try:
        yield
    finally:
        _entry_point.reset(token)


@dataclass(frozen=True)
class Work:
    """All that decides the runtime."""

    config: Config
    spark: SparkSession | None = None
    frames: Sequence[Any] = ()  # DataFrames that were passed for the policies and the history, or None
    place: Place | None = None  # of the output
    fitting: bool = True

    def prepare(self) -> None:
        """Refuse at once what is known to need a Spark that the run may not use."""
        self._reason_for_spark()

    def run(self, task: Callable[[Runtime, str], T], writer: RunWriter | None = None) -> T:
        """The task's result. It gets the runtime, and a note that says why it is that one."""
        if not (reason := self._reason_for_spark()):
            try:
                with LocalRuntime() as runtime:
                    return task(runtime, self._local_note())
            except NeedsSpark as need:
                reason = self._allowed(str(need).rstrip("."))
        with self._spark_runtime(reason, writer) as runtime:
            return task(runtime, f"Runtime: spark ({reason}).")

    def _local_note(self) -> str:
        if self.config.runtime == "local":
            return "Runtime: local (runtime: local)."
        if shortage := self._too_large():  # only an estimate, so the run may try
            return Caution(f"Runtime: local, though {shortage}. If it fails, run pip install 'fairltc[spark]'.")
        return "Runtime: local (nothing needs Spark)."

    def _reason_for_spark(self) -> str | None:
        if self.config.runtime == "spark":
            return "runtime: spark"
        if need := next(self._needs(), None):
            return self._allowed(need)
        if self.config.runtime == "local":
            return None
        if self.spark is not None:
            return "a session was passed"
        if host := platform() or _entry_point.get():
            return f"it runs under {host}"
        return self._too_large() if is_installed("pyspark") else None

    def _needs(self) -> Iterator[str]:
        """What only Spark can do."""
        config, frames = self.config, [*self.frames, None, None]
        named = {"policies.source": config.policies.source, "history.source": config.history and config.history.source}
        for (setting, source), frame in zip(named.items(), frames, strict=False):
            if (given := source if frame is None else frame) is not None and (reason := beyond_this_machine(given)):
                yield f"{setting}: {reason}"
        if self.place and (reason := self.place.needs_spark()):
            yield f"output: {reason}"
        if self.fitting and config.model.engine == "spark_ml":
            yield "model.engine: spark_ml is Spark's own"

    def _allowed(self, need: str) -> str:
        if self.config.runtime == "local":
            raise ConfigError(f"{need}, so the local runtime cannot do this run. Change that, or set runtime: auto.")
        return need

    def _too_large(self) -> str | None:
        if (size := text_bytes(self.config) or 0) < _SURELY_FITS:
            return None
        needed, free = _MEMORY_AT_LEAST + _MEMORY_PER_TEXT_BYTE * size, available_memory()
        if needed <= free:
            return None
        return f"the data would take about {needed / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free"

    def _spark_runtime(self, reason: str, writer: RunWriter | None) -> Runtime:
        try:
            require("pyspark", "spark", "That")
            from fairltc.runtimes.spark.runtime import SparkRuntime
            from fairltc.runtimes.spark.session.choice import get_spark

            return SparkRuntime(get_spark(self.spark, delta=self._uses_delta()), writer)
        except SetupError as error:
            raise SetupError(f"This run needs Spark ({reason}). {error}") from error

    def _uses_delta(self) -> bool:
        writes = self.place is not None and self.place.format == "delta"
        return writes or any(
            source.table or source.format == "delta" or Path(str(source), "_delta_log").is_dir()
            for source in self.config.sources
        )


def for_simulation(spark: SparkSession | None) -> Runtime:
    if spark is None and not platform():
        return LocalRuntime()
    from fairltc.runtimes.spark.runtime import SparkRuntime
    from fairltc.runtimes.spark.session.choice import get_spark

    return SparkRuntime(get_spark(spark, delta=False))
