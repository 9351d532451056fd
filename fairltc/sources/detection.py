"""Deciding a source's decimal mark and order of day and month from its values, or else asking for the setting."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.arrays import Bools
from fairltc.config.sources import Source
from fairltc.errors import DataError
from fairltc.sources.files.parts import Opened
from fairltc.sources.parsing import dates, numbers
from fairltc.sources.parsing.values import Spelling, written_values

Role = Literal["number", "date"]

# One value in this many may be a slip of the hand.
SLIPS = 50


class Sign(NamedTuple):
    """How many values of a column show something, such as "dmy", and one of them."""

    column: str
    shows: str
    times: int
    example: str


def signs_in(table: pa.Table | pa.RecordBatch, roles: Mapping[str, Role], missing: tuple[str, ...]) -> list[Sign]:
    """What the values of these columns show. The signs of several batches can be listed together."""
    signs = []
    for column, role in roles.items():
        texts, counts = written_values(table[column], Spelling(missing=missing))
        shown = {"value": np.ones(len(texts), dtype=bool)} | (_date_signs if role == "date" else _number_signs)(texts)
        signs += [
            Sign(column, shows, int(counts[where].sum()), texts[int(where.argmax())].as_py())
            for shows, where in shown.items()
            if where.any()
        ]
    return signs


def merged(signs: Iterable[Sign]) -> list[Sign]:
    """One sign for each column and thing shown."""
    found: dict[tuple[str, str], Sign] = {}
    for sign in signs:
        earlier = found.get(sign[:2], sign._replace(times=0))
        found[sign[:2]] = earlier._replace(times=earlier.times + sign.times)
    return list(found.values())


def _number_signs(texts: pa.Array) -> dict[str, Bools]:
    points, commas = _matching(texts, r"\d\.|\.\d"), _matching(texts, ",")
    as_point = ~np.isnan(numbers.parse_numbers(texts, "."))
    as_comma = commas | _matching(texts, r"\.\d{3}(\D|$)")
    as_comma[as_comma] = ~np.isnan(numbers.parse_numbers(texts.filter(as_comma), ","))
    return {
        ".": as_point & ~as_comma & (points | commas),
        ",": as_comma & ~as_point,
        "1.234": as_point & as_comma & points,
        "1,234": as_point & as_comma & commas,
    }


def _date_signs(texts: pa.Array) -> dict[str, Bools]:
    if dates.plain_dates(texts) is not None:
        return {"date": np.ones(len(texts), dtype=bool)}
    day_first, month_first = dates.parse_dates(texts, "dmy"), dates.parse_dates(texts, "mdy")
    as_dmy, as_mdy = ~np.isnat(day_first), ~np.isnat(month_first)
    return {
        "date": as_dmy | as_mdy,
        "dmy": as_dmy & ~as_mdy,
        "mdy": as_mdy & ~as_dmy,
        "either": as_dmy & as_mdy & (day_first != month_first),
        "short year": _matching(texts, dates.SHORT_YEAR),
        "serial": _matching(texts, r"^[1-9]\d{3,4}([.,]\d+)?$"),
        "negative": _matching(texts, r"^-\d{3,5}(\.0*)?$"),
    }


def _matching(texts: pa.Array, pattern: str) -> Bools:
    return np.array(pc.match_substring_regex(texts, pattern))


class Evidence:
    """Signs added up over the columns that hold numbers and those that hold dates."""

    def __init__(self, signs: Iterable[Sign], names: Mapping[str, str]) -> None:
        self.by_column: dict[str, Counter[str]] = {column: Counter() for column in names}
        self.total: Counter[str] = Counter()
        self.example: dict[str, str] = {}  # for errors
        self.column: dict[str, str] = {}  # for notes, which reach the report and so quote no record
        for column, shows, times, example in signs:
            self.by_column[column][shows] += times
            self.total[shows] += times
            self.example.setdefault(shows, f"{example!r} in {names[column]}")
            self.column.setdefault(shows, names[column])

    def winner(self, rivals: tuple[str, str], at_stake: Mapping[str, str]) -> str | None:
        """The rival with more values, unless so few that slips would decide the values `at_stake`."""
        best = max(rivals, key=self.total.__getitem__)
        return best if self.total[best] and self.total[best] * SLIPS >= self.total[at_stake[best]] else None

    def conflict(self, rivals: tuple[str, str]) -> bool:
        """Whether both rivals have more values than slips explain."""
        fewer, more = sorted(self.total[rival] for rival in rivals)
        return fewer > 0 and (fewer == more or fewer > max(1, more / SLIPS))


_MARKS, _ORDERS = (".", ","), ("dmy", "mdy")


class Detector:
    """Decides one source's spelling, and notes what it found."""

    def __init__(self, source: Source | None, opened: Opened, usual: Spelling) -> None:
        self.decimal, self.order = (source.decimal, source.dates) if source else (None, None)
        # After a run on decimal commas, neither 45.000 nor 45,000 may be presumed to be written the English way.
        self.points, self.commas = (presumed and usual.decimal == "." for presumed in (opened.points, opened.commas))
        self.serials, self.usual_order = opened.serials, usual.dates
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
        return Spelling(mark, order, missing, self.serials, unset)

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
            order = "date" not in roles or bool(seen["date"] or seen["serial"])
        return mark and (order or self.order is not None)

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

    def _order(self, evidence: Evidence) -> dates.DateOrder | None:
        example = evidence.example
        lead = evidence.total["dmy"] - evidence.total["mdy"]
        dissent = any(seen["either"] and lead * (seen["dmy"] - seen["mdy"]) < 0 for seen in evidence.by_column.values())
        if dissent or evidence.conflict(_ORDERS):
            raise DataError(
                f"it has dates with the day first ({example['dmy']}) and with the month first ({example['mdy']}). "
                "Write them one way, or set dates to dmy or mdy to read all of them in that order."
            )
        order = _likely_order(evidence)
        rival = "mdy" if self.usual_order == "dmy" else "dmy"
        if order is None and evidence.total["either"] and self.usual_order in _ORDERS and not evidence.total[rival]:
            self.notes.append(f"dates were read in the order {self.usual_order}, as in the run's policies.")
            return self.usual_order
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
        seen, example = evidence.total, evidence.example
        if any(2 * column["short year"] > column["value"] for column in evidence.by_column.values()):
            raise DataError(
                f"{example['short year']} has a two-digit year, whose century is unknown. "
                "Export the dates with four-digit years."
            )
        if seen["serial"] > seen["date"] / SLIPS and (not self.serials or seen["negative"] > seen["serial"] / SLIPS):
            raise DataError(
                f"dates are bare numbers that are not Excel's, such as {example.get('negative', example['serial'])}. "
                "Give the column a date format, and export it again."
            )
        if seen["serial"] and self.serials:
            self.notes.append(f"took numbers in {evidence.column['serial']} for Excel's dates, in days from 1900.")


def _likely_mark(evidence: Evidence) -> str | None:
    return evidence.winner(_MARKS, {".": "1,234", ",": "1.234"})


def _likely_order(evidence: Evidence) -> str | None:
    return evidence.winner(_ORDERS, dict.fromkeys(_ORDERS, "either"))
