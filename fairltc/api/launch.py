"""From a request to a finished run. Whatever can be refused without the data is refused before they are read."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from threadpoolctl import threadpool_limits

from fairltc import pipeline
from fairltc.arrays import Json
from fairltc.errors import ConfigError, listing
from fairltc.job.preflight import Groundwork, check_settings
from fairltc.job.request import Request
from fairltc.job.state import Job
from fairltc.runtimes.choice import Work
from fairltc.runtimes.places import open_store
from fairltc.runtimes.runtime import Runtime
from fairltc.store.runs import Store
from fairltc.store.writer import RunWriter

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

log = logging.getLogger(__name__)


def launch(request: Request, spark: SparkSession | None) -> tuple[Store, str]:
    """Carry out a request, and return the run's store and id."""
    config = request.config
    check_settings(request)
    store = open_store(config.output, spark)
    work = Work(config, spark, (request.policies, request.history), store.place, fitting=not request.model_run_id)
    work.prepare()
    if request.run_id and store.is_complete(request.run_id):
        _refuse_another_request(request, store.run(request.run_id))
        log.warning("Run %s in %s is complete already, so nothing was done.", request.run_id, store)
        return store, request.run_id
    groundwork = Groundwork.of(request, store)
    writer = RunWriter(store, request.run_id)

    def carry_out(runtime: Runtime, why: str) -> None:
        job = Job(groundwork, runtime, writer)
        if request.stage:
            pipeline.run_stage(job, request.stage, why)
        else:
            pipeline.run_whole(job, why)

    # Each core has its own batch and the matrices are small, so BLAS threads would only wait for each other.
    with writer, threadpool_limits(1, "blas"):
        work.run(carry_out, writer)
    return store, writer.run_id


def _refuse_another_request(request: Request, complete: Json) -> None:
    """A retry may do nothing, but a changed request must not pass old prices off as its own."""
    differences = request.differences(complete["config"], complete["model_run_id"])
    if changed := [section for section in differences if section != "output"]:
        raise ConfigError(
            f"Run {request.run_id} is complete already, and differs in its {listing(changed)}. Use another run id."
        )
