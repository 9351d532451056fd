"""The pass over the histories: exposure, events and expected events, summed by age and by group."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from fairltc.arrays import Floats, Ints
from fairltc.audit.experience.continuance import ACTUAL, RiskSet, risk_set, tally_by_time
from fairltc.audit.experience.expected import AGES, Spells, rated_spells
from fairltc.audit.groups import Inferred
from fairltc.audit.statistics.distributions import Ranked
from fairltc.config.states import StateModel
from fairltc.portfolio.batch import ELIGIBLE, WHOLE_ISSUE_AGE, Batch
from fairltc.portfolio.dataset import add
from fairltc.rates.model import RateModel

NUMBER_BANDS = 5


@dataclass(frozen=True)
class Classes:
    """A category's levels, or bands of a number that include their lower edge."""

    column: str
    labels: Sequence[str]
    edges: Floats | None = None

    @classmethod
    def cut_at(cls, column: str, edges: Sequence[float] | Floats) -> Self:
        texts = [f"{edge:.12g}" for edge in edges]
        between = [f"{lower} to under {upper}" for lower, upper in itertools.pairwise(texts)]
        labels = [f"under {texts[0]}", *between, f"{texts[-1]} or more"] if texts else ["all"]
        return cls(column, labels, np.array(edges, float))

    @classmethod
    def of_number(cls, column: str, values: Floats, counts: Floats) -> Self:
        """About equal shares, cut at round numbers; or each value alone, where there are few."""
        ranked = Ranked.of(values.astype(float), counts)
        distinct = np.unique(ranked.values)
        if len(distinct) < 2:
            return cls.cut_at(column, [])
        few = len(distinct) <= NUMBER_BANDS
        cuts = distinct[1:] if few else ranked.quantiles(np.arange(1, NUMBER_BANDS) / NUMBER_BANDS)
        digits = 2 - math.floor(math.log10(np.ptp(cuts) or abs(cuts[0]) or 1))
        return cls.cut_at(column, np.unique(cuts.round(digits)))

    def codes(self, rows: pd.DataFrame) -> Ints:
        """-1 for a blank."""
        if self.edges is None:
            return rows[self.column].array.codes
        values = rows[self.column].to_numpy(float)
        return np.where(np.isnan(values), -1, sum(values >= edge for edge in self.edges))


class Tallies(NamedTuple):
    """A tally has the rows exposure, actual, its variance, and each model's expected; and a column for each group."""

    by_group: dict[tuple[int, str], Floats]  # by transition and attribute. That of `age` has a column for each age
    by_time: dict[int, Floats]  # by transition out of a claim
    risk_sets: dict[int, RiskSet]  # by state of claim
    issue_ages: Ints  # eligible rows of each


@dataclass(frozen=True)
class Tally:
    """The kernel. Grouped cells have no `claims`, as they do not show how long those last."""

    states: StateModel
    models: Sequence[RateModel]
    classes: Mapping[str, Classes]
    inferred: Inferred | None
    bands: Sequence[float]  # of time on claim, for the table
    grid: Floats  # and finer, for the curves
    claims: Sequence[int]  # the states that are tallied by time

    def __call__(self, batch: Batch) -> Tallies:
        blocks = map(self._of_block, rated_spells(self.states, self.models, batch))
        risk_sets = {state: risk_set(batch, state) for state in self.claims if (batch.spells["_state"] == state).any()}
        return reduce(add, blocks, Tallies({}, {}, risk_sets, issue_ages(batch)))

    def _of_block(self, spells: Spells) -> Tallies:
        by_time = tally_by_time(spells, self.grid) if spells.state in self.claims else {}
        return Tallies(dict(self._by_group(spells)), by_time, {}, np.zeros(AGES, int))

    def _by_group(self, spells: Spells) -> Iterator[tuple[tuple[int, str], Floats]]:
        members, spans = self._membership(spells.rows)
        chances = self.inferred.chances(spells.rows) if self.inferred else None
        for transition, lives, events, rates in spells.exits:
            exposure = spells.years * lives
            pieces = [exposure, *(own * exposure for own in rates)]
            by_age = [np.bincount(spells.ages.ravel(), each.ravel(), AGES) for each in pieces]
            by_age[1:1] = [np.bincount(spells.ages[-1], events, AGES)] * 2
            yield (transition, "age"), np.array(by_age)
            by_spell = np.array([exposure.sum(axis=0), events, events, *(each.sum(axis=0) for each in pieces[1:])])
            summed = (members @ by_spell.T).T
            yield from (((transition, name), summed[:, span]) for name, span in spans.items())
            if self.inferred and chances is not None:
                weighted = by_spell @ chances
                weighted[ACTUAL + 1] = events @ chances**2
                yield (transition, self.inferred.name), weighted

    def _membership(self, rows: pd.DataFrame) -> tuple[sparse.csc_array, dict[str, slice]]:
        """As [group, spell], and each attribute's groups. Before them comes a row for its blanks."""
        stated = {name: own for name, own in self.classes.items() if not (self.inferred and name == self.inferred.name)}
        codes, spans, size = np.zeros((len(rows), len(stated)), np.int32), {}, 0
        for position, (name, classes) in enumerate(stated.items()):
            spans[name] = slice(size + 1, size + 1 + len(classes.labels))
            codes[:, position] = np.int32(size + 1) + classes.codes(rows)
            size = spans[name].stop
        starts = np.arange(len(rows) + 1, dtype=np.int32) * len(stated)
        return sparse.csc_array((np.ones(codes.size), codes.ravel(), starts), shape=(size, len(rows))), spans


def issue_ages(batch: Batch) -> Ints:
    ages = batch.policies[WHOLE_ISSUE_AGE].to_numpy()[batch.policies[ELIGIBLE].to_numpy(bool)]
    return np.bincount(ages, minlength=AGES)
