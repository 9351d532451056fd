"""The lengths of a contract's terms, in whole steps."""

import math

import numpy as np

from fairltc.config.products import Product

ROUNDING = 1e-9  # years: 80.85 − 80.6 years are three months, though floating point makes them a little less
NEARLY_WHOLE = 0.01  # of a step: 0.0833 years are one month


def counts_claims(terms: Product) -> bool:
    """Whether a `while_in` payment depends on the past, and not on the state alone."""
    return terms.elimination > 0 or terms.benefit_limit is not None


def steps_a_year(terms: Product) -> int:
    """A continuous product is valued a year at a time."""
    return 1 if terms.frequency == "continuous" else terms.frequency


def elimination_steps(terms: Product) -> int:
    return round(terms.elimination * steps_a_year(terms))


def limit_steps(terms: Product) -> float:
    """How many `while_in` payments a policy may have in its life. Infinite without a limit."""
    if terms.benefit_limit is None:
        return math.inf
    return float(np.floor(terms.benefit_limit * steps_a_year(terms) + NEARLY_WHOLE))


def steps_before(years: float | None, terms: Product) -> float:
    """How many steps start before a term of so many years ends. Continuous time is not rounded."""
    if years is None:
        return math.inf
    if terms.frequency == "continuous":
        return years
    return max(float(np.ceil(years * terms.frequency - NEARLY_WHOLE)), 1)
