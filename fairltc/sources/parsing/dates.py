"""Dates as people write them. A time of day, and any zone after it, is dropped: the day is the one written."""

import unicodedata
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fairltc.arrays import Floats
from fairltc.sources.parsing.numbers import finite, narrowed

DateOrder = Literal["dmy", "mdy", "ymd"]
Origin = Literal["excel", "excel1904", "sas"]  # of day numbers; Stata counts as SAS does
DateStyle = Literal["dmy", "mdy", "ymd", "excel", "sas"]
Days = NDArray[np.datetime64]

NO_DAY = np.datetime64("NaT", "D")
FIRST_DAY, LAST_DAY = np.datetime64("1600-01-01"), np.datetime64("9999-12-31")

_DAY_ZERO = {
    "excel": np.datetime64("1899-12-30"),
    "excel1904": np.datetime64("1904-01-01"),
    "sas": np.datetime64("1960-01-01"),
}
# In Excel's count, smaller numbers are more likely ages or years. In any count, six digits are more likely yyyymm.
FIRST_SERIAL, LAST_SERIAL = 2_200, 99_999

_OFFSET = r"[-+]\d\d?(?::?\d\d)?"
_CLOCK = r"\d\d?(?:[:.h]\d\d(?:[:.]\d\d(?:[.,:]\d+)?)?| ?[ap]\.?m\.?)"
_ZONE = rf" ?(?:[ap]\.m\.?|[a-z]{{1,5}}|{_OFFSET}|\[[^]]+\]|\([^)]+\)|[a-z]+/[-+\w/]+)"
_OF_DAY = rf"(?:[-t:_]|,? +|,? at ){_CLOCK}|t\d\d(?:\d\d){{0,2}}(?:\.\d+)?"
_TIME = rf"(?:(?:{_OF_DAY})(?:{_ZONE}){{0,4}}| ?(?:z|utc|gmt)|\+\d\d:\d\d)?$"
_WEEKDAY = r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY, _MONTH, _NAME, _YEAR = r"(?P<d>\d\d?)", r"(?P<m>\d\d?)", r"(?P<m>[a-zà-ÿ]{3,9})\.?", r"(?P<y>\d{4})"
_GAP, _ORDINAL = r"(?:[-/ ]|\. ?)", r"(?:st|nd|rd|th|er)?"
_YEAR_LAST = rf"^{_DAY}{_GAP}{_MONTH}{_GAP}{_YEAR}{_TIME}"
_UNAMBIGUOUS = (
    rf"^{_YEAR}{_GAP}{_MONTH}{_GAP}{_DAY}{_TIME}",
    rf"^{_YEAR}[年년] ?{_MONTH}[月월] ?{_DAY}[日일]{_TIME}",
    rf"^{_YEAR}(?P<m>\d\d)(?P<d>\d\d)(?:\.0+$|t?\d{{6}}z?$|{_TIME})",
    rf"{_WEEKDAY}{_DAY}{_ORDINAL}{_GAP}?{_NAME},?{_GAP}?{_YEAR}{_TIME}",
    rf"{_WEEKDAY}{_NAME}{_GAP}{_DAY}{_ORDINAL},?{_GAP}{_YEAR}{_TIME}",
    rf"^{_YEAR}{_GAP}?{_NAME}{_GAP}?{_DAY}{_TIME}",
    rf"{_WEEKDAY}{_NAME} {_DAY} {_CLOCK}(?:{_ZONE})* {_YEAR}$",  # as Java and Unix print it
)
_NO_END = r"^(?:9999[-/.]?99[-/.]?99|99[-/.]99[-/.]9999)(?:\.0+)?$"
# Dates that lack a day, each with the SQL that puts them in the middle of their month.
MONTH_ONLY = {
    r"^(?:18|19|20)\d\d(?:0[1-9]|1[0-2])(?:\.0+)?$": "concat(left({0}, 6), '15')",
    r"^(?:18|19|20)\d\d[-/mM]\d\d?$": "concat(left({0}, 4), '-', substr({0}, 6), '-15')",
    r"^(?:\d\d?[-/]|\d\d\.)(?:18|19|20)\d\d$": "concat(right({0}, 4), '-', left({0}, length({0}) - 5), '-15')",
    r"^\pL{3,9}\.?[-/ ]?\d{4}$": "concat('15 ', {0})",
}
SHORT_YEAR = rf"(?i)^\d\d?(?:[-/.]\d\d?[-/.]|[- ]?[a-z]{{3}}[- ]?)\d\d{_TIME}"

