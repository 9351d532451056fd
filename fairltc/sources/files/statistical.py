"""Stata, SAS and SPSS files."""

from typing import Any

import pandas as pd
import pyarrow as pa

from fairltc.config.sources import Source
from fairltc.errors import DataError, listing, require
from fairltc.sources.files.parts import AS_CODES, AS_LABELS
from fairltc.sources.files.typed import from_pandas

PACKAGES = {"stata": "Stata", "sas": "SAS", "spss": "SPSS"}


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
        frame, about = read(path, encoding=source.encoding)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, OverflowError) as error:
        raise DataError(
            f"it cannot be read as a {PACKAGES[package]} file ({error}). Check that it is whole, or set encoding."
        ) from None
    labels = {name: found for name, found in about.variable_value_labels.items() if frame[name].isin(found).any()}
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
    numbers = {name for name, values in frame.select_dtypes("number").items() if values.notna().any()}
    marks = dict.fromkeys(numbers, AS_CODES) | dict.fromkeys(labelled, AS_LABELS)
    fields = [field.with_metadata(marks.get(field.name, {})) for field in table.schema]
    return pa.table(table.columns, schema=pa.schema(fields)), notes


def _all_labelled(column: pd.Series, labels: dict[Any, str]) -> bool:
    found = [labels.get(code) for code in column.dropna().unique() if code != ""]
    return all(found) and len(set(found)) == len(found)
