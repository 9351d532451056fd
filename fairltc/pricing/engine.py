"""What an engine computes: expectations of a contract's legs. Premiums, reserves and tables are built on these."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints
from fairltc.pricing.contracts.contract import Contract
from fairltc.rates.model import RateModel


@dataclass
class Cohort:
    """Policies of one issue age, under one model: the unit of an engine's work.

    Under a Markov model it may also hold older ones, if their contracts are the same from year to year.
    """

    rows: Ints  # positions in the frame that was given
    policies: pd.DataFrame
    issue_age: int
    model: RateModel
    years: int  # the most years of rates that any product needs
    book_size: int  # how many policies are being valued, in all cohorts
    memo: dict[Any, Any] = field(default_factory=dict)  # what one product's engine may leave for the next


class Position(NamedTuple):
    """Where policies stand, by policy. Continuous time counts in years wherever this says steps.

    The *next* step is the first that starts at or after `step`. Payments in advance before it are past.
    """

    step: Floats  # steps since issue: a whole number exactly when a step starts. It may be past the end of cover
    state: Ints  # a live state
    began_in: Ints  # the state in which the current step began: `on_entry` pays at its end for any other
    served: Floats  # how many steps in a row, just before the next one, began in paying states
    used: Floats  # `while_in` payments made before the next step. It may exceed the limit
    time_in_state: Floats  # exact years since `state` was entered
    onset_age: Ints  # the integer age at which it was entered

    @classmethod
    def newly_issued(cls, contract: Contract, ages: Ints) -> Self:
        """Entering the first state on the anniversary at each of these ages, with no claim so far."""
        first, none = np.zeros(len(ages), int), np.zeros(len(ages))
        return cls((ages - contract.issue_age) * float(contract.frequency), first, first, none, none, none, ages)

    def take(self, rows: Ints) -> Self:
        return type(self)(*(part[rows] for part in self))  # type: ignore[arg-type]


class Flows(NamedTuple):
    """Sums over policies, by year from where each stands. Both have `contract.years + 2` years."""

    cash: Floats  # [total, year]: what is paid from n years on up to, but not at, n + 1, without discounting
    lives: Floats  # [live state, year]: those under cover exactly n years on


class Engine(ABC):
    """One contract on one cohort. Rates that are not finite count as zero: `known_years` tells of them."""

    known_years: Ints  # by policy, the years from issue before its first rate that is not finite

    def __init__(self, contract: Contract, cohort: Cohort, *, with_gradients: bool = False) -> None:
        self.contract, self.cohort, self.with_gradients = contract, cohort, with_gradients

    @abstractmethod
    def values(self, later: Sequence[Position] = ()) -> Floats:
        """Each leg's expected present value as [moment, leg, policy]: at issue, then at each later position.

        A value is of what is still to come, discounted to that moment. It is zero past the end of cover.
        """

    @abstractmethod
    def gradients(self, weights: Floats) -> list[Floats]:
        """`RateModel.gradients` of the value at issue of `weights` [leg, policy] of each leg. It follows `values`."""

    @abstractmethod
    def flows(self, start: Position, weights: Floats, lives: Floats) -> Flows:
        """Expected totals of `weights` [total, leg, policy] of each leg, and of `lives` [policy] in each state."""

    @abstractmethod
    def by_policy_year(self) -> Floats:
        """The value at issue of the steps that start in each year, as [leg, year, policy], with `years + 1` years."""

    @abstractmethod
    def occupancy(self) -> tuple[Floats, Floats]:
        """For a cohort of one policy: the chance of every state as [time, state], at issue and at the end of each
        rated year (the last may be short), and the expected years in each live state until then.
        """
