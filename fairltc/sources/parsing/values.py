"""Columns read by their use. The one implementation behind runs, checks and quotes; it imports no pyspark.

A column is any Arrow array: text as a CSV file gives it, or typed as Parquet does.
"""

import functools
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fairltc.errors import DataError
from fairltc.sources.parsing import dates, numbers
from fairltc.sources.parsing.dates import DateStyle, Origin

Kind = Literal["number", "date", "boolean", "text"]
Column: TypeAlias = pa.Array | pa.ChunkedArray

# What programs write for "no value", in lower case. These are missing in any column but an id.
NO_VALUE = ("", "na", "n/a", "#n/a", "#na", "<na>", "nan", "nat", "null", "(null)", "<null>", "\\n", ".")
# These could be a category (education: None), so they are missing only among numbers, dates and booleans.
NO_QUANTITY = (
    *("none", "nil", "missing", "unknown", "(blank)", "n.a.", "n.a", "-", "--", "---", "–", "—", "?", "..", "-nan"),
    *(f".{letter}" for letter in "_abcdefghijklmnopqrstuvwxyz"),  # the special missing values of SAS and Stata
)
_NO_DATE = ("00000000", "0000-00-00", "0000-00-00 00:00:00", "00/00/0000", "00.00.0000")
_SHARED_ID = "so different policies may share it. Export the ids again as text or as integers."
# Whole numbers as they come back from a floating-point column, in patterns that RE2 and Java read alike.
# 1.000 is left alone, since it may be a thousand. R writes 1e+05, and Java 1.2345678E7.
ID_WITH_ZEROS = r"^(-?\d+)[.,](?:00?|00000*)$|^(-?\d{4,})[.,]000$"
ID_WITH_EXPONENT = r"^[1-9](?:e\+1[0-4]|(?:\.\d{1,3})?e\+0[5-9]|\.\d+E(?:[7-9]|1[0-4]))$"
_TRUE, _FALSE = ("true", "t", "yes", "y", "1", "1.0"), ("false", "f", "no", "n", "0", "0.0")


@dataclass(frozen=True)
class Spelling:
    """How one source writes numbers, dates and "no value"."""

    decimal: numbers.Mark = "."
    dates: DateStyle | None = None  # unless it is an order, 01/02/2020 is unreadable
    missing: tuple[str, ...] = ()  # the user's further spellings of no value
    origin: Origin | None = "excel"  # of a bare number among dates; with none, it is unreadable
    detected: frozenset[str] = frozenset()  # which of `decimal` and `dates` the data decided, and not the user

    @property
    def reversed(self) -> "Spelling":
        """With the other decimal mark, and day and month the other way round."""
        return replace(self, decimal="," if self.decimal == "." else ".", dates="mdy" if self.dates == "dmy" else "dmy")


class Parsed(NamedTuple):
    """A column's values, and where something was written that could not be read. Missing is not unreadable."""

    values: NDArray[Any]
    unreadable: NDArray[np.bool_]


def read_numbers(column: Column, spelling: Spelling) -> Parsed:
    """Finite float64 numbers; NaN where missing or unreadable."""
    column = _plain(column)
    if _is_number(column) or pa.types.is_boolean(column.type):
        floats = _floats(column)
        parsed = Parsed(numbers.finite(floats), _mask(pc.is_inf(floats)))
    else:
        parsed = _text_numbers(as_text(column), spelling)
    if spelling.missing:
        parsed.values[np.isin(parsed.values, _missing_codes(spelling))] = np.nan
    return parsed


def read_dates(column: Column, spelling: Spelling) -> Parsed:
    """Days as datetime64[D]; NaT where missing or unreadable. A timestamp with a zone gives its day in UTC."""
    column = _plain(column)
    if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
        written = column.to_numpy(zero_copy_only=False).astype("datetime64[D]")
    else:
        texts = as_text(column)
        written = dates.plain_dates(texts)
        if written is None:
            no_date = _NO_DATE if spelling.origin == "sas" else ("0", *_NO_DATE)  # SAS's day 0 is 1960-01-01
            parsed = _by_distinct(texts, spelling, lambda distinct: _text_dates(distinct, spelling), no_date)
            return _without_missing_days(parsed, spelling)
        column = texts
    days = dates.in_range(written)
    unreadable = np.isnat(days) & _mask(column.is_valid())
    if unreadable.any():  # such as 0001-01-01, which the user may have listed as no value
        unreadable &= _mask(read_text(column, spelling).is_valid())
    return _without_missing_days(Parsed(days, unreadable), spelling)


def read_booleans(column: Column, spelling: Spelling) -> Parsed:
    """1.0 for true, yes or 1 and 0.0 for false, no or 0; NaN where missing or unreadable."""

    def parse(texts: pa.Array) -> NDArray[np.float64]:
        return np.select([_among(texts, _TRUE), _among(texts, _FALSE)], [1.0, 0.0], np.nan)

    return _by_distinct(as_text(column), spelling, parse)


