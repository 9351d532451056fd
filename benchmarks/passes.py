"""Spark jobs, and passes over the portfolio, in each stage: of a portfolio within `model.sample`, and one beyond."""

from collections.abc import Callable, Iterator
from unittest.mock import Mock

from benchmarks.harness import Figure
from benchmarks.studies import simulated_job
from fairltc import pipeline
from fairltc.job.state import Job

SIZES = (20_000, 200_000)


def run() -> Iterator[Figure]:
    for policies in SIZES:
        with simulated_job(policies) as job:
            yield Figure(f"`read_portfolio`, {policies:,} policies", f"{_jobs(pipeline.read_portfolio, job)} jobs")
            job.portfolio.packed = packed = Mock(wraps=job.portfolio.packed)  # every pass is a call on this frame
            for step in (pipeline.fit, pipeline.write_exposure, pipeline.price, pipeline.audit, pipeline.complete):
                packed.reset_mock()
                counts = f"{_jobs(step, job)} jobs, {len(packed.method_calls)} passes"
                yield Figure(f"`{step.__name__}`, {policies:,} policies", counts)


def _jobs(step: Callable[[Job], None], job: Job) -> int:
    tracker = job.spark.sparkContext.statusTracker()
    before = set(tracker.getJobIdsForGroup())
    step(job)
    return len(set(tracker.getJobIdsForGroup()) - before)
