"""Learn a formula's levels and knots from the portfolio."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial

import numpy as np

from fairltc.arrays import Floats
from fairltc.config.formula import CLOCKS, STAY_CLOCKS, Factor, Formula, evaluate
from fairltc.config.settings import Config
from fairltc.errors import FitError, listing
from fairltc.exposure.bands import cut_spells, with_onset_age
from fairltc.exposure.pieces import age_span, split_by_age
from fairltc.portfolio.batch import ONSET_AGE, Batch, Covariate
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.design.matrix import Coding
from fairltc.rates.design.splines import choose_knots
from fairltc.rates.design.variables import NO_STAY, Stay, Variables


def learn_with_clocks(config: Config, formulas: Iterable[Sequence[Formula]], data: Dataset, sample: Batch) -> Coding:
    """For several models, each with a formula per transition. The bands are those that `config` lists."""
    by_state = [pair for each in formulas for pair in zip(each, (edge[0] for edge in config.states.edges), strict=True)]
    used = {name for formula, _ in by_state for name in formula.variables}
    clocks = STAY_CLOCKS.intersection(used).difference(data.covariates)
    stay = Stay(clocks, config.model.bands if "time_in_state" in clocks else NO_STAY.bands)
    categories = [
        (str(factor.expression), state)
        for formula, state in by_state
        for factor in formula.factors
        if factor.kind == "category" and factor.expression in CLOCKS | clocks
    ]
    names = {name for name, _ in categories}
    onset_states = [state for name, state in categories if name == "onset_age"]
    whole = names - {"time_in_state"}
    seen = data.total(partial(_clock_values, whole, onset_states)) if whole else {}
    levels = {name: tuple(str(value) for value in sorted(set(values))) for name, values in seen.items()}
    if "time_in_state" in names:
        levels["time_in_state"] = tuple(np.format_float_positional(edge, trim="-") for edge in stay.bands)
    return learn_coding([formula for formula, _ in by_state], data.covariates, sample, levels, stay)


def learn_coding(
    formulas: Iterable[Formula],
    covariates: Mapping[str, Covariate],
    sample: Batch,
    clock_levels: Mapping[str, Sequence[str]] | None = None,
    stay: Stay = NO_STAY,
) -> Coding:
    """Levels are those of the whole portfolio, with the first in sorted order as base. Knots come from the sample."""
    factors = dict.fromkeys(factor for formula in formulas for factor in formula.factors)
    used = {name for factor in factors for name in factor.variables}
    levels = {name: column.levels for name, column in covariates.items() if name in used and column.kind == "category"}
    categories = {**levels, **(clock_levels or {})}
    if constant := [name for name, own in categories.items() if len(own) < 2]:
        raise FitError(
            f"{constant[0]} is constant: every accepted policy has {listing(categories[constant[0]]) or 'no value'}. "
            "Drop it from the model, or check policies.where and the rejects."
        )
    knots = {}
    for factor in factors:
        if factor.kind in ("number", "smooth") and (words := [name for name in factor.variables if name in levels]):
            raise FitError(f"model.formula: {factor.text} needs a number, but {words[0]} is a category. Use it bare.")
        if factor.kind == "category" and factor.expression not in categories:
            raise FitError(
                f"model.formula: {factor.expression} is a number elsewhere, so {factor.text} cannot be a category. "
                "Give the category its own column in policies.derive."
            )
        if factor.kind == "smooth":
            knots[factor.text] = choose_knots(_observed(factor, sample, stay), factor.basis_size).tolist()
            if len(knots[factor.text]) < 3:
                raise FitError(f"model.formula: {factor.text} has under three distinct values. Remove s().")
    return Coding(levels, knots, clock_levels or {}, stay)


def _clock_values(clocks: Iterable[str], onset_states: Sequence[int], batch: Batch) -> dict[str, list[int]]:
    spells, seen = batch.spells, {}
    for name in clocks:
        if name == "age":
            values = split_by_age(spells["_start"].to_numpy(), spells["_end"].to_numpy()).age
        elif name == "onset_age":
            values = with_onset_age(spells)[ONSET_AGE][spells["_state"].isin(onset_states)]
        else:
            values = spells[name]
        seen[name] = np.unique(values).astype(int).tolist()
    return seen


def _observed(factor: Factor, sample: Batch, stay: Stay) -> Floats:
    """A factor's values at the first and last age of each spell."""
    values = [np.zeros(0)]
    for state in np.unique(sample.spells["_state"]):
        rows = sample.spell_rows(state)
        if stay.clocks.intersection(factor.variables):
            rows = cut_spells(rows, stay.bands)
        ages = np.column_stack(age_span(rows["_start"].to_numpy(), rows["_end"].to_numpy()))
        values.append(evaluate(factor.expression, Variables(rows, ages, stay)).ravel())
    return np.concatenate(values)
