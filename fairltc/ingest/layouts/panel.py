"""A row for each observation of a policy's state."""

import functools
from collections.abc import Sequence

import numpy as np

from fairltc.arrays import Bools, Floats, Ints
from fairltc.config.states import StateModel
from fairltc.ingest.layouts.reader import LEAVES, History, HistoryReader, as_states
from fairltc.ingest.timeline.ages import on_birthdays
from fairltc.ingest.timeline.spells import Spells, expanded, from_entries, is_first, is_last, sorted_by
from fairltc.portfolio.batch import CENSORED

_NO_STATE = -1
_NO_PATH, _SEVERAL_PATHS = -1, -2


def read(reader: HistoryReader) -> History:
    exact = np.isin(reader.states.states, reader.settings.exact)
    visits, since = _visits(reader, exact)
    seen = _observed(reader, visits.take(visits.state != _NO_STATE), exact)
    spells = _between(reader, seen, exact)
    entered = np.where(is_first(spells.policy), np.fmin(spells.start, since[spells.row]), spells.start)
    values = [covariate.carried(visits) for covariate in reader.varying]
    return History(_cut_at_changes(spells._replace(entered=entered), visits, values), visits)


def _visits(reader: HistoryReader, exact: Bools) -> tuple[Spells, Floats]:
    """In order, as spells of no length, the observations that give a state or a covariate. And `since` by record."""
    records, past = reader.records, reader.records.past
    state = reader.state("state", past)
    observed = past & ~np.isnan(state)
    reader.noted["no_state"] = np.flatnonzero(past & ~observed)
    time = reader.ages("time", observed, required=True)
    if reader.varying:
        informative = past & ~observed & np.any([~np.isnan(own.numbers) for own in reader.varying], axis=0)
        time = np.fmin(time, reader.ages("time", informative))
    since = reader.ages("since", observed)
    rows = reader.sound(~np.isnan(time))
    seen = as_states(state[rows], blank=_NO_STATE)
    visits = Spells.of(records.policy[rows], rows, seen, np.full(len(rows), CENSORED), time[rows], time[rows])
    # At one instant: a state that is merely seen, then one entered exactly, then absorption, then leaving.
    turn = np.where(seen == LEAVES, 3, np.where(seen >= reader.states.live, 2, (seen >= 0) & exact[seen]))
    return sorted_by(visits, visits.start, turn, seen, *reader.tie_breakers(rows)), since


def _observed(reader: HistoryReader, seen: Spells, exact: Bools) -> Spells:
    """The observations that count. Leaving is one more sight of the state before it, with `to` set to LEAVES."""
    live, leaves, before = reader.states.live, seen.state == LEAVES, np.roll(seen.state, 1)
    in_view = ~is_first(seen.policy) & (before >= 0) & (before < live)
    seen = seen._replace(state=np.where(leaves, before, seen.state), to=np.where(leaves, LEAVES, CENSORED))
    seen = seen.take(~leaves | in_view)
    reader.note_leavers(seen)

    follows, before = ~is_first(seen.policy), np.roll(seen.state, 1)
    moves, too_late = follows & (seen.state != before), follows & (before >= live)
    reader.faults.add(seen.row[too_late & moves], "the history goes on after an absorbing state")
    comes_last = exact | (np.arange(len(exact)) >= live)
    at_once = moves & (seen.start == np.roll(seen.start, 1)) & (comes_last[seen.state] == comes_last[before])
    reader.faults.add(seen.row[at_once], "two states are observed at one time")
    reader.noted["absorbed_again"] = seen.row[too_late]
    return seen.take(~too_late)


def _between(reader: HistoryReader, seen: Spells, exact: Bools) -> Spells:
    """The n transitions between two observations fall at k/(n + 1) of the way, or k/n if the later state is exact."""
    opens, before = is_first(seen.policy) | (np.roll(seen.to, 1) == LEAVES), np.roll(seen.state, 1)
    lengths, paths = _shortest_paths(reader.states)
    steps = np.where(opens, 1, lengths[before, seen.state])
    _check_paths(reader, seen.take(steps < 0), before[steps < 0], steps[steps < 0])
    reader.noted["passed_through"] = seen.row[steps > 1]

    source, step = expanded(np.maximum(steps, 0))
    entries, is_opening = seen.take(source), opens[source]
    share = np.where(is_opening, 1, (step + 1) / (steps + ~exact[seen.state])[source])
    earlier = seen.start[source - 1]
    start = np.where(share == 1, entries.start, on_birthdays(earlier + share * (entries.start - earlier)))
    state = np.where(is_opening, entries.state, paths[before[source], entries.state, step])
    # Each run of observation is censored at its last.
    closes = np.roll(is_opening, -1)
    spells = from_entries(entries._replace(state=state, start=start), closes, seen.start[np.roll(opens, -1)], CENSORED)
    return spells.take(spells.state < reader.states.live)


def _check_paths(reader: HistoryReader, stuck: Spells, origin: Ints, cause: Ints) -> None:
    names = reader.states.states
    for one, other, why in np.unique(np.column_stack([origin, stuck.state, cause]), axis=0):
        kind = f"the transition {names[one]}->{names[other]} is not in `transitions`"
        rows = stuck.row[(origin == one) & (stuck.state == other)]
        reader.faults.add(rows, kind if why == _NO_PATH else f"{kind}, and several paths are equally short")


@functools.lru_cache(maxsize=4)
def _shortest_paths(states: StateModel) -> tuple[Ints, Ints]:
    """As [from, to], the number of transitions on the one shortest path. As [from, to, step], the states entered."""
    size = len(states.states)
    lengths, paths = np.full((size, size), _NO_PATH), np.zeros((size, size, size), np.int64)
    for origin in range(size):
        lengths[origin, origin] = 0
        frontier: dict[int, list[tuple[int, ...]]] = {origin: [()]}
        while frontier:
            further: dict[int, list[tuple[int, ...]]] = {}
            for state, target in states.edges:
                if state in frontier and lengths[origin, target] == _NO_PATH:
                    further.setdefault(target, []).extend((*path, target) for path in frontier[state][:2])
            for target, (path, *others) in further.items():
                lengths[origin, target] = _SEVERAL_PATHS if others else len(path)
                paths[origin, target, : len(path)] = path
            frontier = further
    return lengths, paths


def _cut_at_changes(spells: Spells, visits: Spells, values: Sequence[Floats]) -> Spells:
    """A new spell starts at each visit where a covariate changes. `values` are by record."""
    if not values:
        return spells
    visits = visits.take(is_last(visits.policy) | (visits.start != np.roll(visits.start, -1)))
    differs = [own != np.roll(own, 1) for own in (by_record[visits.row] for by_record in values)]
    changes = visits.take(is_first(visits.policy) | np.any(differs, axis=0))
    keys = changes.policy + 1j * changes.start  # complex numbers sort by one part and then by the other
    first = np.searchsorted(keys, spells.policy + 1j * spells.start, "right") - 1
    last = np.maximum(np.searchsorted(keys, spells.policy + 1j * spells.end, "left") - 1, first)
    source, step = expanded(last - first + 1)
    change = first[source] + step
    return spells.split(source, changes.start[change])._replace(row=changes.row[change])
