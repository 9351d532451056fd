"""The records of one or two sources in one table, with each policy's records side by side."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.ingest.expressions.program import Program
from fairltc.ingest.fields import HISTORY, POLICIES, sql_input
from fairltc.ingest.plan import Plan
from fairltc.ingest.validation.records import FROM_HISTORY, NO_ID, OWNER
from fairltc.rows import Batches, Rows
from fairltc.runtimes.local.rows import LocalRows, Partition, partitions_for
from fairltc.runtimes.local.sources import StreamedSource
from fairltc.runtimes.local.workers import Workers
from fairltc.sources.files.parts import MALFORMED
from fairltc.sources.parsing.values import Kind, read_ids

if TYPE_CHECKING:
    from fairltc.ingest.expressions.on_duckdb import Prepared


def by_policy(
    sources: Mapping[str, StreamedSource], plan: Plan, program: Program, workers: Workers
) -> tuple[Rows, Plan]:
    maker = _RecordMaker.of(plan, program)
    examples = [maker.records(origin, 0, source.sample[:0]) for origin, source in sources.items()]
    schema = pa.unify_schemas([example.schema for example in examples])

    def in_common_columns(origin: str, first: int, rows: pa.Table) -> Batches:
        own = maker.records(origin, first, rows)
        columns = [own[f.name] if f.name in own.column_names else pa.nulls(len(own), f.type) for f in schema]
        return pa.table(columns, schema=schema).to_batches()

    def partitions() -> Iterator[Partition]:
        for origin, source in sources.items():
            first = 0
            for rows in source.tables():
                yield partial(in_common_columns, origin, first, rows)
                first += len(rows)

    expected = partitions_for(sum(source.expected_rows for source in sources.values()))
    records = LocalRows(schema, partitions, workers, expected)
    return records.grouped(OWNER) if plan.ids else records, plan.typed(maker.kinds)


@dataclass(frozen=True)
class _RecordMaker:
    plan: Plan
    program: Program
    prepared: "Prepared | None"

    @classmethod
    def of(cls, plan: Plan, program: Program) -> "_RecordMaker":
        if not program.steps:
            return cls(plan, program, None)
        from fairltc.ingest.expressions.on_duckdb import prepare  # DuckDB is slow to import

        return cls(plan, program, prepare(program))

    @property
    def kinds(self) -> Mapping[str, Kind]:
        return self.prepared.kinds if self.prepared else {}

    def inputs(self, rows: pa.Table) -> dict[str, pa.Array]:
        spelling, read_as = self.plan.spellings[POLICIES], self.program.inputs
        return {name: sql_input(rows[own.column], read_as[name], spelling) for name, own in self.plan.inputs.items()}

    def records(self, origin: str, first: int, rows: pa.Table) -> pa.Table:
        """`first` rows of the source come before these."""
        columns = {f"{origin}{number}": column for number, column in enumerate(rows.drop_columns(MALFORMED).columns)}
        written = list(columns.values())
        columns[MALFORMED] = rows[MALFORMED]
        if self.prepared and origin == POLICIES:
            columns |= self.prepared.run(self.inputs(rows), len(rows))
        if self.plan.ids:
            columns[OWNER] = _owners(read_ids(columns[self.plan.ids[origin].column]), written)
        else:
            columns[OWNER] = pa.array(np.arange(first + 1, first + len(rows) + 1)).cast(pa.string())
        if HISTORY in self.plan.headers:
            columns[FROM_HISTORY] = pa.repeat(origin == HISTORY, len(rows))
        return pa.table(columns)


def _owners(ids: pa.Array, written: list[pa.ChunkedArray]) -> pa.Array:
    """Records without an id are told apart by their content, so that only a copy shares one's owner."""
    if not ids.null_count:
        return ids
    nobody = ids.is_null()
    cells = [column.filter(nobody).cast(pa.string()).fill_null("") for column in written]
    hashes = pd.util.hash_array(pc.binary_join_element_wise(*cells, "\x1f").to_numpy(zero_copy_only=False))
    return pc.replace_with_mask(ids, nobody, pc.binary_join_element_wise(NO_ID, pa.array(hashes).cast(pa.string()), ""))
