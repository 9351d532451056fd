"""The pictures that `Run.plot` offers by name. They are the page's own."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from fairltc.errors import DataError, listing, suggest
from fairltc.report.blocks import Picture
from fairltc.report.evidence import Evidence
from fairltc.report.sections import book, claims, fit, gaps, questions
from fairltc.report.sections.alternatives import alternatives_picture
from fairltc.report.sections.comparison import methods_picture
from fairltc.report.sections.factors import factors_picture
from fairltc.report.sections.inference import calibration_picture
from fairltc.report.sections.premiums import premium_picture
from fairltc.report.views import AGE, ATTRIBUTE, MENUS, METHOD, PRODUCT, View


class Plot(NamedTuple):
    build: Callable[[Evidence, View], Picture]
    menus: tuple[str, ...]  # what it depends on
    needs: str


_GROUPS = "groups to compare, from `sensitive` or `audit.attributes`"
PLOTS = {
    "premiums": Plot(premium_picture, (PRODUCT,), "a priced policy"),
    "who_pays": Plot(lambda *given: questions.who_pays(*given).picture, MENUS, "a priced policy"),
    "proxy": Plot(
        lambda *given: questions.proxy(*given).picture,
        MENUS,
        "a sensitive attribute, and the methods blind and discrimination_free",
    ),
    "remedies": Plot(
        lambda *given: questions.remedies(*given).picture,
        (PRODUCT, ATTRIBUTE, AGE),
        "best_estimate and another method",
    ),
    "gaps": Plot(gaps.gaps_picture, (PRODUCT, ATTRIBUTE, AGE), _GROUPS),
    "methods": Plot(methods_picture, (PRODUCT, ATTRIBUTE), "a priced policy"),
    "loss_ratios": Plot(gaps.loss_ratio_picture, (PRODUCT, ATTRIBUTE), f"a best estimate, and {_GROUPS}"),
    "drivers": Plot(gaps.drivers_picture, MENUS, _GROUPS),
    "calibration": Plot(calibration_picture, (), "inferred groups, and policies with both a stated group and priors"),
    "alternatives": Plot(alternatives_picture, (PRODUCT,), "`audit.alternatives`"),
    "factors": Plot(factors_picture, (PRODUCT, METHOD, AGE), "premiums that vary"),
    "premium_split": Plot(book.split_picture, (PRODUCT,), "a product with expenses, a margin or profit"),
    "cash_flows": Plot(book.cash_flow_picture, (PRODUCT, METHOD), "the table cash_flows"),
    "reserves": Plot(book.reserves_picture, (PRODUCT,), "`valuation`, and a policy in force"),
    "scenarios": Plot(book.scenario_picture, (PRODUCT, METHOD), "`scenarios`"),
    "rates": Plot(fit.rates_picture, (), "histories"),
    "tables": Plot(fit.tables_picture, (), "`model.tables` and histories"),
    "continuance": Plot(claims.continuance_picture, (), "individual histories with claims"),
    "terminations": Plot(claims.terminations_picture, (METHOD,), "individual histories with claims"),
}


def picture(
    evidence: Evidence, chart: str, product: str | None, attribute: str | None, method: str | None, age: int | None
) -> Picture:
    """What is not given is the first for which the run has the chart."""
    if chart not in PLOTS:
        raise DataError(f"chart: there is none called {chart!r}. {suggest(chart, PLOTS)}")
    plot = PLOTS[chart]
    for menu, given in zip(MENUS, (product, attribute, method, age), strict=True):
        if given is not None and menu not in plot.menus:
            raise DataError(f"{menu}: the chart {chart} does not depend on it. Leave it out.")
    attributes = {each.name: each for each in [*evidence.comparable_attributes, *evidence.attributes]}
    for each in _chosen(PRODUCT, product, evidence.products, "priced"):
        if age is not None and age not in evidence.ages(each):
            ages = listing(evidence.ages(each)) or "none"
            raise DataError(f"age: {each} was not audited at {age!r}. Its reference ages are: {ages}.")
        groups = (
            attributes[_chosen(ATTRIBUTE, attribute, attributes, "audited")[0]] if attributes or attribute else None
        )
        for priced in _chosen(METHOD, method, evidence.methods(each), "priced"):
            view = View(each, groups, priced, age)
            if (found := plot.build(evidence, view)) or (chart == "premiums" and found.charts):
                charts = [own for own in found.charts if own] or found.charts
                return replace(found, charts=charts, scope=view.scope(plot.menus))
    raise DataError(f"This run has nothing to draw for the chart {chart}, which needs {plot.needs}.")


def _chosen(menu: str, given: str | None, known: Iterable[str], done: str) -> list[str]:
    if given is not None and given not in known:
        raise DataError(f"{menu}: {given!r} was not {done} in this run. {suggest(given, known)}")
    return list(known) if given is None else [given]
