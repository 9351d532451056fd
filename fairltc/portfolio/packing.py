"""Accepted policies as Arrow tables, and back: a row per policy, with its spells in parallel arrays.

A batch's table is packed into one binary value, which Spark moves without turning it into rows.
"""

import functools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.arrays import Bools, Ints
from fairltc.portfolio import batch
from fairltc.portfolio.batch import ID, Batch, Covariate
from fairltc.portfolio.levels import look_up, numbered, positions

PACKED = "_packed"
# Prefixes of the array columns: `_spells_start` holds the `_start` of each of a policy's spells.
SPELLS, STAYS = "_spells_", "_stays_"
FIXED = {batch.ID: pa.string(), batch.ISSUE_AGE: pa.float64(), batch.ELIGIBLE: pa.bool_()} | dict.fromkeys(
    (batch.KEY, batch.COUNT, batch.WHOLE_ISSUE_AGE, batch.ISSUE_YEAR, batch.VALUATION_STATE, batch.VALUATION_AGE),
    pa.int64(),
)
# Validation gives three kinds of row: a batch's accepted policies packed in one, its rejected records, and its tally.
SOURCE, REASON, RECORD, TALLY = "_source", "_reason", "_record", "_tally"
VALIDATED = pa.schema({PACKED: pa.binary(), **dict.fromkeys((batch.ID, SOURCE, REASON, RECORD, TALLY), pa.string())})

BATCH_ROWS = 50_000
ROWS_PER_MESSAGE = 10_000
PARTS = {
    SPELLS: {"state": pa.int8(), "to": pa.int8(), "start": pa.float64(), "end": pa.float64(), "entered": pa.float64()},
    STAYS: {"state": pa.int8(), "start": pa.float64(), "end": pa.float64()},
}


def covariate_fields(names: Iterable[str]) -> dict[str, str]:
    """The frame's column for each covariate: a name that any engine takes, and that no order of storage changes."""
    return {name: f"x{number}" for number, name in enumerate(sorted(names))}


def spell_columns(spells: NamedTuple, prefix: str) -> dict[str, Any]:
    return {part: pa.array(getattr(spells, part), kind) for part, kind in PARTS[prefix].items()}


def nested(prefix: str, columns: Mapping[str, Any], policy: Ints, accepted: Bools) -> dict[str, pa.Array]:
    """Columns by spell as one array per accepted policy. `policy` is ascending."""
    offsets = np.append(0, np.cumsum(np.bincount(policy, minlength=len(accepted))[accepted])).astype(np.int32)
    # Arrow cannot join lists whose dictionaries differ.
    plain = {
        part: own.dictionary_decode() if isinstance(own, pa.DictionaryArray) else own for part, own in columns.items()
    }
    return {prefix + part: pa.ListArray.from_arrays(offsets, values) for part, values in plain.items()}


def _accepted_table(columns: Mapping[str, Any]) -> pa.Table:
    """With the same types in every batch."""
    arrays = {name: values if isinstance(values, pa.Array) else pa.array(values) for name, values in columns.items()}
    return pa.table({name: array.cast(FIXED[name]) if name in FIXED else array for name, array in arrays.items()})


def validated_rows(accepted: Mapping[str, Any], rejects: Mapping[str, Any], tally: str) -> Iterator[pa.RecordBatch]:
    """Rows of VALIDATED, each null in the columns of the other kinds."""
    for columns in ({PACKED: pack(_accepted_table(accepted))}, rejects, {TALLY: [tally]}):
        rows = len(next(iter(columns.values())))
        arrays = [columns[name] if name in columns else pa.nulls(rows) for name in VALIDATED.names]
        yield from pa.table(arrays, names=VALIDATED.names).cast(VALIDATED).to_batches(ROWS_PER_MESSAGE)


def one_array(column: pa.ChunkedArray) -> pa.Array:
    """Without a copy, where it can be."""
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def gathered(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    """Spark's small batches as tables of about BATCH_ROWS rows, none of them empty."""
    held: list[pa.RecordBatch] = []
    rows = 0
    for part in batches:
        held.append(part)
        rows += len(part)
        if rows >= BATCH_ROWS:
            yield pa.Table.from_batches(held)
            held, rows = [], 0
    if rows:
        yield pa.Table.from_batches(held)


def pack(table: pa.Table, compression: str | None = None) -> pa.Array:
    """An array of one value, or of none for an empty table."""
    if not len(table):
        return pa.array([], pa.binary())
    sink, options = pa.BufferOutputStream(), pa.ipc.IpcWriteOptions(compression=compression, use_threads=False)
    with pa.ipc.new_stream(sink, table.schema, options=options) as stream:
        stream.write_table(table)
    return pa.array([memoryview(sink.getvalue())], pa.binary())  # a copy, since the sink holds spare room


def unpack(rows: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """The contents of every PACKED value."""
    for part in rows:
        for value in part[PACKED]:
            view = value.as_buffer()
            yield from pa.ipc.open_stream(view.to_pybytes() if view.address % 8 else view)  # NumPy needs alignment


@dataclass(frozen=True)
class Decoder:
    """From those tables to what kernels take. It travels to executors."""

    covariates: Mapping[str, tuple[str, Covariate]]  # by field: the name, and the covariate

    def batch(self, table: pa.Table) -> Batch:
        flat = {name: one_array(table[name]) for name in table.column_names}
        policies = pd.DataFrame(
            dict(self._decoded(name, column) for name, column in flat.items() if not name.startswith((SPELLS, STAYS))),
            copy=False,
        )
        histories = {"spells": self._unnested(flat, SPELLS), "stays": self._unnested(flat, STAYS)}
        return Batch(policies, **{name: rows for name, rows in histories.items() if rows is not None})

    def _unnested(self, columns: Mapping[str, pa.Array], prefix: str) -> pd.DataFrame | None:
        arrays = {name.removeprefix(prefix): column for name, column in columns.items() if name.startswith(prefix)}
        if not arrays:
            return None
        rows = {"_policy": pc.list_parent_indices(arrays["start"]).to_numpy()}
        for part, column in arrays.items():
            name, values = self._decoded(part, column.flatten())
            if part in PARTS[prefix]:
                rows[f"_{part}"] = values.astype(np.int64) if part in ("state", "to") else values
            else:
                rows[name] = values if part in self.covariates else values.astype(float)
        return pd.DataFrame(rows, copy=False)

    def _decoded(self, field: str, column: pa.Array) -> tuple[str, Any]:
        if field == ID:
            return ID, pd.arrays.ArrowStringArray(column)
        name, covariate = self.covariates.get(field, (field, None))
        if covariate and covariate.kind == "category":
            codes, kind = _codes(column, covariate), _category_type(covariate.levels)
            return name, pd.Categorical.from_codes(codes, dtype=kind, validate=False)
        return name, column.to_numpy(zero_copy_only=False)


def _codes(spellings: pa.Array, covariate: Covariate) -> Ints:
    """A batch is packed before the commonest spelling of each level is known, so it keeps its own."""
    encoded = pc.dictionary_encode(spellings)
    found = look_up(encoded.dictionary, numbered(covariate.levels), covariate.keeps_case)
    return np.append(np.nan_to_num(found, nan=-1), -1).astype(np.int16).take(positions(encoded))


@functools.lru_cache(maxsize=256)
def _category_type(levels: tuple[str, ...]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(pd.Index(levels, dtype=object))
