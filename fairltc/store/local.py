"""A folder on this machine. Spark writes its tables; reading and removing them need no JVM."""

from __future__ import annotations

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable

from fairltc.errors import StoreError
from fairltc.store import locks
from fairltc.store.folder import STAGING, Folder
from fairltc.store.schemas import FOREIGN, Stored
from fairltc.store.tables import TABLES, Column, arrow_schema

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

_SPARK_SCHEMA = b"org.apache.spark.sql.parquet.row.metadata"


class LocalFolder(Folder):
    def __init__(self, path: Path, format_: str | None, spark: SparkSession | None) -> None:
        self.path = path.expanduser().resolve()
        self._own = self.path / "_fairltc"  # made before anything else is
        # Without the scheme, a cluster would take the path to be on its own file system.
        super().__init__(f"file:{self.path.as_posix()}", format_ or self._format_found(), spark)
        self.label = str(self.path)

    def describe(self, name: str) -> Stored | None:
        folder = self.path / name
        if self._is_delta(name):
            return Stored.of(json.loads(self._delta(name).schema().to_json())["fields"])
        if not folder.is_dir():
            return FOREIGN if folder.exists() else None
        entries = [entry.name for entry in folder.iterdir() if not entry.name.startswith((".", "_"))]
        if not all(entry.startswith("run_id=") for entry in entries):
            return FOREIGN
        first_files = [file for entry in sorted(entries) for file in _data_files(folder / entry)[:1]]
        stored = Stored.of(field for file in first_files for field in _spark_fields(file))
        if stored.format == "parquet":
            return stored
        return FOREIGN if entries and not self._own.is_dir() else None

    def batches(self, name: str, run_id: str | None, columns: list[Column]) -> Iterator[pa.RecordBatch]:
        schema = arrow_schema(columns)
        for file in self._files(name, run_id):
            constants = {"run_id": file.parent.name.removeprefix("run_id=")}
            with pq.ParquetFile(file) as source:
                present = [column for column in schema.names if column in source.schema_arrow.names]
                for batch in source.iter_batches(columns=present):
                    yield pa.record_batch([_column(batch, field, constants) for field in schema], schema=schema)

    def filled(self, name: str, run_id: str, columns: list[str]) -> set[str]:
        found = set()
        for metadata in map(pq.read_metadata, self._files(name, run_id)):
            for group in map(metadata.row_group, range(metadata.num_row_groups)):
                for chunk in map(group.column, range(group.num_columns)):
                    if not chunk.is_stats_set or chunk.statistics.null_count != chunk.num_values:
                        found.add(chunk.path_in_schema)
        return found.intersection(columns)

    def write(self, name: str, run_id: str, frame: DataFrame, *, replace: bool) -> None:
        super().write(name, run_id, frame, replace=replace and self._run_folder(name, run_id).exists())
        arrived = self._is_delta(name) if self.format == "delta" else self._run_folder(name, run_id).exists()
        if not arrived or not all(file.exists() for file in self._files(name, run_id)):
            raise StoreError(
                f"Spark wrote {name}, but not all of it is in {self.label} on this machine. On a cluster, give a "
                "folder that every machine shares, a URI such as hdfs:///fairltc, or output.schema."
            )

    def write_times(self, name: str) -> dict[str, datetime]:
        return {run.name.removeprefix("run_id="): _modified(run) for run in (self.path / name).glob("run_id=*")}

    def delete(self, name: str, run_id: str) -> None:
        if self._is_delta(name) and self._files(name, run_id):
            if set(str(self.path)) & set("[]^|<>"):  # deltalake reads such a path, but cannot write to it
                super().delete(name, run_id)
            else:
                self._delta(name).delete(f"run_id = '{run_id}'")
        # No other run has files here, so they can go at once, with those that never reached Delta's log.
        _remove(self._run_folder(name, run_id))

    def vacuum(self, name: str) -> None:
        """`delete` has freed the files."""

    def unstage(self, run_id: str) -> None:
        _remove(self.path / STAGING / run_id)

    def staging_times(self) -> dict[str, datetime]:
        return {run.name: _modified(run) for run in (self.path / STAGING).glob("*")}

    def claim(self, run_id: str) -> AbstractContextManager[object]:
        return locks.claimed(self._own / "locks" / f"run-{run_id}", f"Run {run_id} in {self.label}")

    def turn_at(self, name: str) -> AbstractContextManager[object]:
        return locks.in_turn(self._own / "locks" / name)

    def may_go_on(self, run_id: str, last_write: datetime) -> bool:
        between_stages = any((self.path / STAGING / run_id).glob("[!0-9]*")) and super().may_go_on(run_id, last_write)
        return between_stages or locks.is_held(self._own / "locks" / f"run-{run_id}")

    def check(self) -> None:
        check_writable(self.path)
        super().check()

    def check_spelling(self, run_id: str) -> None:
        """Where file names ignore case, the id q1 would write over the run Q1."""
        wanted = self.path / "runs" / f"run_id={run_id}"
        if wanted.exists() and (same := next(filter(wanted.samefile, wanted.parent.iterdir()))).name != wanted.name:
            raise StoreError(
                f"{self.label} has the run {same.name.removeprefix('run_id=')}, which its file system does not tell "
                f"from {run_id}. Use another run id."
            )

    def check_own(self, file: str) -> None:
        """Refuse a file that was here before fairltc was."""
        if (self.path / file).exists() and not self._own.is_dir() and not self.describe("runs"):
            raise self.foreign(file)

    def _format_found(self) -> str:
        found = (stored.format for name in reversed(TABLES) if (stored := self.describe(name)) and stored.format)
        return "delta" if self._is_delta("runs") else next(found, "delta")

    def _run_folder(self, name: str, run_id: str) -> Path:
        return self.path / name / f"run_id={run_id}"

    def _is_delta(self, name: str) -> bool:
        return any((self.path / name / "_delta_log").glob("[0-9]*.json"))

    def _delta(self, name: str) -> DeltaTable:
        return DeltaTable((self.path / name).as_uri())

    def _files(self, name: str, run_id: str | None) -> list[Path]:
        folder = self.path / name
        if not self._is_delta(name):
            return [file for run in sorted(folder.glob(f"run_id={run_id or '*'}")) for file in _data_files(run)]
        table = self._delta(name)
        if {"deletionVectors", "columnMapping"} & set(table.protocol().reader_features or ()):
            raise StoreError(f"{folder} has had Delta features turned on that only Spark reads. Read it with Spark.")
        paths = sorted(map(unquote, table.get_add_actions().column("path").to_pylist()))
        return [folder / path for path in paths if not run_id or path.startswith(f"run_id={run_id}/")]


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to. Creates nothing."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise StoreError(f"{nearest} is a file, where the output needs a folder. Choose another place.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise StoreError(f"There is no permission to write in {nearest}. Choose another place for the output.")


def _column(batch: pa.RecordBatch, field: pa.Field, constants: dict[str, str]) -> pa.Array:
    if field.name in batch.schema.names:
        column = batch[field.name]
        return column if column.type == field.type else column.cast(field.type)
    return pa.repeat(pa.scalar(constants.get(field.name), field.type), len(batch))


def _data_files(folder: Path) -> list[Path]:
    return sorted(folder.glob("[!._]*.parquet"))


def _spark_fields(file: Path) -> list[dict[str, Any]]:
    try:
        return json.loads((pq.read_metadata(file).metadata or {})[_SPARK_SCHEMA])["fields"]
    except (KeyError, pa.ArrowInvalid, FileNotFoundError):  # not Spark's, cut short, or just removed
        return []


def _modified(path: Path) -> datetime:
    return datetime.fromtimestamp(path.stat().st_mtime, UTC)


def _remove(folder: Path) -> None:
    if folder.exists():
        shutil.rmtree(folder)
