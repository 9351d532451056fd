"""The Parquet files of a folder on this machine. Whoever computes a partition writes it, on either runtime."""

import itertools
import json
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.parquet as pq

from fairltc.errors import StoreError
from fairltc.rows import Batches, Rows
from fairltc.store.columns import Content, Placement
from fairltc.store.schemas import spark_fields
from fairltc.store.tables import arrow_schema

_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"
_DRAFT = "."  # no reader takes a file whose name starts so
_CODED_TEXT = pa.dictionary(pa.int32(), pa.string())
_BYTES_PER_ROW_GROUP = 32_000_000


class Written(NamedTuple):
    name: str
    rows: int


@dataclass(frozen=True)
class FileWriter:
    """It travels to executors, which must see the folder."""

    folder: Path
    schema: pa.Schema
    positions: tuple[int | None, ...]  # of each column, among those given
    footer: dict[bytes, str]
    with_statistics: tuple[str, ...] = ()  # which tell a reader that a column is empty

    @classmethod
    def of_table(cls, folder: Path, placement: Placement, format_: str) -> "FileWriter":
        footer = {_SPARK_SCHEMA: json.dumps({"type": "struct", "fields": spark_fields(placement, format_)})}
        optional = tuple(column.name for column in placement if column.optional)
        return cls(folder, arrow_schema(list(placement)), tuple(placement.values()), footer, optional)

    @classmethod
    def as_given(cls, folder: Path, schema: pa.Schema) -> "FileWriter":
        return cls(folder, schema, tuple(range(len(schema))), {})

    def write(self, rows: Content) -> list[Written]:
        """At least one file, so that an empty table keeps its columns. Only whole files get their names."""
        self.folder.mkdir(parents=True, exist_ok=True)
        partitions = rows.collect(self._drafts) if isinstance(rows, Rows) else [self._drafts(rows.to_batches())]
        nothing = [self._file([self.schema.empty_table()])] if not any(partitions) else []
        files = [file for drafts in partitions for file in drafts] + nothing
        if not all((self.folder / f"{_DRAFT}{file.name}").exists() for file in files):
            raise StoreError(
                f"Spark wrote to {self.folder}, but not all of it is there on this machine. On a cluster, give a "
                "folder that every machine shares, a URI such as hdfs:///fairltc, or output.schema."
            )
        # Numbered in order, so that rows are read back as they were computed.
        named = [Written(f"part-{number:05}-{file.name}", file.rows) for number, file in enumerate(files)]
        for draft, file in zip(files, named, strict=True):
            (self.folder / f"{_DRAFT}{draft.name}").rename(self.folder / file.name)
        return named

    def _drafts(self, batches: Batches) -> list[Written]:
        groups = self._row_groups(batches)
        return [self._file(itertools.chain([first], groups)) for first in groups]

    def _row_groups(self, batches: Batches) -> Iterator[pa.Table]:
        held: list[pa.RecordBatch] = []
        size = 0
        for batch in map(self._stored, filter(len, batches)):
            held.append(batch)
            if (size := size + batch.nbytes) > _BYTES_PER_ROW_GROUP:
                yield pa.Table.from_batches(held)
                held, size = [], 0
        if held:
            yield pa.Table.from_batches(held)

    def _stored(self, batch: pa.RecordBatch) -> pa.RecordBatch:
        def column(field: pa.Field, at: int | None) -> pa.Array:
            if at is None:
                return pa.nulls(len(batch), field.type)
            is_coded_text = pa.types.is_dictionary(batch[at].type) and field.type == pa.string()
            return batch[at].cast(_CODED_TEXT if is_coded_text else field.type)

        return pa.record_batch(list(map(column, self.schema, self.positions)), names=self.schema.names)

    def _file(self, tables: Iterable[pa.Table]) -> Written:
        name, rows, tables = f"{uuid.uuid4()}.parquet", 0, iter(tables)
        first = next(tables)
        self.folder.mkdir(parents=True, exist_ok=True)
        options: dict[str, Any] = {
            # Hashing doubles that seldom repeat costs more than the rest of the write.
            "use_dictionary": [field.name for field in self.schema if not pa.types.is_floating(field.type)],
            "dictionary_pagesize_limit": 16_000_000,
            "write_statistics": list(self.with_statistics),
            "store_schema": False,  # or Arrow would read coded text back as dictionaries
        }
        with pq.ParquetWriter(self.folder / f"{_DRAFT}{name}", first.schema, **options) as writer:
            writer.add_key_value_metadata(self.footer)
            for table in itertools.chain([first], tables):
                writer.write_table(table)
                rows += len(table)
        return Written(name, rows)


def data_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("[!._]*.parquet"))


def fields_in(file: Path) -> list[dict[str, Any]]:
    """A file's columns as Spark describes them."""
    try:
        return json.loads((pq.read_metadata(file).metadata or {})[_SPARK_SCHEMA])["fields"]
    except (KeyError, pa.ArrowInvalid, FileNotFoundError):  # someone else's, cut short, or just removed
        return []
