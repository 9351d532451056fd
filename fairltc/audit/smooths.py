"""The GAM of premium on issue age, fitted to all policies from their sums by whole age."""

import numpy as np
from scipy import linalg, optimize

from fairltc.arrays import Floats, Ints
from fairltc.audit.estimates import Estimate, Moments, bare, divide, symmetric
from fairltc.rates.design.splines import Spline, choose_knots

_KNOTS = 10
_FEWEST_AGES = 4


def smooth(by_age: Moments) -> tuple[Ints, Estimate]:
    """The ages from the youngest to the oldest, and the fitted premium with its pointwise 95% band.

    `by_age` is indexed by age. It is mgcv's `gam(premium ~ s(age, bs = "cr"), method = "REML")`. With fewer than
    four ages it gives their means.
    """
    seen = np.flatnonzero(by_age.count)
    at = by_age[seen]
    if len(seen) < _FEWEST_AGES:
        freedom = at.count.sum() - len(seen)
        return seen, symmetric(at.mean, divide(at.spread.sum(), freedom) / at.count) if freedom else bare(at.mean)
    ages, spline = np.arange(seen[0], seen[-1] + 1), Spline(choose_knots(seen.astype(float), _KNOTS))
    basis = np.vstack([np.ones(len(ages)), spline.basis(ages.astype(float))]).T
    rows = basis[seen - seen[0]]
    # In these coordinates the data's cross-product is the identity, and the penalty is diagonal.
    roughness, rotation = linalg.eigh(np.pad(spline.roughness, (1, 0)), rows.T * at.count @ rows)
    roughness = np.append([0, 0], roughness[2:] / roughness[2])
    scores = (rows @ rotation).T @ (at.count * at.mean)
    unexplained = at.spread.sum() + at.count @ (at.mean - rows @ rotation @ scores) ** 2
    kept = 1 / (1 + _penalty(roughness[2:], scores[2:], unexplained, at.count.sum()) * roughness)
    noise = (unexplained + scores**2 @ (1 - kept) ** 2) / (at.count.sum() - kept.sum())
    return ages, symmetric(basis @ rotation @ (kept * scores), noise * (basis @ rotation) ** 2 @ kept)


def _penalty(roughness: Floats, scores: Floats, unexplained: float, size: float) -> float:
    """The weight that maximises the restricted likelihood, with the variance profiled out."""

    def criterion(log_weight: float) -> float:
        lost = 1 / (1 + np.exp(-log_weight) / roughness)
        return float((size - 2) * np.log(unexplained + scores**2 @ lost + 1e-300) - np.log(lost).sum())

    coarse = min(np.arange(-24.0, 17, 2), key=criterion)
    return float(np.exp(optimize.minimize_scalar(criterion, bounds=(coarse - 2, coarse + 2)).x))
