"""Opening whatever a path on this machine holds."""

from dataclasses import replace
from pathlib import Path

import pyarrow as pa

from fairltc.config.sources import Source
from fairltc.sources.files.columnar import open_delta, open_parquet
from fairltc.sources.files.delimited import Access, LocalAccess, open_delimited
from fairltc.sources.files.parts import SAMPLE_ROWS, Opened, Part, blame
from fairltc.sources.files.places import File, choose_format, is_delta, list_files
from fairltc.sources.files.spreadsheets import counts_from_1904, read_workbook
from fairltc.sources.files.statistical import read_statistical
from fairltc.sources.files.typed import without_empty_rows

# For files whose extension tells nothing. Anything else is taken for text.
_FIRST_BYTES = {b"PAR1": "parquet", b"\xd0\xcf\x11\xe0": "xlsx", b"<stata_dta>": "stata", b"$FL2@": "spss"}


def open_path(path: Path, source: Source, cluster: Access | None = None) -> Opened:
    """CSV, Parquet and Delta are only looked into, much text by the `cluster`. The other formats are read whole."""
    if source.format == "delta" or (is_delta(path) and source.format is None):
        return open_delta(path)
    chosen, files, notes = choose_format(list_files(path), source.format)
    with blame(files[0]), Path(files[0].path).open("rb") as first:
        chosen = chosen or format_by_content(first.read(16))
    if chosen == "csv":
        opened = open_delimited(files, source, LocalAccess(cluster))
    elif chosen == "parquet":
        opened = open_parquet(files)
    else:
        opened = _open_documents(files, chosen, source)
    return replace(opened, notes=notes + opened.notes)


def format_by_content(start: bytes) -> str:
    return next((name for mark, name in _FIRST_BYTES.items() if start.startswith(mark)), "csv")


def open_table(table: pa.Table) -> Opened:
    """A table that is in memory already."""
    return _held({File("", "", 0): table}, [])


def _open_documents(files: list[File], kind: str, source: Source) -> Opened:
    tables, notes = {}, []
    for file in files:
        with blame(file):
            tables[file], found = (
                read_workbook(file.path, source) if kind == "xlsx" else read_statistical(file.path, kind, source)
            )
        notes += [note for note in found if note not in notes]
    if kind != "xlsx":
        return replace(_held(tables, notes), origin=None if kind == "spss" else "sas")
    early_mac = all(counts_from_1904(file.path) for file in files)
    return replace(_held(tables, notes), origin="excel1904" if early_mac else None, settings="sheet or header_row")


def _held(tables: dict[File, pa.Table], notes: list[str]) -> Opened:
    filled = {file: without_empty_rows(table) for file, table in tables.items()}
    parts = [Part(file, table.schema, table) for file, table in filled.items()]
    return Opened(parts, [table[:SAMPLE_ROWS] for table in filled.values()], notes, small=True)
