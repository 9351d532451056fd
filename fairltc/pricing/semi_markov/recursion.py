"""The recursion over time and time of entry: backward for values, forward for lives, and both for gradients.

Nodes are held as [group, page, node, row, lane]. Policies are dealt into groups of lanes, and boundary n takes the
page n modulo their number: two pages take turns, and more keep a history. Row r, after `pad` rows of zeros, is for
r + 1 payments left. The two sweeps here are NumPy's; `compiled` has the same two, for a book that repays them.
"""

import math
from importlib import import_module
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from fairltc.arrays import Floats, Ints
from fairltc.pricing.semi_markov.graph import Edges, Graph
from fairltc.pricing.semi_markov.grid import WITHIN_STEP
from fairltc.pricing.semi_markov.pools import Chances

_COMPILED = "fairltc.pricing.semi_markov.compiled"
# Multiplications. NumPy takes about as long over so many as Numba takes to load the compiled sweeps.
WORTH_COMPILING = 5e8
_PER_BOUNDARY = 10_000  # NumPy's own overhead, counted in multiplications
_HISTORY = 500_000  # values that a gradient keeps at once
_NONE = np.zeros((0, 0, 0, 0))  # in place of a result that is not wanted


class Entries(NamedTuple):
    """Lives that join a pool."""

    policy: Ints
    boundary: Ints
    node: Ints
    row: Ints
    amount: Floats


class Sweep(NamedTuple):
    """What both sweeps read, besides the edges. Entries are in order of group, and then of boundary."""

    starts: Ints  # by boundary, its kind
    begun: Ints  # by boundary, the steps that started before it
    period: Ints
    chances: Floats  # [group, period, chance, lane]
    bounds: Ints  # by group and boundary, its first entry
    place: Ints  # of each entry, within a page
    pad: int


