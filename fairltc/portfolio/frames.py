"""Accepted policies as Arrow tables: a row per policy, with its spells in parallel arrays."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from fairltc.arrays import Bools, Ints
from fairltc.portfolio import batch
from fairltc.portfolio.packing import PACKED, pack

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
        arrays = [pa.array(columns[name]) if name in columns else pa.nulls(rows) for name in VALIDATED.names]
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
