"""Spells in exact ages: made from records or from a panel, checked, and cut to the study window."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fairltc.arrays import Bools, Floats, Ints
from fairltc.config.states import StateModel
from fairltc.ingest.validation.faults import Faults
from fairltc.portfolio.batch import CENSORED

ONE_DAY = 1 / 365.25


class Spells(NamedTuple):
    """Stays in one state. `row` is the record that a spell comes from."""

    policy: Ints
    row: Ints
    state: Ints
    to: Ints  # a state, or CENSORED
    start: Floats
    end: Floats

    def take(self, which: Bools | Ints) -> "Spells":
        return Spells._make(values[which] for values in self)


def is_first(policy: Ints) -> Bools:
    """Which entries open a run of one policy."""
    return np.diff(policy, prepend=-1) != 0


def is_last(policy: Ints) -> Bools:
    return np.diff(policy, append=-1) != 0


def sorted_by(spells: Spells, *keys: np.ndarray) -> Spells:
    """Each policy's spells by those keys, the first foremost. Policies are in order already, and ties keep theirs."""
    order = np.arange(len(spells.policy))
    shared = np.flatnonzero(~(is_first(spells.policy) & is_last(spells.policy)))
    order[shared] = shared[np.lexsort([key[shared] for key in (*reversed(keys), spells.policy)])]
    return spells.take(order)


def in_order(spells: Spells, states: StateModel) -> Spells:
    """By policy and time. Of spells at one instant, one that is absorbed comes last."""
    return sorted_by(spells, spells.start, spells.end, spells.to >= states.live, spells.state, spells.to)


def check_spells(spells: Spells, states: StateModel, faults: Faults) -> None:
    """Find the faults of spells that are in order."""
    faults.add(spells.row[spells.end < spells.start], "a spell ends before it starts")
    follows = ~is_first(spells.policy)
    after_absorption = (spells.state >= states.live) | (follows & (np.roll(spells.to, 1) >= states.live))
    faults.add(spells.row[after_absorption], "the history goes on after an absorbing state")
    faults.add(spells.row[follows & (spells.start < np.roll(spells.end, 1))], "spells overlap")
    moves = spells.take(spells.to != CENSORED)
    pairs = moves.state * len(states.states) + moves.to
    for pair in np.unique(pairs):
        origin, target = divmod(int(pair), len(states.states))
        if (origin, target) not in states.edges:
            name = f"{states.states[origin]}->{states.states[target]}"
            faults.add(moves.row[pairs == pair], f"the transition {name} is not in `transitions`")


def check_panel(seen: Spells, states: StateModel, exact: Bools, faults: Faults) -> None:
    """Find the faults of observations in order, each given as a spell of no length."""
    follows, before = ~is_first(seen.policy), np.roll(seen.state, 1)
    faults.add(seen.row[follows & (before >= states.live)], "the history goes on after an absorbing state")
    comes_last = exact | (np.arange(len(exact)) >= states.live)
    at_once = follows & (seen.start == np.roll(seen.start, 1)) & (seen.state != before)
    unordered = comes_last[seen.state] == comes_last[before]
    faults.add(seen.row[at_once & unordered], "two states are observed at one time")


def observations_in_order(seen: Spells, states: StateModel, exact: Bools) -> Spells:
    """By policy and time. At one instant, a state entered exactly comes after the others, and an absorbing one last."""
    return sorted_by(seen, seen.start, seen.state >= states.live, exact[seen.state], seen.state)


def panel_spells(seen: Spells, states: StateModel, exact: Bools, values: Sequence[Floats] = ()) -> Spells:
    """The spells between observations in order.

    A change of state falls at the midpoint of two observations, or at the later one if its state is `exact`.
    `values` are covariates by row: each holds from its observation to the next, and a change starts a new spell.
    """
    last = is_last(seen.policy)
    next_time = np.where(last, seen.start, np.roll(seen.start, -1))
    next_state = np.where(last, seen.state, np.roll(seen.state, -1))
    moves = next_state != seen.state
    change = np.where(moves & ~exact[next_state], (seen.start + next_time) / 2, next_time)
    before = seen._replace(to=np.where(moves, next_state, CENSORED), end=change)
    after = seen._replace(state=next_state, start=change, end=next_time)
    pieces = Spells(*(np.column_stack(pair).ravel() for pair in zip(before, after, strict=True)))
    needed = np.column_stack([moves | last | (seen.start < change), change < next_time]).ravel()
    return _joined(pieces.take(needed & (pieces.state < states.live)), values)


def _joined(pieces: Spells, values: Sequence[Floats]) -> Spells:
    """Unbroken pieces as whole spells. A piece of no length never opens one, lest its event be given a day."""
    changes = np.zeros(len(pieces.row), bool)
    for value in (by_row[pieces.row] for by_row in values):
        changes |= value != np.roll(value, 1)
    changes &= pieces.start < pieces.end
    opens = is_first(pieces.policy) | (np.roll(pieces.to, 1) != CENSORED) | changes
    closes = np.roll(opens, -1)
    return pieces.take(opens)._replace(to=pieces.to[closes], end=pieces.end[closes])


def within(spells: Spells, opens: Floats, closes: Floats) -> Spells:
    """The exposure and events in each policy's window of ages, [opens, closes). An event may be left no length."""
    opens, closes = opens[spells.policy], closes[spells.policy]
    counts = (spells.to != CENSORED) & (opens <= spells.end) & (spells.end < closes)
    start, end = np.maximum(spells.start, opens), np.minimum(spells.end, closes)
    return spells._replace(to=np.where(counts, spells.to, CENSORED), start=start, end=end).take(counts | (start < end))


def in_rating_ages(spells: Spells, shift: float) -> Spells:
    """Spells in ages whose floor is the integer age. An event of no length gets a day within its integer age."""
    start, end = spells.start + shift, spells.end + shift
    empty = start == end
    day_ends = np.minimum(start + ONE_DAY, np.floor(start) + 1)
    start = np.where(empty, np.minimum(start, np.floor(start) + 1 - ONE_DAY), start)
    return spells._replace(start=start, end=np.where(empty, day_ends, end))
