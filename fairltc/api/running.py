"""The functions that read a portfolio, on whichever runtime suits it."""

from __future__ import annotations

import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fairltc.api.checking import Check, validate
from fairltc.api.launch import launch
from fairltc.api.stored import Run
from fairltc.config.loading import ConfigLike, as_settings, load_config
from fairltc.config.settings import Config
from fairltc.errors import ConfigError
from fairltc.job.preflight import Groundwork, check_settings
from fairltc.job.request import Request, Stage
from fairltc.runtimes.choice import Work, for_simulation
from fairltc.runtimes.places import open_store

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
        history: likewise for `history.source`.
        spark: the session to use, which is never reconfigured or stopped. Default: the active one, or a local one.
        run_id: a name for the run. Running a complete run's name again does nothing, so retries are safe.
        model_run_id: an earlier run in the same output, whose models price this portfolio. Nothing is fitted.

    Raises:
        FairltcError: for anything that the caller can cure. Earlier runs are left as they were.
    """
    return Run(
        *launch(
            Request(
                _with_output(config, output), run_id, model_run_id, policies=policies, history=history, strict=strict
            ),
            spark,
        )
    )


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
    """Run one stage: exposure, fit, price, then audit, which completes the run. Give each the same arguments."""
    launch(Request(_with_output(config, output), run_id, model_run_id, stage, strict=strict), spark)


def check(
    config: ConfigLike,
    *,
    policies: DataFrame | pd.DataFrame | None = None,
    history: DataFrame | pd.DataFrame | None = None,
    spark: SparkSession | None = None,
    output: str | os.PathLike[str] | None = None,
    model_run_id: str | None = None,
) -> Check:
    """Read and validate as `run` does, as far as that needs no fit, and write nothing."""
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
    """Run the whole job on a simulated care portfolio. `overrides` are as in `load_config`."""
    from fairltc.studies.simulation import draw, settings

    config = _with_output(load_config(settings(), overrides), output)
    policies, history = (table.to_pandas() for table in draw(np.arange(1, DEMO_POLICIES + 1), config.seed))
    return Run(*launch(Request(config, policies=policies, history=history), spark))


def simulate(
    folder: str | os.PathLike[str], policies: int, seed: int = 0, *, spark: SparkSession | None = None
) -> Path:
    """Write a care portfolio with known true rates, and return the path of the config.yaml that runs it."""
    from fairltc.studies.simulate import simulate as write_portfolio

    with for_simulation(spark) as runtime:
        return write_portfolio(Path(folder), policies, seed, runtime.numbers)


def _with_output(config: ConfigLike, output: str | os.PathLike[str] | None) -> Config:
    settings = load_config(config)
    if output is None:
        if not (settings.output.path or settings.output.schema_):
            raise ConfigError("output: there is no place for the tables. Pass --output DIR, or set output.path.")
        return settings
    elsewhere = {"path": os.fspath(output), "schema": None}
    return load_config(as_settings(settings) | {"output": as_settings(settings)["output"] | elsewhere})
