"""A `while_in` benefit after an elimination period in continuous time, for one paying state and no limit.

It pays at time t + e to whoever is in the state at t and stays there for the e years of elimination. Time t is cut
wherever t or t + e meets an anniversary. Between cuts every rate is constant, so each integral is an exponential.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.kernels.closed_forms import mean_exp
from fairltc.pricing.kernels.exponential import exponential, exponential_gradient
from fairltc.pricing.kernels.matrices import carried, diagonal
from fairltc.pricing.markov.blocks import Block
from fairltc.pricing.markov.recursion import Path


class Deferred:
    """One leg's benefits. It answers as `Claims` does, with time served in years."""

    def __init__(self, contract: Contract, block: Block, leg: int, force: Floats | None = None) -> None:
        self.contract, self.block, self.leg, self.wait = contract, block, leg, contract.terms.elimination
        self.rates, self.force = block.rates[:, : contract.years], contract.force if force is None else force
        self.chain, self.policy = replace(contract.chain, exits=()), np.arange(len(block.rows))
        (name,) = contract.terms.while_in
        self.state = contract.chain.position(name)
        self.exits = contract.chain.states.exits(contract.chain.followed[self.state])
        self.amounts = contract.on_claim[self.state, leg]
        self.decay = self.rates[self.exits].sum(0) + self.force[:-1, None]  # of a claim's value, as [year, policy]

        last, years = max(contract.steps - self.wait, 0), np.arange(contract.years)
        self._cuts = np.unique(np.clip(np.concatenate([years, years - self.wait, [0, last]]), 0, last))

    def values(self, paths: Sequence[Path]) -> Floats:
        result = np.zeros((len(paths), len(self.policy)))
        for path, value in zip(paths, result, strict=True) if self.contract.years else ():
            time = np.minimum(path.start.step, self._cuts[-1])
            cut = np.searchsorted(self._cuts, time)
            piece, later = _Piece(self, time, self._cuts[cut]), self._values[cut, :, self.policy].T
            value += (path.arrived * piece.value(later)).sum(0) + self._claim_under_way(path, 0, self.wait)
        return result

    def payments(self, path: Path) -> Floats:
        result = np.zeros((self.contract.years + 2, len(self.policy)))
        if self.contract.years == 0:
            return result
        plain, time = Deferred(self.contract, self.block, self.leg, path.force), path.start.step
        for year in range(min(math.ceil(self.wait), self.contract.years)):
            result[year] = plain._claim_under_way(path, year, min(year + 1, self.wait))
        anniversaries = time + np.arange(self.contract.years + 1)[:, None] - self.wait
        cuts = np.sort(np.vstack([anniversaries, np.repeat(self._cuts[:, None], len(time), 1)]), axis=0)
        reached = path.arrived
        for start, end in itertools.pairwise(np.minimum(np.maximum(cuts, time), self._cuts[-1])):
            if (end > start).any():
                piece = _Piece(plain, start, end)
                year = np.clip((start + end) / 2 + self.wait - time, 0, len(result) - 1).astype(int)
                result[year, self.policy] += (reached * piece.cash).sum(0)
                reached = carried(reached, piece.carry)
        return result

    def from_issue(self) -> tuple[Floats, Floats]:
        gradient, by_year = np.zeros_like(self.rates), np.zeros((self.contract.years + 1, len(self.policy)))
        reached = np.zeros_like(self._values[0])
        reached[0] = 1
        for piece, later in zip(self._pieces, self._values[1:], strict=True):
            by_year[piece.pay_year] += (reached * piece.cash).sum(0)
            piece.add_gradient(reached, later, gradient)
            reached = carried(reached, piece.carry)
        return gradient, by_year

    def years_within(self, start: Floats, length: float) -> list[tuple[Ints, Floats, Floats]]:
        """The policy years that so long a time from `start` may touch: each with how far from `start` it begins, and
        ends, within that time.
        """
        years = [np.floor(start) + offset for offset in range(min(math.ceil(length), self.contract.years) + 1)]
        return [
            (self.rated(year), np.clip(year - start, 0, length), np.clip(year + 1 - start, 0, length)) for year in years
        ]

    def rated(self, time: Floats) -> Ints:
        return np.minimum(time, self.contract.years - 1).astype(int)

    @cached_property
    def _pieces(self) -> list["_Piece"]:
        return [_Piece(self, *ends) for ends in itertools.pairwise(self._cuts)]

    @cached_property
    def _values(self) -> Floats:
        """At each cut, the value of the payments that are at least `wait` years away, as [cut, state, policy]."""
        values = np.zeros((len(self._cuts), self.chain.size, len(self.policy)))
        for cut, piece in reversed(list(enumerate(self._pieces))):
            values[cut] = piece.value(values[cut + 1])
        return values

    def _claim_under_way(self, path: Path, soonest: float, latest: float) -> Floats:
        """The value of what a claim in progress is paid between these times from now, which are within `wait`."""
        time, total, lasting = path.start.step, np.zeros(len(self.policy)), path.arrived[self.state]
        first_paid = np.maximum(self.wait - path.start.served, soonest)
        for year, begins, ends in self.years_within(time, latest):
            decay, paid_from = self.decay[year, self.policy], np.clip(first_paid, begins, ends)
            length = np.maximum(np.minimum(ends, self.contract.steps - time) - paid_from, 0)
            annuity = np.exp(-decay * (paid_from - begins)) * length * mean_exp(-decay * length)
            total += lasting * self.amounts[year] * annuity
            lasting = lasting * np.exp(-decay * (ends - begins))
        return total


