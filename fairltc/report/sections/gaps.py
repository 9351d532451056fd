"""Pictures of how groups differ: in what they pay, in why, and in what they get back."""

from collections.abc import Sequence
from dataclasses import replace

from fairltc.report import text
from fairltc.report.blocks import Fold, Picture, Section, Table, plain_table
from fairltc.report.charts import Axis, Chart, Entry, by_row, spanning, stacked
from fairltc.report.evidence import Attribute, Evidence, Place
from fairltc.report.readings import DAGGER_NOTE, Cell, Reading
from fairltc.report.styles import BLUE, GREEN, ORANGE, PALE, PINK, SKY, method_style
from fairltc.report.views import ATTRIBUTE, PRODUCT, Menus, View

_MOST_GROUPS = 12
_MOST_LISTED = 40
_DRIVER_STYLES = (ORANGE, SKY, GREEN, PINK)


def gap(evidence: Evidence, view: View, group: str, method: str | None = None) -> Reading:
    """A group's mean premium over the reference group's, less 1."""
    place = view.place(group, method)
    if view.attribute and group == view.attribute.reference:
        return Reading(0.0) if evidence.get(place, "mean_premium").known else Reading()
    return evidence.get(place, "mean_ratio").excess


def widest(evidence: Evidence, view: View, method: str) -> Reading:
    found = view.attribute and evidence.extreme(view.place(method=method), view.attribute, "mean_ratio")
    return evidence.get(found, "mean_ratio").excess if found else Reading()


def against(change: float, attribute: Attribute) -> str:
    return f"{text.more_or_less(change)} {'as' if text.is_negligible(change) else 'than'} “{attribute.reference}”"


def axis(attribute: Attribute) -> Axis:
    return Axis(f"Mean premium against {_reference(attribute)}", percent=True)


def _reference(attribute: Attribute) -> str:
    """For the title of an axis, which has little room."""
    return f"“{attribute.reference}”" if len(attribute.reference) <= 12 else "the base"


def labels(evidence: Evidence, view: View, groups: Sequence[str]) -> list[str]:
    method = evidence.typical(view.product).method
    return [group + " (thin)" * evidence.get(view.place(group, method), "policies").thin for group in groups]


def left_out(view: View, groups: Sequence[str]) -> str:
    size = len(view.attribute.sizes) if view.attribute else 0
    return f" {len(groups)} of {size:,} groups are drawn." * (len(groups) < size)


def gap_chart(title: str, scale: Axis, rows: Sequence[str], method: str, readings: Sequence[Reading]) -> Chart:
    """The first row is the reference group's."""
    chart = by_row(title, scale, rows, [Entry("", method_style(method), readings)], text.change)
    return replace(chart, margin=[(y, figure if round(y) else "base") for y, figure in chart.margin])


def gaps_picture(evidence: Evidence, view: View) -> Picture:
    """A panel for each method, on one scale."""
    if not (attribute := view.attribute):
        return Picture()
    methods = evidence.methods(view.product)
    furthest = (evidence.extreme(view.place(method=method), attribute, "mean_ratio") for method in methods)
    groups = attribute.largest(_MOST_GROUPS, *(place.group for place in furthest if place))
    readings = {method: [gap(evidence, view, group, method) for group in groups] for method in methods}
    everything = [reading for own in readings.values() for reading in own]
    scale, rows = spanning(axis(attribute), everything), labels(evidence, view, groups)
    charts = [gap_chart(text.method(method), scale, rows, method, own) for method, own in readings.items()]
    note = "Thin lines are 95% intervals." + _rates_known(readings) + left_out(view, groups)
    return Picture("The gap in mean premium under each method", charts, note)


def _rates_known(readings: dict[str, list[Reading]]) -> str:
    lacking = [text.under(m) for m, own in readings.items() if any(r.bounded and r.lacks_rate_error for r in own)]
    if not lacking:
        return ""
    which = "They" if len(lacking) == len(readings) else f"Under {text.joined(lacking)}, they"
    return f" {which} take the fitted rates as known, so the real uncertainty is greater."


