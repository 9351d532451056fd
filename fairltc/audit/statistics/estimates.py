"""Group statistics with 95% intervals. Arrays run over groups, and NaN stands for undefined.

A count is a sum of weights: the policies that a row stands for, times its chance of being in the group.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse, special

from fairltc.arrays import Floats, Ints

EVERYONE = 0  # the row of the whole portfolio, on every axis of groups
Z = float(special.ndtri(0.975))
ROUNDING = 1e-10  # premiums that differ by less than this share of their size are the same
_NORMAL = 1e12  # degrees of freedom at which Student's t is the normal distribution


class Estimate(NamedTuple):
    value: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class ModelError:
    """What a fitted model adds to the variance of each group's mean, and to its covariance with its reference's."""

    variance: Floats
    covariance: Floats

    @classmethod
    def none(cls, groups: int) -> Self:
        return cls(np.zeros(groups), np.zeros(groups))

    def __add__(self, other: Self) -> "ModelError":
        return ModelError(self.variance + other.variance, self.covariance + other.covariance)

    def of_difference(self, reference: Ints, scale: Floats) -> Floats:
        """The variance of each mean less its reference's, once both are multiplied by their `scale`."""
        own = self.variance * scale**2
        return np.maximum(own + own[reference] - 2 * self.covariance * scale * scale[reference], 0)


@dataclass(frozen=True)
class Moments:
    """By group: how many values there are, their mean (0 with none), and their squared deviations from it."""

    count: Floats
    centre: Floats
    squares: Floats

    @classmethod
    def of(cls, members: sparse.sparray, count: Floats, values: Floats) -> Self:
        """`members` is [group, policy], and `count` its row sums."""
        shift = values.mean() if len(values) else 0.0
        shifted = values - shift
        total, raw = members @ shifted, members @ np.square(shifted, out=shifted)
        mean = per(total, count)
        squares = raw - total * mean
        return cls(count, np.where(count > 0, mean + shift, 0), np.where(squares > ROUNDING * raw, squares, 0))

    def __add__(self, other: Self) -> "Moments":
        count, step = self.count + other.count, other.centre - self.centre
        weight = per(other.count, count)
        return Moments(count, self.centre + step * weight, self.squares + other.squares + step**2 * self.count * weight)

    def __getitem__(self, rows: Ints | slice) -> "Moments":
        return Moments(self.count[rows], self.centre[rows], self.squares[rows])

    def effective(self, efficiency: Floats | float) -> "Moments":
        """The same means, with the precision of only this share of the values."""
        return Moments(self.count * efficiency, self.centre, self.squares * efficiency)

    @property
    def mean(self) -> Floats:
        return np.where(self.count > 0, self.centre, np.nan)

    @property
    def spread(self) -> Floats:
        """The squared deviations, or 0 where they are only rounding error."""
        return np.where(self.squares > self.count * (ROUNDING * self.centre) ** 2, self.squares, 0)

    @property
    def variance(self) -> Floats:
        return divide(self.spread, np.maximum(self.count - 1, 0))

    @property
    def mean_variance(self) -> Floats:
        """The squared standard error of the mean."""
        return divide(self.variance, self.count)


class Paired(NamedTuple):
    """Two values of the same policies."""

    first: Moments
    second: Moments
    difference: Moments

    def effective(self, efficiency: Floats) -> "Paired":
        return Paired(*(part.effective(efficiency) for part in self))

    def variance_beyond(self, share: Floats) -> Floats:
        """Of the mean of the difference, less `share` × the second value."""
        covariance = (self.first.squares - self.difference.squares - self.second.squares) / 2
        squares = self.difference.spread - 2 * share * covariance + share**2 * self.second.spread
        return divide(np.maximum(squares, 0), self.first.count * np.maximum(self.first.count - 1, 0))

    def excess(self) -> Estimate:
        """The first total over the second, less 1, with the delta method's interval."""
        value = divide(self.difference.mean, self.second.mean)
        return symmetric(value, divide(self.variance_beyond(value), self.second.mean**2), self.first.count - 1)


