"""What each rating factor does to a premium, and to the fit."""

from collections.abc import Iterator

from fairltc.arrays import Json
from fairltc.report import text
from fairltc.report.blocks import Block, Fold, Picture, Section, Table, plain_table
from fairltc.report.charts import Axis, Entry, by_row
from fairltc.report.evidence import Evidence, Place
from fairltc.report.readings import DAGGER_NOTE, Cell, Reading
from fairltc.report.sections.experience import MOST_DRAWN, by_transition
from fairltc.report.styles import method_style
from fairltc.report.views import METHOD, PRODUCT, Menus, View

_MOST_EFFECTS = 40
_MOST_TABLES = 12
_MEANING = (
    "The mean change in the premium for one unit more of a number (or the step shown), or for one level against "
    "another, with the other factors equal. It comes from a regression on the premiums, so a factor that a method "
    "never sees can show a small effect."
)


def factors_section(menus: Menus) -> Section:
    evidence = menus.evidence
    effects = [_marginal_effects(evidence, product) for product in evidence.products[:_MOST_TABLES]]
    blocks: list[Block] = [
        menus.choice(factors_picture, PRODUCT, METHOD),
        Fold("Marginal effects in full", [*effects, text.first_of(_MOST_TABLES, len(evidence.products), "products")]),
        Fold("What each factor adds to the fit", list(_contributions(evidence))),
    ]
    return Section("What the rating factors do", blocks)


def factors_picture(evidence: Evidence, view: View) -> Picture:
    steps, effects = evidence.exhibits.get("steps", {}), {}
    for term, effect in evidence.terms(view.place(), "marginal_effect").items():
        if effect.known:
            step = steps.get(term, 1)
            effects[term + f", per {step:,}" * (step > 1)] = Reading(step * effect.value)
    terms = sorted(effects, key=lambda term: -abs(effects[term].value))[:MOST_DRAWN]
    entry = Entry("", method_style(view.method), [effects[term] for term in terms])
    axis = Axis(f"Change in the {evidence.unit(view.product)}")
    chart = by_row("", axis, terms, [entry], evidence.money(view.product, signed=True))
    return Picture(
        "Marginal effects, largest first", [chart], _MEANING + text.first_of(len(terms), len(effects), "terms")
    )


def _contributions(evidence: Evidence) -> Iterator[Table]:
    rows, gains = evidence.records("contributions"), dict[str, float]()
    for row in rows:
        gains[row["covariate"]] = gains.get(row["covariate"], 0) + row["loglik_gain"]
    ranked = {"": sorted(rows, key=lambda row: -gains[row["covariate"]])}

    def cell(row: Json) -> Cell:
        return Cell(text.fixed(1)(row["loglik_gain"]), text.p_value(row["p_value"]))

    note = "The log-likelihood that the best-estimate model loses when it is fitted again without the factor."
    return by_transition(evidence, "Contributions to the fit", "Factor", ranked, "covariate", cell, note)


def _marginal_effects(evidence: Evidence, product: str) -> Table:
    effects = {m: evidence.terms(Place(product, m), "marginal_effect") for m in evidence.methods(product)}
    terms = list(dict.fromkeys(term for own in effects.values() for term in own))
    typical = evidence.get(evidence.typical(product), "mean_premium").value
    steps = evidence.exhibits.get("steps", {})

    def line(term: str) -> list[Cell]:
        step = steps.get(term, 1)
        readings = [own.get(term, Reading()).mapped(lambda each: step * each) for own in effects.values()]
        largest = max((abs(reading.value) for reading in readings if reading.known), default=0)
        write = text.like(min(typical, max(100 * largest, typical / 1e6)), signed=True)
        return [Cell(term, f"per {step:,}" * (step > 1)), *(reading.cell(write) for reading in readings)]

    note = (
        f"{_MEANING} A dash marks a level that no priced policy has, or that another factor mirrors. {DAGGER_NOTE}"
        + f" The audit table has all {len(terms):,}." * (len(terms) > _MOST_EFFECTS)
    )
    title = f"Marginal effects on the {evidence.unit(product)} of {product}"
    return plain_table(title, ["Factor", *map(text.method, effects)], map(line, terms[:_MOST_EFFECTS]), note)
