"""What moves premiums, and what sets groups apart: an additive regression of premiums on the rating factors.

Numbers enter as natural cubic splines, since premiums are far from linear in them. Gaps are split as in the pooled
Oaxaca-Blinder decomposition with group indicators.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairltc.arrays import Bools, Floats, Ints
from fairltc.audit.statistics.estimates import Estimate, Moments, divide, per, symmetric
from fairltc.portfolio.batch import ISSUE_AGE, WHOLE_ISSUE_AGE, counts
from fairltc.rates.design.splines import Spline, choose_knots

_KNOTS = 5
_SINGULAR = 1e-9


@dataclass(frozen=True)
class Factor:
    """A rating factor's columns, and the combinations of their coefficients that are its marginal effects."""

    name: str
    effects: Mapping[str, Floats]
    spline: Spline | None = None
    levels: tuple[str, ...] = ()  # all but the commonest

    @property
    def width(self) -> int:
        return len(self.spline.knots) - 1 if self.spline else len(self.levels)

    def columns(self, policies: pd.DataFrame) -> Floats:
        """As [column, policy]. A blank counts as the middle value, or the commonest level."""
        if self.spline:
            return np.nan_to_num(self.spline.basis(_numbers(policies, self.name)))
        codes = pd.Categorical(policies[self.name], categories=self.levels).codes
        return (codes == np.arange(self.width)[:, None]).astype(float)


def choose_factors(names: Iterable[str], sample: pd.DataFrame) -> tuple[Factor, ...]:
    """Those of the named columns that vary."""
    factors = (_category(name, sample) if sample[name].dtype == "category" else _number(name, sample) for name in names)
    return tuple(filter(None, factors))


def _numbers(policies: pd.DataFrame, name: str) -> Floats:
    return policies[WHOLE_ISSUE_AGE if name == ISSUE_AGE else name].to_numpy(float)


def _number(name: str, sample: pd.DataFrame) -> Factor | None:
    values = _numbers(sample, name)
    values, lives = values[np.isfinite(values)], counts(sample)[np.isfinite(values)]
    knots = choose_knots(values, _KNOTS)
    if len(knots) < 2:
        return None
    spline, step = Spline(knots), 1e-4 * np.diff(knots).min()
    derivative = (spline.basis(values + step) - spline.basis(values - step)) @ lives / (2 * step * lives.sum())
    return Factor(name, {name: derivative}, spline=spline)


def _category(name: str, sample: pd.DataFrame) -> Factor | None:
    sizes = pd.Series(counts(sample)).groupby(sample[name].array, observed=False).sum()
    if len(sizes) < 2:
        return None
    base = sizes.idxmax()
    levels = tuple(sizes.index.drop(base))
    effects = {f"{name}: {level} against {base}": row for level, row in zip(levels, np.eye(len(levels)), strict=True)}
    return Factor(name, effects, levels=levels)


def design(factors: Sequence[Factor], policies: pd.DataFrame) -> Floats:
    """As [policy, column]."""
    return np.ascontiguousarray(np.vstack([np.zeros((0, len(policies))), *(f.columns(policies) for f in factors)]).T)


class DesignSums(NamedTuple):
    totals: Floats  # [group, column]
    gram: Floats  # [column, column]

    def less(self, other: "DesignSums") -> "DesignSums":
        return DesignSums(self.totals - other.totals, self.gram - other.gram)


class Regression:
    """Least squares of premiums on some factors, with one intercept for each of the groups in `rows`."""

    def __init__(
        self, factors: Sequence[Factor], without: Iterable[str], sums: DesignSums, count: Floats, rows: slice
    ) -> None:
        left_out = set(without)
        owners = np.repeat([factor.name for factor in factors], [factor.width for factor in factors])
        self.kept = np.array([name not in left_out for name in owners], bool)
        self.factors = [(factor, owners[self.kept] == factor.name) for factor in factors if factor.name not in left_out]
        self.rows, self.count, self.totals = rows, count[rows], sums.totals[rows][:, self.kept]
        self.means = per(self.totals, self.count[:, None])
        gram = sums.gram[np.ix_(self.kept, self.kept)]
        self.within = gram - self.totals.T @ self.means
        self.scale = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
        values, vectors = np.linalg.eigh(self.within / np.outer(self.scale, self.scale))
        regular = values > _SINGULAR
        self.root = vectors[:, regular] / np.sqrt(values[regular]) / self.scale[:, None]  # of the pseudo-inverse
        self.null_space = vectors[:, ~regular]
        self.residual_degrees = float(self.count.sum() - np.count_nonzero(self.count) - regular.sum())

    def marginal_effects(self, prices: Moments, cross: Floats) -> dict[str, Estimate]:
        """The premium's mean derivative in each number, and its step for each level. `cross` is design × premium."""
        coefficients, noise = self._solve(prices, cross)
        effects = {}
        for factor, columns in self.factors:
            for term, weights in factor.effects.items():
                contrast = np.zeros((1, len(columns)))
                contrast[0, columns] = weights
                effects[term] = self._estimate(contrast, contrast @ coefficients, noise, 0.0)
        return effects

    def split_gaps(
        self, prices: Moments, cross: Floats, reference: Ints, efficiency: Floats
    ) -> tuple[Estimate, dict[str, Estimate]]:
        """The gap to the reference with all factors held equal, and the part due to each. They add up to the gap."""
        coefficients, noise = self._solve(prices, cross)
        apart, means = self.means - self.means[reference], prices[self.rows].mean
        sizes = self.count * efficiency[self.rows]
        sampling = divide(1, sizes) + divide(1, sizes[reference])
        parts = {}
        for factor, columns in self.factors:
            own = coefficients * columns
            scatter = divide(own @ self.within @ own, max(self.residual_degrees, 0))
            part = np.where(np.isnan(sampling), np.nan, apart @ own)
            parts[factor.name] = self._estimate(apart * columns, part, noise, scatter * sampling)
        return self._estimate(apart, means - means[reference] - apart @ coefficients, noise, noise * sampling), parts

    def _solve(self, prices: Moments, cross: Floats) -> tuple[Floats, Floats]:
        """The coefficients, and the residual variance."""
        own = prices[self.rows]
        whitened = self.root.T @ (cross[self.kept] - self.totals.T @ own.centre)
        residual = max(own.spread.sum() - whitened @ whitened, 0)
        return self.root @ whitened, divide(residual, max(self.residual_degrees, 0))

    def _estimate(self, contrasts: Floats, values: Floats, noise: Floats, more_variance: Floats | float) -> Estimate:
        variance = noise * ((contrasts @ self.root) ** 2).sum(axis=1) + more_variance
        return symmetric(np.where(self._is_estimable(contrasts), values, np.nan), variance, self.residual_degrees)

    def _is_estimable(self, contrasts: Floats) -> Bools:
        """False where factors overlap with each other or with the groups, so that any split would be arbitrary."""
        scaled = contrasts / self.scale
        return np.linalg.norm(scaled @ self.null_space, axis=1) <= 1e-4 * np.linalg.norm(scaled, axis=1) + 1e-14
