"""A folder on this machine. NAME/run_id=ID/ holds a run's files, in Delta and Parquet alike. It needs no JVM."""

import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from fairltc.errors import StoreError
from fairltc.rows import Rows
from fairltc.store import locks
from fairltc.store.columns import Content, Placement
from fairltc.store.delta_log import DeltaLog
from fairltc.store.files import FileWriter, data_files, fields_in
from fairltc.store.place import STAGING, Place, ReadFiles, foreign
from fairltc.store.schemas import FOREIGN, Stored, spark_fields
from fairltc.store.tables import RUN_ID, TABLES, Column, arrow_schema


class LocalFolder(Place):
    """`on_spark(uri, format)` gives the same folder as Spark reaches it, for the little that only Spark can do."""

    has_locks = True

    def __init__(self, path: Path, format_: str | None, on_spark: Callable[[str, str], Place]) -> None:
        self.path = path.expanduser().resolve()
        self._own = self.path / "_fairltc"  # made before anything else is
        self._on_spark = on_spark
        super().__init__(str(self.path), format_ or self._format_found())

    @cached_property
    def _through_spark(self) -> Place:
        # Without the scheme, a cluster would take the path to be on its own file system.
        return self._on_spark(f"file:{self.path.as_posix()}", self.format)

    def needs_spark(self) -> str | None:
        altered = next(filter(self._is_altered, TABLES), None)
        return altered and f"{self.path / altered} has had Delta features turned on that only Spark writes"

    def describe(self, name: str) -> Stored | None:
        folder = self.path / name
        if (log := self._log(name)).exists:
            return Stored.of(log.fields)
        if not folder.is_dir():
            return FOREIGN if folder.exists() else None
        entries = [entry.name for entry in folder.iterdir() if not entry.name.startswith((".", "_"))]
        if not all(entry.startswith("run_id=") for entry in entries):
            return FOREIGN
        first_files = [file for entry in sorted(entries) for file in data_files(folder / entry)[:1]]
        stored = Stored.of(field for file in first_files for field in fields_in(file))
        if stored.format == "parquet":
            return stored
        return FOREIGN if entries and not self._own.is_dir() else None

    def batches(self, name: str, run_id: str | None, columns: list[Column]) -> Iterator[pa.RecordBatch]:
        schema = arrow_schema(columns)
        if (log := self._log(name)).exists and not log.files_are_rows:
            for batch in log.query(", ".join(f'"{column}"' for column in schema.names), run_id):
                yield batch.cast(schema)
            return
        for run, file in self._files(log, name, run_id):
            with pq.ParquetFile(file) as source:
                present = [column for column in schema.names if column in source.schema_arrow.names]
                for batch in source.iter_batches(columns=present):
                    yield pa.record_batch([_column(batch, field, {"run_id": run}) for field in schema], schema=schema)

    def count(self, name: str, run_id: str) -> int:
        if (log := self._log(name)).exists and not log.files_are_rows:
            return next(log.query("count(*)", run_id))[0][0].as_py()
        return sum(pq.read_metadata(file).num_rows for _, file in self._files(log, name, run_id))

    def filled(self, name: str, run_id: str, columns: list[str]) -> set[str]:
        if (log := self._log(name)).exists and not log.files_are_rows:
            counts = next(log.query(", ".join(f'count("{column}") AS "{column}"' for column in columns), run_id))
            return {column for column in columns if counts[column][0].as_py()}
        found = set()
        for metadata in (pq.read_metadata(file) for _, file in self._files(log, name, run_id)):
            for group in map(metadata.row_group, range(metadata.num_row_groups)):
                for chunk in map(group.column, range(group.num_columns)):
                    if chunk.num_values and (not chunk.is_stats_set or chunk.statistics.null_count != chunk.num_values):
                        found.add(chunk.path_in_schema)
        return found.intersection(columns)

    def write(self, name: str, run_id: str, rows: Content, placement: Placement, *, replace: bool) -> None:
        if self._is_altered(name):
            self._through_spark.write(name, run_id, rows, placement, replace=replace)
            return
        if replace:
            self.delete(name, run_id)
        files = FileWriter.of_table(self._run_folder(name, run_id), placement, self.format).write(rows)
        if self.format == "delta":
            self._log(name).commit(run_id, files, spark_fields([RUN_ID, *placement], self.format))

    def write_times(self, name: str) -> dict[str, datetime]:
        return {run.name.removeprefix("run_id="): _modified(run) for run in (self.path / name).glob("run_id=*")}

    def delete(self, name: str, run_id: str) -> None:
        if self._is_altered(name):
            self._through_spark.delete(name, run_id)
        elif (log := self._log(name)).exists and log.files(run_id):
            log.commit(run_id, [], [])
        # No other run has files here, so they can go at once, with those that never reached Delta's log.
        _remove(self._run_folder(name, run_id))

    def vacuum(self, name: str) -> None:
        """`delete` has freed the files."""

    def stage(self, run_id: str, name: str, rows: Content) -> None:
        folder = self.path / STAGING / run_id / name
        draft = folder.with_name(f"0{name}")  # a later stage finds all of it or none
        _remove(draft)
        FileWriter.as_given(draft, rows.schema).write(rows)
        _remove(folder)
        draft.rename(folder)

    def staged(self, run_id: str, name: str, read_files: ReadFiles) -> Rows | None:
        files = data_files(self.path / STAGING / run_id / name)
        return read_files(files) if files else None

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

    def frame(self, name: str, run_id: str, columns: Sequence[Column]) -> Any:
        return self._through_spark.frame(name, run_id, columns)

    def create_views(self, names: Sequence[str], schema: str | None) -> list[str]:
        return self._through_spark.create_views(names, schema)

    def save_text(self, text: str, address: str) -> None:
        self._through_spark.save_text(text, address)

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
            raise foreign(self.label, file)

    def _format_found(self) -> str:
        found = (stored.format for name in reversed(TABLES) if (stored := self.describe(name)) and stored.format)
        return "delta" if self._log("runs").exists else next(found, "delta")

    def _run_folder(self, name: str, run_id: str) -> Path:
        return self.path / name / f"run_id={run_id}"

    def _log(self, name: str) -> DeltaLog:
        return DeltaLog(self.path / name)

    def _is_altered(self, name: str) -> bool:
        return (log := self._log(name)).exists and not log.takes_plain_files

    def _files(self, log: DeltaLog, name: str, run_id: str | None) -> list[tuple[str, Path]]:
        if log.exists:
            return log.files(run_id)
        runs = sorted((self.path / name).glob(f"run_id={run_id or '*'}"))
        return [(run.name.removeprefix("run_id="), file) for run in runs for file in data_files(run)]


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


def _modified(path: Path) -> datetime:
    return datetime.fromtimestamp(path.stat().st_mtime, UTC)


def _remove(folder: Path) -> None:
    if folder.exists():
        shutil.rmtree(folder)
