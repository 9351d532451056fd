"""Deciding how a source writes numbers and dates from its values, or else asking for the setting."""

from collections.abc import Callable
from typing import cast

from fairltc.config.sources import Source
from fairltc.errors import DataError
from fairltc.notes import Caution
from fairltc.sources.evidence import SLIPS, Evidence, Role
from fairltc.sources.files.parts import Opened
from fairltc.sources.parsing import dates, numbers
from fairltc.sources.parsing.values import Spelling

_MARKS, _ORDERS = (".", ","), ("dmy", "mdy")
_COUNTS = {
    "excel": "Excel's dates, in days from 1900",
    "excel1904": "Excel's dates, in days from 1904",
    "sas": "SAS's and Stata's dates, in days from 1960",
}


class Detector:
    """Decides one source's spelling, and notes what it found."""

    def __init__(self, source: Source | None, opened: Opened, usual: Spelling, births: str | None) -> None:
        self.decimal, style = (source.decimal, source.dates) if source else (None, None)
        self.order = None if style in _COUNTS else style
        self.given_origin = style if style in _COUNTS else None
        self.own_origin, self.births = opened.origin, births
        # After a run on decimal commas, neither 45.000 nor 45,000 may be presumed to be written the English way.
        self.points, self.commas = (presumed and usual.decimal == "." for presumed in (opened.points, opened.commas))
        self.usual = usual.dates
        self.several_files = len(opened.parts) > 1
        self.notes: list[str] = []

    def decide(
        self, first: Evidence, whole: Callable[[], Evidence], roles: set[Role], missing: tuple[str, ...]
    ) -> Spelling:
        """From the `first` rows where they settle it, and otherwise from the `whole` source."""
        evidence = first if self._settled(first, roles) else whole()
        self._check_dates(evidence)
        mark, order = self.decimal or self._mark(evidence), self.order or self._order(evidence)
        unset = frozenset(name for name, given in (("decimal", self.decimal), ("dates", self.order)) if not given)
        origin = self._origin(evidence)
        counted = evidence.columns_with("day number", 1 / SLIPS) and origin in ("excel", "sas")
        return Spelling(mark, order or (cast(dates.DateStyle, origin) if counted else None), missing, origin, unset)

    def _settled(self, first: Evidence, roles: set[Role]) -> bool:
        seen = first.total
        if self.decimal or _likely_mark(first) == "." or "number" not in roles:
            mark = True
        elif self.commas:
            mark = not (seen[","] or seen["1,234"])
        else:
            mark = _likely_mark(first) is not None
        if seen["either"] or seen["dmy"] or seen["mdy"]:
            order = _likely_order(first) is not None and not self.several_files
        else:
            order = "date" not in roles or bool(seen["date"] or seen["day number"])
        odd_dates = any(seen[pattern] for pattern in dates.MONTH_ONLY) or not self._likely_origin(first)
        return mark and (order or self.order is not None) and not odd_dates

    def _mark(self, evidence: Evidence) -> numbers.Mark:
        seen, example = evidence.total, evidence.example
        if evidence.conflict(_MARKS):
            raise DataError(
                f"it has both decimal points ({example['.']}) and decimal commas ({example[',']}). "
                "Write them one way, or set decimal to '.' or ',' to reject the others."
            )
        mark = _likely_mark(evidence)
        if mark == "," and not (self.commas and seen[","] == 1 and seen["1.234"]):
            self.notes.append(f"numbers have a decimal comma, as {evidence.column[',']} shows.")
            return ","
        for doubtful, presumed in (("1.234", self.points), ("1,234", self.commas)):
            if seen[doubtful] and mark is None and not presumed:
                raise DataError(
                    f"{example[doubtful]} may have decimals or thousands, and too few other numbers tell which. "
                    "Set decimal to '.' or ','."
                )
        if seen["1,234"]:
            self.notes.append(f"took commas in {evidence.column['1,234']} for thousands separators.")
        if seen["1.234"] and mark is None:
            self.notes.append(f"took points in {evidence.column['1.234']} for decimal points.")
        return "."

    def _order(self, evidence: Evidence) -> dates.DateStyle | None:
        example = evidence.example
        lead = evidence.total["dmy"] - evidence.total["mdy"]
        dissent = any(seen["either"] and lead * (seen["dmy"] - seen["mdy"]) < 0 for seen in evidence.by_column.values())
        if dissent or evidence.conflict(_ORDERS):
            raise DataError(
                f"it has dates with the day first ({example['dmy']}) and with the month first ({example['mdy']}). "
                "Write them one way, or set dates to dmy or mdy to read all of them in that order."
            )
        order = _likely_order(evidence)
        rival = "mdy" if self.usual == "dmy" else "dmy"
        if order is None and evidence.total["either"] and self.usual in _ORDERS and not evidence.total[rival]:
            self.notes.append(f"dates were read in the order {self.usual}, as in the run's policies.")
            return self.usual
        if order is None and evidence.total["either"]:
            raise DataError(
                f"{example['either']} may have the day or the month first, and too few other dates tell which. "
                "Set dates to dmy or mdy."
            )
        if order is None:
            return None
        first = "day" if order == "dmy" else "month"
        self.notes.append(f"dates have the {first} first, as {evidence.column[order]} shows.")
        return "dmy" if order == "dmy" else "mdy"

    def _check_dates(self, evidence: Evidence) -> None:
        """Refuse a column of dates that lack a century, a month or a day."""
        if evidence.columns_with("short year", 0.5):
            raise DataError(
                f"{evidence.example['short year']} has a two-digit year, whose century is unknown. "
                "Export the dates with four-digit years."
            )
        for pattern, sql in dates.MONTH_ONLY.items():
            for column in evidence.columns_with(pattern, 0):
                name, seen = evidence.names[column], evidence.by_column[column]
                if 2 * seen[pattern] > seen["value"]:
                    raise DataError(
                        f"{name} has a month and no day ({evidence.example[pattern]}). {add_day(name, sql)}"
                    )
                self.notes.append(
                    Caution(
                        f"{seen[pattern]:,} dates in {name} have a month and no day, so they cannot be read. "
                        "Give each a day, such as the 15th, in the file or with policies.derive."
                    )
                )
        for column in evidence.columns_with("year", 0.9) if self.given_origin != "sas" else ():
            name = evidence.names[column]
            raise DataError(f"{name} holds years, not dates. {add_day(name, 'make_date({0}, 7, 1)')}")

    def _origin(self, evidence: Evidence) -> dates.Origin | None:
        """Where day numbers count from."""
        counted = evidence.columns_with("day number", 1 / SLIPS)
        if (origin := self._likely_origin(evidence)) is None:
            if ages := evidence.columns_with("age", 0.9):
                raise DataError(
                    f"{evidence.names[ages[0]]} holds small numbers such as ages, where dates are expected. "
                    "With policies.birth_date, every time is a date: for ages, set policies.issue_age instead."
                )
            example = evidence.example.get("negative", evidence.example["day number"])
            raise DataError(
                f"dates are bare numbers, such as {example}, and their origin is in doubt: the same number is 60 years "
                "later in SAS than in Excel. Write the dates as 2020-12-31, or else give the source `dates: sas` for "
                "days from 1960, as SAS and Stata count, or `dates: excel`. If a history's times count from issue, "
                "set history.since_issue: days."
            )
        if counted and not self.given_origin:
            self.notes.append(f"took numbers in {evidence.names[counted[0]]} for {_COUNTS[origin]}.")
        # Among written dates, a stray 0 or 7 is no day of 1960.
        return None if origin == "sas" and not (counted or self.given_origin) else origin

    def _likely_origin(self, evidence: Evidence) -> dates.Origin | None:
        """The setting, or else the origin of the file's format, the saved run or Excel, if its dates are plausible.

        Ages cannot tell, since birth and issue move together. The calendar can: no book ends before 1980, as SAS's
        numbers do when read as Excel's, and none lies after 2040, as Excel's do when read as SAS's.
        """
        excel: dates.Origin = "excel1904" if self.own_origin == "excel1904" else "excel"
        if self.given_origin:
            return "sas" if self.given_origin == "sas" else excel
        presumed = self.own_origin or ("sas" if self.usual == "sas" else excel)
        if not (counted := evidence.columns_with("day number", 1 / SLIPS)):
            return presumed
        recent = bool(evidence.columns_with("Excel's from 1980", 0.1))
        if presumed == "sas":
            return None if recent or evidence.columns_with("age", 0.9) else presumed
        if counted == [self.births]:
            recent = bool(evidence.columns_with("Excel's from 1950", 1 / SLIPS)) or self.usual == "excel"
        return presumed if recent and not evidence.columns_with("negative", 1 / SLIPS) else None


def add_day(name: str, sql: str) -> str:
    """The cure for dates that lack a day. `sql` makes a date of the column {0}."""
    column = name if name.isidentifier() else f"`{name}`"
    return (
        "Give each date a day in the middle of its period: in the file, or for the policies' own columns with "
        f'policies.derive: {{{name}: "{sql.format(column)}"}}.'
    )


def _likely_mark(evidence: Evidence) -> str | None:
    return evidence.winner(_MARKS, {".": "1,234", ",": "1.234"})


def _likely_order(evidence: Evidence) -> str | None:
    return evidence.winner(_ORDERS, dict.fromkeys(_ORDERS, "either"))
