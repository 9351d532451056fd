"""What a chart holds, whatever draws it: Plotly in the page (templates/charts.js), or matplotlib (figures.py)."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, Self

from fairltc.arrays import Json
from fairltc.report import text
from fairltc.report.readings import Reading
from fairltc.report.styles import Style

Values = Sequence[float | None]
_FILLED = 0.74  # the share of a row's height that its bars take


@dataclass(frozen=True)
class Axis:
    """Without `low` and `high`, it holds whatever is drawn, which is never negative."""

    label: str = ""
    low: float | None = None
    high: float | None = None
    log: bool = False
    whole: bool = False  # ticks only at whole numbers
    percent: bool = False

    @classmethod
    def around(cls, label: str, values: Iterable[float], **kind: bool) -> Self:
        """With a margin on both sides."""
        known = [value for value in values if math.isfinite(value)] or [1]
        low, high = min(known), max(known)
        if kind.get("log"):
            return cls(label, low / 1.6, high * 1.6, **kind)
        margin = 0.5 * kind.get("whole", False) + 0.05 * (high - low) or 0.05 * abs(high) or 1
        return cls(label, low - margin, high + margin, **kind)


@dataclass(frozen=True)
class Series:
    """A `bar` lies along a row, and a `column` stands up. A `cloud` is many faint points.

    `lower` and `upper` are a band on a line, and whiskers on any other mark. One without a name is not in the legend.
    """

    mark: Literal["bar", "column", "line", "point", "cloud"]
    name: str
    style: Style
    x: Values
    y: Values
    lower: Values = ()
    upper: Values = ()
    base: Values = ()  # where each bar or column starts
    thickness: float = 0.8
    labels: Sequence[str] = ()  # written on the marks, where they fit
    hover: Sequence[str] = ()  # by default, a mark's values on the two axes
    groups: Sequence[int] = ()  # each mark's place in COLOURS, where they differ


@dataclass(frozen=True)
class Chart:
    """With `rows`, values run across, and y counts the rows from the top."""

    title: str
    x: Axis
    y: Axis
    series: Sequence[Series]
    rows: Sequence[str] = ()
    margin: Sequence[tuple[float, str]] = ()  # figures written down the right-hand side, each at its y
    rule: float | None = None  # a line across the rows, at the value that means no difference

    def __bool__(self) -> bool:
        return any(len(series.x) for series in self.series)

    @property
    def height(self) -> int:
        """In CSS pixels."""
        if not self.rows:
            return 280
        marks = max(round(_FILLED / series.thickness) for series in self.series)
        compact = len(self.rows) > 8 and max(map(len, self.rows)) <= 20  # a longer label may take two lines
        return 50 + len(self.rows) * max(28 if compact else 36, 20 * marks)

    def as_json(self) -> Json:
        return _plain(self)


class Entry(NamedTuple):
    """A series of a chart with rows: a reading for each row."""

    name: str
    style: Style
    readings: Sequence[Reading]


def by_row(
    title: str,
    axis: Axis,
    rows: Sequence[str],
    entries: Sequence[Entry],
    write: text.Format,
    *,
    mark: Literal["bar", "point"] = "bar",
    rule: float = 0,
) -> Chart:
    """In each row, the entries lie one under another, with their intervals, and their values in the margin."""
    entries = [entry for entry in entries if any(reading.known for reading in entry.readings)]
    thickness, series, margin = _FILLED / max(len(entries), 1), [], list[tuple[float, str]]()
    for position, (name, style, readings) in enumerate(entries):
        rows_at = [at for at, reading in enumerate(readings) if reading.known]
        known = [readings[at] for at in rows_at]
        y = [at + (position + 0.5) * thickness - _FILLED / 2 for at in rows_at]
        values, lower, upper = ([getattr(each, part) for each in known] for part in ("value", "lower", "upper"))
        if not any(each.bounded for each in known):
            lower, upper = [], []
        hover = [_hover(rows[at], name, readings[at], write) for at in rows_at]
        series.append(Series(mark, name, style, values, y, lower, upper, thickness=thickness, hover=hover))
        margin += zip(y, map(write, values), strict=True)
    if axis.low is None:
        axis = spanning(axis, (reading for entry in entries for reading in entry.readings), rule)
    return Chart(title, axis, Axis(), series, rows, margin, rule)


def stacked(title: str, axis: Axis, rows: Sequence[str], parts: Sequence[Entry], write: text.Format) -> Chart:
    """Each row's parts lie end to end, the negative ones to the left of 0. The margin has their sum."""
    left, right, series = [0.0] * len(rows), [0.0] * len(rows), []
    for name, style, readings in parts:
        rows_at = [at for at, reading in enumerate(readings) if reading.known]
        values, base = [readings[at].value for at in rows_at], []
        for at, value in zip(rows_at, values, strict=True):
            ends = left if value < 0 else right
            base.append(ends[at])
            ends[at] += value
        hover = [_hover(rows[at], name, readings[at], write) for at in rows_at]
        bars = Series("bar", name, style, values, rows_at, base=base, thickness=_FILLED, hover=hover)
        series += [replace(bars, labels=list(map(write, values)))] * bool(values)
    if axis.low is None:
        axis = spanning(axis, map(Reading, [*left, *right]))
    margin = [(at, write(left[at] + right[at])) for at in range(len(rows)) if any(at in each.y for each in series)]
    return Chart(title, axis, Axis(), series, rows, margin, 0)


def spanning(axis: Axis, readings: Iterable[Reading], rule: float = 0) -> Axis:
    """It holds the rule and every value. An interval may run off it, rather than squeeze all else out of sight."""
    known = [reading for reading in readings if reading.known]
    values = [rule, *(reading.value for reading in known)]
    reach = max(max(values) - min(values), abs(rule), 0.1 * axis.percent)
    ends = [end for reading in known if reading.bounded for end in (reading.lower, reading.upper)]
    low = max(min(values + ends), min(values) - reach)
    high = min(max(values + ends), max(values) + reach)
    room = 0.04 * (high - low) or 0.05  # but none below bars that start at 0
    return replace(axis, low=low - room * (low != 0 or high == 0 or rule != 0), high=high + room)


def _hover(row: str, name: str, reading: Reading, write: text.Format) -> str:
    return f"{row}\n{f'{name}: ' * bool(name)}{write(reading.value)}{reading.aside(write)}"


def _plain(value: Any) -> Any:
    """For JSON, which has no NaN. Seven digits are more than a chart shows."""
    if isinstance(value, float):
        return float(f"{value:.7g}") if math.isfinite(value) else None
    if isinstance(value, Style):
        return value._asdict()
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, Series) and value.mark == "cloud":  # its many values are finite, and rounded already
        return vars(value) | {"style": _plain(value.style)}
    if isinstance(value, Axis | Series | Chart):
        return {name: _plain(each) for name, each in vars(value).items()}
    return value
