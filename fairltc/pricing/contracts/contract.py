"""A product's terms laid out by policy year, for one issue age."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints
from fairltc.config.products import Product
from fairltc.config.states import StateModel
from fairltc.pricing.contracts.chain import Chain
from fairltc.pricing.contracts.terms import counts_claims, steps_a_year, steps_before


def cover(terms: Product, issue_age: int) -> tuple[float, bool]:
    """For how many steps rates apply, and whether the step at the terminal age follows them."""
    frequency = steps_a_year(terms)
    to_terminal_age = (terms.terminal_age - issue_age) * frequency
    steps = steps_before(terms.term, terms)
    return min(steps, to_terminal_age), steps > to_terminal_age


def rated_years(terms: Product, issue_age: int) -> int:
    """How many ages need rates, from the issue age on."""
    return max(math.ceil(cover(terms, issue_age)[0] / steps_a_year(terms)), 0)


class Contract:
    """Cash flows are split into *legs*, so that none depends on the policy.

    In order, the legs are:
    - `benefit_legs`: one for each policy column that gives an amount, per unit of it, and one for all other benefits;
    - `expense_legs`: the yearly expense, if there is one;
    - `premium_legs`: a level premium of 1 a year, if there is one, and then its commission, if that varies by year.
      They fall due only in the first `premium_steps` steps, which may end within a year: see `due`.

    Arrays by year have one entry more than `years`, for the step at the terminal age. In continuous time a step
    stands for a year, a count of steps may be fractional, and payments in advance are rates of payment.
    """

    def __init__(self, terms: Product, states: StateModel, issue_age: int) -> None:
        self.terms, self.chain, self.issue_age = terms, Chain.of(terms, states), issue_age
        self.continuous, self.frequency = terms.frequency == "continuous", steps_a_year(terms)
        self.steps, self.closes = cover(terms, issue_age)
        self.years = rated_years(terms, issue_age)
        self.premium_steps = steps_before(terms.premium.term if terms.premium else None, terms)
        self.force = np.log1p(self._by_year(terms.interest))
        self.step_discount = np.exp(-self.force / self.frequency)
        self.commission = self._by_year(terms.expenses.premium)

        benefits = list(dict.fromkeys(_split(each)[0] for each in [*terms.while_in.values(), *terms.on_entry.values()]))
        expense_unit, expense = _split(terms.expenses.yearly)
        self.units = benefits + [expense_unit] * bool(expense)  # the column that each of these legs is per unit of
        self.legs = len(self.units) + (1 + bool(np.ptp(self.commission)) if terms.premium else 0)
        self.benefit_legs, self.expense_legs = slice(len(benefits)), slice(len(benefits), len(self.units))
        self.premium_legs = slice(len(self.units), self.legs)

        self.on_entry = self._benefits(terms.on_entry)  # [column, leg, year]
        self.entries = np.argwhere(self.on_entry.any(2)).tolist()  # the columns and legs that pay
        # Payments at the start of a step, as [state, leg, year]. Those in `on_claim` depend on the past too.
        payments = self._benefits(terms.while_in)[: self.chain.size] / self.frequency
        self.on_claim = payments if counts_claims(terms) else np.zeros_like(payments)
        self.in_advance = payments - self.on_claim
        self.in_advance[: states.live, self.expense_legs] = self._by_year(expense) / self.frequency
        due = (np.arange(self.years + 1) * self.frequency < self.premium_steps) / self.frequency
        for state in terms.premium.while_in if terms.premium else ():
            premiums = self.in_advance[self.chain.position(state), self.premium_legs]
            premiums[:] = [due, due * self.commission][: len(premiums)]

    def amounts(self, policies: pd.DataFrame) -> Floats:
        """How many units of each benefit and expense leg the policies hold, as [leg, policy]. NaN if not known."""
        return np.array([amount_of(policies, 1.0 if unit is None else unit) for unit in self.units])

    def due(self, step: Floats | Ints | float) -> Floats:
        """`in_advance` at the start of these steps, as [state, leg, ...]."""
        step = np.asarray(step)
        payments = self.in_advance.take((step // self.frequency).astype(int), axis=2, mode="clip")
        payments[:, self.premium_legs] *= step < self.premium_steps
        return payments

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
            value += self.due(self.steps)
        states = self.chain.states
        if self.closes and states.death in self.chain.columns:
            discount = 1 if self.continuous else self.step_discount[-1]
            value[: states.live] += discount * self.on_entry[self.chain.columns.index(states.death), :, -1]
        return value

    def _benefits(self, amounts: Mapping[str, float | tuple[float, ...] | str]) -> Floats:
        benefits = np.zeros((len(self.chain.columns), self.legs, self.years + 1))
        for state, amount in amounts.items():
            unit, schedule = _split(amount)
            benefits[self.chain.position(state), self.units.index(unit)] = self._by_year(schedule)
        return benefits * (1 + self.terms.growth) ** np.arange(self.years + 1)

    def _by_year(self, values: float | tuple[float, ...]) -> Floats:
        return np.atleast_1d(np.asarray(values, float)).take(np.arange(self.years + 1), mode="clip")


def amount_of(policies: pd.DataFrame, amount: float | str) -> Floats:
    """A number or a column, by policy. NaN where it is blank."""
    if isinstance(amount, str) and amount in policies:
        return policies[amount].to_numpy(float)
    return np.full(len(policies), np.nan if isinstance(amount, str) else amount, float)


def _split(amount: float | tuple[float, ...] | str) -> tuple[str | None, float | tuple[float, ...]]:
    """An amount as its policy column, if it has one, and how much of that is paid by year."""
    return (amount, 1.0) if isinstance(amount, str) else (None, amount)
