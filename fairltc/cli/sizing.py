"""A command's JVM serves one job, so it can be tuned to that job's size."""

import os

from fairltc.config.settings import Config
from fairltc.runtimes.machine import text_bytes
from fairltc.runtimes.spark.session.jvm import BRIEF

_SMALL_BYTES = 20_000_000  # of text: about 100,000 policies with their histories


def expect_brief_job() -> None:
    os.environ.setdefault(BRIEF, "1")


def expect_job(config: Config) -> None:
    """A source whose size is not known at a glance counts as large."""
    size = text_bytes(config)
    if size is not None and size < _SMALL_BYTES and config.model.engine != "spark_ml":
        expect_brief_job()
