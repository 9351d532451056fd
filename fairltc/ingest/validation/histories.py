"""The history columns of a batch of records, read as spells in exact ages."""

from collections.abc import Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from fairltc.arrays import Bools, Floats, Ints
from fairltc.config.limits import OLDEST_AGE
from fairltc.ingest.fields import Field
from fairltc.ingest.validation import in_force
from fairltc.ingest.validation.ages import exact_age, on_birthdays
from fairltc.ingest.validation.issue import Issue
from fairltc.ingest.validation.records import Records, flags
from fairltc.ingest.validation.spells import (
    Spells,
    check_panel,
    check_spells,
    in_order,
    observations_in_order,
    panel_spells,
    sorted_by,
    within,
)
from fairltc.portfolio.batch import CENSORED
from fairltc.portfolio.levels import look_up, numbered
from fairltc.sources.parsing.values import read_codes


class History(NamedTuple):
    """The sound records of a history, in order. An observation of a panel is a spell of no length."""

    entries: Spells
    is_open: Bools  # per record: a spell with no end


def start_times(records: Records) -> Floats:
    """Each record's start or time, as a number that is the same for identical records."""
    fields = records.plan.history
    if not (field := fields.get("start") or fields.get("time")):
        return np.zeros(len(records.table))
    return records.reader.values(field, rows=False).astype(float)


def read_history(records: Records, issue: Issue, values: Sequence[Floats]) -> History:
    """`issue` is by policy. `values` are varying covariates by record, which break ties between records."""
    fields, size = records.plan.history, len(records.table)
    if not fields:
        return History(Spells(*np.zeros((4, 0), np.int64), *np.zeros((2, 0))), np.zeros(size, bool))
    entries, is_open = _read_panel(records, issue) if "time" in fields else _read_spells(records, issue)
    if values:
        entries = sorted_by(entries, *(value[entries.row] for value in values))
    states = records.plan.config.states
    if "time" in fields:
        entries = observations_in_order(entries, states, _exact(records))
        check_panel(entries, states, _exact(records), records.faults)
    else:
        entries = in_order(entries, states)
    return History(entries, is_open)


def whole_spells(records: Records, history: History, values: Sequence[Floats]) -> Spells:
    """The checked spells, whatever the study window. A panel's are cut where one of `values` changes."""
    spells, states = history.entries, records.plan.config.states
    if "time" in records.plan.history:
        spells = panel_spells(spells, states, _exact(records), values)
    check_spells(spells, states, records.faults)
    return spells


def studied(records: Records, spells: Spells, issue: Issue) -> Spells:
    """The spells within the study window, checked for their ages."""
    study = records.plan.config.study
    spells = within(spells, issue.age_on(study.start, at_end=False), issue.age_on(study.end, at_end=True))
    outside = spells.row[(spells.start < 0) | (spells.end > OLDEST_AGE)]
    times = [records.reader.raw(field) for field in records.plan.history.values() if field.kind != "text"]
    records.faults.add(outside, f"an age in the history is outside 0 to {OLDEST_AGE}", *times)
    return spells


def valued(records: Records, spells: Spells, is_open: Bools, issue: Issue) -> in_force.InForce:
    """Who is in force. An end that is blank, or past the oldest age, stands for "still in force"."""
    config, live = records.plan.config, records.plan.config.states.live
    if isinstance(config.valuation, date):
        dawn, dusk = (issue.age_on(config.valuation, at_end=at_end) for at_end in (False, True))
        spells = spells._replace(end=np.where(is_open[spells.row], np.inf, spells.end))
        issued = (issue.age < dusk) & (dusk <= OLDEST_AGE)
        return in_force.at_end_of_day(spells.take(issued[spells.policy]), live, dawn, dusk)
    closes = np.maximum(issue.age_on(config.study.end, at_end=True)[spells.policy], spells.start)
    endless = spells.end > OLDEST_AGE
    spells = spells._replace(to=np.where(endless, CENSORED, spells.to), end=np.where(endless, closes, spells.end))
    return in_force.at_end_of_history(spells.take(spells.end <= OLDEST_AGE), live, len(issue.age))


def _read_spells(records: Records, issue: Issue) -> tuple[Spells, Bools]:
    fields, faults, past = records.plan.history, records.faults, records.past
    start = _ages(records, issue, records.reader.required(fields["start"], past))
    ends = records.reader.values(fields["end"], past)
    state = _states(records, fields["from"], past) if "from" in fields else np.zeros(len(past))
    if "from" in fields:
        faults.add(past & np.isnan(state), f"{fields['from'].name} has no value")
    to = _states(records, fields["to"], past)
    to = np.where(np.isnan(to) | (to == state), CENSORED, to)
    is_open, study_end = past & np.isnan(ends), records.plan.config.study.end
    faults.add(is_open & (to != CENSORED), f"a spell ends in a transition, but {fields['end'].name} has no value")
    if not study_end:
        faults.add(is_open, f"{fields['end'].name} has no value, and there is no study.end")
    closes = np.maximum(issue.age_on(study_end, at_end=True)[records.policy], start)
    end = np.where(is_open, closes, _ages(records, issue, ends))
    return _sound(records, past, state, to, start, end), is_open


def _read_panel(records: Records, issue: Issue) -> tuple[Spells, Bools]:
    fields, past = records.plan.history, records.past
    state = _states(records, fields["state"], past)
    observed = past & ~np.isnan(state)
    time = _ages(records, issue, records.reader.required(fields["time"], observed))
    return _sound(records, observed, state, np.full(len(past), CENSORED), time, time), np.zeros(len(past), bool)


def _sound(records: Records, among: Bools, state: Floats, to: Floats | Ints, start: Floats, end: Floats) -> Spells:
    rows = np.flatnonzero(among & ~records.having(records.faults.found & records.counted)[records.policy])
    states = state[rows].astype(np.int64), to[rows].astype(np.int64)
    return Spells(records.policy[rows], rows, *states, start[rows], end[rows])


def _ages(records: Records, issue: Issue, times: np.ndarray) -> Floats:
    return on_birthdays(times) if issue.birth is None else exact_age(issue.birth[records.policy], times)


def _states(records: Records, field: Field, rows: Bools) -> Floats:
    """State numbers, NaN for none. A code comes before a state's name, and both before the spellings of no value."""
    config, reader = records.plan.config, records.reader
    names, written = numbered(config.states.states), read_codes(reader.raw(field))
    codes = config.history.codes if config.history else {}
    coded = look_up(written, {code: names[state] for code, state in codes.items()})
    states = np.where(np.isnan(coded), look_up(written, names), coded)
    unknown = rows & np.isnan(states) & flags(reader.text(field).is_valid())
    records.faults.add(unknown, f"{field.name} is neither a state nor in history.codes", written)
    return states


def _exact(records: Records) -> Bools:
    config = records.plan.config
    return np.isin(config.states.states, config.history.exact if config.history else ())
