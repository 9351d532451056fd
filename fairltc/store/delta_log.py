"""The log of a Delta table on this machine, through `deltalake`."""

import json
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from deltalake import DeltaTable, Field, QueryBuilder, Schema
from deltalake.transaction import AddAction, create_table_with_add_actions

from fairltc.store.files import Written
from fairltc.store.place import TABLE_PROPERTIES

# Writers take turns by a lock, so a commit needs no hard link, which shared and removable drives often lack.
_STORAGE = {"allow_unsafe_rename": "true"}
_HARMLESS_FEATURES = {"appendOnly", "invariants"}


class DeltaLog:
    """As it stands when first asked."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @property
    def exists(self) -> bool:
        return any((self._folder / "_delta_log").glob("[0-9]*.json"))

    @cached_property
    def _table(self) -> DeltaTable:
        return DeltaTable(self._folder.as_uri(), storage_options=_STORAGE)

    @property
    def fields(self) -> list[dict[str, Any]]:
        return json.loads(self._table.schema().to_json())["fields"]

    @property
    def files_are_rows(self) -> bool:
        """False once column mapping or deletion vectors have been turned on, by either kind of protocol."""
        protocol = self._table.protocol()
        return protocol.min_reader_version != 2 and not set(protocol.reader_features or ()) - {"timestampNtz"}

    @property
    def takes_plain_files(self) -> bool:
        """False once a feature has been turned on that a writer must honour, such as a constraint."""
        protocol = self._table.protocol()
        features = set(protocol.writer_features or ())
        return protocol.min_writer_version <= 2 or (protocol.min_writer_version == 7 and features <= _HARMLESS_FEATURES)

    def files(self, run_id: str | None) -> list[tuple[str, Path]]:
        """Each file of a run, or of all runs, with its run's id."""
        adds = self._table.get_add_actions(flatten=True)
        if not adds.num_rows:
            return []
        found = zip(adds.column("partition.run_id").to_pylist(), adds.column("path").to_pylist(), strict=True)
        return sorted((run, self._folder / unquote(path)) for run, path in found if run_id in (None, run))

    def query(self, select: str, run_id: str | None) -> Iterator[pa.RecordBatch]:
        """Through the query engine, which applies every feature. The arguments are safe in SQL."""
        where = f" WHERE run_id = '{run_id}'" if run_id else ""
        result = QueryBuilder().register("stored", self._table).execute(f"SELECT {select} FROM stored{where}")
        return map(pa.record_batch, result)

    def commit(self, run_id: str, files: Sequence[Written], fields: list[dict[str, Any]]) -> None:
        """Make these the run's only files. Columns that the table lacks are added to it."""
        adds = [self._addition(run_id, file) for file in files]
        if not self.exists:
            schema = Schema.from_json(json.dumps({"type": "struct", "fields": fields}))
            create_table_with_add_actions(
                self._folder.as_uri(),
                schema,
                adds,
                partition_by=["run_id"],
                configuration=TABLE_PROPERTIES,
                storage_options=_STORAGE,
            )
            return
        table, known = self._table, {field["name"] for field in self.fields}
        if new := [Field.from_json(json.dumps(field)) for field in fields if field["name"] not in known]:
            table.alter.add_columns(new)
        mode, only = ("overwrite", [("run_id", "=", run_id)]) if self.files(run_id) else ("append", None)
        table.create_write_transaction(adds, mode, table.schema(), ["run_id"], only)  # type: ignore[arg-type]
        # Hadoop keeps a checksum beside this pointer, and Spark would refuse the pointer if deltalake has moved it.
        (self._folder / "_delta_log" / "._last_checkpoint.crc").unlink(missing_ok=True)

    def _addition(self, run_id: str, file: Written) -> AddAction:
        path = f"run_id={run_id}/{file.name}"
        status, statistics = (self._folder / path).stat(), json.dumps({"numRecords": file.rows})
        return AddAction(path, status.st_size, {"run_id": run_id}, int(status.st_mtime * 1000), True, statistics)
