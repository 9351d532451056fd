"""A policy file and a list of claims: a policy is in the first state from issue to exit, except during its claims."""

import numpy as np

from fairltc.arrays import Bools, Floats, Ints
from fairltc.config.limits import OLDEST_AGE
from fairltc.ingest.layouts.reader import LEAVES, History, HistoryReader, as_states
from fairltc.ingest.timeline.spells import (
    MEETS,
    Spells,
    check_transitions,
    from_entries,
    is_first,
    is_last,
    sorted_by,
)
from fairltc.portfolio.batch import CENSORED
from fairltc.portfolio.levels import look_up, numbered

_MONTH = 31.5 / 365  # a policy is often closed at the end of the month of death


def read(reader: HistoryReader) -> History:
    exit_age, exit_to = _exits(reader)
    claims = _within_cover(reader, _claims(reader), exit_age)
    if "end" in reader.fields:
        ends_well = (exit_to == 0) & (exit_age < reader.issue.age_on(reader.config.study.end, at_end=True))
        reader.noted["recovered_at_exit"] = claims.row[(claims.end > OLDEST_AGE) & ends_well[claims.policy]]
        _note_recoveries(reader, claims, exit_age, exit_to)
    entries = _entries(reader, claims, exit_age)
    closes = is_last(entries.policy)
    ending = entries.policy[closes]
    spells = from_entries(entries, closes, exit_age[ending], exit_to[ending])

    absorbed = spells.state >= reader.states.live
    reader.faults.add(
        spells.row[absorbed & (~closes | (spells.to >= 0))], "the history goes on after an absorbing state"
    )
    reader.note_leavers(spells.take(np.isfinite(spells.end)))
    spells = spells._replace(to=np.where(spells.to == LEAVES, CENSORED, spells.to)).take(~absorbed)
    reader.check_open_ends(spells, "exit")
    check_transitions(spells, reader.states, reader.faults)
    return History(spells, entries)


def _exits(reader: HistoryReader) -> tuple[Floats, Ints]:
    """By policy, the age at which it ended, or infinity, and the state that it entered then."""
    records, own = reader.records, reader.records.own
    age, to = reader.ages("exit", own), reader.state("exit_to", own)
    for setting, values in (("exit", age), ("exit_to", to)):
        if setting in reader.fields:
            records.check_agreement(reader.fields[setting].name, values)
    if "exit" in reader.fields:
        name, undated = reader.fields["exit"].name, own & np.isnan(age)
        reader.faults.add(
            undated & (to >= reader.states.live), f"a policy ends in a transition, but {name} has no value"
        )
        reader.note_censoring("exit_to", own & (to == LEAVES), age)
        reader.faults.add(age < reader.issue.age[records.policy] - MEETS, "a policy ends before it is issued")
    age, to = age[records.lead], to[records.lead]
    in_force = np.isnan(age)  # such a policy may show its current state in `exit_to`
    exit_to = np.where(in_force, CENSORED, as_states(to, blank=CENSORED))
    return np.where(in_force, np.inf, np.maximum(age, reader.issue.age)), exit_to


def _claims(reader: HistoryReader) -> Spells:
    """The claims of sound policies, in order. One with no end, or in an absorbing state, lasts for ever."""
    records, past = reader.records, _admitted(reader)
    start = reader.ages("start", past)
    claimed = past & ~np.isnan(start)
    end, since, written = reader.ages("end", past), reader.ages("since", claimed), _state(reader, claimed)
    reader.noted["end_only"] = np.flatnonzero(past & ~claimed & ~np.isnan(end))
    reader.check_length(claimed, start, end, "claim")
    rows = reader.sound(claimed)
    start, state = start[rows], written[rows].astype(np.int64)
    end = np.where(np.isnan(end[rows]) | (state >= reader.states.live), np.inf, np.maximum(start, end[rows]))
    claims = Spells(records.policy[rows], rows, state, np.full(len(rows), CENSORED), start, end, since[rows])
    return sorted_by(claims, start, end, state, *reader.tie_breakers(rows))


