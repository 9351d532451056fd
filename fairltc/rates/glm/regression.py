"""The regressions that a run needs, set up on a sample: one per model and transition."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fairltc.arrays import Bools, Floats
from fairltc.config.formula import Formula
from fairltc.config.settings import Config
from fairltc.portfolio.batch import Batch
from fairltc.rates.design.matrix import Coding, Design
from fairltc.rates.design.variables import Variables
from fairltc.rates.glm.likelihood import Regressors
from fairltc.rates.glm.newton import Search
from fairltc.rates.glm.penalty import Penalty


@dataclass(frozen=True)
class Regression:
    """`regressors` may be those of a larger model on the same spells, of which `free` picks this design's columns."""

    model: str
    transition: str
    design: Design
    regressors: Regressors
    free: Bools
    target: int
    spread: Floats
    penalty: Penalty

    def search(self, coefficients: Floats, penalty: Penalty | None = None, tune_smoothing: bool = False) -> Search:
        penalty = penalty or self.penalty
        return Search(self.regressors, self.target, self.spread, penalty, coefficients, self.free, tune_smoothing)

    def uncentred(self, search: Search) -> tuple[Floats, Floats]:
        """Coefficients and their covariance for the design's own columns: centring moved only the intercept."""
        back = np.eye(self.free.sum())
        back[0] -= self.regressors.centre[self.free]
        return back @ search.coefficients[self.free], back @ search.covariance @ back.T


def set_up(
    config: Config, formulas: Mapping[str, Sequence[Formula]], coding: Coding, sample: Batch
) -> list[Regression]:
    """Regressions in order of model, then transition. Those that can share a design matrix do."""
    designs = {formula: Design(formula, coding) for each in formulas.values() for formula in each}
    states = config.states
    built: list[tuple[Regressors, Floats]] = []
    regressions = []
    for model, each in formulas.items():
        for formula, transition, (state, target) in zip(each, states.transitions, states.edges, strict=True):
            design = designs[formula]
            found = next((pair for pair in built if pair[0].state == state and _holds(pair[0].design, design)), None)
            if found is None:
                built.append(found := _measure(design, state, sample))
            regressors, spread = found
            free = np.isin(regressors.design.names, design.names)
            penalty = Penalty.of(regressors.design, spread, config.model.ridge, config.model.smoothing)
            regressions.append(Regression(model, transition, design, regressors, free, target, spread, penalty))
    return regressions


def _holds(larger: Design, design: Design) -> bool:
    if design.formula == larger.formula:
        return True
    # Smoothness is chosen model by model, so a smooth that one of them lacks rules out sharing.
    smooth = any(factor.kind == "smooth" for factor in larger.formula.factors)
    return not smooth and [name for name in larger.names if name in set(design.names)] == design.names


def _measure(design: Design, state: int, sample: Batch) -> tuple[Regressors, Floats]:
    """The mean and standard deviation of each numeric column over spells, at their middle age.

    Columns of categories and smooths are on the scale of the log rate already: they keep centre 0 and spread 1.
    """
    centre, spread = np.zeros(len(design.names)), np.ones(len(design.names))
    rows = sample.spell_rows(state)
    middle = ((rows["_start"].to_numpy() + rows["_end"].to_numpy()) / 2).astype(int)
    variables = Variables(rows, middle[:, None])
    for block in design.blocks if len(rows) else ():
        if any(factor.kind != "smooth" and not design.coding.is_category(factor) for factor in block.term):
            centre[block.span], spread[block.span] = _mean_and_spread(design.matrix([block], variables))
    return Regressors(design, state, centre), spread


def _mean_and_spread(values: Floats) -> tuple[Floats, Floats]:
    """Of each row, which it overwrites. A constant has spread 1. The likelihood refuses what is not finite."""
    if not np.isfinite(mean := values.mean(axis=1)).all():
        mean = np.nan_to_num(values, copy=False).mean(axis=1)
    varies = (values != values[:, :1]).any(axis=1)
    values -= mean[:, None]
    return mean, np.where(varies, np.sqrt(np.einsum("ij,ij->i", values, values) / values.shape[1]), 1)
