"""A care portfolio with known rates. Each policy depends on its id and the seed, and on nothing else.

Level, age and sex come from the static model that Fu, Sherris and Xu fitted to the US Health and Retirement Study
(Annals of Actuarial Science, doi:10.1017/S1748499521000233). Every other effect, that of race included, is assumed.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import yaml

from fairltc.arrays import Floats, Ints
from fairltc.config import limits
from fairltc.config.formula import evaluate
from fairltc.config.formula_parser import parse_formula
from fairltc.config.states import StateModel
from fairltc.portfolio.batch import CENSORED
from fairltc.portfolio.hashing import policy_keys, uniform
from fairltc.studies.population import draw_people

CONFIG = """\
note: >-
  This portfolio is simulated. Its rates by age and sex are those that Fu, Sherris and Xu fitted to the US Health and
  Retirement Study (doi:10.1017/S1748499521000233). The effects of race and of every other covariate are assumptions,
  and say nothing about real people.
policies:
  source: policies.parquet
  id: policy_id
  issue_age: issue_age
history:                          # a row per stay; no to_state means lapsed, or still in force
  source: spells.parquet
  start: start_age
  end: end_age
  from: from_state
  to: to_state
transitions:
  healthy: [disabled, dead]
  disabled: [healthy, dead]
model:                            # with race, this is exactly the model that drew the histories
  formula: age + sex + education + health + smoking + bmi + log1p(income) + log1p(max(wealth, 0))
  contributions: true
sensitive: race
methods: [best_estimate, blind, discrimination_free]
eligible: issue_age >= 50 and issue_age < 81
products:
  ltc: {while_in: {disabled: 1}, interest: 0.03, terminal_age: 110}   # 1 a year while disabled, for a single premium
output: {path: out}
"""
STATES = StateModel.of({"healthy": ["disabled", "dead"], "disabled": ["healthy", "dead"]})

# ln rate = level + slope × (age − 65) / 10 + female × (1 for a woman), in the order of STATES.transitions.
_LEVEL = np.array([-4.148814538, -4.649567452, -1.733400564, -2.904959474])
_SLOPE = np.array([0.617111427, 1.138544199, -0.402293809, 0.7059195])
_FEMALE = np.array([0.279939108, -0.467238413, 0.016853489, -0.372895181])

# A term's mean in the portfolio, and its effect on each ln rate. Centring on the means keeps the published level.
_ASSUMED = {
    "race[Hispanic]":         (0.12,  (-0.10, -0.30,  0.05, -0.20)),
    "race[Other]":            (0.07,  (-0.25, -0.20,  0.10, -0.05)),
    "race[White]":            (0.66,  (-0.50, -0.10,  0.20,  0.15)),
    "education[High school]": (0.53,  ( 0.15,  0.05, -0.05,  0.00)),
    "education[No diploma]":  (0.20,  ( 0.40,  0.10, -0.20, -0.05)),
    "health[Fair]":           (0.20,  ( 0.55,  0.50, -0.20,  0.20)),
    "health[Good]":           (0.50,  ( 0.20,  0.20, -0.10,  0.10)),
    "health[Poor]":           (0.08,  ( 0.90,  0.85, -0.35,  0.35)),
    "smoking[Former]":        (0.39,  (-0.20, -0.50,  0.05, -0.25)),
    "smoking[Never]":         (0.44,  (-0.25, -0.75,  0.10, -0.40)),
    "bmi":                    (27.9,  ( 0.02, -0.005, -0.005, -0.01)),
    "log1p(income)":          (10.71, (-0.10, -0.06,  0.05,  0.00)),
    "log1p(max(wealth,0))":   (10.97, (-0.02, -0.01,  0.01,  0.00)),
}  # fmt: skip
_EFFECTS = {
    "Intercept": _LEVEL - 6.5 * _SLOPE + _FEMALE - sum(mean * np.array(effect) for mean, effect in _ASSUMED.values()),
    "age": _SLOPE / 10,
    "sex[Male]": -_FEMALE,
    **{term: np.array(effect) for term, (_, effect) in _ASSUMED.items()},
}
# By transition, then by term as the `coefficients` table names it.
TRUE_COEFFICIENTS: dict[str, dict[str, float]] = {
    transition: {term: float(effect[position]) for term, effect in _EFFECTS.items()}
    for position, transition in enumerate(STATES.transitions)
}

_YEARS_SINCE_ISSUE = (5.0, 25.0)
_LAPSE_RATE = 0.02  # a year; it is independent of health, so it leaves the rates unbiased
_AGES = np.arange(limits.OLDEST_AGE + 1)
# The integral from birth of exp(age effect × ⌊age⌋), as [transition, age].
_AGE_INTEGRALS = np.pad(np.exp(np.outer(_EFFECTS["age"], _AGES[:-1])).cumsum(axis=1), ((0, 0), (1, 0)))


def settings() -> dict[str, Any]:
    """The portfolio's configuration without sources or output, for use with DataFrames."""
    document = yaml.safe_load(CONFIG)
    del document["policies"]["source"], document["history"]["source"], document["output"]
    return document


