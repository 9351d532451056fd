"""The drop-one table: the log-likelihood lost when every term that uses a covariate is dropped."""

from collections.abc import Sequence

import numpy as np

from fairltc.errors import FitError
from fairltc.rates.design.matrix import Design
from fairltc.rates.glm.newton import Evaluate, Search, ValueSearch, solve
from fairltc.rates.glm.penalty import inverse
from fairltc.rates.glm.regression import Regression
from fairltc.rates.model import Contribution

_MOST_ITERATIONS = 100


def drop_one(results: Sequence[tuple[Regression, Search]], evaluate: Evaluate) -> list[Contribution]:
    """All refits share each pass, and the design matrix of the full model. Penalties stay as they were."""
    from scipy import special

    refits = [
        (regression.transition, covariate, full, _without(covariate, regression.design, full))
        for regression, full in results
        for covariate in regression.design.formula.variables
    ]
    solve([refit for *_, refit in refits], evaluate, _MOST_ITERATIONS)
    rows = []
    for transition, covariate, full, refit in refits:
        if not refit.converged:
            raise FitError(f"{transition}: the refit without {covariate} did not converge. Set contributions: false.")
        gain = full.log_likelihood - refit.log_likelihood
        degrees = round(float(full.degrees_of_freedom[~refit.free[full.free]].sum()), 6)
        p_value = float(special.chdtrc(degrees, 2 * max(gain, 0)))
        rows.append(Contribution(transition, covariate, gain, degrees, p_value))
    return rows


def _without(covariate: str, design: Design, full: Search) -> ValueSearch:
    """Starts at the maximum of the full model's quadratic approximation, with the dropped columns at zero."""
    smaller = Design(design.formula.without([covariate]), design.coding)
    kept = {frozenset(block.term) for block in smaller.blocks}
    free = full.free.copy()
    for block in full.regressors.design.blocks:
        free[block.span] &= frozenset(block.term) in kept
    curvature = full.sums.information + full.penalty.matrix
    start = np.zeros(len(free))
    start[free] = inverse(curvature[np.ix_(free, free)]) @ (curvature @ full.coefficients)[free]
    return ValueSearch.of(full, start, free, full.sums.information)
