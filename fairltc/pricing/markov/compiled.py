"""The recursions over claim states, compiled, for large books. `ClaimRecursion` is their reference.

Eight policies go through all their steps together, in memory that stays in the first-level cache. A *page* of it has
a slot for each claim state and row, and one spare row that the shift of a payment spills into. Two pages take turns.
"""

import itertools
from typing import NamedTuple

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.pricing.kernels.lanes import LANES, compiled, load, plus, store, times
from fairltc.pricing.markov.claim_recursion import ClaimRecursion


class _Plan(NamedTuple):
    """Each of `backward` and `forward` lists sums of two products: the slot written, the chance and the slot read for
    each product, and whether to add to what is there.
    """

    backward: Ints
    forward: Ints
    moves: Ints  # for each move: its chance, the slot that it leaves (shifted, if that pays), and the slot it enters
    amounts: Floats  # [year, paying state]
    states: int
    rows: int
    limited: bool
    frequency: int
    steps: int
    closes: bool


class CompiledRecursion(ClaimRecursion):
    def values(self, policy: Ints, step: Ints, chances: Floats, rows: Ints) -> Floats:
        order = np.argsort(policy // LANES * (self.steps + 1) - step, kind="stable")
        return _values(self._plan(), self._by_chance(), order, policy, step, chances, rows)

    def payments(self, step: Ints, chances: Floats, rows: Ints) -> Floats:
        return _payments(self._plan(), self._by_chance(), step, chances, rows)

    def gradient(self) -> tuple[Floats, Floats]:
        _, chances, rows = self.at_issue(1)
        of_moves, by_year = _gradient(self._plan(), self._by_chance(), int(chances.argmax()), int(rows[0]))
        return of_moves.reshape(self.moves.shape), by_year

    def _by_chance(self) -> Floats:
        return np.ascontiguousarray(self.moves).reshape(len(self.moves) ** 2, *self.moves.shape[2:])

    def _plan(self) -> _Plan:
        states, contract, size = self.states, self.contract, len(self.moves)
        slots = np.arange(states.count) * (states.rows + 1)
        shifted = slots + (np.arange(states.count) < states.paid)
        chance, leaves, enters = (
            states.origins * size + states.targets,
            shifted[states.move_from],
            slots[states.move_to],
        )

        def sums(every: Ints, written: Ints, read: Ints) -> Ints:
            found, nothing = [], (size * size, 0)  # the chance after the last is zero
            for slot in every:
                products = list(zip(chance[written == slot], read[written == slot], strict=True)) or [nothing]
                pairs = itertools.zip_longest(products[::2], products[1::2], fillvalue=nothing)
                found += [(slot, *one, *other, bool(index)) for index, (one, other) in enumerate(pairs)]
            return np.array(found, np.intp)

        return _Plan(
            sums(shifted, leaves, enters),
            sums(slots, enters, leaves),
            np.column_stack([chance, leaves, enters]),
            self.amounts,
            states.count,
            states.rows,
            states.limit is not None,
            contract.frequency,
            self.steps,
            bool(contract.closes),
        )


@compiled
def _read_year(moves: Floats, year: int, first: int, chances: Floats) -> None:
    """Lanes past the last policy repeat it."""
    for chance in range(len(moves)):
        for lane in range(LANES):
            chances[chance, lane] = moves[chance, year, min(first + lane, moves.shape[2] - 1)]


@compiled
def _multiply(sums: Ints, chances: Floats, memory: Floats, source: int, target: int, rows: int) -> None:
    for index in range(len(sums)):
        out, left, right = target + sums[index, 0], source + sums[index, 2], source + sums[index, 4]
        one, other = load(chances, sums[index, 1]), load(chances, sums[index, 3])
        if sums[index, 5]:
            for row in range(rows):
                total = plus(load(memory, out + row), times(one, load(memory, left + row)))
                store(memory, out + row, plus(total, times(other, load(memory, right + row))))
        else:
            for row in range(rows):
                total = times(one, load(memory, left + row))
                store(memory, out + row, plus(total, times(other, load(memory, right + row))))


@compiled
def _pay(amounts: Floats, year: int, memory: Floats, page: int, rows: int, limited: bool) -> None:
    for state in range(amounts.shape[1]):
        slot = page + state * (rows + 1)
        for lane in range(LANES):
            memory[slot, lane] = amounts[year, state] + (0.0 if limited else memory[slot + 1, lane])


@compiled
def _collect(amounts: Floats, year: int, memory: Floats, page: int, rows: int, limited: bool, paid: Floats) -> None:
    """The transpose of `_pay`."""
    for lane in range(LANES):
        paid[lane] = 0
    for state in range(amounts.shape[1]):
        slot = page + state * (rows + 1)
        for lane in range(LANES):
            paid[lane] += memory[slot, lane] * amounts[year, state]
        if not limited:
            store(memory, slot + 1, load(memory, slot))


@compiled
def _clear(memory: Floats) -> None:
    for slot in range(len(memory)):
        for lane in range(LANES):
            memory[slot, lane] = 0


@compiled
def _values(plan: _Plan, moves: Floats, order: Ints, policy: Ints, steps: Ints, start: Floats, left: Ints) -> Floats:
    """`order` takes the requests by group of lanes, and latest step first."""
    backward, amounts, rows, size = plan.backward, plan.amounts, plan.rows, plan.states * (plan.rows + 1)
    memory, chances, result = np.zeros((2 * size, LANES)), np.zeros((len(moves) + 1, LANES)), np.zeros(len(order))
    done = 0
    while done < len(order):
        first, step, page, year = policy[order[done]] // LANES * LANES, plan.steps, 0, len(amounts) - 1
        _clear(memory)
        if plan.closes:
            _pay(amounts, year, memory, page, rows, plan.limited)
        while done < len(order) and policy[order[done]] < first + LANES:
            request = order[done]
            while step > steps[request]:
                step -= 1
                if step < year * plan.frequency:
                    year -= 1
                    _read_year(moves, year, first, chances)
                _multiply(backward, chances, memory, page, size - page, rows)
                page = size - page
                _pay(amounts, year, memory, page, rows, plan.limited)
            for state in range(plan.states):
                if start[state, request] != 0:
                    total = 0.0
                    for row in range(left[request]):
                        total += memory[page + state * (rows + 1) + row, policy[request] - first]
                    result[request] += total * start[state, request]
            done += 1
    return result


@compiled
def _payments(plan: _Plan, moves: Floats, steps: Ints, start: Floats, left: Ints) -> Floats:
    forward, amounts, rows, size = plan.forward, plan.amounts, plan.rows, plan.states * (plan.rows + 1)
    memory, chances, paid = np.zeros((2 * size, LANES)), np.zeros((len(moves) + 1, LANES)), np.zeros(LANES)
    result, ahead, due = np.zeros((len(amounts) + 1, len(steps))), np.zeros(LANES, np.intp), np.zeros(LANES, np.intp)
    for first in range(0, len(steps), LANES):
        lanes, earliest, page = min(LANES, len(steps) - first), plan.steps, 0
        _clear(memory)
        for lane in range(lanes):
            earliest, ahead[lane], due[lane] = min(earliest, steps[first + lane]), -1, steps[first + lane]
        year = earliest // plan.frequency - 1
        for step in range(earliest, plan.steps + plan.closes):
            if step >= (year + 1) * plan.frequency:
                year += 1
                if step < plan.steps:
                    _read_year(moves, year, first, chances)
            for lane in range(lanes):
                if step == due[lane]:  # the policy starts another year from now
                    ahead[lane] += 1
                    due[lane] += plan.frequency
                    for state in range(plan.states if ahead[lane] == 0 else 0):
                        for row in range(left[first + lane]):
                            memory[page + state * (rows + 1) + row, lane] = start[state, first + lane]
            _collect(amounts, year, memory, page, rows, plan.limited, paid)
            for lane in range(lanes):
                result[max(ahead[lane], 0), first + lane] += paid[lane]
            _multiply(forward, chances, memory, page, size - page, rows)
            page = size - page
    return result


@compiled
def _gradient(plan: _Plan, moves: Floats, start: int, left: int) -> tuple[Floats, Floats]:
    """Values are kept by year, and those within a year are worked out again, as in the reference."""
    amounts, rows, size, years = plan.amounts, plan.rows, plan.states * (plan.rows + 1), len(plan.amounts) - 1
    backward, forward, each_move, policies = plan.backward, plan.forward, plan.moves, moves.shape[2]
    # Pages: two for the chances, one for each step of a year, and one for the end of each year.
    within, kept = 2 * size, (2 + plan.frequency) * size
    memory, paid = np.zeros((kept + (years + 1) * size, LANES)), np.zeros(LANES)
    chances, of_chances = np.zeros((len(moves) + 1, LANES)), np.zeros((len(moves) + 1, LANES))
    of_moves, by_year = np.zeros(moves.shape), np.zeros((years + 1, policies))
    if plan.closes:
        _pay(amounts, years, memory, kept + years * size, rows, plan.limited)
    for first in range(0, policies, LANES):
        lanes, page = min(LANES, policies - first), 0
        for year in range(years - 1, 0, -1):
            _read_year(moves, year, first, chances)
            later = kept + (year + 1) * size
            for step in range(min(plan.steps - year * plan.frequency, plan.frequency) - 1, -1, -1):
                now = within + step % 2 * size if step else kept + year * size
                _multiply(backward, chances, memory, later, now, rows)
                _pay(amounts, year, memory, now, rows, plan.limited)
                later = now
        _clear(memory[:within])
        for row in range(left):
            for lane in range(LANES):
                memory[start * (rows + 1) + row, lane] = 1
        for year in range(years + plan.closes):
            steps = min(plan.steps - year * plan.frequency, plan.frequency)
            if year < years:
                _read_year(moves, year, first, chances)
            _clear(of_chances)
            later = kept + (year + 1) * size
            for step in range(steps - 1, 0, -1):
                _multiply(backward, chances, memory, later, within + step * size, rows)
                later = within + step * size
                _pay(amounts, year, memory, later, rows, plan.limited)
            for step in range(max(steps, 1)):
                _collect(amounts, year, memory, page, rows, plan.limited, paid)
                for lane in range(lanes):
                    by_year[year, first + lane] += paid[lane]
                if year < years:
                    later = within + (step + 1) * size if step + 1 < steps else kept + (year + 1) * size
                    _add_products(each_move, memory, page, later, rows, of_chances)
                    _multiply(forward, chances, memory, page, size - page, rows)
                    page = size - page
            for chance in range(len(moves) if year < years else 0):
                for lane in range(lanes):
                    of_moves[chance, year, first + lane] = of_chances[chance, lane]
    return of_moves, by_year


@compiled
def _add_products(moves: Ints, memory: Floats, reached: int, later: int, rows: int, totals: Floats) -> None:
    for move in range(len(moves)):
        leaves, enters, total = reached + moves[move, 1], later + moves[move, 2], load(totals, moves[move, 0])
        for row in range(rows):
            total = plus(total, times(load(memory, leaves + row), load(memory, enters + row)))
        store(totals, moves[move, 0], total)
