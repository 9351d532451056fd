"""Sources on this machine, streamed."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, TypeVar

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fairltc.addresses import local_path
from fairltc.config.sources import Source
from fairltc.errors import NeedsSpark
from fairltc.runtimes.local.rows import in_partitions
from fairltc.runtimes.local.workers import Workers
from fairltc.sources.evidence import Role, Sign, merged, signs_in
from fairltc.sources.files.columnar import read_parquet
from fairltc.sources.files.dialects import Dialect
from fairltc.sources.files.opening import open_path, open_table
from fairltc.sources.files.parts import SAMPLE_ROWS, Opened, Part, Stream, blame
from fairltc.sources.files.places import decompressed, existing_path
from fairltc.sources.files.typed import from_pandas
from fairltc.sources.reading import OpenSource, located, no_such_path

T = TypeVar("T")


class StreamedSource(OpenSource):
    def __init__(self, source: Source | None, setting: str, opened: Opened, workers: Workers | None) -> None:
        super().__init__(source, setting, opened)
        self._workers = workers

    def tables(self) -> Iterator[pa.Table]:
        """Every row in order, a partition at a time."""
        with located(self._source, self._setting):
            yield from in_partitions(self._results(task for part in self._opened.parts for task in self._tasks(part)))

    def _tasks(self, part: Part) -> Iterator[Callable[[], pa.Table]]:
        """One thread reads a text file, and any may cut its lines into cells."""

        def arranged(rows: Callable[[], pa.Table]) -> pa.Table:
            with blame(part.file):
                return self._columns.arrange(part, rows())

        if isinstance(part.read, Dialect):
            with blame(part.file), pa.OSFile(part.file.path) as raw:
                yield from (partial(arranged, rows) for rows in part.read.stretches(decompressed(raw, part.file.name)))
        else:
            yield from (partial(self._columns.arrange, part, rows) for rows in part.local_rows())

    def _results(self, tasks: Iterable[Callable[[], T]]) -> Iterator[T]:
        return self._workers.run(tasks, 0) if self._workers else (task() for task in tasks)

    @property
    def expected_rows(self) -> float:
        """A rough count, for showing progress."""
        parts = self._opened.parts
        held = sum(len(part.read) for part in parts if isinstance(part.read, pa.Table))
        if held or len(self.sample) < SAMPLE_ROWS:
            return held or len(self.sample)
        return sum(_rows_in_part(part, self.sample) for part in parts)

    def _all_signs(self, roles: Mapping[str, Role], missing: tuple[str, ...]) -> list[Sign]:
        found = self._results(partial(signs_in, table, roles, missing) for table in self.tables())
        return merged(sign for signs in found for sign in signs)


def _rows_in_part(part: Part, sample: pa.Table) -> float:
    if isinstance(part.read, Stream):
        return part.read.expected_rows
    if part.read is read_parquet:
        return pq.read_metadata(part.file.path).num_rows
    # Text in memory has four bytes of offset for each cell, where the file has one delimiter.
    line = max(sample.nbytes / len(sample) - 3 * sample.num_columns, 1)
    return part.file.size * (5 if part.file.name.lower().endswith((".gz", ".bz2")) else 1) / line


def open_source(source: Any, setting: str, workers: Workers | None = None) -> StreamedSource:
    if isinstance(source, pd.DataFrame):
        with located(None, setting):
            return StreamedSource(None, setting, open_table(from_pandas(source)), workers)
    if reason := beyond_this_machine(source):
        raise NeedsSpark(f"{setting}: {reason}")
    with located(source, setting):
        if not (path := existing_path(source.path)):
            raise no_such_path(source.path)
        return StreamedSource(source, setting, open_path(path, source), workers)


def beyond_this_machine(source: Any) -> str | None:
    """Why only Spark can read a Source or DataFrame, if that is so."""
    if isinstance(source, pd.DataFrame):
        return None
    if not isinstance(source, Source):
        return "it is a Spark DataFrame"
    if source.table:
        return f"{source} is a table of a catalog"
    return None if local_path(str(source)) else f"{source} is not on this machine"
