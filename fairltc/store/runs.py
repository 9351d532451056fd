"""A store of runs. A run is whole or absent: readers see only those that have a row in `runs`."""

import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Literal

import pyarrow as pa

from fairltc.errors import StoreError, suggest
from fairltc.store.failures import storage_errors
from fairltc.store.local import LocalFolder
from fairltc.store.place import Place, foreign
from fairltc.store.reading import run_batches, run_frame
from fairltc.store.reports import check_report
from fairltc.store.tables import FORMAT_VERSION, RUN_ID, TABLES

_RUN_ID = re.compile(r"[A-Za-z0-9]([A-Za-z0-9_.-]{0,62}[A-Za-z0-9])?")


@dataclass(frozen=True)
class RunStatus:
    """`active` is an incomplete run that is being written, or may yet go on."""

    run_id: str
    status: Literal["complete", "active", "incomplete"]
    time: datetime  # when it finished, or else last wrote
    row: dict[str, Any] | None = None  # its row of `runs`, if complete


class Store:
    def __init__(self, place: Place, report: str | None) -> None:
        self.place = place
        self.report = report  # the report's address

    def __str__(self) -> str:
        return self.place.label

    def check(self) -> None:
        """Refuse a place that cannot be written, is not fairltc's, or has another format. Creates nothing."""
        place = self.place
        with storage_errors(f"read {self}"):
            if (runs := place.describe("runs")) and any(column.name == "format_version" for column in runs.columns):
                self._complete()
            place.check()
            if isinstance(place, LocalFolder) and self.report == f"{self}/report.html":
                place.check_own("report.html")
            if self.report:
                check_report(self.report)

    def accept(self, run_id: str | None) -> str:
        """Check the place, and the id of a run that is to be written there. Without one, a new id is made."""
        chosen = _valid(run_id) if run_id is not None else f"{datetime.now(UTC):%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"
        self.check()
        if run_id and isinstance(self.place, LocalFolder):
            self.place.check_spelling(run_id)
        return chosen

    def is_complete(self, run_id: str) -> bool:
        return _valid(run_id) in self._complete()

    def run(self, run_id: str | None = None) -> dict[str, Any]:
        """The row of `runs` for a complete run, by default the latest. Times are in UTC, and maps are dicts."""
        complete = self._complete()
        if not complete:
            raise StoreError(f"{self} holds no complete run of fairltc. Check the place, or run the job first.")
        if run_id is not None and _valid(run_id) not in complete:
            raise StoreError(f"{self} has no complete run {run_id!r}. {suggest(run_id, reversed(complete))}")
        return complete[run_id or next(reversed(complete))]

    def runs(self) -> list[RunStatus]:
        """Every run, complete or not, oldest first."""
        with storage_errors(f"read {self}"):
            times = self.place.staging_times()
            for name in self._own_tables():
                times |= {run: max(time, times.get(run, time)) for run, time in self.place.write_times(name).items()}
            complete = self._complete()
            found = [RunStatus(run, "complete", row["finished"], row) for run, row in complete.items()]
            for run, time in times.items():
                if run not in complete and _RUN_ID.fullmatch(run):
                    found.append(RunStatus(run, "active" if self.place.may_go_on(run, time) else "incomplete", time))
        return sorted(found, key=lambda run: (run.time, run.run_id))

    def read(self, name: str, run_id: str | None = None) -> pa.RecordBatchReader:
        """A complete run's rows of a table, streamed. A local folder is read without Spark."""
        return run_batches(self.place, name, self.run(run_id)["run_id"])

    def frame(self, name: str, run_id: str | None = None) -> Any:
        """As `read`, as a Spark DataFrame."""
        return run_frame(self.place, name, self.run(run_id)["run_id"])

    def create_views(self, schema: str | None = None) -> list[str]:
        """Make a view `latest_NAME` of each table in a catalog's schema, or else for this session. Returns names."""
        self.run()
        return self.place.create_views([name for name in TABLES if self.place.describe(name)], schema)

    def remove(
        self, run_ids: Sequence[str] = (), *, keep: int | None = None, incomplete: bool = False, force: bool = False
    ) -> list[str]:
        """Remove the runs named, complete ones but for the latest `keep`, and with `incomplete` those that failed.

        An active run is taken only with `force`, and never while it is locked. Returns the ids removed.
        """
        chosen = self._chosen(run_ids, keep, incomplete, force)
        with storage_errors(f"remove runs from {self}"):
            for run in chosen:
                with self.place.claim(run.run_id):
                    if run.status != "complete" and self.is_complete(run.run_id):
                        raise StoreError(f"Run {run.run_id} in {self} has just been completed. List the runs again.")
                    self.erase(run.run_id)
            for name in self._own_tables() if chosen else ():
                self.place.vacuum(name)
        return [run.run_id for run in chosen]

    def erase(self, run_id: str) -> None:
        """Delete a run that the caller has claimed: from `runs` first, so that no reader sees part of it."""
        self.place.unstage(run_id)  # or a later stage could go on from tables that are half gone
        for name in reversed(self._own_tables()):
            with self.place.turn_at(name):
                self.place.delete(name, run_id)

    def _chosen(self, run_ids: Sequence[str], keep: int | None, incomplete: bool, force: bool) -> list[RunStatus]:
        if keep is not None and keep < 0:
            raise StoreError(f"The number of runs to keep is {keep}. Give zero or more.")
        runs = {run.run_id: run for run in self.runs()}
        for run_id in run_ids:
            if run_id not in runs:
                raise StoreError(f"{self} has no run {run_id!r}. {suggest(run_id, runs) if runs else 'It is empty.'}")
            if runs[run_id].status == "active" and not force:
                raise StoreError(f"Run {run_id} in {self} may still be writing. Wait for it, or force its removal.")
        complete = [run for run in runs.values() if run.status == "complete"]
        old = complete[: max(len(complete) - keep, 0)] if keep is not None else []
        # A run that was priced with an earlier run's model cannot be reproduced without that run.
        needed = {(run.row or {}).get("model_run_id") for run in complete[len(old) :]}
        named = {*run_ids, *(run.run_id for run in old if run.run_id not in needed)}
        failed = ("incomplete", "active" if force else None) if incomplete else ()
        return [run for run in runs.values() if run.run_id in named or run.status in failed]

    def _own_tables(self) -> list[str]:
        """Those that fairltc has written to, if only in part, with `runs` last."""
        local = isinstance(self.place, LocalFolder)
        described = {name: self.place.describe(name) for name in TABLES}
        return [name for name, stored in described.items() if (stored.format if stored else local)]

    def _complete(self) -> dict[str, dict[str, Any]]:
        """The rows of `runs` by id, oldest first."""
        with storage_errors(f"read runs in {self}"):
            if (stored := self.place.describe("runs")) is None:
                return {}
            types = {column.name: column.type for column in stored.columns}
            if "format_version" not in types:
                raise foreign(self.place.label, "runs")
            if stored.format not in (None, self.place.format):
                self.place.check()  # which refuses it by name
            # A newer format may have changed any other column.
            known = [c for c in TABLES["runs"].columns if types.get(c.name) == c.type or c.name == "format_version"]
            rows = [row for batch in self.place.batches("runs", None, [RUN_ID, *known]) for row in batch.to_pylist()]
        newest = max(rows, key=lambda row: row["format_version"], default=None)
        if newest and newest["format_version"] > FORMAT_VERSION:
            raise StoreError(
                f"{self} has format_version {newest['format_version']}, written by fairltc {newest.get('version')}. "
                f"This release reads and writes format_version {FORMAT_VERSION}. Upgrade fairltc."
            )
        maps = [column.name for column in known if column.type.startswith("map")]
        rows.sort(key=lambda row: (row["finished"], row["run_id"]))
        return {row["run_id"]: row | {name: dict(row[name] or ()) for name in maps} for row in rows}


def _valid(run_id: str) -> str:
    if not _RUN_ID.fullmatch(run_id):
        raise StoreError(
            f"{run_id[:80]!r} cannot be a run id. Use up to 64 letters, digits, dots, hyphens and underscores, "
            "with a letter or digit at each end."
        )
    return run_id
