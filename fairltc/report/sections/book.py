"""The book's money: where a premium goes, what is paid each year, reserves, and what other assumptions would do."""

import math
from collections.abc import Sequence
from dataclasses import replace

from fairltc.arrays import Json
from fairltc.report import text
from fairltc.report.blocks import Fold, Picture, Section, Table, plain_table
from fairltc.report.charts import Axis, Chart, Entry, Series, by_row, stacked
from fairltc.report.evidence import Evidence, Place, in_order
from fairltc.report.readings import Cell, Reading
from fairltc.report.styles import BLUE, GREEN, OBSERVED, ORANGE, PINK, SKY, VERMILION, group_style
from fairltc.report.views import METHOD, PRODUCT, Menus, View

_MOST_RESERVES = 48
_MOST_SCENARIOS = 20
_BASE = "base"
_EXPENSES = {"issue": "At issue", "yearly": "Yearly", "commission": "Commission and tax", "claims": "Handling claims"}
_SPLIT = (
    ("Benefits", BLUE, ["benefits"]),
    ("Margin", SKY, ["margin"]),
    ("Expenses", ORANGE, list(_EXPENSES)),
    ("Profit", GREEN, ["profit"]),
    ("Bias correction", PINK, ["correction"]),
)
_FLOWS = ("premiums", "benefits", "expenses")


def split_section(menus: Menus) -> Section:
    rows = _split_rows(menus.evidence)
    names = {"benefits": "Benefits", "margin": "Margin", **_EXPENSES, "profit": "Profit", "correction": "Correction"}
    used = [part for part in names if any(row[part] for row in rows)]
    parts = [
        (product, [[Cell(text.method(row["method"])), *(Cell(text.percent()(row[p])) for p in used)] for row in own])
        for product in menus.evidence.products[:_MOST_RESERVES]
        if (own := _split_rows(menus.evidence, product))
    ]
    table = Table("", ["Method", *map(names.__getitem__, used)], parts)
    return Section("Where the premium goes", [menus.choice(split_picture, PRODUCT), Fold("Shares in full", [table])])


def split_picture(evidence: Evidence, view: View) -> Picture:
    rows = _split_rows(evidence, view.product)
    parts = [
        Entry(name, style, [Reading(share) for share in shares])
        for name, style, own in _SPLIT
        if any(map(abs, shares := [round(sum(row[part] for part in own), 9) for row in rows]))
    ]
    axis = Axis("Share of the present value of premiums", percent=True)
    chart = stacked("", axis, [text.method(row["method"]) for row in rows], parts, text.percent())
    sample = evidence.exhibits.get("premium_split", {}).get("sample")
    note = "Each method is valued at its own rates." + (f" These come from {sample:,} policies." if sample else "")
    if parts:
        division = text.joined(f"{part.name.lower()} {text.percent()(part.readings[0].value)}" for part in parts)
        note = f"Under {text.under(rows[0]['method'])}, a premium divides into {division}. {note}"
    return Picture("Benefits, expenses and profit", [replace(chart, margin=())], note)  # every row adds up to 100%


def _split_rows(evidence: Evidence, product: str | None = None) -> list[Json]:
    rows = evidence.exhibits.get("premium_split", {}).get("rows", [])
    rows = [row for row in rows if product in (None, row["product"])]
    return [row for method in in_order(row["method"] for row in rows) for row in rows if row["method"] == method]


def cash_flow_section(menus: Menus) -> Section:
    tables = [_cash_flows(menus.evidence, product) for product in menus.products]
    picture = menus.choice(cash_flow_picture, PRODUCT, METHOD)
    return Section("Cash flows by year", [picture, Fold("Cash flows in full", tables)])


def cash_flow_picture(evidence: Evidence, view: View) -> Picture:
    rows = sorted(evidence.priced("cash_flows", view.place()), key=lambda row: row["year"])
    years, premiums, benefits, expenses = ([row[name] for row in rows] for name in ("year", *_FLOWS))
    series = [Series("column", "Benefits", BLUE, years, benefits)]
    series += [Series("column", "Expenses", ORANGE, years, expenses, base=benefits)] * any(expenses)
    series += [Series("line", "Premiums", OBSERVED, years, premiums)] * any(premiums)
    start = "the valuation" if evidence.config.get("valuation") else "issue"
    across = Axis(f"Years from {start}", min(years, default=0) - 0.6, max(years, default=0) + 0.6, whole=True)
    chart = Chart("", across, Axis("Expected in the year"), series)
    totals = [
        f"{text.compact(sum(own))} of {name}"
        for name, own in zip(_FLOWS, (premiums, benefits, expenses), strict=True)
        if any(own)
    ]
    note = "Amounts are not discounted, and hold no margin." + (f" In all: {text.joined(totals)}." if totals else "")
    if (evidence.config["products"][view.product].get("premium") or {}).get("charged"):
        note += " Premiums are those charged today, whichever the method."
    return Picture("What the book takes in and pays out", [chart], note)


