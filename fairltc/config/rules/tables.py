"""Rules on the tables that are given to transitions."""

from fairltc.config.settings import Config
from fairltc.errors import listing, suggest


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
