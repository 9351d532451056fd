"""A run of policy years as affine maps: the value at a year's start is its cash plus what carries over from its end."""

from abc import ABC, abstractmethod

import numpy as np

from fairltc.arrays import Floats
from fairltc.pricing.blocks import Block
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.kernels.exponential import exponential, exponential_gradient
from fairltc.pricing.kernels.matrices import Power, diagonal


class Span(ABC):
    """`maps` is [state, state then leg, year, policy]: discounted probabilities, then the year's discounted cash."""

    maps: Floats

    def __init__(self, contract: Contract, block: Block, years: slice) -> None:
        self.contract, self.block, self.years = contract, block, years
        self.chain, self.size = contract.chain, contract.chain.size
        self.steps = contract.steps_in(years.start)

    @abstractmethod
    def rates_gradient(self, gradient: Floats) -> Floats:
        """From the gradient of `maps` to that of the rates, as [transition, year, policy]."""

    def _with_cash(self, moves: Floats, scale: Floats | float) -> Floats:
        """Probabilities or rates of moves, scaled, beside the cash in advance and the cash that they bring on entry."""
        result = np.empty((self.size, self.size + self.contract.legs, *moves.shape[2:]))
        np.multiply(moves[:, : self.size], scale, out=result[:, : self.size])
        result[:, self.size :] = self.contract.in_advance[..., self.years, None]
        for state, column, leg, amounts in self._entries(scale):
            result[state, self.size + leg] += moves[state, column] * amounts
        return result

    def _moves_gradient(self, gradient: Floats, scale: Floats | float) -> Floats:
        result = np.zeros((self.size, len(self.chain.columns), *gradient.shape[2:]))
        np.multiply(gradient[:, : self.size], scale, out=result[:, : self.size])
        for state, column, leg, amounts in self._entries(scale):
            result[state, column] += gradient[state, self.size + leg] * amounts
        return result

    def _entries(self, scale: Floats | float) -> list[tuple[int, int, int, Floats]]:
        on_entry = self.contract.on_entry[..., self.years, None]
        return [
            (state, column, leg, on_entry[column, leg] * scale)
            for column, leg in self.contract.entries
            for state in range(self.size)
            if state != column
        ]


class Stepped(Span):
    def __init__(self, contract: Contract, block: Block, years: slice) -> None:
        super().__init__(contract, block, years)
        self._discount = contract.step_discount[years, None]
        probabilities = block.probabilities(self.chain, contract.frequency, years)
        self._power = Power(self._with_cash(probabilities, self._discount), int(self.steps))
        self.maps = self._power.result

    def rates_gradient(self, gradient: Floats) -> Floats:
        of_step = self._moves_gradient(self._power.pull_back(gradient), self._discount)
        return self.block.rates_gradient(self.chain, self.contract.frequency, self.years, of_step)


class Continuous(Span):
    """Thiele's equation has constant coefficients within a year of age, so one exponential solves it."""

    def __init__(self, contract: Contract, block: Block, years: slice) -> None:
        super().__init__(contract, block, years)
        moves, outflow = self.chain.generator(block.rates[:, years], 1)
        force = contract.force[years, None]
        generator = self._with_cash(moves, 1)
        diagonal(generator)[...] -= force
        self._generator, self._leak = generator * self.steps, (outflow + force) * self.steps
        self.maps = exponential(self._generator, self._leak)

    def rates_gradient(self, gradient: Floats) -> Floats:
        of_generator = exponential_gradient(self._generator, self._leak, gradient)
        return self.chain.rates_gradient(self._moves_gradient(of_generator, 1), self.steps)
