"""Books whose groups are hidden behind calibrated priors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fairltc.portfolio.batch import PRIOR
from tests.support.portfolios import CARE, care_portfolio, draw_people, linear_risk

GROUPS = ["A", "B", "C"]
SHARES = np.array([0.6, 0.25, 0.15])
FROM_COLUMNS = {"unknown": "infer", "probabilities": {group: f"p_{group}" for group in GROUPS}}


def strong_risk(people):
    return linear_risk(people) + np.array([0, 0.5, 0.2])[people["group"].cat.codes]


def draw_priors(codes, concentration=0.6, seed=0):
    """[policy, group]. If groups are drawn from Dirichlet priors, these are the priors given the group."""
    draws = np.random.default_rng([seed, 2]).gamma(concentration * SHARES + np.eye(3)[codes])
    return draws / draws.sum(axis=1, keepdims=True)


def known_book(size, seed=0):
    return care_portfolio(seed=seed, risk=strong_risk, people=draw_people(size, seed))


def hidden(data, priors=None, stated=False):
    """The same Dataset, with these priors, and with the group kept only where `stated`."""
    policies = data.batch.policies
    columns = {} if priors is None else {f"{PRIOR}{at}": column for at, column in enumerate(priors.T)}
    kept = policies["group"].where(np.broadcast_to(stated, len(policies)))
    return replace(data, batch=replace(data.batch, policies=policies.assign(group=kept, **columns)))


def as_frames(data):
    """Policies with their groups and priors, and spells, as a user would hold them."""
    policies, spells = data.batch.policies, data.batch.spells
    priors = pd.DataFrame(draw_priors(policies["group"].cat.codes), columns=GROUPS).add_prefix("p_")
    people = policies[["issue_age", *data.covariates]].astype({"group": object, "sex": object})
    states = np.array([*CARE, "dead", None])
    history = {"id": spells["_policy"], "from": states[spells["_state"]], "to": states[spells["_to"]]}
    return people.join(priors).assign(id=people.index), pd.DataFrame(history).assign(
        start=spells["_start"], end=spells["_end"]
    )


def job_settings(**changes):
    return {
        "policies": {"id": "id", "issue_age": "issue_age"},
        "history": {"start": "start", "end": "end", "from": "from", "to": "to"},
        "transitions": CARE,
        "model": {"formula": "age + sex + income"},
        "sensitive": "group",
        "fairness": FROM_COLUMNS,
        "products": {"care": {"while_in": {"disabled": 1}, "interest": 0.03, "terminal_age": 95}},
        "audit": {"holdout": 0},
        "output": {"format": "parquet", "skip": ["exposure", "cells"]},
    } | changes
