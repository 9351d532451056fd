"""Policies in blocks of one issue age, each with its rates: the unit of work of the kernels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints
from fairltc.portfolio.batch import ISSUE_AGE, ISSUE_YEAR, KEY, WHOLE_ISSUE_AGE
from fairltc.pricing.contracts.chain import Chain
from fairltc.pricing.contracts.contract import rated_years
from fairltc.pricing.contracts.terms import steps_a_year
from fairltc.pricing.kernels.exponential import exponential, exponential_gradient
from fairltc.pricing.tariff import Tariff

_WIDEST = 8192  # policies: enough to spread the cost of a NumPy call, and of a call to the model
_HIGHEST_RATE = np.float64(1e150)  # a year; the square of a higher one could overflow
_CACHED = 100_000  # matrix entries worked on at once, so that they and their temporaries stay in the processor's cache


@dataclass
class Block:
    rows: Ints  # positions in the frame that was given
    policies: pd.DataFrame
    issue_age: int
    rates: Floats  # [transition, policy year, policy]; zero from a policy's first gap on
    known_years: Ints  # by policy, the years before its first rate that is not finite
    shared: bool = False  # several products will want its probabilities
    _probabilities: dict[object, Floats] = field(default_factory=dict)

    def span_years(self, chain: Chain) -> int:
        """How many years to work on at once."""
        return max(_CACHED // (len(self.rows) * chain.size * (chain.size + 1)), 1)

    def probabilities(self, chain: Chain, frequency: int, years: slice) -> Floats:
        """Those of one step, as [state, column, year, policy]. Products share them, so they must not be changed."""
        key = (chain, frequency, years.start, years.stop)
        if (found := self._probabilities.get(key)) is None:
            found = exponential(*chain.generator(self.rates[:, years], 1 / frequency))
        if self.shared:
            self._probabilities[key] = found
        return found

    def rates_gradient(self, chain: Chain, frequency: int, years: slice, gradient: Floats) -> Floats:
        """From the gradient of those probabilities to that of the rates."""
        generator, outflow = chain.generator(self.rates[:, years], 1 / frequency)
        return chain.rates_gradient(exponential_gradient(generator, outflow, gradient), 1 / frequency)

    def subset(self, keep: Ints) -> "Block":
        policies = self.policies.take(keep)
        return Block(self.rows[keep], policies, self.issue_age, self.rates[..., keep], self.known_years[keep])


def blocks(tariffs: Sequence[Tariff], policies: pd.DataFrame) -> Iterator[Block]:
    """Every policy once, for tariffs that share a model. Memory does not grow with the number of policies."""
    model, states = tariffs[0].model, tariffs[0].states
    issue_ages = policies[WHOLE_ISSUE_AGE].to_numpy(np.int16)
    read = {ISSUE_AGE, WHOLE_ISSUE_AGE, ISSUE_YEAR, KEY}.union(*(tariff.columns for tariff in tariffs))
    columns = {name: values.array for name, values in policies.items() if name in read}
    for cohorts in _gathered(issue_ages, _width(tariffs)):
        years = {age: max(rated_years(tariff.terms, age) for tariff in tariffs) for age in cohorts}
        ages = np.arange(min(cohorts), max(age + count if count else 0 for age, count in years.items()))
        order = np.concatenate(list(cohorts.values()))
        chunk = pd.DataFrame({name: values.take(order) for name, values in columns.items()}, copy=False)
        rates = model.rates(chunk, ages).T if len(ages) else np.zeros((len(states.edges), 0, len(chunk)))
        start = 0
        for age, rows in cohorts.items():
            own, first = slice(start, start + len(rows)), age - min(cohorts)
            own_policies = chunk if len(cohorts) == 1 else chunk.iloc[own].reset_index(drop=True)
            own_rates, known_years = _without_gaps(rates[:, first : first + years[age], own])
            yield Block(rows, own_policies, age, own_rates, known_years, shared=len(tariffs) > 1)
            start = own.stop


def _width(tariffs: Sequence[Tariff]) -> int:
    """Blocks are narrower where a policy takes more memory: with more states, or more squarings within a year."""
    squarings = max(steps_a_year(tariff.terms).bit_length() for tariff in tariffs)
    return _WIDEST * 9 // max(len(tariffs[0].states.states) ** 2, 9) // max(squarings // 2, 1)


def _gathered(issue_ages: Ints, widest: int) -> Iterator[dict[int, Ints]]:
    """Rows by issue age, for one call to the model: part of a large cohort, or several small ones."""
    order = np.argsort(issue_ages, kind="stable")
    gathered: dict[int, Ints] = {}
    for cohort in np.split(order, np.flatnonzero(np.diff(issue_ages[order])) + 1) if len(order) else ():
        for rows in np.array_split(cohort, -(-len(cohort) // widest)):
            if len(rows) + sum(map(len, gathered.values())) > widest or issue_ages[rows[0]] in gathered:
                yield gathered
                gathered = {}
            gathered[int(issue_ages[rows[0]])] = rows
    if gathered:
        yield gathered


def _without_gaps(rates: Floats) -> tuple[Floats, Ints]:
    rates = np.asarray(rates, float)
    # Read as unsigned integers, NaN and negative numbers lie above every other: one pass finds them all.
    if rates.view(np.uint64).max(initial=0) < _HIGHEST_RATE.view(np.uint64):
        return rates, np.full(rates.shape[2], rates.shape[1])
    known = np.logical_and.accumulate(((rates >= 0) & (rates < _HIGHEST_RATE)).all(0))
    return np.where(known, rates, 0), known.sum(0)
