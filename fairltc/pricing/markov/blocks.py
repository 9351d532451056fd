"""A cohort together with its rates."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints
from fairltc.pricing.contracts.chain import Chain
from fairltc.pricing.engine import Cohort
from fairltc.pricing.kernels.exponential import exponential, exponential_gradient

_HIGHEST_RATE = np.float64(1e150)  # a year; the square of a higher one could overflow
_CACHED = 100_000  # matrix entries worked on at once, so that they and their temporaries stay in the processor's cache


@dataclass(kw_only=True)
class Block(Cohort):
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

    def rates_in(self, year: Ints) -> Floats:
        """As [transition, policy], in each policy's own year. Past the rated years they are those of the last."""
        return self.rates[:, np.minimum(year, self.rates.shape[1] - 1), np.arange(len(self.rows))]


def probabilities_gradient(chain: Chain, rates: Floats, frequency: int, gradient: Floats) -> Floats:
    """From the gradient of one step's probabilities to that of the rates."""
    generator, outflow = chain.generator(rates, 1 / frequency)
    return chain.rates_gradient(exponential_gradient(generator, outflow, gradient), 1 / frequency)


def with_rates(cohorts: Sequence[Cohort], policies: pd.DataFrame, transitions: int, *, reused: bool) -> Iterator[Block]:
    """One call to the model serves them all. `policies` holds theirs, one cohort after another."""
    youngest = cohorts[0].issue_age
    ages = np.arange(youngest, max(cohort.issue_age + cohort.years if cohort.years else 0 for cohort in cohorts))
    rates = cohorts[0].model.rates(policies, ages).T if len(ages) else np.zeros((transitions, 0, len(policies)))
    start = 0
    for cohort in cohorts:
        own, first = slice(start, start + len(cohort.rows)), cohort.issue_age - youngest
        own_rates, known_years = _without_gaps(rates[:, first : first + cohort.years, own])
        block = Block(**vars(cohort), rates=own_rates, known_years=known_years, reused=reused)
        yield block
        block.memo.clear()
        start = own.stop


def _without_gaps(rates: Floats) -> tuple[Floats, Ints]:
    rates = np.asarray(rates, float)
    # Read as unsigned integers, NaN and negative numbers lie above every other: one pass finds them all.
    if rates.view(np.uint64).max(initial=0) < _HIGHEST_RATE.view(np.uint64):
        return rates, np.full(rates.shape[2], rates.shape[1])
    known = np.logical_and.accumulate(((rates >= 0) & (rates < _HIGHEST_RATE)).all(0))
    return np.where(known, rates, 0), known.sum(0)
