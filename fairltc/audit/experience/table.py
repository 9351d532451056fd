"""Actual against expected events, by age band, covariate, sensitive group and time on claim."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fairltc.arrays import Floats, Ints, Json
from fairltc.audit.experience import continuance
from fairltc.audit.experience.continuance import ACTUAL, EXPECTED
from fairltc.audit.experience.expected import AGES, given_tables, joint_clocks
from fairltc.audit.experience.tallies import Classes, Tallies, Tally, issue_ages
from fairltc.audit.groups import inferred_attribute
from fairltc.audit.statistics.estimates import divide, finite, poisson_interval
from fairltc.config.settings import Config
from fairltc.portfolio.batch import ENTERED, ONSET_AGE, TIME_IN_STATE, Batch, counts
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.model import RateModel
from fairltc.rates.tables.model import GivenTables

AGE_BAND = 5
THIN_EXPOSURE = 10  # years lived at one age in one state
GIVEN = "given_table"  # the method of a table as it was given, before any fitting


@dataclass(frozen=True)
class Experience:
    """Rows for the `experience` table, sentences for the user, and exhibits by name. docs/audit.md describes them."""

    rows: list[Json]
    notes: list[str]
    exhibits: dict[str, Json]


def plan_experience(config: Config, data: Dataset, models: Mapping[str, RateModel]) -> Tally:
    """The kernel of the pass over every accepted policy's history, or over the cells that the rates were fitted on."""
    histories, given = data.experience, given_tables(list(models.values()))
    sample, rated = histories.sample(config.model.sample), [*models.values(), *filter(None, [given])]
    bands = continuance.choose_bands(joint_clocks(rated).bands)
    return Tally(
        config.states,
        rated,
        _classes(config, histories, sample, rated),
        inferred_attribute(config, histories, sample.policies),
        bands,
        continuance.choose_grid(bands),
        continuance.claim_states(config) if histories is data else (),
    )


def measure_experience(
    config: Config, data: Dataset, models: Mapping[str, RateModel], tallied: tuple[Tally, Tallies] | None = None
) -> Experience:
    """`tallied` spares the pass."""
    histories, states, given = data.experience, config.states, given_tables(list(models.values()))
    plan = tallied[0] if tallied else plan_experience(config, data, models)
    tallies = tallied[1] if tallied else histories.total(plan)
    classes, bands, grid = plan.classes, plan.bands, plan.grid

    labels = {name: own.labels for name, own in classes.items()}
    labels["age"] = [f"{age}-{age + AGE_BAND - 1}" for age in range(0, AGES, AGE_BAND)]
    by_time = {transition: continuance.banded(own, grid, bands) for transition, own in tallies.by_time.items()}
    clock = "time_in_state" if "time_in_state" not in labels else "time in state"  # a column may have taken its name
    labels[clock] = Classes.cut_at(clock, bands[1:]).labels
    shown = tallies.by_group | {(transition, clock): own for transition, own in by_time.items()}
    rows = []
    for (transition, attribute), tally in sorted(shown.items(), key=lambda item: item[0][0]):
        summed = np.add.reduceat(tally, np.arange(0, AGES, AGE_BAND), axis=1) if attribute == "age" else tally
        beside_table = given and given.tables[transition] and config.model.kind != "table"
        place = {"transition": states.transitions[transition], "attribute": attribute}
        rows += [place | row for row in _rows([*models, *[GIVEN] * bool(beside_table)], labels[attribute], summed)]

    priced_ages = np.flatnonzero(tallies.issue_ages if histories is data else data.total(issue_ages))
    notes = [] if config.model.kind == "table" else _thin_ages(config, tallies, priced_ages)
    exhibits = {"given_tables": _against_tables(config, given, tallies)} if given and tallies.by_group else {}
    if by_time:
        tests = _markov_tests(config, models, by_time)
        exhibits["continuance"] = _continuance(config, tallies, grid, list(models), tests)
        if _can_be_cured(config, data) and (failed := {at: test for at, test in tests.items() if test.fails}):
            events = sum(by_time[at][ACTUAL].sum() for at in failed)
            notes.append(
                continuance.markov_caution(config, {states.transitions[at]: failed[at] for at in failed}, events)
            )
    return Experience(rows, notes, exhibits)


def _classes(config: Config, data: Dataset, sample: Batch, models: Sequence[RateModel]) -> dict[str, Classes]:
    """By attribute: the clocks that the models use, other than age, and their covariates."""
    used, clocks = {*config.sensitive, *(name for model in models for name in model.columns)}, joint_clocks(models)
    spells, lives = sample.spells, counts(sample.policies)
    by_spell = lives[spells["_policy"].to_numpy()]
    classes = {
        name: Classes.of_number(name, spells[name].to_numpy(), by_spell)
        for name in ("duration", "year")
        if name in spells and name not in data.covariates
    }
    if clocks.by_onset:
        claims = np.isin(spells["_state"], [config.states.edges[transition][0] for transition in clocks.by_onset])
        onsets = np.floor(spells[next(name for name in (ONSET_AGE, ENTERED, "_start") if name in spells)].to_numpy())
        classes["onset_age"] = Classes.of_number(ONSET_AGE, onsets[claims], by_spell[claims])
    if clocks.by_time and TIME_IN_STATE in spells:  # only cells come with it
        classes["time_in_state"] = Classes.cut_at(TIME_IN_STATE, clocks.bands[1:])
    for name, covariate in data.covariates.items():
        if name in used and covariate.kind == "number":
            classes[name] = Classes.of_number(name, sample.policies[name].to_numpy(), lives)
        elif name in used:
            classes[name] = Classes(name, covariate.levels)
    return classes


