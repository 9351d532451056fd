"""Spells in exact ages, whatever layout they came from: their stays, the study window, and rating ages."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fairltc.arrays import Bools, Floats, Ints
from fairltc.config.states import StateModel
from fairltc.ingest.faults import Faults
from fairltc.ingest.timeline.ages import ONE_DAY
from fairltc.portfolio.batch import CENSORED

MEETS = 1e-5  # years: times that differ by no more are the same, as ages kept in single precision do


class Spells(NamedTuple):
    """Time spent in one state. `policy` is ascending, and `row` is the record that a spell comes from."""

    policy: Ints
    row: Ints
    state: Ints
    to: Ints  # a state, or CENSORED
    start: Floats
    end: Floats
    entered: Floats  # when the state was entered: at or before `start`

    @classmethod
    def of(cls, policy: Ints, row: Ints, state: Ints, to: Ints, start: Floats, end: Floats) -> "Spells":
        return cls(policy, row, state, to, start, end, start)

    def take(self, which: Bools | Ints) -> "Spells":
        if which.dtype == bool:
            if which.all():
                return self
            which = np.flatnonzero(which)
        return Spells._make(values.take(which) for values in self)

    def joined(self, *others: "Spells") -> "Spells":
        """These, and then the others. The caller restores the order."""
        return Spells._make(map(np.concatenate, zip(self, *others, strict=True)))

    def split(self, source: Ints, start: Floats) -> "Spells":
        """A piece for each entry of `source`. All but a spell's first open at `start`; its last has the event."""
        pieces, closes = self.take(source), is_last(source)
        start = np.where(is_first(source), pieces.start, start)
        end = np.where(closes, pieces.end, np.roll(start, -1))
        return pieces._replace(to=np.where(closes, pieces.to, CENSORED), start=start, end=end)


def is_first(policy: Ints) -> Bools:
    """Which entries open a run of one policy."""
    first = np.ones(len(policy), bool)
    np.not_equal(policy[1:], policy[:-1], out=first[1:])
    return first


def is_last(policy: Ints) -> Bools:
    return np.roll(is_first(policy), -1)


def last_where(marked: Bools) -> Ints:
    """For each position, the last marked one at or before it."""
    return np.maximum.accumulate(np.where(marked, np.arange(len(marked)), 0))


def expanded(counts: Ints) -> tuple[Ints, Ints]:
    """Each position repeated `counts` times, and the number of each repeat from 0."""
    source = np.repeat(np.arange(len(counts)), counts)
    return source, np.arange(len(source)) - (np.cumsum(counts) - counts)[source]


def sorted_by(spells: Spells, time: Floats, *ties: np.ndarray) -> Spells:
    """Each policy's spells by time, and then by the other keys. Only policies that are out of order are sorted."""
    unsorted = spells.policy[~is_first(spells.policy) & (time <= np.roll(time, 1))]
    if not len(unsorted):
        return spells
    order, shared = np.arange(len(time)), np.flatnonzero(np.isin(spells.policy, unsorted, kind="table"))
    order[shared] = shared[np.lexsort([key[shared] for key in (*reversed(ties), time, spells.policy)])]
    return spells.take(order)


def from_entries(entries: Spells, closes: Bools, end: Floats, to: Ints | int) -> Spells:
    """Spells from entries to states: each lasts until the next, but those marked `closes` end at `end` in `to`."""
    ends, following = np.roll(entries.start, -1), np.roll(entries.state, -1)
    ends[closes], following[closes] = end, to
    return entries._replace(to=np.where(following == entries.state, CENSORED, following), end=ends)


def check_transitions(spells: Spells, states: StateModel, faults: Faults) -> None:
    allowed = np.zeros((len(states.states), len(states.states) + 1), bool)
    allowed[tuple(zip(*states.edges, strict=True))] = allowed[:, CENSORED] = True
    wrong = spells.take(~allowed[spells.state, spells.to])
    for origin, target in np.unique(np.column_stack([wrong.state, wrong.to]), axis=0):
        kind = f"the transition {states.states[origin]}->{states.states[target]} is not in `transitions`"
        faults.add(wrong.row[(wrong.state == origin) & (wrong.to == target)], kind)


def with_stays(spells: Spells) -> Spells:
    """A spell that meets and continues one in the same state is part of its stay, and has its time of entry."""
    continues = ~is_first(spells.policy) & (spells.start == np.roll(spells.end, 1))
    continues &= (spells.state == np.roll(spells.state, 1)) & (np.roll(spells.to, 1) == CENSORED)
    if not continues.any():
        return spells
    opening = last_where(~continues)
    entered = spells.entered[opening]
    if (spells.entered < entered).any():
        entered = pd.Series(spells.entered).groupby(opening).cummin().to_numpy()
    return spells._replace(entered=entered)


def within(spells: Spells, opens: Floats, closes: Floats) -> Spells:
    """The exposure and events in each policy's window of ages, [opens, closes). An event may be left no length."""
    opens, closes = opens[spells.policy], closes[spells.policy]
    counts = (spells.to != CENSORED) & (opens <= spells.end) & (spells.end < closes)
    start, end = np.maximum(spells.start, opens), np.minimum(spells.end, closes)
    return spells._replace(to=np.where(counts, spells.to, CENSORED), start=start, end=end).take(counts | (start < end))


def in_rating_ages(spells: Spells, shift: float) -> Spells:
    """Spells in ages whose floor is the integer age. An event of no length gets a day within its integer age."""
    start, end = spells.start + shift, spells.end + shift
    empty = np.flatnonzero(start == end)
    next_age = np.floor(start[empty]) + 1
    start[empty], end[empty] = np.minimum(start[empty], next_age - ONE_DAY), np.minimum(end[empty] + ONE_DAY, next_age)
    return spells._replace(start=start, end=end, entered=np.minimum(spells.entered + shift, start))
