"""Dates as people write them. A time of day, and any zone after it, is dropped: the day is the one written."""

import unicodedata
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fairltc.arrays import Floats

DateOrder = Literal["dmy", "mdy", "ymd"]
Days = NDArray[np.datetime64]

NO_DAY = np.datetime64("NaT", "D")
FIRST_DAY, LAST_DAY = np.datetime64("1600-01-01"), np.datetime64("9999-12-31")

_EXCEL_ORIGIN = np.datetime64("1899-12-30")
# Smaller numbers are more likely ages or years, and larger ones yyyymm. The last serial is 9999-12-31, "no end".
_FIRST_SERIAL, _LAST_SERIAL, _NO_END_SERIAL = 2_200, 99_999, 2_958_465

_TIME = (
    r"(?:(?:[-t:]|,? +)\d\d?[:.]\d\d(?:[:.]\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt)? ?(?:[-+]\d\d(?::?\d\d)?)?)?$"
)
_WEEKDAY = r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY, _MONTH, _NAME, _YEAR = r"(?P<d>\d\d?)", r"(?P<m>\d\d?)", r"(?P<m>[a-zà-ÿ]{3,9})\.?", r"(?P<y>\d{4})"
_GAP, _ORDINAL = r"(?:[-/ ]|\. ?)", r"(?:st|nd|rd|th|er)?"
_YEAR_LAST = rf"^{_DAY}{_GAP}{_MONTH}{_GAP}{_YEAR}{_TIME}"
_UNAMBIGUOUS = (
    rf"^{_YEAR}{_GAP}{_MONTH}{_GAP}{_DAY}{_TIME}",
    rf"^{_YEAR}(?P<m>\d\d)(?P<d>\d\d)(?:\.0+$|t?\d{{6}}z?$|{_TIME})",
    rf"{_WEEKDAY}{_DAY}{_ORDINAL}{_GAP}?{_NAME},?{_GAP}?{_YEAR}{_TIME}",
    rf"{_WEEKDAY}{_NAME}{_GAP}{_DAY}{_ORDINAL},?{_GAP}{_YEAR}{_TIME}",
    rf"^{_YEAR}{_GAP}?{_NAME}{_GAP}?{_DAY}{_TIME}",
)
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


def parse_dates(texts: pa.Array, order: DateOrder | None) -> Days:
    """Trimmed texts as days, NaT where one is no date. With no `order`, 01/02/2020 is NaT but 13/02/2020 is read."""
    if (plain := plain_dates(texts)) is not None:
        return plain
    texts = pc.utf8_lower(pc.replace_substring_regex(texts, r"\p{Zs}+", " "))
    days = _year_last(texts, order)
    for pattern in _UNAMBIGUOUS:
        unread = np.flatnonzero(np.isnat(days))
        if not len(unread):
            break
        days[unread] = _calendar(*_parts(texts.take(unread), pattern))
    return days


def plain_dates(texts: pa.Array) -> Days | None:
    """The fast route: the days, or None unless every text is null or yyyy-mm-dd."""
    try:
        texts[:64].cast(pa.date32())  # a cast that fails throughout is slow to say so
        return in_range(texts.cast(pa.date32()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None


def serial_dates(numbers: Floats) -> Days:
    """Excel's serial numbers (1900 system) as days. The fraction is the time of day."""
    whole = np.floor(numbers)
    likely = ((whole >= _FIRST_SERIAL) & (whole <= _LAST_SERIAL)) | (whole == _NO_END_SERIAL)
    return np.where(likely, _EXCEL_ORIGIN + np.where(likely, whole, 0).astype(np.int64), NO_DAY)


def in_range(days: Days) -> Days:
    """A new array of the days, with NaT outside the years 1600 to 9999."""
    return np.where((days >= FIRST_DAY) & (days <= LAST_DAY), days, NO_DAY)


def _year_last(texts: pa.Array, order: DateOrder | None) -> Days:
    year, second, first = _parts(texts, _YEAR_LAST)
    day_first, month_first = _calendar(year, second, first), _calendar(year, first, second)
    if order is None:
        return np.where((first > 12) | (second > 12) | (first == second), np.fmax(day_first, month_first), NO_DAY)
    return {"dmy": day_first, "mdy": month_first, "ymd": np.full(len(texts), NO_DAY)}[order]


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
