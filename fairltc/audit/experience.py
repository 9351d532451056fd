"""Actual against expected events, by age band, covariate and sensitive group."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from fairltc.arrays import Floats, Ints, Json
from fairltc.audit.expected import AGES, expected_events
from fairltc.config.settings import Config
from fairltc.config.states import StateModel
from fairltc.exposure.pieces import age_span
from fairltc.portfolio.batch import ELIGIBLE, WHOLE_ISSUE_AGE, Batch
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.model import RateModel

AGE_BAND = 5
NUMBER_BANDS = 5
THIN_EXPOSURE = 10  # years lived at one age in one state

# By transition and attribute, [exposure, actual, then each model's expected] for each group.
Tallies = dict[tuple[int, str], Floats]


@dataclass(frozen=True)
class Experience:
    rows: list[Json]
    notes: list[str]


@dataclass(frozen=True)
class _Grouping:
    """A category's levels, or bands of a number that include their lower edge."""

    labels: Sequence[str]
    edges: Floats | None = None

    def codes(self, values: pd.Series) -> Ints:
        if self.edges is None:
            return values.cat.codes.to_numpy().astype(np.intp)
        return np.searchsorted(self.edges, values.to_numpy(), side="right")


def measure_experience(config: Config, data: Dataset, models: Mapping[str, RateModel]) -> Experience:
    """The rows of `experience`, from one pass over every accepted policy, and a warning of thinly observed ages."""
    groupings = _groupings(config, data, models)
    tallies, priced_ages = data.total(partial(_tally, config.states, list(models.values()), groupings))
    labels = {name: grouping.labels for name, grouping in groupings.items()}
    labels["age"] = [f"{age}-{age + AGE_BAND - 1}" for age in range(0, AGES, AGE_BAND)]
    rows = []
    for (transition, attribute), tally in tallies.items():
        banded = np.add.reduceat(tally, np.arange(0, AGES, AGE_BAND), axis=1) if attribute == "age" else tally
        place = {"transition": config.states.transitions[transition], "attribute": attribute}
        rows += [place | row for row in _rows(list(models), labels[attribute], banded)]
    notes = [] if config.model.kind == "table" else _thin_ages(config, tallies, np.flatnonzero(priced_ages))
    return Experience(rows, notes)


def _groupings(config: Config, data: Dataset, models: Mapping[str, RateModel]) -> dict[str, _Grouping]:
    used = {*config.sensitive, *(name for model in models.values() for name in model.columns)}
    sample = data.sample(config.model.sample)
    groupings = {name: _bands(sample.spells[name].to_numpy()) for name in sorted(config.clocks - {"age"})}
    for name, covariate in data.covariates.items():
        if name in used:
            numeric = covariate.kind == "number"
            groupings[name] = _bands(sample.policies[name].to_numpy()) if numeric else _Grouping(covariate.levels)
    return groupings


def _bands(values: Floats) -> _Grouping:
    """About equal shares, cut at round numbers; or each value alone, where there are few."""
    distinct = np.unique(values)
    if len(distinct) < 2:
        return _Grouping(["all"], np.zeros(0))
    cuts = (
        distinct[1:]
        if len(distinct) <= NUMBER_BANDS
        else np.quantile(values, np.arange(1, NUMBER_BANDS) / NUMBER_BANDS)
    )
    digits = 2 - math.floor(math.log10(np.ptp(cuts) or abs(cuts[0]) or 1))
    edges = np.unique(cuts.round(digits))
    texts = [f"{edge:.12g}" for edge in edges]
    between = [f"{lower} to under {upper}" for lower, upper in itertools.pairwise(texts)]
    return _Grouping([f"under {texts[0]}", *between, f"{texts[-1]} or more"], edges)


def _tally(
    states: StateModel, models: Sequence[RateModel], groupings: Mapping[str, _Grouping], batch: Batch
) -> tuple[Tallies, Ints]:
    tallies: Tallies = {}
    for state in range(states.live):
        rows, exits = batch.spell_rows(state), states.exits(state)
        start, end = rows["_start"].to_numpy(), rows["_end"].to_numpy()
        expected = expected_events(models, rows, exits)
        codes = {name: grouping.codes(rows[name]) for name, grouping in groupings.items()}
        for exit_, transition in enumerate(exits):
            events = rows["_to"].to_numpy() == states.edges[transition][1]
            events_by_age = np.bincount(age_span(start[events], end[events])[1], minlength=AGES)
            tallies[transition, "age"] = np.array([expected.exposure_by_age, events_by_age, *expected.by_age[:, exit_]])
            amounts = [end - start, events.astype(float), *expected.by_spell[:, exit_]]
            for name, grouping in groupings.items():
                tallies[transition, name] = np.array(
                    [np.bincount(codes[name], each, len(grouping.labels)) for each in amounts]
                )
    issue_ages = batch.policies[WHOLE_ISSUE_AGE].to_numpy()[batch.policies[ELIGIBLE].to_numpy(bool)]
    return tallies, np.bincount(issue_ages, minlength=AGES)


def _rows(methods: Sequence[str], labels: Sequence[str], tally: Floats) -> Iterator[Json]:
    """The interval is Garwood's exact 95% one for a Poisson count, over the expected count."""
    exposure, actual = tally[:2]
    lower = np.where(actual > 0, special.gammaincinv(np.maximum(actual, 1), 0.025), 0)
    upper = special.gammaincinv(actual + 1, 0.975)
    for method, expected in zip(methods, tally[2:], strict=True):
        for at in np.flatnonzero(exposure > 0).tolist():
            counts = {"ratio": actual[at], "lower": lower[at], "upper": upper[at]}
            yield {
                "method": method,
                "group": labels[at],
                "position": at,
                "exposure": float(exposure[at]),
                "actual": round(actual[at]),
                "expected": float(expected[at]) if np.isfinite(expected[at]) else None,
                **{name: float(count / expected[at]) if expected[at] > 0 else None for name, count in counts.items()},
            }


def _thin_ages(config: Config, tallies: Tallies, issue_ages: Ints) -> list[str]:
    if not len(issue_ages):
        return []
    oldest = max(
        min(product.terminal_age, issue_ages[-1] + math.ceil(product.term or AGES) - 1)
        for product in config.products.values()
    )
    priced, states = np.arange(issue_ages[0], oldest + 1), config.states
    thin = {
        name: priced[tallies[states.exits(state)[0], "age"][0, priced] < THIN_EXPOSURE]
        for state, name in enumerate(states.states[: states.live])
    }
    if not (places := [f"{name} at {_ranges(ages)}" for name, ages in thin.items() if len(ages)]):
        return []
    return [
        f"Prices use ages {priced[0]} to {priced[-1]}, but the data hold under {THIN_EXPOSURE} years of exposure per "
        f"age for: {'; '.join(places)}. Rates there are the model's extrapolation."
    ]


def _ranges(ages: Ints) -> str:
    runs = np.split(ages, np.flatnonzero(np.diff(ages) > 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
