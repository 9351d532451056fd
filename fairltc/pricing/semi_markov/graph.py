"""The chain that the recursion runs on: pools of stays, told apart by what the contract remembers of their past."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property, lru_cache, partial
from typing import NamedTuple

import numpy as np

from fairltc.arrays import Bools, Ints
from fairltc.pricing.semi_markov.grid import WITHIN_STEP, YEAR_START
from fairltc.pricing.semi_markov.pools import Pools


class Condition(NamedTuple):
    """When lives in the columns `read` are paid. *Served* counts the steps in a row begun in `paying`, up to `wait`.

    A payment needs all of those served. One `on_entry` needs none of one: the last step began elsewhere.
    """

    read: tuple[int, ...]
    paying: tuple[int, ...] = ()
    wait: int = 0
    limit: int | None = None  # payments in a policy's life
    on_entry: bool = False

    def met(self, served: Ints | int) -> Bools:
        return np.equal(served, 0 if self.on_entry else self.wait)


class Node(NamedTuple):
    column: int
    age: int
    lag: int
    served: int


class Edges(NamedTuple):
    """From the `nodes` in use, as [kind of boundary, node, edge]: `degree` edges lead to `target` with `chance`.
    Edges come in threes, and the spare ones have no chance.
    """

    nodes: Ints
    target: Ints
    chance: Ints
    degree: Ints
    uses_limit: Ints  # [kind of boundary, node]: 1 where a payment takes a row
    column: Ints  # by node, where it is paid from, or one past the last column
    runs: Ints  # a row for each `Run`


class Run(NamedTuple):
    """Pools that follow each other within a band, and so fare alike. Only the first need be valued.

    It is worth as much as a pool that never leaves the band, plus the chance of `staying` for `length` ticks times
    how much more the pool `after` the run is then worth than that `endless` one.
    """

    head: int
    endless: int
    after: int
    length: int
    staying: int


class Graph:
    """A node is a pool at a boundary, before any step that starts there is counted. Under a limit, each node has
    a row for every number of payments left.
    """

    def __init__(self, pools: Pools, per_step: int, condition: Condition) -> None:
        self.pools, self.per_step, self.condition, process = pools, per_step, condition, pools.process
        read = set(condition.read)
        columns = [*process.pooled, *range(len(process.followed), process.columns)]
        self._columns = [column for column in columns if column in read or read & process.reachable[column]]
        self._numbers = self._number_nodes()
        self.size, self.rows = len(self._numbers), condition.limit or 1

    @cached_property
    def entry(self) -> Ints:
        """By column and steps served, the node that a stay just begun is in; −1 if nothing would ever be paid."""
        columns, served = range(self.pools.process.columns), range(self.condition.wait + 1)
        return np.array([[self._find(column, 0, 0, each) for each in served] for column in columns])

    @cached_property
    def edges(self) -> Edges:
        condition, size = self.condition, self.size
        edges = [[self._edges(node, start) for node in self._numbers] for start in range(3)]
        degree = np.array([list(map(len, each)) for each in edges], int)
        width = 3 * math.ceil(degree.max(initial=1) / 3)
        padded = [[each + [(0, 0)] * (width - len(each)) for each in of_start] for of_start in edges]
        target, chance = np.moveaxis(np.array(padded, int).reshape(3, size, width, 2), 3, 0).copy()
        column, *_, served = np.array(list(self._numbers), int).reshape(-1, 4).T
        due = condition.met(served)
        counted = due & np.isin(column, condition.paying) & bool(condition.limit)
        uses_limit = np.outer(np.arange(3) != WITHIN_STEP, counted).astype(int)
        paid_from = np.where(due & np.isin(column, condition.read), column, self.pools.process.columns)
        return Edges(np.arange(size), target, chance, degree, uses_limit, paid_from, np.zeros((0, 5), int))

    @cached_property
    def shortened(self) -> Edges:
        """The same values for stays just begun, with work that goes by the number of bands and not of ticks."""
        runs, target, skipped = list(self._runs()), self.edges.target.copy(), []
        for run in runs:
            target[:, run.endless, 0] = run.endless
            skipped += [run.head, *range(run.endless + 1, run.after)]
        nodes = np.setdiff1d(self.edges.nodes, skipped).astype(int)
        return self.edges._replace(nodes=nodes, target=target, runs=np.array(runs, int).reshape(-1, 5))

    def _runs(self) -> Iterator[Run]:
        """Where there is one node for each age, they are numbered in order."""
        pools = self.pools
        for column in pools.process.by_time.difference(pools.process.by_onset).intersection(self._columns):
            ages = [age for age in range(pools.oldest(column)) if len(self._served(column, age)) == 1]
            for staying, alike in itertools.groupby(ages, partial(pools.staying, column, lag=0)):
                first, *rest = alike
                if len(rest) > 1 and staying is not None:
                    head, length = self._find(column, first, 0, self._served(column, first)[0]), 1 + len(rest)
                    yield Run(head, head + 1, head + length, length, staying)

    def _number_nodes(self) -> dict[Node, int]:
        pools, numbers = self.pools, dict[Node, int]()
        for column in self._columns:
            for age in range(pools.oldest(column) + 1):
                for lag in pools.lags_at(column, age):
                    for served in self._served(column, age):
                        numbers[Node(column, age, lag, served)] = len(numbers)
        return numbers

    def _served(self, column: int, age: int) -> range:
        """What a pool can have served. Someone who recovers and falls ill again within a step loses nothing."""
        wait = self.condition.wait
        if column in self.condition.paying:
            return range(min(age // self.per_step, wait), wait + 1)
        return range(wait + 1 if age + 1 < self.per_step else 1)

    def _find(self, column: int, age: int, lag: int, served: int) -> int:
        remembered = column in self.condition.paying or age + 1 < self.per_step
        return self._numbers.get(Node(column, age, lag, served * remembered), -1)

    def _edges(self, node: Node, start: int) -> list[tuple[int, int]]:
        pools, (column, age, lag, served) = self.pools, node
        if start != WITHIN_STEP:
            served = min(served + 1, self.condition.wait) if column in self.condition.paying else 0
        lag += start == YEAR_START and column in pools.process.by_onset
        if (staying := pools.staying(column, age, lag)) is None:
            return []  # a meter, which is emptied at each boundary, or a pool that is empty at this kind of boundary
        edges = [(self._find(column, min(age + 1, pools.oldest(column)), lag, served), staying)]
        edges += [(self._find(to, 0, 0, served), staying + 1 + to) for to in sorted(pools.process.reachable[column])]
        return [edge for edge in edges if edge[0] >= 0]


graph_of = lru_cache(maxsize=64)(Graph)