def draw(ids: Ints, seed: int = 0) -> tuple[pa.Table, pa.Table]:
    """The policies with these ids, and their spells in order of policy and then of age."""
    ids = np.asarray(ids, np.int64)
    keys = _keys(ids, seed)
    people = draw_people(keys)
    columns = {name: _arrow(values) for name, values in people.items()}
    return pa.table({"policy_id": ids, **columns}), _spells(ids, keys, people)


def years_since_issue(ids: Ints, seed: int = 0) -> Floats:
    """At the end of the study: how long each policy is watched, unless it lapses or its holder dies."""
    return _years_since_issue(_keys(ids, seed))


def true_rates(policies: pd.DataFrame | pa.Table, ages: Ints) -> Floats:
    """Yearly rates at each age last birthday, as [policy, age, transition]."""
    people = policies.to_pandas() if isinstance(policies, pa.Table) else policies
    return np.exp(_policy_effects(people).T[:, None, :] + np.multiply.outer(ages, _EFFECTS["age"]))


def _keys(ids: Ints, seed: int) -> Ints:
    return policy_keys(pa.array(ids).cast(pa.string()), seed)


def _years_since_issue(keys: Ints) -> Floats:
    return np.interp(uniform(keys, "simulated years since issue"), (0, 1), _YEARS_SINCE_ISSUE)


def _arrow(values: pd.Series) -> pa.Array:
    array = pa.array(values)
    return array.cast(pa.string()) if pa.types.is_dictionary(array.type) else array


def _policy_effects(people: pd.DataFrame) -> Floats:
    """The part of ln rate that does not depend on age, as [transition, policy]."""
    terms = [term for term in _EFFECTS if term not in ("Intercept", "age")]
    design = np.array([_term_values(term, people) for term in terms], float)
    # Not a matrix product, whose rounding would depend on the size of the batch.
    return _EFFECTS["Intercept"][:, None] + sum(
        _EFFECTS[term][:, None] * row for term, row in zip(terms, design, strict=True)
    )


def _term_values(term: str, people: pd.DataFrame) -> Floats:
    column, _, level = term.removesuffix("]").partition("[")
    return people[column] == level if level else evaluate(parse_formula(term).factors[0].expression, people)


def _spells(ids: Ints, keys: Ints, people: pd.DataFrame) -> pa.Table:
    """Draw everyone's first spell, then the second of those who have one, and so on."""
    risks = np.exp(_policy_effects(people))
    start = people["issue_age"].to_numpy()
    last_seen = start + np.minimum(_years_since_issue(keys), -np.log(uniform(keys, "simulated lapse")) / _LAPSE_RATE)
    policy, state = np.arange(len(ids)), np.zeros(len(ids), np.int64)
    rounds: list[tuple[Ints, Ints, Floats, Floats, Ints]] = []
    while len(policy) or not rounds:
        end, to = last_seen[policy], np.full(len(policy), CENSORED)
        for transition, (origin, target) in enumerate(STATES.edges):
            rows = np.flatnonzero(state == origin)
            quantile = uniform(keys[policy[rows]], f"simulated spell {len(rounds)} transition {transition}")
            age = _event_age(transition, start[rows], -np.log(quantile) / risks[transition, policy[rows]])
            sooner = age < end[rows]
            end[rows[sooner]], to[rows[sooner]] = age[sooner], target
        rounds.append((policy, state, start, end, to))
        going_on = (to != CENSORED) & (to < STATES.live)
        policy, state, start = policy[going_on], to[going_on], end[going_on]
    policy, state, start, end, to = map(np.concatenate, zip(*rounds, strict=True))
    names = pa.array(STATES.states)
    spells = {
        "policy_id": ids[policy],
        "start_age": start,
        "end_age": end,
        "from_state": names.take(state),
        "to_state": names.take(pa.array(to, mask=to == CENSORED)),
    }
    return pa.table(spells).take(np.argsort(policy, kind="stable"))


def _event_age(transition: int, start: Floats, hazard: Floats) -> Floats:
    """The age at which the age integral has grown by `hazard` since `start`. Exact: it is linear within each age."""
    integral = _AGE_INTEGRALS[transition]
    return np.interp(np.interp(start, _AGES, integral) + hazard, integral, _AGES)
