"""Which files a path stands for, and their format."""

import glob
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from urllib.parse import unquote

import pyarrow as pa

from fairltc.addresses import without_file_scheme
from fairltc.errors import DataError, listing

_FORMATS = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".psv", ".txt", ".dat"), "csv"),
    **dict.fromkeys((".parquet", ".parq", ".pq"), "parquet"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"), "xlsx"),
    **dict.fromkeys((".sas7bdat", ".xpt"), "sas"),
    **dict.fromkeys((".sav", ".zsav"), "spss"),
    ".dta": "stata",
}
_CODECS = {".gz": "gzip", ".bz2": "bz2"}
NULL_FOLDER = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True)
class File:
    """A file of a source. `name` is its path from the source's folder, with forward slashes."""

    path: str
    name: str
    size: int

    @property
    def folder_values(self) -> dict[str, str | None]:
        """The columns that Hive-style folders, such as year=2020, give to its rows."""
        pairs = (folder.split("=", 1) for folder in self.name.split("/")[:-1] if "=" in folder)
        return {key: None if value == NULL_FOLDER else unquote(value) for key, value in pairs}


def existing_path(path: str) -> Path | None:
    """The file, folder or glob on this machine that a path or file: address names; None if there is none."""
    bare = without_file_scheme(path)
    spellings = (bare,) if bare == path else (bare, unquote(bare))
    return next((Path(text).absolute() for text in spellings if os.path.lexists(text) or _matches(Path(text))), None)


def is_delta(path: Path) -> bool:
    return (path / "_delta_log").is_dir()


def above_partitions(folder: str) -> str:
    """The folder of a table, from that of one of its partitions."""
    return re.sub(r"(/[^/]+=[^/]*)+$", "", folder)


def refuse_delta(tables: Iterable[Path | str]) -> None:
    """For the Delta tables whose files a source would read one by one."""
    for table in tables:
        raise DataError(
            f"{table} is a Delta table, whose files include deleted rows. "
            "Name that folder itself, with no other format, and choose rows with policies.where."
        )


def list_files(path: Path) -> list[File]:
    """The file itself, or the visible files in a folder or under a glob, in the order of their paths."""
    if path.is_file():
        return [File(path.as_posix(), path.name, path.stat().st_size)]
    root, tops = _existing_parent(path), [path] if path.is_dir() else _matches(path)
    found = {file for top in tops for file in (top, *top.rglob("*")) if file.is_file()}
    inner = {folder for file in found for folder in file.parents if root in folder.parents}
    refuse_delta(folder for folder in {Path(above_partitions(root.as_posix())), root, *inner} if is_delta(folder))
    files = [File(file.as_posix(), file.relative_to(root).as_posix(), file.stat().st_size) for file in found]
    return sorted((file for file in files if not is_hidden(file.name)), key=lambda file: file.path)


def is_hidden(name: str) -> bool:
    """True for markers such as _SUCCESS and .crc files, and for Excel's lock files."""
    return any(part.startswith((".", "~$")) or (part.startswith("_") and "=" not in part) for part in name.split("/"))


def choose_format(files: list[File], given: str | None) -> tuple[str | None, list[File], list[str]]:
    """The format by setting or by extension (None if neither tells), the files to read, and notes."""
    filled = [file for file in files if file.size]
    if not filled:
        raise DataError("it is empty. Check the path and the export.")
    formats = {file: _format(file.name) for file in filled}
    found = set(formats.values()) - {None}
    if not given and len(found) > 1:
        raise DataError(
            f"it holds files of several formats ({listing(sorted(map(str, found)))}). "
            "Choose some with a glob such as *.csv, or set format."
        )
    chosen = given or next(iter(found), None)
    # A name with no extension, or a numbered one such as extract.001, says nothing against the format.
    kept = [file for file in filled if formats[file] == chosen or not _extension(file.name).strip(".0123456789")]
    if chosen not in found:
        kept = filled
    others = sorted(file.name for file in set(filled) - set(kept))
    return chosen, kept, [f"left out {listing(others)}, not being {chosen} files."] if others else []


def decompressed(stream: pa.NativeFile, name: str) -> pa.NativeFile:
    """The extension decides, as it does for Spark."""
    codec = _CODECS.get(PurePosixPath(name).suffix)
    return pa.CompressedInputStream(stream, codec) if codec else stream


def _format(name: str) -> str | None:
    return _FORMATS.get(_extension(name))


def _extension(name: str) -> str:
    return PurePosixPath(re.sub(r"\.(gz|bz2)$", "", name.lower())).suffix


def _existing_parent(path: Path) -> Path:
    return next(folder for folder in (path, *path.parents) if os.path.isdir(folder))  # noqa: PTH112, it never raises


def _matches(pattern: Path) -> list[Path]:
    """Folders that exist are taken as written, so brackets in their names are no pattern."""
    root = _existing_parent(pattern)
    return [root / name for name in glob.glob(str(pattern.relative_to(root)), root_dir=root, recursive=True)]  # noqa: PTH207
