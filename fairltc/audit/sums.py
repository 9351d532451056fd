"""The audit's one pass: everything it needs from a batch, as sums that add up across batches."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from fairltc.arrays import Floats
from fairltc.audit.distributions import Histogram
from fairltc.audit.drivers import DesignSums, Factor, design
from fairltc.audit.estimates import ROUNDING, Moments
from fairltc.audit.groups import Attribute, Grouping
from fairltc.audit.series import CURRENT, Prices, Series
from fairltc.config.limits import OLDEST_AGE
from fairltc.portfolio.batch import ELIGIBLE, WHOLE_ISSUE_AGE
from fairltc.portfolio.dataset import add

AGES = OLDEST_AGE + 2  # age next birthday reaches one past the oldest
_DESIGN_VALUES = 2_000_000  # held at once


class Cost(NamedTuple):
    """A method against the best estimate, by group."""

    best: Moments
    change: Moments
    paying_more: Floats
    paying_less: Floats


class Sums(NamedTuple):
    """Arrays run over groups, unless they say otherwise."""

    accepted: Floats
    eligible: Floats
    premiums: dict[Series, Moments]
    costs: dict[Series, Cost]
    vulnerabilities: dict[Series, Moments]  # blind less discrimination-free
    designs: dict[Series | None, DesignSums]  # under None, of all eligible policies
    crosses: dict[Series, Floats]  # design columns × premiums
    by_age: dict[Series, Moments]  # over the figure's group × AGES + whole issue age
    histograms: dict[Series, Histogram]


@dataclass(frozen=True)
class _Population:
    """The policies that have a premium."""

    rows: slice | np.ndarray
    members: sparse.csc_array
    count: Floats
    design: Floats


@dataclass(frozen=True)
class Summary:
    """What to sum. `edges` is empty where the driver holds every premium."""

    grouping: Grouping
    factors: tuple[Factor, ...]
    drawn: Attribute | None  # the attribute in the figure
    edges: Mapping[Series, Floats]

    def of(self, policies: pd.DataFrame, prices: Prices) -> Sums:
        """`prices` are those of the eligible policies, in order."""
        accepted = self.grouping.membership(policies).sum(axis=1)
        eligible = policies[policies[ELIGIBLE].to_numpy(bool)]
        step = _DESIGN_VALUES // (20 + sum(factor.width for factor in self.factors))
        parts = (slice(start, start + step) for start in range(0, max(len(eligible), 1), step))
        sums = (self._part(eligible.iloc[rows], {key: own[rows] for key, own in prices.items()}) for rows in parts)
        return reduce(add, sums)._replace(accepted=accepted)

    def _part(self, policies: pd.DataFrame, prices: Prices) -> Sums:
        members = self.grouping.membership(policies)
        everyone = _Population(slice(None), members, members.sum(axis=1), design(self.factors, policies))
        sums = Sums(np.zeros(0), everyone.count, {}, {}, {}, {None: _design_sums(everyone)}, {}, {}, {})
        age_members = self._age_membership(policies)
        for series, premiums in prices.items():
            priced = _priced(everyone, premiums)
            own = premiums[priced.rows]
            sums.premiums[series] = Moments.of(priced.members, priced.count, own)
            sums.crosses[series] = own @ priced.design
            if series.method == CURRENT:
                sums.designs[series] = _design_sums(priced)
            if series.age is None:
                cells = age_members[:, priced.rows]
                sums.by_age[series] = Moments.of(cells, cells.sum(axis=1), own)
            if series in self.edges:
                sums.histograms[series] = Histogram.of(priced.members, own, self.edges[series])
            if series.method != "best_estimate" and (best := series._replace(method="best_estimate")) in prices:
                sums.costs[series] = _cost(priced, own, prices[best][priced.rows])
            if series.method == "blind" and (aware := series._replace(method="discrimination_free")) in prices:
                sums.vulnerabilities[series] = Moments.of(
                    priced.members, priced.count, own - prices[aware][priced.rows]
                )
        return sums

    def _age_membership(self, policies: pd.DataFrame) -> sparse.csc_array:
        cells, size = policies[WHOLE_ISSUE_AGE].to_numpy(np.int64), AGES
        if self.drawn:
            cells, size = cells + AGES * self.drawn.codes(policies), AGES * len(self.drawn.labels)
        return sparse.csc_array((np.ones(len(cells)), cells, np.arange(len(cells) + 1)), shape=(size, len(cells)))


def _priced(everyone: _Population, premiums: Floats) -> _Population:
    if np.isfinite(premiums).all():
        return everyone
    rows = np.flatnonzero(np.isfinite(premiums))
    members = everyone.members[:, rows]
    return _Population(rows, members, members.sum(axis=1), everyone.design[rows])


def _design_sums(priced: _Population) -> DesignSums:
    return DesignSums(priced.members @ priced.design, priced.design.T @ priced.design)


def _cost(priced: _Population, premiums: Floats, best: Floats) -> Cost:
    change = np.where(np.abs(premiums - best) <= ROUNDING * np.abs(best), 0, premiums - best)
    return Cost(
        best=Moments.of(priced.members, priced.count, best),
        change=Moments.of(priced.members, priced.count, change),
        paying_more=priced.members @ (change > 0).astype(float),
        paying_less=priced.members @ (change < 0).astype(float),
    )
