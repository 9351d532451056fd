"""Contract terms that have no meaning, and those that are legal but surely a mistake."""

import math
from collections.abc import Iterator

import numpy as np

from fairltc.config import limits
from fairltc.config.products import Product, Scenario
from fairltc.config.settings import Config
from fairltc.config.states import StateModel
from fairltc.errors import ConfigError, suggest
from fairltc.notes import Caution
from fairltc.pricing.contracts.terms import (
    NEARLY_WHOLE,
    counts_claims,
    elimination_steps,
    limit_steps,
    steps_a_year,
    steps_before,
)

_MOST_CLAIM_STATES = 1_000
_MOST_CLAIM_WORK = 5e7  # multiplications for one step of one policy
# From these sizes on, a figure is more likely a percentage, or a time in months or days, than meant.
_HIGH_INTEREST, _HIGH_SHIFT, _HIGH_SHARE, _HIGH_COMMISSION, _HIGH_FACTOR, _LONG_ELIMINATION = 0.25, 0.1, 1, 3, 20, 6


def check_products(config: Config) -> None:
    """Raise a ConfigError for terms or scenarios that have no meaning, or that cannot be priced exactly."""
    states = config.states
    for name, terms in config.products.items():
        if problem := _benefit_problem(terms, states) or _claim_problem(terms, states) or _loading_problem(terms):
            raise ConfigError(f"products.{name}{problem}")
    for name, scenario in config.scenarios.items():
        if problem := _scenario_problem(name, scenario, config):
            raise ConfigError(f"scenarios.{name}{problem}")


def product_cautions(config: Config) -> list[str]:
    """Warnings of figures that look like percentages, and of times that look like months or days."""
    found = [text for name, terms in config.products.items() for text in _doubts(f"products.{name}", terms)]
    for name, scenario in config.scenarios.items():
        found += _percentage(f"scenarios.{name}.interest", scenario.interest, _HIGH_SHIFT, "added to interest")
        for transition, factor in scenario.rates.items():
            found += _percentage(f"scenarios.{name}.rates.{transition}", factor, _HIGH_FACTOR, "of the fitted rates")
    return [Caution(text) for text in found]


def _doubts(setting: str, terms: Product) -> Iterator[str]:
    yield from _percentage(f"{setting}.interest", terms.interest, _HIGH_INTEREST, "a year")
    yield from _percentage(f"{setting}.growth", terms.growth, _HIGH_INTEREST, "a year")
    yield from _percentage(f"{setting}.margin", terms.margin, _HIGH_SHARE, "of benefits")
    yield from _percentage(f"{setting}.expenses.claims", terms.expenses.claims, _HIGH_SHARE, "of each benefit")
    yield from _percentage(f"{setting}.expenses.premium", terms.expenses.premium, _HIGH_COMMISSION, "of a premium")
    times = {"term": terms.term, "premium.term": terms.premium and terms.premium.term}
    for name, years in (times | {"benefit_limit": terms.benefit_limit}).items():
        if years and years > limits.OLDEST_AGE:
            yield (
                f"{setting}.{name} is {years:g} years, which is longer than any life, so it has no effect. "
                "If it is in months or days, or is a sum of money, write it in years."
            )
    if terms.elimination >= _LONG_ELIMINATION:
        yield (
            f"{setting}.elimination is {terms.elimination:g} years, so few claims would ever be paid. If it is in "
            "months or days, write it in years: 90 days are 0.25 at frequency 12."
        )
    elif terms.elimination and terms.term and terms.elimination >= terms.term:
        yield (
            f"{setting}.elimination, {terms.elimination:g} years, is no shorter than its term, so while_in never "
            "pays. Both are in years: shorten the one or lengthen the other."
        )


def _percentage(setting: str, values: float | tuple[float, ...], high: float, unit: str) -> list[str]:
    listed = np.atleast_1d(values)
    if not len(doubtful := listed[np.abs(listed) >= high]):
        return []
    value, years = doubtful[0], f" in {len(doubtful)} of its {len(listed)} years" * (len(listed) > 1)
    return [
        f"{setting} is {value:g}{years}, which means {value * 100:,g}% {unit}. "
        f"If you meant {value:g}%, write {value / 100:g}."
    ]


def _loading_problem(terms: Product) -> str | None:
    steps = min(steps_before(terms.term, terms), steps_before(terms.premium.term, terms)) if terms.premium else 1
    shares = np.atleast_1d(terms.expenses.premium)
    lowest = shares[: math.ceil(min(steps / steps_a_year(terms), len(shares)))].min()
    if lowest + terms.profit < 1 - 1e-12:
        return None
    return (
        f": expenses.premium and profit take at least {(lowest + terms.profit) * 100:,g}% of every premium, so no "
        "premium can cover them. Both are shares of the premium: write 5% as 0.05."
    )


def _scenario_problem(name: str, scenario: Scenario, config: Config) -> str | None:
    if name.casefold() == "base":
        return ": that name is kept for the assumptions as they stand. Choose another."
    for transition in scenario.rates:
        if transition not in config.states.transitions:
            return f".rates: {transition!r} is not a transition. {suggest(transition, config.states.transitions)}"
    for product, terms in config.products.items():
        if np.min(terms.interest) + scenario.interest <= -1:
            return f".interest: it takes the interest of {product} to -100% or below. Write one point less as -0.01."
    return None


def _benefit_problem(terms: Product, states: StateModel) -> str | None:
    if not (terms.while_in or terms.on_entry):
        return ": it pays nothing. Add while_in or on_entry."
    entered = {states.states[target] for _, target in states.edges}
    for state in terms.on_entry:
        if state not in entered:
            return f".on_entry: no transition leads into {state!r}, so it would never pay. Add one, or use while_in."
    return None


def _claim_problem(terms: Product, states: StateModel) -> str | None:
    if not counts_claims(terms):
        return None
    setting = "elimination" if terms.elimination else "benefit_limit"
    if not terms.while_in:
        return f".{setting}: it applies to while_in benefits, and there are none. Add while_in, or remove it."
    if terms.frequency == "continuous":
        cure = "Use a number of steps a year, such as frequency: 12 or 52."
        if terms.benefit_limit is not None:
            return f".benefit_limit: it cannot be priced exactly with frequency: continuous. {cure}"
        if len(terms.while_in) > 1:
            return f".elimination: with frequency: continuous, while_in may name only one state. {cure}"
        return None
    steps = elimination_steps(terms)
    if abs(terms.elimination * terms.frequency - steps) > NEARLY_WHOLE:
        return (
            f".elimination: {terms.elimination:g} years are not a whole number of steps at frequency "
            f"{terms.frequency}. Use a multiple of {1 / terms.frequency:.8g}, or a frequency that divides it."
        )
    if limit_steps(terms) < 1:
        return (
            f".benefit_limit: {terms.benefit_limit:g} years are less than one step at frequency {terms.frequency}, so "
            f"nothing would be paid. Use at least {1 / terms.frequency:.8g} or a higher frequency, or for no limit "
            "remove it."
        )
    claim_states = len(states.states) + steps * len(terms.while_in)
    payments = min(terms.benefit_limit or 0, terms.terminal_age) * terms.frequency
    if claim_states > _MOST_CLAIM_STATES or claim_states**2 * payments > _MOST_CLAIM_WORK:
        return (
            f".frequency: at {terms.frequency} steps a year, elimination and benefit_limit have too many steps to "
            "count. Use a lower frequency, such as 12 or 52."
        )
    return None
