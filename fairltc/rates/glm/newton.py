"""Newton's method for many Poisson regressions at once: each pass over the data takes a step in all of them."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from fairltc.arrays import Bools, Floats
from fairltc.rates.glm.likelihood import Point, Sums
from fairltc.rates.glm.penalty import Penalty, inverse
from fairltc.rates.glm.regressors import Regressors

Evaluate = Callable[[Sequence[Point]], Sequence[Sums]]

# A search ends when the step left would move no log rate by more than this per spread of a column. That step
# is still taken, so the error in the estimates is about its square, and standard errors are right to about its size.
_SMALL_STEP = 2e-7
_SMALL_GAIN = 1e-9
_SETTLED_DEGREES_OF_FREEDOM = 0.01


@dataclass
class Search:
    """The search for one transition's coefficients. Columns outside `free` are held at zero."""

    regressors: Regressors
    target: int
    spread: Floats  # a typical distance between two values of each column
    penalty: Penalty
    coefficients: Floats
    free: Bools
    tune_smoothing: bool = False
    small_step: float = _SMALL_STEP
    iterations: int = 0
    done: bool = False
    converged: bool = False
    sums: Sums = field(init=False)  # at the last point that improved the objective
    step: Floats = field(init=False)  # from that point
    _base: Floats | None = field(default=None, init=False)

    @property
    def point(self) -> Point:
        return Point(self.regressors, self.target, self.coefficients)

    @property
    def covariance(self) -> Floats:
        """Of the free coefficients. With a penalty it is the Bayesian posterior covariance."""
        return inverse(self._among_free(self.sums.information + self.penalty.matrix))

    @property
    def degrees_of_freedom(self) -> Floats:
        """Each free column's effective degrees of freedom."""
        return 1 - np.einsum("ij,ji->i", self.covariance, self._among_free(self.penalty.matrix))

    @property
    def log_likelihood(self) -> float:
        return self.sums.log_likelihood + float(self.sums.score @ self.step)

    @property
    def runaways(self) -> Bools:
        """The columns whose estimate is large and that the data do not hold back."""
        variance = np.zeros_like(self.spread)
        with suppress(np.linalg.LinAlgError):
            variance[self.free] = np.diag(self.covariance)
        held = (np.abs(self.step * self.spread) < 0.05) & (variance > 0) & (variance * self.spread**2 < 1e8)
        return ~held & (np.abs(self.coefficients * self.spread) > 1)

    def update(self, sums: Sums) -> None:
        self.iterations += 1
        if self._base is not None and not self._improves(sums, self._base):
            self.coefficients = (self.coefficients + self._base) / 2
            return
        self.sums, self._base = sums, self.coefficients
        try:
            if self.tune_smoothing and self.penalty.smooths:
                self.penalty, change = self.penalty.tuned(self.coefficients, sums.score, sums.information)
                self.tune_smoothing = change > _SETTLED_DEGREES_OF_FREEDOM and self.iterations < 25
            gradient = sums.score - self.penalty.matrix @ self.coefficients
            step = np.zeros_like(gradient)
            step[self.free] = self.covariance @ gradient[self.free]
        except np.linalg.LinAlgError:
            self.step, self.done = np.where(self.free, self.coefficients, 0), True
            return
        self.step, self.coefficients = step, self.coefficients + step
        self._test_convergence(float(step @ gradient))

    def _test_convergence(self, gain: float) -> None:
        # Where an estimate does not exist the gain vanishes, yet each step stays as long as the last.
        largest = np.abs(self.step * self.spread).max()
        small = bool(largest < self.small_step or (gain < _SMALL_GAIN**1.5 and largest < 1e-4))
        lost = not gain >= _SMALL_GAIN and bool(self.runaways.any())
        self.converged, self.done = small and not lost, small or lost or not np.isfinite(gain)

    def _improves(self, sums: Sums, base: Floats) -> bool:
        matrix = self.penalty.matrix
        before = self.sums.log_likelihood - base @ matrix @ base / 2
        after = sums.log_likelihood - self.coefficients @ matrix @ self.coefficients / 2
        return bool(after >= before - 1e-9 * (1 + abs(before)))

    def _among_free(self, matrix: Floats) -> Floats:
        return matrix[np.ix_(self.free, self.free)]


@dataclass
class ValueSearch(Search):
    """A search for the maximum with no need of standard errors. It updates a known Hessian by BFGS, and sums none."""

    information: Floats = field(kw_only=True)
    _gain: float = field(default=np.inf, init=False)
    _stalled: bool = field(default=False, init=False)

    @classmethod
    def of(cls, search: Search, start: Floats, free: Bools, information: Floats) -> Self:
        return cls(
            search.regressors, search.target, search.spread, search.penalty, start, free, information=information
        )

    @property
    def point(self) -> Point:
        return Point(self.regressors, self.target, self.coefficients, with_information=self._stalled)

    @property
    def log_likelihood(self) -> float:
        return super().log_likelihood - float(self.step @ self.information @ self.step) / 2

    def update(self, sums: Sums) -> None:
        if self._base is None or self._improves(sums, self._base):
            if self._stalled:
                self.information = sums.information
            elif self._base is not None:
                moved, fall = self.coefficients - self._base, self.sums.score - sums.score
                predicted = self.information @ moved
                if moved @ fall > 0:
                    gained = np.outer(fall, fall) / (moved @ fall)
                    self.information = self.information + gained - np.outer(predicted, predicted) / (moved @ predicted)
        super().update(sums._replace(information=self.information))

    def _test_convergence(self, gain: float) -> None:
        self._stalled, self._gain = gain > self._gain / 10, gain
        self.done = self.converged = gain < 100 * _SMALL_GAIN


def solve(searches: Sequence[Search], evaluate: Evaluate, most_iterations: int) -> None:
    """Run the searches until each is done or out of iterations."""
    while active := [search for search in searches if not search.done and search.iterations < most_iterations]:
        for search, sums in zip(active, evaluate([search.point for search in active]), strict=True):
            search.update(sums)