class _Piece:
    """Times t from `start` to `end`, which may differ by policy. `cash` is the value, by state at the start, of the
    payments at t + wait.
    """

    def __init__(self, benefit: Deferred, start: Floats, end: Floats) -> None:
        self._benefit, self._length, middle = benefit, end - start, (start + end) / 2
        self.year, self.pay_year = benefit.rated(middle), benefit.rated(middle + benefit.wait)
        self._rates, self._force = benefit.rates[:, self.year, benefit.policy], benefit.force[self.year]
        self._waited = [(year, ends - begins) for year, begins, ends in benefit.years_within(start, benefit.wait)]
        lost = sum(benefit.decay[year, benefit.policy] * length for year, length in self._waited)
        self._payment = benefit.amounts[self.pay_year] * np.exp(-lost)
        # The force of interest, plus the pace at which the chance of lasting out the wait falls as t moves on.
        steeper = benefit.decay[self.pay_year, benefit.policy] - benefit.decay[self.year, benefit.policy]
        self._fading = self._force + np.where(self._payment > 0, steeper, 0)

    @cached_property
    def carry(self) -> Floats:
        return exponential(*self._generator(self._force))[:, :-1]

    @cached_property
    def cash(self) -> Floats:
        return self._payment * exponential(*self._generator(self._fading))[:, -1]

    def value(self, later: Floats) -> Floats:
        return self.cash + np.einsum("ijp,jp->ip", self.carry, later)

    def add_gradient(self, reached: Floats, later: Floats, gradient: Floats) -> None:
        """Add this piece's part to the gradient of the rates, given the chances before it and the values after."""
        benefit, (size, count) = self._benefit, reached.shape
        of_carry, of_cash = np.zeros((2, size, size + 1, count))
        of_carry[:, :-1], of_cash[:, -1] = reached[:, None] * later, reached * self._payment
        of_carry = exponential_gradient(*self._generator(self._force), of_carry)
        of_cash = exponential_gradient(*self._generator(self._fading), of_cash)
        gradient[:, self.year] += benefit.chain.rates_gradient(of_carry + of_cash, float(self._length))

        for year, length in self._waited:
            gradient[benefit.exits, year] -= length * (reached * self.cash).sum(0)
        of_fading = -diagonal(of_cash).sum(0) * self._length
        gradient[benefit.exits, self.pay_year] += of_fading
        gradient[benefit.exits, self.year] -= of_fading

    def _generator(self, force: Floats) -> tuple[Floats, Floats]:
        """Moves discounted at this force, beside a clock that runs in the paying state."""
        moves, outflow = self._benefit.chain.generator(self._rates, 1)
        generator = np.concatenate([moves, np.zeros_like(moves[:, :1])], axis=1)
        generator[self._benefit.state, -1] = 1
        diagonal(generator)[...] -= force
        return generator * self._length, (outflow + force) * self._length
