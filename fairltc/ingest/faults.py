"""Why records cannot be used."""

import functools
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.arrays import Bools, Ints

SOUND = np.iinfo(np.int32).max
SHOWN_CHARACTERS = 60
# By the setting that was detected, the fault of a value that the other choice would read.
CONTRARY = {
    "decimal": "has another decimal mark than other rows",
    "dates": "has day and month in another order than other rows",
}


class Faults:
    """The first fault found in each of a table's rows. `code` indexes `kinds`, or is SOUND."""

    def __init__(self, rows: int) -> None:
        self.code = np.full(rows, SOUND)
        self.kinds: list[str] = []
        self._values: list[Sequence[pa.Array]] = []

    @property
    def found(self) -> Bools:
        return self.code != SOUND

    def add(self, rows: Bools | Ints, kind: str, *values: pa.Array) -> None:
        """`kind` is free of ids and values. `values` are columns of the table, to quote beside it."""
        self.code[rows] = np.minimum(self.code[rows], len(self.kinds))
        self.kinds.append(kind)
        self._values.append(values)

    def reasons(self) -> np.ndarray:
        """Per row, None or the fault in words, with the values at fault."""
        reasons = np.full(len(self.code), None, object)
        for code in np.unique(self.code[self.found]):
            rows = np.flatnonzero(self.code == code)
            reasons[rows] = self.kinds[code]
            if columns := self._values[code]:
                reasons[rows] += ": " + _shown([column.take(rows) for column in columns]).to_numpy(zero_copy_only=False)
        return reasons


def _shown(columns: Sequence[pa.Array]) -> pa.Array:
    """Each row's values, without those that are blank."""
    texts = [pc.utf8_slice_codeunits(column.cast(pa.string()), 0, SHOWN_CHARACTERS) for column in columns]
    joined = functools.reduce(
        lambda left, right: pc.coalesce(pc.binary_join_element_wise(left, right, ", "), left, right), texts
    )
    return joined.fill_null("(blank)")
