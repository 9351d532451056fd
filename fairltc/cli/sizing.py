"""A command's JVM serves one job, so it can be tuned to that job's size."""

import os
from contextlib import suppress
from pathlib import Path

from fairltc.config.settings import Config
from fairltc.runtimes.spark.session.jvm import BRIEF

_SMALL_BYTES = 20_000_000  # of text: about 100,000 policies with their histories
_PLAIN_TEXT = (".csv", ".txt", ".tsv")
_COMPRESSION = 5


def expect_brief_job() -> None:
    os.environ.setdefault(BRIEF, "1")


def expect_job(config: Config) -> None:
    """A source whose size is not known at a glance counts as large."""
    with suppress(OSError):  # a table, a URI or a pattern
        size = sum(_text_bytes(Path(str(source))) for source in config.sources)
        if size < _SMALL_BYTES and config.model.engine != "spark_ml":
            expect_brief_job()


def _text_bytes(path: Path) -> int:
    if path.is_dir():
        return sum(map(_text_bytes, path.iterdir()))
    return path.stat().st_size * (1 if path.suffix in _PLAIN_TEXT else _COMPRESSION)
