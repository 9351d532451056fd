"""The methods side by side."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from fairltc.report import text
from fairltc.report.blocks import Block, Fold, Picture, Points, Section, Table, plain_table
from fairltc.report.charts import Axis, Chart, Entry, by_row
from fairltc.report.evidence import Attribute, Evidence, Place, in_order
from fairltc.report.readings import Cell, Reading
from fairltc.report.sections import gaps
from fairltc.report.sections.parity import parity_cell
from fairltc.report.styles import BLUE, COLOURS, method_style
from fairltc.report.views import ATTRIBUTE, PRODUCT, Menus, View

_MOST_TABLES = 40
_BASE = "base"  # what the other methods are measured against
_QUANTILES = {"5th percentile": "premium_p05", "Median": "median_premium", "95th percentile": "premium_p95"}
_TERMS = {
    "Widest gap": "A group's mean premium as charged, against the reference group's. Thin groups do not count.",
    "Lowest impact ratio": (
        "The share of a group that pays no more than the portfolio's median premium, over that of the reference "
        "group. Under 1 is adverse."
    ),
    "Parity": (
        "The largest Kolmogorov-Smirnov (KS) distance between two groups' premiums, with every policy priced at the "
        "same issue age. 0 means the same distribution, and 1 no overlap."
    ),
    "Unfairness (UF)": "Demographic unfairness: the share of the variance of premiums that lies between groups.",
    "Proxy (PD)": (
        "Proxy discrimination: the share of the variance of premiums that no fixed mix of the groups' best-estimate "
        "premiums reproduces. It rises when a price uses the sensitive attributes or infers them, but also "
        "when it weighs the other factors differently from the best estimate."
    ),
    "Total premium": "The change against the best estimate.",
    "Deviance lost": (
        "How much worse than the best estimate the rates fit policies that were held out of fitting. Negative is "
        "better. A small difference can be chance."
    ),
}


def comparison_section(menus: Menus) -> Section:
    evidence = menus.evidence
    attributes: list[Attribute | None] = [*evidence.headline_attributes] or [None]
    pairs = [(product, each) for product in evidence.products[len(menus.products) :] for each in attributes]
    further = [_table(evidence, product, attribute) for product, attribute in pairs[:_MOST_TABLES]]
    offered = menus.choice(lambda _, view: _table(evidence, view.product, view.attribute), PRODUCT, ATTRIBUTE)
    methods = in_order(method for product in evidence.products for method in evidence.methods(product))
    given = evidence.config["model"]["kind"] == "table"
    meanings = {method: text.METHODS[method][1] for method in methods if method in text.METHODS}
    if given and "best_estimate" in meanings:
        meanings["best_estimate"] = "The rates of the given table. Nothing was fitted."
    tables = [block for option in offered.options for block in option.blocks if isinstance(block, Table)]
    used = {column for table in tables for column in table.columns}
    terms = [
        Points("The methods", [(f"{text.method(method)}.", meaning) for method, meaning in meanings.items()], True),
        Points("", [(f"{name}.", meaning) for name, meaning in _TERMS.items() if name in used], True),
    ]
    cut = f"The audit table has the figures for {len(pairs) - len(further)} more." * (len(pairs) > len(further))
    blocks: list[Block] = [
        menus.choice(methods_picture, PRODUCT, ATTRIBUTE),
        offered,
        terms[0],
        Fold("What the measures mean", terms[1:]),
        Fold("Further products", [*further, cut]),
    ]
    return Section("Methods compared" if len(methods) > 1 else "Premiums in brief", blocks)


def methods_picture(evidence: Evidence, view: View) -> Picture:
    """What each method gains in fairness, and gives up in premium and in accuracy."""
    methods = evidence.methods(view.product)

    def chart(title: str, axis: Axis, readings: list[Reading], write: text.Format) -> Chart:
        drawn = by_row(title, axis, list(map(text.method, methods)), [Entry("", BLUE, readings)], write)
        colours = [COLOURS.index(method_style(m).colour) for m, own in zip(methods, readings, strict=True) if own.known]
        return replace(drawn, series=[replace(series, groups=colours) for series in drawn.series])

    def against_best(measure: str) -> list[Reading]:
        return [Reading(0.0 if m == text.BEST else evidence.get(view.place(method=m), measure).value) for m in methods]

    if len(methods) == 1:
        return _spread_picture(evidence, view)
    widest = [Reading(gaps.widest(evidence, view, method).value) for method in methods]
    changes, lost = against_best("total_premium_change"), against_best("deviance_lost")
    charts = [
        chart("Widest gap", Axis("Against the reference group", percent=True), widest, text.change),
        chart("Total premium", Axis("Against the best estimate", percent=True), changes, text.change),
    ]
    note = "A short bar is a narrow gap, or a small cost."
    if sum(reading.known for reading in lost) > 1:
        charts.append(chart("Accuracy given up", Axis("Deviance lost"), lost, text.fixed(1, signed=True)))
        note += " Deviance measures misfit on policies that were kept out of the fit; a small difference can be chance."
    return Picture("What each method gains and gives up", charts, note)


def _spread_picture(evidence: Evidence, view: View) -> Picture:
    readings = [Reading(evidence.get(view.place(), measure).value) for measure in _QUANTILES.values()]
    axis, money = Axis(evidence.unit(view.product).capitalize()), evidence.money(view.product)
    return Picture("The range of premiums", [by_row("", axis, list(_QUANTILES), [Entry("", BLUE, readings)], money)])


def _table(evidence: Evidence, product: str, attribute: Attribute | None) -> Table:
    places = [Place(product, method) for method in evidence.methods(product)]
    columns = {name: [cell(place) for place in places] for name, cell in _columns(evidence, product, attribute)}
    columns = {name: cells for name, cells in columns.items() if {c.text for c in cells} - {text.UNDEFINED, _BASE}}
    rows = zip((text.method(place.method) for place in places), *columns.values(), strict=True)
    title = f"{product} by {attribute.name}, against “{attribute.reference}”" if attribute else product
    return plain_table(title, ["Method", *columns], rows)


def _columns(
    evidence: Evidence, product: str, attribute: Attribute | None
) -> Iterator[tuple[str, Callable[[Place], Cell]]]:
    def plain(measure: str, write: text.Format, name: str | None = None) -> Callable[[Place], Cell]:
        return lambda place: Cell(write(evidence.get(place._replace(attribute=name), measure).value))

    def against_best(measure: str, write: text.Format) -> Callable[[Place], Cell]:
        return lambda place: Cell(_BASE) if place.method == "best_estimate" else plain(measure, write)(place)

    money = evidence.money(product)
    yield "Mean premium", plain("mean_premium", money)
    if attribute:
        sensitive = " & ".join(each.name for each in evidence.attributes if each.sensitive and not each.crossed)
        yield "Widest gap", lambda place: _widest_gap(evidence, place, attribute)
        yield "Lowest impact ratio", lambda place: _lowest_impact(evidence, place, attribute)
        yield (
            "Parity",
            lambda place: parity_cell(evidence, evidence.parity_tests(product, place.method, attribute.name)),
        )
        yield "Unfairness (UF)", plain("demographic_unfairness", text.percent(2), attribute.name)
        if attribute.sensitive:
            yield "Proxy (PD)", plain("proxy_discrimination", text.percent(2), sensitive)
    else:
        yield from ((name, plain(measure, money)) for name, measure in _QUANTILES.items())
    yield "Total premium", against_best("total_premium_change", text.change)
    yield "Deviance lost", against_best("deviance_lost", text.fixed(1, signed=True))


def _widest_gap(evidence: Evidence, place: Place, attribute: Attribute) -> Cell:
    if found := evidence.extreme(place, attribute, "mean_ratio"):
        return Cell(text.change(evidence.get(found, "mean_ratio").value - 1), found.group or "")
    return Cell(text.UNDEFINED)


def _lowest_impact(evidence: Evidence, place: Place, attribute: Attribute) -> Cell:
    if found := evidence.extreme(place, attribute, "adverse_impact_ratio", by=lambda ratio: -ratio):
        return Cell(text.ratio(evidence.get(found, "adverse_impact_ratio").value), found.group or "")
    return Cell(text.UNDEFINED)
