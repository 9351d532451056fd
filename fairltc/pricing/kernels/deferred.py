"""A `while_in` benefit after an elimination period in continuous time, for one paying state and no limit.

It pays at time t + e to whoever is in the state at t and stays there for the e years of elimination. Time t is cut
wherever t or t + e meets an anniversary. Between cuts every rate is constant, so each integral is an exponential.
"""

import itertools
import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.pricing.blocks import Block
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.kernels.closed_forms import mean_exp
from fairltc.pricing.kernels.exponential import exponential, exponential_gradient
from fairltc.pricing.kernels.matrices import diagonal


class Deferred:
    """One leg's benefits. It answers as `Claims` does, with time served in years."""

    def __init__(self, contract: Contract, block: Block, leg: int) -> None:
        self.contract, self.rates, self.wait = contract, block.rates[:, : contract.years], contract.terms.elimination
        self.chain = replace(contract.chain, exits=())
        (name,) = contract.terms.while_in
        self.state = contract.chain.position(name)
        self.exits = contract.chain.states.exits(contract.chain.followed[self.state])
        self.amounts = contract.on_claim[self.state, leg]
        self.decay = self.rates[self.exits].sum(0) + contract.force[:-1, None]  # of a claim's value, as [year, policy]

        last, years = contract.steps - self.wait, np.arange(contract.years)
        cuts = np.unique(np.concatenate([years, years - self.wait, [last]]))
        self._pieces = [_Piece(self, *ends) for ends in itertools.pairwise(cuts[(cuts >= 0) & (cuts <= last)])]
        # At the start of each piece, the value of the payments that are at least `wait` years away.
        self._values = np.zeros((len(self._pieces) + 1, contract.chain.size, len(block.rows)))
        self._at_year = np.full(contract.years + 1, len(self._pieces))
        for position, piece in reversed(list(enumerate(self._pieces))):
            self._values[position] = piece.cash + np.einsum("ijp,jp->ip", piece.carry, self._values[position + 1])
            self._at_year[piece.year] = position

    def values(self, year: Ints, state: Ints, served: Floats, used: Floats) -> Floats:
        policy = np.arange(year.shape[1])
        sooner = self._within_wait(year, np.maximum(self.wait - served, 0))
        return self._values[self._at_year[year], state, policy] + np.where(state == self.state, sooner, 0)

    def forward(self) -> tuple[Floats, Floats]:
        gradient, by_year = np.zeros_like(self.rates), np.zeros((self.contract.years + 1, self.rates.shape[2]))
        reached = np.zeros_like(self._values[0])
        reached[0] = 1
        for piece, later in zip(self._pieces, self._values[1:], strict=True):
            by_year[piece.pay_year] += (reached * piece.cash).sum(0)
            piece.add_gradient(reached, later, gradient)
            reached = np.einsum("ip,ijp->jp", reached, piece.carry)
        return gradient, by_year

    def _within_wait(self, start: Ints, delay: Floats) -> Floats:
        """The value of what a claim in progress is paid between `delay` and `wait` years on."""
        total, lasting, policy = np.zeros(start.shape), np.ones(start.shape), np.arange(start.shape[1])
        end = np.minimum(self.wait, self.contract.steps - start)
        for offset in range(min(math.ceil(self.wait), self.contract.years)):
            year = np.minimum(start + offset, self.contract.years - 1)
            decay, first = self.decay[year, policy], np.clip(delay - offset, 0, 1)
            length = np.maximum(np.minimum(end - offset, 1) - first, 0)
            total += lasting * self.amounts[year] * np.exp(-decay * first) * length * mean_exp(-decay * length)
            lasting *= np.exp(-decay)
        return total


class _Piece:
    """Times t from `start` to `end`. `cash` is the value, by state at the start, of the payments at t + wait."""

    def __init__(self, benefit: Deferred, start: float, end: float) -> None:
        self._benefit, self._length, middle = benefit, end - start, (start + end) / 2
        years = np.arange(benefit.contract.years)
        self.year, self.pay_year = int(middle), min(int(middle + benefit.wait), years[-1])
        self._waited = np.maximum(np.minimum(start + benefit.wait, years + 1) - np.maximum(start, years), 0)
        self._payment = benefit.amounts[self.pay_year] * np.exp(-self._waited @ benefit.decay)

    @cached_property
    def carry(self) -> Floats:
        return exponential(*self._generator(self._benefit.contract.force[self.year]))[:, :-1]

    @cached_property
    def cash(self) -> Floats:
        return self._payment * exponential(*self._generator(self._fading()))[:, -1]

    def add_gradient(self, reached: Floats, later: Floats, gradient: Floats) -> None:
        """Add this piece's part to the gradient of the rates, given the probabilities before it and the values after."""
        benefit, (size, count) = self._benefit, reached.shape
        of_carry, of_cash = np.zeros((2, size, size + 1, count))
        of_carry[:, :-1], of_cash[:, -1] = reached[:, None] * later, reached * self._payment
        of_carry = exponential_gradient(*self._generator(benefit.contract.force[self.year]), of_carry)
        of_cash = exponential_gradient(*self._generator(self._fading()), of_cash)
        gradient[:, self.year] += self._benefit.chain.rates_gradient(of_carry + of_cash, self._length)

        of_decay = -np.outer(self._waited, (reached * self.cash).sum(0))
        of_fading = -diagonal(of_cash).sum(0) * self._length
        of_decay[self.pay_year] += of_fading
        of_decay[self.year] -= of_fading
        gradient[benefit.exits] += of_decay

    def _fading(self) -> Floats:
        """The force of interest, plus the pace at which the chance of lasting out the wait falls as t moves on."""
        benefit = self._benefit
        return benefit.contract.force[self.year] + (benefit.decay[self.pay_year] - benefit.decay[self.year])

    def _generator(self, force: Floats) -> tuple[Floats, Floats]:
        """Moves discounted at this force, beside a clock that runs in the paying state."""
        moves, outflow = self._benefit.chain.generator(self._benefit.rates[:, self.year], self._length)
        generator = np.concatenate([moves, np.zeros_like(moves[:, :1])], axis=1)
        generator[self._benefit.state, -1] = self._length
        diagonal(generator)[...] -= force * self._length
        return generator, outflow + force * self._length
