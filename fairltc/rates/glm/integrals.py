"""Integrals over spells of functions that change only with the integer age and the cell, as sparse products.

A cell is whatever else such a function depends on: a band of time in state, a level, a row of a given table.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from fairltc.arrays import Floats, Ints
from fairltc.exposure.bands import BandPieces
from fairltc.exposure.pieces import Pieces


class Grid(NamedTuple):
    """A function's values are listed by cell, and within each cell by age. A place is a position in that list."""

    cells: int
    ages: Ints

    @property
    def size(self) -> int:
        return self.cells * len(self.ages)

    def place(self, cell: Ints, age: Ints) -> Ints:
        return cell * len(self.ages) + (age - self.ages[0])


@dataclass(frozen=True)
class Integrals:
    """`matrix` has a row per spell. Its columns are the places, and then, if there are more, their prefix sums."""

    grid: Grid
    matrix: sparse.csr_array
    weight: Floats  # by place: it multiplies every function, and is 0 where nobody is exposed

    @classmethod
    def by_prefix_sums(cls, grid: Grid, pieces: BandPieces, first: Ints, last: Ints, cell: Ints) -> Self:
        """Four entries for each piece, however long it is. `first` and `last` are the pieces' integer ages."""
        opens, closes = grid.place(cell, first), grid.place(cell, last)
        columns, entries = np.empty((len(cell), 4), np.int32), np.empty((len(cell), 4))
        columns[:, 0], columns[:, 1], columns[:, 2], columns[:, 3] = (
            closes + grid.size,
            opens + grid.size,
            closes,
            opens,
        )
        entries[:, 0], entries[:, 1], entries[:, 2], entries[:, 3] = 1, -1, pieces.end - last, first - pieces.start
        present = np.bincount(opens, minlength=grid.size + 1) - np.bincount(closes + 1, minlength=grid.size + 1)
        matrix = _rows(entries.ravel(), columns.ravel(), 4 * (np.flatnonzero(pieces.is_last) + 1), 2 * grid.size)
        return cls(grid, matrix, (np.cumsum(present)[:-1] > 0).astype(float))

    @classmethod
    def by_years(cls, grid: Grid, pieces: BandPieces, years: Pieces, cell: Ints) -> Self:
        """One entry for each of `years`, the pieces split by age."""
        places = grid.place(cell[years.spell], years.age)
        ends = np.flatnonzero(years.is_last)[pieces.is_last] + 1
        matrix = _rows(years.exposure, places.astype(np.int32), ends, grid.size)
        return cls(grid, matrix, (np.bincount(places, minlength=grid.size) > 0).astype(float))

    def weighted(self, by_place: Floats) -> Self:
        return replace(self, weight=np.where(self.weight > 0, by_place, 0))

    def over_spells(self, functions: Floats) -> Floats:
        """From [place, function] to their integrals as [spell, function]."""
        steps = functions * self.weight[:, None]
        if self.matrix.shape[1] > self.grid.size:
            by_cell = self._by_cell(steps)
            before = np.zeros_like(by_cell)
            np.cumsum(by_cell[:, :-1], axis=1, out=before[:, 1:])
            steps = np.concatenate([steps, before.reshape(steps.shape)])
        return self.matrix @ steps

    def at_places(self, by_spell: Floats) -> Floats:
        """From [spell, factor] to Σ factor × exposure × weight as [place, factor]: the transpose of `over_spells`."""
        sums, size = self._transposed @ by_spell, self.grid.size
        if len(sums) > size:
            sums = sums[:size] - np.cumsum(self._by_cell(sums[size:]), axis=1).reshape(size, -1)
        return sums * self.weight[:, None]

    def _by_cell(self, values: Floats) -> Floats:
        return values.reshape(self.grid.cells, len(self.grid.ages), values.shape[1])

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        return self.matrix.T


def _rows(entries: Floats, columns: Ints, ends: Ints, width: int) -> sparse.csr_array:
    bounds = np.zeros(len(ends) + 1, np.int32)
    bounds[1:] = ends
    return sparse.csr_array((entries, columns, bounds), shape=(len(ends), width))
