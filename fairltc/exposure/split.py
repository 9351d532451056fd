"""The `exposure` table: each policy's spells, split at every integer age."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa

from fairltc.config.states import StateModel
from fairltc.exposure.bands import cut_spells
from fairltc.exposure.pieces import split_by_age
from fairltc.portfolio.batch import ID, ONSET_AGE, TIME_IN_STATE, Batch, weights

STAY_COLUMNS = {"time_in_state": TIME_IN_STATE, "onset_age": ONSET_AGE}
AMOUNTS = (pa.field("exposure", pa.float64()), pa.field("events", pa.int64()))


@dataclass(frozen=True)
class Splitter:
    """`clocks` are those that the model uses, but for age. `bands` are the lower edges of time in state."""

    states: StateModel
    clocks: Sequence[str]
    bands: Sequence[float] = (0.0,)

    @property
    def clock_fields(self) -> list[pa.Field]:
        return [pa.field(name, pa.float64() if name == "time_in_state" else pa.int32()) for name in self.clocks]

    @property
    def schema(self) -> pa.Schema:
        keys = [(ID, pa.string()), ("transition", pa.string()), ("age", pa.int32())]
        return pa.schema([*keys, *self.clock_fields, *AMOUNTS])

    def spell_rows(self, batch: Batch, state: int) -> pd.DataFrame:
        """Cut wherever a clock ticks, with each clock under its own name."""
        rows = batch.spell_rows(state)
        if used := {name: column for name, column in STAY_COLUMNS.items() if name in self.clocks}:
            rows = cut_spells(rows, self.bands)
            return rows.assign(**{name: rows[column] for name, column in used.items()})
        return rows

    def transition(self, number: int, rows: int) -> pa.Array:
        return pa.DictionaryArray.from_arrays(np.full(rows, number, np.int32), self.states.transitions)

    def exposure(self, batch: Batch) -> pa.Table:
        """A row for each spell, integer age and way out of its state. An event is on its spell's last row."""
        ids, tables = pa.chunked_array([batch.policies[ID]], pa.string()).combine_chunks(), []
        for state in range(self.states.live):
            rows = self.spell_rows(batch, state)
            pieces = split_by_age(rows["_start"].to_numpy(), rows["_end"].to_numpy())
            owners = pa.DictionaryArray.from_arrays(rows["_policy"].to_numpy(np.int32)[pieces.spell], ids)
            clocks = [rows[own.name].to_numpy(own.type.to_pandas_dtype())[pieces.spell] for own in self.clock_fields]
            ages = pieces.age.astype(np.int32)
            for number in self.states.exits(state):
                lives, entries = weights(rows, self.states.edges[number][1])
                events = np.zeros(len(ages), np.int64)
                events[pieces.is_last] = entries
                years = pieces.exposure if (lives == 1).all() else pieces.exposure * lives[pieces.spell]
                columns = [owners, self.transition(number, len(ages)), ages, *clocks, years, events]
                tables.append(pa.table(columns, names=self.schema.names))
        return pa.concat_tables(tables)
