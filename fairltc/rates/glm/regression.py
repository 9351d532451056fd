"""The regressions that a run needs, set up on a sample: one per model and transition."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fairltc.arrays import Bools, Floats
from fairltc.config.formula import Formula
from fairltc.config.settings import Config
from fairltc.exposure.bands import entry_ages, with_onset_age
from fairltc.portfolio.batch import CELL_EXPOSURE, TIME_IN_STATE, Batch, counts
from fairltc.rates.design.matrix import Coding, Design
from fairltc.rates.design.variables import Variables
from fairltc.rates.glm.newton import Search
from fairltc.rates.glm.offsets import Offset
from fairltc.rates.glm.penalty import Penalty
from fairltc.rates.glm.regressors import Regressors
from fairltc.rates.tables.model import GivenTables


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
    config: Config,
    formulas: Mapping[str, Mapping[int, Formula]],
    coding: Coding,
    samples: Sequence[Batch],
    given: GivenTables | None,
) -> list[Regression]:
    """Regressions in order of model, then transition. Those that can share a design matrix do.

    `formulas` are by the position of their transition, and `samples` grow.
    """
    designs = {formula: Design(formula, coding) for each in formulas.values() for formula in each.values()}
    states = config.states
    # Only a ridge makes the estimates depend on the spreads. Otherwise the smallest sample will usually do.
    samples = samples[-1:] if config.model.ridge else samples
    built: list[tuple[Regressors, Floats]] = []
    regressions = []
    for model, each in formulas.items():
        for number, formula in each.items():
            design, (state, target) = designs[formula], states.edges[number]
            table = given.tables[number] if given else None
            offset = Offset(table, target) if table else None
            alike = (pair for pair in built if (pair[0].state, pair[0].offset) == (state, offset))
            if (found := next((pair for pair in alike if _holds(pair[0].design, design)), None)) is None:
                centre, spread = _measure(design, state, samples)
                built.append(found := (Regressors(design, state, centre, offset), spread))
            regressors, spread = found
            free = np.isin(regressors.design.names, design.names)
            penalty = Penalty.of(regressors.design, spread, config.model.ridge, config.model.smoothing)
            transition = states.transitions[number]
            regressions.append(Regression(model, transition, design, regressors, free, target, spread, penalty))
    return regressions


def _holds(larger: Design, design: Design) -> bool:
    if design.formula == larger.formula:
        return True
    # Smoothness is chosen model by model, so a smooth that one of them lacks rules out sharing.
    smooth = any(factor.kind == "smooth" for factor in larger.formula.factors)
    return not smooth and [name for name in larger.names if name in set(design.names)] == design.names


def _measure(design: Design, state: int, samples: Sequence[Batch]) -> tuple[Floats, Floats]:
    """The mean and standard deviation of each numeric column over spells, at their middle, or over cells' exposure.

    Columns of categories and smooths are on the scale of the log rate already: they keep centre 0 and spread 1.
    So does a constant keep spread 1, if it is constant in the largest sample too.
    """
    centre, spread = np.zeros(len(design.names)), np.zeros(len(design.names))
    blocks = [
        block
        for block in design.blocks
        if any(factor.kind != "smooth" and not design.coding.is_category(factor) for factor in block.term)
    ]
    for sample in samples:
        if not blocks or not len(rows := sample.spell_rows(state)):
            continue
        shares = rows[CELL_EXPOSURE].to_numpy(float) if CELL_EXPOSURE in rows else counts(rows)
        variables = _at_middle(rows, design.coding)
        for block in blocks:
            values = design.matrix([block], variables)
            centre[block.span], spread[block.span] = _mean_and_spread(values, shares / shares.sum())
        blocks = [block for block in blocks if not spread[block.span].all()]
    return centre, np.where(spread > 0, spread, 1)


def _at_middle(rows: pd.DataFrame, coding: Coding) -> Variables:
    middle = (rows["_start"].to_numpy() + rows["_end"].to_numpy()) / 2
    if coding.stay.clocks and CELL_EXPOSURE not in rows:
        rows = with_onset_age(rows).assign(**{TIME_IN_STATE: middle - entry_ages(rows)})
    return coding.variables(rows, middle.astype(int)[:, None])


def _mean_and_spread(values: Floats, shares: Floats) -> tuple[Floats, Floats]:
    """Of each row, which it overwrites. A constant has spread 0. The likelihood refuses what is not finite."""
    if not np.isfinite(mean := values @ shares).all():
        mean = np.nan_to_num(values, copy=False) @ shares
    varies = (values != values[:, :1]).any(axis=1)
    values -= mean[:, None]
    return mean, np.where(varies, np.sqrt(np.square(values, out=values) @ shares), 0)
