"""A design on the spells in one state, and how its columns are laid out for the likelihood."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints
from fairltc.exposure.bands import cut_spells, with_onset_age
from fairltc.exposure.pieces import split_by_age
from fairltc.portfolio.batch import CELL_EVENTS, CENSORED
from fairltc.rates.design.matrix import Block, Design
from fairltc.rates.glm.offsets import Offset

_MOST_COMBINATIONS = 64  # of the levels that interact with a clock; with more, it is quicker to cut the spells


@dataclass(frozen=True, eq=False)
class Regressors:
    """Columns are less `centre`, which keeps the Hessian well conditioned.

    Age and time in state move within a spell. A term in those clocks and in categories alone is laid out on a grid
    of cells by ages. Any other term has one value per spell, so spells are cut wherever it would change.
    """

    design: Design
    state: int
    centre: Floats
    offset: Offset | None = None

    @cached_property
    def bands(self) -> tuple[float, ...]:
        """Of time in state: neither the design nor the table changes within one."""
        own = self.design.coding.stay.bands if "time_in_state" in self.design.clocks else ()
        return tuple(sorted({0.0, *own, *(self.offset.table.bands if self.offset else ())}))

    @cached_property
    def grid_blocks(self) -> list[Block]:
        moving, levels = self._moving, self.design.coding.levels
        blocks = [block for block in self.design.blocks if block.variables & moving]
        blocks = [block for block in blocks if block.variables - moving <= set(levels)]
        crossed = {name for block in blocks for name in block.variables - moving}
        if math.prod(len(levels[name]) for name in crossed) > _MOST_COMBINATIONS:
            return [block for block in blocks if block.variables <= moving]
        return blocks

    @cached_property
    def spell_blocks(self) -> list[Block]:
        return [block for block in self.design.blocks if block not in self.grid_blocks]

    @cached_property
    def grid_categories(self) -> list[str]:
        return sorted({name for block in self.grid_blocks for name in block.variables} - self._moving)

    @cached_property
    def order(self) -> Ints:
        """The design's columns: those of `spell_blocks`, from the intercept, and then those of `grid_blocks`."""
        columns = np.arange(len(self.design.names))
        return np.concatenate([columns[block.span] for block in (*self.spell_blocks, *self.grid_blocks)])

    @cached_property
    def cut_by(self) -> set[str]:
        """The moving clocks at whose ticks spells must be cut."""
        return {name for block in self.spell_blocks for name in block.variables} & self._moving

    @property
    def _moving(self) -> set[str]:
        return {"age", "time_in_state"} & self.design.clocks

    def cut(self, rows: pd.DataFrame, clocks: set[str]) -> pd.DataFrame:
        """Spell rows cut at the ticks of some moving clocks, with every column that the design and the table read."""
        if self.offset:
            rows = self.offset.exposed(rows)
        if CELL_EVENTS in rows:  # a cell has one age and one band already
            return rows
        if "time_in_state" in clocks:
            rows = cut_spells(rows, self.bands)
        elif "onset_age" in self.design.clocks or (self.offset and "onset_age" in self.offset.table.clocks):
            rows = with_onset_age(rows)
        return one_row_per_age(rows) if "age" in clocks else rows


def one_row_per_age(rows: pd.DataFrame) -> pd.DataFrame:
    """Spell rows cut at each integer age."""
    start, end = rows["_start"].to_numpy(), rows["_end"].to_numpy()
    pieces = split_by_age(start, end)
    columns = {name: values.values.take(pieces.spell) for name, values in rows.items()}
    columns["_start"] = np.maximum(columns["_start"], pieces.age)
    columns["_end"] = np.minimum(columns["_end"], pieces.age + 1)
    columns["_to"][~pieces.is_last] = CENSORED
    return pd.DataFrame(columns, copy=False)
