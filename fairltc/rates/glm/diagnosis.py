"""Whether the data can support a regression, asked the same way whichever engine fits it."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fairltc.arrays import Floats
from fairltc.config.formula import Factor
from fairltc.config.settings import Config
from fairltc.errors import FitError, listing
from fairltc.exposure.bands import cut_spells
from fairltc.exposure.pieces import age_span
from fairltc.portfolio.batch import Batch, weights
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.design.matrix import Design
from fairltc.rates.design.variables import Variables
from fairltc.rates.glm.likelihood import Likelihood, Point, Sums
from fairltc.rates.glm.newton import Search
from fairltc.rates.glm.regression import Regression

_CURES = (
    "Pool levels in policies.derive, drop the term (model.formulas sets one transition's formula) "
    "or those policies (policies.where), or penalise with model.ridge."
)
# What is left of a column's variance after the columns before it, below which it is their combination.
_COLLINEAR = 1e-10

Census = tuple[dict[tuple[Factor, ...], Floats], ...]


def diagnose(
    config: Config,
    regressions: Sequence[Regression],
    data: Dataset,
    samples: Sequence[Likelihood],
    flat: Sequence[Sums],
) -> list[str]:
    """Refuse regressions whose estimates do not exist. Returns notes on those that exist only through a ridge.

    `samples` grow, and `flat` is each regression's sums on the first with all coefficients zero. A sample that
    supports a regression proves that the portfolio does, so more is read only while the findings are adverse.
    """
    faults, notes = _findings(config, regressions, _census(regressions, samples[0].batch), flat)
    for sample in samples[1:]:
        if faults or notes:
            census = _census(regressions, sample.batch)
            faults, notes = _findings(config, regressions, census, sample(flat_points(regressions)))
    if (faults or notes) and len(samples[-1].batch) < data.size:
        faults, notes = _findings(config, regressions, *data.total(partial(_census_and_sums, regressions)))
    if faults:
        raise FitError(faults[0])
    return notes


def flat_points(regressions: Sequence[Regression]) -> list[Point]:
    return [Point(each.regressors, each.target, np.zeros(len(each.free))) for each in regressions]


def _census_and_sums(regressions: Sequence[Regression], batch: Batch) -> tuple[Census, tuple[Sums, ...]]:
    return _census(regressions, batch), Likelihood(batch)(flat_points(regressions))


def _census(regressions: Sequence[Regression], batch: Batch) -> Census:
    """For each regression, events by level of each term that is made of categories."""
    moves = Batch(batch.policies, batch.spells[batch.spells["_to"].to_numpy() >= 0])
    rows_by_state = {state: moves.spell_rows(state) for state in {each.regressors.state for each in regressions}}
    counts = []
    for regression in regressions:
        design, rows = regression.design, rows_by_state[regression.regressors.state]
        if design.coding.stay.clocks:
            rows = cut_spells(rows, design.coding.stay.bands)
        last_ages = age_span(rows["_start"].to_numpy(), rows["_end"].to_numpy())[1]
        variables, events = design.coding.variables(rows, last_ages[:, None]), weights(rows, regression.target)[1]
        terms = [block.term for block in design.blocks[1:] if all(map(design.coding.is_category, block.term))]
        counts.append({term: _events_by_level(design, term, variables, events) for term in terms})
    return tuple(counts)


def _events_by_level(design: Design, term: Sequence[Factor], variables: Variables, events: Floats) -> Floats:
    by_level = np.zeros([len(design.coding.levels_of(factor)) for factor in term])
    np.add.at(by_level, tuple(design.codes(factor, variables).ravel() for factor in term), events)
    return by_level


def _findings(
    config: Config, regressions: Sequence[Regression], census: Census, flat: Sequence[Sums]
) -> tuple[list[str], list[str]]:
    faults, notes = [], []
    for regression, counts, sums in zip(regressions, census, flat, strict=True):
        name = regression.transition
        if not sums.events:
            faults.append(
                f"{name} has no events in {sums.exposure:,.1f} years of exposure, so its rate cannot be estimated, "
                "even with a penalty. Drop it from transitions, pool its state with another in history.codes, "
                "check the codes and the study window, or give it a table in model.tables with the formula 0."
            )
            continue
        if empty := [level for term, events in counts.items() for level in _empty(regression.design, term, events)]:
            if config.model.ridge:
                notes.append(f"{name} has no events where {listing(empty)}: those rates rest on model.ridge.")
            else:
                faults.append(f"{name} has no events where {listing(empty)}, so no estimate exists. {_cures(empty)}")
        if dependence := _dependence(regression, sums.information, config.sensitive):
            faults.append(f"{name}: {dependence}")
    return faults, list(dict.fromkeys(notes))


def _cures(empty: Sequence[str]) -> str:
    in_bands = any("time_in_state is " in level for level in empty)
    return "Merge bands in model.time_in_state, whose edges are in years, or set it to auto. " * in_bands + _CURES


def _empty(design: Design, term: Sequence[Factor], events: Floats) -> list[str]:
    levels = [[f"{factor.expression} is {level!r}" for level in design.coding.levels_of(factor)] for factor in term]
    return [" and ".join(own[at] for own, at in zip(levels, cell, strict=True)) for cell in np.argwhere(events == 0)]


def _dependence(regression: Regression, gram: Floats, sensitive: Sequence[str]) -> str | None:
    """Names the first column that the columns before it determine. `gram` is Σ exposure × x xᵀ."""
    design, free = regression.design, np.ix_(regression.free, regression.free)
    gram = (gram / gram[0, 0] + regression.penalty.matrix / (1 + regression.penalty.smoothing.sum()))[free]
    spread = regression.spread[regression.free]
    scale = np.sqrt(np.maximum(np.diag(gram), 1e-12 * spread**2))
    gram = gram / np.outer(scale, scale)
    left = gram.copy()
    for column, name in enumerate(design.names):
        if left[column, column] > _COLLINEAR:
            rest = slice(column + 1, None)
            left[rest, rest] -= np.outer(left[rest, column], left[column, rest] / left[column, column])
            continue
        involved = np.abs(np.linalg.solve(gram[:column, :column], gram[:column, column])) > 1e-4
        others = [design.names[at] for at in np.flatnonzero(involved) if at]
        if not others:
            return (
                f"{name} is constant among those exposed, so its effect cannot be estimated. Drop it from the formula."
            )
        blocks = [block for block in design.blocks if {name, *others}.intersection(block.names)]
        if any(block.variables.intersection(sensitive) for block in blocks):
            return (
                f"{name} is collinear with {listing(others)}: the formula copies part of the sensitive attribute. "
                "Drop that covariate, or pool its levels."
            )
        return f"{name} is collinear with {listing(others)}. Drop one of them, or penalise with model.ridge."
    return None


def refuse_unconverged(regression: Regression, search: Search, iterations: int) -> None:
    """A search that has not converged stops the run, naming any estimate that runs off without bound."""
    if search.converged:
        return
    names = regression.regressors.design.names
    place = f"{regression.transition} ({regression.model})"
    runaways = [names[at] for at in np.flatnonzero(search.runaways) if at]
    if runaways and not abs(search.sums.score @ search.step) > 1e-3:
        raise FitError(
            f"{place}: the estimate of {listing(runaways)} grows without bound, because some of its values "
            f"have no events. {_CURES}"
        )
    raise FitError(
        f"{place}: the fit did not converge in {iterations} iterations. "
        "Raise model.max_iterations, simplify the formula, or penalise with model.ridge."
    )
