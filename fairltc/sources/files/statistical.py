"""Stata, SAS and SPSS files."""

import re
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from fairltc.config.sources import Source
from fairltc.errors import DataError, listing, require
from fairltc.sources.files.parts import AS_CODES, AS_LABELS, AS_PERIODS
from fairltc.sources.files.typed import from_pandas

PACKAGES = {"stata": "Stata", "sas": "SAS", "spss": "SPSS"}

_SECONDS = 86_400
# By package: the display formats of dates, and how many of their units make a day. pyreadstat knows only the plainest.
_DATE_FORMATS = {
    "stata": {r"%-?t?d.*": 1, r"%-?tc.*": 1_000 * _SECONDS},
    "sas": {
        r"(datetime|dateampm|dt(date|monyy|wkdatx|year|yyqc)|mdyampm|(e|b|is)8601(d[tnzx]|lx)|nldatm[a-z]*|...dfdt)"
        r"[\d.]*": _SECONDS,
        r"(date|day|(ddmmyy|mmddyy|yymmdd|mmyy|yymm|yyqr?)[bcdnps]?|monyy|yymon|year|month|monname|qtrr?|downame"
        r"|(week|word)dat[ex]|week(day|[uvw])|jul(ian|day)|(e|b|is)8601da|nldate[a-z]*|...df(d[den]|dwn|m[ny]|w[dk]x)"
        r"|minguo|nengo)[\d.]*": 1,
    },
    "spss": {r"([aejs]?date|datetime|ymdhms|qyr|moyr|wkyr)[\d.]*": _SECONDS},
}
_DAY_ZERO = {"stata": "1960-01-01", "sas": "1960-01-01", "spss": "1582-10-14"}
_PERIODS = r"%-?t[wmqh].*"
_NO_END = 99_999_999


def read_statistical(path: str, package: str, source: Source) -> tuple[pa.Table, list[str]]:
    """The file's table, and notes.

    Special and user-defined missing values are null, and columns with a date format are dates. A column is read as
    its value labels where each value in it has a label of its own; otherwise it keeps its codes.
    """
    require("pyreadstat", "files", f"Reading a {PACKAGES[package]} file")
    import pyreadstat

    sas: Any = pyreadstat.read_xport if path.lower().endswith(".xpt") else pyreadstat.read_sas7bdat
    read = {"stata": pyreadstat.read_dta, "sas": sas, "spss": pyreadstat.read_sav}[package]
    try:
        frame, about = read(path, encoding=source.encoding, disable_datetime_conversion=True)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, OverflowError) as error:
        raise DataError(
            f"it cannot be read as a {PACKAGES[package]} file ({error}). Check that it is whole, or set encoding."
        ) from None
    formats = {name: (about.original_variable_types.get(name) or "").lower() for name in frame.select_dtypes("number")}
    dates = {
        name: _dates(frame[name], units, package)
        for name, shown in formats.items()
        for pattern, units in _DATE_FORMATS[package].items()
        if re.fullmatch(pattern, shown)
    }
    labels = {name: found for name, found in about.variable_value_labels.items() if frame[name].isin(found).any()}
    labels = {name: found for name, found in labels.items() if name not in dates}
    labelled = [name for name in labels if _all_labelled(frame[name], labels[name])]
    for name in labelled:
        frame[name] = frame[name].map(labels[name])
    notes = [f"read the value labels of {listing(labelled)}."] if labelled else []
    if coded := [name for name in labels if name not in labelled]:
        notes.append(
            f"kept the codes of {listing(coded)}, where not every value has a label of its own. "
            "List any code that means no value under policies.missing."
        )
    table = from_pandas(frame)
    for name, days in dates.items():
        table = table.set_column(table.column_names.index(name), name, days)
    numbers = {name for name in formats if name not in dates and frame[name].notna().any()}
    marks = dict.fromkeys(numbers, AS_CODES) | dict.fromkeys(labelled, AS_LABELS)
    marks |= {name: AS_PERIODS for name, shown in formats.items() if re.fullmatch(_PERIODS, shown)}
    fields = [field.with_metadata(marks.get(field.name, {})) for field in table.schema]
    return pa.table(table.columns, schema=pa.schema(fields)), notes


def _dates(column: pd.Series, units: int, package: str) -> pa.Array:
    """A day beyond the calendar becomes one in the year 1, which is unreadable wherever it is used."""
    numbers = column.to_numpy(dtype=float)
    days = np.floor(numbers / units) + np.datetime64(_DAY_ZERO[package]).astype(int)
    first, last = np.array(["0001-01-01", "9999-12-31"], "datetime64[D]").astype(int)
    days = np.where((numbers == _NO_END) & (units == 1), last, np.where((days < first) | (days > last), first, days))
    return pa.array(days, from_pandas=True).cast(pa.int32()).cast(pa.date32())


def _all_labelled(column: pd.Series, labels: dict[Any, str]) -> bool:
    found = [labels.get(code) for code in column.dropna().unique() if code != ""]
    return all(found) and len(set(found)) == len(found)
