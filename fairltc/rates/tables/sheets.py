"""A table's rows, from CSV, Excel or any other source. A faulty row stops the run: a rate cannot be set aside."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fairltc.config.limits import OLDEST_AGE
from fairltc.config.settings import Config
from fairltc.config.tables import Table
from fairltc.errors import DataError, suggest
from fairltc.portfolio.batch import level_key
from fairltc.portfolio.levels import code_key
from fairltc.rates.tables.contents import YEARS_IN, Contents
from fairltc.rates.tables.grid import EXACT, STEPPED, Entries
from fairltc.rates.tables.headings import ULTIMATE, Headings
from fairltc.sources.files.parts import MALFORMED
from fairltc.sources.parsing.values import read_codes, read_numbers, read_text
from fairltc.sources.reading import LocalSource

_CLOCKS = EXACT + STEPPED
_RANGES = {"year": (1800, 2200), "time_in_state": (0, OLDEST_AGE)}


class _Field(NamedTuple):
    text: str | None  # None where it is blank
    number: float = math.nan


class _Entry(NamedTuple):
    row: int
    keys: dict[str, _Field]
    value: float


class Sheet:
    """One file. `settings` is None for `model.source`, and `origin` is the state that a table's transition leaves."""

    def __init__(
        self, source: LocalSource, settings: Table | None, config: Config, setting: str, origin: int = 0
    ) -> None:
        self._source, self._config, self._setting = source, config, setting
        self._per = settings.per if settings else 1.0
        self._headings = headings = Headings(source, settings, config, setting, origin)
        if settings is None and "transition" not in headings.keys:
            source.require("transition", setting)
        numeric = [*headings.values, *(column for name, column in headings.keys.items() if name in _CLOCKS)]
        self._spelling = source.spelling(numeric, [], ())
        self._keys = {name: self._fields(column) for name, column in headings.keys.items() if name != "transition"}
        self._values = {column: self._fields(column) for column in headings.values}
        self._shown = {column: read_codes(source.table[column]).to_pylist() for column in headings.values}
        for row, fault in enumerate(source.table[MALFORMED].to_pylist()):
            if fault:
                raise DataError(self._at(row, f"{fault}. Correct the row."))
        self.notes = [*source.notes, *headings.notes]
        self.time_unit = headings.time_unit
        self._transitions = self._read_transitions()

    def contents(self, transition: str) -> Contents | None:
        """None where no row is for that transition."""
        rows = [row for row, name in enumerate(self._transitions) if name in (transition, None)]
        entries = [entry for row in rows for entry in self._entries(row)]
        if not any(entry.value >= 0 for entry in entries):
            return None
        names = [name for name in entries[0].keys if any(entry.keys[name].text for entry in entries)]
        entries = self._place_ultimate(entries) if "duration" in names else entries
        names = [name for name in entries[0].keys if any(entry.keys[name].text for entry in entries)]
        self._check_blanks(entries, names)
        written = {name: [entry.keys[name].text or "" for entry in entries] for name in names}
        replaceable = [name for name in names if self._is_replaceable(name, written[name])]
        faults = {name: fault for name in names if name in _CLOCKS and (fault := self._fault(name, entries))}
        if firm := [name for name in faults if name not in replaceable]:
            raise DataError(faults[firm[0]])
        clocks = {name: np.array([self._years(name, entry) for entry in entries]) for name in names if name in _CLOCKS}
        self._check_repeats(transition, entries, names)
        levels = {name: texts for name, texts in written.items() if name not in _CLOCKS}
        return Contents(
            self._source.label,
            Entries(np.array([entry.value for entry in entries]), clocks, levels),
            self._headings.holds,
            self._headings.age_basis,
            {name: written[name] for name in replaceable},
            faults,
        )

    def _fields(self, column: str) -> list[_Field]:
        values = self._source.table[column]
        texts, numbers = read_text(values, self._spelling).to_pylist(), read_numbers(values, self._spelling).values
        return list(map(_Field, texts, numbers.tolist()))

    def _read_transitions(self) -> list[str | None]:
        """Each row's, or None where the file does not say."""
        if "transition" not in self._headings.keys:
            return [None] * len(self._source.table)
        known = self._config.states.transitions
        by_key = {_transition_key(name): name for name in known}
        texts = [text or "" for text in read_codes(self._source.table[self._headings.keys["transition"]]).to_pylist()]
        names = {text: by_key.get(_transition_key(text)) for text in dict.fromkeys(texts)}
        for text, name in names.items():
            if name is None:
                raise DataError(self._at(texts.index(text), f"{text!r} is not in transitions. {suggest(text, known)}"))
        return [names[text] for text in texts]

    def _entries(self, row: int) -> Iterator[_Entry]:
        headings = self._headings
        keys = {
            name: _open_ended(fields[row]) if name in _CLOCKS else fields[row] for name, fields in self._keys.items()
        }
        for column, heading in headings.values.items():
            text, number = self._values[column][row]
            value = number / self._per
            gap = headings.across and (text is None or not text.strip("-\u2013\u2014."))
            if not (gap or 0 <= value <= (1 if headings.holds == "q" else math.inf)):
                raise DataError(self._at(row, self._value_fault(column, row, value)))
            across = {headings.across: _open_ended(_Field(heading))} if headings.across else {}
            yield _Entry(row, keys | across, math.nan if gap else value)

    def _value_fault(self, column: str, row: int, value: float) -> str:
        headings = self._headings
        found = f"{headings.holds}{f' under {headings.values[column]!r}' * bool(headings.across)}"
        cure = (
            "Give a yearly intensity of 0 or more." if headings.holds == "rate" else "Give a probability from 0 to 1."
        )
        if value > 1:
            cure += (
                " If the table is per thousand, set its per: 1000 in model.tables; if it has intensities, holds: rate."
            )
        return f"{found} is {self._shown[column][row] or ''!r}. {cure}"

    def _place_ultimate(self, entries: list[_Entry]) -> list[_Entry]:
        """Ultimate entries get a blank duration and issue age, and the age that they stand for."""

        def is_ultimate(entry: _Entry) -> bool:
            text = entry.keys["duration"].text
            return text is None or bool(ULTIMATE.fullmatch(text))

        select, ultimate = ([entry for entry in entries if is_ultimate(entry) == wanted] for wanted in (False, True))
        if not ultimate or not self._keys.keys() & {"age", "issue_age"}:
            return self._after_the_last(select, ultimate)
        blank = _Field(None)
        period = max((self._years("duration", entry) + 1 for entry in select), default=0)
        placed = []
        for entry in ultimate:
            age, issue_age = entry.keys.get("age", blank), entry.keys.get("issue_age", blank)
            if age.text is None and self._headings.across:  # a row of a select table ends with q at age x + n
                age = issue_age._replace(number=issue_age.number + period)
            if entry.value >= 0:
                placed.append(entry._replace(keys=entry.keys | {"age": age, "issue_age": blank, "duration": blank}))
        if self._headings.across and "issue_age" in self._keys:  # beside the issue age, an age is the ultimate's
            select = [entry._replace(keys=entry.keys | {"age": blank}) for entry in select]
            select = [entry for entry in select if entry.keys["issue_age"].text or entry.value >= 0]
        for entry in placed:
            if entry.keys["age"].text is None:
                raise DataError(self._at(entry.row, "a rate with no duration is ultimate, and needs an age. Give one."))
        return [entry._replace(keys={"age": blank, "issue_age": blank} | entry.keys) for entry in select] + placed

    def _after_the_last(self, select: list[_Entry], ultimate: list[_Entry]) -> list[_Entry]:
        """In a table with no ages, the ultimate rate is that of every later duration."""
        later = max((entry.keys["duration"].number + 1 for entry in select), default=0)
        for entry in ultimate:
            if entry.keys["duration"].text is None:
                raise DataError(self._at(entry.row, "duration has no value. Give one."))
        return select + [each._replace(keys=each.keys | {"duration": _Field(f"{later:g}", later)}) for each in ultimate]

    def _check_blanks(self, entries: list[_Entry], names: list[str]) -> None:
        """A column may be blank for a whole transition, and a clock for its whole select or ultimate table."""
        select = [entry for entry in entries if "duration" not in names or entry.keys["duration"].text]
        ultimate = [entry for entry in entries if "duration" in names and not entry.keys["duration"].text]
        for name in names:
            for part in (select, ultimate) if name in _CLOCKS else (entries,):
                blank = [entry.row for entry in part if entry.keys[name].text is None]
                if 0 < len(blank) < len(part):
                    cure = "Give one." if name in _CLOCKS else "Give a row per level."
                    raise DataError(self._at(blank[0], f"{name} has no value. {cure}"))

    def _is_replaceable(self, name: str, texts: list[str]) -> bool:
        in_formula = name in ("duration", "year") and name in self._config.clocks
        return name in STEPPED and name in self._headings.as_named and all(texts) and not in_formula

    def _years(self, name: str, entry: _Entry) -> float:
        unit = YEARS_IN[self.time_unit or "year"] if name == "time_in_state" else 1
        return (entry.keys[name].number - self._headings.first.get(name, 0)) * unit

    def _fault(self, name: str, entries: list[_Entry]) -> str | None:
        """Why a column cannot be this clock."""
        low, high = _RANGES.get(name, (0, OLDEST_AGE))
        whole = name != "time_in_state"
        listed = [(self._years(name, entry), entry) for entry in entries if entry.keys[name].text]
        for value, entry in listed:
            if not low <= value <= high or (whole and value % 1):
                first = self._headings.first.get(name, low)
                cure = f"Give a whole number from {first} up to {high}."
                if not whole:
                    cure = (
                        f"Give the start of each band, from {first}. If they are not years, set the table's time_unit."
                    )
                return self._at(entry.row, f"{name} is {entry.keys[name].text!r}. {cure}")
        earliest, entry = min(listed, key=lambda pair: pair[0])
        if not whole and earliest > 0:
            cure = "Give the start of each band, from 0; or if the first period is numbered 1, set first_duration: 1."
            return self._at(
                entry.row, f"time_in_state starts at {entry.keys[name].text}, and no rate is earlier. {cure}"
            )
        return None

    def _check_repeats(self, transition: str, entries: list[_Entry], names: list[str]) -> None:
        def key(name: str, field: _Field) -> object:
            if name in _CLOCKS and not math.isnan(field.number):
                return field.number
            return code_key(field.text or "", self._config.policies.keeps_case(name))

        seen: dict[tuple[object, ...], _Entry] = {}
        for entry in entries:
            earlier = seen.setdefault(tuple(key(name, entry.keys[name]) for name in names), entry)
            if earlier.value != entry.value and not (math.isnan(earlier.value) and math.isnan(entry.value)):
                clocks = [name for name in _CLOCKS if name in names and entry.keys[name].text]
                where = " and ".join(f"{name} {entry.keys[name].text}" for name in clocks)
                cause = f"data row {earlier.row + 1} gives {transition} another rate{' at ' * bool(where)}{where}"
                raise DataError(self._at(entry.row, f"{cause}. Keep one."))

    def _at(self, row: int, fault: str) -> str:
        return f"{self._setting}: {self._source.label}, data row {row + 1}: {fault}"


def _open_ended(field: _Field) -> _Field:
    """Reads 25+ as 25, and a heading as its number."""
    if math.isnan(field.number) and (match := re.fullmatch(r"(\d+([.,]\d+)?) *\+?", field.text or "")):
        return field._replace(number=float(match[1].replace(",", ".")))
    return field


def _transition_key(name: str) -> tuple[str, ...]:
    return tuple(map(level_key, name.split("->")))
