"""The GAM of premium on issue age, fitted to all policies from their sums by whole age."""

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.audit.statistics.estimates import Estimate, Moments, bare, divide, symmetric
from fairltc.rates.design.splines import Spline, choose_knots

_KNOTS = 10
_FEWEST_AGES = 4


def smooth(by_age: Moments) -> tuple[Ints, Estimate]:
    """The ages from the youngest to the oldest, and the fitted premium with its pointwise 95% band.

    `by_age` is indexed by age. It is mgcv's `gam(premium ~ s(age, bs = "cr"), method = "REML")`. With fewer than
    four ages it gives their means.
    """
    seen = np.flatnonzero(by_age.count > 1e-6 * by_age.count.max())
    at = by_age[seen]
    if min(len(seen), at.count.sum()) < _FEWEST_AGES:
        residual_degrees = at.count.sum() - len(seen)
        variance = divide(at.spread.sum(), residual_degrees) / at.count
        return seen, symmetric(at.mean, variance) if residual_degrees > 0 else bare(at.mean)
    ages, spline = np.arange(seen[0], seen[-1] + 1), Spline(choose_knots(seen.astype(float), _KNOTS))
    basis = np.vstack([np.ones(len(ages)), spline.basis(ages.astype(float))]).T
    rows = basis[seen - seen[0]]
    # In these coordinates the data's cross-product is the identity, and the penalty is diagonal.
    whitening = np.linalg.inv(np.linalg.qr(rows * np.sqrt(at.count)[:, None], mode="r"))
    roughness, rotation = np.linalg.eigh(whitening.T @ np.pad(spline.roughness, (1, 0)) @ whitening)
    rotation = whitening @ rotation
    roughness = np.append([0, 0], roughness[2:] / roughness[2])
    scores = (rows @ rotation).T @ (at.count * at.mean)
    unexplained = at.spread.sum() + at.count @ (at.mean - rows @ rotation @ scores) ** 2
    kept = 1 / (1 + _penalty(roughness[2:], scores[2:], unexplained, at.count.sum()) * roughness)
    noise = (unexplained + scores**2 @ (1 - kept) ** 2) / (at.count.sum() - kept.sum())
    return ages, symmetric(basis @ rotation @ (kept * scores), noise * (basis @ rotation) ** 2 @ kept)


def _penalty(roughness: Floats, scores: Floats, unexplained: float, size: float) -> float:
    """The weight that maximises the restricted likelihood, with the variance profiled out."""
    log_weight, reach = -4.0, 22.0
    while reach > 1e-5:
        grid = log_weight + np.linspace(-reach, reach, 45)
        lost = 1 / (1 + np.exp(-grid)[:, None] / roughness)
        criterion = (size - 2) * np.log(unexplained + lost @ scores**2 + 1e-300) - np.log(lost).sum(axis=1)
        log_weight, reach = grid[criterion.argmin()], grid[1] - grid[0]
    return float(np.exp(log_weight))
