"""Runs for the report, each as a row of `runs` and its tables. Tests copy what they change."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import fairltc
from fairltc.portfolio.batch import ELIGIBLE, ID
from fairltc.studies.simulation import settings
from tests.support.audits import run_in_memory, with_exhibit
from tests.support.jobs import simulated
from tests.support.portfolios import care_config, care_portfolio, draw_people

PRODUCTS = {
    "care": {"while_in": {"disabled": 36_000}, "interest": 0.03},
    "life": {"on_entry": {"dead": 100_000}, "premium": {"while_in": ["healthy"]}, "interest": 0.03},
}
CANDIDATES = [
    ("best_estimate", None, None, 0.7, 1000.0),
    ("blind", None, None, 0.35, 1004.0),
    ("transport", "strength", 0.5, 0.2, 1010.0),
    ("transport", "strength", 1.0, 0.08, 1021.5),
    ("adversarial", "alpha", 0.2, None, None),
]


@pytest.fixture(scope="session")
def portfolio():
    """Group B has the lowest incomes, and so the most denials. The region `isle` is thin."""
    people = draw_people(2000)
    region = np.where(np.arange(2000) < 12, "isle", np.where(np.arange(2000) % 2, "north", "south"))
    data = care_portfolio(people=people.assign(region=pd.Categorical(region), today=70_000 - 5000 * people["income"]))
    policies = data.batch.policies
    policies[ELIGIBLE], policies[ID] = policies["income"] > -2, "POLICY-" + policies[ID]
    return data


@pytest.fixture(scope="session")
def usual(portfolio):
    config = care_config(sensitive="group", eligible="income > -2", fairness={"reference_ages": [65]})
    return run_in_memory(config, portfolio)


@pytest.fixture(scope="session")
def ungrouped(portfolio):
    return run_in_memory(care_config(products=PRODUCTS), portfolio)


@pytest.fixture(scope="session")
def full(portfolio):
    """Today's tariff, a second attribute and denials. The sweep and the reserves are made up, to spare their time."""
    methods = ["best_estimate", "blind", "discrimination_free", "transport"]
    config = care_config(
        sensitive="group",
        methods=methods,
        products=PRODUCTS,
        eligible="income > -2",
        valuation="latest",
        intervals=0.9,
        model={"contributions": True},
        fairness={"reference_ages": [65]},
        audit={"attributes": ["region"], "premium": {"care": "today"}},
    )
    run, tables = run_in_memory(config, portfolio, policies_rejected=3, reasons={"bmi has no value": 3})
    sweep = pd.DataFrame(CANDIDATES, columns=["method", "setting", "value", "disparity", "deviance"])
    reserves = [
        {"product": "care", "method": method, "state": state, "policies": size, "total": total}
        for method in methods
        for state, size, total in (("disabled", 100, 2e7), ("healthy", 900, 3.6e7))
    ]
    tables["alternatives"] = pd.concat([sweep.assign(product=product) for product in PRODUCTS])
    return run, with_exhibit(tables, "reserves", {"rows": reserves})


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """A whole job, with a gross premium, scenarios and a given table."""
    folder, (policies, spells), ages = tmp_path_factory.mktemp("book"), simulated(1200), np.arange(121)
    pd.DataFrame({"age": ages, "q": np.minimum(0.9, 4e-5 * np.exp(0.087 * ages))}).to_csv(folder / "q.csv", index=False)
    care = {"while_in": {"disabled": 30_000}, "interest": 0.03, "premium": {"while_in": ["healthy"]}}
    care |= {"expenses": {"issue": 300, "premium": 0.05}, "margin": 0.1, "profit": 0.04}
    config = settings() | {
        "runtime": "local",
        "model": {
            "formula": "age + sex + health",
            "formulas": {"healthy->dead": "1"},
            "tables": {"healthy->dead": {"source": str(folder / "q.csv"), "credibility": 500}},
        },
        "products": {"care": care},
        "fairness": {"reference_ages": [65]},
        "valuation": "latest",
        "scenarios": {"low interest": {"interest": -0.002}, "more claims": {"rates": {"healthy->disabled": 1.2}}},
    }
    return fairltc.run(config, folder / "out", policies=policies, history=spells)


@pytest.fixture(scope="session")
def book(stored):
    return stored._row, stored._report_tables()


@pytest.fixture(scope="session")
def partly_stated():
    """Policies and spells. A third of the policies state their race, and all have a calibrated prior."""
    (policies, spells), rng = simulated(1200), np.random.default_rng(0)
    white = (policies["race"] == "White").to_numpy()
    prior = special.expit(special.logit(white.mean()) + 2 * rng.normal(np.where(white, 1, -1)))
    race = pd.Series(np.where(white, "White", "Other")).where(policies.index % 3 == 0)
    return policies.assign(race=race, p=prior, q=1 - prior), spells


@pytest.fixture(scope="session")
def inferred(tmp_path_factory, partly_stated):
    policies, spells = partly_stated
    config = settings() | {
        "runtime": "local",
        "model": {"formula": "age + sex"},
        "audit": {"holdout": 0},
        "fairness": {"unknown": "infer", "probabilities": {"White": "p", "Other": "q"}, "reference_ages": [65]},
    }
    run = fairltc.run(config, tmp_path_factory.mktemp("inferred"), policies=policies, history=spells)
    return run._row, run._report_tables()
