"""Stored runs. Reading one from a local folder starts no JVM, and needs no pyspark."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import IO, TYPE_CHECKING, Any

import pandas as pd

from fairltc.api.display import Part, Shown
from fairltc.api.quoting import Applicants, Quotation, project_applicant, quote_applicants
from fairltc.config.loading import as_output, restored_config
from fairltc.config.settings import Config
from fairltc.errors import ConfigError
from fairltc.pricing.basis import Basis
from fairltc.runtimes.places import open_store
from fairltc.store.export import write_csv
from fairltc.store.failures import storage_errors
from fairltc.store.reports import save_report
from fairltc.store.runs import Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pyspark.sql import DataFrame, SparkSession

    from fairltc.api.comparing import Comparison
    from fairltc.pricing.projection import Projection

Place = str | os.PathLike[str] | Mapping[str, str]


class Run(Shown):
    """A complete run, from `run`, `demo` or `open_run`. Printed or displayed, it is a short summary."""

    def __init__(self, store: Store, run_id: str | None) -> None:
        self._store, self._row = store, store.run(run_id)

    @property
    def run_id(self) -> str:
        return self._row["run_id"]

    @cached_property
    def config(self) -> Config:
        return restored_config(self._row["config"])

    @property
    def counts(self) -> dict[str, int]:
        """Rows read, accepted, left out, duplicate and rejected; policies accepted, rejected and eligible."""
        return {name: count for name, count in self._row.items() if name.startswith(("rows_", "policies_"))}

    @property
    def notes(self) -> list[str]:
        """What was detected, merged or assumed, and warnings."""
        return list(self._row["notes"])

    @property
    def warnings(self) -> list[str]:
        """Those of the notes that point to a likely mistake."""
        return list(self._row.get("warnings") or ())

    def table(self, name: str) -> pd.DataFrame:
        """This run's rows of a table, in memory. Use `frame` for the tables of a large portfolio."""
        return self._store.read(name, self.run_id).read_all().to_pandas(maps_as_pydicts="strict")

    def frame(self, name: str) -> DataFrame:
        """This run's rows of a table, on Spark."""
        return self._store.frame(name, self.run_id)

    def export(self, name: str, stream: IO[Any] | None = None, *, spreadsheet_safe: bool = False) -> None:
        """Stream a table as CSV at full precision, by default to standard output.

        With `spreadsheet_safe`, text that a spreadsheet would run as a formula gets an apostrophe in front.
        """
        write_csv(self._store.read(name, self.run_id), stream or sys.stdout, spreadsheet_safe)

    def create_views(self, schema: str | None = None) -> list[str]:
        """Make a view `latest_NAME` of each table, in an existing schema or else for the session. Returns their names.

        They show the latest complete run in this run's output. Views of Delta tables follow later runs.
        """
        return self._store.create_views(schema)

    def quote(self, applicants: Applicants) -> Quotation:
        """Price applicants with this run's models: a file or a pandas DataFrame with the policies' columns."""
        return quote_applicants(self.run_id, self.config, self._basis, applicants)

    def project(
        self, applicant: Mapping[str, Any] | pd.DataFrame, product: str | None = None, method: str | None = None
    ) -> Projection:
        """One applicant's rates, state probabilities, cash flows and expected years.

        `product` and `method` may be left out where the run has only one.
        """
        return project_applicant(self.config, self._basis, applicant, product, method)

    def plot(self, product: str | None = None) -> Figure:
        """Premium against issue age, with a panel per method and a smooth per group. Default: the first product."""
        from fairltc.report.figures import premium_figure

        return premium_figure(json.loads(self.table("exhibits").set_index("name")["content"]["premiums"]), product)

    def report(self, path: str | os.PathLike[str] | None = None) -> str:
        """Build the report again, and return its address. Default: report.html in the run's folder."""
        from fairltc.report.page import TABLES, render

        address = os.fspath(path) if path else self._store.report
        if address is None:
            raise ConfigError(f"{self._store} is a schema, which holds no files. Name a file for the report.")
        page = render(self._row, {name: self.table(name) for name in TABLES})
        with storage_errors(f"write the report {address}"):
            save_report(page, address, self._store.place)
        return address

    @cached_property
    def _basis(self) -> Basis:
        return Basis.from_rows(self._store.read("models", self.run_id).read_all().to_pylist(), self.config)

    def _parts(self) -> list[Part]:
        from fairltc.api.summary import summarise

        return summarise(self._row, self.config, self.table, str(self._store), self._store.report)

    def __repr__(self) -> str:
        return f"<fairltc.Run {self.run_id} in {self._store}>"


def open_run(place: Place, run_id: str | None = None, *, spark: SparkSession | None = None) -> Run:
    """A complete run, by default the latest. `place` is a folder, a URI, or `{"schema": "catalog.schema"}`."""
    return Run(_store(place, spark), run_id)


def quote(place: Place, applicants: Applicants, run_id: str | None = None) -> Quotation:
    """Short for `open_run(place, run_id).quote(applicants)`."""
    return open_run(place, run_id).quote(applicants)


def export(
    place: Place,
    table: str,
    stream: IO[Any] | None = None,
    run_id: str | None = None,
    *,
    spreadsheet_safe: bool = False,
) -> None:
    """Short for `open_run(place, run_id).export(table, stream)`."""
    open_run(place, run_id).export(table, stream, spreadsheet_safe=spreadsheet_safe)


def compare(place: Place, earlier: str, later: str, *, spark: SparkSession | None = None) -> Comparison:
    """What changed between two runs in one place: settings, counts, coefficients and premiums."""
    from fairltc.api.comparing import compare_runs

    return compare_runs(_store(place, spark), earlier, later)


def list_runs(place: Place, *, spark: SparkSession | None = None) -> pd.DataFrame:
    """Every run, oldest first. Its status is complete, active (it may yet go on) or incomplete."""
    details = ("policies_eligible", "version", "model_run_id")
    rows = [
        (run.run_id, run.status, run.time, *map((run.row or {}).get, details)) for run in _store(place, spark).runs()
    ]
    return pd.DataFrame(rows, columns=["run_id", "status", "time", *details]).astype({"policies_eligible": "Int64"})


def remove_runs(
    place: Place,
    run_ids: Iterable[str] = (),
    *,
    keep: int | None = None,
    incomplete: bool = False,
    force: bool = False,
    spark: SparkSession | None = None,
) -> list[str]:
    """Remove the runs named, all complete ones but the latest `keep`, and with `incomplete` those that failed.

    An active run is removed only with `force`. Returns the ids removed.
    """
    named = [run_ids] if isinstance(run_ids, str) else list(run_ids)
    return _store(place, spark).remove(named, keep=keep, incomplete=incomplete, force=force)


def _store(place: Place, spark: SparkSession | None) -> Store:
    return open_store(as_output(place) if isinstance(place, Mapping) else place, spark)
