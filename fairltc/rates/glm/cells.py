"""A regression as a library takes it: a design matrix of age-split cells, with exposure and events."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fairltc.arrays import Floats
from fairltc.portfolio.batch import ONSET_AGE, TIME_IN_STATE, Batch, weights
from fairltc.rates.glm.offsets import usable
from fairltc.rates.glm.regression import Regression

_STORED_AS = {"time_in_state": TIME_IN_STATE, "onset_age": ONSET_AGE}


class Estimate(NamedTuple):
    coefficients: Floats  # over the columns of the regression's regressors
    iterations: int


def cells(regression: Regression, batch: Batch) -> pd.DataFrame:
    """Exposure, events and a count of pieces, indexed by age and the variables of the formula.

    Where there is a table, exposure is the events that it expects.
    """
    design, regressors = regression.design, regression.regressors
    rows = regressors.cut(batch.spell_rows(regressors.state), {"age", "time_in_state"})
    ages = np.floor(rows["_start"].to_numpy()).astype(int)
    lives, events = weights(rows, regression.target)
    exposure = lives * (rows["_end"] - rows["_start"]).to_numpy()
    if regressors.offset:
        exposure = exposure * usable(regressors.offset.table.rates(rows, ages[:, None])[:, 0])
    stored = {name: _STORED_AS[name] for name in design.coding.stay.clocks}
    keys = list(dict.fromkeys(["age", *(stored.get(name, name) for name in design.formula.variables)]))
    rows = rows.assign(age=ages, _exposure=exposure, _events=events, _pieces=1)[exposure > 0]
    return rows.groupby(keys, observed=True)[["_exposure", "_events", "_pieces"]].sum()


def features(regression: Regression, cells: pd.DataFrame) -> Floats:
    """The design as [cell, column], without the intercept. Columns are standardised, so one ridge suits them all."""
    keys, design = cells.index.to_frame(index=False), regression.design
    matrix = design.matrix(design.blocks, design.coding.variables(keys, keys["age"].to_numpy(int)[:, None]))
    centre, spread = regression.regressors.centre[regression.free], regression.spread[regression.free]
    return ((matrix.T - centre) / spread)[:, 1:]


def as_estimate(regression: Regression, intercept: float, effects: Floats, iterations: int) -> Estimate:
    """From coefficients of `features` to those of the regressors."""
    coefficients = np.zeros(len(regression.free))
    coefficients[regression.free] = np.concatenate([[intercept], effects]) / regression.spread[regression.free]
    return Estimate(coefficients, iterations)
