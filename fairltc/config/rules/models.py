"""Rules on formulas and given tables, and warnings of formulas that are legal but surely mistaken."""

from fairltc.config.formula_parser import parse_formula, self_products
from fairltc.config.settings import Config
from fairltc.errors import listing, suggest
from fairltc.notes import Caution


def check_formulas(config: Config) -> None:
    model, transitions = config.model, config.states.transitions
    if model.kind == "table":
        return
    for name in model.formulas:
        if name not in transitions:
            raise ValueError(f"model.formulas: {name!r} is not a transition. {suggest(name, transitions)}")
    if not model.formula and (absent := [name for name in transitions if name not in model.formulas]):
        raise ValueError(f"model.formula: {absent[0]} has no formula. Give one, such as `age + sex`.")
    for name, formula in zip(transitions, config.formulas(sensitive=False), strict=True):
        if formula.is_zero and name not in model.tables:
            raise ValueError(
                f"model.formula: 0 takes a table as it stands, and {name} has none. "
                "Give it one in model.tables, or write 1 to fit a constant rate."
            )
    if model.sensitive_terms == "0":
        raise ValueError("model.sensitive_terms: 0 is not a term. Remove the setting.")
    sensitive = {name.casefold() for name in config.sensitive}
    for name in (name for formula in config.formulas(sensitive=False) for name in formula.variables):
        if name.casefold() in sensitive:
            raise ValueError(
                f"model.formula: {name!r} is sensitive, and the blind model must not see it. "
                "Remove it: best-estimate models add it, and model.sensitive_terms takes its interactions."
            )
    if shadowed := sorted((config.clocks - {"age"}) & set(config.uses)):
        raise ValueError(f"{shadowed[0]} is a clock of the formula. Give the column another name in policies.derive.")
    for term in parse_formula(model.sensitive_terms or "1").terms:
        if not any(factor.expression in config.sensitive for factor in term):
            text = ":".join(factor.text for factor in term)
            if not all(term in formula.terms for formula in config.formulas(sensitive=False)):
                raise ValueError(f"model.sensitive_terms: {text} uses no sensitive attribute. Move it to the formula.")


def check_tables(config: Config) -> None:
    model, transitions = config.model, config.states.transitions
    for name, table in model.tables.items():
        if name not in transitions:
            raise ValueError(f"model.tables: {name!r} is not a transition. {suggest(name, transitions)}")
        unfitted = model.kind == "table" or model.formulas.get(name, model.formula) == "0"
        if table.credibility and unfitted:
            raise ValueError(
                f"model.tables.{name}.credibility: it weighs the table against a fit, and nothing is fitted here. "
                "Remove it, or fit the transition with a formula such as `1`."
            )
        if table.improvement and "year" in config.uses:
            raise ValueError(
                f"model.tables.{name}.improvement: it follows the calendar year, but the run also uses a column "
                "named year. Give that column another name in policies.derive."
            )
        if table.improvement and not (config.policies.birth_date or config.policies.issue_year):
            raise ValueError(
                f"model.tables.{name}.improvement: it needs each policy's calendar year of issue. "
                "Set policies.birth_date or policies.issue_year."
            )
    uncovered = [name for name in transitions if name not in model.tables]
    if model.kind == "table" and not model.source and uncovered:
        raise ValueError(
            f"model.tables: kind: table needs rates for {listing(uncovered)}. Give each a table, or add "
            "model.source, a file with transition, age and rate."
        )


def formula_cautions(config: Config) -> list[str]:
    """Warnings that need no data."""
    cautions: list[str] = []
    for setting, text in config.model.texts.items():
        for factor in self_products(text):
            cautions.append(
                Caution(
                    f"{setting} crosses {factor.text} with itself, which gives {factor.text} once, since * and : "
                    f"join terms and do not multiply numbers. For its square, write I({factor.text}^2)."
                    if factor.kind in ("plain", "number")
                    else f"{setting} crosses {factor.text} with itself, which adds nothing. Remove one of the two."
                )
            )
    if config.model.time_in_state and "time_in_state" not in config.clocks:
        cautions.append(
            Caution(
                "model.time_in_state gives bands, but no formula uses them. Add C(time_in_state) to the formula "
                "of each transition that depends on time in its state, or remove the setting."
            )
        )
    return cautions
