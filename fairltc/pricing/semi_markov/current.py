"""The stay that a policy is in when it is valued. Its length is known exactly, so it joins no pool until it ends."""

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.pricing.engine import Position
from fairltc.pricing.semi_markov.graph import Condition, Graph
from fairltc.pricing.semi_markov.pools import Chances, add_at
from fairltc.pricing.semi_markov.recursion import Entries
from fairltc.pricing.semi_markov.tick import Exact, Passage, onward_moves


class CurrentStays:
    """Policies in one state, followed tick by tick as [tick, policy] from where each stands. A state without a
    clock is followed for one tick, after which its pool serves.

    `twin` finds each policy among those of `chances`. `own` is the stays' rates, by band, if they are not the
    twins'. A `position` of one policy stands for them all.
    """

    def __init__(self, chances: Chances, position: Position, twin: Ints, own: Floats | None = None) -> None:
        self.chances, self.position, self.twin = chances, position, twin
        grid, process = chances.grid, chances.process
        self.state = state = int(position.state[0])
        self._clocked = state in process.clocked
        start = position.step * grid.per_step
        first = np.minimum(start.astype(int), grid.ticks)
        count = max(grid.ticks - int(first.min()), 1) if self._clocked else 1
        boundary = first + np.arange(count + 1)[:, None]
        self._covered, self.boundary = boundary <= grid.ticks, np.minimum(boundary, grid.ticks)
        self._on_boundary = grid.boundaries[first] == start
        elapsed = np.maximum(grid.boundaries[self.boundary] - start, 0) / grid.per_year
        self._period = grid.period[self.boundary[:-1]]
        self._year = year = grid.years[self._period]

        cuts, self._band, eliminated = self._pieces(elapsed)
        table, policy = (chances.table, twin) if own is None else (own, np.arange(len(twin)))
        place = (self._band * table.shape[2] + year) * table.shape[3] + policy
        rates = table.reshape(len(table), -1)[process.exits[state]].take(place, axis=1)
        onward = chances.onward[state][:, :, self._period, twin]
        if not self._on_boundary.all():
            fresh = chances.fresh[:, year[0], twin]
            onward[:, :, 0] = onward_moves(process, fresh, chances.force[year[0]], elapsed[1])[state]
        stays = Exact(np.diff(cuts, axis=0))
        self._passage = Passage(process, state, stays, rates, chances.force[year], eliminated, onward)
        self.survival = np.ones((count + 1, len(twin)))
        np.cumprod(self._passage.staying, axis=0, out=self.survival[1:])

    def paid(self, condition: Condition) -> Floats:
        """As [boundary, policy], 1 where someone still in the stay meets the condition. `survival` has the rest."""
        served, left = self._memory(condition)
        paid = self._covered & condition.met(served) & (left > 0) & (self.state in condition.read)
        paid[0] &= self._on_boundary
        paid[1:] &= self._clocked
        return paid.astype(float)

    def entries(self, graph: Graph) -> tuple[Entries, tuple[Ints, ...]]:
        """The lives that join pools, and the [column, tick, policy] that each entry comes from."""
        served, left = (each[1:] for each in self._memory(graph.condition))
        node = graph.entry[:, served]
        amount = self._joining() * self.survival[:-1]
        wanted = np.broadcast_to((node >= 0) & self._covered[1:] & (left > 0), amount.shape)
        origin = column, tick, policy = np.nonzero(wanted)
        own = policy if len(self.position.step) > 1 else 0
        places = self.boundary[tick + 1, own], node[column, tick, own], left[tick, own] - 1
        return Entries(self.twin[policy], *places, amount[origin]), origin

    def gradients(self, payments: Floats, origin: tuple[Ints, ...], worth: Floats) -> tuple[Floats, list[Floats]]:
        """Those of the table of rates and of `chances.onward`, for a value at issue of every policy of `chances`.

        `payments` [boundary, policy] go to those still in the stay, and each entry is `worth` so much a life.
        """
        chances, passage = self.chances, self._passage
        of_joining = np.zeros_like(passage.moving)
        of_joining[origin] = worth
        ahead = payments + np.zeros_like(self.survival)  # becomes the value to a life still in the stay
        ahead[:-1] += (passage.moving * of_joining).sum(0)
        if not self._clocked:
            ahead[1] += of_joining[self.state, 0]
        for tick in reversed(range(1, len(ahead) - 1)):
            ahead[tick] += passage.staying[tick] * ahead[tick + 1]
        of_rates, of_own_onward = passage.gradients(self.survival[:-1] * ahead[1:], self.survival[:-1] * of_joining)
        of_table, of_onward = np.zeros_like(chances.table), [np.zeros_like(each) for each in chances.onward]
        for transition, each in zip(chances.process.exits[self.state], of_rates, strict=True):
            add_at(of_table[transition], self._band[..., 0], self._year[:, 0], each)
        periods, firsts = np.unique(self._period, return_index=True)
        of_onward[self.state][:, :, periods] = np.add.reduceat(of_own_onward, firsts, axis=2)
        return of_table, of_onward

    def _joining(self) -> Floats:
        if self._clocked:
            return self._passage.moving
        joining = self._passage.moving.copy()
        joining[self.state] += self._passage.staying
        return joining

    def _pieces(self, elapsed: Floats) -> tuple[Floats, Ints, np.ndarray]:
        """Each tick's cuts, in years from now; then each piece's band, and whether elimination is over in it."""
        process, position = self.chances.process, self.position
        edges = self.chances.slots.lower if self.state in process.by_time else np.zeros(1)
        start, end = elapsed[:-1], elapsed[1:]
        first = np.searchsorted(edges, position.time_in_state + start, "right")
        crossed = int((np.searchsorted(edges, position.time_in_state + end, "left") - first).max())
        inner = [edges.take(first + each, mode="clip") - position.time_in_state for each in range(crossed)]
        waiting = process.elimination - position.served
        if self.state in process.eliminating:
            inner.append(waiting)
        cuts = np.sort([start, *(np.clip(each, start, end) for each in inner), end], axis=0)
        middle = (cuts[1:] + cuts[:-1]) / 2
        return cuts, np.searchsorted(edges, position.time_in_state + middle, "right") - 1, middle > waiting

    def _memory(self, condition: Condition) -> tuple[Ints, Ints]:
        """As [boundary, policy]: the steps served and the payments left, before any step that starts there."""
        if not condition.paying:
            return np.zeros_like(self.boundary), np.ones_like(self.boundary)
        position, per_step = self.position, self.chances.grid.per_step
        begun = np.maximum(-(-self.boundary // per_step) - np.ceil(position.step).astype(int), 0)
        served = np.minimum(position.served, condition.wait).astype(int)
        if condition.on_entry:
            served = np.isin(np.where(position.step % 1, position.began_in, self.state), condition.paying).astype(int)
        paying = self.state in condition.paying
        left = np.ones_like(begun)
        if condition.limit is not None:
            left = condition.limit - position.used.astype(int) - paying * np.maximum(served + begun - condition.wait, 0)
        return np.minimum(served + begun, condition.wait) if paying else served * (begun == 0), left
