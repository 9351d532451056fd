"""Credibility: a given table counts as k events, so the level of a fit on few events stays near the table's.

With A events and E expected, the ratio to the table is (k + A)/(k + E): the posterior mean under a gamma prior of
mean 1. The variance of its logarithm is about 1/(k + A), where the fit alone gives 1/A.
"""

import math
from dataclasses import replace

from fairltc.rates.glm.model import LogLinear, Refinement
from fairltc.rates.model import Coefficient, Fit

TERM = "Credibility"  # the row of `coefficients` that holds the log of the factor, which is taken as known


def with_credibility(fit: Fit, start: Fit | None = None) -> Fit:
    """The last step of any fit. `start` is the log-linear fit that it refines, if it is not one itself."""
    against_tables = (start or fit).against_tables
    model, coefficients, notes = fit.model, list(fit.coefficients), list(fit.notes)
    transitions = list(fit.transitions)
    for own in against_tables:
        if not own.credibility:
            continue
        if not isinstance(model, LogLinear | Refinement):
            raise TypeError(f"{type(model).__name__} must be a Refinement to take a table's credibility.")
        name, actual, expected = fit.transitions[own.transition].transition, own.actual, own.expected
        ratio = (own.credibility + actual) / (own.credibility + expected)
        factor = ratio / (actual / expected) if actual else ratio
        model = model.rescaled(own.transition, factor, 1 / (own.credibility + actual) - (1 / actual if actual else 0))
        # Before the factor, a fit expects the events that happened. With none, it is the table.
        change = actual * math.log(factor) - (factor - 1) * (actual or expected)
        row = transitions[own.transition]
        transitions[own.transition] = replace(row, log_likelihood=row.log_likelihood + change)
        if isinstance(model, LogLinear):
            coefficients.append(Coefficient(name, TERM, math.log(factor), 0.0))
        notes.append(
            f"{name} has {actual:,.0f} events where its table expects {expected:,.1f}. With the table counted as "
            f"{own.credibility:,g} events, its rates come to {ratio:.1%} of the table's."
        )
    return replace(
        fit, model=model, transitions=transitions, coefficients=coefficients, notes=notes, against_tables=against_tables
    )
