"""The backward recursion for `while_in` benefits under an elimination period or a benefit limit.

A *claim state* is a state together with the steps of elimination served. Under a limit, the recursion holds the value
of the next payment, of the one after it, and so on, in one row each: a policy with r payments left is worth the
first r rows. A step multiplies the rows by one matrix, and moves the states that are being paid down a row.
"""

from collections.abc import Iterator

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.pricing.blocks import Block
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.contracts.terms import elimination_steps, whole_steps

_CACHED = 32_768  # values worked on at once, so that two copies stay in the processor's cache


class ClaimStates:
    """Numbered with those being paid first. A step writes them last, and the next step reads that memory from
    `paid` places earlier, which moves them down a row without a copy. The places in front hold the payment due.
    """

    def __init__(self, contract: Contract) -> None:
        terms, chain = contract.terms, contract.chain
        self.paying = [chain.position(state) for state in terms.while_in]
        self.paid, self.wait = len(self.paying), elimination_steps(terms)
        states = [(state, served) for served in range(self.wait, -1, -1) for state in self.paying]
        states += [(state, 0) for state in range(chain.size) if state not in self.paying]
        self.count = len(states)
        self.number = np.zeros((chain.size, self.wait + 1), int)  # by state and steps served
        for number, (state, served) in enumerate(states):
            self.number[state, served if state in self.paying else slice(None)] = number

        # Each move: its states in the chain, then its row and column in the matrix of a step.
        moves = [
            (state, to, self.number[to, min(served + 1, self.wait) * (state in self.paying)], number - self.paid)
            for number, (state, served) in enumerate(states)
            for to in range(chain.size)
        ]
        self.origins, self.targets, self.move_rows, self.move_columns = np.array(moves).T

        # A limit beyond the end of cover never binds. Time on claim can run up to a year ahead of the duration.
        limit = np.inf if terms.benefit_limit is None else whole_steps(terms.benefit_limit, terms)
        self.limit = int(limit) if limit <= contract.steps + 2 * contract.frequency else None
        self.rows = max(self.limit or 1, 1)

    def read(self, memory: Floats) -> Floats:
        return memory[:, : -self.paid].reshape(-1, self.rows, self.count)

    def written(self, memory: Floats) -> Floats:
        return memory[:, self.paid :].reshape(-1, self.rows, self.count)


