"""What one file says about one transition, whatever its format."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from fairltc.errors import DataError, listing
from fairltc.rates.tables.grid import Entries

YEARS_IN = {"year": 1.0, "month": 1 / 12, "week": 7 / 365.25, "day": 1 / 365.25}


@dataclass(frozen=True)
class Contents:
    """`written` and `faults` are as in TransitionTable."""

    label: str
    entries: Entries
    holds: Literal["q", "rate"]
    age_basis: str | None = None  # where the file states one
    written: Mapping[str, list[str]] = field(default_factory=dict)
    faults: Mapping[str, str] = field(default_factory=dict)


def joined(files: Mapping[str, Contents], by: str, setting: str) -> Contents:
    """One table from a file for each level of a policy column."""
    first, *others = parts = list(files.values())
    select = any(part.entries.ultimate.any() for part in parts)
    for part in parts:
        if by in part.entries.levels:
            raise DataError(f"{setting}: {part.label} has a column {by} of its own. Give it as source, without by.")
    shapes = [(part, _shape(part)) for part in parts if not (select and set(part.entries.clocks) == {"age"})]
    for part, shape in shapes:
        if shape != shapes[0][1] or part.entries.levels.keys() != first.entries.levels.keys():
            raise _unlike(setting, shapes[0][0], part)
    for part in others:
        if part.holds != first.holds or part.entries.levels.keys() != first.entries.levels.keys():
            raise _unlike(setting, first, part)

    def clock(part: Contents, name: str) -> np.ndarray:
        return part.entries.clocks.get(name, np.full(len(part.entries.values), np.nan))

    clocks = {name: np.concatenate([clock(part, name) for part in parts]) for name in shapes[0][0].entries.clocks}
    levels = {name: [level for part in parts for level in part.entries.levels[name]] for name in first.entries.levels}
    levels[by] = [level for level, part in files.items() for _ in part.entries.values]
    shared = [name for name in first.written if all(name in part.written for part in others)]
    faults = {name: fault for part in parts for name, fault in part.faults.items()}
    if firm := faults.keys() - shared:
        raise DataError(faults[min(firm)])
    return Contents(
        listing(dict.fromkeys(part.label for part in parts), 4),
        Entries(np.concatenate([part.entries.values for part in parts]), clocks, levels),
        first.holds,
        written={name: [text for part in parts for text in part.written[name]] for name in shared},
        faults=faults,
    )


def _shape(part: Contents) -> list[set[str]]:
    """The clocks that its select entries have, and those that its ultimate entries have."""
    clocks, ultimate = part.entries.clocks, part.entries.ultimate
    return [{name for name in clocks if not np.isnan(clocks[name][chosen]).all()} for chosen in (~ultimate, ultimate)]


def _unlike(setting: str, *parts: Contents) -> DataError:
    def described(part: Contents) -> str:
        names = listing([*part.entries.levels, *part.entries.clocks]) or "nothing"
        return f"{part.label} gives {part.holds} by {names}{', with an ultimate table' * any(part.entries.ultimate)}"

    return DataError(f"{setting}: {', but '.join(map(described, parts))}. Lay the files out alike.")
