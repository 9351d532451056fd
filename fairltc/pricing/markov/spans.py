"""Periods in which every rate and payment is constant, several at once.

Cash follows from *events*: the discounted number of steps begun in each state, and then the discounted number of
entries into each state that pays on entry. `Contract.cash_per_event` turns them into legs, so that more legs cost
almost nothing. Chances of being in each state, `reached`, are [state, period, policy], and are discounted too.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property, reduce

import numpy as np

from fairltc.arrays import Floats
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.kernels.exponential import exponential, exponential_gradient
from fairltc.pricing.kernels.matrices import Power, carried, diagonal, product
from fairltc.pricing.markov.blocks import Block, probabilities_gradient


class Span(ABC):
    """Periods of `steps` steps each. `rates` is [transition, period, policy], and `force` that of interest."""

    moves: Floats  # [state, column, period, policy]: entries for each step begun in a state
    carry: Floats  # [state, state, period, policy]: from a period's start to its end

    def __init__(self, contract: Contract, rates: Floats, force: Floats, steps: float) -> None:
        self.contract, self.rates, self.force, self.steps = contract, rates, force, steps
        self.chain, self.size = contract.chain, contract.chain.size

    @abstractmethod
    def time_in(self, reached: Floats) -> Floats:
        """The steps begun in each state over each whole period."""

    @abstractmethod
    def advance(self, reached: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """`reached` after a number of steps that differs by policy, and the steps begun in each state on the way."""

    @abstractmethod
    def worth(self, cash: Floats) -> Floats:
        """By state at a period's start, the value of `cash` [state, period, policy] for each step begun in a state."""

    @abstractmethod
    def rates_gradient(self, reached: Floats, later: Floats, on_entry: Floats) -> Floats:
        """The gradient in the rates of `reached` × (`worth` + `carry` × `later`), for the cash last given to `worth`.

        That cash includes `moves` × `on_entry`, which is [paying column, period, policy].
        """

    def events(self, time_in: Floats) -> Floats:
        """As [event, period, policy]."""
        if not self.contract.entered:
            return time_in
        result = np.zeros((self.size + len(self.contract.entered), *time_in.shape[1:]))
        result[: self.size] = time_in
        for event, state, column in self.entries():
            result[self.size + event] += time_in[state] * self.moves[state, column]
        return result

    def entries(self) -> Iterator[tuple[int, int, int]]:
        """Each way into a state that pays on entry: its place among those states, where from, and its column."""
        for event, column in enumerate(self.contract.entered):
            yield from ((event, state, column) for state in range(self.size) if state != column)

    def _moves_gradient(self, of_map: Floats, on_entry: Floats) -> Floats:
        """From the gradient of an affine map with one column of cash."""
        result = np.zeros_like(self.moves)
        result[:, : self.size] = of_map[:, : self.size]
        for event, state, column in self.entries():
            result[state, column] += of_map[state, -1] * on_entry[event]
        return result


