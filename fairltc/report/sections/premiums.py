"""The paper's figure: premium against issue age, with a panel per method."""

from collections.abc import Iterable, Iterator

import numpy as np

from fairltc.arrays import Json
from fairltc.report import text
from fairltc.report.blocks import Picture, Section
from fairltc.report.charts import Axis, Chart, Series
from fairltc.report.evidence import Evidence, in_order
from fairltc.report.styles import OBSERVED, group_style
from fairltc.report.views import PRODUCT, Menus, View

_FEWEST_AGES = 4  # with fewer, a group has its mean at each age in place of a smooth


def premium_section(menus: Menus) -> Section:
    return Section("Premiums by issue age", [menus.choice(premium_picture, PRODUCT)])


def premium_picture(evidence: Evidence, view: View) -> Picture:
    exhibit, panels = evidence.exhibits.get("premiums", {}), _panels(evidence, view.product)
    if not panels:
        return Picture()
    by = f" by {exhibit['attribute']}" if exhibit["attribute"] else ""
    axes = _age_axis(panels.values()), _premium_axis(f"Premium ({view.product})", panels.values())
    charts = [
        Chart(text.method(method), *axes, [_cloud(panels[method]), *_smooths(exhibit, panels[method])])
        for method in in_order(panels)
    ]
    note = (
        "Points are a sample of the policies. Each line is a smooth (a GAM) of premium on issue age over all the "
        f"policies {'of its group' if by else 'priced'}. Its 95% band takes the fitted rates as known. The highest 1 "
        "in 200 points may lie off the scale."
    ) + f" Only the {len(exhibit['groups'])} largest groups are drawn." * bool(exhibit["groups_left_out"])
    return Picture(f"{evidence.unit(view.product).capitalize()}s{by}", charts, note)


def smooths_picture(evidence: Evidence, view: View) -> Picture:
    """One method's lines, without the points."""
    if not (panel := _panels(evidence, view.product).get(view.method)):
        return Picture()
    axes = _age_axis([panel]), Axis(f"Mean {evidence.unit(view.product)}")
    chart = Chart("", *axes, list(_smooths(evidence.exhibits["premiums"], panel)))
    note = "The line is the mean premium at each age, smoothed. Its 95% band takes the rates as known."
    return Picture("Premium by issue age", [chart], note)


def _panels(evidence: Evidence, product: str) -> dict[str, Json]:
    panels = evidence.exhibits.get("premiums", {}).get("panels", [])
    return {panel["method"]: panel for panel in panels if panel["product"] == product}


def _age_axis(panels: Iterable[Json]) -> Axis:
    ages = (age for panel in panels for smooth in panel["smooths"] for age in smooth["age"])
    return Axis.around("Issue age", ages, whole=True)


def _premium_axis(label: str, panels: Iterable[Json]) -> Axis:
    """One scale for all panels. It holds every smooth, and all but the highest 1 in 200 points of each panel."""
    ends = []
    for panel in panels:
        ends += [value for smooth in panel["smooths"] for value in smooth["value"] if value is not None]
        if points := panel["points"]["premium"]:
            ends += [min(points), float(np.quantile(points, 0.995, method="higher"))]
    return Axis.around(label, ends)


def _cloud(panel: Json) -> Series:
    """Spread across each whole year, and shuffled so that no group covers another."""
    points, rng = panel["points"], np.random.default_rng(0)
    order = rng.permutation(len(points["age"]))
    ages = (np.array(points["age"])[order] + rng.uniform(-0.4, 0.4, len(order))).round(2)
    premiums, groups = (np.array(points[name])[order].tolist() for name in ("premium", "group"))
    return Series("cloud", "", OBSERVED, ages.tolist(), premiums, groups=groups)


def _smooths(exhibit: Json, panel: Json) -> Iterator[Series]:
    for position, (group, smooth) in enumerate(zip(exhibit["groups"], panel["smooths"], strict=True)):
        name, style = group if exhibit["attribute"] else "", group_style(position)
        yield Series("line", name, style, *(smooth[part] for part in ("age", "value", "lower", "upper")))
        if len(smooth["age"]) < _FEWEST_AGES:
            yield Series("point", name, style, smooth["age"], smooth["value"])
