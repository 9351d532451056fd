"""What the headings of a table's file mean. A long table has one column of values; a wide one has several."""

import re
from typing import Literal

from fairltc.config.settings import Config
from fairltc.config.tables import Table
from fairltc.errors import DataError, listing, suggest
from fairltc.notes import Caution
from fairltc.rates.tables.grid import EXACT, STEPPED
from fairltc.sources.files.headers import loose_key
from fairltc.sources.parsing.values import read_codes
from fairltc.sources.reading import LocalSource

ULTIMATE = re.compile(r"(q[ _]?)?ult(imate)?\.?", re.IGNORECASE)
_OWN_NAMES = ("transition", "q", "rate", *EXACT, *STEPPED)
_OTHER_SPELLINGS = {
    "age": r"x(_?\+_?\d+)?|attained_age|att_age|(age_)?(?P<basis>last|nearest|next)(_birthday)?|(?P<short>a[ln]b)",
    "issue_age": r"\[x\]|entry_age|age_at_(issue|entry)|select_age",
    "duration": r"policy_year",
    "year": r"calendar_year",
    "onset_age": r"age_at_(onset|claim|disability|disablement)",
    "time_in_state": r"(?P<unit>year|month|week|day)s?_(on_claim|in_state)",
    "q": r"q_?x|q\(x\)",
    "rate": r"intensity",
}
_NUMBERED = re.compile(
    r"((?P<unit>month|week|day)s?|durations?|dur|(policy[ _])?years?)?[ _]*(?P<number>\d+([.,]\d+)?)\s*\+?",
    re.IGNORECASE,
)
_VALUE_WORD = re.compile(r"(?<![^\W_])(q_?x|q|(?P<rate>rate))(?![^\W_])", re.IGNORECASE)
_SEXES = {"m", "f", "male", "female", "males", "females", "men", "women"}