# English, French, German, Spanish, Italian and Dutch, without accents. A name may be cut short.
_MONTH_NAMES = (
    "january janvier januar enero gennaio januari",
    "february fevrier februar febrero febbraio februari",
    "march mars marz mrz marzo maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juin juni junio giugno",
    "july juillet juli julio luglio",
    "august aout agosto augustus",
    "september septembre septiembre settembre",
    "october octobre oktober octubre ottobre",
    "november novembre noviembre",
    "december decembre dezember diciembre dicembre",
)


def parse_dates(texts: pa.Array, order: DateStyle | None) -> Days:
    """Trimmed texts as days, NaT where one is no date. With no `order`, 01/02/2020 is NaT but 13/02/2020 is read."""
    if (plain := plain_dates(texts)) is not None:
        return plain
    texts = pc.utf8_lower(pc.replace_substring_regex(narrowed(texts), r"\p{Zs}+", " "))
    days = _year_last(texts, order)
    for pattern in _UNAMBIGUOUS:
        unread = np.flatnonzero(np.isnat(days))
        if not len(unread):
            break
        days[unread] = _calendar(*_parts(texts.take(unread), pattern))
    return np.where(pc.match_substring_regex(texts, _NO_END).fill_null(False), LAST_DAY, days)


def plain_dates(texts: pa.Array) -> Days | None:
    """The fast route: the days, or None unless every text is null or yyyy-mm-dd."""
    try:
        texts[:64].cast(pa.date32())  # a cast that fails throughout is slow to say so
        return in_range(texts.cast(pa.date32()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None


def serial_dates(numbers: Floats, origin: Origin) -> Days:
    """Day numbers as days. The fraction is the time of day. Seven digits are a far end, such as 9999-12-31."""
    whole, zero = np.floor(numbers), _DAY_ZERO[origin]
    if origin == "sas":
        likely = (np.abs(whole) <= LAST_SERIAL) | ((whole >= 1e6) & (whole < 1e7))
    else:
        likely = ((whole >= FIRST_SERIAL) & (whole <= LAST_SERIAL)) | (whole == (LAST_DAY - zero).astype(int))
    return in_range(np.where(likely, zero + np.where(likely, whole, 0).astype(np.int64), NO_DAY))


def bare_numbers(texts: pa.Array) -> Floats:
    """The texts that could be day numbers, with either decimal mark, and NaN for the others."""
    bare = pc.if_else(pc.match_substring_regex(texts, r"^-?\d+([.,]\d+)?$"), texts, None)
    return finite(pc.replace_substring(bare, ",", ".").cast(pa.float64()))


def in_range(days: Days) -> Days:
    """A new array of the days, with NaT outside the years 1600 to 9999."""
    return np.where((days >= FIRST_DAY) & (days <= LAST_DAY), days, NO_DAY)


def _year_last(texts: pa.Array, order: DateStyle | None) -> Days:
    year, second, first = _parts(texts, _YEAR_LAST)
    day_first, month_first = _calendar(year, second, first), _calendar(year, first, second)
    if order not in ("dmy", "mdy", "ymd"):
        return np.where((first > 12) | (second > 12) | (first == second), np.fmax(day_first, month_first), NO_DAY)
    return {"dmy": day_first, "mdy": month_first, "ymd": np.full(len(texts), NO_DAY)}[str(order)]


def _parts(texts: pa.Array, pattern: str) -> list[NDArray[np.int64]]:
    """Year, month and day; zero where the pattern does not match."""
    found = pc.extract_regex(texts, pattern)
    parts = []
    for name in "ymd":
        distinct = pc.struct_field(found, name).fill_null("0").dictionary_encode()
        numbers = [int(text) if text.isdecimal() else _month(text) for text in distinct.dictionary.to_pylist()]
        parts.append(np.array(numbers, dtype=np.int64)[distinct.indices.to_numpy()])
    return parts


def _month(name: str) -> int:
    bare = "".join(letter for letter in unicodedata.normalize("NFD", name) if not unicodedata.combining(letter))
    months = [month for month, names in enumerate(_MONTH_NAMES, 1) if f" {bare}" in f" {names}"]
    return months[0] if len(months) == 1 else 0


def _calendar(year: NDArray[np.int64], month: NDArray[np.int64], day: NDArray[np.int64]) -> Days:
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    exists = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)
    return in_range(np.where(exists, days, NO_DAY))