@dataclass(frozen=True)
class Proportions:
    """Hits out of a count, by group."""

    hits: Floats
    count: Floats

    def effective(self, efficiency: Floats) -> "Proportions":
        return Proportions(np.clip(self.hits, 0, self.count) * efficiency, self.count * efficiency)

    def share(self) -> Estimate:
        """With Wilson's interval."""
        hits, count = self.hits, self.count
        centre = (hits + Z**2 / 2) / (count + Z**2)
        margin = Z * np.sqrt(divide(hits * (count - hits), count) + Z**2 / 4) / (count + Z**2)
        value = divide(hits, count)
        return Estimate(value, np.clip(centre - margin, 0, value), np.clip(centre + margin, value, 1))

    def ratio(self, reference: Ints) -> Estimate:
        """A group's share over its reference's, with Katz's log interval. Two shares of 1 have none."""
        hits, count = self.hits, self.count
        shares, log_variance = divide(hits, count), divide(1, hits) - divide(1, count)
        both = log_variance + log_variance[reference]
        return logarithmic(divide(shares, shares[reference]), np.where(both > 0, both, np.nan))

    def odds_ratio(self, reference: Ints) -> Estimate:
        """A group's odds over its reference's, with Woolf's log interval."""
        hits, count = self.hits, self.count
        odds, log_variance = divide(hits, count - hits), divide(1, hits) + divide(1, count - hits)
        return logarithmic(divide(odds, odds[reference]), log_variance + log_variance[reference])

    def z_test(self, reference: Ints) -> tuple[Floats, Floats]:
        """The pooled two-proportion statistic, and its two-sided p-value."""
        hits, count = self.hits, self.count
        shares, pooled = divide(hits, count), divide(hits + hits[reference], count + count[reference])
        variance = pooled * (1 - pooled) * (divide(1, count) + divide(1, count[reference]))
        statistic = divide(shares - shares[reference], np.sqrt(variance))
        return statistic, 2 * special.ndtr(-np.abs(statistic))


def divide(top: Floats | float, bottom: Floats | float) -> Floats:
    """NaN wherever the divisor is 0."""
    return top / np.where(bottom == 0, np.nan, bottom)


def per(total: Floats, count: Floats) -> Floats:
    """A mean, which is 0 where there is nothing to average."""
    return total / np.where(count > 0, count, 1)


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def bare(value: Floats) -> Estimate:
    """A figure that has no interval."""
    return Estimate(value, np.full_like(value, np.nan), np.full_like(value, np.nan))


def symmetric(value: Floats, variance: Floats, degrees_of_freedom: Floats | float | None = None) -> Estimate:
    """With Student's t where degrees of freedom are given, else with the normal distribution."""
    critical: Floats | float = Z
    if degrees_of_freedom is not None:
        critical = special.stdtrit(np.where(degrees_of_freedom > 0, degrees_of_freedom, np.nan), 0.975)
    margin = np.where(variance == 0, 0, critical * np.sqrt(np.maximum(variance, 0)))
    return Estimate(value, value - margin, value + margin)


def logarithmic(value: Floats, log_variance: Floats) -> Estimate:
    """Symmetric on the log scale."""
    factor = np.exp(np.minimum(Z * np.sqrt(log_variance), 700))
    return Estimate(value, value / factor, value * factor)


def poisson_interval(events: Floats) -> Estimate:
    """Garwood's exact interval for the mean of a Poisson count."""
    lower = np.where(events > 0, special.gammaincinv(np.where(events > 0, events, 1), 0.025), 0)
    return Estimate(events, lower, special.gammaincinv(events + 1, 0.975))


def mean(values: Moments, model_variance: Floats | float = 0.0) -> Estimate:
    variance = values.mean_variance + model_variance
    return symmetric(values.mean, variance, _satterthwaite(variance, values))


def welch(values: Moments, reference: Ints, error: ModelError) -> tuple[Estimate, Floats, Floats]:
    """Each mean less its reference's, the t statistic without assuming equal variances, and its two-sided p-value."""
    other = values[reference]
    variance = values.mean_variance + other.mean_variance + error.of_difference(reference, np.ones(len(reference)))
    degrees = _satterthwaite(variance, values, other)
    difference = values.mean - other.mean
    statistic = divide(difference, np.sqrt(variance))
    return symmetric(difference, variance, degrees), statistic, 2 * special.stdtr(degrees, -np.abs(statistic))


def _satterthwaite(variance: Floats, *samples: Moments) -> Floats:
    """The degrees of freedom of a variance of which only the samples' parts are estimated from few values."""
    unsteady = sum(divide(sample.mean_variance**2, sample.count - 1) for sample in samples)
    return np.where(unsteady == 0, _NORMAL, np.minimum(divide(variance**2, unsteady), _NORMAL))


def mean_ratio(values: Moments, reference: Ints, error: ModelError) -> Estimate:
    """Each mean over its reference's, with the delta method's interval."""
    sampling = divide(values.mean_variance, values.mean**2)
    log_variance = sampling + sampling[reference] + error.of_difference(reference, divide(1, values.mean))
    return logarithmic(divide(values.mean, values.mean[reference]), log_variance)


def standardized_difference(values: Moments, reference: Ints, efficiency: Floats) -> Estimate:
    """Cohen's d, with the large-sample variance of Hedges and Olkin."""
    other, size = values[reference], values.count * efficiency
    pooled = divide(values.spread + other.spread, np.maximum(values.count + other.count - 2, 0))
    value, both = divide(values.mean - other.mean, np.sqrt(pooled)), size + size[reference]
    return symmetric(value, divide(both, size * size[reference]) + divide(value**2, 2 * both))
