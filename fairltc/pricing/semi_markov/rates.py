"""A model's rates by band of time in state and year of onset, and the way back to its coefficients."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairltc.arrays import Bools, Floats, Ints
from fairltc.portfolio.batch import ONSET_AGE, TIME_IN_STATE, WHOLE_ISSUE_AGE
from fairltc.pricing.semi_markov.process import Process
from fairltc.rates.model import RateModel

CERTAIN = 1e6  # exits a year. Faster ones are slowed to this, in proportion: a stay of half a minute is none
_HIGHEST = 1e150  # from here on a rate is a gap
_ROWS = 8192  # in one call to the model


class Slots:
    """Rates are held as [transition, slot, policy year, policy], with a last year of zeros for the closing step.

    The first slots are the bands, with onset at issue. If a state that depends on onset can be entered, one slot
    follows for each band and each *lag* that can go with it: the policy year, less the policy year of onset.
    """

    def __init__(self, process: Process, years: int) -> None:
        self.process, self.years = process, years
        self.lower = np.array(process.bands)
        self.upper = np.append(self.lower[1:], np.inf)
        self.lagged = process.by_onset.intersection(process.pooled) if years else frozenset[int]()
        lowest = 0 if self.lagged - process.by_time else math.inf  # such a state reads the first band for ever
        self.lags = [
            range(min(int(lower), years - 1), years if band == lowest else math.ceil(min(upper, years - 1)) + 1)
            for band, (lower, upper) in enumerate(zip(self.lower, self.upper, strict=True))
            if self.lagged
        ]
        self._first = len(self.lower) + np.cumsum([0, *map(len, self.lags)])
        self.count = int(self._first[-1])
        self.bands = np.concatenate([np.arange(len(self.lower)), *(
            np.full(len(lags), band) for band, lags in enumerate(self.lags)
        )])  # fmt: skip

    def of(self, state: int, band: Ints, lag: Ints | int) -> Ints:
        if state not in self.lagged:
            return band
        starts, stops = np.array([(lags.start, lags.stop) for lags in self.lags]).T
        return self._first[band] + np.clip(lag, starts[band], stops[band] - 1) - starts[band]

    def by_lag(self, band: int) -> Iterator[tuple[int, int]]:
        """Each of a band's slots after its first, with the lag."""
        return enumerate(self.lags[band], int(self._first[band]))

    def passed(self, time: Floats, time_in_state: Floats) -> Bools:
        """As [band, year, policy]: where a stay that is so long at that time since issue can be, then or later."""
        year, entered = np.arange(self.years)[:, None], time - time_in_state
        lower, upper = self.lower[:, None, None], self.upper[:, None, None]
        return (year + 1 > time) & (entered + lower < year + 1) & (entered + upper > np.maximum(year, time))


class Rates(NamedTuple):
    """`table` has a policy for each distinct set of rates: policy p of those that were read is `twin[p]` there."""

    table: Floats
    twin: Ints
    known_years: Ints
    has_gaps: bool