def _admitted(reader: HistoryReader) -> Bools:
    """The records of the history, but for claims that were turned down."""
    past = reader.records.past
    if "status" not in reader.fields:
        return past
    status = reader.records.reader.codes(reader.fields["status"])
    unpaid = past & ~np.isnan(look_up(status, numbered(reader.settings.unpaid)))
    reader.noted["unpaid"] = np.flatnonzero(unpaid)
    return past & ~unpaid


def _state(reader: HistoryReader, claimed: Bools) -> Floats:
    """By record, the state that is claimed for."""
    states, named = reader.states, reader.settings.state
    if "state" not in reader.fields:
        state = np.full(len(claimed), float(states.states.index(named) if named else 1))
    else:
        state, name = reader.state("state", claimed, may_leave=False), reader.fields["state"].name
        if states.live == 2:
            state = np.nan_to_num(state, nan=1)
        reader.faults.add(claimed & np.isnan(state), f"{name} has no value")
    reader.faults.add(claimed & (state == 0), f"a claim is in {states.states[0]}, the state of those who do not claim")
    known = claimed & (state > 0)
    reader.reached[state[known].astype(np.int64), reader.records.policy[known]] = True
    return state


def _within_cover(reader: HistoryReader, claims: Spells, exit_age: Floats) -> Spells:
    """A claim that meets the issue, the exit or the claim before it starts exactly there."""
    issued, ended, last = reader.issue.age[claims.policy], exit_age[claims.policy], is_last(claims.policy)
    reader.faults.add(claims.row[claims.start < issued - MEETS], "a claim starts before the policy is issued")
    reader.faults.add(claims.row[claims.start > ended + MEETS], "a claim starts after the policy has ended")
    reader.faults.add(
        claims.row[~last & (claims.state >= reader.states.live)], "the history goes on after an absorbing state"
    )

    following = np.where(last, ended, np.roll(claims.start, -1))
    measured = ~last | (np.isfinite(ended) & (claims.end <= ended + MEETS))  # to outlast the exit is no overlap
    reader.check_gaps(claims.row[measured], following[measured] - claims.end[measured], "claim")
    before = np.where(is_first(claims.policy), issued, np.roll(claims.end, 1))
    start = np.minimum(np.where(claims.start <= before + MEETS, before, claims.start), ended)
    start = np.where(np.isinf(start), claims.start, start)  # after a claim without an end, which is a fault
    return claims._replace(start=start, end=np.maximum(start, claims.end), entered=np.fmin(start, claims.entered))


def _note_recoveries(reader: HistoryReader, claims: Spells, exit_age: Floats, exit_to: Ints) -> None:
    """A claim that death ended looks like a recovery if the policy was closed a little later."""
    ended = exit_age[claims.policy]
    recovers = claims.end < ended - MEETS
    dies_soon = is_last(claims.policy) & (exit_to[claims.policy] == reader.states.death) & (claims.end > ended - _MONTH)
    reader.noted["recovered"] = claims.row[recovers]
    reader.noted["recovered_to_die"] = claims.row[recovers & dies_soon]


def _entries(reader: HistoryReader, claims: Spells, exit_age: Floats) -> Spells:
    """In order, each entry to a state: at issue, at the start of a claim, and on return to the first state."""
    records = reader.records
    lead = records.lead.copy()
    opening = claims.take(is_first(claims.policy) & records.own[claims.row])
    lead[opening.policy] = opening.row  # in one file, the earliest claim's row has the values at issue
    leads = np.zeros(len(records.table), bool)
    leads[lead] = True
    rows = reader.sound(leads & records.own)
    policy, first_state = records.policy[rows], np.zeros(len(rows), np.int64)
    issues = Spells.of(policy, rows, first_state, first_state, reader.issue.age[policy], reader.issue.age[policy])

    claims = claims.take(records.having(rows)[claims.policy])
    following = np.where(is_last(claims.policy), exit_age[claims.policy], np.roll(claims.start, -1))
    returns = claims._replace(state=np.zeros_like(claims.state), start=claims.end, entered=claims.end)
    order = np.arange(len(claims.row))
    returned = claims.end < following - MEETS
    turn = np.concatenate([np.searchsorted(claims.policy, policy) - 0.5, order, order[returned] + 0.25])
    return issues.joined(claims, returns.take(returned)).take(np.argsort(turn, kind="stable"))
