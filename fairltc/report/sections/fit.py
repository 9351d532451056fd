"""How the rates were fitted, and how well they fit."""

import re
from collections.abc import Iterator

from fairltc.arrays import Json
from fairltc.report import text
from fairltc.report.blocks import Block, Fold, Picture, Section, Table, plain_table
from fairltc.report.charts import Axis, Chart, Entry, Series, by_row
from fairltc.report.evidence import Evidence, in_order
from fairltc.report.readings import Cell, Reading
from fairltc.report.sections.experience import (
    MOST_PANELS,
    MOST_ROWS,
    TIME_ON_CLAIM,
    by_method,
    by_transition,
    experience_charts,
    experience_rows,
    experience_tables,
    ratio,
)
from fairltc.report.styles import OBSERVED, method_style
from fairltc.report.views import ATTRIBUTE, Menus, View


def fit_section(menus: Menus) -> Section:
    evidence = menus.evidence
    blocks: list[Block] = [
        rates_picture(evidence),
        menus.choice(experience_picture, ATTRIBUTE),
        Fold("Actual against expected in full", list(_experience(evidence))),
        Fold("Fit on held-out policies", list(_holdout(evidence))),
        Fold("Fits", [_fits(evidence)]),
        Fold("Coefficients", list(_coefficients(evidence))),
        Fold("Training", [_training(evidence)]),
    ]
    return Section("How well the rates fit", blocks)


def rates_picture(evidence: Evidence, view: View | None = None) -> Picture:
    bands: dict[str, dict[str, list[Json]]] = {}
    for row in experience_rows(evidence, "age"):
        if row["exposure"] > 0 and row["expected"] > 0:
            first, last = map(int, re.findall(r"\d+", row["group"]))
            banded = row | {"middle": (first + last + 1) / 2, "rate": row["expected"] / row["exposure"]}
            bands.setdefault(row["transition"], {}).setdefault(row["method"], []).append(banded)
    charts = [_rates(name, bands[name]) for name in evidence.in_transition_order(bands)[:MOST_PANELS]]
    note = "Five-year bands of age. A band without events has no point. Lines that agree lie on top of one another."
    return Picture(
        "Fitted against observed rates", charts, note + text.first_of(len(charts), len(bands), "transitions")
    )


def _rates(transition: str, bands: dict[str, list[Json]]) -> Chart:
    series = []
    for method in in_order(bands):
        ages, rates = ([row[name] for row in bands[method]] for name in ("middle", "rate"))
        series.append(Series("line" if ages[1:] else "point", text.method(method), method_style(method), ages, rates))
    seen = [row for row in next(iter(bands.values())) if row["actual"] > 0]
    rates, lower, upper = ([row[name] * row["rate"] for row in seen] for name in ("ratio", "lower", "upper"))
    ages = [row["middle"] for row in seen]
    series.append(Series("point", "Observed, with 95% interval", OBSERVED, ages, rates, lower, upper))
    across = Axis.around("Attained age", (age for each in series for age in each.x if age is not None), whole=True)
    up = Axis.around("Rate a year (log scale)", (rate for each in series for rate in each.y if rate), log=True)
    return Chart(text.transition(transition), across, up, series)


def experience_picture(evidence: Evidence, view: View) -> Picture:
    methods = [method for method in evidence.methods(view.product) if method != text.CURRENT]
    charts = experience_charts(evidence, view.attribute.name, methods) if view.attribute else []
    return Picture("Actual against expected events", charts, _experience_note(evidence))


def _experience_note(evidence: Evidence) -> str:
    note = (
        "Events that happened over those that the rates expect, with the 95% interval. Above 1, the rates are too low "
        "for that group."
    )
    if evidence.config["model"]["kind"] != "table" and not evidence.run.get("model_run_id"):
        note += " The rates were fitted to these same policies, so a category in the model is near 1 by design."
    return note


def _experience(evidence: Evidence) -> Iterator[Block]:
    sensitive = [attribute.name for attribute in evidence.attributes if attribute.sensitive]
    names = {row["attribute"] for row in evidence.records("experience")}
    if "continuance" in evidence.exhibits:  # which has a section of its own
        names.discard(next((name for name in TIME_ON_CLAIM if name in names), ""))
    spent = 0
    for name in sorted(names, key=lambda name: (name not in sensitive, name != "age", name)):
        if spent > 20 * MOST_ROWS:
            yield "The experience table has the other factors."
            return
        for table in experience_tables(evidence, name, note=_experience_note(evidence) * (not spent)):
            spent += len(table.columns) * sum(len(lines) for _, lines in table.parts)
            yield table


