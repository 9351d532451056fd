"""What every benchmark shares: timing, and a result beside its target."""

import gc
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")


def timed(work: Callable[[], T], runs: int = 3) -> tuple[float, T]:
    """The median wall-clock seconds of several runs, and the last run's result."""
    seconds = []
    for _ in range(runs):
        gc.collect()  # a statsmodels fit leaves gigabytes in reference cycles
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    return statistics.median(seconds), result


def in_turn(*works: Callable[[], object], runs: int = 3) -> list[float]:
    """The median seconds of each. They alternate, so that a machine whose speed drifts favours neither."""
    rounds = [[timed(work, runs=1)[0] for work in works] for _ in range(runs)]
    return [statistics.median(seconds) for seconds in zip(*rounds, strict=True)]


@dataclass(frozen=True)
class Figure:
    """A measurement that has no peer, and perhaps no target."""

    work: str
    result: str
    target: str = ""
    met: bool | None = None
    remark: str = ""

    def __str__(self) -> str:
        return _row([self.work, "", "", "", self.result, self.target], self.met, self.remark)


@dataclass(frozen=True)
class Comparison:
    """Seconds for the same work. The target is a speed-up (`at_least`) or a cost (`at_most`)."""

    work: str
    peer: str
    seconds: float
    peer_seconds: float
    at_least: float | None = None
    at_most: float | None = None
    remark: str = ""

    def __str__(self) -> str:
        if self.at_most:
            ratio = self.seconds / self.peer_seconds
            result, target, met = f"{ratio:,.1f} times as long", f"at most {self.at_most:g}", ratio <= self.at_most
        elif self.at_least:
            ratio = self.peer_seconds / self.seconds
            result, target, met = f"{ratio:,.1f} times as fast", f"{self.at_least:g}", ratio >= self.at_least
        else:
            ratio = self.seconds / self.peer_seconds
            result = f"{ratio:,.1f} times as long" if ratio > 1 else f"{1 / ratio:,.1f} times as fast"
            target, met = "", None
        cells = [self.work, self.peer, _rounded(self.seconds), _rounded(self.peer_seconds), result, target]
        return _row(cells, met, self.remark)


def _row(cells: list[str], met: bool | None, remark: str) -> str:
    outcome = "" if met is None else "met" if met else "MISSED"
    return f"| {' | '.join(cells)} | {outcome} | {remark} |"


def _rounded(seconds: float) -> str:
    return f"{seconds:,.0f}" if seconds >= 100 else f"{seconds:.3g}"