def drivers_picture(evidence: Evidence, view: View) -> Picture:
    if not (attribute := view.attribute):
        return Picture()
    shown = attribute.largest(_MOST_GROUPS)
    groups, weights = shown[1:], dict[str, float]()
    parts = [evidence.terms(view.place(group), "disparity_driver") for group in groups]
    for group, own in zip(groups, parts, strict=True):
        for term, part in own.items():
            weights[term] = weights.get(term, 0) + (abs(part.value) * attribute.sizes[group] if part.known else 0)
    ranked = sorted(weights, key=lambda term: -weights[term])
    named = list(zip(ranked, _DRIVER_STYLES, strict=False))
    entries = [Entry(term, style, [own.get(term, Reading()) for own in parts]) for term, style in named]
    if rest := ranked[len(named) :]:
        sums = [sum(own[term].value for term in rest if term in own and own[term].known) for own in parts]
        entries.append(Entry("Other factors", PALE, [Reading(float(total)) for total in sums]))
    left = [evidence.get(view.place(group), "marginal_effect") for group in groups]
    if not any(reading.known for reading in left):
        return Picture()
    chart = stacked(
        "",
        Axis(f"{evidence.unit(view.product).capitalize()} less that of {_reference(attribute)}"),
        labels(evidence, view, groups),
        [*entries, Entry("Left with factors equal", BLUE, left)],
        evidence.money(view.product, signed=True),
    )
    note = "A regression splits each group's gap in mean premium among the rating factors." + left_out(view, shown)
    return Picture("What makes up each gap", [chart], note)


def loss_ratio_section(menus: Menus) -> Section:
    evidence = menus.evidence
    tables = [_loss_ratios(evidence, product, each) for product in menus.products for each in menus.attributes]
    picture = menus.choice(loss_ratio_picture, PRODUCT, ATTRIBUTE)
    return Section("Who subsidises whom", [picture, Fold("Loss ratios by group", tables)] if picture else [])


def loss_ratio_picture(evidence: Evidence, view: View) -> Picture:
    if not (attribute := view.attribute):
        return Picture()
    groups, view = attribute.largest(_MOST_GROUPS), view._replace(age=None)
    found = {
        method: [evidence.get(view.place(group, method), "loss_ratio") for group in [*groups, None]]
        for method in evidence.methods(view.product)
    }
    if not (found := {method: own for method, own in found.items() if own[-1].known}):
        return Picture()
    everything = [reading for own in found.values() for reading in own]
    scale = spanning(Axis("Benefits over premiums", percent=True), everything)
    rows = [*labels(evidence, view, groups), "All policies"]
    charts = [
        by_row(text.method(m), scale, rows, [Entry("", method_style(m), own)], text.percent(), rule=own[-1].value)
        for m, own in found.items()
    ]
    note = (
        "The loss ratio is the present value of a group's benefits over that of its premiums, at best-estimate rates. "
        "A group whose bar passes the upright line gets more back than the portfolio does, so the others subsidise "
        "it. Thin lines are 95% intervals." + _rates_known(found) + left_out(view, groups)
    )
    return Picture("What each group gets back for what it pays", charts, note)


def _loss_ratios(evidence: Evidence, product: str, attribute: Attribute | None) -> Table:
    methods = evidence.methods(product)
    groups: list[str | None] = [*(attribute.largest(_MOST_LISTED) if attribute else ()), None]

    def line(group: str | None) -> list[Cell]:
        name = attribute.name if attribute and group is not None else None
        readings = [evidence.get(Place(product, method, name, group), "loss_ratio") for method in methods]
        first = Cell("All policies" if group is None else group, thin=readings[-1].thin)
        return [first, *(reading.cell(text.percent()) for reading in readings)]

    title = f"{product} by {attribute.name}" if attribute else product
    return plain_table(title, ["Group", *map(text.method, methods)], map(line, groups), DAGGER_NOTE)
