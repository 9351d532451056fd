"""Parity of prices between groups at a common issue age, and the one rule for when it is reached."""

import itertools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairltc.arrays import Floats
from fairltc.config.settings import Config
from fairltc.portfolio.batch import ELIGIBLE, WHOLE_ISSUE_AGE, Batch
from fairltc.rates.model import RateModel

Pricer = Callable[[RateModel, pd.DataFrame], Floats]  # premiums as [product, policy]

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
    ages = sample.policies[WHOLE_ISSUE_AGE].to_numpy()[sample.policies[ELIGIBLE].to_numpy(bool)]
    ages = ages[ages <= min(product.terminal_age for product in config.products.values())]
    if len(ages) == 0:
        return ()
    rounded = 5 * np.round(np.quantile(ages, [0.2, 0.5, 0.8]) / 5)
    return tuple(np.unique(rounded.clip(ages.min(), ages.max())).astype(int).tolist())


def sampling_noise(first_size: int, second_size: int, pairs: int = 1) -> float:
    """Smirnov's critical distance between two samples of one distribution, at 5% shared among `pairs` of groups."""
    return math.sqrt(math.log(2 * pairs / _FALSE_ALARMS) / 2 * (1 / first_size + 1 / second_size))


def allowed_gap(tolerance: float, noise: float) -> float:
    """The largest distance that counts as parity: the tolerance for large groups, the noise for small ones.

    They add in squares. Their plain sum would pass twice the tolerance in groups of several thousand policies.
    """
    return math.hypot(tolerance, noise)


def gaps(prices: Floats, groups: pd.Categorical) -> list[Gap]:
    """One per pair of groups that have prices. Policies without a finite price or a group are left out."""
    priced = np.isfinite(prices)
    by_group = {name: np.sort(prices[priced & (groups.codes == code)]) for code, name in enumerate(groups.categories)}
    pairs = list(itertools.combinations([(name, own) for name, own in by_group.items() if len(own)], 2))
    return [
        Gap(first, second, _distance(left, right), sampling_noise(len(left), len(right), len(pairs)))
        for (first, left), (second, right) in pairs
    ]


def largest_gap(prices: Floats, groups: pd.Categorical) -> float:
    """The largest Kolmogorov-Smirnov distance between two groups' prices. NaN with fewer than two groups."""
    return max((gap.distance for gap in gaps(prices, groups)), default=math.nan)


def reaches_parity(prices: Floats, groups: pd.Categorical, tolerance: float) -> bool:
    """Whether there are groups to compare, and every pair is within the gap allowed for its sizes."""
    found = gaps(prices, groups)
    return bool(found) and all(gap.distance <= allowed_gap(tolerance, gap.noise) for gap in found)


def _distance(left: Floats, right: Floats) -> float:
    """Between two sorted samples."""
    both = np.concatenate([left, right])
    below = np.searchsorted(left, both, "right") / len(left) - np.searchsorted(right, both, "right") / len(right)
    return float(np.abs(below).max())