class Claims:
    """One leg's benefits on claim. Policies with the same rates are valued once."""

    def __init__(self, contract: Contract, block: Block, leg: int) -> None:
        self.contract, self.states = contract, ClaimStates(contract)
        self._payments = contract.on_claim[self.states.paying, leg].T  # [year, paying state]
        distinct, self._twin = _distinct(block.rates[:, : contract.years])
        self._block = block if len(distinct) == len(block.rows) else block.subset(distinct)
        size, chain = contract.chain.size, contract.chain
        self._spans = list(contract.spans(self._block.span_years(chain)))
        self._moves = np.empty((size, size, contract.years, len(distinct)))  # discounted
        for years in self._spans:
            probabilities = self._block.probabilities(chain, contract.frequency, years)
            self._moves[:, :, years] = probabilities[:, :size] * contract.step_discount[years, None]

    def values(self, year: Ints, state: Ints, served: Floats, used: Floats) -> Floats:
        """As [moment, policy], from the start of a year, in a state, with steps served and payments used by then."""
        states, result = self.states, np.zeros(year.shape)
        number = states.number[state, np.minimum(served, states.wait).astype(int)]
        left = np.ones_like(used) if states.limit is None else states.limit - used
        for part in self._parts():
            wanted = (self._twin >= part.start) & (self._twin < part.stop)
            years = set(np.unique(year[:, wanted]).tolist())
            for now, memory in self._backward(part):
                if now in years:
                    moment, policy = np.nonzero(wanted & (year == now))
                    rows = states.read(memory)[self._twin[policy] - part.start, :, number[moment, policy]]
                    result[moment, policy] = rows.sum(1, where=np.arange(states.rows) < left[moment, policy, None])
        return result

    def forward(self) -> tuple[Floats, Floats]:
        """The gradient of the value at issue as [transition, year, policy], and that value as [year, policy]."""
        contract, chain = self.contract, self.contract.chain
        of_steps = np.zeros((chain.size, len(chain.columns), *self._moves.shape[2:]))
        by_year = np.zeros((contract.years + 1, len(self._block.rows)))
        for part in self._parts():
            self._forward(part, of_steps[..., part], by_year[:, part])
        of_steps *= contract.step_discount[:-1, None]
        gradient = np.empty_like(self._block.rates[:, : contract.years])
        for years in self._spans:
            gradient[:, years] = self._block.rates_gradient(chain, contract.frequency, years, of_steps[:, :, years])
        return gradient[..., self._twin], by_year[:, self._twin]

    def _parts(self) -> list[slice]:
        states, count = self.states, len(self._block.rows)
        width = max(_CACHED // (states.count * max(states.rows, states.count)), 1)
        return [slice(start, min(start + width, count)) for start in range(0, count, width)]

    def _matrix(self, year: int, part: slice) -> Floats:
        states = self.states
        matrix = np.zeros((part.stop - part.start, states.count, states.count))
        matrix[:, states.move_rows, states.move_columns] = self._moves[states.origins, states.targets, year, part].T
        return matrix

    def _backward(self, part: slice) -> Iterator[tuple[int, Floats]]:
        """The values at the start of each year, last year first. The next year overwrites them."""
        states = self.states
        memory = np.zeros((2, part.stop - part.start, states.paid + states.rows * states.count))
        if self.contract.closes:
            memory[0, :, : states.paid] = self._payments[-1]
        pair = list(memory)
        yield self.contract.years, pair[0]
        for year in reversed(range(self.contract.years)):
            matrix = self._matrix(year, part)
            for _ in range(int(self.contract.steps_in(year))):
                self._step_back(pair[0], matrix, year, out=pair[1])
                pair.reverse()
            yield year, pair[0]

    def _step_back(self, later: Floats, matrix: Floats, year: int, out: Floats) -> None:
        states = self.states
        np.matmul(states.read(later), matrix, out=states.written(out))
        out[:, : states.paid] = self._payments[year]
        if states.limit is None:
            out[:, : states.paid] += out[:, -states.paid :]

    def _forward(self, part: slice, of_moves: Floats, by_year: Floats) -> None:
        """The recursion's transpose. Values are kept by year, and those within a year are worked out again."""
        states, paid = self.states, self.states.paid
        values = {year: memory.copy() for year, memory in self._backward(part)}
        reached, following = np.zeros_like(values[0]), np.zeros_like(values[0])
        states.read(reached)[:, :, states.number[0, 0]] = states.limit != 0
        for year in range(self.contract.years):
            matrix, later = self._matrix(year, part), [values[year + 1]]
            for _ in range(int(self.contract.steps_in(year)) - 1):
                later.append(np.empty_like(reached))
                self._step_back(later[-2], matrix, year, out=later[-1])
            of_matrix, onward = np.zeros_like(matrix), np.ascontiguousarray(matrix.swapaxes(1, 2))
            for value in reversed(later):
                by_year[year] += reached[:, :paid] @ self._payments[year]
                if states.limit is None:
                    reached[:, -paid:] = reached[:, :paid]
                of_matrix += states.read(value).swapaxes(1, 2) @ states.written(reached)
                np.matmul(states.written(reached), onward, out=states.read(following))
                reached, following = following, reached
            of_each = of_matrix[:, states.move_rows, states.move_columns].T
            np.add.at(of_moves[:, :, year], (states.origins, states.targets), of_each)
        if self.contract.closes:
            by_year[-1] = reached[:, :paid] @ self._payments[-1]


def _distinct(rates: Floats) -> tuple[Ints, Ints]:
    """One policy for each distinct set of rates, and which of those each policy equals."""
    _, first, twin = np.unique(rates.sum((0, 1)), return_index=True, return_inverse=True)
    if len(first) < len(twin) and np.array_equal(rates, rates[..., first[twin]]):
        return first, twin
    return np.arange(len(twin)), np.arange(len(twin))
