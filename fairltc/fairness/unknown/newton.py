"""Newton's method on the latent-group likelihood. It ends where EM would, in a few passes and not in hundreds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np

from fairltc.arrays import Bools, Floats
from fairltc.fairness.unknown.likelihood import Curvature, LatentModel, LatentSums, Point
from fairltc.rates.glm.penalty import Penalty, inverse

Evaluate = Callable[[Sequence[Point]], Sequence[LatentSums]]

# A step's gain is the square of its length in standard errors. The last step is still taken, and leaves far less.
_SETTLED_GAIN = 1e-3
_SLOW_FALL = 0.5  # a gain that is more than this share of the last shows that a borrowed curvature no longer serves
_USUAL_FALL = 0.2  # the first steps' gains fall faster, and trusting that would take the costly last pass twice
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
    curvature: Curvature  # there, or at an earlier point


@dataclass
class Search:
    """Parameters outside `free` keep their values. `ridge` is a further prior precision, for trials on a sample.

    A search that starts with a `curvature` borrows it, and corrects it by BFGS from passes that give only the score.
    It asks for the true one if it stalls, and for its last step where it is to give `standard_errors`.
    """

    model: LatentModel
    point: Point
    penalties: Sequence[Penalty]  # by transition
    spread: Floats  # a typical distance between two values of each parameter's column
    free: Bools
    tune_smoothing: bool = False
    ridge: Floats | float = 0.0
    settled_gain: float = _SETTLED_GAIN
    curvature: Curvature | None = None  # the latest
    standard_errors: bool = True
    iterations: int = 0
    converged: bool = False
    base: _Base = field(init=False)
    step: Floats = field(init=False)
    _gain: float = field(default=0.0, init=False)
    _least_damping: int = field(default=0, init=False)
    _correction: Floats | float = field(default=0.0, init=False)  # to a curvature from another point

    def __post_init__(self) -> None:
        self._borrows = self.curvature is not None
        self.point = self.point._replace(with_information=not self._borrows)

    def advance(self, sums: LatentSums) -> None:
        """From the sums at `point`, to the next point."""
        self.curvature = cast(Curvature, sums.curvature or self.curvature)
        reached, earlier, fall = _corrected(self.point, sums, self.curvature), self._gain, 1.0
        self.iterations += 1
        if self.iterations > 1 and not self._improves(reached):
            self.step, self._gain = self.step / 2, self._gain / 2
            self._least_damping = min(self._least_damping + 1, len(_DAMPINGS) - 1)
        else:
            self._correction = 0.0 if sums.curvature or not earlier else self._correction + self._bfgs(reached)
            self.base, self._least_damping = reached, max(self._least_damping - 1, 0)
            self._tune()
            if not self._choose_step():
                fall = self._gain / earlier if earlier else 0.1
                self.converged = self._gain < self.settled_gain and bool(sums.curvature or not self.standard_errors)
        log_mix = self.base.log_mix + self.base.mix_gradients @ self.step
        last = self.standard_errors and self._gain * max(fall, _USUAL_FALL) < self.settled_gain
        afresh = not self._borrows or fall > _SLOW_FALL or last
        self.point = Point(self.base.parameters + self.step, log_mix - np.logaddexp.reduce(log_mix), afresh)

    def without(self, dropped: Bools) -> "Search":
        """A search that holds those parameters at 0. It starts where this one's curvature puts the others."""
        free, curvature, start = self.free & ~dropped, self._curvature() + self.penalty, self.point.parameters.copy()
        shift = inverse(curvature[np.ix_(free, free)]) @ curvature[np.ix_(free, dropped)] @ start[dropped]
        start[free] += shift / max(np.abs(shift * self.spread[free]).max(initial=0) / _LONGEST_STEP, 1)
        start[dropped] = 0
        log_mix = self.point.log_mix + self.base.mix_gradients @ (start - self.point.parameters)
        point = Point(start, log_mix - np.logaddexp.reduce(log_mix))
        return Search(
            self.model,
            point,
            self.penalties,
            self.spread,
            free,
            settled_gain=self.settled_gain / 10,
            curvature=self.base.curvature,
            standard_errors=False,
        )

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
        sums, (information, by_mix, *_), size = self.base.sums, self.base.curvature, len(self.model.groups)
        kept = np.append(self.free, np.ones(size, bool))
        information, apart = information + self.penalty, np.zeros_like(by_mix)
        np.linalg.cholesky(information[np.ix_(self.free, self.free)])
        of_mix = sums.size_products / np.outer(sums.sizes, sums.sizes) - 1 / sums.sizes.sum()
        bread = inverse(np.block([[information, by_mix], [-self.base.mix_gradients, np.eye(size)]])[kept][:, kept])
        covariance = np.zeros((len(kept),) * 2)
        covariance[np.ix_(kept, kept)] = (
            bread @ np.block([[information, apart], [apart.T, of_mix]])[kept][:, kept] @ bread.T
        )
        return (covariance + covariance.T) / 2

    def _curvature(self) -> Floats:
        """Minus d score / d parameter, with the mix following the parameters."""
        own = self.base.curvature
        return own.information + own.by_mix @ self.base.mix_gradients + self._correction

    def _bfgs(self, reached: _Base) -> Floats | float:
        """What to add to the curvature, for it to give the change in the score that the last step brought."""
        penalised = self.penalty @ self.step
        seen, foreseen = self.base.score - reached.score + penalised, self._curvature() @ self.step + penalised
        if min(seen @ self.step, foreseen @ self.step) <= 0:
            return 0.0
        return np.outer(seen, seen) / (seen @ self.step) - np.outer(foreseen, foreseen) / (foreseen @ self.step)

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
        curvature, matrix = self.base.curvature, np.zeros((len(self.free),) * 2)
        mix = np.exp(self.base.log_mix[1:])
        of_memberships = np.kron(np.diag(mix) - np.outer(mix, mix), curvature.feature_products)
        blocks = [*curvature.with_groups_known, of_memberships]
        for span, block in zip(self.model.spans, blocks, strict=True):
            matrix[span, span] = block
        return matrix

    def _tune(self) -> None:
        if not self.tune_smoothing:
            return
        base, tuned = self.base, []
        for penalty, span, known in zip(
            self.penalties, self.model.spans, base.curvature.with_groups_known, strict=False
        ):
            observed = base.curvature.information[span, span]
            information = observed if _is_positive(observed + penalty.matrix) else known
            tuned.append(
                penalty.tuned(base.parameters[span], base.score[span], information) if penalty.smooths else (penalty, 0)
            )
        self.penalties = [penalty for penalty, _ in tuned]
        changing = any(change > _SETTLED_DEGREES_OF_FREEDOM for _, change in tuned)
        self.tune_smoothing = changing and self.iterations < _MOST_TUNINGS

    def _improves(self, reached: _Base) -> bool:
        """The last term holds the groups' totals at the base's, as EM does, so that the score is the gradient."""
        base, penalty = self.base, self.penalty
        penalised = reached.parameters @ penalty @ reached.parameters - base.parameters @ penalty @ base.parameters
        of_mix = base.sums.with_priors @ (reached.log_mix - base.log_mix)
        gain = reached.log_likelihood - base.log_likelihood - penalised / 2 + of_mix
        return bool(gain > (-_SAFE_GAIN if self._gain < _SAFE_GAIN else 0))


def solve(searches: Sequence[Search], evaluate: Evaluate, most_iterations: int) -> None:
    """They share their passes over the data."""
    while open_ := [own for own in searches if not own.converged and own.iterations < most_iterations]:
        for search, sums in zip(open_, evaluate([own.point for own in open_]), strict=True):
            search.advance(sums)


@np.errstate(invalid="ignore", divide="ignore")
def _corrected(point: Point, sums: LatentSums, curvature: Curvature) -> _Base:
    log_mix = np.log(sums.sizes / sums.sizes.sum())
    missed = log_mix - point.log_mix
    gradients = np.zeros_like(curvature.by_mix.T)
    gradients[:, -curvature.size_gradients.shape[1] :] = curvature.size_gradients / sums.sizes[:, None]
    value, score = sums.log_likelihood - float(sums.with_priors @ missed), sums.score - curvature.by_mix @ missed
    return _Base(point.parameters, log_mix, value, score, gradients, sums, curvature)


def _is_positive(matrix: Floats) -> bool:
    try:
        np.linalg.cholesky(matrix + matrix.T)
    except np.linalg.LinAlgError:
        return False
    return True
