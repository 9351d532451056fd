"""A cohort together with its rates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints
from fairltc.portfolio.batch import WHOLE_ISSUE_AGE
from fairltc.pricing.contracts.chain import Chain
from fairltc.pricing.engine import Cohort
from fairltc.pricing.kernels.exponential import exponential, exponential_gradient

_HIGHEST_RATE = np.float64(1e150)  # a year; the square of a higher one could overflow
_FEW = 0.25  # a share of distinct rates below which it pays to value those alone
_CACHED = 240_000  # matrix entries worked on at once: enough to spread the cost of a call, and still within the cache


@dataclass(kw_only=True)
class Block(Cohort):
    ages: Ints  # as `RateModel.rates` takes them: [policy year], or [policy, policy year] where issue ages differ
    rates: Floats  # [transition, policy year, policy]; zero from a policy's first gap on
    known_years: Ints  # by policy, the years before its first rate that is not finite
    reused: bool  # its probabilities will be wanted again, so they are kept

    def span_years(self, chain: Chain) -> int:
        """How many years to work on at once."""
        return max(_CACHED // (len(self.rows) * chain.size * (chain.size + 1)), 1)

    def probabilities(self, chain: Chain, frequency: int, years: slice) -> Floats:
        """Those of one step, as [state, column, year, policy]. Products share them, so they must not be changed."""
        key = (chain, frequency, years.start, years.stop)
        if (found := self.memo.get(key)) is None:
            found = exponential(*chain.generator(self.rates[:, years], 1 / frequency))
        if self.reused:
            self.memo[key] = found
        return found

    @cached_property
    def twins(self) -> tuple[Ints | slice, Ints]:
        """One policy for each distinct set of rates, and which of those each policy equals."""
        _, first, twin = np.unique(self.rates.sum((0, 1)), return_index=True, return_inverse=True)
        if len(first) < 0.9 * len(twin) and all(np.array_equal(own, own.take(first[twin], 1)) for own in self.rates):
            return first, twin
        return slice(None), np.arange(len(twin))

    @cached_property
    def model_points(self) -> "Block | None":
        """The first of `twins` as a block, where they are few: with tables, or rating factors that are categories.

        It serves for values alone, since `policies` and `ages` remain those of the whole block.
        """
        probe = self.rates[:, :1, :256].sum((0, 1))
        if len(self.rows) < 256 or len(np.unique(probe)) > 0.9 * len(probe):
            return None
        first = self.twins[0]
        if len(rows := self.rows[first]) > _FEW * len(self.rows):
            return None
        own: dict[str, Any] = {"rates": self.rates[..., first], "known_years": self.known_years[first]}
        return replace(self, rows=rows, memo={}, book_size=self.book_size * len(rows) // len(self.rows), **own)

    def rates_in(self, year: Ints) -> Floats:
        """As [transition, policy], in each policy's own year. Past the rated years they are those of the last."""
        return self.rates[:, np.minimum(year, self.rates.shape[1] - 1), np.arange(len(self.rows))]


def probabilities_gradient(chain: Chain, rates: Floats, frequency: int, gradient: Floats) -> Floats:
    """From the gradient of one step's probabilities to that of the rates."""
    generator, outflow = chain.generator(rates, 1 / frequency)
    return chain.rates_gradient(exponential_gradient(generator, outflow, gradient), 1 / frequency)


def with_rates(cohorts: Sequence[Cohort], policies: pd.DataFrame, transitions: int, *, reused: bool) -> Iterator[Block]:
    """One call to the model serves them all. `policies` holds theirs, one cohort after another."""
    youngest, issued = cohorts[0].issue_age, cohorts[0].policies[WHOLE_ISSUE_AGE].to_numpy(int)
    if (issued != youngest).any():  # only the youngest cohort can be of several ages, and it has a call of its own
        ages = (np.arange(cohorts[0].years)[:, None] + issued).T
        yield from _block(cohorts[0], ages, cohorts[0].model.rates(cohorts[0].policies, ages).T, reused)
        if len(cohorts) > 1:
            yield from with_rates(
                cohorts[1:], policies[len(issued) :].reset_index(drop=True), transitions, reused=reused
            )
        return
    ages = np.arange(youngest, max(cohort.issue_age + cohort.years if cohort.years else 0 for cohort in cohorts))
    rates = cohorts[0].model.rates(policies, ages).T if len(ages) else np.zeros((transitions, 0, len(policies)))
    start = 0
    for cohort in cohorts:
        own, first = slice(start, start + len(cohort.rows)), cohort.issue_age - youngest
        years = slice(first, first + cohort.years)
        yield from _block(cohort, ages[years], rates[:, years, own], reused)
        start = own.stop


def _block(cohort: Cohort, ages: Ints, rates: Floats, reused: bool) -> Iterator[Block]:
    """The block, whose memo is freed once it has been used."""
    rates, known_years = _without_gaps(rates)
    yield Block(**vars(cohort), ages=ages, rates=rates, known_years=known_years, reused=reused)
    cohort.memo.clear()


def _without_gaps(rates: Floats) -> tuple[Floats, Ints]:
    rates = np.asarray(rates, float)
    # Read as unsigned integers, NaN and negative numbers lie above every other: one pass finds them all.
    if rates.view(np.uint64).max(initial=0) < _HIGHEST_RATE.view(np.uint64):
        return rates, np.full(rates.shape[2], rates.shape[1])
    known = np.logical_and.accumulate(((rates >= 0) & (rates < _HIGHEST_RATE)).all(0))
    return np.where(known, rates, 0), known.sum(0)
