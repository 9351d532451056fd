"""The Poisson log-likelihood of a batch, with its first two derivatives."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from fairltc.arrays import Floats
from fairltc.portfolio.batch import ID, Batch
from fairltc.portfolio.dataset import add
from fairltc.rates.glm.offsets import TableSums
from fairltc.rates.glm.regressors import Regressors
from fairltc.rates.glm.spells import Spells
from fairltc.threads import thread_count

T = TypeVar("T")
R = TypeVar("R")

# Spells are taken in chunks that spread the cost of pandas, and whose arrays stay in the processor's cache.
_MOST_ROWS = 25_000
_NUMBERS_PER_CHUNK = 4_000_000
_NUMBERS_KEPT = 100_000_000


class Point(NamedTuple):
    """Where to evaluate the likelihood of the transition to `target`."""

    regressors: Regressors
    target: int
    coefficients: Floats
    with_information: bool = True


class Sums(NamedTuple):
    """Sums over spells, which add across batches. `information` is minus the Hessian, or 0 if not asked for."""

    log_likelihood: float
    score: Floats
    information: Floats
    events: float
    exposure: float
    table: TableSums = TableSums()


class Likelihood:
    """Evaluates points on one batch.

    With `keep`, it is the only one at work: design matrices last from one call to the next, and every core is used.
    """

    def __init__(self, batch: Batch, keep: bool = False) -> None:
        self.batch = batch
        self._threads = thread_count() if keep else 1
        self._room = _NUMBERS_KEPT if keep else 0
        self._kept: dict[Regressors, list[Spells]] = {}
        self._rows: dict[int, pd.DataFrame] = {}

    def __call__(self, points: Sequence[Point]) -> tuple[Sums, ...]:
        results: dict[int, Sums] = {}
        for regressors in dict.fromkeys(point.regressors for point in points):
            own = {position: point for position, point in enumerate(points) if point.regressors is regressors}
            parts = self.map(regressors, partial(_sums, list(own.values())))
            results.update(zip(own, reduce(add, parts, tuple(map(_nothing, own.values()))), strict=True))
        return tuple(results[position] for position in range(len(points)))

    def map(self, regressors: Regressors, work: Callable[[Spells], R]) -> list[R]:
        """The result of `work` on each chunk of the spells, in order."""
        if regressors in self._kept:
            return self._in_threads(work, self._kept[regressors])
        if regressors.state not in self._rows:
            self._rows[regressors.state] = self.batch.spell_rows(regressors.state)
        rows = self._rows[regressors.state]
        rows = regressors.offset.exposed(rows) if regressors.offset else rows
        numbers = _numbers_per_spell(rows, regressors)
        keep = len(rows) * numbers <= self._room
        count = -(-len(rows) // int(min(_NUMBERS_PER_CHUNK / numbers + 1, _MOST_ROWS)))
        chunks = [rows.iloc[len(rows) * at // count : len(rows) * (at + 1) // count] for at in range(count)]
        ids = self.batch.policies.get(ID)

        def build(chunk: pd.DataFrame) -> tuple[R, Spells | None]:
            spells = Spells(chunk, regressors, ids)
            return work(spells), spells if keep else None

        built = self._in_threads(build, chunks)
        if keep:
            self._room -= int(len(rows) * numbers)
            self._kept[regressors] = [spells for _, spells in built if spells]
        return [result for result, _ in built]

    def _in_threads(self, work: Callable[[T], R], items: Sequence[T]) -> list[R]:
        if min(self._threads, len(items)) < 2:
            return [work(item) for item in items]
        with ThreadPoolExecutor(self._threads) as pool:
            return list(pool.map(work, items))


def _numbers_per_spell(rows: pd.DataFrame, regressors: Regressors) -> float:
    """About how many floats a spell takes, once it is cut and laid out."""
    years = float(rows["_end"].to_numpy().sum() - rows["_start"].to_numpy().sum()) / max(len(rows), 1)
    bands = int(np.searchsorted(regressors.bands, years)) or 1
    cut = 1 + years * ("age" in regressors.cut_by) + (bands - 1) * ("time_in_state" in regressors.cut_by)
    return cut * (len(regressors.design.names) + (rows.shape[1] if regressors.cut_by else 0)) + 6 * bands


def _nothing(point: Point) -> Sums:
    width = len(point.coefficients)
    return Sums(0.0, np.zeros(width), np.zeros((width, width) if point.with_information else ()), 0.0, 0.0)


def _sums(points: Iterable[Point], spells: Spells) -> tuple[Sums, ...]:
    _, targets, coefficients, with_information = zip(*points, strict=True)
    observed = [spells.observed(target) for target in targets]
    with np.errstate(over="ignore", invalid="ignore"):  # a step too far is not finite, and is halved
        expected, information = spells.expected(
            np.array(coefficients), [own.lives for own in observed], with_information
        )
        return tuple(
            Sums(
                float(own.sums @ at + own.log_table - mean[0]),
                own.sums - mean,
                matrix,
                float(own.sums[0]),
                own.exposure,
                spells.table_sums,
            )
            for own, at, mean, matrix in zip(observed, coefficients, expected, information, strict=True)
        )
