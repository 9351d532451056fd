"""The one place that caches DataFrames."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Self

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame


class Cache:
    """Keeps DataFrames that are used more than once, until `release` or the end of a `with` block."""

    def __init__(self, scratch: Callable[[DataFrame], DataFrame] | None = None) -> None:
        self._scratch = scratch  # writes rows to storage, and reads them back
        self._kept: list[DataFrame] = []
        self._refused = False

    def keep(self, frame: DataFrame) -> DataFrame:
        """The same rows, computed once. Where caching is refused they go to scratch storage, or are recomputed."""
        if not self._refused:
            try:
                self._kept.append(kept := frame.persist())
                return kept
            except PySparkException as error:
                if not _is_refusal(error):
                    raise
                self._refused = True
                route = "written to storage" if self._scratch else "recomputed"
                logging.getLogger(__name__).info("This Spark does not cache, so intermediate results are %s", route)
        return self._scratch(frame) if self._scratch else frame

    def release(self) -> None:
        # Last first: Spark plans afresh every cached frame that depends on one that is dropped.
        while self._kept:
            with suppress(Exception):  # a session that has died holds nothing, and its own error matters more
                self._kept.pop().unpersist()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()


def _is_refusal(error: PySparkException) -> bool:
    text = str(error).lower().replace("_", " ")
    return any(words in text for words in ("not supported", "unsupported", "not implemented", "not allowed"))
