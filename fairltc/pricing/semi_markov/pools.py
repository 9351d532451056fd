"""Pools of stays by state and time of entry, and the chances that move them through a tick."""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.pricing.semi_markov.grid import Grid
from fairltc.pricing.semi_markov.process import Process
from fairltc.pricing.semi_markov.rates import Slots
from fairltc.pricing.semi_markov.tick import Exact, Passage, Pooled, differences, onward_moves

_ON_EDGE = 1e-9  # ticks


class Kind(NamedTuple):
    """Pools that fare alike in a tick: those that stay within one band, with one lag, are represented by the first."""

    age: int
    lag: int
    crosses: bool  # an edge between bands


class Pools:
    """A pool's *age* is the number of whole ticks since its stays began. Those in the last band share one pool.

    The chances of a tick are numbered: 0 is no chance, and each kind has one of staying, then one for each column.
    """

    def __init__(self, process: Process, per_year: int, lags: int) -> None:
        self.process, self.per_year, self.lags = process, per_year, lags
        edges = np.array(process.bands) * per_year
        self.edges = np.where(np.abs(edges - edges.round()) < _ON_EDGE, edges.round(), edges)
        self.kinds: dict[int, list[Kind]] = {}
        self.first: dict[int, int] = {}  # by state, the number of its first chance
        self._numbers: dict[tuple[int, int, int], int] = {}
        self.count = 1
        for state in process.pooled:
            self._number(state)

    def oldest(self, state: int) -> int:
        """The age of the pool that all stays end up in. A band that begins after cover ends is never reached."""
        if state not in self.process.by_time:
            return 0
        return math.ceil(self.edges[self.edges < self.lags * self.per_year].max(initial=0))

    def lags_at(self, state: int, age: int) -> range:
        """The lags that a pool can have had during the tick just ended."""
        if state not in self.process.by_onset:
            return range(1)
        highest = self.lags if age == self.oldest(state) else min(-(-age // self.per_year) + 1, self.lags)
        return range(age // self.per_year, highest)

    def staying(self, state: int, age: int, lag: int) -> int | None:
        """The number of the chance of staying, given the lag during the tick. None if there is no such pool."""
        return self._numbers.get((state, age, lag))

    def by_crossing(self, state: int) -> list[Ints]:
        """The positions of the kinds that stay within a band, and of those that do not, if there are any."""
        crosses = np.array([kind.crosses for kind in self.kinds[state]])
        return [np.flatnonzero(crosses == each) for each in np.unique(crosses)]

    def _number(self, state: int) -> None:
        oldest, width = self.oldest(state), 1 + self.process.columns
        ages = np.arange(oldest + 1)
        first = np.searchsorted(self.edges, ages, "right")
        within_band = (first == np.searchsorted(self.edges, ages + 2, "left")) | (ages == oldest)
        kinds: dict[tuple[int, int, int], int] = {}
        self.first[state], self.kinds[state] = self.count, []
        for age in range(oldest + 1):
            for lag in self.lags_at(state, min(age + 1, oldest)):
                key = (int(first[age]), -1 if within_band[age] else age, lag)
                if key not in kinds:
                    kinds[key], self.count = self.count, self.count + width
                    self.kinds[state].append(Kind(age, lag, not within_band[age]))
                self._numbers[state, age, lag] = kinds[key]


@lru_cache(maxsize=64)
def pools_of(process: Process, per_year: int, years: int) -> Pools:
    """Longer cover changes nothing once every band is reached, unless onset matters: issue ages then share these."""
    needed = years if process.by_onset.intersection(process.pooled) else min(years, math.ceil(process.bands[-1]))
    return _pools(process, per_year, needed + 1)


_pools = lru_cache(maxsize=64)(Pools)


class Chances:
    """`values` is [period, chance, policy], numbered as `Pools` says. `force` is by policy year."""

    def __init__(self, slots: Slots, grid: Grid, table: Floats, force: Floats) -> None:
        self.slots, self.grid, self.table, self.force = slots, grid, table, force
        self.process = process = slots.process
        self.pools = pools = pools_of(process, grid.per_year, slots.years)
        origins = [origin for origin, _ in process.states.edges]
        self._fresh_slots = np.array([slots.of(origin, np.array(0), 0) for origin in origins])
        self.fresh = table[range(len(table)), self._fresh_slots]  # [transition, year, policy], of stays just begun
        self.onward = self._onward(self.fresh[:, grid.years])
        self.values = np.zeros((len(grid.years), pools.count, table.shape[-1]))
        self._grouped: dict[int, Floats] = {}
        self._passages = [
            (state, kinds, *self._passage(state, kinds))
            for state in process.pooled
            for kinds in pools.by_crossing(state)
        ]
        for state, kinds, passage, _ in self._passages:
            own = self._of_state(self.values, state)
            own[0, kinds], own[1:, kinds] = passage.staying, passage.moving

    def in_groups(self, lanes: int) -> Floats:
        """`values` as [group, period, chance, lane]. The lanes after the last policy have no chances."""
        if lanes not in self._grouped:
            *shape, policies = self.values.shape
            whole, grouped = policies // lanes, np.zeros((-(-policies // lanes), *shape, lanes))
            grouped[:whole] = np.moveaxis(self.values[..., : whole * lanes].reshape(*shape, whole, lanes), 2, 0)
            grouped[whole:, ..., : policies % lanes] = self.values[..., whole * lanes :]
            self._grouped[lanes] = grouped
        return self._grouped[lanes]

    def gradient(self, of_values: Floats, of_onward: list[Floats]) -> Floats:
        """That of the table of rates, from those of `values` and of `onward`."""
        of_table, of_onward = np.zeros_like(self.table), [each.copy() for each in of_onward]
        for state, kinds, passage, slot in self._passages:
            own = self._of_state(of_values, state)[:, kinds]
            of_rates, of_own_onward = passage.gradients(own[0], own[1:])
            of_onward[state] += of_own_onward.sum(2)
            for transition, each in zip(self.process.exits[state], of_rates, strict=True):
                add_at(of_table[transition], slot, self.grid.years, each)
        of_fresh = np.einsum("tkc...,kc...->t...", self._onward_by_fresh, np.concatenate(of_onward))
        for transition, each in enumerate(of_fresh):
            add_at(of_table[transition], self._fresh_slots[transition], self.grid.years, each)
        return of_table

    @cached_property
    def _onward_by_fresh(self) -> Floats:
        return differences(lambda fresh: np.concatenate(self._onward(fresh)), self.fresh[:, self.grid.years])

    def _onward(self, fresh: Floats) -> list[Floats]:
        grid = self.grid
        return onward_moves(self.process, fresh, self.force[grid.years, None], grid.lengths[:, None] / grid.per_year)

    def _of_state(self, chances: Floats, state: int) -> Floats:
        """A view as [staying then column, kind, period, policy]."""
        first, kinds, width = self.pools.first[state], len(self.pools.kinds[state]), 1 + self.process.columns
        own = chances[:, first : first + kinds * width]
        return own.reshape(len(chances), kinds, width, -1).transpose(2, 1, 0, 3)

    def _passage(self, state: int, kinds: Ints) -> tuple[Passage, Ints]:
        """Its axes after the pieces are [kind, period, policy]. With it come the pieces' slots."""
        grid, process = self.grid, self.process
        age, lag, crosses = np.array(self.pools.kinds[state])[kinds].T[..., None]
        edges = self.pools.edges[self.pools.edges <= self.pools.oldest(state)]
        stays: Exact | Pooled = Exact(grid.lengths[None, None, :, None] / grid.per_year)
        middle = np.zeros((1, 1, 1))
        if crosses.any():
            cuts = _cuts(edges, age, grid.lengths)
            middle, lengths = (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts, axis=0) / grid.per_year
            covered = np.minimum(np.minimum(cuts, grid.lengths), 1 + grid.lengths - cuts) / grid.per_year
            shape = (lengths, covered[:-1], covered[1:], middle < 1, middle > grid.lengths)
            stays = Pooled._make(each[..., None] for each in shape)
        band = np.searchsorted(edges, age + middle, "right") - 1
        slot = self.slots.of(state, band, lag)
        rates = self.table[np.array(process.exits[state], int)[:, None, None, None], slot, grid.years]
        eliminated, force = self.slots.lower[band, None] >= process.elimination, self.force[grid.years, None]
        return Passage(process, state, stays, rates, force, eliminated, self.onward[state][:, :, None]), slot


def add_at(totals: Floats, slot: Ints, year: Ints, amounts: Floats) -> None:
    """Add `amounts` [..., policy] to `totals` [slot, year, policy], where places may be repeated."""
    policies = totals.shape[-1]
    place = (slot * totals.shape[1] + year)[..., None] * policies + np.arange(policies)
    totals += np.bincount(np.broadcast_to(place, amounts.shape).ravel(), amounts.ravel(), totals.size).reshape(
        totals.shape
    )


def _cuts(edges: Floats, age: Ints, length: Floats) -> Floats:
    """As [cut, kind, period], in ticks from the pool's age: where its ends are before and after a tick, and edges."""
    first = np.searchsorted(edges, age, "right")
    crossed = int((np.searchsorted(edges, age + 2, "left") - first).max())
    ahead = [
        np.minimum(np.append(edges, np.inf).take(first + each, mode="clip") - age, 1 + length)
        for each in range(crossed)
    ]
    ends = np.broadcast_arrays(0.0 * age, length, 1.0, 1 + length, *ahead)
    cuts = np.sort(ends, axis=0)
    # Repeated cuts go last, where those that every kind repeats can be dropped.
    cuts[1:][np.diff(cuts, axis=0) == 0] = np.inf
    cuts.sort(axis=0)
    return np.minimum(cuts[np.isfinite(cuts).any((1, 2))], 1 + length)
