"""Parity of prices between groups at a common issue age, and the one rule for when it is reached."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from fairltc.arrays import Floats
from fairltc.config.settings import Config
from fairltc.fairness.groups import Grouping, weighted_quantiles
from fairltc.portfolio.batch import ELIGIBLE, WHOLE_ISSUE_AGE, Batch, counts

_FALSE_ALARMS = 0.05  # how often noise alone may set apart some pair of groups whose prices are alike


class Gap(NamedTuple):
    """The Kolmogorov-Smirnov distance between two groups' prices, and the most that noise alone is likely to give."""

    first: str
    second: str
    distance: float
    noise: float


def reference_ages(config: Config, sample: Batch) -> tuple[int, ...]:
    """Those of the settings, or else a young, a middle and an old eligible issue age, in fives where they can be."""
    if config.fairness.reference_ages:
        return tuple(sorted(set(config.fairness.reference_ages)))
    ages = sample.policies[WHOLE_ISSUE_AGE].to_numpy()
    oldest = min(product.terminal_age for product in config.products.values())
    priced = sample.policies[ELIGIBLE].to_numpy(bool) & (ages <= oldest)
    if not priced.any():
        return ()
    ages = ages[priced]
    rounded = 5 * np.round(weighted_quantiles(ages, counts(sample.policies)[priced], [0.2, 0.5, 0.8]) / 5)
    return tuple(np.unique(rounded.clip(ages.min(), ages.max())).astype(int).tolist())


def sampling_noise(first_size: float, second_size: float, pairs: int = 1) -> float:
    """Smirnov's critical distance between two samples of one distribution, at 5% shared among `pairs` of groups."""
    return _critical_distance(1 / first_size + 1 / second_size, pairs)


def allowed_gap(tolerance: float, noise: float) -> float:
    """The largest distance that counts as parity: the tolerance for large groups, the noise for small ones.

    They add in squares. Their plain sum would pass twice the tolerance in groups of several thousand policies.
    """
    return math.hypot(tolerance, noise)


def gaps(prices: Floats, grouping: Grouping) -> list[Gap]:
    """One per pair of groups that have prices. Policies without a finite price are left out."""
    priced = np.isfinite(prices)
    prices, grouping = prices[priced], grouping.where(priced)
    sizes, order = grouping.sizes, np.argsort(prices)
    parts = grouping.shares / np.where(sizes > 0, sizes, 1)  # of its group, that one policy is
    last_of_its_price = np.diff(prices[order], append=np.inf) > 0
    below = np.cumsum((parts * grouping.counts[:, None])[order], axis=0)[last_of_its_price]
    pairs = list(itertools.combinations(np.flatnonzero(sizes > 0), 2))
    return [
        Gap(
            grouping.labels[first],
            grouping.labels[second],
            float(np.abs(below[:, first] - below[:, second]).max()),
            # With stated groups this sum is 1/n + 1/m. A policy that may be in either adds less noise.
            _critical_distance(float(grouping.counts @ (parts[:, first] - parts[:, second]) ** 2), len(pairs)),
        )
        for first, second in pairs
    ]


def largest_gap(prices: Floats, grouping: Grouping) -> float:
    """The largest Kolmogorov-Smirnov distance between two groups' prices. NaN with fewer than two groups."""
    return max((gap.distance for gap in gaps(prices, grouping)), default=math.nan)


def reaches_parity(prices: Floats, grouping: Grouping, tolerance: float) -> bool:
    """Whether there are groups to compare, and every pair is within the gap allowed for its sizes."""
    found = gaps(prices, grouping)
    return bool(found) and all(gap.distance <= allowed_gap(tolerance, gap.noise) for gap in found)


def _critical_distance(variance: float, pairs: int) -> float:
    return math.sqrt(math.log(2 * pairs / _FALSE_ALARMS) / 2 * variance)
