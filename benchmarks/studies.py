"""A run in progress on a simulated portfolio, for benchmarks that drive its stages one by one."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

from fairltc.config.loading import load_config
from fairltc.job.request import Request
from fairltc.job.state import Job
from fairltc.runtimes.spark.cache import Cache
from fairltc.runtimes.spark.session.choice import get_spark
from fairltc.store.runs import open_store
from fairltc.studies.simulate import simulate


@contextmanager
def simulated_job(policies: int, *overrides: str) -> Iterator[Job]:
    """With the simulated portfolio's own settings, but for the drop-one table, and one BLAS thread as in a run."""
    spark = get_spark(delta=True)
    with tempfile.TemporaryDirectory() as folder:
        config = load_config(simulate(folder, policies), ["model.contributions=false", *overrides])
        with open_store(config.output).begin() as writer, Cache() as cache, threadpool_limits(1, "blas"):
            yield Job(Request(config), spark, writer, cache)
