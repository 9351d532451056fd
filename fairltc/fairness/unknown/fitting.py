"""Fit the membership model and the log-linear best estimate together."""

import itertools
import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fairltc.arrays import Floats
from fairltc.config.settings import Config
from fairltc.errors import FitError, listing
from fairltc.fairness.unknown.features import Features
from fairltc.fairness.unknown.histories import Transition
from fairltc.fairness.unknown.likelihood import LatentModel, LatentSums, Likelihood, Point, sums_of_batch
from fairltc.fairness.unknown.memberships import Memberships
from fairltc.fairness.unknown.newton import Evaluate, Search, solve
from fairltc.portfolio.batch import Batch
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.glm.regression import Regression

log = logging.getLogger(__name__)
_PILOTS = (8_000, 30_000)  # policies, on which the first, slow steps are taken
_TRIAL_ITERATIONS = 40
_SETTLED_PER_POLICY = 1e-6  # the gain at which one more Newton step ends a fit that passes over a large portfolio
_LEAST_ITERATIONS = 100  # model.max_iterations is set for plain fits, whose likelihood is concave
_CURES = (
    "Pool rare groups with fairness.pool, simplify model.sensitive_terms, or shrink the groups' effects with "
    "model.ridge, such as 1."
)


class LatentFit:
    """The maximum of the likelihood. `regressions` are those that the group bears on, and `start` is for each."""

    def __init__(
        self,
        config: Config,
        data: Dataset,
        features: Features,
        regressions: Sequence[Regression],
        start: Sequence[Floats],
        mix: Floats,
    ) -> None:
        attribute = config.sensitive[0]
        groups = data.covariates[attribute].levels
        transitions = [Transition(each.regressors, each.target, attribute, groups) for each in regressions]
        self.model, self.regressions = LatentModel(attribute, groups, features, transitions), regressions
        self.most_iterations = max(config.model.max_iterations, _LEAST_ITERATIONS)
        sample = data.sample(config.model.sample)
        whole = len(sample) == data.size
        self.evaluate: Evaluate = (
            Likelihood(self.model, sample) if whole else partial(_one_pass, self.model, data, itertools.count(1))
        )

        search = self._first_search(start, mix, tune=config.model.smoothing == "auto")
        strides = [len(sample) // size for size in _PILOTS if len(sample) >= 2.5 * size]
        pilots = [sample.where(np.arange(len(sample)) % stride == 0) for stride in strides]
        trial = None
        for batch in [*pilots, *([] if whole else [sample])]:
            if trial := self._trial(search, batch):
                search = replace(search, point=trial.point, penalties=trial.penalties)
        if trial and not whole:
            curvature = trial.base.curvature._replace(
                information=trial.base.curvature.information + np.diag(trial.ridge)
            )
            scale, settled = data.size / len(sample), _SETTLED_PER_POLICY * data.size
            search = replace(search, curvature=curvature.scaled(scale), settled_gain=max(settled, search.settled_gain))
        try:
            solve([search], self.evaluate, self.most_iterations)
            self._refuse_unsettled(search)
            self.search, self.covariance = search, search.covariance()
        except np.linalg.LinAlgError:
            raise FitError(
                f"fairness.unknown: the data cannot tell the groups' rates apart: the likelihood has no peak. {_CURES}"
            ) from None

    @property
    def memberships(self) -> Memberships:
        model, point, first = self.model, self.search.point, self.model.spans[-1].start
        estimates = model.of_memberships(point.parameters), np.exp(point.log_mix), self.covariance[first:, first:]
        return Memberships(model.attribute, model.groups, model.features, *estimates)

    def _first_search(self, start: Sequence[Floats], mix: Floats, tune: bool) -> Search:
        """From rates that are the same in every group, and memberships that are the same for everyone."""
        log_mix = np.log(np.maximum(mix, 1e-6))
        odds = np.zeros((len(mix) - 1, len(self.model.features.precisions)))
        odds[:, 0] = log_mix[1:] - log_mix[0]
        return Search(
            self.model,
            Point(np.concatenate([*start, odds.ravel()]), log_mix),
            [each.penalty for each in self.regressions],
            np.concatenate([*(each.spread for each in self.regressions), np.ones(odds.size)]),
            np.concatenate([*(each.free for each in self.regressions), np.ones(odds.size, bool)]),
            tune,
        )

    def _trial(self, search: Search, batch: Batch) -> Search | None:
        """A start for the next fit, unless it fails. A weak ridge holds what a sample is too small to estimate."""
        ridge = search.spread**2
        ridge[self.model.spans[-1]] = 0
        ridge[[span.start for span in self.model.spans[:-1]]] = 0.01
        trial = replace(search, ridge=ridge, settled_gain=len(ridge) / 4)  # less than its own sampling error
        try:
            solve([trial], Likelihood(self.model, batch), _TRIAL_ITERATIONS)
        except np.linalg.LinAlgError:
            return None
        return trial if trial.converged else None

    def _refuse_unsettled(self, search: Search) -> None:
        runaways = [
            f"{name} in {each.transition}"
            for each, span in zip(self.regressions, self.model.spans, strict=False)
            for name, lost, size in zip(
                each.regressors.design.names,
                search.runaways[span],
                search.point.parameters[span] * each.spread,
                strict=True,
            )
            if lost and abs(size) > 1
        ]
        if runaways:
            raise FitError(
                f"fairness.unknown: the data cannot tell a group's rate from 0: the estimate of {listing(runaways, 4)} "
                f"grows without bound. {_CURES}"
            )
        if not search.converged:
            raise FitError(
                f"fairness.unknown: the fit did not converge in {search.iterations} iterations, so the data probably "
                f"cannot tell the groups apart. {_CURES}"
            )


def _one_pass(model: LatentModel, data: Dataset, steps: Iterator[int], points: Sequence[Point]) -> Sequence[LatentSums]:
    log.info("Inferring %s: step %d, over %s policies", model.attribute, next(steps), f"{data.size:,}")
    return data.total(partial(sums_of_batch, model, points))
