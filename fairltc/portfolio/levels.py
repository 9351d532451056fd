"""Levels of categories and codes of states, matched whatever their case and spacing."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.arrays import Floats, Ints
from fairltc.config.limits import LEVELS
from fairltc.errors import DataError, listing
from fairltc.portfolio.batch import level_key


def code_key(text: str, keep_case: bool = False) -> str:
    """As `level_key`, and 1.0 is 1: software that keeps codes as decimals writes them so. 1,000 is not 1."""
    return re.sub(r"^(-?\d+)[.,](?!000$)0+$", r"\1", level_key(text, keep_case))


def look_up(texts: pa.Array, known: Mapping[str, int], keep_case: bool = False) -> Floats:
    """Each text's number in `known`, by the closest match; NaN where it is null or has none."""
    encoded = pc.dictionary_encode(texts)
    numbers = list(map(_matcher(known, keep_case), encoded.dictionary.to_pylist()))
    return np.array([*numbers, None], float)[positions(encoded)]


def positions(encoded: pa.DictionaryArray) -> Ints:
    """Each value's position in the dictionary, or -1 for null. Arrow's fill_null takes several times as long."""
    indices = encoded.indices
    if not indices.null_count:
        return indices.to_numpy()
    unmasked = pa.Array.from_buffers(indices.type, len(indices), [None, indices.buffers()[1]], offset=indices.offset)
    return (unmasked.to_numpy() + 1) * indices.is_valid().to_numpy(zero_copy_only=False) - 1


def find_level(text: str, levels: Sequence[str]) -> int | None:
    """The position of the level that a user names. One in another case will do, unless there are several such."""
    position = _matcher(numbered(levels), keep_case=True)(text)
    alike = [number for number, level in enumerate(levels) if code_key(level) == code_key(text)]
    return alike[0] if position is None and len(alike) == 1 else position


def _matcher(known: Mapping[str, int], keep_case: bool) -> Callable[[str], int | None]:
    by_level = {level_key(text, keep_case): number for text, number in known.items()}
    by_code = {code_key(text, keep_case): number for text, number in known.items()}

    def match(text: str) -> int | None:
        if text in known:
            return known[text]
        return by_level.get(level_key(text, keep_case), by_code.get(code_key(text, keep_case)))

    return match


def numbered(levels: Sequence[str]) -> dict[str, int]:
    return {level: number for number, level in enumerate(levels)}


def distinct_levels(texts: Iterable[str], keep_case: bool = False) -> list[str]:
    """One spelling of each level."""
    return list({code_key(text, keep_case): text for text in texts}.values())


def check_level_count(name: str, levels: Sequence[str]) -> None:
    if len(levels) > LEVELS:
        raise DataError(
            f"{name} has more than {LEVELS} levels, such as {', '.join(sorted(levels)[:3])}. Pool them with "
            "policies.derive, or drop the column. If it holds numbers, say so in policies.types."
        )


def merge_spellings(name: str, counts: Counter[str], keep_case: bool = False) -> tuple[dict[str, str], list[str]]:
    """The level of each spelling, and a note. The commonest spelling names a level; of equals, the first in order."""
    names: dict[str, str] = {}
    for spelling in sorted(counts, key=lambda spelling: (-counts[spelling], spelling)):
        names.setdefault(code_key(spelling, keep_case), spelling)
    check_level_count(name, list(names.values()))
    levels = {spelling: names[code_key(spelling, keep_case)] for spelling in sorted(counts)}
    merged = [f"{spelling!r} as {level!r}" for spelling, level in levels.items() if spelling != level]
    note = f"{name}: levels that differ only by case, spaces or typography were merged, reading {listing(merged)}."
    if any(level_key(spelling, True) != level_key(level, True) for spelling, level in levels.items()):
        note += f" If case tells them apart, list {name} in policies.case_sensitive."
    return levels, [note] if merged else []
