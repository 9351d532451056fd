"""Opening CSV files and their kin, on this machine or wherever else they lie."""

import codecs
import math
import re
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Protocol

import pyarrow as pa

from fairltc.config.sources import Source
from fairltc.errors import DataError
from fairltc.sources.files.dialects import Dialect, choose_delimiter, sniff
from fairltc.sources.files.encodings import guess_code_page, stated_encoding
from fairltc.sources.files.grammar import Grammar, excerpt, to_lines
from fairltc.sources.files.parts import SAMPLE_ROWS, Opened, Part, blame
from fairltc.sources.files.places import File, decompressed
from fairltc.sources.files.survey import Findings, check_text, survey

HEAD_BYTES = 2_000_000
DRIVER_SURVEY_BYTES = 1_000_000_000
_LEAST_HEAD_BYTES = 32_000
_LETTERS_SHOWN = 8


class Access(Protocol):
    """A way to look into files."""

    def heads(self, files: list[File], size: int) -> dict[File, bytes]:
        """The first `size` bytes of each, decompressed."""

    def survey(self, files: list[File], encoding: str, delimiter: str) -> dict[File, Findings]:
        """What a pass over the whole of each finds."""


@dataclass(frozen=True)
class LocalAccess:
    """Files that this process can open. A `cluster` takes over the pass where it would be long."""

    cluster: Access | None = None

    def heads(self, files: list[File], size: int) -> dict[File, bytes]:
        heads = {}
        for file in files:
            with blame(file), pa.OSFile(file.path) as raw:
                heads[file] = decompressed(raw, file.name).read(size)
        return heads

    def survey(self, files: list[File], encoding: str, delimiter: str) -> dict[File, Findings]:
        if self.cluster and sum(file.size for file in files) > DRIVER_SURVEY_BYTES:
            return self.cluster.survey(files, encoding, delimiter)
        findings = {}
        for file in files:
            with blame(file), pa.OSFile(file.path) as raw:
                findings[file] = survey(decompressed(raw, file.name), encoding, delimiter)
        return findings


@dataclass(frozen=True)
class _Reading:
    encoding: str
    delimiter: str
    stated: bool  # the encoding is the file's or the user's word, not a first try


def open_delimited(files: list[File], source: Source, access: Access) -> Opened:
    """Each file may have its own encoding, delimiter, title and order of columns."""
    size = max(HEAD_BYTES // len(files), _LEAST_HEAD_BYTES)
    heads = {file: head for file, head in access.heads(files, size).items() if head.strip(codecs.BOM_UTF8 + b"\r\n ")}
    if not heads:
        raise DataError("it is empty. Check the path and the export.")
    readings = {file: _first_reading(file, head, len(head) < size, source) for file, head in heads.items()}
    findings = _survey(readings, access)
    recoded, notes = _code_pages(readings, findings)
    readings |= recoded
    findings |= _survey(recoded, access)
    dialects = {}
    for file, reading in readings.items():
        with blame(file):
            _check_decoded(findings[file], reading.encoding)
            text = _head_text(heads[file], reading.encoding, len(heads[file]) < size)
            by_line = _by_line(findings[file], reading.encoding)
            dialects[file], found = sniff(text, source, reading.encoding, reading.delimiter, by_line)
        notes += found
    parts = [Part(file, dialect.schema, dialect) for file, dialect in dialects.items()]
    small = all(len(head) < size for head in heads.values()) and sum(map(len, heads.values())) < HEAD_BYTES
    commas = all(reading.delimiter == "," for reading in readings.values())
    samples = _samples(dialects, heads, size, access)
    notes = list(dict.fromkeys(notes))
    return Opened(parts, samples, notes, small, commas, commas, settings="header_row, delimiter or encoding")


def _samples(
    dialects: Mapping[File, Dialect], heads: Mapping[File, bytes], size: int, access: Access
) -> list[pa.Table]:
    """The first rows of each file: in equal shares if all have enough, and SAMPLE_ROWS in all if there are as many."""
    tables = []
    for file, dialect in dialects.items():
        with blame(file):
            lines = to_lines(_head_text(heads[file], dialect.encoding, len(heads[file]) < size))
            tables.append(dialect.rows(Grammar(dialect.delimiter).records(lines)[0]))
    if sum(map(len, tables)) < SAMPLE_ROWS and any(len(head) == size for head in heads.values()):
        return _samples(dialects, access.heads(list(dialects), 4 * size), 4 * size, access)
    share = math.ceil(SAMPLE_ROWS / len(tables))
    return [table[:share] for table in tables] if min(map(len, tables)) >= share else tables


def _first_reading(file: File, head: bytes, whole: bool, source: Source) -> _Reading:
    with blame(file):
        stated = stated_encoding(head, source.encoding)
        text = _head_text(head, stated or "utf-8", whole)
        return _Reading(stated or "utf-8", choose_delimiter(text, source), stated is not None)


def _head_text(head: bytes, encoding: str, whole: bool) -> str:
    """The whole lines among a file's first bytes."""
    text = codecs.getincrementaldecoder(encoding)(errors="replace").decode(head)
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    check_text(text)
    if not whole and "\n" not in text:
        raise DataError(f"no line ends in its first {len(head):,} bytes. Export only the columns in use.")
    return text if whole else text[: text.rindex("\n")]


def _survey(readings: Mapping[File, _Reading], access: Access) -> dict[File, Findings]:
    alike = defaultdict(list)
    for file, reading in readings.items():
        alike[reading.encoding, reading.delimiter].append(file)
    return {file: found for key, files in alike.items() for file, found in access.survey(files, *key).items()}


def _code_pages(
    readings: Mapping[File, _Reading], findings: Mapping[File, Findings]
) -> tuple[dict[File, _Reading], list[str]]:
    """New readings for the files that proved not to be UTF-8, and a note that shows the outcome."""
    legacy = [
        file for file, found in findings.items() if found.undecodable and not (found.accented or readings[file].stated)
    ]
    if not legacy:
        return {}, []
    lines = b"".join(findings[file].undecodable for file in legacy[:20])
    page = guess_code_page(lines)
    # Letters, not words: notes reach the report, and a word may be someone's name.
    found = Counter(re.findall(r"[^\x00-\x7f]", lines.decode(page, errors="replace")))
    letters = " ".join(sorted(letter for letter, _ in found.most_common(_LETTERS_SHOWN)))
    note = f"the text is not UTF-8, and was taken for {page}, which gives {letters!r}. If that is wrong, set encoding."
    return {file: replace(readings[file], encoding=page) for file in legacy}, [note]


def _check_decoded(found: Findings, encoding: str) -> None:
    if found.undecodable:
        raise DataError(
            f"the line {excerpt(found.undecodable.decode(encoding, errors='replace'))} is not {encoding}. "
            "Mend it, or set encoding to that of the file, such as cp1252."
        )


def _by_line(found: Findings, encoding: str) -> bool:
    # Spark knows every line end in single bytes, but only one given line end in wider text.
    return not (found.quoted_breaks or (found.bare_returns and "\n".encode(encoding) != b"\n"))
