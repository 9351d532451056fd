"""Arrow, DuckDB and threads as a Runtime."""

import importlib.metadata
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fairltc.ingest.expressions.program import Program
from fairltc.ingest.plan import Plan
from fairltc.rows import Batches, Rows
from fairltc.runtimes.local.grouping import by_policy
from fairltc.runtimes.local.rows import LocalRows, Partition
from fairltc.runtimes.local.sources import StreamedSource, open_source
from fairltc.runtimes.local.workers import Workers
from fairltc.runtimes.runtime import Runtime


class LocalRuntime(Runtime):
    name = "local"

    def __init__(self) -> None:
        self._workers = Workers()

    def open(self, source: Any, setting: str) -> StreamedSource:
        return open_source(source, setting, self._workers)

    def rows(self, source: Any) -> Rows:
        return LocalRows(source.sample.schema, lambda: (table.to_batches for table in source.tables()), self._workers)

    def by_policy(self, sources: Mapping[str, Any], plan: Plan, program: Program) -> tuple[Rows, Plan]:
        return by_policy(sources, plan, program, self._workers)

    def numbers(self, count: int) -> Rows:
        tables = [pa.table({"id": [number]}) for number in range(count)]
        return self._of(pa.schema({"id": pa.int64()}), [table.to_batches for table in tables])

    def parquet(self, files: Sequence[Path]) -> Rows:
        return self._of(pq.read_schema(files[0]).remove_metadata(), [partial(_batches_of, file) for file in files])

    def progress(self) -> tuple[int, int] | None:
        return self._workers.progress()

    def versions(self) -> dict[str, str]:
        return {"duckdb": importlib.metadata.version("duckdb")}

    def close(self) -> None:
        self._workers.close()

    def _of(self, schema: pa.Schema, partitions: Sequence[Partition]) -> Rows:
        return LocalRows(schema, lambda: partitions, self._workers, len(partitions))


def _batches_of(file: Path) -> Batches:
    with pq.ParquetFile(file) as source:
        yield from source.iter_batches()
