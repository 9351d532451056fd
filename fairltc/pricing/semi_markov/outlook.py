"""What lies ahead of some policies on one grid: their current stays, and the pools that those feed."""

from collections.abc import Sequence

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.pricing.engine import Position
from fairltc.pricing.semi_markov.current import CurrentStays
from fairltc.pricing.semi_markov.graph import Condition, graph_of
from fairltc.pricing.semi_markov.pools import Chances
from fairltc.pricing.semi_markov.rates import without_certain_exits
from fairltc.pricing.semi_markov.recursion import Entries, Recursion

Start = tuple[Position, Ints, Floats | None]  # the arguments of `CurrentStays`
Joins = list[tuple[Entries, tuple[Ints, ...]]]  # what `CurrentStays.entries` gives, for each start


class Outlook:
    """Results are by policy, through each of `starts` in turn. Payments are [boundary, column]."""

    def __init__(self, chances: Chances, starts: Sequence[Start], batches: float) -> None:
        self.chances, self.grid, self._batches = chances, chances.grid, batches
        self._stays = [CurrentStays(chances, *start) for start in starts]
        self._latest: dict[Condition, tuple[Recursion, Joins]] = {}  # legs that share one follow each other

    def values(self, condition: Condition, payments: Floats) -> Floats:
        recursion, joins = self._recursion(condition)
        worths = np.split(recursion.values(payments), np.cumsum([len(entries.amount) for entries, _ in joins])[:-1])
        return np.concatenate([
            (stays.survival * _own_payments(stays, condition, payments)).sum(0)
            + np.bincount(origin[-1], entries.amount * worth, len(stays.twin))
            for stays, (entries, origin), worth in zip(self._stays, joins, worths, strict=True)
        ])  # fmt: skip

    def lives(self, condition: Condition) -> Floats:
        """The chance of meeting the condition, as [boundary, column, policy]. No two policies may share a twin."""
        lives = self._recursion(condition)[0].lives()
        for stays in self._stays:
            own = stays.survival * stays.paid(condition)
            tick, policy = np.nonzero(own)
            boundary = np.broadcast_to(stays.boundary, own.shape)[tick, policy]
            lives[boundary, stays.state, stays.twin[policy]] += own[tick, policy]
        return lives[..., np.concatenate([stays.twin for stays in self._stays])]

    def sensitivity(self, condition: Condition, payments: Floats) -> Floats:
        """The gradient of `values` in the table of rates, where the one start is every twin in order, at issue."""
        (stays,), (recursion, ((_, origin),)) = self._stays, self._recursion(condition)
        worth, of_chances = recursion.gradient(payments)
        of_table, of_onward = stays.gradients(_own_payments(stays, condition, payments), origin, worth)
        of_table += self.chances.gradient(of_chances, of_onward)
        return without_certain_exits(self.chances.process, self.chances.table, of_table)

    def _recursion(self, condition: Condition) -> tuple[Recursion, Joins]:
        if condition not in self._latest:
            graph = graph_of(self.chances.pools, self.grid.per_step, condition)
            joins = [stays.entries(graph) for stays in self._stays]
            entries = Entries._make(map(np.concatenate, zip(*(entries for entries, _ in joins), strict=True)))
            self._latest = {condition: (Recursion(graph, self.chances, entries, self._batches), joins)}
        return self._latest[condition]


def _own_payments(stays: CurrentStays, condition: Condition, payments: Floats) -> Floats:
    return stays.paid(condition) * payments[stays.boundary, stays.state]
