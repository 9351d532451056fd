"""statsmodels' GLM, on cells collected to the driver."""

import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np
import statsmodels.api as sm
from statsmodels.base._penalized import PenalizedMixin
from statsmodels.base._penalties import L2

from fairltc.config.settings import Config
from fairltc.errors import FitError
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.glm.cells import Estimate, as_estimate, cells, features
from fairltc.rates.glm.regression import Regression

# statsmodels makes about ten copies of its design matrix, so this is some 8 GB.
MOST_NUMBERS = 100_000_000


class _RidgeGLM(PenalizedMixin, sm.GLM):
    pass


def estimate(config: Config, regressions: Sequence[Regression], data: Dataset) -> list[Estimate]:
    for regression in regressions:
        _refuse_too_many_cells(config, regression, data)
    return [_estimate(config, regression, data) for regression in regressions]


def _refuse_too_many_cells(config: Config, regression: Regression, data: Dataset) -> None:
    """From the sample: cells that hold a single piece grow with the portfolio."""
    sample = data.sample(config.model.sample)
    pieces = cells(regression, sample)["_pieces"]
    expected = len(pieces) + (pieces == 1).sum() * (data.size / len(sample) - 1)
    if expected * len(regression.design.names) > MOST_NUMBERS:
        raise FitError(
            f"model.engine: statsmodels would hold about {expected:,.0f} cells of {regression.transition} "
            "on the driver, which is too many. Use engine: newton, which gives the same estimates."
        )


def _estimate(config: Config, regression: Regression, data: Dataset) -> Estimate:
    table = data.total(partial(cells, regression))
    matrix = np.column_stack([np.ones(len(table)), features(regression, table)])
    events, exposure = table["_events"].to_numpy(), table["_exposure"].to_numpy()
    start = np.r_[np.log(events.sum() / exposure.sum()), np.zeros(matrix.shape[1] - 1)]
    poisson, most = {"family": sm.families.Poisson(), "exposure": exposure}, config.model.max_iterations
    # Convergence is tested afterwards, as for every engine; statsmodels also warns of any saturated model.
    with warnings.catch_warnings(action="ignore"):
        if config.model.ridge:
            ridge = L2(weights=(np.arange(len(start)) > 0) * 1.0)
            model = _RidgeGLM(events, matrix, penal=ridge, pen_weight=config.model.ridge / 2, **poisson)
            result = model.fit(start_params=start, method="newton", maxiter=most, max_start_irls=0, tol=1e-10)
            iterations = result.mle_retvals["iterations"]
        else:
            result = sm.GLM(events, matrix, **poisson).fit(start, most, tol=1e-9, tol_criterion="params", scale=1.0)
            iterations = result.fit_history["iteration"]
    return as_estimate(regression, result.params[0], result.params[1:], iterations)
