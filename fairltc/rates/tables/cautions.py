"""Tables that are legal, but probably not what was meant."""

import difflib
import re
from collections import Counter

import numpy as np

from fairltc.arrays import Floats
from fairltc.config.settings import Config
from fairltc.config.states import StateModel
from fairltc.config.tables import Table
from fairltc.notes import Caution
from fairltc.portfolio.levels import code_key
from fairltc.rates.tables.table import TransitionTable

_FASTEST_IMPROVEMENT = 0.1
_LONGEST_SELECT_PERIOD = 30
_VERY_OLD = 90  # from this age, rates near 1 are real


def table_cautions(table: TransitionTable, config: Config, *, unit_stated: bool) -> list[str]:
    states = config.states
    origin, target = states.edges[states.transitions.index(table.transition)]
    found = [
        _per_thousand(table, states, origin, target),
        _percent_improvement(table),
        None if unit_stated else _months_as_years(table),
        _select_without_ultimate(table) if target == states.death else None,
        _misspelt_level(table),
        _derived_from_sensitive(table, config),
    ]
    return [Caution(f"{table.label}: {text}") for text in found if text]


def other_age_basis(setting: str, label: str, stated: str | None, config: Config) -> list[str]:
    if stated in (None, config.age_basis):
        return []
    years = "a year" if {stated, config.age_basis} == {"last", "next"} else "half a year"
    return [
        Caution(
            f"{setting}: {label} is by age {stated} birthday, but age_basis is {config.age_basis}, so all its rates "
            f"are read about {years} out. Set age_basis: {stated}, or use the table's version for age "
            f"{config.age_basis} birthday."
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


def _per_thousand(table: TransitionTable, states: StateModel, origin: int, target: int) -> str | None:
    values = table.entries.values
    ages = np.nan_to_num(table.entries.clocks.get("age", np.full(len(values), np.nan)), nan=_VERY_OLD - 1)
    counted = (ages < _VERY_OLD) & (values > 0) & ((values < 1) | (table.holds == "rate"))
    high = counted & (values * table.multiplier / table.period > _highest_plausible(states, origin, target, ages))
    if not high.any() or 4 * high.sum() < counted.sum():
        return None
    return (
        f"{high.sum():,} of {len(values):,} values for {table.transition} are implausibly high, up to "
        f"{values[high].max():g}. They may be per thousand, or percentages. Divide them, or give the table in "
        "model.tables with per: 1000."
    )


def _highest_plausible(states: StateModel, origin: int, target: int, ages: Floats) -> Floats | float:
    """A yearly rate. Claims can end within days, so only rates out of the state at issue have a low limit."""
    absorbing = target >= states.live
    if origin > 0:
        return 10 if absorbing else 100
    if target == states.death:
        return np.where(ages < 60, 0.3, 1.0)
    return 1 if absorbing else 5


def _percent_improvement(table: TransitionTable) -> str | None:
    rate = table.improvement
    if abs(rate) < _FASTEST_IMPROVEMENT:
        return None
    return (
        f"an improvement of {rate:g} changes every rate by {abs(rate):.0%} a year. It may be a percentage: "
        f"for {rate:g}%, write {rate / 100:g}."
    )


def _months_as_years(table: TransitionTable) -> str | None:
    edges = set(np.nan_to_num(table.entries.clocks.get("time_in_state", np.zeros(1))).tolist())
    quarters_and_halves = {6, 12} <= edges and 11 not in edges
    if any(edge % 1 for edge in edges) or not (max(edges) >= 24 or quarters_and_halves):
        return None
    return (
        f"its {len(edges)} bands of time_in_state were read as years, up to {max(edges):g}. They may be months. "
        "Give the table in model.tables with time_unit: month, or time_unit: year if they are years."
    )


def _select_without_ultimate(table: TransitionTable) -> str | None:
    clocks = table.entries.clocks
    if "age" in clocks or not {"issue_age", "duration"} <= clocks.keys():
        return None
    if not (years := clocks["duration"].max() + 1) <= _LONGEST_SELECT_PERIOD:
        return None
    return (
        f"it has {years:g} select years and no ultimate table, so the last year's death rate holds for the rest of "
        "life. Add the ultimate rates by age, unless cover ends within those years."
    )


def _misspelt_level(table: TransitionTable) -> str | None:
    """A row under a misspelt level is lost to its cell, where the row before it may then run on unnoticed."""
    for name, levels in table.entries.levels.items():
        rows = Counter(levels)
        most = max(rows.values())
        for level in (level for level, count in rows.items() if 3 * count <= most and not re.search(r"\d", level)):
            common = {code_key(other): other for other in rows if rows[other] >= 3 * rows[level]}
            near = difflib.get_close_matches(code_key(level), common, n=1, cutoff=0.85)
            if near and near[0] != code_key(level):
                meant = common[near[0]]
                return f"{name} is {level!r} in only {rows[level]} of its rates. If that means {meant!r}, correct it."
    return None


def _derived_from_sensitive(table: TransitionTable, config: Config) -> str | None:
    if config.priced_methods == ("best_estimate",):
        return None
    attributes = {name.casefold(): name for name in config.sensitive}  # by each column that carries one
    for name, expression in config.policies.derive.items():
        read = [key for key in attributes if re.search(rf"(?<!\w){re.escape(key)}(?!\w)", expression.casefold())]
        if read and name.casefold() not in attributes:
            attribute = attributes[name.casefold()] = attributes[read[0]]
            if name in table.columns:
                return (
                    f"1 of its columns, {name}, is derived from the sensitive attribute {attribute}, so every "
                    f"method's prices still depend on it. Match the table on {attribute} itself, or use one without it."
                )
    return None
