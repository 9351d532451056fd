"""Sources on this machine, streamed."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from fairltc.addresses import local_path
from fairltc.config.sources import Source
from fairltc.errors import NeedsSpark
from fairltc.runtimes.local.rows import in_partitions
from fairltc.sources.evidence import Role, Sign, merged, signs_in
from fairltc.sources.files.columnar import read_parquet
from fairltc.sources.files.opening import open_path, open_table
from fairltc.sources.files.parts import SAMPLE_ROWS, Part, Stream
from fairltc.sources.files.places import existing_path
from fairltc.sources.files.typed import from_pandas
from fairltc.sources.reading import OpenSource, located, no_such_path


class StreamedSource(OpenSource):
    def tables(self) -> Iterator[pa.Table]:
        """Every row in order, a partition at a time."""
        pieces = (self._columns.arrange(part, rows) for part in self._opened.parts for rows in part.local_rows())
        with located(self._source, self._setting):
            yield from in_partitions(pieces)

    @property
    def expected_rows(self) -> float:
        """A rough count, for showing progress."""
        parts = self._opened.parts
        held = sum(len(part.read) for part in parts if isinstance(part.read, pa.Table))
        if held or len(self.sample) < SAMPLE_ROWS:
            return held or len(self.sample)
        return sum(_rows_in_part(part, self.sample) for part in parts)

    def _all_signs(self, roles: Mapping[str, Role], missing: tuple[str, ...]) -> list[Sign]:
        return merged(sign for table in self.tables() for sign in signs_in(table, roles, missing))


def _rows_in_part(part: Part, sample: pa.Table) -> float:
    if isinstance(part.read, Stream):
        return part.read.expected_rows
    if part.read is read_parquet:
        return pq.read_metadata(part.file.path).num_rows
    # Text in memory has four bytes of offset for each cell, where the file has one delimiter.
    line = max(sample.nbytes / len(sample) - 3 * sample.num_columns, 1)
    return part.file.size * (5 if part.file.name.lower().endswith((".gz", ".bz2")) else 1) / line


def open_source(source: Any, setting: str) -> StreamedSource:
    if isinstance(source, pd.DataFrame):
        with located(None, setting):
            return StreamedSource(None, setting, open_table(from_pandas(source)))
    if reason := beyond_this_machine(source):
        raise NeedsSpark(f"{setting}: {reason}")
    with located(source, setting):
        if not (path := existing_path(source.path)):
            raise no_such_path(source.path)
        return StreamedSource(source, setting, open_path(path, source))


def beyond_this_machine(source: Any) -> str | None:
    """Why only Spark can read a Source or DataFrame, if that is so."""
    if isinstance(source, pd.DataFrame):
        return None
    if not isinstance(source, Source):
        return "it is a Spark DataFrame"
    if source.table:
        return f"{source} is a table of a catalog"
    return None if local_path(str(source)) else f"{source} is not on this machine"
