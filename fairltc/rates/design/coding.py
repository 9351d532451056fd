"""Learn a formula's levels and knots from the portfolio."""

from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np

from fairltc.arrays import Floats
from fairltc.config.formula import CLOCKS, Factor, Formula, evaluate
from fairltc.errors import FitError, listing
from fairltc.exposure.pieces import age_span, split_by_age
from fairltc.portfolio.batch import Batch, Covariate
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.design.matrix import Coding
from fairltc.rates.design.splines import choose_knots
from fairltc.rates.design.variables import Variables


def learn_coding(formulas: Iterable[Formula], covariates: Mapping[str, Covariate], sample: Batch) -> Coding:
    """Levels are those of the whole portfolio, with the first in sorted order as base. Knots come from the sample."""
    factors = dict.fromkeys(factor for formula in formulas for factor in formula.factors)
    used = {name for factor in factors for name in factor.variables}
    levels = {name: column.levels for name, column in covariates.items() if name in used and column.kind == "category"}
    if constant := [name for name, own in levels.items() if len(own) < 2]:
        raise FitError(
            f"{constant[0]} is constant: every accepted policy has {listing(levels[constant[0]]) or 'no value'}. "
            "Drop it from the model, or check policies.where and the rejects."
        )
    knots = {}
    for factor in factors:
        if factor.kind in ("number", "smooth") and (words := [name for name in factor.variables if name in levels]):
            raise FitError(f"model.formula: {factor.text} needs a number, but {words[0]} is a category. Use it bare.")
        if factor.kind == "category" and factor.expression not in levels:
            raise FitError(
                f"model.formula: {factor.expression} is a number elsewhere, so {factor.text} cannot be a category. "
                "Give the category its own column in policies.derive."
            )
        if factor.kind == "smooth":
            knots[factor.text] = choose_knots(_observed(factor, sample), factor.basis_size).tolist()
            if len(knots[factor.text]) < 3:
                raise FitError(f"model.formula: {factor.text} has under three distinct values. Remove s().")
    return Coding(levels, knots)


def with_clock_levels(formulas: Iterable[Formula], data: Dataset) -> dict[str, Covariate]:
    """The portfolio's covariates, and a category for each clock that is used as one, as in C(duration)."""
    factors = {factor for formula in formulas for factor in formula.factors if factor.kind == "category"}
    clocks = {str(factor.expression) for factor in factors} & CLOCKS
    seen = data.total(partial(_clock_values, clocks)) if clocks else {}
    levels = {name: tuple(str(value) for value in sorted(set(values))) for name, values in seen.items()}
    return {**data.covariates, **{name: Covariate("category", own) for name, own in levels.items()}}


def _clock_values(clocks: Iterable[str], batch: Batch) -> dict[str, list[int]]:
    spells = batch.spells
    ages = split_by_age(spells["_start"].to_numpy(), spells["_end"].to_numpy()).age
    return {name: np.unique(ages if name == "age" else spells[name]).astype(int).tolist() for name in clocks}


def _observed(factor: Factor, sample: Batch) -> Floats:
    """A factor's values at the first and last age of each spell."""
    values = [np.zeros(0)]
    for state in np.unique(sample.spells["_state"]):
        rows = sample.spell_rows(state)
        ages = np.column_stack(age_span(rows["_start"].to_numpy(), rows["_end"].to_numpy()))
        values.append(evaluate(factor.expression, Variables(rows, ages)).ravel())
    return np.concatenate(values)
