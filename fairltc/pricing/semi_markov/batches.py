"""A cohort's work in batches that share a grid and fit in memory. Policies with the same rates share their pools."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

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
        return type(self)(np.append(self.policy, other.policy), position, np.append(self.at_issue, other.at_issue))


class Part:
    """Those `rows` of a cohort whose rates can be held at once. The model is asked about one of the `examples` for
    each: the one that `example` names.
    """

    def __init__(
        self, contract: Contract, slots: Slots, cohort: Cohort, rows: Ints, examples: Ints, example: Ints
    ) -> None:
        self.contract, self.slots, self.rows, self._example = contract, slots, rows, example
        policies = cohort.policies if len(examples) == len(cohort.policies) else cohort.policies.take(examples)
        self.reader = Reader(slots, cohort.model, policies, cohort.issue_age)
        key = (slots.process.bands, slots.process.eliminating, slots.lagged, contract.years, len(examples))
        whole = len(rows) == len(cohort.policies)
        rates = (whole and cohort.memo.get(key)) or self.reader.read()
        if whole:
            cohort.memo[key] = rates
        self.table, self.twin, self.known_years = rates.table, rates.twin[example], rates.known_years[example]
        self._has_gaps = rates.has_gaps  # a stay under way may meet one that no policy meets from issue
        self._in_book = self.table.shape[-1] * cohort.book_size / len(rows)  # sets of rates, at a guess

    def at_issue(self) -> Requests:
        """One request for each distinct set of rates, in order."""
        policy = np.unique(self.twin, return_index=True)[1]
        position = Position.newly_issued(self.contract, np.full(len(policy), self.contract.issue_age))
        return Requests(policy, position, np.ones(len(policy), bool))

    def later(self, policy: Ints, position: Position) -> Requests:
        """`position` is by policy of the whole cohort."""
        return Requests(policy, position.take(self.rows[policy]), np.zeros(len(policy), bool))

    def outlooks(
        self, requests: Requests, steps: float, force: Floats, *, pooled: bool = True
    ) -> Iterator[tuple[Ints, Outlook]]:
        """Each outlook over so many steps, after the requests that it answers.
        Unless `pooled`, every request has pools of its own.
        """
        frequency, position, twin = self.contract.frequency, requests.position, self.twin[requests.policy]
        year = np.minimum(position.step // frequency, self.contract.years).astype(int)
        per_step = ticks_per_step(self.slots, self.table, frequency, steps, (position.state, year, twin))
        covered = self.contract.is_covered(position.step) & (position.step <= steps)
        for ticks in np.unique(per_step[covered]).tolist():
            check_ticks(self.contract.terms, self.slots.process, ticks)
            grid = Grid(frequency, ticks, steps)
            wanted = np.flatnonzero((per_step == ticks) & covered)
            wanted = wanted[np.argsort(twin[wanted], kind="stable")]
            first = (np.diff(twin[wanted], prepend=-1) > 0) | (not pooled)
            for batch in self._batches(grid, first, position.take(wanted)):
                own = first[batch] | (batch == batch[0])
                chances = Chances(self.slots, grid, self.table.take(twin[wanted[batch[own]]], axis=-1), force)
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
            if state in chances.process.by_onset or (state in chances.process.clocked and self._has_gaps):
                own = self._rates_of_stays(state, requests.policy[alike], position)
            starts.append((position, twin[kind == state], own))
        batches = max(self._in_book / chances.table.shape[-1], 1)
        return wanted[np.argsort(kind, kind="stable")], Outlook(chances, starts, batches)

    def _rates_of_stays(self, state: int, policy: Ints, position: Position) -> Floats:
        whole = self.reader
        reader = Reader(self.slots, whole.model, whole.policies.take(self._example[policy]), whole.issue_age)
        time = position.step / self.contract.frequency
        table, known_years = reader.read_stay(state, time, position.time_in_state, position.onset_age)
        np.minimum.at(self.known_years, policy, known_years)
        return table


def parts(contract: Contract, process: Process, cohort: Cohort, *, merged: bool) -> Iterator[Part]:
    """If `merged`, policies that are alike in all that the model reads have one example."""
    slots, policies, inputs = Slots(process, contract.years), cohort.policies, cohort.model.inputs
    example = np.arange(len(policies))
    if merged and inputs is not None:
        example = np.zeros(len(policies), int)
        for name in sorted(inputs.intersection(policies)):
            codes, distinct = pd.factorize(policies[name], use_na_sentinel=False)
            example = pd.factorize(example * len(distinct) + codes)[0]
    examples = np.unique(example, return_index=True)[1]
    width = max(_RATES_HELD // (len(process.states.edges) * slots.count * (contract.years + 1)), 1)
    for first in range(0, len(examples), width):
        rows = np.flatnonzero((first <= example) & (example < first + width))
        yield Part(contract, slots, cohort, rows, examples[first : first + width], example[rows] - first)
