"""Typed columns brought to the few types that Arrow and Spark hold alike."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.sources.parsing.values import Column, as_text

_TIMESTAMP = pa.timestamp("us")


def usable_type(kind: pa.DataType) -> pa.DataType:
    """A timestamp loses its zone and shows the time in UTC. What Spark has no type for becomes text."""
    if pa.types.is_dictionary(kind):
        return usable_type(kind.value_type)
    if pa.types.is_timestamp(kind):
        return _TIMESTAMP
    if pa.types.is_date(kind):
        return pa.date32()
    if pa.types.is_unsigned_integer(kind):
        return pa.decimal128(20, 0) if kind.bit_width == 64 else pa.int64()
    kept = (pa.types.is_null, pa.types.is_boolean, pa.types.is_integer, pa.types.is_decimal128)
    return kind if kind in (pa.float32(), pa.float64()) or any(test(kind) for test in kept) else pa.string()


def common_type(kinds: set[pa.DataType]) -> pa.DataType:
    """The type for a column that has these types in different files. Text loses nothing."""
    kinds = kinds - {pa.null()}
    if len(kinds) == 1:
        return next(iter(kinds))
    return pa.int64() if kinds and all(map(pa.types.is_integer, kinds)) else pa.string()


def convert(column: Column, kind: pa.DataType) -> Column:
    """A column in the type that `usable_type` or `common_type` chose for it."""
    if column.type == kind:
        return column
    if pa.types.is_dictionary(column.type):
        return convert(column.cast(column.type.value_type), kind)
    if kind == _TIMESTAMP and pa.types.is_timestamp(column.type):
        # NumPy rounds nanoseconds down. Arrow rounds towards 1970, which can move an earlier time to the next day.
        return pa.array(column.to_numpy(zero_copy_only=False).astype("datetime64[us]"))
    if kind != pa.string():
        return column.cast(kind)
    if pa.types.is_floating(column.type) or pa.types.is_decimal(column.type):
        return _unmistakable(as_text(column))
    try:
        return column.cast(kind) if not pa.types.is_timestamp(column.type) else as_text(column)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # lists, structures and raw bytes
        return pa.array([None if value is None else str(value) for value in column.to_pylist()], kind)


def from_pandas(frame: pd.DataFrame) -> pa.Table:
    """Named index levels become columns. A time with a zone keeps the day that it shows."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    return pa.table([_from_series(series) for _, series in frame.items()], names=[str(name) for name in frame.columns])


def from_cells(cells: Sequence[object]) -> pa.Array:
    """Python values, None where missing, as a typed column if they share a type, and otherwise as text."""
    kinds = set(map(type, cells)) - {type(None)}
    if kinds == {int, float} and all(abs(cell) < 2**53 for cell in cells if isinstance(cell, int)):
        return pa.array(cells, pa.float64())
    if len(kinds) <= 1 and kinds <= {str, float, bool, dt.date}:
        return pa.array(cells)
    if kinds == {int} and all(abs(cell) < 2**63 for cell in cells if isinstance(cell, int)):
        return pa.array(cells)
    texts = pa.array([None if cell is None else cell_text(cell) for cell in cells], pa.string())
    return pc.if_else([isinstance(cell, str) for cell in cells], texts, _unmistakable(texts))


def cell_text(cell: object) -> str:
    if isinstance(cell, float | np.floating) and (number := float(cell)).is_integer():
        # Past 2^53 the exponent shows that digits are lost, so that the value is refused as an id.
        return str(int(number)) if abs(number) < 2**53 else f"{number:.16e}"
    if isinstance(cell, bool | np.bool_):
        return str(cell).lower()
    return re.sub(" 00:00:00$", "", str(cell)) if isinstance(cell, dt.datetime) else str(cell)


def without_empty_rows(table: pa.Table) -> pa.Table:
    """Drop the rows whose every cell is null, NaN or blank."""
    empty = np.arange(len(table))
    for column in table.columns:
        cells = convert(column.take(empty) if len(empty) < len(table) else column, usable_type(column.type))
        blank = pc.equal(pc.utf8_trim(cells, " "), "") if cells.type == pa.string() else cells.is_null(nan_is_null=True)
        empty = empty[blank.fill_null(True).to_numpy(zero_copy_only=False)]
        if not len(empty):
            return table
    return table.filter(np.isin(np.arange(len(table)), empty, invert=True))


def _from_series(series: pd.Series) -> Column:
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        series = series.dt.tz_localize(None)
    elif isinstance(series.dtype, pd.CategoricalDtype | pd.PeriodDtype | pd.IntervalDtype | pd.SparseDtype):
        series = series.astype(object)
    if series.dtype != object or pd.api.types.infer_dtype(series) == "string":
        return pa.array(series, from_pandas=True)
    return from_cells(series.where(series.notna(), None).tolist())


def _unmistakable(texts: pa.Array) -> pa.Array:
    """Write the typed number 1.234 as 1.2340, which cannot be taken for thousands among decimal commas."""
    return pc.replace_substring_regex(texts, r"^-?[1-9]\d{0,2}\.\d{3}$", r"\00")