def _cash_flows(evidence: Evidence, product: str) -> Table:
    """By five years at a time after the first ten, to keep it short."""
    parts = []
    for method in evidence.methods(product):
        spans: dict[int, list[Json]] = {}
        for row in sorted(evidence.priced("cash_flows", Place(product, method)), key=lambda row: row["year"]):
            spans.setdefault(int(row["year"] if row["year"] < 10 else row["year"] // 5 * 5), []).append(row)
        write = text.like(max((row[name] for own in spans.values() for row in own for name in _FLOWS), default=0))
        lines = [
            [
                Cell(f"{first} to {own[-1]['year']:g}" if len(own) > 1 else str(first)),
                *(Cell(write(sum(row[name] for row in own))) for name in _FLOWS),
            ]
            for first, own in spans.items()
        ]
        parts += [(text.method(method), lines)] * bool(lines)
    return Table(product, ["Year", *map(str.capitalize, _FLOWS)], parts)


def scenario_section(menus: Menus) -> Section:
    tables = [_scenarios(menus.evidence, product) for product in menus.products]
    picture = menus.choice(scenario_picture, PRODUCT, METHOD)
    return Section("If the assumptions are wrong", [picture, Fold("Scenarios in full", tables)])


def scenario_picture(evidence: Evidence, view: View) -> Picture:
    """A reserve can be near 0 or negative, so its change is an amount and not a share."""
    rows = {row["scenario"]: row for row in evidence.priced("scenarios", view.place())}
    if not (base := rows.pop(_BASE, None)):
        return Picture()
    premiums = {name: _relative(row["premium"], base["premium"]) for name, row in rows.items()}
    names = sorted(rows, key=lambda name: -abs(premiums[name]))[:_MOST_SCENARIOS]
    reserves = [Reading(rows[name].get("reserve", math.nan) - base.get("reserve", math.nan)) for name in names]
    charts = [
        by_row(
            "Premium needed at issue",
            Axis("Change from the base", percent=True),
            names,
            [Entry("", BLUE, [Reading(premiums[name]) for name in names])],
            text.change,
        ),
        by_row(
            f"Total reserve, from {text.compact(base.get('reserve', math.nan))}",
            Axis("Change from the base"),
            names,
            [Entry("", VERMILION, reserves)],
            lambda change: "+" * (change > 0) + text.compact(change),
        ),
    ]
    note = "Scenarios are ranked by how far they move the premium."
    note += " Reserves keep the premiums as they are." * bool(charts[1])
    return Picture("Scenarios", charts, note + text.first_of(len(names), len(rows), "scenarios"))


def _relative(value: float, base: float) -> float:
    return value / base - 1 if base else math.nan


def _scenarios(evidence: Evidence, product: str) -> Table:
    parts, settings = [], evidence.config.get("scenarios", {})
    for method in evidence.methods(product):
        rows = {row["scenario"]: row for row in evidence.priced("scenarios", Place(product, method))}
        if base := rows.get(_BASE):
            premium, reserve = (text.like(base.get(name, math.nan) / 100) for name in ("premium", "reserve"))
            lines = [
                [
                    Cell(name, _changes(settings.get(name, {}))),
                    Cell(premium(row["premium"])),
                    Cell(text.change(_relative(row["premium"], base["premium"]))),
                    Cell(reserve(row.get("reserve", math.nan))),
                ]
                for name, row in sorted(rows.items(), key=lambda pair: pair[0] != _BASE)
            ]
            parts.append((text.method(method), lines))
    return Table(product, ["Scenario", "Total premium", "Change", "Total reserve"], parts)


def _changes(scenario: Json) -> str:
    changes = [f"{text.transition(name)} × {factor:g}" for name, factor in scenario.get("rates", {}).items()]
    if interest := scenario.get("interest"):
        changes.append(f"interest {text.fixed(2, signed=True)(100 * interest)} points")
    return ", ".join(changes)


def reserves_section(menus: Menus) -> Section:
    evidence = menus.evidence
    if "reserves" not in evidence.exhibits:
        return Section("", [])
    when = evidence.config["valuation"]
    intro = (
        f"Policies in force are valued at the end of {'their own history' if when == 'latest' else when}. A reserve is "
        "the expected present value of benefits and any expenses, less that of premiums, at each method's own rates."
    )
    tables = [_reserves(name, own) for name in evidence.config["products"] if (own := _reserve_rows(evidence, name))]
    intro += " No eligible policy is in force." * (not tables) + text.first_of(_MOST_RESERVES, len(tables), "products")
    picture = menus.choice(reserves_picture, PRODUCT)
    return Section("Reserves", [picture, intro, Fold("Reserves in full", tables[:_MOST_RESERVES])])


def reserves_picture(evidence: Evidence, view: View) -> Picture:
    rows = _reserve_rows(evidence, view.product)
    totals = {(row["method"], row["state"]): row["total"] for row in rows}
    methods, states = in_order(row["method"] for row in rows), dict.fromkeys(row["state"] for row in rows)
    parts = [
        Entry(state, group_style(at), [Reading(totals.get((method, state), math.nan)) for method in methods])
        for at, state in enumerate(states)
    ]
    chart = stacked("", Axis("Total reserve"), list(map(text.method, methods)), parts, text.compact)
    return Picture("Total reserve, by the policies' state", [chart])


def _reserve_rows(evidence: Evidence, product: str) -> list[Json]:
    rows, states = evidence.exhibits.get("reserves", {}).get("rows", []), list(evidence.config["transitions"])
    return sorted((row for row in rows if row["product"] == product), key=lambda row: states.index(row["state"]))


def _reserves(product: str, rows: list[Json]) -> Table:
    totals = {(row["method"], row["state"]): row["total"] for row in rows}
    sizes = {row["state"]: row["policies"] for row in rows}
    write, methods = text.like(max(map(abs, totals.values())) / 100), in_order(row["method"] for row in rows)

    def line(name: str, states: Sequence[str]) -> list[Cell]:
        size = sum(sizes[state] for state in states)
        sums = (sum(totals.get((method, state), math.nan) for state in states) for method in methods)
        return [
            Cell(name),
            Cell(text.count(size)),
            *(Cell(write(s), f"{text.significant(s / size)} each") for s in sums),
        ]

    lines = [line(state, [state]) for state in sizes] + [line("All", list(sizes))] * (len(sizes) > 1)
    return plain_table(f"{product}: total reserve", ["State", "Policies", *map(text.method, methods)], lines)
