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
    from fairltc.api.rate_card import RateCard
    from fairltc.pricing.projection import Projection

Place = str | os.PathLike[str] | Mapping[str, str]


class Run(Shown):
    """A complete run, from `run`, `demo` or `open_run`. Printed or displayed, it is a short summary."""

    def __init__(self, store: Store, run_id: str | None) -> None:
        self._store, self._row = store, store.run(run_id)

    @property
    def run_id(self) -> str:
        """The run's name."""
        return self._row["run_id"]

    @cached_property
    def config(self) -> Config:
        """The settings that it ran with."""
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
        """Read this run's rows of a table into memory. Use `frame` for the tables of a large portfolio.

        Args:
            name: a table, such as `prices`, `coefficients`, `audit` or `rejects`.

        Returns:
            A pandas DataFrame.

        Raises:
            FairltcError: if there is no such table, or the run did not write it.

        Examples:
            >>> list(run.table("prices").columns)
            ['run_id', 'policy_id', 'product', 'method', 'age', 'premium']
        """
        return self._store.read(name, self.run_id).read_all().to_pandas(maps_as_pydicts="strict")

    def frame(self, name: str) -> DataFrame:
        """Open this run's rows of a table on Spark, which is started if it is not running.

        Args:
            name: a table, such as `prices`.

        Returns:
            A Spark DataFrame.

        Raises:
            FairltcError: if the run has no such table, or Spark or Java is not installed.

        Examples:
            >>> run.frame("prices").groupBy("method").avg("premium").count()
            3
        """
        return self._store.frame(name, self.run_id)

    def export(self, name: str, stream: IO[Any] | None = None, *, spreadsheet_safe: bool = False) -> None:
        """Write a table as CSV at full precision, without holding it in memory.

        Args:
            name: a table, such as `prices`.
            stream: an open file. Default: standard output.
            spreadsheet_safe: put an apostrophe before text that a spreadsheet would run as a formula.

        Raises:
            FairltcError: if the run has no such table.

        Examples:
            >>> with open("prices.csv", "wb") as file:
            ...     run.export("prices", file)
        """
        write_csv(self._store.read(name, self.run_id), stream or sys.stdout, spreadsheet_safe)

    def create_views(self, schema: str | None = None) -> list[str]:
        """Make a Spark view `latest_NAME` of each table, which shows the latest complete run in this run's output.

        Views of Delta tables follow later runs.

        Args:
            schema: an existing catalog schema to hold the views. Default: they last for the Spark session.

        Returns:
            The names of the views.

        Raises:
            FairltcError: if the schema does not exist, or Spark or Java is not installed.

        Examples:
            >>> "latest_prices" in run.create_views()
            True
        """
        return self._store.create_views(schema)

    def quote(self, applicants: Applicants) -> Quotation:
        """Price applicants with this run's models. The prices are the very ones that the run would give them.

        Args:
            applicants: a file or a pandas DataFrame, with the columns of the policies that the models use.

        Returns:
            A `Quotation`, with the prices, and the reason for each applicant who has none.

        Raises:
            FairltcError: if the file cannot be read, or lacks a column that every method needs.

        Examples:
            >>> run.quote(applicants).prices["method"].unique().tolist()
            ['best_estimate', 'blind', 'discrimination_free']
        """
        return quote_applicants(self.run_id, self.config, self._basis, applicants)

    def project(
        self, applicant: Mapping[str, Any] | pd.DataFrame, product: str | None = None, method: str | None = None
    ) -> Projection:
        """Follow one applicant from issue: rates, state probabilities, cash flows and expected years in each state.

        Args:
            applicant: a dict, or a pandas DataFrame of one row, with the columns of the policies.
            product: the product's name. It may be left out where the run has only one.
            method: the fairness method, likewise.

        Returns:
            A `Projection`.

        Raises:
            FairltcError: if the run has no such product or method, or the applicant cannot be priced.

        Examples:
            >>> import pandas as pd
            >>> projection = run.project(pd.read_parquet(applicants).head(1), method="blind")
            >>> bool(projection.expected_years["healthy"] > projection.expected_years["disabled"])
            True
        """
        return project_applicant(self.config, self._basis, applicant, product, method)

    def rate_card(
        self,
        ages: Iterable[int] | None = None,
        levels: Mapping[str, Any] | None = None,
        product: str | None = None,
        method: str | None = None,
    ) -> RateCard:
        """Premiums for every combination of issue age and rating factors, as `quote` gives them.

        Args:
            ages: integer ages at issue, on the run's age basis. Default: from the youngest priced to the oldest.
            levels: by rating factor, a value or a list of them. Otherwise a category has all its levels, and a number
                a value that is typical of the run's policies.
            product: one product. Default: all.
            method: one method. Default: all.

        Returns:
            A `RateCard`, whose `save` writes CSV or Excel.

        Raises:
            FairltcError: if the run has no such product, method, factor or level, or no row has a price.

        Examples:
            >>> card = run.rate_card(range(60, 70), {"smoking": "Never", "bmi": [22, 30]}, method="blind")
            >>> sorted(card.premiums["bmi"].unique().tolist())
            [22.0, 30.0]
        """
        from fairltc.api.rate_card import CardMaker, chosen_tariffs

        tariffs = chosen_tariffs(self.config, self._basis, product, method)
        typical = json.loads(self.table("exhibits").set_index("name")["content"].get("typical_values", "{}"))
        ages = self._issue_ages() if ages is None else ages
        return CardMaker(self.run_id, self.config, self._basis, ages, levels or {}, typical).card(tariffs)

    def plot(
        self,
        product: str | None = None,
        *,
        chart: str = "premiums",
        attribute: str | None = None,
        method: str | None = None,
        age: int | None = None,
    ) -> Figure:
        """One of the report's charts, as a matplotlib figure.

        Args:
            product: the product to draw. Default: the first.
            chart: which chart. `premiums` is premium against issue age, with a panel per method and a smooth per
                group. Those of the report's first screen are `who_pays`, `proxy` and `remedies`. The others are
                `gaps`, `methods`, `loss_ratios`, `drivers`, `calibration`, `alternatives`, `factors`,
                `premium_split`, `cash_flows`, `reserves`, `scenarios`, `rates`, `tables`, `continuance` and
                `terminations`.
            attribute: whose groups to compare. Default: the first sensitive attribute.
            method: the method to draw, in a chart that shows only one. Default: the first.
            age: a reference age, at which every policy is priced as if issued. Default: premiums as charged.

        Returns:
            The figure. A notebook displays it, and its `savefig` writes a file.

        Raises:
            FairltcError: if the run has nothing to draw for that choice, or the chart does not depend on an argument
                that is given.

        Examples:
            >>> run.plot().savefig("premiums.png")
            >>> run.plot(chart="who_pays", method="blind").savefig("blind.png")
        """
        from fairltc.report import evidence, figures, plots

        found = evidence.Evidence(self._row, self._report_tables())
        picture = plots.picture(found, chart, product, attribute, method, age)
        return figures.as_figure(picture, heading=chart != "premiums")

    def report(self, path: str | os.PathLike[str] | None = None) -> str:
        """Build the report again, from the stored tables.

        Args:
            path: the file to write. Default: `report.html` in the run's folder.

        Returns:
            The report's address.

        Raises:
            FairltcError: if the file cannot be written, or the run is in a schema and no path is given.

        Examples:
            >>> run.report("first.html")
            'first.html'
        """
        from fairltc.report.page import render

        address = os.fspath(path) if path else self._store.report
        if address is None:
            raise ConfigError(f"{self._store} is a schema, which holds no files. Name a file for the report.")
        page = render(self._row, self._report_tables())
        with storage_errors(f"write the report {address}"):
            save_report(page, address, self._store.place)
        return address

    def _report_tables(self) -> dict[str, pd.DataFrame]:
        from fairltc.report.page import TABLES

        return {name: self.table(name) for name in TABLES if self._store.place.describe(name)}

    @cached_property
    def _basis(self) -> Basis:
        return Basis.from_rows(self._store.read("models", self.run_id).read_all().to_pylist(), self.config)

    def _issue_ages(self) -> range:
        ages = {age for batch in self._store.read("prices", self.run_id) for age in batch["age"].unique().to_pylist()}
        return range(min(ages, default=0), max(ages, default=-1) + 1)

    def _parts(self) -> list[Part]:
        from fairltc.api.summary import summarise

        return summarise(self._row, self.config, self.table, str(self._store), self._store.report)

    def __repr__(self) -> str:
        return f"<fairltc.Run {self.run_id} in {self._store}>"


