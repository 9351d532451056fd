"""The functions that read a portfolio, on whichever runtime suits it."""

from __future__ import annotations

import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fairltc.api.checking import Check, validate
from fairltc.api.stored import Run
from fairltc.config.loading import ConfigLike, as_settings, load_config
from fairltc.config.settings import Config
from fairltc.errors import ConfigError
from fairltc.job.preflight import Groundwork, check_settings
from fairltc.job.request import Request, Stage
from fairltc.runtimes.choice import Work, for_simulation
from fairltc.runtimes.places import open_store
from fairltc.store.runs import Store

if TYPE_CHECKING:
    import pandas as pd
    from pyspark.sql import DataFrame, SparkSession

DEMO_POLICIES = 20_000


def run(
    config: ConfigLike,
    output: str | os.PathLike[str] | None = None,
    *,
    policies: DataFrame | pd.DataFrame | None = None,
    history: DataFrame | pd.DataFrame | None = None,
    spark: SparkSession | None = None,
    run_id: str | None = None,
    model_run_id: str | None = None,
    strict: bool = False,
) -> Run:
    """Run the whole job: read, fit, price, audit, and write the tables and the report.

    Args:
        config: a YAML file, a mapping of the same shape, or the result of `load_config`.
        output: a folder or URI, in place of the configuration's `output.path` or `output.schema`.
        policies: a Spark or pandas DataFrame, in place of `policies.source`.
        history: a Spark or pandas DataFrame, in place of `history.source`.
        spark: a Spark session to work on. It is never reconfigured or stopped.
        run_id: a name for the run. Running a complete run's name again does nothing, so retries are safe.
        model_run_id: an earlier run in the same output, whose models price this portfolio. Nothing is fitted.
        strict: make every warning an error, as a scheduled job should.

    Returns:
        The complete run.

    Raises:
        FairltcError: if a setting is wrong, or the data cannot be read or fitted. Earlier runs are left as they were.

    Examples:
        >>> dearer = fairltc.load_config(config, ["products.ltc.interest=0.02"])
        >>> fairltc.run(dearer, "out", run_id="dearer", model_run_id="first").counts["policies_accepted"]
        3000
    """
    request = Request(
        _with_output(config, output), run_id, model_run_id, policies=policies, history=history, strict=strict
    )
    return Run(*_launch(request, spark))


def run_stage(
    config: ConfigLike,
    stage: Stage,
    run_id: str,
    output: str | os.PathLike[str] | None = None,
    *,
    spark: SparkSession | None = None,
    model_run_id: str | None = None,
    strict: bool = False,
) -> None:
    """Run one stage of a job, so that a scheduler can retry it alone. Give every stage the same other arguments.

    Args:
        config: a YAML file, a mapping of the same shape, or the result of `load_config`.
        stage: `exposure`, `fit`, `price` or `audit`, in that order. The last completes the run.
        run_id: the name of the run, by which each stage finds what the one before it left.
        output: a folder or URI, in place of the configuration's `output.path` or `output.schema`.
        spark: a Spark session to work on. It is never reconfigured or stopped.
        model_run_id: an earlier run in the same output, whose models are used. Nothing is fitted.
        strict: make every warning an error.

    Raises:
        FairltcError: as `run` does, and if the stage before has not run or had other settings.

    Examples:
        >>> for stage in ("exposure", "fit", "price", "audit"):
        ...     fairltc.run_stage(config, stage, "nightly", "staged")
        >>> fairltc.open_run("staged").run_id
        'nightly'
    """
    _launch(Request(_with_output(config, output), run_id, model_run_id, stage, strict=strict), spark)


