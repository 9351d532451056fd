"""Newton's method on the latent-group likelihood. It ends where EM would, in a few passes and not in hundreds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fairltc.arrays import Bools, Floats
from fairltc.fairness.unknown.likelihood import LatentModel, LatentSums, Point
from fairltc.rates.glm.penalty import Penalty, inverse

Evaluate = Callable[[Point], LatentSums]

# A step's gain is the square of its length in standard errors. The last step is still taken, and leaves far less.
_SETTLED_GAIN = 1e-3
_SAFE_GAIN = 1.0  # a shorter step is kept without a test, which rounding and the forecast of the mix would decide
_LONGEST_STEP = 2.0  # in a log rate or log odds, per spread of a column
_RUNAWAY_STEP = 0.1
_DAMPINGS = (0.0, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0)
_SETTLED_DEGREES_OF_FREEDOM = 0.01
_MOST_TUNINGS = 25


class _Base(NamedTuple):
    """The last point that was kept, with its sums corrected to its true mix."""

    parameters: Floats
    log_mix: Floats
    log_likelihood: float
    score: Floats
    mix_gradients: Floats  # d log_mix / d parameter
    sums: LatentSums


@dataclass
class Search:
    """Parameters outside `free` keep their values. `ridge` is a further prior precision, for trials on a sample."""

    model: LatentModel
    point: Point
    penalties: Sequence[Penalty]  # by transition
    spread: Floats  # a typical distance between two values of each parameter's column
    free: Bools
    tune_smoothing: bool = False
    ridge: Floats | float = 0.0
    iterations: int = 0
    converged: bool = False
    base: _Base = field(init=False)
    step: Floats = field(init=False)
    _gain: float = field(default=0.0, init=False)
    _least_damping: int = field(default=0, init=False)

    def solve(self, evaluate: Evaluate, most_iterations: int, settled_gain: float = _SETTLED_GAIN) -> None:
        while not self.converged and self.iterations < most_iterations:
            reached = _corrected(self.point, evaluate(self.point))
            self.iterations += 1
            if self.iterations > 1 and not self._improves(reached):
                self.step, self._gain = self.step / 2, self._gain / 2
                self._least_damping = min(self._least_damping + 1, len(_DAMPINGS) - 1)
            else:
                self.base, self._least_damping = reached, max(self._least_damping - 1, 0)
                self._tune()
                damped = self._choose_step()
                self.converged = self._gain < settled_gain and not damped
            log_mix = self.base.log_mix + self.base.mix_gradients @ self.step
            self.point = Point(self.base.parameters + self.step, log_mix - np.logaddexp.reduce(log_mix))

    @property
    def penalty(self) -> Floats:
        """On the membership model it treats all groups alike, though the first has no coefficients."""
        matrix, size = np.zeros((len(self.free),) * 2), len(self.model.groups)
        on_memberships = np.kron(np.eye(size - 1) - 1 / size, np.diag(self.model.features.precisions))
        for span, block in zip(
            self.model.spans, [*(own.matrix for own in self.penalties), on_memberships], strict=True
        ):
            matrix[span, span] = block
        return matrix + np.eye(len(matrix)) * self.ridge

    @property
    def log_likelihood(self) -> float:
        """At `point`, by the quadratic approximation at the base."""
        return self.base.log_likelihood + float(self.step @ (self.base.score - self._curvature() @ self.step / 2))

    @property
    def runaways(self) -> Bools:
        """Where an estimate does not exist, the gain vanishes and yet each step stays about as long as the last."""
        return np.abs(self.step * self.spread) > _RUNAWAY_STEP

    def covariance(self) -> Floats:
        """Of the parameters and then `log_mix`, as a sandwich: the mix solves an equation of its own.

        Raises LinAlgError where the likelihood has no peak.
        """
        sums, size = self.base.sums, len(self.model.groups)
        kept = np.append(self.free, np.ones(size, bool))
        information, apart = sums.information + self.penalty, np.zeros_like(sums.by_mix)
        np.linalg.cholesky(information[np.ix_(self.free, self.free)])
        of_mix = sums.size_products / np.outer(sums.sizes, sums.sizes) - 1 / sums.sizes.sum()
        bread = inverse(np.block([[information, sums.by_mix], [-self.base.mix_gradients, np.eye(size)]])[kept][:, kept])
        covariance = np.zeros((len(kept),) * 2)
        covariance[np.ix_(kept, kept)] = (
            bread @ np.block([[information, apart], [apart.T, of_mix]])[kept][:, kept] @ bread.T
        )
        return (covariance + covariance.T) / 2

    def _curvature(self) -> Floats:
        """Minus d score / d parameter, with the mix following the parameters."""
        return self.base.sums.information + self.base.sums.by_mix @ self.base.mix_gradients

    def _choose_step(self) -> bool:
        """Newton's, or where the likelihood is not concave, one that leans towards EM's. Returns whether it leans."""
        base, penalty, among = self.base, self.penalty, np.ix_(self.free, self.free)
        gradient, curvature = (base.score - penalty @ base.parameters)[self.free], (self._curvature() + penalty)[among]
        known = (self._with_groups_known() + penalty)[among]
        for damping in _DAMPINGS[self._least_damping :]:
            if _is_positive(curvature + damping / 2 * known):
                break
        self.step = np.zeros(len(self.free))
        self.step[self.free] = inverse(curvature + damping * known) @ gradient
        self._gain = float(self.step[self.free] @ gradient)
        self.step /= max(np.abs(self.step * self.spread).max() / _LONGEST_STEP, 1)
        return damping > 0

    def _with_groups_known(self) -> Floats:
        """About what the information would be then."""
        sums, matrix = self.base.sums, np.zeros((len(self.free),) * 2)
        mix = np.exp(self.base.log_mix[1:])
        of_memberships = np.kron(np.diag(mix) - np.outer(mix, mix), sums.feature_products)
        blocks = [*(own.information for own in sums.transitions), of_memberships]
        for span, block in zip(self.model.spans, blocks, strict=True):
            matrix[span, span] = block
        return matrix

    def _tune(self) -> None:
        if not self.tune_smoothing:
            return
        base, tuned = self.base, []
        for penalty, span, sums in zip(self.penalties, self.model.spans, base.sums.transitions, strict=False):
            observed = base.sums.information[span, span]
            information = observed if _is_positive(observed + penalty.matrix) else sums.information
            tuned.append(
                penalty.tuned(base.parameters[span], base.score[span], information) if penalty.smooths else (penalty, 0)
            )
        self.penalties = [penalty for penalty, _ in tuned]
        changing = any(change > _SETTLED_DEGREES_OF_FREEDOM for _, change in tuned)
        self.tune_smoothing = changing and self.iterations < _MOST_TUNINGS

    def _improves(self, reached: _Base) -> bool:
        """The last term holds the groups' totals at the base's, as EM does, so that the score is this gain's gradient."""
        base, penalty = self.base, self.penalty
        gain = reached.log_likelihood - base.log_likelihood
        gain -= (reached.parameters @ penalty @ reached.parameters - base.parameters @ penalty @ base.parameters) / 2
        gain += base.sums.with_priors @ (reached.log_mix - base.log_mix)
        return bool(gain > (-_SAFE_GAIN if self._gain < _SAFE_GAIN else 0))


@np.errstate(invalid="ignore", divide="ignore")
def _corrected(point: Point, sums: LatentSums) -> _Base:
    log_mix = np.log(sums.sizes / sums.sizes.sum())
    missed = log_mix - point.log_mix
    gradients = np.zeros_like(sums.by_mix.T)
    gradients[:, -sums.size_gradients.shape[1] :] = sums.size_gradients / sums.sizes[:, None]
    value, score = sums.log_likelihood - float(sums.with_priors @ missed), sums.score - sums.by_mix @ missed
    return _Base(point.parameters, log_mix, value, score, gradients, sums)


def _is_positive(matrix: Floats) -> bool:
    try:
        np.linalg.cholesky(matrix + matrix.T)
    except np.linalg.LinAlgError:
        return False
    return True
