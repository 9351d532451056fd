"""Small in-memory portfolios with known rates, drawn independently of the package's simulator."""

import numpy as np
import pandas as pd
import pyarrow as pa

from fairltc.config.loading import load_config
from fairltc.portfolio.batch import CENSORED, ELIGIBLE, ID, ISSUE_AGE, KEY, WHOLE_ISSUE_AGE, Batch, Covariate
from fairltc.portfolio.dataset import InMemory
from fairltc.portfolio.hashing import policy_keys

CARE = {"healthy": ["disabled", "dead"], "disabled": ["healthy", "dead"]}
# Per transition: the log rate at 65, its slope in age, and how much of a person's risk it takes.
LEVEL = np.array([-3.8, -4.4, -1.8, -2.9])
SLOPE = np.array([0.06, 0.09, -0.04, 0.06])
LOADING = np.array([1.0, 0.3, -0.4, 0.2])


def care_config(formula="age + sex + income + bmi", **settings):
    return load_config({
        "policies": {"id": "id", "issue_age": "issue_age"},
        "history": {"start": "start", "end": "end", "from": "from", "to": "to"},
        "transitions": CARE,
        "products": {"care": {"while_in": {"disabled": 1}, "interest": 0.03}},
        **settings,
        "model": {"formula": formula, **settings.get("model", {})},
    })  # fmt: skip


def draw_people(size, seed=0):
    """Income differs by group; sex and bmi do not."""
    rng = np.random.default_rng(seed)
    group = rng.choice(3, size, p=[0.6, 0.25, 0.15])
    return pd.DataFrame({
        ISSUE_AGE: rng.uniform(50, 80, size),
        "group": pd.Categorical.from_codes(group, ["A", "B", "C"]),
        "sex": pd.Categorical.from_codes(rng.integers(2, size=size), ["F", "M"]),
        "income": rng.normal(np.array([0.4, -0.7, -0.3])[group], 1),
        "bmi": rng.normal(27, 4, size),
    })  # fmt: skip


def linear_risk(people):
    direct = np.array([0, 0.3, 0.15])[people["group"].cat.codes]
    return (direct - 0.2 * (people["sex"] == "M") - 0.3 * people["income"] + 0.05 * (people["bmi"] - 27)).to_numpy()


def true_rates(risk, age):
    """[person, transition] at one integer age each."""
    return np.exp(LEVEL + np.multiply.outer(age - 65, SLOPE) + np.outer(risk, LOADING))


def draw_spells(issue_age, rates, years=12, seed=0):
    """Histories on the CARE graph. `rates(rows, ages)` gives [person, transition]."""
    rng = np.random.default_rng([seed, 1])
    clock, entered, state = issue_age.copy(), issue_age.copy(), np.zeros(len(issue_age), int)
    rows, spells = np.arange(len(issue_age)), []
    while len(rows):
        age, stop = np.floor(clock[rows]), issue_age[rows] + years
        both = rates(rows, age)
        switch, die = np.where(state[rows, None] == 0, both[:, :2], both[:, 2:]).T
        event_time = clock[rows] + rng.exponential(1 / (switch + die))
        clock[rows] = np.minimum(event_time, np.minimum(age + 1, stop))
        to = np.where(rng.random(len(rows)) < die / (switch + die), 2, 1 - state[rows])
        to[clock[rows] < event_time] = CENSORED
        ends = (to != CENSORED) | (clock[rows] == stop)
        who = rows[ends]
        spells.append(
            pd.DataFrame(
                {"_policy": who, "_state": state[who], "_to": to[ends], "_start": entered[who], "_end": clock[who]}
            )
        )
        entered[who], state[who] = clock[who], to[ends]
        rows = rows[(to != 2) & (clock[rows] < stop)]
    return pd.concat(spells).sort_values(["_policy", "_start"], ignore_index=True)


def as_policies(people):
    """Add the fixed columns of a batch."""
    ids = [str(number) for number in range(len(people))]
    fixed = {
        ID: ids,
        KEY: policy_keys(pa.array(ids), 0),
        WHOLE_ISSUE_AGE: people[ISSUE_AGE].astype(int),
        ELIGIBLE: True,
    }
    return people.assign(**fixed)


def as_dataset(people, spells):
    covariates = {
        name: Covariate("category", tuple(values.cat.categories)) if values.dtype == "category" else Covariate("number")
        for name, values in people.drop(columns=ISSUE_AGE).items()
    }
    return InMemory(Batch(as_policies(people), spells), covariates)


def care_portfolio(size=5000, seed=0, risk=linear_risk, people=None):
    people = draw_people(size, seed) if people is None else people
    risks = risk(people)
    spells = draw_spells(people[ISSUE_AGE].to_numpy(), lambda rows, age: true_rates(risks[rows], age), seed=seed)
    return as_dataset(people, spells)
