"""The sensitivity measures UF and PD of Lindholm, Richman, Tsanakas and Wüthrich. Both lie between 0 and 1."""

import numpy as np

from fairltc.arrays import Floats
from fairltc.audit.statistics.estimates import ROUNDING, Moments


def demographic_unfairness(groups: Moments) -> float:
    """UF = Var(E[premium | group]) / Var(premium). NaN where everyone pays the same."""
    size = groups.count.sum()
    mean = groups.count @ groups.centre / (size or 1)
    between = groups.count @ (groups.centre - mean) ** 2
    total = between + groups.spread.sum()
    return float(between / total) if total > size * (ROUNDING * mean) ** 2 else np.nan


def proxy_discrimination(prices: Floats, best_estimates: Floats, counts: Floats) -> float:
    """PD: the share of the premiums' variance that no fixed mix of best-estimate premiums reproduces.

    `best_estimates` is [group, policy]: each policy's premium, were it in that group. A mix has a free constant, and
    weights of at least 0 that sum to at most 1. NaN where everyone pays the same, or a best estimate is missing.
    """
    if len(prices) < 2 or not np.isfinite(best_estimates).all():
        return np.nan
    shares = counts / counts.sum()
    deviation = np.sqrt(shares @ (prices - shares @ prices) ** 2)
    if deviation <= ROUNDING * abs(shares @ prices):
        return np.nan
    corners = np.vstack([best_estimates - prices, -prices])
    corners = (corners - (corners @ shares)[:, None]) * (np.sqrt(shares) / deviation)
    # The point of the corners' convex hull that is nearest to zero, found by non-negative least squares.
    compact = np.linalg.qr(corners.T, mode="r")
    weights = _non_negative_solution(np.vstack([compact, np.ones(len(corners))]), np.append(np.zeros(len(compact)), 1))
    return float(np.sum((compact @ weights / weights.sum()) ** 2))


def _non_negative_solution(matrix: Floats, target: Floats) -> Floats:
    """Lawson and Hanson's active set method. Importing scipy.optimize for it would add 0.2 s to every run."""
    weights, free = np.zeros(matrix.shape[1]), np.zeros(matrix.shape[1], bool)
    for _ in range(3 * len(weights)):
        gain = np.where(free, -np.inf, matrix.T @ (target - matrix @ weights))
        if gain.max() <= 1e-14:
            break
        free[gain.argmax()] = True
        while True:
            trial = np.zeros(len(weights))
            trial[free] = np.linalg.lstsq(matrix[:, free], target)[0]
            blocked = np.flatnonzero(trial < 0)
            if not len(blocked):
                break
            reach = weights[blocked] / (weights[blocked] - trial[blocked])
            weights = weights + reach.min() * (trial - weights)
            free[blocked[reach.argmin()]] = False
        weights = trial
    return weights
