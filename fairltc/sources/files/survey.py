"""One quick pass over all of a text file, for what its first rows cannot show."""

import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import BinaryIO, Self

import pyarrow.compute as pc

from fairltc.config import limits
from fairltc.errors import DataError
from fairltc.sources.files.grammar import SEPARATOR, Grammar, excerpt, to_lines

_BLOCK_CHARACTERS = 4_000_000
_KEPT_BYTES = 20_000
_ESCAPED = re.compile("[\udc80-\udcff]")


@dataclass(frozen=True)
class Findings:
    """What was seen in a file, or in a stretch of its lines."""

    undecodable: bytes = b""  # the first lines that are not in the encoding tried
    accented: bool = False  # some other line is, and goes beyond ASCII
    quoted_breaks: bool = False
    bare_returns: bool = False  # some line ends in a carriage return alone

    def __or__(self, other: Self) -> "Findings":
        return Findings(
            (self.undecodable + other.undecodable) if len(self.undecodable) < _KEPT_BYTES else self.undecodable,
            self.accented or other.accented,
            self.quoted_breaks or other.quoted_breaks,
            self.bare_returns or other.bare_returns,
        )


def survey(stream: BinaryIO, encoding: str, delimiter: str) -> Findings:
    """Look through whole lines. Refuses one that is too long or is not text."""
    reader, found = io.TextIOWrapper(stream, encoding, errors="surrogateescape"), Findings()
    for block in blocks(reader):
        if not block.isascii():
            found |= _beyond_ascii(block, encoding)
            block = block.encode(errors="replace").decode()
        if '"' in block and not found.quoted_breaks:
            found |= Findings(quoted_breaks=Grammar(delimiter).left_open(to_lines(block)).true_count > 0)
    ends = reader.newlines if isinstance(reader.newlines, tuple) else (reader.newlines,)
    return found | Findings(bare_returns="\r" in ends)


def blocks(reader: io.TextIOWrapper) -> Iterator[str]:
    """Stretches of whole lines, each line ended by a line feed whatever the file uses."""
    try:
        while block := reader.read(_BLOCK_CHARACTERS):
            block = block.removeprefix("\ufeff") + reader.readline(limits.LINE_BYTES + 1)
            check_text(block)
            yield block
    except UnicodeError as error:
        raise DataError(
            f"it is not whole {reader.encoding} text ({error}). Set encoding, or export it again."
        ) from None


def check_text(block: str) -> None:
    if SEPARATOR in block:
        raise DataError(
            "it holds zero bytes, so it is damaged or is not text. "
            "Unpack it if it is an archive other than .gz or .bz2, or else set format or encoding."
        )
    # A line past the limit covers one of these windows entirely, so most blocks need no splitting.
    window = limits.LINE_BYTES // 8
    if any(block.find("\n", start, start + window) < 0 for start in range(0, len(block) - window, window)):
        lines = to_lines(block.encode(errors="replace").decode())
        if len(long := lines.filter(pc.greater(pc.binary_length(lines), limits.LINE_BYTES))):
            raise DataError(
                f"the line {excerpt(long[0].as_py())} is longer than the limit of {limits.LINE_BYTES:,} bytes. "
                "Check that the file has line ends, and export only the columns in use."
            )


def _beyond_ascii(block: str, encoding: str) -> Findings:
    if not _ESCAPED.search(block):
        return Findings(accented=True)
    lines = [line for line in block.split("\n") if not line.isascii()]
    faulty = [line for line in lines if _ESCAPED.search(line)]
    kept = "".join(f"{line}\n" for line in faulty[:200])[:_KEPT_BYTES]
    return Findings(kept.encode(encoding, errors="surrogateescape"), accented=len(faulty) < len(lines))
