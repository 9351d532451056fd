"""How long claims last: the continuance curve, and terminations by time on claim."""

from collections.abc import Iterator

from fairltc.arrays import Json
from fairltc.report import text
from fairltc.report.blocks import Block, Finding, Fold, Picture, Points, Section
from fairltc.report.charts import Axis, Chart, Series
from fairltc.report.evidence import Evidence, in_order
from fairltc.report.sections.experience import TIME_ON_CLAIM, experience_charts, experience_tables
from fairltc.report.styles import OBSERVED, method_style
from fairltc.report.views import METHOD, Menus, View

_MOST_STATES = 6
_SIGNIFICANT = 0.05
_EARLY = 0.05  # where half of claims end within this share of the curve, a plain scale would hide them


def claims_section(menus: Menus) -> Section:
    evidence = menus.evidence
    if "continuance" not in evidence.exhibits:
        return Section("", [])
    blocks: list[Block] = [
        continuance_picture(evidence),
        menus.choice(terminations_picture, METHOD),
        Points("Do the rates need time on claim?", list(_tests(evidence))),
        Fold("Terminations in full", list(experience_tables(evidence, _clock(evidence), "years on claim"))),
    ]
    return Section("How long claims last", blocks)


def continuance_picture(evidence: Evidence, view: View | None = None) -> Picture:
    exhibit = evidence.exhibits.get("continuance", {})
    states = [state for state in exhibit.get("states", []) if len(state["years"]) > 1]
    note = (
        "The observed curve is the Kaplan-Meier estimate, with its 95% band. Where the rates fit, each method's line "
        "stays within the band." + text.first_of(_MOST_STATES, len(states), "states")
    )
    if exhibit.get("midpoints"):
        note += " The histories are a panel, whose changes are placed midway between visits, so the curve has steps."
    return Picture("The share of claims still open", [_continuance(state) for state in states[:_MOST_STATES]], note)


def _continuance(state: Json) -> Chart:
    years, observed = state["years"], state["observed"]
    halved = (time for time, share in zip(years, observed["value"], strict=True) if share is not None and share < 0.5)
    log = next(halved, years[-1]) < _EARLY * years[-1]
    shown = slice(1 if log else 0, None)
    curve = (observed[part][shown] for part in ("value", "lower", "upper"))
    series = [Series("line", "Observed (Kaplan-Meier)", OBSERVED, years[shown], *curve)]
    series += [
        Series("line", text.method(method), method_style(method), years[shown], state["fitted"][method][shown])
        for method in in_order(state["fitted"])
    ]
    title = f"{state['state']}: {text.counted(state['terminations'], 'claim', 'claims')} ended"
    across = Axis("Years on claim" + " (log scale)" * log, log=log)
    return Chart(title, across, Axis("Still open", 0, 1.03, percent=True), series)


def terminations_picture(evidence: Evidence, view: View) -> Picture:
    note = (
        "Each row is a band of years on claim. To the right of the upright line, more claims ended than the rates "
        "expect. Thin lines are 95% intervals."
    )
    charts = experience_charts(evidence, _clock(evidence), [view.method]) if "continuance" in evidence.exhibits else []
    return Picture("Actual against expected terminations, by years on claim", charts, note)


def _clock(evidence: Evidence) -> str:
    """The audit spells it with spaces where a column has taken its name."""
    present = {row["attribute"] for row in evidence.records("experience")}
    return next((name for name in TIME_ON_CLAIM if name in present), "")


def _tests(evidence: Evidence) -> Iterator[Finding]:
    for state in evidence.exhibits["continuance"]["states"][:_MOST_STATES]:
        for test in state["markov_tests"]:
            outcome = "That is within chance." if test["p_value"] >= _SIGNIFICANT else "That is more than chance."
            if test["fails"]:
                outcome = "That is a plain misfit: prices with an elimination period or a limit can be far out."
            yield (
                f"{text.transition(test['transition'])}.",
                f"The rate ignores time on claim, and expects {text.share(test['misplaced'])} of these terminations "
                f"in the wrong band ({text.p_value(test['p_value'])}). {outcome}",
            )