class Headings:
    """`keys` gives the column of each clock and policy column. `values` gives each column of values its place
    `across` a wide table: a level, a number as written, or the word for the ultimate table.

    `settings` is None for `model.source`, where any heading but the standard names is a policy column.
    """

    def __init__(self, source: LocalSource, settings: Table | None, config: Config, setting: str, origin: int) -> None:
        self._source, self._config, self._setting = source, config, setting
        self._settings = settings
        self._spelt = {loose_key(name): name for name in (*config.uses, *config.policies.derive)}
        self.notes: list[str] = []
        self.age_basis: str | None = None
        self.time_unit: str | None = settings.time_unit if settings else None
        self.first: dict[str, int] = {}  # the number at which a clock starts, where that is not 0
        self.keys: dict[str, str] = {}
        self.as_named: set[str] = set()  # the keys whose heading is the name itself, with no setting to explain it
        self.across: str | None = None
        self._other = self._filled_columns()
        self._find_keys()
        self.holds: Literal["q", "rate"] = (settings and settings.holds) or "q"
        self.values = self._long() if self.keys.keys() & {"q", "rate"} else self._wide(origin)
        self.keys |= {self._spelt.get(loose_key(name), name): column for column, name in self._other.items()}
        if settings and settings.first_duration is not None:
            counted = "time_in_state" if "time_in_state" in (*self.keys, self.across) else "duration"
            self.first[counted] = settings.first_duration
            self.as_named.discard(counted)
        if self.time_unit:
            self.as_named.discard("time_in_state")

    def _filled_columns(self) -> dict[str, str]:
        source = self._source
        ignored = (
            {source.require(name, f"{self._setting}.ignore") for name in self._settings.ignore}
            if self._settings
            else set()
        )
        headings = {}
        for position, heading in enumerate(source.names):
            column, name = f"c{position}", heading.strip()
            if not name and len(read_codes(source.table[column]).drop_null()):
                raise self._refusal(f"column {position + 1} has no name. Name it, or remove it.")
            if name and column not in ignored:
                headings[column] = name
        return headings

    def _find_keys(self) -> None:
        for name, heading in self._settings.columns.items() if self._settings else ():
            self._other[self._source.require(heading, f"{self._setting}.columns.{name}")] = name
        renamed = self._settings.columns if self._settings else {}
        for name in _OWN_NAMES:
            if self._take(name, [column for column, heading in self._other.items() if loose_key(heading) == name]):
                self.as_named |= {name} - renamed.keys()
        for name, pattern in _OTHER_SPELLINGS.items() if self._settings else ():
            if name == "issue_age" and self._config.policies.issue_age:
                pattern += "|" + re.escape(loose_key(self._config.policies.issue_age))
            found = {column: re.fullmatch(pattern, loose_key(heading)) for column, heading in self._other.items()}
            if name not in self.keys and self._take(name, [column for column, match in found.items() if match]):
                parts = next(filter(None, found.values())).groupdict()
                self.age_basis = parts.get("basis") or {"alb": "last", "anb": "nearest"}.get(
                    parts.get("short") or "", self.age_basis
                )
                self.time_unit = self.time_unit or parts.get("unit")
                self.first |= {"duration": 1} if name == "duration" else {}
        names = [loose_key(name) for name in self._other.values()]
        if twice := [name for name in names if names.count(name) > 1]:
            raise self._refusal(f"{names.count(twice[0])} columns are named {twice[0]!r}. Keep one.")

    def _take(self, name: str, columns: list[str]) -> bool:
        if len(columns) > 1:
            raise self._refusal(f"{len(columns)} columns are named {name!r}. Rename or remove all but one.")
        for column in columns:
            self.keys[name] = column
            del self._other[column]
        return bool(columns)

    def _long(self) -> dict[str, str]:
        columns = {name: self.keys.pop(name) for name in ("rate", "q") if name in self.keys}
        stated = self._settings and self._settings.holds
        if len(columns) == 2 and not self._settings:
            self._other[columns.pop("q")] = "q"
        if len(columns) == 2 and not stated:
            raise self._refusal("it has both rate and q. Choose one with `holds`.")
        self.holds = stated or ("rate" if "rate" in columns else "q")
        if self._settings and (across := self._settings.across or (self._settings.source and self._settings.by)):
            headings = {loose_key(name) for name in (*self.keys, *self._other.values())}
            if loose_key(across) not in headings:
                raise self._refusal(f"it has one column of values, and no column {across!r}. Remove `by` or `across`.")
        return {columns.get(self.holds) or next(iter(columns.values())): ""}

    def _wide(self, origin: int) -> dict[str, str]:
        settings = self._settings
        if settings is None:
            raise self._no_values()
        self.across = settings.across or (settings.by if settings.source else None)
        if self.across:
            key = loose_key(self.across)
            self.across = key if key in _OWN_NAMES else self._spelt.get(key, self.across)
        numbered = {
            column: name
            for column, name in self._other.items()
            if _NUMBERED.fullmatch(name) or ULTIMATE.fullmatch(name)
        }
        values = (
            self._clock_across(numbered, origin)
            if numbered and self.across in (None, *EXACT, *STEPPED)
            else self._levels_across()
        )
        if self.across in self.keys:
            raise self._refusal(f"{self.across} is both a column and what runs across. Set `across` to another name.")
        self._other = {column: name for column, name in self._other.items() if column not in values}
        for column, name in self._other.items():
            if loose_key(name) not in self._spelt and self._has_fractions(column):
                raise self._refusal(
                    f"{name!r} heads values, but is no {self.across}. Rename it, or list it in `ignore`."
                )
        held = "intensities" if self.holds == "rate" else "probabilities (q)"
        counted = ", counted from 1" * self.first.get(self.across or "", 0)
        self.notes.append(f"{self._source.label}: read as {held}, with {self.across} across{counted}.")
        return values

    def _clock_across(self, numbered: dict[str, str], origin: int) -> dict[str, str]:
        assert self._settings
        found = {column: match for column, name in numbered.items() if (match := _NUMBERED.fullmatch(name))}
        if not found:
            raise self._no_values()
        first = min(float(match["number"].replace(",", ".")) for match in found.values())
        units = {match["unit"].casefold() for match in found.values() if match["unit"]}
        if len(units | {self.time_unit} - {None}) > 1 or 0 < sum(bool(m["unit"]) for m in found.values()) < len(found):
            raise self._refusal("its headings and `time_unit` count time in different units. Use one.")
        self.time_unit = self.time_unit or min(units, default=None)
        if self.across is None and first >= 1800:
            self.across = "year"
        elif self.across is None and ("onset_age" in self.keys or (origin and self.time_unit)):
            self.across = "time_in_state"
        elif self.across is None and not self.time_unit and (origin == 0 or "issue_age" in self.keys):
            self.across = "duration"
        if self.across is None or (
            self.time_unit and self.across != "time_in_state" and "time_in_state" not in self.keys
        ):
            raise self._refusal("it is not clear what its headings count. Set `across` to time_in_state or duration.")
        if self.across in ("duration", "time_in_state"):
            self.first[self.across] = (
                int(first == 1) if self._settings.first_duration is None else self._settings.first_duration
            )
            self._check_ages_down(has_ultimate=len(found) < len(numbered))
        return numbered | {column: match["number"] for column, match in found.items()}

    def _check_ages_down(self, *, has_ultimate: bool) -> None:
        """Published tables put either the age at the start or the age attained down the side, and call both x."""
        assert self._settings
        start = "issue_age" if self.across == "duration" else "onset_age"
        if "age" not in self.keys or start in self.keys or "age" in self._settings.columns:
            return
        heading = self._source.names[int(self.keys["age"][1:])].strip()
        cure = f"Say which, with columns: {{{start}: {heading}}} or columns: {{age: {heading}}}."
        if loose_key(heading).startswith("att"):
            return
        if has_ultimate:
            raise self._refusal(f"a select table's {heading!r} may be the age at issue or the age attained. {cure}")
        self.notes.append(
            Caution(
                f"{self._setting}: {self._source.label} was read with 1 column, {heading!r}, as the age attained, but "
                f"tables with {self.across} across often mean the {start.replace('_', ' ')}. {cure}"
            )
        )

    def _levels_across(self) -> dict[str, str]:
        others = {column: name for column, name in self._other.items() if loose_key(name) not in self._spelt}
        words = {column: match for column, name in others.items() if (match := _VALUE_WORD.search(name))}
        levels = {column: _VALUE_WORD.sub("", others[column]).strip(" _.-()") for column in words} or others
        if len({bool(match["rate"]) for match in words.values()}) > 1:
            raise self._refusal("it has columns of both rate and q. List those of one kind in `ignore`.")
        if any(match["rate"] for match in words.values()) and self._settings and not self._settings.holds:
            self.holds = "rate"
        if self.across is None:
            levels = {column: level for column, level in levels.items() if level.casefold() in _SEXES}
            named = [loose_key(name) for name in (*self._config.sensitive, *self._spelt)]
            self.across = self._spelt.get(next((name for name in named if name in ("sex", "gender")), ""), "sex")
        if not levels or self.across in (*EXACT, *STEPPED):
            raise self._no_values()
        return levels

    def _has_fractions(self, column: str) -> bool:
        texts = read_codes(self._source.table[column]).drop_null().to_pylist()
        return any(re.fullmatch(r"0?[.,]\d{3,}", text) for text in texts)

    def _no_values(self) -> DataError:
        names = list(filter(None, self._source.names))
        cure = "Name the column of values with `columns`, or say with `across` what a wide table's headings are."
        advice = f"It has {listing(names)}. {cure}" if self._settings else suggest("rate", names)
        return DataError(f"{self._setting}: {self._source.label} has no column 'rate' or 'q'. {advice}")

    def _refusal(self, cause: str) -> DataError:
        return DataError(f"{self._setting}: {self._source.label}: {cause}")