def read_text(column: Column, spelling: Spelling) -> pa.StringArray:
    """Trimmed text, null where missing. The typed number 1.0 reads "1"."""
    encoded = as_text(column).dictionary_encode()
    distinct = _trim(encoded.dictionary)
    return pc.if_else(_among(distinct, NO_VALUE + spelling.missing), None, distinct).take(encoded.indices)


def read_codes(column: Column) -> pa.StringArray:
    """Trimmed text with every digit and leading zero. Only a blank is missing."""
    return _blank_to_null(_trim(as_text(column)))


def read_ids(column: Column) -> pa.StringArray:
    """Trimmed text with its leading zeros, but 1.0 is the id 1. Ids that have lost digits are refused."""
    column = _plain(column)
    if pa.types.is_integer(column.type):
        return column.cast(pa.string())
    if pa.types.is_floating(column.type):
        exact_below = 2.0 ** (np.finfo(column.type.to_pandas_dtype()).nmant + 1)
        if (largest := pc.max(pc.abs(column.cast(pa.float64()))).as_py() or 0) >= exact_below:
            raise DataError(f"The id {largest:.0f} is too long for its floating-point column, {_SHARED_ID}")
    ids = _blank_to_null(pc.utf8_trim_whitespace(as_text(column)))  # accents stay as coded, as they must on Spark
    refuse_rounded(ids)
    if not any(pc.match_substring(ids, mark).true_count for mark in ".,+"):
        return ids
    numbers = pc.if_else(pc.match_substring_regex(ids, ID_WITH_EXPONENT), ids, None).cast(pa.float64())
    whole = pc.if_else(pc.equal(numbers, pc.floor(numbers)), numbers, None).cast(pa.int64(), safe=False)
    return pc.coalesce(whole.cast(pa.string()), pc.replace_substring_regex(ids, ID_WITH_ZEROS, r"\1\2"))


def refuse_rounded(ids: pa.Array) -> None:
    """Spreadsheets round ids of twelve digits or more. R writes 1e+05 for 100000, which loses nothing."""
    if len(rounded := ids.filter(pc.match_substring(ids, "+"))):
        rounded = rounded.filter(pc.match_substring_regex(rounded, r"^\d([.,]\d+[eE]|E)\+[1-9]\d$"))
    if len(rounded):
        raise DataError(f"The id {rounded[0]} has been rounded, as spreadsheets do to long numbers, {_SHARED_ID}")


def detect_kind(column: Column, spelling: Spelling) -> Kind | None:
    """What at least half of a column's values are, so that a stray word changes nothing. None where it has no value."""
    column = _plain(column)
    texts = _trim(as_text(column)).drop_null()
    texts = texts.filter(~_among(texts, NO_VALUE + spelling.missing))
    if not len(texts):
        return None
    if _is_number(column):
        return "number"
    texts = texts.filter(~_among(texts, NO_QUANTITY))
    distinct, counts = pc.value_counts(texts).flatten()

    def mostly(fits: NDArray[np.bool_]) -> bool:
        return bool(fits.any() and 2 * counts.to_numpy()[fits].sum() >= len(texts))

    # Either decimal mark and either order count, so that a wrong setting rejects values and makes no categories.
    with_points = ~np.isnan(numbers.parse_numbers(distinct, "."))
    if mostly(with_points) or mostly(with_points | ~np.isnan(numbers.parse_numbers(distinct, ","))):
        return "number"
    if mostly(~np.isnat(dates.parse_dates(distinct, "dmy")) | ~np.isnat(dates.parse_dates(distinct, "mdy"))):
        return "date"
    return "boolean" if mostly(_among(distinct, ("true", "false"))) else "text"


def written_values(column: Column, spelling: Spelling) -> tuple[pa.Array, NDArray[np.int64]]:
    """The distinct texts of a column of numbers or dates that are not missing, and how often each occurs."""
    distinct, counts = pc.value_counts(as_text(column).drop_null()).flatten()
    distinct = _trim(distinct)
    present = ~_among(distinct, NO_VALUE + NO_QUANTITY + spelling.missing)
    return distinct.filter(present), counts.to_numpy()[present]


def as_text(column: Column) -> pa.Array:
    """Any column as text, null where empty. Nothing is trimmed."""
    column = _plain(column)
    if pa.types.is_floating(column.type):
        return _float_texts(_floats(column))
    if pa.types.is_decimal(column.type):
        return pc.replace_substring_regex(column.cast(pa.string()), r"^(0)E-\d+$|\.0*$|(\.\d*[1-9])0+$", r"\1\2")
    if pa.types.is_timestamp(column.type):
        in_utc = column.cast(pa.timestamp(column.type.unit)).cast(pa.string())
        return pc.replace_substring_regex(in_utc, r"( 00:00:00)?(\.0+)?$", "")
    try:
        return _blank_to_null(column.cast(pa.string()))
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        raise DataError(
            f"A column of type {column.type} cannot be read as text, numbers or dates. Convert it in the source."
        ) from None


