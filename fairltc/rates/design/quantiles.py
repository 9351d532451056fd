"""Order statistics of values that each stand for several."""

import numpy as np

from fairltc.arrays import Floats


def ranked(values: Floats, counts: Floats, ranks: Floats) -> Floats:
    """The values at these positions, from 0, in the sorted list that repeats each as often as it counts."""
    order = np.argsort(values)
    return values[order[np.searchsorted(np.cumsum(counts[order])[:-1], ranks + 1e-6, side="right")]]


def quantiles(values: Floats, counts: Floats, shares: Floats) -> Floats:
    """What `np.quantile` gives for that list."""
    positions = shares * max(counts.sum() - 1, 0)
    whole = np.floor(positions)
    below, above = ranked(values, counts, np.array([whole, whole + 1]))
    return below + (above - below) * (positions - whole)
