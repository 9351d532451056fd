"""Writing one run. Its tables count for nothing until `commit` adds its row to `runs`."""

import json
import re
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from typing import Any, Self

import pyarrow as pa

from fairltc.arrays import Json
from fairltc.errors import StoreError
from fairltc.rows import Rows
from fairltc.store.columns import Content, Records, place_columns, small_table
from fairltc.store.failures import storage_errors
from fairltc.store.place import ReadFiles
from fairltc.store.reports import save_report
from fairltc.store.runs import Store
from fairltc.store.tables import FORMAT_VERSION, TABLES, table_named
from fairltc.version import __version__

_JSON_COLUMN = "fairltc_json"


class RunWriter:
    """Starts a run, or goes on with an incomplete one. Nothing is created until it writes.

    Threads may write different tables at once. Use it in `with`, or `commit` it.
    """

    def __init__(self, store: Store, run_id: str | None = None) -> None:
        self.run_id = store.accept(run_id)
        self._store, self.place = store, store.place
        self._new = run_id is None  # no other process knows the id, so nothing is stored under it
        self._started = datetime.now(UTC)
        self._written: set[str] = set()
        self._staged = self._claimed = self._committed = False
        self._report: str | None = None
        self._claims = ExitStack()
        self._claiming = threading.Lock()

    def write(self, name: str, rows: Content | Records) -> None:
        """Store this run's rows of a table, in place of any that it had. Columns not given are null."""
        if table_named(name) is TABLES["runs"]:
            raise ValueError("The row of `runs` is written by commit.")
        self._write(name, rows)

    def hand_over(self, name: str, data: Rows | Json) -> None:
        """Keep data for a later stage, until the run is committed. The names of columns must suit Delta."""
        self._stage(
            _staging_name(name), data if isinstance(data, Rows) else pa.table({_JSON_COLUMN: [json.dumps(data)]})
        )

    def take_over(self, name: str, read_files: ReadFiles) -> Any:
        """The Rows or JSON that an earlier stage handed over."""
        rows = self._read_staged(_staging_name(name), read_files)
        return json.loads(rows.table()[0][0].as_py()) if rows.schema.names == [_JSON_COLUMN] else rows

    def spill(self, rows: Rows, read_files: ReadFiles) -> Rows:
        """The same rows, read from storage until the run is committed. It serves where caching is refused."""
        name = f"{uuid.uuid4().int % 10**18}"  # a digit starts no name that is handed over
        self._stage(name, rows)
        return self._read_staged(name, read_files)

    def discard(self) -> None:
        """Drop whatever an earlier attempt left under this id. Call it first: what `spill` keeps would go too."""
        if self._staged or self._written:
            raise ValueError("An earlier attempt is discarded before this one writes.")
        if not self._new:
            with self._writing("clear the earlier attempt"):
                self._store.erase(self.run_id)

    def write_report(self, html: str) -> None:
        """The report is saved by `commit`, if the store has a place for one."""
        self._report = html

    def commit(self, runs_row: Mapping[str, Any]) -> None:
        """Make the run complete. `started`, `finished` and `version` have defaults; a time without a zone is UTC."""
        defaults = {"started": self._started, "finished": datetime.now(UTC), "version": __version__}
        row = {**defaults, **runs_row, "format_version": FORMAT_VERSION}
        with self._writing("complete the run"):
            self.place.publish(lambda: self._write("runs", []))
            self._write("runs", [row])
            self._committed = True
            if self._staged or not self._new:
                self.place.unstage(self.run_id)
        self._save_report()
        self.close()

    def close(self) -> None:
        """Let others write or remove the run. Unless committed, it stays incomplete."""
        with self._claiming:
            self._claims.close()
            self._claimed = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _write(self, name: str, rows: Content | Records) -> None:
        place, content = self.place, rows if isinstance(rows, Rows | pa.Table) else small_table(name, rows)
        with self._writing(f"write {name}"), place.turn_at(name):
            stored = place.describe(name) if TABLES[name].covariates_at else None
            placement = place_columns(name, content.schema, stored.covariates if stored else [])
            replace = not self._new or name in self._written
            self._written.add(name)
            place.write(name, self.run_id, content, placement, replace=replace)

    def _stage(self, name: str, rows: Content) -> None:
        with self._writing("write staging data"):
            self._staged = True
            self.place.stage(self.run_id, name, rows)

    def _read_staged(self, name: str, read_files: ReadFiles) -> Rows:
        with storage_errors(f"read {name} of run {self.run_id}"):
            if (rows := self.place.staged(self.run_id, name, read_files)) is None:
                raise StoreError(
                    f"Run {self.run_id} in {self.place.label} has no {name} to take over. "
                    "Run the earlier stages first, with the same run id and output."
                )
            return rows

    def _save_report(self) -> None:
        if self._report is not None and (address := self._store.report):
            with storage_errors(f"write the report {address}, though run {self.run_id} is complete"):
                save_report(self._report, address, self.place)

    @contextmanager
    def _writing(self, doing: str) -> Iterator[None]:
        with storage_errors(f"{doing} in {self.place.label}"):
            with self._claiming:
                if not self._claimed:
                    self._claim()
            yield

    def _claim(self) -> None:
        with ExitStack() as claims:
            claims.enter_context(self.place.claim(self.run_id))
            if self._committed or (not self._new and self._store.is_complete(self.run_id)):
                raise StoreError(
                    f"Run {self.run_id} in {self.place.label} is complete, and a complete run is never changed. "
                    "Use another run id, or remove that run first."
                )
            self._claims, self._claimed = claims.pop_all(), True


def _staging_name(name: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name):
        raise ValueError(f"{name!r} cannot name staging data. Use lower-case letters, digits and _.")
    return name
