"""The columns of the membership model: the rating factors, their curves and their products."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Json
from fairltc.fairness.groups import level_codes, weighted_quantiles
from fairltc.portfolio.batch import ISSUE_AGE, Covariate, counts

_PROBABILITIES = np.array([NormalDist().cdf(score) for score in np.linspace(-3, 3, 13)])
_MOST_PRODUCTS = 40  # beyond this many, the fit slows more than it gains
# Prior precisions of the log odds: weak on a factor's own effect, firmer on the bends that a small book cannot show.
_MAIN_PRECISION, _PRODUCT_PRECISION = 0.25, 4.0
_INTERCEPT_PRECISION = 1e-4  # keeps the share of a group that no prior allows finite


@dataclass(frozen=True)
class Scale:
    """A number on two scales, standardised and as a normal score. Both are flat beyond the outer knots."""

    knots: Floats
    scores: Floats
    mean: float
    deviation: float

    @classmethod
    def of(cls, values: Floats, lives: Floats) -> Self | None:
        """None for a constant."""
        knots = np.unique(weighted_quantiles(values, lives, _PROBABILITIES))
        if len(knots) < 2:
            return None
        ranks = [(lives[values < knot].sum() + lives[values <= knot].sum()) / 2 / lives.sum() for knot in knots]
        held = values.clip(knots[0], knots[-1])
        mean = np.average(held, weights=lives)
        deviation = np.sqrt(np.average((held - mean) ** 2, weights=lives))
        return cls(knots, np.array([NormalDist().inv_cdf(rank) for rank in ranks]), float(mean), float(deviation))

    def standardised(self, values: Floats) -> Floats:
        return (values.clip(self.knots[0], self.knots[-1]) - self.mean) / self.deviation

    def score(self, values: Floats) -> Floats:
        return np.interp(values, self.knots, self.scores)


@dataclass(frozen=True)
class Features:
    """An intercept, then the main effects, then products of them.

    The main effects are each number's normal score, each number standardised, and each level but a category's first.
    """

    numbers: Mapping[str, Scale]
    categories: Mapping[str, Sequence[str]]
    products: Sequence[tuple[int, ...]]  # by position among the main effects

    @classmethod
    def learn(cls, covariates: Mapping[str, Covariate], policies: pd.DataFrame) -> Self:
        """For these covariates and the issue age, which prices carry whether or not a formula names it."""
        names = [ISSUE_AGE, *sorted(name for name, own in covariates.items() if own.kind == "number")]
        scales = {name: Scale.of(policies[name].to_numpy(float), counts(policies)) for name in names}
        numbers = {name: scale for name, scale in scales.items() if scale}
        categories = {name: own.levels for name, own in sorted(covariates.items()) if len(own.levels) > 1}
        scores = range(len(numbers))
        curved = [at for at, scale in zip(scores, numbers.values(), strict=True) if len(scale.knots) > 2]
        starts = np.cumsum([2 * len(numbers), *(len(levels) - 1 for levels in categories.values())]).tolist()
        indicators = [range(*span) for span in itertools.pairwise(starts)]
        # In order of worth. With squares and pairs alone, it is exact for groups whose scores are jointly normal.
        families: list[Sequence[tuple[int, ...]]] = [
            [(at, at) for at in curved],
            list(itertools.combinations(scores, 2)),
            [(at, at, at) for at in curved],
            *(list(itertools.product(levels, scores)) for levels in indicators),
            *(list(itertools.product(*pair)) for pair in itertools.combinations(indicators, 2)),
        ]
        products: list[tuple[int, ...]] = []
        for family in families:
            products += family if len(products) + len(family) <= _MOST_PRODUCTS else []
        return cls(numbers, categories, products)

    @property
    def columns(self) -> frozenset[str]:
        return frozenset({*self.numbers, *self.categories} - {ISSUE_AGE})

    @property
    def precisions(self) -> Floats:
        """Of each column's coefficient."""
        main = 2 * len(self.numbers) + sum(len(levels) - 1 for levels in self.categories.values())
        return np.repeat([_INTERCEPT_PRECISION, _MAIN_PRECISION, _PRODUCT_PRECISION], [1, main, len(self.products)])

    def matrix(self, policies: pd.DataFrame) -> Floats:
        """[column, policy]. A missing value or an unseen level gives NaN."""
        matrix = np.ones((len(self.precisions), len(policies)))
        main = matrix[1:]
        for at, (name, scale) in enumerate(self.numbers.items()):
            values = policies[name].to_numpy(float)
            main[at], main[len(self.numbers) + at] = scale.score(values), scale.standardised(values)
        row = 2 * len(self.numbers)
        for name, levels in self.categories.items():
            codes = level_codes(policies[name], levels)
            own = main[row : row + len(levels) - 1]
            own[:] = codes == np.arange(1, len(levels))[:, None]
            own[:, codes < 0] = np.nan
            row += len(own)
        for product, factors in zip(main[row:], self.products, strict=True):
            for factor in factors:
                product *= main[factor]
        return matrix

    def to_json(self) -> Json:
        # Lists, because the order matters and a JSON object need not keep it.
        return {
            "numbers": [
                [name, scale.knots.tolist(), scale.scores.tolist(), scale.mean, scale.deviation]
                for name, scale in self.numbers.items()
            ],
            "categories": [[name, list(levels)] for name, levels in self.categories.items()],
            "products": [list(factors) for factors in self.products],
        }

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        numbers = {
            name: Scale(np.array(knots), np.array(scores), mean, deviation)
            for name, knots, scores, mean, deviation in saved["numbers"]
        }
        return cls(numbers, dict(saved["categories"]), [tuple(factors) for factors in saved["products"]])
