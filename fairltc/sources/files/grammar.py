"""Lines of delimited text split into cells.

Arrow's own reader takes the stretches of a file that follow RFC 4180. This grammar is for the others, and for Spark:
Arrow's and Spark's readers disagree on padded quotes and on short and long rows, so the runtimes would accept different
policies. Both apply the same regular expressions instead, written in what RE2 and Java share.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.config import limits
from fairltc.errors import DataError

# Stands between the cells of a line once its quotes are gone. Text that holds it is refused.
SEPARATOR = "\x00"
_QUOTED = '[^"]*(?:""[^"]*)*'


@dataclass(frozen=True)
class Grammar:
    """A cell is quoted if its first character after any spaces is a quote. Inside, "" stands for one quote."""

    delimiter: str

    @property
    def mark(self) -> str:
        """The delimiter within a pattern."""
        return rf"\x{{{ord(self.delimiter):x}}}"

    @property
    def cell(self) -> str:
        """One cell and the delimiter after it. Groups 1 to 3, joined, are its text."""
        return rf'(?:{self._padding}"({_QUOTED})"([^{self.mark}]*)|([^{self.mark}]*)){self.mark}'

    @property
    def java_cell(self) -> str:
        """`cell`, possessive: Java would otherwise recurse once for each doubled quote, and overflow its stack."""
        return self.cell.replace(_QUOTED, _QUOTED.replace("*", "*+"))

    @property
    def regular(self) -> str:
        """Matches lines whose only quotes enclose whole cells, or are doubled within them."""
        cell = rf'(?:"{_QUOTED}"|[^"\n{self.mark}]*)'
        return rf"^{cell}(?:[\n{self.mark}]{cell})*$"

    @property
    def filled(self) -> str:
        """Found in any line that is not an empty row. Old systems end a file with the character 1A."""
        return rf'[^ \t\xa0\x1a"{self.mark}]'

    def split(self, records: pa.Array) -> pa.ListArray:
        """The cells of each record."""
        quoted = pc.match_substring(records, '"')
        if not quoted.true_count:
            return pc.split_pattern(records, self.delimiter)
        ended = pc.binary_join_element_wise(records.filter(quoted), self.delimiter, "")
        unquoted = pc.replace_substring_regex(ended, self.cell, r"\1\2\3" + SEPARATOR)
        unquoted = pc.utf8_slice_codeunits(pc.replace_substring(unquoted, '""', '"'), 0, -1)
        separated = pc.replace_with_mask(pc.replace_substring(records, self.delimiter, SEPARATOR), quoted, unquoted)
        return pc.split_pattern(separated, SEPARATOR)

    def left_open(self, lines: pa.Array) -> pa.BooleanArray:
        """Where a line ends inside a quoted cell."""
        plain = rf'[^ "{self.mark}][^{self.mark}]*'
        whole = rf'{self._padding}(?:"{_QUOTED}"(?:[^"{self.mark}][^{self.mark}]*)?|{plain})?{self.mark}'
        return pc.match_substring_regex(lines, rf'^(?:{whole})*{self._padding}"{_QUOTED}$')

    def records(self, lines: pa.Array) -> tuple[pa.Array, pa.Array]:
        """Lines joined where a quoted cell holds line breaks, and the last lines if they leave a cell open."""
        opening = np.flatnonzero(self.left_open(lines).to_numpy(zero_copy_only=False))
        if not len(opening):
            return lines, lines[:0]
        # A line that starts inside a cell reads like one that starts with a quote.
        continued = pc.binary_join_element_wise('"', lines, "")
        closing = np.flatnonzero(~self.left_open(continued).to_numpy(zero_copy_only=False))
        starts, end, whole = np.ones(len(lines) + 1, dtype=bool), -1, len(lines)
        for first, after in zip(opening.tolist(), np.searchsorted(closing, opening, "right").tolist(), strict=True):
            if first <= end:
                continue
            end = closing[after] if after < len(closing) else len(lines) - 1
            starts[first + 1 : end + 1] = False
            whole = whole if after < len(closing) else first
        offsets = np.flatnonzero(starts[: whole + 1]).astype(np.int32)
        records = pc.binary_join(pa.ListArray.from_arrays(offsets, lines), "\n")
        self._check_joined(records.filter(np.diff(offsets) > 1), lines[whole:])
        return records, lines[whole:]

    def _check_joined(self, joined: pa.Array, unfinished: pa.Array) -> None:
        """A stray quote would swallow the rows up to the next one, so a record of several lines must be flawless."""
        cell = rf'{self._padding}(?:"{_QUOTED}" *|[^ "\n{self.mark}][^\n{self.mark}]*)?'
        flawless = pc.match_substring_regex(joined, rf"^{cell}(?:{self.mark}{cell})*$")
        short = pc.less_equal(pc.binary_length(joined), limits.LINE_BYTES)
        if len(faulty := joined.filter(pc.invert(pc.and_(flawless, short)))):
            raise unclosed_quote(faulty[0].as_py())
        if (pc.sum(pc.binary_length(unfinished)).as_py() or 0) > limits.LINE_BYTES:
            raise unclosed_quote(unfinished[0].as_py())

    @property
    def _padding(self) -> str:
        return "" if self.delimiter == " " else " *"


def to_lines(text: str) -> pa.Array:
    return pc.split_pattern(pa.array([text.removesuffix("\n")]), "\n").flatten()


def unclosed_quote(record: str) -> DataError:
    return DataError(
        f"a quote is opened and not properly closed in the line {excerpt(record)}. "
        'Close it, or write a quote that is part of the text twice ("").'
    )


def excerpt(text: str) -> str:
    """Enough of a line to search for."""
    line = text[:200].partition("\n")[0]
    return repr(line if len(line) <= 80 else line[:80] + "...")
