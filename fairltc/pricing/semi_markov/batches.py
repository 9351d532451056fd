"""A cohort's work in batches that share a grid and fit in memory. Policies with the same rates share their pools."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from fairltc.arrays import Bools, Floats, Ints
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.engine import Cohort, Position
from fairltc.pricing.semi_markov.checks import check_ticks
from fairltc.pricing.semi_markov.grid import Grid, ticks_per_step
from fairltc.pricing.semi_markov.outlook import Outlook, Start
from fairltc.pricing.semi_markov.pools import Chances, pools_of
from fairltc.pricing.semi_markov.process import Process
from fairltc.pricing.semi_markov.rates import Reader, Slots

_RATES_HELD = 8_000_000  # numbers, read from the model at once
_BATCH = 400_000  # numbers in each of a batch's larger arrays, which should stay in the processor's cache


class Requests(NamedTuple):
    """Values that are wanted: of which policy of a part, and from where."""

    policy: Ints
    position: Position
    at_issue: Bools

    def joined(self, other: Self) -> Self:
        position = Position._make(map(np.append, self.position, other.position))
        return self._make([np.append(self.policy, other.policy), position, np.append(self.at_issue, other.at_issue)])


class Part:
    """As many of a cohort's policies as the rates of can be held at once."""

    def __init__(self, contract: Contract, process: Process, cohort: Cohort, rows: slice) -> None:
        self.contract, self.rows, self.slots = contract, rows, Slots(process, contract.years)
        policies = cohort.policies.iloc[rows].reset_index(drop=True)
        self.reader = Reader(self.slots, cohort.model, policies, cohort.issue_age)
        key = (process.bands, process.eliminating, self.slots.lagged, contract.years)
        self.rates = cohort.memo.get(key) or self.reader.read()
        if len(policies) == len(cohort.policies):
            cohort.memo[key] = self.rates
        self.known_years = self.rates.known_years.copy()
        self._in_book = self.rates.table.shape[-1] * cohort.book_size / len(policies)  # sets of rates, at a guess

    def at_issue(self) -> Requests:
        """One request for each distinct set of rates, in order."""
        policy = np.unique(self.rates.twin, return_index=True)[1]
        position = Position.newly_issued(self.contract, np.full(len(policy), self.contract.issue_age))
        return Requests(policy, position, np.ones(len(policy), bool))

    def later(self, policy: Ints, position: Position) -> Requests:
        """`position` is by policy of the whole cohort."""
        return Requests(policy, position.take(self.rows.start + policy), np.zeros(len(policy), bool))

    def outlooks(
        self, requests: Requests, steps: float, force: Floats, *, pooled: bool = True
    ) -> Iterator[tuple[Ints, Outlook]]:
        """Each outlook over so many steps, after the requests that it answers.
        Unless `pooled`, every request has pools of its own.
        """
        frequency, position, twin = self.contract.frequency, requests.position, self.rates.twin[requests.policy]
        year = np.minimum(position.step // frequency, self.contract.years).astype(int)
        per_step = ticks_per_step(self.slots, self.rates.table, frequency, steps, (position.state, year, twin))
        covered = self.contract.is_covered(position.step) & (position.step <= steps)
        for ticks in np.unique(per_step[covered]).tolist():
            check_ticks(self.contract.terms, self.slots.process, ticks)
            grid = Grid(frequency, ticks, steps)
            wanted = np.flatnonzero((per_step == ticks) & covered)
            wanted = wanted[np.argsort(twin[wanted], kind="stable")]
            first = (np.diff(twin[wanted], prepend=-1) > 0) | (not pooled)
            for batch in self._batches(grid, first, position.take(wanted)):
                own = first[batch] | (batch == batch[0])
                chances = Chances(self.slots, grid, self.rates.table.take(twin[wanted[batch[own]]], axis=-1), force)
                yield self._outlook(chances, requests, wanted[batch], own.cumsum() - 1)

    def _batches(self, grid: Grid, first: Bools, position: Position) -> list[Ints]:
        process = self.slots.process
        pools = pools_of(process, grid.per_year, self.slots.years)
        for_pools = max(pools.count * len(grid.years), grid.ticks)
        for_stay = np.where(np.isin(position.state, list(process.clocked)), grid.ticks, 1) * process.columns
        number = np.cumsum(first * for_pools + for_stay) // _BATCH
        return np.split(np.arange(len(first)), np.flatnonzero(np.diff(number)) + 1)

    def _outlook(self, chances: Chances, requests: Requests, wanted: Ints, twin: Ints) -> tuple[Ints, Outlook]:
        kind = np.where(requests.at_issue[wanted], -1, requests.position.state[wanted])
        starts: list[Start] = []
        for state in np.unique(kind).tolist():
            alike, own = wanted[kind == state], None
            position = requests.position.take(alike[:1] if state < 0 else alike)
            if state in chances.process.clocked:
                own = self._rates_of_stays(state, requests.policy[alike], position)
            starts.append((position, twin[kind == state], own))
        return wanted[np.argsort(kind, kind="stable")], Outlook(
            chances, starts, max(self._in_book / chances.table.shape[-1], 1)
        )

    def _rates_of_stays(self, state: int, policy: Ints, position: Position) -> Floats:
        whole = self.reader
        reader = Reader(self.slots, whole.model, whole.policies.take(policy).reset_index(drop=True), whole.issue_age)
        time = position.step / self.contract.frequency
        rates = reader.read_stay(state, time, position.time_in_state, position.onset_age)
        np.minimum.at(self.known_years, policy, rates.known_years)
        return rates.table


def parts(contract: Contract, process: Process, cohort: Cohort) -> Iterator[Part]:
    held = len(process.states.edges) * Slots(process, contract.years).count * (contract.years + 1)
    width = max(_RATES_HELD // held, 1)
    for start in range(0, len(cohort.policies), width):
        yield Part(contract, process, cohort, slice(start, start + width))
