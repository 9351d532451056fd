"""Levels of categories and codes of states, matched whatever their case and spacing."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from fairltc.arrays import Floats
from fairltc.config.limits import LEVELS
from fairltc.errors import DataError, listing
from fairltc.portfolio.batch import level_key


def code_key(text: str) -> str:
    """As `level_key`, and 1.0 is 1: software that keeps codes as decimals writes them so. 1,000 is not 1."""
    return re.sub(r"^(-?\d+)[.,](?!000$)0+$", r"\1", level_key(text))


def look_up(texts: pa.Array, known: Mapping[str, int]) -> Floats:
    """Each text's number in `known`, by the closest match; NaN where it is null or has none."""
    by_level = {level_key(text): number for text, number in known.items()}
    by_number = {code_key(text): number for text, number in known.items()}
    encoded = pc.dictionary_encode(texts)
    numbers = [
        known.get(text, by_level.get(level_key(text), by_number.get(code_key(text))))
        for text in encoded.dictionary.to_pylist()
    ]
    return pa.array(numbers, pa.float64()).take(encoded.indices).to_numpy(zero_copy_only=False)


def numbered(levels: Sequence[str]) -> dict[str, int]:
    return {level: number for number, level in enumerate(levels)}


def distinct_levels(texts: Iterable[str]) -> list[str]:
    """One spelling of each level."""
    return list({code_key(text): text for text in texts}.values())


def check_level_count(name: str, levels: Sequence[str]) -> None:
    if len(levels) > LEVELS:
        raise DataError(
            f"{name} has more than {LEVELS} levels, such as {', '.join(sorted(levels)[:3])}. Pool them with "
            "policies.derive, or drop the column. If it holds numbers, say so in policies.types."
        )


def merge_spellings(name: str, counts: Counter[str]) -> tuple[dict[str, str], list[str]]:
    """The level of each spelling, and a note. The commonest spelling names a level; of equals, the first in order."""
    names: dict[str, str] = {}
    for spelling in sorted(counts, key=lambda spelling: (-counts[spelling], spelling)):
        names.setdefault(code_key(spelling), spelling)
    check_level_count(name, list(names.values()))
    levels = {spelling: names[code_key(spelling)] for spelling in sorted(counts)}
    merged = [f"{spelling!r} as {level!r}" for spelling, level in levels.items() if spelling != level]
    note = f"{name}: levels that differ only by case, spaces or typography were merged, reading {listing(merged)}."
    return levels, [note] if merged else []
