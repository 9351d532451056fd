"""From a request to a finished run. Whatever can be refused without Spark is refused before it starts."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import TYPE_CHECKING

from fairltc.arrays import Json
from fairltc.config.settings import Config
from fairltc.errors import ConfigError, listing
from fairltc.job.approved import Approved
from fairltc.job.preflight import check_settings, given_rates
from fairltc.job.request import Request
from fairltc.store.runs import Store, open_store

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

log = logging.getLogger(__name__)


def launch(request: Request, spark: SparkSession | None) -> tuple[Store, str]:
    """Carry out a request, and return the run's store and id."""
    config = request.config
    check_settings(config, fitting=request.model_run_id is None)
    store = open_store(config.output, spark)
    if request.run_id and store.is_complete(request.run_id):
        _refuse_another_request(request, store.run(request.run_id))
        log.warning("Run %s in %s is complete already, so nothing was done.", request.run_id, store)
        return store, request.run_id
    approved = Approved.load(store, request.model_run_id, config) if request.model_run_id else None
    table, notes = (approved.given_rates, []) if approved else given_rates(config)
    writer = store.begin(request.run_id)

    from threadpoolctl import threadpool_limits

    from fairltc import pipeline
    from fairltc.job.state import Job
    from fairltc.runtimes.spark.cache import Cache
    from fairltc.runtimes.spark.errors import user_errors
    from fairltc.runtimes.spark.session.choice import get_spark

    # The driver's matrices are small, and BLAS threads that wait for each other crawl beside a busy JVM.
    with writer, Cache(writer) as cache, user_errors(), threadpool_limits(1, "blas"):
        session = get_spark(spark, delta=config.output.format == "delta" or reads_delta(config))
        job = Job(request, session, writer, cache, table, approved)
        if request.stage in (None, "exposure"):
            job.note(notes)
        if request.stage:
            pipeline.run_stage(job, request.stage)
        else:
            pipeline.run_whole(job)
        return store, writer.run_id


def _refuse_another_request(request: Request, complete: Json) -> None:
    """A retry may do nothing, but a changed request must not pass old prices off as its own."""
    differences = request.differences(complete["config"], complete["model_run_id"])
    if changed := [section for section in differences if section != "output"]:
        raise ConfigError(
            f"Run {request.run_id} is complete already, and differs in its {listing(changed)}. Use another run id."
        )


def reads_delta(config: Config) -> bool:
    return any(
        source.table or source.format == "delta" or Path(str(source), "_delta_log").is_dir()
        for source in config.sources
    )
