"""A product's terms laid out by policy year, for one issue age."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from fairltc.arrays import Floats
from fairltc.config.products import Product
from fairltc.config.states import StateModel
from fairltc.pricing.contracts.chain import Chain
from fairltc.pricing.contracts.terms import ROUNDING, counts_claims, steps_a_year


def cover(terms: Product, issue_age: int) -> tuple[float, bool]:
    """For how many steps rates apply, and whether the step at the terminal age follows them."""
    frequency = steps_a_year(terms)
    to_terminal_age = (terms.terminal_age - issue_age) * frequency
    if terms.term is None:
        return to_terminal_age, True
    steps = min(terms.term * frequency, to_terminal_age + 1)
    if terms.frequency != "continuous":
        steps = max(math.ceil(steps - ROUNDING), 1)
    return min(steps, to_terminal_age), steps > to_terminal_age


def rated_years(terms: Product, issue_age: int) -> int:
    """How many ages need rates, from the issue age on."""
    return max(math.ceil(cover(terms, issue_age)[0] / steps_a_year(terms)), 0)


class Contract:
    """Cash flows are split into *legs*, so that none depends on the policy.

    There is a leg for each policy column that gives an amount, per unit of it, and one for all other benefits.
    With a level premium, the last leg is a premium of 1 a year. Arrays by year have one entry more than `years`,
    for the step at the terminal age.
    """

    def __init__(self, terms: Product, states: StateModel, issue_age: int) -> None:
        self.terms, self.chain = terms, Chain.of(terms, states)
        self.continuous, self.frequency = terms.frequency == "continuous", steps_a_year(terms)
        self.steps, self.closes = cover(terms, issue_age)
        self.years = rated_years(terms, issue_age)
        self.force = np.log1p(self._by_year(terms.interest))
        self.step_discount = np.exp(-self.force / self.frequency)

        amounts = [*terms.while_in.values(), *terms.on_entry.values()]
        self.units = list(dict.fromkeys(amount if isinstance(amount, str) else None for amount in amounts))
        self.legs = len(self.units) + bool(terms.premium)
        self.on_entry = self._benefits(terms.on_entry)  # [column, leg, year]
        self.entries = np.argwhere(self.on_entry.any(2)).tolist()  # the columns and legs that pay
        # Payments at the start of a step, as [state, leg, year]. Those in `on_claim` depend on the past too.
        payments = self._benefits(terms.while_in)[: self.chain.size] / self.frequency
        self.on_claim = payments if counts_claims(terms) else np.zeros_like(payments)
        self.in_advance = payments - self.on_claim
        for state in terms.premium.while_in if terms.premium else ():
            self.in_advance[self.chain.position(state), -1] = 1 / self.frequency

    def amounts(self, policies: pd.DataFrame) -> Floats:
        """How many units of each benefit leg the policies hold, as [leg, policy]. NaN where that is not known."""
        amounts = np.ones((len(self.units), len(policies)))
        for leg, column in enumerate(self.units):
            if column is not None:
                amounts[leg] = policies[column].to_numpy(float) if column in policies else np.nan
        return amounts

    def steps_in(self, year: int) -> float:
        """The last year may be short. In continuous time it is then a fraction of one step."""
        return min(self.steps - year * self.frequency, self.frequency)

    def spans(self, longest: int) -> Iterator[slice]:
        """The rated years, in runs of years with the same number of steps."""
        whole = int(self.steps // self.frequency)
        yield from (slice(start, min(start + longest, whole)) for start in range(0, whole, longest))
        if whole < self.years:
            yield slice(whole, self.years)

    def closing_value(self) -> Floats:
        """The value when the rated years end, as [state, leg]: a last payment in advance, then certain death."""
        value = np.zeros((self.chain.size, self.legs))
        if self.closes and not self.continuous:
            value += self.in_advance[..., -1]
        states = self.chain.states
        if self.closes and states.death in self.chain.columns:
            discount = 1 if self.continuous else self.step_discount[-1]
            value[: states.live] += discount * self.on_entry[self.chain.columns.index(states.death), :, -1]
        return value

    def _benefits(self, amounts: Mapping[str, float | tuple[float, ...] | str]) -> Floats:
        benefits = np.zeros((len(self.chain.columns), self.legs, self.years + 1))
        for state, amount in amounts.items():
            unit, schedule = (amount, 1.0) if isinstance(amount, str) else (None, amount)
            benefits[self.chain.position(state), self.units.index(unit)] = self._by_year(schedule)
        return benefits * (1 + self.terms.growth) ** np.arange(self.years + 1)

    def _by_year(self, values: float | tuple[float, ...]) -> Floats:
        return np.atleast_1d(np.asarray(values, float)).take(np.arange(self.years + 1), mode="clip")