class Recursion:
    """One graph, for the policies of `chances`. Payments are [boundary, column], and the same for every policy.

    The book that is being valued is about so many `batches` like this one. A run values it many times over, for
    methods, scenarios and the audit, so the work that this process has already done counts towards compiling too.
    """

    _work_done = 0.0

    def __init__(self, graph: Graph, chances: Chances, entries: Entries, batches: float) -> None:
        self.graph, grid, pad = graph, chances.grid, int(bool(graph.condition.limit))
        self.policies, self.boundaries = chances.values.shape[-1], grid.ticks + 1
        work = self.boundaries * (_PER_BOUNDARY + 3 * graph.size * graph.rows * self.policies)
        self._compiled = Recursion._work_done + batches * work >= WORTH_COMPILING
        Recursion._work_done += batches * work if self._compiled else work  # once compiled, always compiled
        self._sweeps = import_module(_COMPILED if self._compiled else __name__)
        lanes = self._sweeps.LANES if self._compiled else self.policies
        self._groups, self._page = -(-self.policies // lanes), (graph.size, pad + graph.rows, lanes)

        group, lane = np.divmod(entries.policy, lanes)
        key = group * self.boundaries + entries.boundary
        self._order = np.argsort(key, kind="stable")
        self._amounts = entries.amount[self._order]
        bounds = np.append(0, np.bincount(key, minlength=self._groups * self.boundaries).cumsum())
        place = ((entries.node * self._page[1] + pad + entries.row) * lanes + lane)[self._order]
        begun = np.append(0, np.cumsum(grid.starts != WITHIN_STEP))
        self._sweep = Sweep(grid.starts, begun, grid.period, chances.in_groups(lanes), bounds, place, pad)

    def values(self, payments: Floats) -> Floats:
        """By entry, what one life there will be paid."""
        worth = np.zeros(len(self._order))
        if len(worth):
            edges = self.graph.shortened if self._compiled else self.graph.edges
            self._sweeps.backward(
                edges, self._sweep, self._paid(payments), self._pages(1, 2), 0, self.boundaries, worth
            )
        return self._unsorted(worth)

    def lives(self) -> Floats:
        """Those who meet the graph's condition, as [boundary, column, policy]."""
        lives = np.zeros((self._groups, self.boundaries, self.graph.pools.process.columns + 1, self._page[-1]))
        if len(self._order):
            edges, pools = self.graph.edges, self._pages(1, 2)
            self._sweeps.forward(
                edges, self._sweep, self._amounts, pools, 0, self.boundaries, lives, self._pages(1, 0), _NONE
            )
        return self._ungrouped(lives)[:, :-1]

    def gradient(self, payments: Floats) -> tuple[Floats, Floats]:
        """`values`, and the gradient in the chances of what all the entries will be paid.

        Where the values at every boundary would not fit in memory, those at the end of each stretch of boundaries
        are kept, and those within it are worked out again.
        """
        worth, of_chances = np.zeros(len(self._order)), np.zeros_like(self._sweep.chances)
        fitting = _HISTORY // (self.boundaries * math.prod(self._page) + 1)
        at_once, length = (
            min(max(fitting, 1), self._groups),
            self.boundaries if fitting else math.isqrt(self.boundaries),
        )
        stretches = [(start, min(start + length, self.boundaries)) for start in range(0, self.boundaries, length)]
        values, pools, history = (self._pages(at_once, pages) for pages in (2, 2, length + 1))
        edges, payments, backward, forward = (
            self.graph.edges,
            self._paid(payments),
            self._sweeps.backward,
            self._sweeps.forward,
        )
        for first in range(0, self._groups if len(worth) else 0, at_once):
            groups, bounds = slice(first, first + at_once), self._sweep.bounds[first * self.boundaries :]
            sweep = self._sweep._replace(chances=self._sweep.chances[groups], bounds=bounds)
            kept: list[Floats] = [np.zeros(())]
            for start, stop in reversed(stretches[1:]):
                backward(edges, sweep, payments, values, start, stop, worth)
                kept.append(values[:, start % 2].copy())
            for start, stop in stretches:
                history[:, stop % (length + 1)] = kept.pop()
                backward(edges, sweep, payments, history, start, stop, worth)
                forward(edges, sweep, self._amounts, pools, start, stop, _NONE, history, of_chances[groups])
        return self._unsorted(worth), self._ungrouped(of_chances)

    def _pages(self, groups: int, pages: int) -> Floats:
        """Zeros that start on a cache line, so that no vector of them straddles two."""
        shape = (groups, pages, *self._page)
        memory = np.zeros(math.prod(shape) + 8)
        start = -memory.ctypes.data % 64 // 8
        return memory[start : start + math.prod(shape)].reshape(shape)

    def _paid(self, payments: Floats) -> Floats:
        """As [boundary, column, lane], with a column of zeros for the nodes that are not paid."""
        paid = np.zeros((len(payments), payments.shape[1] + 1, self._page[-1] if self._compiled else 1))
        paid[:, :-1] = payments[..., None]
        return paid

    def _ungrouped(self, by_group: Floats) -> Floats:
        return np.moveaxis(by_group, 0, 2).reshape(*by_group.shape[1:3], -1)[..., : self.policies]

    def _unsorted(self, by_key: Floats) -> Floats:
        result = np.empty_like(by_key)
        result[self._order] = by_key
        return result


def backward(
    edges: Edges, sweep: Sweep, payments: Floats, values: Floats, start: int, stop: int, worth: Floats
) -> None:
    """From the values at boundary `stop` to those at `start`, noting the `worth` of each entry on the way."""
    pages, chances, bounds, pad = values[0], sweep.chances[0], sweep.bounds, sweep.pad
    for boundary in reversed(range(start, stop)):
        if not bounds[boundary + 1]:
            break  # nobody is in a pool any earlier
        kind, now, later = sweep.starts[boundary], pages[boundary % len(pages)], pages[(boundary + 1) % len(pages)]
        chance = chances[sweep.period[boundary]][edges.chance[kind]]
        carried = np.einsum("nep,nerp->nrp", chance, later[edges.target[kind]])
        if pad:
            carried = np.where(edges.uses_limit[kind, :, None, None], carried[:, :-1], carried[:, 1:])
        now[:, pad:] = carried + payments[boundary, edges.column, None]
        here = slice(bounds[boundary], bounds[boundary + 1])
        worth[here] = now.take(sweep.place[here])


def forward(
    edges: Edges,
    sweep: Sweep,
    amounts: Floats,
    pools: Floats,
    start: int,
    stop: int,
    lives: Floats,
    history: Floats,
    of_chances: Floats,
) -> None:
    """From the pools at boundary `start` to those at `stop`, taking in entries and adding up `lives` by column.

    Given a `history` of the values over the same boundaries, it adds up the gradient `of_chances` instead.
    """
    pages, chances, bounds, pad = pools[0], sweep.chances[0], sweep.bounds, sweep.pad
    arriving = [_summing(targets, pools.shape[2]) for targets in edges.target]
    by_chance = [_summing(numbers, chances.shape[1]) for numbers in edges.chance]
    by_column = _summing(edges.column, max(lives.shape[2], edges.column.max() + 1))
    for boundary in range(start, stop):
        kind, period = sweep.starts[boundary], sweep.period[boundary]
        now, here = pages[boundary % 2], slice(bounds[boundary], bounds[boundary + 1])
        np.add.at(now.reshape(-1), sweep.place[here], amounts[here])
        now[:, :pad] = 0  # these have had their last payment
        leaving = np.where(edges.uses_limit[kind, :, None, None], np.roll(now, -1, axis=1), now) if pad else now
        moving = chances[period][edges.chance[kind]][:, :, None] * leaving[:, None]
        pages[(boundary + 1) % 2] = (arriving[kind] @ moving.reshape(-1, now[0].size)).reshape(now.shape)
        if history.size:
            values = history[0, (boundary + 1) % history.shape[1]][edges.target[kind]]
            worth = np.einsum("nrp,nerp->nep", leaving, values)
            of_chances[0, period] += by_chance[kind] @ worth.reshape(-1, now.shape[-1])
        else:
            lives[0, boundary] = by_column @ now.sum(1)


def _summing(into: Ints, size: int) -> csc_array:
    """The matrix that adds each row of another to the row that `into` names."""
    return csc_array((np.ones(into.size), into.ravel(), np.arange(into.size + 1)), shape=(size, into.size))
