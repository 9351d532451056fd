"""A regression as a library takes it: a design matrix of age-split cells, with exposure and events."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fairltc.arrays import Floats
from fairltc.portfolio.batch import Batch
from fairltc.rates.design.variables import Variables
from fairltc.rates.glm.likelihood import one_row_per_age
from fairltc.rates.glm.regression import Regression


class Estimate(NamedTuple):
    coefficients: Floats  # over the columns of the regression's regressors
    iterations: int


def cells(regression: Regression, batch: Batch) -> pd.DataFrame:
    """Exposure and events, indexed by age and the variables of the formula."""
    rows = one_row_per_age(batch.spell_rows(regression.regressors.state))
    rows = rows.assign(
        age=np.floor(rows["_start"]).astype(int),
        _exposure=rows["_end"] - rows["_start"],
        _events=(rows["_to"] == regression.target).astype(float),
    )
    keys = list(dict.fromkeys(["age", *regression.design.formula.variables]))
    return rows.groupby(keys, observed=True)[["_exposure", "_events"]].sum()


def features(regression: Regression, cells: pd.DataFrame) -> Floats:
    """The design as [cell, column], without the intercept. Columns are standardised, so one ridge suits them all."""
    keys, design = cells.index.to_frame(index=False), regression.design
    matrix = design.matrix(design.blocks, Variables(keys, keys["age"].to_numpy(int)[:, None]))
    centre, spread = regression.regressors.centre[regression.free], regression.spread[regression.free]
    return ((matrix.T - centre) / spread)[:, 1:]


def as_estimate(regression: Regression, intercept: float, slopes: Floats, iterations: int) -> Estimate:
    """From coefficients of `features` to those of the regressors."""
    coefficients = np.zeros(len(regression.free))
    coefficients[regression.free] = np.concatenate([[intercept], slopes]) / regression.spread[regression.free]
    return Estimate(coefficients, iterations)
