"""Finding the row of column names, under whatever title stands above it."""

import itertools
import re
import unicodedata
from collections.abc import Sequence

from fairltc.config import limits
from fairltc.errors import DataError
from fairltc.sources.parsing.values import NO_QUANTITY, NO_VALUE

SEARCHED_ROWS = 200

Row = Sequence[str]


def name_key(name: str) -> str:
    """What two spellings of one column's name share: case, padding and the coding of accents do not count."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def loose_key(name: str) -> str:
    """What "Issue Age", issue.age and issue_age share, and région and region."""
    bare = "".join(
        letter for letter in unicodedata.normalize("NFD", name_key(name)) if not unicodedata.combining(letter)
    )
    return re.sub(r"[ ._]+", "_", bare)


def find_header(rows: Sequence[Row], header_row: int | None) -> int:
    """The index of the header: the first row that fills most of the columns in use, unless the next one is likelier."""
    if max(map(len, rows), default=0) > limits.FILE_COLUMNS:
        raise DataError(f"it has more than {limits.FILE_COLUMNS:,} columns. Export only the columns in use.")
    filled = {index: cells for index, row in enumerate(rows) if (cells := _filled(row))}
    if not filled:
        raise DataError("it is empty. Check the path and the export.")
    if header_row:
        if header_row - 1 not in filled:
            raise DataError(f"header_row is {header_row}, but that row is empty. Set it to the row of column names.")
        return header_row - 1
    counts = sorted(map(len, filled.values()))
    usual = counts[len(counts) * 3 // 4]
    candidates = [index for index, cells in filled.items() if 2 * len(cells) > usual]
    header = candidates[0]
    for following in candidates[1:]:
        named = len(filled[header]) + (not rows[header][0].strip())  # pandas and R give row labels no name
        as_good = named >= min(len(filled[following]), usual) and all_words(filled[header])
        if (as_good and not _are_group_titles(rows, header, following)) or not all_words(filled[following]):
            break
        header = following
    return header


def _are_group_titles(rows: Sequence[Row], index: int, following: int) -> bool:
    """Whether a row repeats each title across its group of columns, above a row with more names.

    That row must hold a word above a column of numbers or dates, or it might be the first record.
    """
    titles, names = ([name_key(cell) for cell in rows[row]] for row in (index, following))
    spanned = any(left == right != "" or right.startswith("unnamed: ") for left, right in itertools.pairwise(titles))
    distinct = {title for title in titles if title and not title.startswith("unnamed: ")}
    if not (spanned and len(_filled(names)) >= len(_filled(titles)) and len(set(names)) > len(distinct)):
        return False
    below = [_filled(cells) for cells in itertools.zip_longest(*rows[following + 1 :], fillvalue="")]
    return any(
        name not in NO_VALUE + NO_QUANTITY and 2 * sum(not all_words([cell]) for cell in cells) > len(cells)
        for name, cells in zip(names, below, strict=False)
    )


def all_words(row: Row) -> bool:
    """True unless a cell looks like a number or a date."""
    return not any(re.fullmatch(r"[-+]?\d[-\d.,/: ]*", cell.strip()) for cell in row)


def title_note(rows: Sequence[Row], header: int) -> list[str]:
    return [f"took the column names from row {header + 1}."] if any(map(_filled, rows[:header])) else []


def _filled(row: Row) -> list[str]:
    return [cell for cell in row if cell.strip()]