def check(
    config: ConfigLike,
    *,
    policies: DataFrame | pd.DataFrame | None = None,
    history: DataFrame | pd.DataFrame | None = None,
    spark: SparkSession | None = None,
    output: str | os.PathLike[str] | None = None,
    model_run_id: str | None = None,
) -> Check:
    """Read and validate as `run` does, as far as that needs no fit. Nothing is written.

    Args:
        config: a YAML file, a mapping of the same shape, or the result of `load_config`.
        policies: a Spark or pandas DataFrame, in place of `policies.source`.
        history: a Spark or pandas DataFrame, in place of `history.source`.
        spark: a Spark session to work on. It is never reconfigured or stopped.
        output: the folder or URI that a run would write to, in place of the configuration's.
        model_run_id: an earlier run in that output, whose models would price this portfolio.

    Returns:
        A `Check`, with the counts, the warnings, and the events and exposure of each transition.

    Raises:
        FairltcError: if a setting is wrong, or the data cannot be read.

    Examples:
        >>> found = fairltc.check(config)
        >>> found.counts["policies_rejected"], found.warnings
        (0, [])
    """
    settings = _with_output(config, output) if output or model_run_id else load_config(config)
    request = Request(settings, model_run_id=model_run_id, policies=policies, history=history)
    check_settings(request)
    store = open_store(settings.output, spark) if settings.output.path or settings.output.schema_ else None
    if store and not store.place.needs_spark():  # to look at any other place would start Spark
        store.check()
    work = Work(settings, spark, (policies, history), fitting=False)
    return work.run(partial(validate, Groundwork.of(request, store)))


def demo(
    output: str | os.PathLike[str] = "out/demo", *, overrides: Iterable[str] = (), spark: SparkSession | None = None
) -> Run:
    """Run the whole job on a simulated care portfolio of 20,000 policies.

    Args:
        output: the folder or URI for the tables and the report.
        overrides: changes to the settings, each written `KEY=VALUE` as in `load_config`.
        spark: a Spark session to work on. It is never reconfigured or stopped.

    Returns:
        The complete run.

    Raises:
        FairltcError: if an override is wrong, or the output cannot be written.

    Examples:
        >>> fairltc.demo("demo", overrides=["methods=[blind]"]).config.methods
        ('blind',)
    """
    from fairltc.studies.simulation import draw, settings

    config = _with_output(load_config(settings(), overrides), output)
    policies, history = (table.to_pandas() for table in draw(np.arange(1, DEMO_POLICIES + 1), config.seed))
    return Run(*_launch(Request(config, policies=policies, history=history), spark))


def simulate(
    folder: str | os.PathLike[str],
    policies: int,
    seed: int = 0,
    *,
    claims: bool = False,
    spark: SparkSession | None = None,
) -> Path:
    """Write a care portfolio whose true rates are known, and a configuration that runs it.

    Args:
        folder: where the files go.
        policies: how many policies to draw.
        seed: the same seed gives the same portfolio.
        claims: write a policy file and a claims file in CSV, with dates, in place of spells by age in Parquet.
        spark: a Spark session to work on. It is never reconfigured or stopped.

    Returns:
        The path of the portfolio's `config.yaml`.

    Raises:
        FairltcError: if the folder holds someone else's files of the same names.

    Examples:
        >>> fairltc.simulate("another", policies=500, seed=7).name
        'config.yaml'
    """
    from fairltc.studies.simulate import simulate as write_portfolio
    from fairltc.studies.simulate import simulate_claims

    if claims:
        return simulate_claims(Path(folder), policies, seed)
    with for_simulation(spark) as runtime:
        return write_portfolio(Path(folder), policies, seed, runtime.numbers)


def _launch(request: Request, spark: SparkSession | None) -> tuple[Store, str]:
    from fairltc.api.launch import launch  # `check` starts sooner without the stages and the report

    return launch(request, spark)


def _with_output(config: ConfigLike, output: str | os.PathLike[str] | None) -> Config:
    settings = load_config(config)
    if output is None:
        if not (settings.output.path or settings.output.schema_):
            raise ConfigError("output: there is no place for the tables. Pass --output DIR, or set output.path.")
        return settings
    elsewhere = {"path": os.fspath(output), "schema": None}
    moved = load_config(as_settings(settings) | {"output": as_settings(settings)["output"] | elsewhere})
    moved.notes.extend(settings.notes)
    return moved
