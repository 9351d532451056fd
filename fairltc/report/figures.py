"""The report's main pictures as matplotlib Figures, for notebooks and files. Nothing here touches pyplot."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis as Ticks
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import Formatter, MaxNLocator, NullFormatter

from fairltc.report.blocks import Picture
from fairltc.report.charts import Axis, Chart, Series
from fairltc.report.styles import COLOURS, INK, Style

_MARKERS = {"circle": "o", "square": "s", "diamond": "D", "triangle-up": "^", "triangle-down": "v", "cross": "P"}
_FEW_POINTS = 300
_PLAIN: dict[str, Any] = {"color": INK, "parse_math": False}  # a user's `$` is not the start of a formula


def as_figure(picture: Picture, *, heading: bool) -> Figure:
    charts = picture.charts
    columns = 2 if len(charts) == 4 else min(len(charts), 3)
    rows, across = -(-len(charts) // columns), bool(charts[0].rows)
    width, height = (4.2, charts[0].height / 96 + 0.3) if across else (3.5, 3.2)
    size = max(width * columns, 6.5 if heading else 5), height * rows + 0.5 + 0.4 * heading
    figure = Figure(figsize=size, dpi=150)
    figure.set_layout_engine("constrained", wspace=0.1 if across else 0.02)  # parts a panel's figures from the next
    for position, chart in enumerate(charts):
        axes = figure.add_subplot(rows, columns, position + 1)
        for series in chart.series:
            _draw(axes, series, across)
        _frame(axes, chart)
        axes.set_title(chart.title, loc="left", fontsize=10.5, **_PLAIN)
        axes.set_ylabel("" if position % columns else chart.y.label, fontsize=9, **_PLAIN)
    if heading:
        figure.suptitle(f"{picture.title}\n{picture.scope}".strip(), x=0.01, ha="left", fontsize=11, **_PLAIN)
    if picture.legend:
        _legend(figure, picture.legend, max(columns + 1, 4 * heading))
    return figure


def _draw(axes: Axes, series: Series, across: bool) -> None:
    x, y, lower, upper = (np.array(each, float) for each in (series.x, series.y, series.lower, series.upper))
    style, base = series.style, np.array(series.base or 0, float)
    colours = [COLOURS[group] for group in series.groups] or style.colour
    if series.mark == "cloud":
        axes.scatter(x, y, 5, colours, alpha=0.7 if len(x) < _FEW_POINTS else 0.3, linewidths=0, rasterized=True)
    elif series.mark == "bar":
        axes.barh(y, x, series.thickness, base, color=colours, edgecolor="white", linewidth=0.6)
    elif series.mark == "column":
        axes.bar(x, y, series.thickness, base, color=style.colour)
    elif series.mark == "line":
        axes.plot(x, y, **_line(style))
    else:
        axes.plot(x, y, **_point(style))
        for label, *place in zip(series.labels, x, y, strict=False):
            axes.annotate(label, (place[0], place[1]), (4, 4), textcoords="offset points", fontsize=8, **_PLAIN)
    if len(lower) and series.mark == "line":
        axes.fill_between(x, lower, upper, color=style.colour, alpha=0.2, linewidth=0)
    elif len(lower):
        whiskers: Callable[..., object] = axes.hlines if across else axes.vlines
        whiskers(y if across else x, lower, upper, color=INK, linewidth=1)


def _line(style: Style) -> dict[str, Any]:
    return {"color": style.colour, "linestyle": (0, style.dashes) if style.dashes else "-", "linewidth": 1.7}


def _point(style: Style) -> dict[str, Any]:
    return {"color": style.colour, "linestyle": "", "marker": _MARKERS[style.marker], "markersize": 4}


def _frame(axes: Axes, chart: Chart) -> None:
    axes.set(xscale="log" if chart.x.log else "linear", yscale="log" if chart.y.log else "linear")
    axes.set_xlabel(chart.x.label, fontsize=9, **_PLAIN)
    axes.set_xlim(chart.x.low, chart.x.high)
    _scale(axes.xaxis, chart.x)
    axes.tick_params(which="both", labelsize=8.5, colors=INK, length=0, pad=4)
    axes.grid(axis="x" if chart.rows else "both", color="#e3e6ea", linewidth=0.7)
    axes.set_axisbelow(True)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color("#9aa2ab")
    if not chart.rows:
        axes.set_ylim(chart.y.low, chart.y.high)
        _scale(axes.yaxis, chart.y)
        return
    axes.set_ylim(len(chart.rows) - 0.5, -0.5)
    axes.set_yticks(range(len(chart.rows)), list(map(_wrapped, chart.rows)), **_PLAIN)
    axes.axvline(chart.rule or 0, color=INK, linewidth=0.8)
    for y, figure in chart.margin:
        axes.text(1.02, y, figure, transform=axes.get_yaxis_transform(), va="center", fontsize=8.5, **_PLAIN)


def _wrapped(label: str) -> str:
    """A line may end at an underscore too, since names from a configuration have no spaces."""
    return "\n".join(line.strip() for line in re.findall(r".{1,24}(?:[ _]|$)|.{1,24}", label))


def _scale(ticks: Ticks, axis: Axis) -> None:
    if not axis.log:
        ticks.set_major_locator(MaxNLocator(6, integer=axis.whole, steps=[1, 2, 5, 10], min_n_ticks=1))
    ticks.set_major_formatter(_Labels(axis.percent))
    ticks.set_minor_formatter(NullFormatter())


class _Labels(Formatter):
    """As percentages, or else all in thousands or millions if the largest is long."""

    def __init__(self, percent: bool) -> None:
        self._percent = percent

    def __call__(self, x: float, pos: int | None = None) -> str:
        return self.format_ticks([x])[0]

    def format_ticks(self, values: Iterable[float]) -> list[str]:
        ticks = list(values)
        largest = max(map(abs, ticks), default=0)
        size, suffix = (1e6, "M") if largest >= 1e7 else (1e3, "k") if largest >= 1e4 else (1, "")
        size, suffix = (0.01, "%") if self._percent else (size, suffix)
        return [f"{round(tick / size, 10):z,.10g}{suffix * bool(tick)}".replace("-", "−") for tick in ticks]


def _legend(figure: Figure, entries: Sequence[Series], columns: int) -> None:
    def key(series: Series) -> Line2D | Patch:
        if series.mark in ("bar", "column"):
            return Patch(color=series.style.colour)
        return Line2D([], [], **(_line if series.mark == "line" else _point)(series.style))

    blanks = [" "] * len(entries)  # a label that starts with an underscore would be dropped
    keys = list(map(key, entries))
    legend = figure.legend(keys, blanks, loc="outside lower center", ncols=columns, frameon=False, fontsize=9)
    for label, series in zip(legend.get_texts(), entries, strict=True):
        label.set(text=series.name, **_PLAIN)
