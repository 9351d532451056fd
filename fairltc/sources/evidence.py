"""What a source's values show of the way it writes numbers and dates."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.arrays import Bools
from fairltc.config import limits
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
    bare = np.where(as_dmy | as_mdy, np.nan, dates.bare_numbers(texts))
    serial = (bare >= dates.FIRST_SERIAL) & (bare <= dates.LAST_SERIAL)
    return {
        "date": as_dmy | as_mdy,
        "dmy": as_dmy & ~as_mdy,
        "mdy": as_mdy & ~as_dmy,
        "either": as_dmy & as_mdy & (day_first != month_first),
        "short year": _matching(texts, dates.SHORT_YEAR),
        "day number": (np.abs(bare) <= dates.LAST_SERIAL) & (bare != 0),
        "serial": serial,
        "negative": (bare < -99) & (bare >= -dates.LAST_SERIAL),  # -1 and -9 are codes for no value
        "age": (bare > 0) & (bare <= limits.OLDEST_AGE),
        "year": (bare >= 1850) & (bare < dates.FIRST_SERIAL),
        "Excel's from 1950": serial & (bare >= 18_264),  # SAS's from 2010
        "Excel's from 1980": serial & (bare >= 29_221),  # SAS's from 2040
        **{pattern: _matching(texts, pattern) for pattern in dates.MONTH_ONLY},
    }


def _matching(texts: pa.Array, pattern: str) -> Bools:
    return np.array(pc.match_substring_regex(texts, pattern))


class Evidence:
    """Signs added up over the columns that hold numbers and those that hold dates."""

    def __init__(self, signs: Iterable[Sign], names: Mapping[str, str]) -> None:
        self.by_column: dict[str, Counter[str]] = {column: Counter() for column in names}
        self.names = names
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

    def columns_with(self, shows: str, share: float) -> list[str]:
        """The columns in which more than that share of the values show it."""
        return [column for column, seen in self.by_column.items() if seen[shows] > share * seen["value"]]

    def conflict(self, rivals: tuple[str, str]) -> bool:
        """Whether both rivals have more values than slips explain."""
        fewer, more = sorted(self.total[rival] for rival in rivals)
        return fewer > 0 and (fewer == more or fewer > max(1, more / SLIPS))
