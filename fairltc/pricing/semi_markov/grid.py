"""Time in ticks, a whole number of them to a step, and how short they must be for a given error."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.pricing.semi_markov.process import Process
from fairltc.pricing.semi_markov.rates import Slots

TOLERANCE = 5e-4  # for the estimate of a value's relative error, which errs on the high side
WITHIN_STEP, STEP_START, YEAR_START = range(3)

_LADDER = np.unique([[2**power, 3 * 2**power] for power in range(24)])  # few choices, so that policies share a grid
_FEWEST_TICKS = 12  # a year
_DRIFT = 0.1  # a year: how far the mix of entry times within a tick is upset by rates that change on anniversaries
_FASTEST = 366.0  # exits a year: the time of one that is faster still makes no difference
_SUDDEN = 1e3  # exits a year: those of a faster flow arrive all at once


@dataclass(frozen=True)
class Grid:
    """Tick n runs from boundary n to boundary n + 1. Only in continuous time can the last one be short.

    A *period* is a run of ticks with the same rates and length: a policy year, or that short tick.
    """

    frequency: int  # steps a year; 1 in continuous time
    per_step: int
    steps: float

    @property
    def per_year(self) -> int:
        return self.frequency * self.per_step

    @cached_property
    def boundaries(self) -> Floats:
        """In ticks since issue."""
        end = self.steps * self.per_step
        return np.append(np.arange(math.ceil(end - 1e-9)), end)

    @property
    def ticks(self) -> int:
        return len(self.boundaries) - 1

    @cached_property
    def period(self) -> Ints:
        """By boundary, that of the tick which starts there. The last boundary repeats the one before."""
        period = np.arange(self.ticks) // self.per_year
        if self.ticks > 1 and self.boundaries[-1] < self.ticks:
            period[-1] = period[-2] + 1
        return np.append(period, period[-1] if self.ticks else 0)

    @cached_property
    def years(self) -> Ints:
        """By period, its policy year."""
        return self._first_ticks // self.per_year

    @cached_property
    def lengths(self) -> Floats:
        """By period, its ticks' length as a share of a whole tick."""
        return np.append(np.diff(self.boundaries), 0)[self._first_ticks]

    @cached_property
    def starts(self) -> Ints:
        """By boundary: WITHIN_STEP, STEP_START or YEAR_START."""
        boundary = np.arange(self.ticks + 1)
        return (boundary % self.per_step == 0).astype(int) + (boundary % self.per_year == 0)

    @property
    def _first_ticks(self) -> Ints:
        return np.unique(self.period, return_index=True)[1]


def ticks_per_step(slots: Slots, table: Floats, frequency: int, steps: float, starts: tuple[Ints, Ints, Ints]) -> Ints:
    """For values taken from each of `starts`: a live state, a policy year and a policy of the table.

    The recursion forgets when within a tick a move was made. That costs h² / 12 × the pace at which the flow of
    such moves changes × the pace at which their worth changes, where h is the tick. Both are bounded from the
    rates, and averaged over the years by the chance of the move. Only a policy's own rates count, so its price
    does not depend on the policies beside it.
    """
    squared, linear = _error_terms(slots, table, max(steps, 1e-3) / frequency)[:, *starts]
    per_year = (linear + np.sqrt(linear**2 + 4 * squared * TOLERANCE)) / (2 * TOLERANCE)
    return ticks_in_step(np.maximum(per_year, fewest_ticks(slots.process)), frequency)


def fewest_ticks(process: Process) -> int:
    """In a year. A stay that began within a tick must still be in the first band."""
    fewest = _FEWEST_TICKS * (2 if process.meters else 1)
    if process.by_time.intersection(process.pooled) and len(process.bands) > 1:
        return max(fewest, math.ceil(0.99 / process.bands[1]))
    return fewest


def ticks_in_step(per_year: Floats | float, frequency: int) -> Ints:
    return _LADDER[np.minimum(np.searchsorted(_LADDER, per_year / frequency), len(_LADDER) - 1)]


def _error_terms(slots: Slots, table: Floats, horizon: float) -> Floats:
    """The error's coefficients of h² and of h, as [2, live state, policy year, policy]."""
    process, live = slots.process, slots.process.states.live
    paces = [_Pace(slots, table, state) for state in range(len(process.followed))]
    surviving = np.exp(-np.min([pace.dying for pace in paces[:live]], axis=0))
    remaining = np.maximum(horizon - np.arange(table.shape[2]) - 1, min(horizon, 1))[:, None]
    terms = np.zeros((2, live, *table.shape[2:]))
    for origin in range(live):
        for channel in process.channels[origin]:
            if channel.column >= len(paces):
                continue
            leaving, entered = paces[origin], paces[channel.column]
            rates = leaving.rates[channel.intensity]
            weight = (rates / (1 + leaving.totals)).max(0)
            of_entry = _product(leaving.highest + _DRIFT, entered.spread, leaving.totals.min(0) > _SUDDEN)
            of_exit = _product(leaving.spread, entered.highest, False)
            # A stay of known length crosses into a faster band at one instant, where a pool does so gradually.
            surge = np.ptp(rates, axis=0)
            of_surge = _product(
                np.maximum(surge - leaving.spread, 0), entered.highest + entered.spread, surge > _SUDDEN
            )
            general, own, spread = np.split(
                _later_mean(np.concatenate([of_entry + of_exit, of_surge, entered.spread[None]]), weight, surviving),
                [2, 4],
            )
            general[0] += spread[0] * 2 / remaining / 12  # flows build up from nothing, and benefits run out
            terms += general[:, None]
            terms[:, origin] += own
    return terms


class _Pace:
    """How fast a state is left, as [year, policy]: at most, and from its slowest band to its fastest."""

    def __init__(self, slots: Slots, table: Floats, state: int) -> None:
        process: Process = slots.process
        held = slots.count if state in slots.lagged else len(slots.lower) if state in process.by_time else 1
        exits = process.exits[state]
        self.rates = table[exits, :held]
        self.totals = self.rates.sum(0)
        deaths = [process.states.edges[transition][1] >= process.states.live for transition in exits]
        self.dying = self.rates[deaths].sum(0).min(0)
        # Once a late band is emptied in a small part of the time that it took to get there, more haste changes little.
        allowance = 10 / np.maximum(slots.lower[slots.bands[:held]], 1 / _FASTEST)[:, None, None]
        felt = np.minimum(self.rates, np.minimum(self.rates[:, :1] + allowance, _FASTEST))
        self.highest, self.spread = felt.sum(0).max(0), np.ptp(felt, axis=1).sum(0)
        if state in process.eliminating:
            self.spread += self.highest + _DRIFT


def _product(pace: Floats, spread: Floats, sudden: np.ndarray | bool) -> Floats:
    return np.stack([np.where(sudden, 0, pace * spread / 12), np.where(sudden, spread / 2, 0)])


def _later_mean(values: Floats, weight: Floats, surviving: Floats) -> Floats:
    """From each year on, the mean of `values` [..., year, policy] by `weight` and the chance of living to it."""
    sums = np.concatenate([values * weight, weight[None]])
    for year in reversed(range(len(weight) - 1)):
        sums[:, year] += surviving[year] * sums[:, year + 1]
    return sums[:-1] / np.maximum(sums[-1], 1e-300)
