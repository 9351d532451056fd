"""A figure with its interval, and how it is written."""

import math
from collections.abc import Callable
from typing import NamedTuple

from fairltc.report import text

DAGGER = "†"
DAGGER_NOTE = f"An interval marked {DAGGER} takes the fitted rates as known, so the real uncertainty is greater."


class Cell(NamedTuple):
    """`detail` goes under the text in small type: an interval, usually."""

    text: str
    detail: str = ""
    thin: bool = False


class Reading(NamedTuple):
    """NaN where it is undefined, or was not measured."""

    value: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    thin: bool = False
    lacks_rate_error: bool = False

    @property
    def known(self) -> bool:
        return math.isfinite(self.value)

    @property
    def bounded(self) -> bool:
        return math.isfinite(self.lower) and math.isfinite(self.upper)

    @property
    def excess(self) -> "Reading":
        """A ratio as a change: 1.2 is +20%."""
        return self.mapped(lambda ratio: ratio - 1)

    def mapped(self, change: Callable[[float], float]) -> "Reading":
        return self._replace(value=change(self.value), lower=change(self.lower), upper=change(self.upper))

    def cell(self, write: text.Format) -> Cell:
        interval = text.interval(write(self.lower), write(self.upper)) + DAGGER * self.lacks_rate_error
        return Cell(write(self.value), interval if self.bounded else "")

    def aside(self, write: text.Format) -> str:
        """The interval, to follow the figure in a sentence."""
        known = ", taking the fitted rates as known" * self.lacks_rate_error
        return f" (95% interval {text.interval(write(self.lower), write(self.upper))}{known})" * self.bounded
