"""What every layout starts from and ends with: the history's columns as ages and states, and spells."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from fairltc.arrays import Bools, Floats, Ints
from fairltc.config.histories import History as Settings
from fairltc.ingest.timeline.ages import ONE_DAY, exact_age, on_birthdays
from fairltc.ingest.timeline.issue import Issue
from fairltc.ingest.timeline.spells import MEETS, Spells, is_last
from fairltc.ingest.validation.covariates import Reading
from fairltc.ingest.validation.records import Records, flags
from fairltc.portfolio.levels import look_up, numbered, positions

LEAVES = -2  # in place of a state: a value of `history.censored`
_YEARS = {"years": 1.0, "months": 1 / 12, "days": ONE_DAY}


class History(NamedTuple):
    """Of the policies that were sound so far, in order, whatever the study window."""

    spells: Spells  # one that is still going on ends at infinity
    timeline: Spells  # the `start` from which each `row` gives its covariates

    @classmethod
    def empty(cls) -> Self:
        nothing = Spells.of(*np.zeros((4, 0), np.int64), *np.zeros((2, 0)))
        return cls(nothing, nothing)


def as_states(written: Floats, *, blank: int) -> Ints:
    """What `HistoryReader.state` has read, as whole numbers."""
    return np.where(np.isnan(written), blank, written).astype(np.int64)


@dataclass
class HistoryReader:
    """Arrays are by record, unless they say otherwise. What cannot be read in `rows` is a fault."""

    records: Records
    issue: Issue  # by policy
    varying: Sequence[Reading]
    noted: dict[str, Ints] = field(default_factory=dict)  # records for the tally to count, by name

    def __post_init__(self) -> None:
        self.config, self.fields, self.faults = self.records.plan.config, self.records.plan.history, self.records.faults
        self.states = self.config.states
        self.reached = np.zeros((len(self.states.states), len(self.records.ids)), bool)  # as [state, policy]
        self.unknown_codes: dict[str, pa.Array] = {}  # by column, the values that are no state
        self.unknown_fate = np.zeros(len(self.records.ids), bool)  # by policy: whether it has one
        self.span = np.full((2, len(self.records.ids)), [[np.inf], [-np.inf]])  # by policy, of times that are numbers

    @property
    def settings(self) -> Settings:
        assert self.config.history  # a layout is read only where there is one
        return self.config.history

    def ages(self, setting: str, rows: Bools, *, required: bool = False) -> Floats:
        """The times in a setting's column as exact ages. NaN where there is none, or no such column."""
        reader, ages = self.records.reader, np.full(len(rows), np.nan)
        if setting not in self.fields:
            return ages
        times = (reader.required if required else reader.values)(self.fields[setting], rows)
        written = np.flatnonzero(rows & ~np.isnan(times))
        times, policy = times[written], self.records.policy[written]
        if setting == "end" and self.settings.end_included:
            times = times + 1
        if unit := self.settings.since_issue:
            ages[written] = on_birthdays(self.issue.age[policy] + times * _YEARS[unit])
        elif self.issue.birth is None:
            ages[written] = on_birthdays(times)
        else:
            ages[written] = exact_age(self.issue.birth[policy], times)
        if self.fields[setting].kind == "number" and setting != "since":
            with np.errstate(invalid="ignore"):  # an issue that is faulty gives no age
                np.minimum.at(self.span[0], policy, ages[written])
                np.maximum.at(self.span[1], policy, ages[written])
        return ages

    def state(self, setting: str, rows: Bools, *, may_leave: bool = True) -> Floats:
        """The states in a setting's column, by number, or LEAVES. NaN where there is none, or no such column.

        A code comes before a state's name, and both before the spellings of no value.
        """
        if setting not in self.fields:
            return np.full(len(rows), np.nan)
        column, reader, names = self.fields[setting], self.records.reader, numbered(self.states.states)
        codes = {code: names[state] for code, state in self.settings.codes.items()}
        codes |= dict.fromkeys(self.settings.censored if may_leave else (), LEAVES)
        written = reader.codes(column)
        coded = look_up(written.dictionary, codes)
        distinct = np.where(np.isnan(coded), look_up(written.dictionary, names), coded)
        states = np.append(distinct, np.nan)[positions(written)]
        unknown = rows & np.isnan(states) & flags(written.is_valid())
        if unknown.any():
            known = "history.codes or history.censored" if may_leave else "history.codes"
            unknown &= flags(reader.text(column).is_valid())
            self.faults.add(unknown, f"{column.name} is neither a state nor in {known}", written)
            self.unknown_codes[column.name] = written.filter(unknown).dictionary_decode()
            self.unknown_fate |= self.records.having(unknown)
        named = np.flatnonzero(rows & (states >= 0))
        self.reached[states[named].astype(np.int64), self.records.policy[named]] = True
        return states

    def sound(self, rows: Bools) -> Ints:
        """Those of the rows in whose policies no fault has been found."""
        records = self.records
        return np.flatnonzero(rows & ~records.having(self.faults.found & records.counted)[records.policy])

    def tie_breakers(self, rows: Ints) -> list[Floats]:
        """Last keys to sort by, so that the order of a file's rows changes nothing."""
        return [covariate.numbers[rows] for covariate in self.varying]

    def check_length(self, rows: Bools, start: Floats, end: Floats, what: str) -> None:
        # An included last day makes a day's length, so none means that it was written before the start.
        shortest = MEETS if self.settings.end_included else -MEETS
        self.faults.add(rows & (end - start < shortest), f"a {what} ends before it starts")

    def check_gaps(self, rows: Ints, gaps: Floats, what: str) -> None:
        """`gaps` are the years between each of those records and its neighbour. Negative ones are overlaps."""
        days = np.abs(gaps) / ONE_DAY
        one_day, two_days = np.abs(days - 1) < 0.01, np.abs(days - 2) < 0.01
        if self.settings.end_included:
            self.faults.add(rows[(gaps < 0) & one_day], f"{what}s overlap by the day that history.end_included adds")
        self.faults.add(rows[gaps < -MEETS], f"{what}s overlap")
        if self.settings.since_issue == "days" or (self.issue.birth is not None and not self.settings.since_issue):
            self.noted["no_gap"] = rows[np.abs(gaps) <= MEETS]
            self.noted["one_day_gap"], self.noted["two_day_gap"] = rows[one_day], rows[two_days]

    def check_open_ends(self, spells: Spells, setting: str) -> None:
        """A history that is still going on is exposed to the end of the study, so there must be one."""
        self.noted["open"] = spells.row[np.isinf(spells.end)]
        if not self.config.study.end:
            lacking = f"{self.fields[setting].name} has no value" if setting in self.fields else "there is no exit"
            self.faults.add(self.noted["open"], f"{lacking}, and there is no study.end")

    def note_leavers(self, spells: Spells) -> None:
        self.noted["leaves"] = spells.row[is_last(spells.policy) & (spells.to == LEAVES)]

    def note_censoring(self, setting: str, leaves: Bools, time: Floats) -> None:
        """For each value of `history.censored` in a setting's column, the records that have a time, and the others."""
        if len(rows := np.flatnonzero(leaves)):
            values = look_up(
                self.records.reader.codes(self.fields[setting]).take(rows), numbered(self.settings.censored)
            )
            for number, value in enumerate(self.settings.censored):
                own = rows[values == number]
                undated = np.isnan(time[own])
                self.noted[f"dated {value}"], self.noted[f"undated {value}"] = own[~undated], own[undated]
