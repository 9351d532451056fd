"""The audit's one pass: everything it needs from a batch, as sums that add up across batches."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from fairltc.arrays import Floats, Ints
from fairltc.audit.groups import Attribute
from fairltc.audit.premiums.series import BEST, Book, Catalogue, Series
from fairltc.audit.statistics.distributions import Histogram
from fairltc.audit.statistics.estimates import ROUNDING, Moments, Paired
from fairltc.audit.statistics.regression import DesignSums, Factor, design
from fairltc.config.limits import OLDEST_AGE
from fairltc.portfolio.batch import COUNT, ELIGIBLE, WHOLE_ISSUE_AGE, Batch, counts
from fairltc.portfolio.dataset import add
from fairltc.pricing.tariff import eligible

AGES = OLDEST_AGE + 2  # age next birthday reaches one past the oldest
_DESIGN_VALUES = 2_000_000  # held at once


class Cost(NamedTuple):
    """A method's premiums against the best estimate's, by group."""

    premiums: Paired
    paying_more: Floats
    paying_less: Floats


class Sums(NamedTuple):
    """Arrays run over groups, unless they say otherwise."""

    denied: Floats
    eligible: Floats
    design: DesignSums  # of all eligible policies
    unpriced: dict[Series, DesignSums]  # of those that a series lacks, if there are any
    premiums: dict[Series, Moments]
    costs: dict[Series, Cost]
    losses: dict[Series, Paired]  # present values of benefits and of premiums, at best-estimate rates
    vulnerabilities: dict[Series, Moments]  # blind less discrimination-free
    crosses: dict[Series, Floats]  # design columns × premiums
    by_age: dict[Series, Moments]  # over the figure's group × AGES + whole issue age
    histograms: dict[Series, Histogram]

    @property
    def accepted(self) -> Floats:
        return self.denied + self.eligible


@dataclass(frozen=True)
class Population:
    """Some rows of a frame of policies, with their counts as [group, policy]."""

    members: sparse.csc_array
    rows: slice | Ints

    @cached_property
    def count(self) -> Floats:
        return self.members.sum(axis=1)

    def having(self, values: Floats) -> "Population":
        """Of a whole frame, the policies whose values are finite."""
        if np.isfinite(values.sum()):
            return self
        rows = np.flatnonzero(np.isfinite(values))
        return Population(self.members[:, rows], rows)

    def moments(self, values: Floats) -> Moments:
        return Moments.of(self.members, self.count, values[self.rows])

    def total(self, values: Floats) -> Floats:
        return self.members @ values[self.rows]


@dataclass(frozen=True)
class Summary:
    """What to sum. `edges` is empty where the driver holds every premium."""

    catalogue: Catalogue
    factors: tuple[Factor, ...]
    drawn: Attribute | None  # the attribute in the figure
    edges: Mapping[Series, Floats]

    def of_batch(self, batch: Batch) -> Sums:
        return self.of(batch.policies, self.catalogue.book(eligible(batch.policies)))

    def of(self, policies: pd.DataFrame, book: Book) -> Sums:
        """`book` holds those of `policies` that are eligible."""
        grouping = self.catalogue.grouping
        denied = grouping.membership(grouping.imputed(policies[~policies[ELIGIBLE].to_numpy(bool)])[0]).sum(axis=1)
        copies = len(grouping.inferred.levels) if grouping.inferred else 1
        step = max(_DESIGN_VALUES // (20 + sum(factor.width for factor in self.factors)) // copies, 1)
        parts = (book.part(slice(start, start + step)) for start in range(0, max(len(book.policies), 1), step))
        return reduce(add, (self._part(self.catalogue.imputed(part)) for part in parts))._replace(denied=denied)

    def _part(self, book: Book) -> Sums:
        policies, prices = book.policies, book.prices
        everyone = Population(self.catalogue.grouping.membership(policies), slice(None))
        by_age, columns = Population(self._age_membership(policies), slice(None)), design(self.factors, policies)
        counted = columns * counts(policies)[:, None] if COUNT in policies else columns
        whole = DesignSums(everyone.total(columns), counted.T @ columns)
        sums = Sums(np.zeros(0), everyone.count, whole, {}, {}, {}, {}, {}, {}, {}, {})
        stacked = np.array(list(prices.values())).reshape(len(prices), len(policies))
        sums.crosses.update(zip(prices, np.where(np.isfinite(stacked), stacked, 0) @ counted, strict=True))
        sums.premiums.update({series: everyone.having(own).moments(own) for series, own in prices.items()})
        for series, own in prices.items():
            priced = everyone.having(own)
            if priced is not everyone:
                lacking = columns * ~np.isfinite(own)[:, None]
                sums.unpriced[series] = DesignSums(everyone.total(lacking), counted.T @ lacking)
            if series in self.edges:
                sums.histograms[series] = Histogram.of(priced.members, own[priced.rows], self.edges[series])
            if series.method != BEST and (best := series._replace(method=BEST)) in prices:
                known = sums.premiums[series], sums.premiums[best]
                sums.costs[series] = _cost(everyone, own, prices[best], known)
            if series.method == "blind" and (aware := series._replace(method="discrimination_free")) in prices:
                excess = own - prices[aware]
                sums.vulnerabilities[series] = everyone.having(excess).moments(excess)
            if series.age is None:
                sums.by_age[series] = by_age.having(own).moments(own)
            if series.age is None and series.product in book.benefits:
                benefits, income = book.benefits[series.product], own * book.annuities[series.product]
                both = everyone.having(benefits - income)
                sums.losses[series] = Paired(*map(both.moments, (benefits, income, _difference(benefits, income))))
        return sums

    def _age_membership(self, policies: pd.DataFrame) -> sparse.csc_array:
        cells, size = policies[WHOLE_ISSUE_AGE].to_numpy(np.int64), AGES
        if self.drawn:
            cells, size = cells + AGES * self.drawn.codes(policies), AGES * len(self.drawn.labels)
        return sparse.csc_array((counts(policies), cells, np.arange(len(cells) + 1)), shape=(size, len(cells)))


def _difference(first: Floats, second: Floats) -> Floats:
    """Zero where it is only rounding error."""
    difference = first - second
    difference[np.abs(difference) <= ROUNDING * np.abs(second)] = 0
    return difference


def _cost(everyone: Population, premiums: Floats, best: Floats, known: tuple[Moments, Moments]) -> Cost:
    """`known` are the moments of each series alone, which serve where every policy has both."""
    change = _difference(premiums, best)
    both = everyone.having(change)
    own, other = known if both is everyone else (both.moments(premiums), both.moments(best))
    more, less = (both.total(side.astype(float)) for side in (change > 0, change < 0))
    return Cost(Paired(own, other, both.moments(change)), more, less)