def _text_numbers(texts: pa.Array, spelling: Spelling) -> Parsed:
    values = numbers.plain_numbers(texts, spelling.decimal)
    if values is not None and np.count_nonzero(np.isnan(values)) == texts.null_count:
        return Parsed(values, np.zeros(len(values), dtype=bool))
    return _by_distinct(texts, spelling, lambda distinct: numbers.parse_numbers(distinct, spelling.decimal))


def _text_dates(texts: pa.Array, spelling: Spelling) -> dates.Days:
    days = dates.parse_dates(texts, spelling.dates)
    if spelling.origin:
        unread = np.flatnonzero(np.isnat(days))
        days[unread] = dates.serial_dates(dates.bare_numbers(texts.take(unread)), spelling.origin)
    return days


def _by_distinct(
    texts: pa.Array, spelling: Spelling, parse: Callable[[pa.Array], NDArray[Any]], also_missing: tuple[str, ...] = ()
) -> Parsed:
    """Parse each distinct text once. `parse` gives NaN or NaT for a null and for what it cannot read."""
    encoded = texts.dictionary_encode(null_encoding="encode")
    distinct = _trim(encoded.dictionary.fill_null(""))
    missing = _among(distinct, NO_VALUE + NO_QUANTITY + also_missing + spelling.missing)
    values = parse(pc.if_else(missing, None, distinct))
    rows = encoded.indices.to_numpy()
    return Parsed(values[rows], (np.isnan(values) & ~missing)[rows])


@functools.lru_cache(maxsize=16)
def _missing_codes(spelling: Spelling) -> NDArray[np.float64]:
    """The user's spellings as numbers, so that -999 also stands for -999.0. The source's own mark is tried first."""
    texts = _trim(pa.array(spelling.missing))
    own, other = (numbers.parse_numbers(texts, mark) for mark in (spelling.decimal, spelling.reversed.decimal))
    return np.where(np.isnan(own), other, own)


def _without_missing_days(parsed: Parsed, spelling: Spelling) -> Parsed:
    """So that 9999-12-31 among the user's spellings stands for that day however it is written."""
    if spelling.missing:
        codes = dates.parse_dates(pa.array(spelling.missing), spelling.dates)
        parsed.values[np.isin(parsed.values, codes)] = dates.NO_DAY
    return parsed


def _plain(column: Column) -> pa.Array:
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column


def _is_number(column: pa.Array) -> bool:
    return any(test(column.type) for test in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal))


def _floats(column: pa.Array) -> pa.Array:
    # By way of text, the decimal or single-precision 65.1 becomes the same double as in a CSV file.
    if pa.types.is_decimal(column.type) or pa.types.is_float32(column.type):
        column = column.cast(pa.string())
    return column.cast(pa.float64(), safe=False)


def _float_texts(floats: pa.Array) -> pa.Array:
    whole = pc.and_(pc.equal(floats, pc.floor(floats)), pc.less(pc.abs(floats), 2.0**63))
    integers = pc.if_else(whole, floats, None).cast(pa.int64(), safe=False)
    fractions = pc.if_else(pc.or_(whole, pc.is_nan(floats)), None, floats)
    return pc.coalesce(integers.cast(pa.string()), fractions.cast(pa.string()))


def _blank_to_null(texts: pa.Array) -> pa.Array:
    blank = pc.equal(pc.binary_length(texts), 0)
    return pc.if_else(blank, None, texts) if blank.true_count else texts


def _trim(texts: pa.Array) -> pa.Array:
    """Without padding, and with each accent joined to its letter, which macOS stores apart."""
    if not pc.string_is_ascii(texts).false_count:
        return pc.utf8_trim_whitespace(texts)
    # Older versions of Arrow's own utf8_normalize do not compose.
    composed = [text and unicodedata.normalize("NFC", text) for text in texts.to_pylist()]
    return pc.utf8_trim_whitespace(pa.array(composed, pa.string()))


def _among(texts: pa.Array, words: tuple[str, ...]) -> NDArray[np.bool_]:
    """Where a trimmed text is one of the words, in any letter case."""
    return _mask(pc.is_in(pc.utf8_lower(texts), pc.utf8_lower(_trim(pa.array(words, pa.string())))))


def _mask(flags: pa.Array) -> NDArray[np.bool_]:
    """Null is false. Arrow's fill_null is several times as slow."""
    return pc.and_kleene(flags, flags.is_valid()).to_numpy(zero_copy_only=False)
