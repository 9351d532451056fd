"""Which contract terms have a meaning together, and their lengths in whole steps."""

import math

import numpy as np

from fairltc.arrays import Floats
from fairltc.config.products import Product
from fairltc.config.settings import Config
from fairltc.config.states import StateModel
from fairltc.errors import ConfigError

ROUNDING = 1e-9  # years: 80.85 − 80.6 years are three months, though floating point makes them a little less
_NEARLY_WHOLE = 0.01  # of a step: 0.0833 years are one month
_MOST_CLAIM_STATES = 1_000
_MOST_CLAIM_WORK = 5e7  # multiplications for one step of one policy


def check_products(config: Config) -> None:
    """Raise a ConfigError for terms that have no meaning, or that cannot be priced exactly."""
    for name, terms in config.products.items():
        if problem := _benefit_problem(terms, config.states) or _claim_problem(terms, config.states):
            raise ConfigError(f"products.{name}{problem}")


def counts_claims(terms: Product) -> bool:
    """Whether a `while_in` payment depends on the past, and not on the state alone."""
    return terms.elimination > 0 or terms.benefit_limit is not None


def steps_a_year(terms: Product) -> int:
    """A continuous product is valued a year at a time."""
    return 1 if terms.frequency == "continuous" else terms.frequency


def whole_steps(years: Floats | float, terms: Product) -> Floats:
    """Rounded down."""
    return np.floor(years * steps_a_year(terms) + ROUNDING)


def elimination_steps(terms: Product) -> int:
    return round(terms.elimination * steps_a_year(terms))


def limit_steps(terms: Product) -> float:
    """How many `while_in` payments a policy may have in its life. Infinite without a limit."""
    if terms.benefit_limit is None:
        return math.inf
    return float(np.floor(terms.benefit_limit * steps_a_year(terms) + _NEARLY_WHOLE))


def steps_before(years: float | None, terms: Product) -> float:
    """How many steps start before a term of so many years ends. Continuous time is not rounded."""
    if years is None:
        return math.inf
    if terms.frequency == "continuous":
        return years
    return max(float(np.ceil(years * terms.frequency - _NEARLY_WHOLE)), 1)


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
    if abs(terms.elimination * terms.frequency - steps) > _NEARLY_WHOLE:
        return (
            f".elimination: {terms.elimination:g} years are not a whole number of steps at frequency "
            f"{terms.frequency}. Use a multiple of {1 / terms.frequency:.8g}, or a frequency that divides it."
        )
    claim_states = len(states.states) + steps * len(terms.while_in)
    payments = min(terms.benefit_limit or 0, terms.terminal_age) * terms.frequency
    if claim_states > _MOST_CLAIM_STATES or claim_states**2 * payments > _MOST_CLAIM_WORK:
        return (
            f".frequency: at {terms.frequency} steps a year, elimination and benefit_limit have too many steps to "
            "count. Use a lower frequency, such as 12 or 52."
        )
    return None
