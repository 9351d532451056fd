"""A row for each stay in one state."""

import itertools

import numpy as np

from fairltc.arrays import Bools, Floats
from fairltc.ingest.layouts.reader import LEAVES, History, HistoryReader, as_states
from fairltc.ingest.timeline.spells import MEETS, Spells, check_transitions, is_first, is_last, last_where, sorted_by
from fairltc.portfolio.batch import CENSORED

_UNSTATED = -1  # the state of a spell, where there is no `from`
_MOST_AT_ONE_INSTANT = 5


def read(reader: HistoryReader) -> History:
    written, is_open = _written(reader)
    spells = _untangled(_in_order(reader, written))
    if "from" not in reader.fields:
        spells = _with_states(spells)
    spells = spells._replace(to=np.where(spells.to == spells.state, CENSORED, spells.to))
    spells = _joined_up(reader, spells)
    spells = spells._replace(end=np.where(is_open[spells.row] & is_last(spells.policy), np.inf, spells.end))
    reader.faults.add(
        spells.row[is_open[spells.row] & (spells.to >= 0)],
        f"a spell ends in a transition, but {reader.fields['end'].name} has no value",
    )
    reader.check_open_ends(spells.take(spells.state < reader.states.live), "end")
    reader.note_leavers(spells)
    chained = _chained(reader, spells)
    check_transitions(chained, reader.states, reader.faults)
    return History(chained, spells)


def _written(reader: HistoryReader) -> tuple[Spells, Bools]:
    """The spells of sound policies, and which records have no end. Those run to the end of the study."""
    records, past = reader.records, reader.records.past
    start, end = reader.ages("start", past, required=True), reader.ages("end", past)
    state, to, since = reader.state("from", past, may_leave=False), reader.state("to", past), reader.ages("since", past)
    if "from" in reader.fields:
        reader.faults.add(past & np.isnan(state), f"{reader.fields['from'].name} has no value")
    reader.check_length(past, start, end, "spell")
    reader.note_censoring("to", past & (to == LEAVES), end)
    rows, is_open = reader.sound(past), past & np.isnan(end)
    if is_open.any():
        end = np.where(is_open, _study_end(reader), end)
    origin, target = as_states(state[rows], blank=_UNSTATED), as_states(to[rows], blank=CENSORED)
    spells = Spells.of(records.policy[rows], rows, origin, target, start[rows], np.maximum(start, end)[rows])
    return spells._replace(entered=np.fmin(spells.start, since[rows])), is_open


def _study_end(reader: HistoryReader) -> Floats | float:
    last_day = reader.config.study.end
    return reader.issue.age_on(last_day, at_end=True)[reader.records.policy] if last_day else -np.inf


def _in_order(reader: HistoryReader, spells: Spells) -> Spells:
    """By their middles, which a rounding at either end cannot reorder. At one instant, absorption comes last."""
    live = reader.states.live
    keys = (spells.start + spells.end, spells.state >= live, spells.to >= live, spells.state, spells.to)
    return sorted_by(spells, *keys, *reader.tie_breakers(spells.row))


def _untangled(spells: Spells) -> Spells:
    """Several spells of no length at one instant, as in data kept by the month, are put in an order that chains."""
    follows, instant = ~is_first(spells.policy), spells.start == spells.end
    tied = follows & instant & np.roll(instant, 1) & (spells.start == np.roll(spells.start, 1))
    if not tied.any():
        return spells
    order, continued = np.arange(len(tied)), np.append(tied[1:], False)
    for first, last in zip(np.flatnonzero(continued & ~tied), np.flatnonzero(tied & ~continued), strict=True):
        if last - first < _MOST_AT_ONE_INSTANT:
            before = [order[first - 1]] if follows[first] else []
            after = [int(last) + 1] if last + 1 < len(order) and follows[last + 1] else []
            orders = itertools.permutations(range(first, last + 1))
            order[first : last + 1] = min(orders, key=lambda own: _breaks(spells, [*before, *own, *after]))
    return spells.take(order)


def _breaks(spells: Spells, order: list[int]) -> int:
    """How many of these spells are not in the state where the one before them ended."""
    state, to = spells.state, spells.to
    return sum(state[later] != (to[one] if to[one] >= 0 else state[one]) for one, later in itertools.pairwise(order))


def _with_states(spells: Spells) -> Spells:
    """Each spell is in the state where the one before it ended, and the earliest is in the first state."""
    entry = np.where(is_first(spells.policy), 0, np.roll(spells.to, 1))
    return spells._replace(state=entry[last_where(entry >= 0)])


def _joined_up(reader: HistoryReader, spells: Spells) -> Spells:
    """A spell that meets the one before it starts exactly where that ends."""
    follows, gap = ~is_first(spells.policy), spells.start - np.roll(spells.end, 1)
    reader.check_gaps(spells.row[follows], gap[follows], "spell")
    meets = follows & (np.abs(gap) <= MEETS)
    instant = (spells.end == spells.start) | (spells.end < np.roll(spells.end, 1))
    end = spells.end[last_where(~(meets & instant))]  # no length stays no length
    start = np.where(meets, np.roll(end, 1), spells.start)
    return spells._replace(start=start, end=end, entered=np.where(spells.entered < spells.start, spells.entered, start))


def _chained(reader: HistoryReader, spells: Spells) -> Spells:
    """Where spells meet, a change of state is a transition, and one that is written must lead to the next spell.

    A row in an absorbing state only says that the state was reached, so it is left out.
    """
    live, following = reader.states.live, np.roll(spells.state, -1)
    met = ~is_last(spells.policy) & (np.roll(spells.start, -1) == spells.end)
    implied = met & (spells.to == CENSORED) & (following != spells.state)
    to = np.where(implied, following, np.where(spells.to == LEAVES, CENSORED, spells.to))

    absorbed, follows = spells.state >= live, ~is_first(spells.policy)
    marks_entry = absorbed & (to == CENSORED) & np.roll(met & (to == following), 1)
    marks_entry &= np.roll(implied, 1) | (spells.start == spells.end)
    too_late = absorbed | (follows & np.roll(absorbed | (to >= live), 1))
    reader.faults.add(spells.row[too_late & ~marks_entry], "the history goes on after an absorbing state")
    contradicted = np.roll(met & (to >= 0) & (to != following), 1)
    reader.faults.add(spells.row[contradicted], "a spell is not in the state that the one before it entered")
    reader.noted["implied"] = spells.row[implied] if "to" in reader.fields else spells.row[:0]
    return spells._replace(to=to).take(~absorbed)