def open_run(place: Place, run_id: str | None = None, *, spark: SparkSession | None = None) -> Run:
    """Open a stored run.

    Args:
        place: where the runs are: a folder, a URI, or `{"schema": "catalog.schema"}`.
        run_id: the run's name. Default: the latest complete run.
        spark: the session through which to reach a URI or a schema. A local folder needs none.

    Returns:
        The run.

    Raises:
        FairltcError: if the place has no such complete run.

    Examples:
        >>> fairltc.open_run("out", "first").run_id
        'first'
    """
    return Run(_store(place, spark), run_id)


def quote(place: Place, applicants: Applicants, run_id: str | None = None) -> Quotation:
    """Price applicants from a stored run. Short for `open_run(place, run_id).quote(applicants)`.

    Args:
        place: where the runs are: a folder, a URI, or `{"schema": "catalog.schema"}`.
        applicants: a file or a pandas DataFrame, with the columns of the policies that the models use.
        run_id: the run's name. Default: the latest complete run.

    Returns:
        A `Quotation`.

    Raises:
        FairltcError: as `open_run` and `Run.quote` do.

    Examples:
        >>> fairltc.quote("out", applicants, "first").prices["product"].unique().tolist()
        ['ltc']
    """
    return open_run(place, run_id).quote(applicants)


