"""Actual against expected events, and tables with a column for each transition."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence

from fairltc.arrays import Json
from fairltc.report import text
from fairltc.report.blocks import Table
from fairltc.report.charts import Axis, Chart, Entry, by_row
from fairltc.report.evidence import Evidence, in_order
from fairltc.report.readings import Cell, Reading
from fairltc.report.styles import method_style

TIME_ON_CLAIM = ("time in state", "time_in_state")
MOST_ROWS = 300
MOST_PANELS = 12
MOST_DRAWN = 16  # rows of a chart
_MOST_COLUMNS = 6


def ratio(row: Json) -> Reading:
    value, lower, upper = (math.nan if row[name] is None else row[name] for name in ("ratio", "lower", "upper"))
    return Reading(value, lower, upper)


def experience_rows(evidence: Evidence, attribute: str) -> list[Json]:
    rows = (row for row in evidence.records("experience") if row["attribute"] == attribute)
    return sorted(rows, key=lambda row: row["position"])


def experience_charts(evidence: Evidence, attribute: str, methods: Sequence[str]) -> list[Chart]:
    """A chart for each transition, of the groups with the most exposure.

    Each has its own scale, or a rare transition's wild ratios would hide a common one's misfit.
    """
    rows = [row for row in experience_rows(evidence, attribute) if row["method"] in methods]
    exposure: dict[str, float] = {}
    for row in rows:
        exposure[row["group"]] = exposure.get(row["group"], 0) + row["exposure"]
    largest = sorted(exposure, key=lambda group: -exposure[group])[: max(MOST_DRAWN // max(len(methods), 1), 4)]
    groups = [group for group in exposure if group in largest]
    found = {(row["transition"], row["method"], row["group"]): ratio(row) for row in rows if row["group"] in largest}
    axis = Axis("Actual over expected")
    cut = f" ({len(groups)} of {len(exposure):,} groups)" * (len(groups) < len(exposure))

    def chart(transition: str) -> Chart:
        entries = [
            Entry(text.method(m), method_style(m), [found.get((transition, m, group), Reading()) for group in groups])
            for m in methods
        ]
        return by_row(text.transition(transition) + cut, axis, groups, entries, text.fixed(2), mark="point", rule=1)

    return list(map(chart, evidence.in_transition_order(key[0] for key in found)[:MOST_PANELS]))


def experience_tables(evidence: Evidence, attribute: str, label: str = "", note: str = "") -> Iterator[Table]:
    parts, title = by_method(experience_rows(evidence, attribute)), f"Actual against expected, by {label or attribute}"
    return by_transition(evidence, title, "Group", parts, "group", lambda row: ratio(row).cell(text.fixed(2)), note)


def by_transition(
    evidence: Evidence,
    title: str,
    heading: str,
    parts: dict[str, list[Json]],
    name: str,
    cell: Callable[[Json], Cell],
    note: str = "",
) -> Iterator[Table]:
    """Tables with a column per transition, and a line for each value of the field `name` in each part.

    With only one transition, the parts are the columns.
    """
    found = {(part, row[name], row["transition"]): row for part, rows in parts.items() for row in rows}
    columns = evidence.in_transition_order(transition for _, _, transition in found)
    if len(columns) == 1 and len(parts) > 1:
        found, columns = {("", label, part): row for (part, label, _), row in found.items()}, list(parts)
    lines = list(dict.fromkeys((part, label) for part, label, _ in found))
    if len(lines) > MOST_ROWS or len(columns) > 2 * _MOST_COLUMNS:
        note += " This is the first part only: the run's tables have the rest."
    for start in range(0, min(len(columns), 2 * _MOST_COLUMNS), _MOST_COLUMNS):
        shown, body = columns[start : start + _MOST_COLUMNS], []
        for part, own in itertools.groupby(lines[:MOST_ROWS], key=lambda line: line[0]):
            rows = [(label, [found.get((part, label, column)) for column in shown]) for _, label in own]
            cells = [[Cell(label), *(cell(r) if r else Cell(text.UNDEFINED) for r in row)] for label, row in rows]
            body.append((part, cells))
        yield Table(title, [heading, *map(text.transition, shown)], body, note)


def by_method(rows: list[Json]) -> dict[str, list[Json]]:
    return {text.method(m): [row for row in rows if row["method"] == m] for m in in_order(r["method"] for r in rows)}
