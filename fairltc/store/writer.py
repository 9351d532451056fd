"""Writing one run. Its tables count for nothing until `commit` adds its row to `runs`."""

from __future__ import annotations

import json
import re
import threading
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, Self

import pyarrow as pa
from pyspark.sql import DataFrame

from fairltc.arrays import Json
from fairltc.errors import StoreError
from fairltc.store.catalog import Catalog
from fairltc.store.failures import storage_errors
from fairltc.store.local import LocalFolder
from fairltc.store.reading import run_frame
from fairltc.store.reports import save_report
from fairltc.store.rows import Rows, small_frame, stored_frame
from fairltc.store.tables import FORMAT_VERSION, TABLES, table_named
from fairltc.version import __version__

if TYPE_CHECKING:
    from fairltc.store.runs import Store

_JSON_COLUMN = "fairltc_json"


class RunWriter:
    """Made by `Store.begin`. Threads may write different tables at once. Use it in `with`, or `commit` it."""

    def __init__(self, store: Store, run_id: str, *, new: bool) -> None:
        self.run_id = run_id
        self._store, self._place = store, store.place
        self._new = new  # no other process knows the id, so nothing is stored under it
        self._started = datetime.now(UTC)
        self._written: set[str] = set()
        self._staged = self._claimed = self._committed = False
        self._report: str | None = None
        self._claims = ExitStack()
        self._claiming = threading.Lock()

    @property
    def is_locked(self) -> bool:
        """Whether no other process can touch the run while this one writes it."""
        return isinstance(self._place, LocalFolder)

    def write(self, name: str, rows: Rows) -> None:
        """Store this run's rows of a table, in place of any that it had. Columns not given are null."""
        if table_named(name) is TABLES["runs"]:
            raise ValueError("The row of `runs` is written by commit.")
        self._write(name, rows)

    def frame(self, name: str) -> DataFrame:
        """A table that this run, or an earlier stage of it, has written."""
        return run_frame(self._place, name, self.run_id)

    def hand_over(self, name: str, data: DataFrame | Json) -> None:
        """Keep data for a later stage, until the run is committed. A frame's column names must suit Delta."""
        if not isinstance(data, DataFrame):
            data = self._place.spark.createDataFrame(pa.table({_JSON_COLUMN: [json.dumps(data)]})).coalesce(1)
        self._stage(_staging_name(name), data)

    def take_over(self, name: str) -> Any:
        """The DataFrame or JSON that an earlier stage handed over."""
        with storage_errors(f"read {name} of run {self.run_id}"):
            frame = self._place.staged(self.run_id, _staging_name(name))
            if frame is None:
                raise StoreError(
                    f"Run {self.run_id} in {self._place.label} has no {name} to take over. "
                    "Run the earlier stages first, with the same run id and output."
                )
            return json.loads(frame.collect()[0][0]) if frame.columns == [_JSON_COLUMN] else frame

    def spill(self, frame: DataFrame) -> DataFrame:
        """The same rows, read from storage until the run is committed. It serves a `Cache` where caching is refused."""
        name, columns = f"{uuid.uuid4().int % 10**18}", frame.columns  # a digit starts no name that is handed over
        self._stage(name, frame.toDF(*(f"c{position}" for position in range(len(columns)))))
        spilled = self._place.staged(self.run_id, name)
        return frame if spilled is None else spilled.toDF(*columns)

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
            if isinstance(self._place, Catalog):
                if not self._place.describe("runs"):
                    self._write("runs", [])  # the views refer to it
                self._place.publish()
            self._write("runs", [row])
            self._committed = True
            if self._staged or not self._new:
                self._place.unstage(self.run_id)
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

    def _write(self, name: str, rows: Rows) -> None:
        place = self._place
        frame = rows if isinstance(rows, DataFrame) else small_frame(place.spark, name, rows)
        with self._writing(f"write {name}"), place.turn_at(name):
            stored = place.describe(name) if TABLES[name].covariates_at else None
            frame = stored_frame(frame, name, self.run_id, place.format, stored.covariates if stored else [])
            replace = not self._new or name in self._written
            self._written.add(name)
            place.write(name, self.run_id, frame, replace=replace)

    def _stage(self, name: str, frame: DataFrame) -> None:
        with self._writing("write staging data"):
            self._staged = True
            self._place.stage(self.run_id, name, frame)

    def _save_report(self) -> None:
        if self._report is not None and (address := self._store.report):
            with storage_errors(f"write the report {address}, though run {self.run_id} is complete"):
                save_report(self._report, address, self._place)

    @contextmanager
    def _writing(self, doing: str) -> Iterator[None]:
        with storage_errors(f"{doing} in {self._place.label}"):
            with self._claiming:
                if not self._claimed:
                    self._claim()
            yield

    def _claim(self) -> None:
        with ExitStack() as claims:
            claims.enter_context(self._place.claim(self.run_id))
            if self._committed or (not self._new and self._store.is_complete(self.run_id)):
                raise StoreError(
                    f"Run {self.run_id} in {self._place.label} is complete, and a complete run is never changed. "
                    "Use another run id, or remove that run first."
                )
            self._claims, self._claimed = claims.pop_all(), True


def _staging_name(name: str) -> str:
    if not re.fullmatch(r"[a-z][a-z0-9_]{0,39}", name):
        raise ValueError(f"{name!r} cannot name staging data. Use lower-case letters, digits and _.")
    return name
