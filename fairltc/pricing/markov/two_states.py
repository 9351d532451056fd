"""Payments in advance on two states, compiled, for large books. The recursion along `Path`s is its reference.

One backward recursion serves every path, and each year's exponential is used while it is still in the cache.
"""

import math
from collections.abc import Sequence

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.kernels.lanes import compiled
from fairltc.pricing.markov.recursion import Path

_WIDTH = 128  # policies that go through all their years together, in the first-level cache
_TINY = 1e-150  # as in `closed_forms`
_CLOSE = 0.05  # eigenvalues that differ by less would lose digits to a subtraction


def later_values(contract: Contract, rates: Floats, paths: Sequence[Path]) -> Floats:
    """As [path, leg, policy]: what is paid from each policy's next whole period on."""
    starts = contract.edges[:-1]
    years = (starts // contract.frequency).astype(int)
    # Each transition adds to one of four rates: to the other state or out of both, from the first or the second.
    slots = np.array([2 * origin + (target not in (0, 1)) for origin, target in contract.chain.states.edges])
    return _backward(
        np.ascontiguousarray(rates),
        slots,
        years,
        np.diff(contract.edges).astype(int),
        1 / contract.frequency,
        contract.step_discount[years],
        np.ascontiguousarray(contract.due(starts)),
        contract.closing_value(),
        np.array([path.period for path in paths]),
        np.array([path.joining for path in paths]),
    )


@compiled
def _backward(
    rates: Floats,
    slots: Ints,
    years: Ints,
    steps: Ints,
    length: float,
    discounts: Floats,
    due: Floats,
    closing: Floats,
    joins_at: Ints,
    joining: Floats,
) -> Floats:
    legs, policies = closing.shape[1], rates.shape[2]
    values, result = np.zeros((2, legs, _WIDTH)), np.zeros((len(joins_at), legs, policies))
    work = np.empty(8 * _WIDTH)
    for start in range(0, policies, _WIDTH):
        count = min(_WIDTH, policies - start)
        earliest, latest = len(years), 0
        for p in range(count):
            for path in range(len(joins_at)):
                earliest, latest = min(earliest, joins_at[path, start + p]), max(latest, joins_at[path, start + p])
            for leg in range(legs):
                values[0, leg, p], values[1, leg, p] = closing[0, leg], closing[1, leg]
        for period in range(len(years), earliest - 1, -1):
            if period < len(years):
                for at in range(4 * _WIDTH):
                    work[at] = 0
                for transition in range(len(slots)):
                    total, own = work[slots[transition] * _WIDTH :], rates[transition, years[period], start:]
                    for p in range(count):
                        total[p] += own[p] * length
                _step(work, discounts[period])
                for leg in range(legs):
                    pays, also = due[0, leg, period], due[1, leg, period]
                    _carry(work, steps[period], pays, also, values[0, leg], values[1, leg])
            for path in range(len(joins_at) if period <= latest else 0):
                for p in range(count):
                    if joins_at[path, start + p] == period:
                        first, second = joining[path, 0, start + p], joining[path, 1, start + p]
                        for leg in range(legs):
                            result[path, leg, start + p] = first * values[0, leg, p] + second * values[1, leg, p]
    return result


@compiled
def _step(work: Floats, discount: float) -> None:
    """From rates to one step's discounted probabilities, in Newton's form as `closed_forms.two_states` has it.

    Rows 0 to 3 of `work` hold both. The exponentials have a loop of their own, so that the others are vectorised.
    """
    for p in range(_WIDTH):
        there, first_out, back, second_out = work[p], work[_WIDTH + p], work[2 * _WIDTH + p], work[3 * _WIDTH + p]
        skew = (back + second_out - there - first_out) / 2
        radius = math.sqrt(skew * skew + there * back + _TINY**2)
        high = (there * second_out + first_out * (back + second_out)) / (skew - back - second_out - radius)
        work[4 * _WIDTH + p], work[5 * _WIDTH + p], work[6 * _WIDTH + p] = skew, radius, high
    for p in range(_WIDTH):
        width = -2 * work[5 * _WIDTH + p]
        work[6 * _WIDTH + p] = math.exp(work[6 * _WIDTH + p])
        work[7 * _WIDTH + p] = math.expm1(width) if width > -_CLOSE else math.exp(width) - 1
    for p in range(_WIDTH):
        skew, radius, slow = work[4 * _WIDTH + p], work[5 * _WIDTH + p], work[6 * _WIDTH + p] * discount
        fall = slow * work[7 * _WIDTH + p]
        between, fast = fall / (-2 * radius), slow + fall
        work[_WIDTH + p], work[2 * _WIDTH + p] = work[p] * between, work[2 * _WIDTH + p] * between
        work[p], work[3 * _WIDTH + p] = fast + (radius + skew) * between, fast + (radius - skew) * between


@compiled
def _carry(step: Floats, count: int, pays: float, also: float, first: Floats, second: Floats) -> None:
    """The values in each state, taken back over so many steps."""
    for _ in range(count):
        for p in range(_WIDTH):
            one, other = first[p], second[p]
            first[p] = pays + step[p] * one + step[_WIDTH + p] * other
            second[p] = also + step[2 * _WIDTH + p] * one + step[3 * _WIDTH + p] * other
