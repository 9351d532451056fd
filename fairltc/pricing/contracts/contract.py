"""A product's terms laid out by policy year, for one issue age."""

import itertools
import math
from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from fairltc.arrays import Bools, Floats, Ints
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
        # A *period* is a policy year, cut where premiums stop and where cover ends. These steps bound them.
        ends = [min(self.premium_steps, self.steps), self.steps]
        self.edges = np.unique(np.append(np.arange(self.years) * float(self.frequency), ends))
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
        self.entered = sorted({column for column, _ in self.entries})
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

    def cash_per_event(self, step: Floats) -> Floats:
        """As [event, leg, step]: what is paid for beginning these steps in each state, then on entering `entered`."""
        on_entry = self.on_entry[self.entered].take((step // self.frequency).astype(int), axis=2, mode="clip")
        return np.concatenate([self.due(step), on_entry])

    def is_covered(self, step: Floats) -> Bools:
        """Whether cover still runs so many steps after issue."""
        return step <= self.steps if self.closes and self.continuous else step < self.steps + self.closes

    def spans(self, longest: int) -> Iterator[slice]:
        """The periods, in runs of whole years. A shorter period stands alone."""
        start = 0
        for whole, run in itertools.groupby(np.diff(self.edges) == self.frequency):
            stop, width = start + len(list(run)), longest if whole else 1
            yield from (slice(first, min(first + width, stop)) for first in range(start, stop, width))
            start = stop

    def years_of(self, periods: slice) -> slice:
        """The policy years of one of `spans`."""
        first = int(self.edges[periods.start] // self.frequency)
        return slice(first, first + periods.stop - periods.start)

    def closing_payments(self) -> tuple[Floats, Floats]:
        """The step at the terminal age, as [state, leg]: a last payment in advance, and then one on certain death."""
        in_advance, on_death = np.zeros((2, self.chain.size, self.legs))
        if self.closes and not self.continuous:
            in_advance += self.due(self.steps)
        states = self.chain.states
        if self.closes and states.death in self.chain.columns:
            on_death[: states.live] = self.on_entry[self.chain.columns.index(states.death), :, -1]
        return in_advance, on_death

    def closing_value(self) -> Floats:
        """The value of those when the rated years end."""
        in_advance, on_death = self.closing_payments()
        return in_advance + on_death * (1 if self.continuous else self.step_discount[-1])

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