class Stepped(Span):
    """Powers of a step come from its repeated squares."""

    def __init__(self, contract: Contract, rates: Floats, force: Floats, steps: float, probabilities: Floats) -> None:
        super().__init__(contract, rates, force, steps)
        self._discount = np.exp(-force / contract.frequency)
        self.moves = probabilities * self._discount if force.any() else probabilities
        self._squares = [self.moves[:, : self.size]]
        for _ in range(int(steps).bit_length() - 1):
            self._squares.append(product(self._squares[-1], self._squares[-1]))
        self.carry = reduce(product, (square for bit, square in enumerate(self._squares) if int(steps) >> bit & 1))

    def time_in(self, reached: Floats) -> Floats:
        total = None
        for bit, (square, run) in enumerate(self._runs(reached)):
            if int(self.steps) >> bit & 1:
                total = run if total is None else run + carried(total, square)
        assert total is not None
        return total

    def advance(self, reached: Floats, steps: Floats) -> tuple[Floats, Floats]:
        total, counts = np.zeros_like(reached), steps.astype(int)
        for bit, (square, run) in zip(range(int(counts.max()).bit_length()), self._runs(reached), strict=False):
            taken = (counts >> bit & 1).astype(bool)
            total = np.where(taken, run + carried(total, square) if bit else run, total)
            reached = np.where(taken, carried(reached, square), reached)
        return reached, total

    def worth(self, cash: Floats) -> Floats:
        self._power = Power(np.concatenate([self._squares[0], cash[:, None]], axis=1), int(self.steps))
        return self._power.result[:, -1]

    def rates_gradient(self, reached: Floats, later: Floats, on_entry: Floats) -> Floats:
        of_moves = self._moves_gradient(self._power.pull_back(_outer(reached, later)), on_entry)
        of_moves *= self._discount
        return probabilities_gradient(self.chain, self.rates, self.contract.frequency, of_moves)

    def _runs(self, run: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Each square, with the steps begun in each state over that many steps: 1, 2, 4 and so on."""
        for bit, square in enumerate(self._squares):
            if bit:
                run = run + carried(run, self._squares[bit - 1])
            yield square, run


class Continuous(Span):
    """Thiele's equation has constant coefficients within a period, so one exponential solves it."""

    def __init__(self, contract: Contract, rates: Floats, force: Floats, steps: float) -> None:
        super().__init__(contract, rates, force, steps)
        self.moves, self._outflow = self.chain.generator(rates, 1)

    @cached_property
    def carry(self) -> Floats:  # type: ignore[override]
        return self._whole[:, : self.size]

    def time_in(self, reached: Floats) -> Floats:
        return carried(reached, self._whole[:, self.size :])

    def advance(self, reached: Floats, steps: Floats) -> tuple[Floats, Floats]:
        both = carried(reached, self._with_clocks(steps))
        return both[: self.size], both[self.size :]

    def worth(self, cash: Floats) -> Floats:
        self._cash = cash
        return np.einsum("ij...,j...->i...", self._whole[:, self.size :], cash)

    def rates_gradient(self, reached: Floats, later: Floats, on_entry: Floats) -> Floats:
        of_generator = exponential_gradient(*self._generator(self._cash[:, None], self.steps), _outer(reached, later))
        return self.chain.rates_gradient(self._moves_gradient(of_generator, on_entry), self.steps)

    @cached_property
    def _whole(self) -> Floats:
        return self._with_clocks(self.steps)

    def _with_clocks(self, length: Floats | float) -> Floats:
        """Probabilities after this long, beside the time spent in each state."""
        return exponential(*self._generator(np.eye(self.size)[..., None, None], length))

    def _generator(self, columns: Floats, length: Floats | float) -> tuple[Floats, Floats]:
        generator = np.empty((self.size, self.size + columns.shape[1], *self.moves.shape[2:]))
        generator[:, : self.size], generator[:, self.size :] = self.moves[:, : self.size], columns
        diagonal(generator)[...] -= self.force
        generator *= length
        return generator, (self._outflow + self.force) * length


def span_of(contract: Contract, block: Block, periods: slice, force: Floats) -> Span:
    """One of `Contract.spans`, at a force of interest by policy year."""
    years, steps = contract.years_of(periods), contract.edges[periods.start + 1] - contract.edges[periods.start]
    if contract.continuous:
        return Continuous(contract, block.rates[:, years], force[years, None], steps)
    probabilities = block.probabilities(contract.chain, contract.frequency, years)
    return Stepped(contract, block.rates[:, years], force[years, None], steps, probabilities)


def own_year(contract: Contract, block: Block, step: Floats, force: Floats) -> Span:
    """One period for each policy: the policy year that holds its own `step`."""
    year = (step // contract.frequency).astype(int)
    rates = block.rates_in(year)[:, None]
    if contract.continuous:
        return Continuous(contract, rates, force[year], 1)
    probabilities = exponential(*contract.chain.generator(rates, 1 / contract.frequency))
    return Stepped(contract, rates, force[year], contract.frequency, probabilities)


def _outer(reached: Floats, later: Floats) -> Floats:
    """The gradient of `reached` × an affine map × `later`, in that map."""
    result = np.empty((len(reached), len(reached) + 1, *reached.shape[1:]))
    np.multiply(reached[:, None], later, out=result[:, :-1])
    result[:, -1] = reached
    return result
