"""The sweep of less discriminatory alternatives: disparity against held-out deviance."""

import math
from collections.abc import Iterator

from fairltc.arrays import Json
from fairltc.report import text
from fairltc.report.blocks import Block, Finding, Fold, Picture, Section, Table, plain_table
from fairltc.report.charts import Axis, Chart, Series
from fairltc.report.evidence import Evidence, in_order
from fairltc.report.styles import method_style
from fairltc.report.views import PRODUCT, Menus, View

_MOST_PRODUCTS = 12


def alternatives_section(menus: Menus) -> Section:
    rows = _candidates(menus.evidence)
    products = [name for name in menus.evidence.config["products"] if any(row["product"] == name for row in rows)]
    tables: list[Block] = [
        _table(rows, products[:_MOST_PRODUCTS]),
        text.first_of(_MOST_PRODUCTS, len(products), "products"),
    ]
    blocks: list[Block] = [menus.choice(alternatives_picture, PRODUCT), Fold("Every candidate", tables)]
    return Section("Less discriminatory alternatives", blocks)


def alternatives_picture(evidence: Evidence, view: View) -> Picture:
    rows, series = _scored(_candidates(evidence), view.product), []
    for method in in_order(row["method"] for row in rows):
        own = [row for row in rows if row["method"] == method]
        x, y = ([row[name] for row in own] for name in ("lost", "disparity"))
        labels = [f"{row['value']:g}" if row["setting"] else "" for row in own]
        hover = [
            f"{_name(row)}\nDisparity {text.ratio(row['disparity'])}, deviance {text.higher_or_lower(row['lost'])}"
            for row in own
        ]
        series += [Series("line", "", method_style(method), x, y, hover=hover)] * (len(own) > 1)
        series.append(Series("point", text.method(method), method_style(method), x, y, labels=labels, hover=hover))
    across = Axis.around("Held-out deviance lost", (row["lost"] for row in rows))
    up = Axis("Largest KS distance", 0, 1.15 * max((row["disparity"] for row in rows), default=0) or 1)
    note = (
        "Each candidate was fitted to part of the policies and scored on the rest. Lower is better on both axes. "
        "Disparity is the largest Kolmogorov-Smirnov (KS) distance between two groups' premiums at a reference age; "
        "sampling noise keeps it above 0, the more so the smaller a group. Deviance lost is the fit given up against "
        "the best estimate. Points are labelled with transport's strength or the adversary's weight, alpha."
    )
    return Picture("Disparity against fit", [Chart("", across, up, series)], note)


def alternatives_findings(evidence: Evidence, product: str) -> Iterator[Finding]:
    if not (scored := _scored(_candidates(evidence), product)):
        return
    least = min(scored, key=lambda row: (row["disparity"], row["lost"]))
    best = next((row for row in scored if row["method"] == "best_estimate" and row is not least), None)
    setting = f" with {least['setting']} {least['value']:g}" if least["setting"] else ""
    sentence = (
        f"Of {text.counted(len(scored), 'candidate', 'candidates')} scored on held-out policies, "
        f"{text.under(least['method'])}{setting} leaves the least distance between groups: "
        f"{text.ratio(least['disparity'])}"
    )
    if best:
        sentence += (
            f", against {text.ratio(best['disparity'])} under the best estimate. "
            f"Its deviance is {text.higher_or_lower(least['lost'])}"
        )
    yield "Alternatives.", f"{sentence}."


def _candidates(evidence: Evidence) -> list[Json]:
    """The rows of `alternatives` by method and value, each with the deviance `lost`."""
    rows = sorted(evidence.records("alternatives"), key=lambda row: row["value"] if row["setting"] else 0)
    best = next((row["deviance"] for row in rows if row["method"] == "best_estimate"), math.nan)
    methods = in_order(row["method"] for row in rows)
    return [row | {"lost": row["deviance"] - best} for name in methods for row in rows if row["method"] == name]


def _scored(rows: list[Json], product: str) -> list[Json]:
    return [row for row in rows if row["product"] == product and math.isfinite(row["disparity"] + row["lost"])]


def _name(row: Json) -> str:
    return text.method(row["method"]) + (f", {row['setting']} {row['value']:g}" if row["setting"] else "")


def _table(rows: list[Json], products: list[str]) -> Table:
    found: dict[str, dict[str, Json]] = {}
    for row in rows:
        found.setdefault(_name(row), {})[row["product"]] = row
    cells = (
        [
            candidate,
            text.fixed(1, signed=True)(next(iter(own.values()))["lost"]),
            *(text.ratio(own[name]["disparity"]) for name in products),
        ]
        for candidate, own in found.items()
    )
    failed = any(math.isnan(row["deviance"]) for row in rows)
    note = "A candidate with only dashes could not be fitted. The run's log says why." * failed
    return plain_table("Candidates", ["Method", "Deviance lost", *(f"Disparity, {p}" for p in products)], cells, note)
