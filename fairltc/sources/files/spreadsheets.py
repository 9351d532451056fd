"""Excel and OpenDocument workbooks."""

import re
import zipfile
from typing import Any

import pyarrow as pa

from fairltc.config.sources import Source
from fairltc.errors import DataError, listing, require, suggest
from fairltc.sources.files.headers import SEARCHED_ROWS, find_header, name_key, title_note
from fairltc.sources.files.typed import cell_text, from_cells

Cells = list[list[Any]]


def read_workbook(path: str, source: Source) -> tuple[pa.Table, list[str]]:
    """The stored values of one sheet, whatever their display format, and notes."""
    require("python_calamine", "files", "Reading a spreadsheet")
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        with CalamineWorkbook.from_path(path) as workbook:
            rows, notes = _sheet(workbook, source.sheet)
    except CalamineError as error:
        raise DataError(f"it cannot be read as a workbook ({error}). Save it again, or set format.") from None
    first = [list(map(cell_text, row)) for row in rows[: SEARCHED_ROWS + (source.header_row or 0)]]
    header = find_header(first, source.header_row)
    body = [row for row in rows[header + 1 :] if row != rows[header]]
    columns = [from_cells([_value(row[index]) for row in body]) for index in range(len(first[header]))]
    return pa.table(columns, names=first[header]), notes + title_note(first, header)


def counts_from_1904(path: str) -> bool:
    """Whether an .xlsx workbook says that its day numbers are those of early Macs."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as about:
            return re.search(rb'date1904="(1|true)"', about.read(100_000)) is not None
    except (zipfile.BadZipFile, KeyError):
        return False


def _sheet(workbook: Any, chosen: str | None) -> tuple[Cells, list[str]]:
    """The sheet asked for, or else the first that is visible and not empty."""
    from python_calamine import SheetVisibleEnum

    if chosen:
        names = [name for name in workbook.sheet_names if name_key(name) == name_key(chosen)]
        if not names:
            raise DataError(f"it has no sheet {chosen!r}. {suggest(chosen, workbook.sheet_names)}")
    else:
        names = [sheet.name for sheet in workbook.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
    for index, name in enumerate(names):
        if rows := workbook.get_sheet_by_name(name).to_python(skip_empty_area=False):
            others = names[index + 1 :]
            return rows, [f"read the sheet {name!r}, not {listing(others)}. Set sheet for another."] if others else []
    return [], []


def _value(cell: object) -> object:
    return None if isinstance(cell, str) and not cell.strip() else cell
