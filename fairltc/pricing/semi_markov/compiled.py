"""The sweeps of `recursion`, compiled. Each group of policies goes through time alone, so that it stays in cache.

Places count vectors of `LANES` policies. The first chance is zero.
"""

import numpy as np

from fairltc.arrays import Floats
from fairltc.pricing.kernels.lanes import LANES, compiled, load, minus, plus, store, times
from fairltc.pricing.semi_markov.graph import Edges
from fairltc.pricing.semi_markov.recursion import Sweep


@compiled
def backward(
    edges: Edges, sweep: Sweep, payments: Floats, values: Floats, start: int, stop: int, worth: Floats
) -> None:
    """Groups may take turns in one set of `values`, if the sweep starts from the end of cover."""
    nodes, target, chance, degree, uses_limit, column, runs = edges
    starts, begun, period, chances, bounds, place, pad = sweep
    groups, pages, size, rows, _ = values.shape
    flat, longest = values.reshape(-1), 1
    for run in range(len(runs)):
        longest = max(longest, runs[run, 3] + 1)
    gaps = np.zeros((len(runs), longest, rows, LANES))  # by run and boundary, `after` less `endless`
    for group in range(len(chances)):
        origin = group * len(period)
        if stop == len(period):
            last = (group % groups * pages + stop % pages) * size * rows
            for slot in range(last, last + size * rows):
                store(values, slot, load(chances, 0))
        for boundary in range(stop - 1, start - 1, -1):
            if bounds[origin + boundary + 1] == bounds[origin]:
                break  # nobody is in a pool any earlier
            kind = starts[boundary]
            now = (group % groups * pages + boundary % pages) * size * rows
            later = (group % groups * pages + (boundary + 1) % pages) * size * rows
            of_period = (group * chances.shape[1] + period[boundary]) * chances.shape[2]
            for node in nodes:
                own, source = now + node * rows, later - uses_limit[kind, node]
                paid = load(payments, boundary * payments.shape[1] + column[node])
                for edge in range(0, max(degree[kind, node], 1), 3):
                    to_a = load(chances, of_period + chance[kind, node, edge])
                    to_b = load(chances, of_period + chance[kind, node, edge + 1])
                    to_c = load(chances, of_period + chance[kind, node, edge + 2])
                    a = source + target[kind, node, edge] * rows
                    b = source + target[kind, node, edge + 1] * rows
                    c = source + target[kind, node, edge + 2] * rows
                    for row in range(pad, rows):
                        total = plus(load(values, own + row) if edge else paid, times(to_a, load(values, a + row)))
                        total = plus(total, times(to_b, load(values, b + row)))
                        store(values, own + row, plus(total, times(to_c, load(values, c + row))))

            for run in range(len(runs) - 1, -1, -1):  # one may end at the head of the next
                head, endless, after, length, staying = runs[run]
                own, base, end = now + head * rows, now + endless * rows, now + after * rows
                gap = (run * longest + boundary % longest) * rows
                for row in range(pad, rows):
                    store(gaps, gap + row, minus(load(values, end + row), load(values, base + row)))
                lasting, reached = load(chances, of_period + staying), rows
                if boundary + length < len(period):
                    for tick in range(boundary + 1, boundary + length):
                        of_tick = (group * chances.shape[1] + period[tick]) * chances.shape[2]
                        lasting = times(lasting, load(chances, of_tick + staying))
                    used = uses_limit[-1, head] * (begun[boundary + length] - begun[boundary])
                    gap, reached = (run * longest + (boundary + length) % longest) * rows - used, min(pad + used, rows)
                for row in range(pad, reached):
                    store(values, own + row, load(values, base + row))
                for row in range(reached, rows):
                    store(values, own + row, plus(load(values, base + row), times(lasting, load(gaps, gap + row))))

            for entry in range(bounds[origin + boundary], bounds[origin + boundary + 1]):
                worth[entry] = max(flat[now * LANES + place[entry]], 0)  # a run's difference may round below zero


@compiled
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
    nodes, target, chance, degree, uses_limit, column, _ = edges
    starts, _, period, chances, bounds, place, pad = sweep
    groups, _, size, rows, _ = pools.shape
    flat, pages = pools.reshape(-1), history.shape[1]
    for group in range(len(chances)):
        origin, zero = group * len(period), load(chances, 0)
        if not start:
            for slot in range(group % groups * 2 * size * rows, (group % groups + 1) * 2 * size * rows):
                store(pools, slot, zero)
        for boundary in range(start, stop):
            if bounds[origin + boundary + 1] == bounds[origin]:
                continue  # nobody is in a pool yet
            kind = starts[boundary]
            now = (group % groups * 2 + boundary % 2) * size * rows
            later = (group % groups * 2 + (boundary + 1) % 2) * size * rows
            valued = (group * pages + (boundary + 1) % max(pages, 1)) * size * rows
            of_period = (group * chances.shape[1] + period[boundary]) * chances.shape[2]
            for entry in range(bounds[origin + boundary], bounds[origin + boundary + 1]):
                flat[now * LANES + place[entry]] += amounts[entry]
            for slot in range(later, later + size * rows):
                store(pools, slot, zero)
            for node in nodes:
                own = now + node * rows
                if not pages:
                    counted = (origin + boundary) * lives.shape[2] + column[node]
                    total = load(lives, counted)
                    for row in range(pad, rows):
                        total = plus(total, load(pools, own + row))
                    store(lives, counted, total)
                for edge in range(degree[kind, node]):
                    number = of_period + chance[kind, node, edge]
                    moving, to = load(chances, number), target[kind, node, edge] * rows - uses_limit[kind, node]
                    for row in range(pad, rows):
                        joined = plus(load(pools, later + to + row), times(moving, load(pools, own + row)))
                        store(pools, later + to + row, joined)
                    if pages:
                        total = load(of_chances, number)
                        for row in range(pad, rows):
                            total = plus(total, times(load(pools, own + row), load(history, valued + to + row)))
                        store(of_chances, number, total)
