"""From each transition's estimates, or from its table alone, to a model and the record of its fit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairltc.arrays import Floats
from fairltc.config.formula import Formula
from fairltc.config.settings import Config
from fairltc.notes import Caution
from fairltc.rates.design.matrix import Coding, Design
from fairltc.rates.glm.likelihood import Point, Sums
from fairltc.rates.glm.model import LogLinear
from fairltc.rates.glm.newton import Evaluate, Search
from fairltc.rates.glm.offsets import Offset, TableSums
from fairltc.rates.glm.regression import Regression
from fairltc.rates.glm.regressors import Regressors
from fairltc.rates.model import AgainstTable, Coefficient, Fit, TransitionFit
from fairltc.rates.tables.model import GivenTables

AS_IT_STANDS = "table"  # the engine of a transition for which nothing is estimated
_CONSTANT = Design(Formula(()), Coding({}, {}))
_ZERO = Design(Formula((), is_zero=True), Coding({}, {}))


@dataclass(frozen=True)
class LogLinearFit(Fit):
    """The fit from which every other kind starts."""

    model: LogLinear


class Result(NamedTuple):
    """One transition of one model."""

    design: Design
    coefficients: Floats
    covariance: Floats
    sums: Sums
    log_likelihood: float
    engine: str = AS_IT_STANDS
    iterations: int = 0
    parameters: float = 0.0


def fitted_result(regression: Regression, search: Search, engine: str) -> Result:
    figures = search.sums, search.log_likelihood, engine, search.iterations, float(search.degrees_of_freedom.sum())
    coefficients, covariance = regression.uncentred(search)
    return Result(regression.design, coefficients, covariance, *figures)


def unfitted_results(
    config: Config,
    formulas: Mapping[str, Sequence[Formula]],
    given: GivenTables | None,
    on_sample: Evaluate,
    on_all: Evaluate,
) -> dict[str, dict[str, Result]]:
    """By model and transition, those with the formula 0, and those with credibility and no events.

    The latter keep an intercept of 0, for credibility to move.
    """
    states, points = config.states, {}
    zero = {number for each in formulas.values() for number, formula in enumerate(each) if formula.is_zero}
    for number, table in enumerate(given.tables if given else ()):
        if table and (number in zero or table.credibility):
            state, target = states.edges[number]
            regressors = Regressors(_CONSTANT, state, np.zeros(1), Offset(table, target, fitted=number not in zero))
            points[number] = Point(regressors, target, np.zeros(1), with_information=False)
    sums = dict(zip(points, on_sample(list(points.values())), strict=True))
    numbers = [number for number in points if number in zero or not sums[number].events]
    sums = dict(zip(numbers, on_all([points[number] for number in numbers]), strict=True)) if numbers else {}
    results = {}
    for number, own in sums.items():
        if number in zero or not own.events:
            design = _ZERO if number in zero else _CONSTANT
            nothing = np.zeros(len(design.names))
            results[states.transitions[number]] = Result(design, nothing, np.diag(nothing), own, own.log_likelihood)
    return dict.fromkeys(formulas, results)


def as_fit(
    results: Mapping[str, Result], given: GivenTables | None, policies: int, notes: Sequence[str]
) -> LogLinearFit:
    """`results` are by transition, in order."""
    transitions = [
        TransitionFit(
            name,
            own.engine,
            round(own.sums.events),
            own.sums.exposure,
            own.log_likelihood,
            own.iterations,
            converged=True,
            policies=policies,
            parameters=own.parameters,
        )
        for name, own in results.items()
    ]
    coefficients = [
        Coefficient(name, term, float(estimate), float(np.sqrt(variance)))
        for name, own in results.items()
        if own.engine != AS_IT_STANDS
        for term, estimate, variance in zip(own.design.names, own.coefficients, np.diag(own.covariance), strict=True)
    ]
    against_tables, notes = [], list(notes)
    for number, (own, table) in enumerate(zip(results.values(), given.tables, strict=True) if given else ()):
        if table:
            against_tables.append(AgainstTable(number, own.sums.events, own.sums.table.expected, table.credibility))
            notes += _left_out_notes(table.label, own.sums.table)
    designs, estimates, covariances, *_ = zip(*results.values(), strict=True)
    model = LogLinear(designs, estimates, covariances, given)
    return LogLinearFit(model, transitions, coefficients, notes=notes, against_tables=against_tables)


def _left_out_notes(label: str, sums: TableSums) -> list[str]:
    notes = []
    if sums.certain_exposure > 0:
        notes.append(
            f"{label} has a q of 1 at some ages, so {sums.certain_exposure:,.2f} years of exposure and "
            f"{sums.certain_events:,.0f} events there were left out of the fit."
        )
    if sums.unlisted_exposure > 0 or sums.unlisted_events:
        notes.append(
            Caution(
                f"{label} gives no rate for {sums.unlisted_exposure:,.2f} years of the history, and no chance to "
                f"{sums.unlisted_events:,.0f} of its events. They are left out of the table `fits`. "
                "Check that the table is meant for these policies, and extend it."
            )
        )
    return notes