def tables_section(menus: Menus) -> Section:
    def optional(write: text.Format, value: float | None) -> str:
        return text.UNDEFINED if value is None else write(value)

    rows: Iterator[list[str | Cell]] = (
        [
            Cell(text.transition(row["transition"]), row["table"]),
            text.count(row["actual"]),
            optional(text.fixed(1), row["expected"]),
            ratio(row).cell(text.fixed(2)),
            optional(text.count, row["credibility"]),
            optional(text.share, row["weight"]),
            optional(text.fixed(2), row["blended_ratio"]),
        ]
        for row in _given(menus.evidence)
    )
    columns = ["Transition", "Actual", "Expected", "Ratio", "Credibility, k", "Weight of experience", "Blended ratio"]
    note = (
        "Where a table expects E events, a credibility of k gives your own experience the weight E / (k + E), and the "
        "table the rest. A dash means that no credibility was set."
    )
    blocks: list[Block] = [tables_picture(menus.evidence), plain_table("Credibility", columns, rows, note)]
    return Section("Experience against the given tables", blocks)


def tables_picture(evidence: Evidence, view: View | None = None) -> Picture:
    rows = _given(evidence)
    entries = [
        Entry("Your experience, with 95% interval", OBSERVED, [ratio(row) for row in rows]),
        Entry(
            "Blended by credibility",
            method_style(text.BLIND),
            [Reading() if row["blended_ratio"] is None else Reading(row["blended_ratio"]) for row in rows],
        ),
    ]
    names, axis = [text.transition(row["transition"]) for row in rows], Axis("Actual over the table's expected")
    chart = by_row("", axis, names, entries, text.fixed(2), mark="point", rule=1)
    return Picture("Actual against each table's expected", [chart], "Above 1, more happened than the table expects.")


def _given(evidence: Evidence) -> list[Json]:
    return evidence.exhibits.get("given_tables", {}).get("tables", [])


def _holdout(evidence: Evidence) -> Iterator[Table]:
    rows: list[Json] = [
        row | {"name": name} for name, own in by_method(evidence.records("holdout")).items() for row in own
    ]
    size = text.count(max((row["policies"] for row in rows), default=0))
    note = f"Each method was fitted again without {size} policies, and scored on them. Lower is better."
    return by_transition(
        evidence,
        "Held-out deviance",
        "Method",
        {"": rows},
        "name",
        lambda row: Cell(text.fixed(1)(row["deviance"])),
        note,
    )


def _fits(evidence: Evidence) -> Table:
    def line(fit: Json) -> list[Cell]:
        figures = [text.count(fit[name]) for name in ("policies", "events", "exposure")]
        status = Cell(text.count(fit["iterations"]), "converged" if fit["converged"] else "not converged")
        name = Cell(text.transition(fit["transition"]), fit["engine"])
        return [name, *map(Cell, figures), Cell(text.fixed(1)(fit["log_likelihood"])), status]

    parts = [(name, list(map(line, own[:MOST_ROWS]))) for name, own in by_method(evidence.records("fits")).items()]
    return Table("", ["Transition", "Policies", "Events", "Years of exposure", "Log-likelihood", "Iterations"], parts)


def _coefficients(evidence: Evidence) -> Iterator[Table]:
    def cell(row: Json) -> Cell:
        write = text.like(10 * row["std_error"] if row["std_error"] > 0 else row["estimate"])
        return Cell(write(row["estimate"]), f"SE {write(row['std_error'])}")

    rows = sorted(evidence.records("coefficients"), key=lambda row: (row["term"] != "Intercept", row["term"].lower()))
    note = "On the log of the rate. A level in brackets is measured against the one not listed. SE: standard error."
    return by_transition(evidence, "", "Term", by_method(rows), "term", cell, note)


def _training(evidence: Evidence) -> Table:
    """The last figure of each measure, for each transition and alpha."""

    def order(row: Json) -> tuple[float, ...]:
        return tuple(row[name] if row[name] >= 0 else -1 for name in ("alpha", "step"))

    parts = []
    for name, rows in by_method(evidence.records("training")).items():
        last = {(row["measure"], row["transition"], order(row)[0]): row for row in sorted(rows, key=order)}
        lines = [
            [
                Cell(row["measure"].replace("_", " "), text.transition(row["transition"] or "")),
                Cell(f"{row['alpha']:g}" if row["alpha"] >= 0 else text.UNDEFINED),
                Cell(text.count(row["step"])),
                Cell(text.significant(row["value"])),
            ]
            for row in last.values()
        ]
        parts.append((name, lines[:MOST_ROWS]))
    return Table("", ["Measure", "Alpha", "Last step", "Value"], parts, "The training table has every step.")
