"""Tables that are legal, but probably not what was meant."""

import re

import numpy as np

from fairltc.config.settings import Config
from fairltc.config.tables import Table
from fairltc.notes import Caution
from fairltc.rates.tables.table import TransitionTable

_FASTEST_IMPROVEMENT = 0.1


def table_cautions(table: TransitionTable, config: Config, *, unit_stated: bool) -> list[str]:
    states = config.states
    origin, target = states.edges[states.transitions.index(table.transition)]
    found = [
        _per_thousand(table, at_issue=origin == 0, absorbing=target >= states.live, death=target == states.death),
        _percent_improvement(table),
        None if unit_stated else _months_as_years(table),
        _select_without_ultimate(table) if target == states.death else None,
        _derived_from_sensitive(table, config),
    ]
    return [Caution(text) for text in found if text]


def other_age_basis(setting: str, label: str, stated: str | None, config: Config) -> list[str]:
    if stated in (None, config.age_basis):
        return []
    years = "a year" if {stated, config.age_basis} == {"last", "next"} else "half a year"
    return [
        Caution(
            f"{setting}: {label} is by age {stated} birthday, but age_basis is {config.age_basis}, so all its rates are "
            f"read about {years} out. Set age_basis: {stated}, or use the table's version for age {config.age_basis} birthday."
        )
    ]


def unstated_period(setting: str, label: str, time_unit: str | None, settings: Table) -> list[str]:
    if settings.period or time_unit in (None, "year"):
        return []
    return [
        Caution(
            f"{setting}: {label} counts time in {time_unit}s, and all its values were read as yearly. They may be for "
            f"one {time_unit}. Say which, with period: {time_unit} or period: year."
        )
    ]


def _per_thousand(table: TransitionTable, *, at_issue: bool, absorbing: bool, death: bool) -> str | None:
    """Claims can end within days, so only rates out of the state at issue can be held to a low limit."""
    values = table.entries.values * table.multiplier
    ages = np.nan_to_num(table.entries.clocks.get("age", np.full(len(values), 70.0)), nan=70)
    if table.holds == "q" and not (at_issue and death):
        return None
    limit = (
        np.where(ages < 60, 0.3, 1.0)
        if at_issue and death
        else 1
        if at_issue and absorbing
        else 5
        if at_issue
        else 10
        if absorbing
        else 100
    )
    judged = (ages < 90) & (values > 0)
    high = judged & (values / table.period > limit) & ((values < 1) | (table.holds == "rate"))
    if not high.any() or 4 * high.sum() < judged.sum():
        return None
    return (
        f"{table.label}: {high.sum():,} of {len(values):,} values for {table.transition} are implausibly high, up to "
        f"{values[high].max():g}. They may be per thousand, or percentages. Divide them, or give the table in "
        "model.tables with per: 1000."
    )


def _percent_improvement(table: TransitionTable) -> str | None:
    if abs(table.improvement) < _FASTEST_IMPROVEMENT:
        return None
    return (
        f"{table.label}: an improvement of {table.improvement:g} changes every rate by {abs(table.improvement):.0%} a "
        f"year. It may be a percentage: for {table.improvement:g}%, write {table.improvement / 100:g}."
    )


def _months_as_years(table: TransitionTable) -> str | None:
    edges = set(np.nan_to_num(table.entries.clocks.get("time_in_state", np.zeros(1))).tolist())
    widening_after_twelve = {6, 12} <= edges and 11 not in edges
    if any(edge % 1 for edge in edges) or not (max(edges) >= 24 or widening_after_twelve):
        return None
    return (
        f"{table.label}: its {len(edges)} bands of time_in_state were read as years, up to {max(edges):g}. They may be "
        "months. Give the table in model.tables with time_unit: month, or time_unit: year if they are years."
    )


def _select_without_ultimate(table: TransitionTable) -> str | None:
    clocks = table.entries.clocks
    if "age" in clocks or not {"issue_age", "duration"} <= clocks.keys() or not clocks["duration"].max() < 30:
        return None
    return (
        f"{table.label}: it has {clocks['duration'].max() + 1:g} select years and no ultimate table, so the last year's "
        "death rate holds for the rest of life. Add the ultimate rates by age, unless cover ends within those years."
    )


def _derived_from_sensitive(table: TransitionTable, config: Config) -> str | None:
    if not config.sensitive or config.priced_methods == ("best_estimate",):
        return None
    carriers = {name.casefold(): name for name in config.sensitive}
    for name, expression in config.policies.derive.items():
        sources = [
            own for key, own in carriers.items() if re.search(rf"(?<!\w){re.escape(key)}(?!\w)", expression.casefold())
        ]
        if sources and name.casefold() not in carriers:
            carriers[name.casefold()] = sources[0]
            if name in table.columns:
                return (
                    f"{table.label}: 1 of its columns, {name}, is derived from the sensitive attribute {sources[0]}, so "
                    f"every method's prices still depend on it. Match the table on {sources[0]} itself, or use one without it."
                )
    return None
