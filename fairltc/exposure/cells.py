"""The `cells` table: exposure and events, summed over the policies that share an age and covariates.

Where cells hardly compress, as with a continuous covariate, the spells are brought together before they are split,
rather than ten times as many pieces after.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
import pyarrow as pa

from fairltc.arrays import Ints
from fairltc.config.settings import Config
from fairltc.exposure.pieces import age_span, split_by_age
from fairltc.exposure.split import AMOUNTS, Splitter
from fairltc.ingest.accepted import Portfolio
from fairltc.portfolio.batch import CELL_EVENTS, CELL_EXPOSURE, COUNT, ISSUE_AGE, Batch, Covariate, weights
from fairltc.rows import Batches, Rows, whole_groups

_OWN_COLUMNS = {"transition", "age", "exposure", "events", "run_id"}
_MOSTLY_REPEATS = 0.5
_ROWS_AT_ONCE = 40_000  # spells, each of which makes some twenty cells
_GROUP = "_group"  # a hash of a row's keys, so equal keys share it
_SPELL = {"_state": pa.int8(), "_to": pa.int8(), "_start": pa.float64(), "_end": pa.float64()}


def cells_table(portfolio: Portfolio, config: Config, splitter: Splitter) -> Rows:
    """transition, age, the model's covariates and clocks under their own names, exposure (years) and events.

    A covariate with the name of another column, such as `exposure`, is `exposure_covariate`.
    """
    uses, sample = config.uses, portfolio.sample(config.model.sample)
    # Covariates that the configuration does not list are the columns of a table of rates.
    covariates = {
        name: own for name, own in portfolio.covariates.items() if name not in uses or uses[name].role == "model"
    }
    if any(ISSUE_AGE in formula.variables for formula in config.formulas(sensitive=True)):
        covariates[ISSUE_AGE] = Covariate("number")
    weighting = [
        name for name in (COUNT, CELL_EXPOSURE, CELL_EVENTS) if name in sample.policies or name in sample.spells
    ]
    maker = _CellMaker(splitter, covariates, tuple(weighting))
    fixed = [name for name in covariates if name in sample.policies]
    if fixed and sample.policies.duplicated(fixed).mean() < _MOSTLY_REPEATS:
        return portfolio.rows(maker.spells, maker.spell_schema).grouped(_GROUP).mapped(maker.of_spells, maker.schema)
    return portfolio.rows(maker.partial_sums, maker.sum_schema).grouped(_GROUP).mapped(maker.of_sums, maker.schema)


@dataclass(frozen=True)
class _CellMaker:
    """Until the last step, covariates and clocks are the keys k0, k1, ..., and a category is its level's position."""

    splitter: Splitter
    covariates: Mapping[str, Covariate]
    weighting: tuple[str, ...]

    @property
    def _keys(self) -> list[pa.Field]:
        kinds = [pa.int32() if own.kind == "category" else pa.float64() for own in self.covariates.values()]
        kinds += [field.type for field in self.splitter.clock_fields]
        return [pa.field(f"k{position}", kind) for position, kind in enumerate(kinds)]

    @property
    def spell_schema(self) -> pa.Schema:
        weighting = [(name, pa.float64()) for name in self.weighting]
        return pa.schema([*self._keys, *_SPELL.items(), *weighting, (_GROUP, pa.int64())])

    @property
    def sum_schema(self) -> pa.Schema:
        return pa.schema([("transition", pa.int32()), ("age", pa.int32()), *self._keys, *AMOUNTS, (_GROUP, pa.int64())])

    @property
    def schema(self) -> pa.Schema:
        shown = [
            (
                f"{name}_covariate" if name.casefold() in _OWN_COLUMNS else name,
                pa.string() if own.kind == "category" else pa.float64(),
            )
            for name, own in self.covariates.items()
        ]
        return pa.schema(
            [("transition", pa.string()), ("age", pa.int32()), *shown, *self.splitter.clock_fields, *AMOUNTS]
        )

    def spells(self, batch: Batch) -> pa.Table:
        tables = []
        for state in range(self.splitter.states.live):
            rows = self.splitter.spell_rows(batch, state)
            named = [rows[name] for name in (*self.covariates, *self.splitter.clocks)]
            # Adding zero makes -0.0 the same number as 0.0.
            keys = [(own.cat.codes if own.dtype == "category" else own).to_numpy() + 0 for own in named]
            others = [rows[name].to_numpy() for name in (*_SPELL, *self.weighting)]
            tables.append(pa.table([*keys, *others, _hashed(keys, len(rows))], names=self.spell_schema.names))
        return pa.concat_tables(table.cast(self.spell_schema) for table in tables)

    def partial_sums(self, batch: Batch) -> pa.Table:
        cells = self._summed(self.spells(batch))
        keys = [cells[name].to_numpy() for name in ("age", *(key.name for key in self._keys))]
        return cells.append_column(_GROUP, pa.array(_hashed(keys, len(cells))))

    def of_spells(self, batches: Batches) -> Batches:
        for spells in whole_groups(batches, _GROUP, _ROWS_AT_ONCE):
            if len(spells) < 4 * _ROWS_AT_ONCE:
                yield from self._shown(self._summed(spells))
            else:  # a great many share their keys, and their pieces would not fit in memory
                parts = (self._summed(spells[at : at + _ROWS_AT_ONCE]) for at in range(0, len(spells), _ROWS_AT_ONCE))
                yield from self._shown(reduce(lambda *pair: self._merged(pa.concat_tables(pair)), parts))

    def of_sums(self, batches: Batches) -> Batches:
        for sums in whole_groups(batches, _GROUP, _ROWS_AT_ONCE):
            yield from self._shown(self._merged(sums))

    def _merged(self, sums: pa.Table) -> pa.Table:
        keys = ["transition", "age", *(key.name for key in self._keys)]
        merged = sums.group_by(keys, use_threads=False).aggregate([("exposure", "sum"), ("events", "sum")])
        merged = merged.select([*keys, "exposure_sum", "events_sum"]).rename_columns([*keys, "exposure", "events"])
        return merged.sort_by([(key, "ascending") for key in keys])

    def _summed(self, spells: pa.Table) -> pa.Table:
        """Each distinct set of keys gets a slot for every age that it spans, so no piece has to be hashed."""
        states, every, tables = self.splitter.states, spells.to_pandas(), []
        for state in range(states.live):
            rows = every[every["_state"].to_numpy() == state]
            start, end = rows["_start"].to_numpy(), rows["_end"].to_numpy()
            keys = [rows[key.name].to_numpy() for key in self._keys]
            profile, example = _profiles(keys, len(rows))
            first, last = age_span(start, end)
            youngest, oldest = first[example], last[example]
            np.minimum.at(youngest, profile, first)
            np.maximum.at(oldest, profile, last)
            widths = oldest - youngest + 1
            at_age_zero, slots = np.cumsum(widths) - widths - youngest, int(widths.sum())
            owner = np.repeat(np.arange(len(widths)), widths)
            columns = [(np.arange(slots) - at_age_zero[owner]).astype(np.int32), *(key[example][owner] for key in keys)]
            pieces = split_by_age(start, end)
            slot = at_age_zero[profile][pieces.spell] + pieces.age
            for number in states.exits(state):
                lives, entries = weights(rows, states.edges[number][1])
                years = np.bincount(slot, pieces.exposure * lives[pieces.spell], slots)
                events = np.rint(np.bincount(slot[pieces.is_last], entries, slots)).astype(np.int64)
                cells = [np.full(slots, number, np.int32), *columns, years.astype(float), events]
                table = pa.table(cells, names=self.sum_schema.names[:-1])
                tables.append(table if years.all() else table.filter(years > 0))
        return pa.concat_tables(tables)

    def _shown(self, cells: pa.Table) -> Batches:
        texts = {0: self.splitter.states.transitions}
        texts |= {2 + at: own.levels for at, own in enumerate(self.covariates.values()) if own.kind == "category"}
        for batch in cells.to_batches():
            columns = [
                _as_text(column, texts[at]) if at in texts else column for at, column in enumerate(batch.columns)
            ]
            yield pa.record_batch(columns, names=self.schema.names)


def _as_text(codes: pa.Array, levels: tuple[str, ...]) -> pa.Array:
    positions = codes.to_numpy()
    absent = positions < 0 if positions.min(initial=0) < 0 else None
    return pa.DictionaryArray.from_arrays(positions, pa.array(levels, pa.string()), absent, safe=False)


def _hashed(keys: list[np.ndarray], rows: int) -> Ints:
    total = np.zeros(rows, np.uint64)
    for key in keys:
        total = pd.util.hash_array(total + key.astype(float).view(np.uint64), categorize=False)
    return total.view(np.int64)


def _profiles(keys: list[np.ndarray], rows: int) -> tuple[Ints, Ints]:
    """The number of each row's distinct set of keys, and a row that has each set."""
    profile = np.zeros(rows, np.int64)
    for key in keys:
        codes, values = pd.factorize(key, use_na_sentinel=False)
        profile = pd.factorize(profile * len(values) + codes)[0]
    example = np.zeros(profile.max(initial=-1) + 1, np.int64)
    example[profile] = np.arange(rows)
    return profile, example
