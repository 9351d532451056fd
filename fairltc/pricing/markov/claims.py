"""`while_in` benefits under an elimination period or a benefit limit, in steps."""

import sys
from collections.abc import Sequence
from functools import cached_property
from importlib import import_module

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.markov.blocks import Block, probabilities_gradient
from fairltc.pricing.markov.claim_recursion import ClaimRecursion
from fairltc.pricing.markov.recursion import Path

_COMPILED = "fairltc.pricing.markov.compiled"
# Values updated, over all steps and policies. NumPy takes about as long over so many as Numba takes to compile.
WORTH_COMPILING = 1e9


class Claims:
    """One leg's benefits on claim. Policies with the same rates are valued once."""

    def __init__(self, contract: Contract, block: Block, leg: int) -> None:
        self.contract, self.block, self.leg = contract, block, leg
        self._distinct, self._twin = block.twins

    def values(self, paths: Sequence[Path]) -> Floats:
        """As [path, policy]."""
        recursion = self._recursion(self._discounted)
        states = recursion.states
        chances = np.hstack([states.chances(path.arrived, path.start.served) for path in paths])
        rows = states.rows_left(np.concatenate([path.start.used for path in paths]))
        steps = self._steps(np.concatenate([path.next_step for path in paths]))
        return recursion.values(np.tile(self._twin, len(paths)), steps, chances, rows).reshape(len(paths), -1)

    def payments(self, path: Path) -> Floats:
        """What is expected to be paid in each year from the path's start, as [year, policy]."""
        recursion = self._recursion(self._moves(slice(None)))
        chances = recursion.states.chances(path.arrived, path.start.served)
        return recursion.payments(self._steps(path.next_step), chances, recursion.states.rows_left(path.start.used))

    def from_issue(self) -> tuple[Floats, Floats]:
        """The gradient of the value at issue as [transition, year, policy], and that value as [year, policy]."""
        contract, chain = self.contract, self.contract.chain
        of_moves, by_year = self._recursion(self._discounted).gradient()
        rates = self.block.rates[:, : contract.years, self._distinct]
        gradient = np.empty(rates.shape)
        for years in self._years():
            of_step = np.zeros((chain.size, len(chain.columns), *rates[0, years].shape))
            np.multiply(of_moves[:, :, years], contract.step_discount[years, None], out=of_step[:, : chain.size])
            gradient[:, years] = probabilities_gradient(chain, rates[:, years], contract.frequency, of_step)
        return gradient[..., self._twin], by_year[:, self._twin]

    @cached_property
    def _discounted(self) -> Floats:
        moves = self._moves(self._distinct)
        moves *= self.contract.step_discount[:-1, None]
        return moves

    def _moves(self, policies: Ints | slice) -> Floats:
        """One step's probabilities, as [state, state, year, policy]."""
        contract, size = self.contract, self.contract.chain.size
        moves = np.empty((size, size, contract.years, len(self.block.rows[policies])))
        for years in self._years():
            moves[:, :, years] = self.block.probabilities(contract.chain, contract.frequency, years)[:, :size][
                ..., policies
            ]
        return moves

    def _years(self) -> list[slice]:
        return list(map(self.contract.years_of, self.contract.spans(self.block.span_years(self.contract.chain))))

    def _steps(self, next_step: Floats) -> Ints:
        return np.minimum(next_step, self.contract.steps).astype(int)

    def _recursion(self, moves: Floats) -> ClaimRecursion:
        """The compiled one only for a book that repays it, so that a quote never waits for Numba."""
        recursion = ClaimRecursion(self.contract, self.leg, moves)
        policies = moves.shape[-1] * self.block.book_size / len(self.block.rows)
        work = policies * self.contract.steps * recursion.states.count * (recursion.states.rows + 4)
        if work < WORTH_COMPILING / (20 if _COMPILED in sys.modules else 1):
            return recursion
        return import_module(_COMPILED).CompiledRecursion(self.contract, self.leg, moves)