class Reader:
    """Asks a model for the rates of some policies of one issue age."""

    def __init__(self, slots: Slots, model: RateModel, policies: pd.DataFrame, issue_age: int) -> None:
        self.slots, self.model, self.policies, self.issue_age = slots, model, policies, issue_age
        self.process, self.years = slots.process, slots.years
        self._ages = issue_age + np.arange(self.years)

    def read(self) -> Rates:
        slots, years = self.slots, self.years
        table = self._by_band(slots.count, self.issue_age)
        for bands in self._lagged_groups():
            by_lag = self.model.rates(*self._by_onset(bands)).T
            by_lag = by_lag.reshape(*by_lag.shape[:2], len(bands), years, -1)
            for place, band in enumerate(bands):
                for position, (slot, lag) in enumerate(slots.by_lag(band)):
                    table[:, slot, :lag] = table[:, band, :lag]  # onset before issue: nobody is there
                    table[:, slot, lag:years] = by_lag[:, position, place, : years - lag]
        has_gaps = not _is_plain(table)
        known_years = self._close_gaps(table, self._needed()[..., None])
        return Rates(*_distinct(table), known_years, has_gaps)

    def read_stay(self, state: int, time: Floats, time_in_state: Floats, onset_age: Ints) -> tuple[Floats, Ints]:
        """The bands of the stays that the policies are in, whenever those began; and the years that are known."""
        table = self._by_band(len(self.slots.lower), onset_age)
        needed = np.zeros(table[:, :, :-1].shape, bool)
        needed[self.process.exits[state]] = self.slots.passed(time, time_in_state)
        return table, self._close_gaps(table, needed)

    def gradients(self, sensitivity: Floats) -> list[Floats]:
        """`RateModel.gradients`, from a sensitivity that is laid out as the rates of every policy are."""
        slots, years, count = self.slots, self.years, len(self.policies)
        asked: list[tuple[pd.DataFrame, Ints, Floats]] = []
        for bands in self._groups(range(len(slots.lower)), count):
            by_band = sensitivity[:, bands, :years].swapaxes(1, 2)
            asked.append((self._stacked(bands, self.issue_age), self._ages, by_band))
        for bands in self._lagged_groups():
            by_lag = np.zeros((len(sensitivity), len(slots.lags[bands[0]]), len(bands), years, count))
            for place, band in enumerate(bands):
                for position, (slot, lag) in enumerate(slots.by_lag(band)):
                    by_lag[:, position, place, : years - lag] = sensitivity[:, slot, lag:years]
            asked.append((*self._by_onset(bands), by_lag))
        parts = [self.model.gradients(rows, ages, own.reshape(*own.shape[:2], -1).T) for rows, ages, own in asked]
        return [
            np.sum([each.reshape(len(each) // count, count, each.shape[1]).sum(0) for each in stacked], axis=0)
            for stacked in zip(*parts, strict=True)
        ]

    def _by_band(self, slots: int, onset_age: Ints | int) -> Floats:
        table = np.zeros((len(self.process.states.edges), slots, self.years + 1, len(self.policies)))
        for bands in self._groups(range(len(self.slots.lower) if self.years else 0), len(self.policies)):
            rates = self.model.rates(self._stacked(bands, onset_age), self._ages).T
            table[:, bands[0] : bands[-1] + 1, :-1] = rates.reshape(*rates.shape[:2], len(bands), -1).swapaxes(1, 2)
        return table

    def _by_onset(self, bands: list[int]) -> tuple[pd.DataFrame, Ints]:
        """Every policy at every age of onset in these bands, and its ages at the band's lags."""
        rows = self._stacked(bands, self._ages[:, None])
        lags = np.repeat([self.slots.lags[band] for band in bands], len(rows) // len(bands), axis=0)
        return rows, np.minimum(rows[ONSET_AGE].to_numpy()[:, None] + lags, self._ages[-1])

    def _stacked(self, bands: list[int], onset_age: Ints | int) -> pd.DataFrame:
        """The policies, once for each band and within that for each row of `onset_age` [row, policy]."""
        each = np.arange(len(self.policies)), self.slots.lower[bands, None, None], onset_age
        policy, time_in_state, onset_age = map(np.ravel, np.broadcast_arrays(*each))
        inputs = self.model.inputs
        read = [name for name in self.policies if inputs is None or name in inputs or name == WHOLE_ISSUE_AGE]
        columns = {name: self.policies[name].array.take(policy) for name in read}
        return pd.DataFrame(columns | {TIME_IN_STATE: time_in_state, ONSET_AGE: onset_age}, copy=False)

    def _lagged_groups(self) -> Iterator[list[int]]:
        lags = self.slots.lags
        for _, alike in itertools.groupby(range(len(lags)), lambda band: len(lags[band])):
            yield from self._groups(list(alike), self.years * len(self.policies))

    @staticmethod
    def _groups(bands: Sequence[int], rows_each: int) -> list[list[int]]:
        """Bands to ask the model for at once, since a call costs as much as a thousand rows."""
        size = max(_ROWS // rows_each, 1)
        return [list(bands[first : first + size]) for first in range(0, len(bands), size)]

    def _needed(self) -> Bools:
        """As [transition, slot, year]: the rates that a policy can meet after issue. A table may lack the rest."""
        slots, process, year = self.slots, self.process, np.arange(self.years)
        needed = np.zeros((len(process.states.edges), slots.count, self.years), bool)
        bands = len(slots.lower)
        for state in process.pooled:
            exits = process.exits[state]
            if state in slots.lagged:
                for band in range(bands if state in process.by_time else 1):
                    for slot, lag in slots.by_lag(band):
                        needed[exits, slot] = (year >= lag) & (slots.lower[band] < lag + 1)
            else:
                needed[exits, :bands] = slots.lower[:, None] < year + 1
        needed[process.exits[0], :bands] |= slots.passed(np.zeros(1), np.zeros(1))[..., 0]
        return needed

    def _close_gaps(self, table: Floats, needed: Bools) -> Ints:
        """Set to zero what is not a rate, and slow what is certain. Return the years before a gap that matters."""
        if _is_plain(table):
            return np.full(table.shape[-1], self.years)
        gaps = ~((table >= 0) & (table < _HIGHEST))
        table[gaps] = 0
        for exits in self.process.exits:
            table[exits] *= CERTAIN / np.maximum(table[exits].sum(0), CERTAIN)
        return np.logical_and.accumulate(~(gaps[:, :, :-1] & needed).any((0, 1))).sum(0)


def without_certain_exits(process: Process, table: Floats, sensitivity: Floats) -> Floats:
    """No value changes with the pace of an exit that is certain, and its true rate would magnify rounding error."""
    for exits in process.exits:
        sensitivity[exits] *= table[exits].sum(0) < 0.99 * CERTAIN
    return sensitivity


def _is_plain(table: Floats) -> bool:
    """Whether every number is a rate, and no exit is certain."""
    return bool(table.min() >= 0 and table.max() * len(table) < CERTAIN)


def _distinct(table: Floats) -> tuple[Floats, Ints]:
    own = np.arange(table.shape[-1])
    _, first, twin = np.unique(table.sum((0, 1, 2)), return_index=True, return_inverse=True)
    if len(first) == len(own):
        return table, own
    alike = (table == table.take(first[twin], axis=-1)).all((0, 1, 2))
    kept, twin = np.unique(np.where(alike, first[twin], own), return_inverse=True)
    return table.take(kept, axis=-1), twin
