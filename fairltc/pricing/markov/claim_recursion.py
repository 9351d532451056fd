"""The recursions over claim states in NumPy: for quotes and small books, and the reference for the compiled ones."""

from collections.abc import Iterator

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.markov.claim_states import ClaimStates

_CACHED = 32_768  # values worked on at once, so that two copies stay in the processor's cache


class ClaimRecursion:
    """`moves` is one step's probabilities as [state, state, year, policy], with any discount.

    A policy's memory holds its rows one after another. A step writes the states being paid last, and the next step
    reads from `paid` places earlier, which moves them down a row without a copy. The places in front hold the
    payment due.
    """

    def __init__(self, contract: Contract, leg: int, moves: Floats) -> None:
        self.contract, self.states, self.moves = contract, ClaimStates(contract), moves
        self.steps, self.policies = int(contract.steps), moves.shape[-1]
        self.amounts = np.ascontiguousarray(contract.on_claim[self.states.paying, leg].T)  # [year, paying state]

    def values(self, policy: Ints, step: Ints, chances: Floats, rows: Ints) -> Floats:
        """For each request: what that policy is worth at that step, with those `chances` [claim state, request] and
        so many rows left.
        """
        result = np.zeros(len(policy))
        for part in self._parts():
            own = np.flatnonzero((policy >= part.start) & (policy < part.stop))
            wanted = set(step[own].tolist())
            for now, memory in self._backward(part):
                if now in wanted:
                    asked = own[step[own] == now]
                    by_row = np.einsum("arc,ca->ar", self._read(memory)[policy[asked] - part.start], chances[:, asked])
                    result[asked] = by_row.sum(1, where=np.arange(self.states.rows) < rows[asked, None])
        return result

    def payments(self, step: Ints, chances: Floats, rows: Ints) -> Floats:
        """Expected payments as [year, policy], in years from each policy's own step."""
        result = np.zeros((self.contract.years + 2, self.policies))
        for part in self._parts():
            for now, reached in self._forward(part, step[part], chances[:, part], rows[part]):
                year = np.maximum(now - step[part], 0) // self.contract.frequency
                result[year, np.arange(part.start, part.stop)] += self._paid(reached, now)
        return result

    def gradient(self) -> tuple[Floats, Floats]:
        """That of the value at issue in `moves`, and the value itself as [year, policy]."""
        of_moves, by_year = np.zeros_like(self.moves), np.zeros((self.contract.years + 1, self.policies))
        for part in self._parts():
            self._add_gradient(part, of_moves[..., part], by_year[:, part])
        return of_moves, by_year

    def at_issue(self, policies: int) -> tuple[Ints, Floats, Ints]:
        """The step, chances and rows left of new policies."""
        none, first = np.zeros(policies), np.eye(self.contract.chain.size, 1)
        return none.astype(int), self.states.chances(first, none), self.states.rows_left(none)

    def _add_gradient(self, part: slice, of_moves: Floats, by_year: Floats) -> None:
        """Values are kept by year, and those within a year are worked out again."""
        states, frequency = self.states, self.contract.frequency
        kept = {now: each.copy() for now, each in self._backward(part) if now % frequency == 0 or now == self.steps}
        forward = self._forward(part, *self.at_issue(part.stop - part.start))
        for year in range(self.contract.years):
            matrix, steps = self._matrix(year, part), int(self.contract.steps_in(year))
            later = [kept[year * frequency + steps]]
            for _ in range(steps - 1):
                later.append(np.empty_like(later[0]))
                self._step_back(later[-2], matrix, year, out=later[-1])
            of_matrix = np.zeros_like(matrix)
            for value, (now, reached) in zip(reversed(later), forward, strict=False):
                by_year[year] += self._paid(reached, now)
                of_matrix += self._read(value).swapaxes(1, 2) @ self._written(reached)
            of_each = of_matrix[:, states.move_to, states.move_from - states.paid].T
            np.add.at(of_moves[:, :, year], (states.origins, states.targets), of_each)
        for now, reached in forward:  # the step at the terminal age
            by_year[-1] = self._paid(reached, now)

    def _backward(self, part: slice) -> Iterator[tuple[int, Floats]]:
        """The values at the start of each step, last step first. The next but one overwrites them."""
        later, now = self._memory(part)
        if self.contract.closes:
            later[:, : self.states.paid] = self.amounts[-1]
        yield self.steps, later
        for year in reversed(range(self.contract.years)):
            matrix = self._matrix(year, part)
            for step in reversed(range(int(self.contract.steps_in(year)))):
                self._step_back(later, matrix, year, out=now)
                yield year * self.contract.frequency + step, now
                later, now = now, later

    def _step_back(self, later: Floats, matrix: Floats, year: int, out: Floats) -> None:
        paid = self.states.paid
        np.matmul(self._read(later), matrix, out=self._written(out))
        out[:, :paid] = self.amounts[year]
        if self.states.limit is None:
            out[:, :paid] += out[:, -paid:]

    def _forward(self, part: slice, first: Ints, chances: Floats, rows: Ints) -> Iterator[tuple[int, Floats]]:
        """The transpose of `_backward`: at each step's start, the chance that each row's payment is still to come."""
        states, (reached, following), joining = self.states, self._memory(part), set(first.tolist())
        for step in range(min(joining), self.steps + self.contract.closes):
            if step in joining:
                new = first == step
                left = np.arange(states.rows) < rows[new, None]
                reached[new, : -states.paid] = (left[..., None] * chances.T[new, None]).reshape(new.sum(), -1)
            if states.limit is None:
                reached[:, -states.paid :] = reached[:, : states.paid]
            yield step, reached
            if step < self.steps:
                year, into_year = divmod(step, self.contract.frequency)
                if into_year == 0 or step == min(joining):
                    onward = np.ascontiguousarray(self._matrix(year, part).swapaxes(1, 2))
                np.matmul(self._written(reached), onward, out=self._read(following))
                reached, following = following, reached

    def _paid(self, reached: Floats, step: int) -> Floats:
        return reached[:, : self.states.paid] @ self.amounts[step // self.contract.frequency]

    def _parts(self) -> list[slice]:
        width = max(_CACHED // (self.states.count * max(self.states.rows, self.states.count)), 1)
        return [slice(start, min(start + width, self.policies)) for start in range(0, self.policies, width)]

    def _matrix(self, year: int, part: slice) -> Floats:
        states = self.states
        matrix = np.zeros((part.stop - part.start, states.count, states.count))
        chances = self.moves[states.origins, states.targets, year, part]
        matrix[:, states.move_to, states.move_from - states.paid] = chances.T
        return matrix

    def _memory(self, part: slice) -> Floats:
        return np.zeros((2, part.stop - part.start, self.states.paid + self.states.rows * self.states.count))

    def _read(self, memory: Floats) -> Floats:
        return memory[:, : -self.states.paid].reshape(-1, self.states.rows, self.states.count)

    def _written(self, memory: Floats) -> Floats:
        return memory[:, self.states.paid :].reshape(-1, self.states.rows, self.states.count)