def _rows(methods: Sequence[str], labels: Sequence[str], tally: Floats) -> Iterator[Json]:
    """The interval is Garwood's exact 95% one for a Poisson count, over the expected count.

    Events that are weighted by a chance of the group vary as fewer or more whole ones would, and are scaled to that.
    """
    exposure, actual, variance = tally[:EXPECTED]
    scale = np.nan_to_num(divide(variance, actual), nan=1)
    counts = np.array(poisson_interval(actual / scale)) * scale
    for method, expected in zip(methods, tally[EXPECTED:], strict=False):
        ratios = (counts / np.where(expected > 0, expected, np.nan)).T.tolist()
        for at in np.flatnonzero(exposure > 0).tolist():
            yield {
                "method": method,
                "group": labels[at],
                "position": at,
                "exposure": float(exposure[at]),
                "actual": round(actual[at]),
                "expected": finite(expected[at]),
                **dict(zip(("ratio", "lower", "upper"), map(finite, ratios[at]), strict=True)),
            }


def _against_tables(config: Config, given: GivenTables, tallies: Tallies) -> Json:
    """Each table's actual against expected. Credibility k gives the experience the weight E / (k + E)."""
    found = []
    for transition, table in enumerate(given.tables):
        if table and (transition, "age") in tallies.by_group:
            total = tallies.by_group[transition, "age"].sum(axis=1, keepdims=True)
            actual, expected, prior = total[ACTUAL, 0], total[-1, 0], table.credibility
            for row in _rows([GIVEN], [""], total[[*range(EXPECTED), -1]]):
                found.append({
                    "transition": config.states.transitions[transition],
                    "table": table.label,
                    **{name: row[name] for name in ("exposure", "actual", "expected", "ratio", "lower", "upper")},
                    "credibility": prior,
                    "weight": finite(expected / (prior + expected)) if prior else None,
                    "blended_ratio": finite((prior + actual) / (prior + expected)) if prior else None,
                })  # fmt: skip
    return {"tables": found}


def _markov_tests(
    config: Config, models: Mapping[str, RateModel], by_time: Mapping[int, Floats]
) -> dict[int, continuance.MarkovTest]:
    """Of the fitted transitions that ignore time on claim, under the method nearest to the best estimate."""
    method = "best_estimate" if "best_estimate" in models else next(iter(models))
    row, formulas = EXPECTED + list(models).index(method), config.formulas(sensitive=False)
    tests = {
        transition: continuance.markov_test(tally[ACTUAL], tally[row])
        for transition, tally in sorted(by_time.items())
        if transition not in models[method].state_clocks.by_time and not formulas[transition].is_zero
    }
    return {transition: test for transition, test in tests.items() if test}


def _is_panel(config: Config) -> bool:
    """A panel's transitions are placed at midpoints, so its times on claim heap whatever the rates are."""
    return bool(config.history and config.history.layout == "panel")


def _can_be_cured(config: Config, data: Dataset) -> bool:
    return config.model.kind != "table" and not _is_panel(config) and "time_in_state" not in data.covariates


def _continuance(
    config: Config, tallies: Tallies, grid: Floats, methods: list[str], tests: Mapping[int, continuance.MarkovTest]
) -> Json:
    states, found = config.states, []
    for state, risk in sorted(tallies.risk_sets.items()):
        exits = states.exits(state)
        curves = continuance.curves(risk, [tallies.by_time[transition] for transition in exits], grid, methods)
        tested = [
            {
                "transition": states.transitions[at],
                **tests[at]._asdict(),
                "fails": tests[at].fails and not _is_panel(config),
            }
            for at in exits
            if at in tests
        ]
        found.append({"state": states.states[state], **curves, "markov_tests": tested})
    return {"midpoints": _is_panel(config), "states": found}


def _thin_ages(config: Config, tallies: Tallies, issue_ages: Ints) -> list[str]:
    """Of the states that have a fitted transition out of them, without a table to carry it."""
    if not len(issue_ages):
        return []
    oldest = max(
        min(product.terminal_age, issue_ages[-1] + math.ceil(product.term or AGES) - 1)
        for product in config.products.values()
    )
    priced, states, thin = np.arange(issue_ages[0], oldest + 1), config.states, {}
    for state, name in enumerate(states.states[: states.live]):
        fitted = [at for at in states.exits(state) if states.transitions[at] not in config.model.tables]
        exposure = [tallies.by_group.get((at, "age"), np.zeros((1, AGES)))[0, priced] for at in fitted]
        thin[name] = priced[np.min(exposure, axis=0) < THIN_EXPOSURE] if fitted else priced[:0]
    if not (places := [f"{name} at {_ranges(ages)}" for name, ages in thin.items() if len(ages)]):
        return []
    return [
        f"Prices use ages {priced[0]} to {priced[-1]}, but the data hold under {THIN_EXPOSURE} years of exposure per "
        f"age for: {'; '.join(places)}. Rates there are the model's extrapolation."
    ]


def _ranges(ages: Ints) -> str:
    runs = np.split(ages, np.flatnonzero(np.diff(ages) > 1) + 1)
    return ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
