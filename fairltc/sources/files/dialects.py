"""How one delimited text file is laid out, and its rows."""

import io
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from fairltc.config.sources import Source
from fairltc.errors import DataError
from fairltc.sources.files.grammar import Grammar, to_lines, unclosed_quote
from fairltc.sources.files.headers import SEARCHED_ROWS, Row, all_words, find_header, title_note
from fairltc.sources.files.parts import MALFORMED
from fairltc.sources.files.survey import blocks

# Among equally good delimiters the first wins: commas also occur in numbers and in prose.
DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
TOO_FEW, TOO_MANY = "the row has too few fields", "the row has too many fields"
_TOP = "names"  # under a first line, Arrow cannot take the start of a record for a byte-order mark


@dataclass(frozen=True)
class Dialect:
    """All that is needed to read any stretch of a file's lines."""

    encoding: str
    delimiter: str
    names: tuple[str, ...]
    heading: tuple[str, ...]  # the header and the lines above it, dropped wherever they occur
    by_line: bool  # whether each line can be read without those before it

    @property
    def schema(self) -> pa.Schema:
        return pa.schema((name, pa.string()) for name in self.names)

    def __call__(self, file: pa.NativeFile) -> Iterator[pa.Table]:
        """The file's rows: a text column for each name, then why a row is malformed."""
        return (stretch() for stretch in self.stretches(file))

    def stretches(self, file: pa.NativeFile) -> Iterator[Callable[[], pa.Table]]:
        """The same rows, as work that threads can share."""
        grammar, unfinished = Grammar(self.delimiter), pa.array([], pa.string())
        for block in blocks(io.TextIOWrapper(file, self.encoding)):
            if len(unfinished) or ('"' in block and not self.by_line):
                records, unfinished = grammar.records(pa.concat_arrays([unfinished, to_lines(block)]))
                yield partial(self.rows, records)
            else:
                yield partial(self._rows_of_lines, block)
        if len(unfinished):
            raise unclosed_quote(unfinished[0].as_py())

    def rows(self, records: pa.Array) -> pa.Table:
        """An empty cell is null. A long row keeps its surplus in the last column, and a short one ends in nulls."""
        grammar = Grammar(self.delimiter)
        heading = pc.is_in(records, pa.array(self.heading, pa.string()))
        records = records.filter(pc.and_not(pc.match_substring_regex(records, grammar.filled), heading))
        whole = pa.ListArray.from_arrays([0, len(records) + 1], pa.concat_arrays([pa.array([_TOP]), records]))
        columns = self._regular_columns(pc.binary_join(whole, "\n")) or self._any_columns(records)
        return pa.table(columns, names=[*self.names, MALFORMED])

    def _rows_of_lines(self, block: str) -> pa.Table:
        """Most stretches have no heading and no empty row to drop, and need not be cut into lines first."""
        text = f"{_TOP}\n{block}" if block.endswith("\n") else f"{_TOP}\n{block}\n"
        if not any(f"\n{line}\n" in text for line in self.heading if line):
            columns, filled = self._regular_columns(pa.array([text]), '"' in text), Grammar(self.delimiter).filled
            if columns and any(pc.match_substring_regex(own, filled).true_count == len(own) for own in columns[:3]):
                return pa.table(columns, names=[*self.names, MALFORMED])
        return self.rows(to_lines(block))

    def _regular_columns(self, text: pa.Array, quoted: bool = True) -> list[pa.Array] | None:
        """Arrow's own reader, which is several times as fast, if the one text follows RFC 4180. Otherwise None."""
        is_regular = not quoted or pc.match_substring_regex(text, Grammar(self.delimiter).regular).true_count
        if not (is_regular and self.delimiter.isascii()):
            return None
        names, content = list(map(str, range(len(self.names)))), text[0].as_buffer()
        try:
            table = csv.read_csv(
                content,
                csv.ReadOptions(use_threads=False, block_size=len(content) + 1, skip_rows=1, column_names=names),
                csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=quoted),
                csv.ConvertOptions(
                    check_utf8=False,
                    column_types=dict.fromkeys(names, pa.string()),
                    null_values=[""],
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid:  # a row is too short or too long
            return None
        return [*(column.combine_chunks() for column in table.columns), pa.nulls(len(table), pa.string())]

    def _any_columns(self, records: pa.Array) -> list[pa.Array]:
        width, cells = len(self.names), Grammar(self.delimiter).split(records)
        offsets, flat = cells.offsets.to_numpy(), cells.values
        starts, counts = offsets[:-1], np.diff(offsets)
        columns = [flat.take(pa.array(starts + index, mask=counts <= index)) for index in range(width)]
        if (long := counts > width).any():
            surplus = pc.binary_join(pc.list_slice(cells.filter(long), width - 1), self.delimiter)
            columns[-1] = pc.replace_with_mask(columns[-1], long, surplus)
        malformed = pa.array([TOO_FEW, TOO_MANY]).take(pa.array(long.astype(np.int8), mask=counts == width))
        return [*(pc.if_else(pc.equal(column, ""), None, column) for column in columns), malformed]


def choose_delimiter(head: str, source: Source) -> str:
    """The setting, or else the delimiter that cuts the header and the most rows into the same number of cells."""

    def merit(delimiter: str) -> tuple[bool, bool, int]:
        try:
            rows = _first_records(head, delimiter, source)[1]
            header = find_header(rows, source.header_row)
        except DataError:  # `sniff` reports it, if no other delimiter does better
            return False, False, 0
        width = len(rows[header])
        alike = sum(len(row) in (width, width + (not row[-1])) for row in rows[header:] if "".join(row).strip())
        return width > 1 and all_words(rows[header]) and alike > 1, width > 1 and alike > 0, alike * (width > 1)

    if source.delimiter in ('"', "\n", "\r"):
        raise DataError(f"the delimiter cannot be {source.delimiter!r}. Set the character that stands between cells.")
    if source.delimiter:
        return source.delimiter
    present = [delimiter for delimiter in DELIMITERS if delimiter in head[:100_000]]
    merits = {delimiter: merit(delimiter) for delimiter in present} if len(present) > 1 else {}
    return max(merits, key=merits.__getitem__) if merits else next(iter(present), ",")


def sniff(head: str, source: Source, encoding: str, delimiter: str, by_line: bool) -> tuple[Dialect, list[str]]:
    """The dialect that a file's first lines show, and notes."""
    records, rows = _first_records(head, delimiter, source)
    header = find_header(rows, source.header_row)
    names = _names(rows[header], [row for row in rows[header + 1 :] if "".join(row).strip()])
    notes = title_note(rows, header)
    if encoding.startswith(("utf-16", "utf-32")):
        notes.append(f"the text is {encoding}.")
    if delimiter != "," and not source.delimiter:
        notes.append(f"cells are separated by {DELIMITERS[delimiter]}.")
    heading = (*records[: header + 1], "\ufeff" + records[0])  # files joined end to end keep their marks
    return Dialect(encoding, delimiter, names, heading, by_line), notes


def _first_records(head: str, delimiter: str, source: Source) -> tuple[list[str], list[Row]]:
    grammar, searched = Grammar(delimiter), SEARCHED_ROWS + (source.header_row or 0)
    lines = pa.array(head.lstrip("\ufeff").split("\n", searched)[:searched])
    records, unfinished = grammar.records(lines)
    if not len(records):
        raise unclosed_quote(unfinished[0].as_py())
    return records.to_pylist(), grammar.split(records).to_pylist()


def _names(header: Row, body: list[Row]) -> tuple[str, ...]:
    """The header's names, allowing for delimiters that end the header only, or end every row but the header."""
    names = [name.strip() for name in header]
    width = Counter(map(len, body)).most_common(1)[0][0] if body else len(names)
    surplus = [cell for row in body for cell in row[len(names) : width]]
    if not "".join(names[width:] + surplus).strip():
        names = (names + [""] * width)[:width]
    return tuple(names)
