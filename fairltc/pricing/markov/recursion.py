"""Kolmogorov's forward recursion from where policies stand, and the backward one that gives its gradient."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fairltc.arrays import Floats
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.engine import Position
from fairltc.pricing.kernels.exponential import exponential
from fairltc.pricing.kernels.matrices import carried
from fairltc.pricing.markov.blocks import Block
from fairltc.pricing.markov.spans import Span, own_year


class Path:
    """Policies followed on from a position, discounted at `force` by policy year.

    Attributes:
        next_step: by policy, the first step that starts at or after its position.
        arrived: the chance of each state then, as [state, policy]. Zero where cover has ended.
        cash: as [leg, policy], what is paid before each policy's next whole period. `through` takes it from there.
        period: by policy, that period.
        joining: the chance of each state as it starts.
    """

    def __init__(self, contract: Contract, block: Block, start: Position, force: Floats) -> None:
        self.contract, self.block, self.start, self.force = contract, block, start, force
        self.next_step = start.step if contract.continuous else np.ceil(start.step)
        self.cash = np.zeros((contract.legs, len(block.rows)))
        self.arrived = np.equal.outer(np.arange(contract.chain.size), start.state).astype(float)
        if (self.next_step > start.step).any():
            self._finish_step()
        self.arrived *= self.next_step <= contract.steps

        step = np.minimum(self.next_step, contract.steps)
        self.period, self.joining = np.searchsorted(contract.edges, step), self.arrived
        if (steps_left := contract.edges[self.period] - step).any():
            self._finish_period(step, steps_left)
        self.first_period, self._last_joined = int(self.period.min()), int(self.period.max())
        self._reached = np.zeros_like(self.arrived)

    def through(self, span: Span, periods: slice) -> Floats:
        """The chances at the start of each of these periods, as [state, period, policy]. Call it span by span."""
        count = periods.stop - periods.start
        reached = np.empty((span.size, count + 1, len(self.block.rows)))
        reached[:, 0] = self._reached
        for offset in range(count):
            if self.first_period <= periods.start + offset <= self._last_joined:
                reached[:, offset] += self.joining * (self.period == periods.start + offset)
            reached[:, offset + 1] = carried(reached[:, offset], span.carry[:, :, offset])
        self._reached = reached[:, -1]
        return reached[:, :-1]

    def at_end(self) -> Floats:
        """The chances when the rated years end, once every span has been gone through."""
        return self._reached + self.joining * (self.period == len(self.contract.edges) - 1)

    def _finish_step(self) -> None:
        """The rest of a step that is under way. At the terminal age it ends in death."""
        contract, start, chain = self.contract, self.start, self.contract.chain
        year = np.minimum(start.step // contract.frequency, contract.years).astype(int)
        length = (self.next_step - start.step) / contract.frequency
        ends_in = np.zeros((len(chain.columns), len(year)))
        if contract.years:
            moves = exponential(*chain.generator(self.block.rates_in(year) * length, 1))
            ends_in += moves[start.state, :, np.arange(len(year))].T * (self.next_step <= contract.steps)
        else:
            ends_in[: chain.size] += self.arrived * (length == 0)
        if contract.closes and chain.states.death in chain.columns:
            ends_in[chain.columns.index(chain.states.death)] += self.next_step == contract.steps + 1
        ends_in *= np.exp(-self.force[year] * length)
        for column in contract.entered:
            entering = ends_in[column] * ((length > 0) & (start.began_in != chain.columns[column]))
            self.cash += contract.on_entry[column][:, year] * entering
        self.arrived = ends_in[: chain.size]

    def _finish_period(self, step: Floats, steps_left: Floats) -> None:
        span = own_year(self.contract, self.block, step, self.force)
        reached, time_in = span.advance(self.arrived[:, None], steps_left)
        self.cash += np.einsum("elp,ep->lp", self.contract.cash_per_event(step), span.events(time_in)[:, 0])
        self.joining = reached[:, 0]


class Visit(NamedTuple):
    """A span, and the chances at the start of its periods for policies followed from issue."""

    periods: slice
    span: Span
    reached: Floats


def rates_gradient(contract: Contract, visits: Sequence[Visit], weights: Floats) -> Floats:
    """That of the value at issue of `weights` [leg, policy] of each leg, as [transition, year, policy]."""
    size = contract.chain.size
    result = np.zeros((len(contract.chain.states.edges), contract.years, weights.shape[1]))
    value = contract.closing_value() @ weights
    for periods, span, reached in reversed(visits):
        per_event = contract.cash_per_event(contract.edges[periods]).swapaxes(1, 2) @ weights
        cash, on_entry = per_event[:size], per_event[size:]
        for event, state, column in span.entries():
            cash[state] += span.moves[state, column] * on_entry[event]
        worth, later = span.worth(cash), np.empty_like(cash)
        for offset in reversed(range(periods.stop - periods.start)):
            later[:, offset] = value
            value = worth[:, offset] + np.einsum("ijp,jp->ip", span.carry[:, :, offset], value)
        result[:, contract.years_of(periods)] += span.rates_gradient(reached, later, on_entry)
    return result