def export(
    place: Place,
    table: str,
    stream: IO[Any] | None = None,
    run_id: str | None = None,
    *,
    spreadsheet_safe: bool = False,
) -> None:
    """Write a stored table as CSV. Short for `open_run(place, run_id).export(table, stream)`.

    Args:
        place: where the runs are: a folder, a URI, or `{"schema": "catalog.schema"}`.
        table: a table, such as `prices`.
        stream: an open file. Default: standard output.
        run_id: the run's name. Default: the latest complete run.
        spreadsheet_safe: put an apostrophe before text that a spreadsheet would run as a formula.

    Raises:
        FairltcError: as `open_run` and `Run.export` do.

    Examples:
        >>> fairltc.export("out", "rejects", run_id="first")
        run_id,source,policy_id,reason,record
    """
    open_run(place, run_id).export(table, stream, spreadsheet_safe=spreadsheet_safe)


def compare(place: Place, earlier: str, later: str, *, spark: SparkSession | None = None) -> Comparison:
    """Find what changed between two runs in one place: settings, counts, coefficients and premiums.

    Args:
        place: where the runs are: a folder, a URI, or `{"schema": "catalog.schema"}`.
        earlier: the name of the run to compare from.
        later: the name of the run to compare to.
        spark: the session through which to reach a URI or a schema. A local folder needs none.

    Returns:
        A `Comparison`.

    Raises:
        FairltcError: if either is not a complete run in that place.

    Examples:
        >>> dearer = fairltc.load_config(config, ["products.ltc.interest=0.02"])
        >>> second = fairltc.run(dearer, "out", run_id="second")
        >>> changes = fairltc.compare("out", "first", "second")
        >>> bool((changes.premiums["change"] > 0).all())
        True
    """
    from fairltc.api.comparing import compare_runs

    return compare_runs(_store(place, spark), earlier, later)


def list_runs(place: Place, *, spark: SparkSession | None = None) -> pd.DataFrame:
    """List every run in a place, oldest first.

    Args:
        place: where the runs are: a folder, a URI, or `{"schema": "catalog.schema"}`.
        spark: the session through which to reach a URI or a schema. A local folder needs none.

    Returns:
        A pandas DataFrame. A run's `status` is `complete`, `active` (it may yet go on) or `incomplete`.

    Raises:
        FairltcError: if the place cannot be read.

    Examples:
        >>> fairltc.list_runs("out").set_index("run_id").loc["first", "status"]
        'complete'
    """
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
    """Remove runs, with their rows in every table.

    Args:
        place: where the runs are: a folder, a URI, or `{"schema": "catalog.schema"}`.
        run_ids: the names of runs to remove.
        keep: remove all complete runs but the latest so many, and those whose models they used.
        incomplete: remove the runs that failed.
        force: also remove incomplete runs that may yet go on.
        spark: the session through which to reach a URI or a schema. A local folder needs none.

    Returns:
        The names of the runs removed.

    Raises:
        FairltcError: if a run that is named does not exist, or is being written.

    Examples:
        >>> trial = fairltc.run(config, "out", run_id="trial", model_run_id="first")
        >>> fairltc.remove_runs("out", ["trial"])
        ['trial']
    """
    named = [run_ids] if isinstance(run_ids, str) else list(run_ids)
    return _store(place, spark).remove(named, keep=keep, incomplete=incomplete, force=force)


def _store(place: Place, spark: SparkSession | None) -> Store:
    return open_store(as_output(place) if isinstance(place, Mapping) else place, spark)
