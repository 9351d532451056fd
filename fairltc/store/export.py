"""A table as CSV, or in an Excel workbook."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from fairltc.errors import require

# What spreadsheets take for the start of a formula (OWASP, "CSV Injection"), with the full-width forms.
_FORMULA = r"^(\s*[=+\-@＝＋－＠]|[\t\r\n])"


def write_csv(batches: pa.RecordBatchReader | pa.Table, stream: IO[Any], spreadsheet_safe: bool = False) -> None:
    """Stream UTF-8 CSV to a text or binary stream. Numbers read back exactly, and maps and lists are JSON.

    With `spreadsheet_safe`, text that a spreadsheet would run as a formula gets an apostrophe in front.
    """
    reader = batches.to_reader(max_chunksize=65536) if isinstance(batches, pa.Table) else batches
    names = pa.array(reader.schema.names, pa.string())
    header = (_as_text(names) if spreadsheet_safe else names).to_pylist()
    stream.flush()
    stream = getattr(stream, "buffer", stream)  # past the text layer, whose encoding and line ends vary
    _emit(stream, (",".join(map(_quoted_if_needed, header)) + "\n").encode())
    for batch in reader:
        columns = [_printable(column, spreadsheet_safe) for column in batch.columns]
        sink = pa.BufferOutputStream()
        csv.write_csv(pa.record_batch(columns, names=header), sink, csv.WriteOptions(include_header=False))
        _emit(stream, sink.getvalue().to_pybytes())
    stream.flush()


def write_workbook(sheets: Mapping[str, pa.Table], file: Path) -> None:
    """Tables of text and numbers, by the name of their sheet. Text is never a formula, a link, a date or a number."""
    require("xlsxwriter", "files", "Writing Excel")
    import xlsxwriter

    with file.open("wb") as stream, xlsxwriter.Workbook(stream, {"constant_memory": True}) as workbook:
        bold, text = workbook.add_format({"bold": True}), workbook.add_format({"num_format": "@"})
        for name, table in sheets.items():
            sheet = workbook.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            for column, label in enumerate(table.column_names):
                sheet.set_column(column, column, max(len(label), 18))
                sheet.write_string(0, column, label, bold)
            for row, values in enumerate(zip(*(column.to_pylist() for column in table.columns), strict=True), 1):
                for column, value in enumerate(values):
                    if isinstance(value, str):
                        sheet.write_string(row, column, value, text)
                    elif value is not None:
                        sheet.write_number(row, column, value)


def _emit(stream: IO[Any], content: bytes) -> None:
    stream.write(content.decode() if isinstance(stream, io.TextIOBase) else content)


def _quoted_if_needed(name: str) -> str:
    return '"' + name.replace('"', '""') + '"' if set(name) & set(',;"\t\r\n') else name


def _printable(column: pa.Array, spreadsheet_safe: bool) -> pa.Array:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_nested(column.type):
        plain = dict if pa.types.is_map(column.type) else list
        texts = [
            None if value is None else json.dumps(plain(value), ensure_ascii=False) for value in column.to_pylist()
        ]
        return pa.array(texts, pa.string())
    is_text = pa.types.is_string(column.type) or pa.types.is_large_string(column.type)
    return _as_text(column) if spreadsheet_safe and is_text else column


def _as_text(column: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(column, _FORMULA, r"'\1")
