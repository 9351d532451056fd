"""Claims that were turned down, but count as if they had been paid."""

import re
from collections import Counter
from collections.abc import Iterable

import pyarrow as pa

from fairltc.config.histories import History
from fairltc.ingest.validation.tally import Tally
from fairltc.notes import Caution
from fairltc.portfolio.levels import find_level
from fairltc.sources.reading import OpenSource

_STATUS = re.compile(r"stat|decision|outcome|reason", re.IGNORECASE)
_TURNED_DOWN = re.compile(r"denied|declined|rejected|repudiated|disallowed|void(ed)?", re.IGNORECASE)


def turned_down(column: str, values: Iterable[str]) -> list[str]:
    """Those values of a column of a claims file that seem to say so."""
    return [value for value in values if _TURNED_DOWN.fullmatch(value.strip())] if _STATUS.search(column) else []


def unpaid(history: History | None, claims: OpenSource | None, tally: Tally) -> list[str]:
    """A run reads only the columns that it is told of, so the others are judged by the source's sample."""
    if not history or history.layout != "claims":
        return []
    found: list[str] = []
    if history.unpaid and not tally.counts["unpaid"]:
        found.append(f"history.unpaid: no accepted claim has such a value in {history.status}. Check the spelling.")
    if claims:
        named = claims.find(history.status) if history.status else None
        for position, name in enumerate(claims.names):
            listed = (*history.codes, *(history.unpaid if f"c{position}" == named else ()))
            if _STATUS.search(name or "") and f"c{position}" in claims.sample.column_names:
                found += _unlisted(name, claims.sample[f"c{position}"], listed)
    return [Caution(text) for text in found]


def _unlisted(name: str, cells: pa.ChunkedArray, listed: tuple[str, ...]) -> list[str]:
    counts = Counter(cells.drop_null().cast(pa.string()).to_pylist())
    return [
        f"{name} is {value!r} for at least {counts[value]:,} of the claims, and they count like any other. Claims that "
        f"were never paid make prices too high. Set history.status to {name}, and list that value in history.unpaid."
        for value in sorted(turned_down(name, counts))
        if find_level(value, listed) is None
    ]
