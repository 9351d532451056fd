"""A contract's legs as schedules: what is paid at each boundary, from which column, on what condition."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from fairltc.arrays import Floats
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.contracts.terms import elimination_steps, limit_steps
from fairltc.pricing.semi_markov.graph import Condition
from fairltc.pricing.semi_markov.grid import Grid
from fairltc.pricing.semi_markov.process import Meter, Process
from fairltc.rates.model import StateClocks

# At a boundary: for the step that starts there, for the one that ends there, or evenly over the tick before it.
Timing = Literal["in advance", "in arrears", "accrued"]


class Schedule(NamedTuple):
    leg: int
    condition: Condition
    timing: Timing
    payments: Floats  # [boundary, column], without discounting


def process_of(contract: Contract, clocks: StateClocks) -> Process:
    chain, terms = contract.chain, contract.terms
    process = Process(chain.states, clocks, chain.columns)
    if not contract.continuous:
        return process
    meters = [Meter("time", state) for state in _paid(contract.in_advance)]
    meters += [Meter("time after elimination", chain.position(name)) for name in terms.while_in if terms.elimination]
    meters += [Meter("entries", state) for state in _paid(contract.on_entry)]
    return process.metering(meters, terms.elimination)


def horizons(contract: Contract) -> dict[float, range]:
    """Legs, by the steps that they run for. Continuous premiums that stop early need a tick to end just there."""
    if not contract.continuous:
        return {contract.steps + contract.closes: range(contract.legs)}
    if contract.premium_steps >= contract.steps:
        return {contract.steps: range(contract.legs)}
    first = contract.premium_legs.start
    return {contract.steps: range(first), contract.premium_steps: range(first, contract.legs)}


def schedules(contract: Contract, process: Process, grid: Grid, legs: range) -> Iterator[Schedule]:
    parts = _continuous(contract, process, grid) if contract.continuous else _stepped(contract, grid)
    for condition, timing, payments in parts:
        shared = condition._replace(read=_paid(payments[:, legs]))  # so that the legs share a recursion
        yield from (Schedule(leg, shared, timing, payments[:, leg].T) for leg in legs if payments[:, leg].any())


def discounts(contract: Contract, steps: Floats) -> Floats:
    """From so many steps after issue, to issue. Continuous time is discounted within the recursion instead."""
    if contract.continuous:
        return np.ones_like(steps)
    accumulated = np.append(0, contract.force.cumsum())
    return np.exp(-np.interp(steps / contract.frequency, np.arange(len(accumulated)), accumulated))


def _stepped(contract: Contract, grid: Grid) -> Iterator[tuple[Condition, Timing, Floats]]:
    """Payments are [column, leg, boundary]."""
    chain, terms = contract.chain, contract.terms
    step = np.arange(int(grid.steps))
    year, boundary = step // contract.frequency, step * grid.per_step
    in_advance, on_claim = np.zeros((2, len(chain.columns), contract.legs, grid.ticks + 1))
    in_advance[: chain.size, :, boundary] = contract.due(step)
    yield Condition(()), "in advance", in_advance

    on_claim[: chain.size, :, boundary] = contract.on_claim[..., year]
    limit, paying = limit_steps(terms), tuple(chain.position(state) for state in terms.while_in)
    if limit and (wait := elimination_steps(terms)) < grid.steps:
        yield Condition((), paying, wait, int(limit) if limit < grid.steps else None), "in advance", on_claim

    rated = step < contract.steps
    for column in _paid(contract.on_entry):
        on_entry = np.zeros_like(in_advance)
        on_entry[column][:, boundary[rated] + grid.per_step] = contract.on_entry[column][:, year[rated]]
        yield Condition((), (column,), 1, on_entry=True), "in arrears", on_entry
    yield Condition(()), "in arrears", _closing(contract, len(chain.columns), grid)


def _continuous(contract: Contract, process: Process, grid: Grid) -> Iterator[tuple[Condition, Timing, Floats]]:
    by_meter = {"time": contract.in_advance, "time after elimination": contract.on_claim, "entries": contract.on_entry}
    accrued, year = np.zeros((process.columns, contract.legs, grid.ticks + 1)), np.arange(grid.ticks) // grid.per_year
    for column, meter in enumerate(process.meters, len(process.followed)):
        accrued[column, :, 1:] = by_meter[meter.counts][meter.state][:, year]
    yield Condition(()), "accrued", accrued
    yield Condition(()), "in advance", _closing(contract, process.columns, grid)


def _closing(contract: Contract, columns: int, grid: Grid) -> Floats:
    """Nobody moves after the terminal age, so whoever is still in a live state at the last boundary dies there."""
    chain, payments = contract.chain, np.zeros((columns, contract.legs, grid.ticks + 1))
    if contract.closes and chain.states.death in chain.columns:
        payments[: chain.states.live, :, -1] = contract.on_entry[chain.columns.index(chain.states.death), :, -1]
    return payments


def _paid(amounts: Floats) -> tuple[int, ...]:
    return tuple(column for column, each in enumerate(amounts) if each.any())
