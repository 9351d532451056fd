"""Configurations drawn across the documented settings. Each ends in a complete run or in a FairltcError.

FAIRLTC_TEST_DRAWS=300 draws more of them.
"""

import io
import os
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, note, settings
from hypothesis import strategies as st

import fairltc
from fairltc.store.tables import TABLES
from fairltc.studies.insurer_files import draw_files
from tests.support.jobs import assert_same_rows

DRAWS = int(os.environ.get("FAIRLTC_TEST_DRAWS", 16))
STATES = {"healthy": ["disabled", "dead"], "disabled": ["healthy", "dead"]}
SMALL_NETWORK = {"width": 4, "depth": 1, "max_steps": 40, "steps_per_alpha": 20}
HISTORIES = {
    "claims": {"start": "claim_start", "end": "claim_end", "exit": "exit_date", "exit_to": "exit_reason"},
    "spells": {"start": "start", "end": "end", "from": "state", "to": "to"},
    "panel": {"time": "start", "state": "state", "exact": ["dead"]},
    "cells": {},
}


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    """One book in every layout, and a table of rates."""
    policies, claims = (table.to_pandas(date_as_object=False) for table in draw_files(np.arange(1, 701)))
    random = np.random.default_rng(0)
    black = np.clip(0.2 + 0.55 * (policies["race"] != "White") + random.normal(0, 0.1, len(policies)), 0.02, 0.98)
    policies = policies.assign(
        race=np.where(policies["race"] == "White", "A", "B"),
        bmi=random.normal(27, 4, len(policies)).round(1),
        lives=random.integers(1, 4, len(policies)),
        today=policies["annual_benefit"] / 9,
        chance_a=1 - black,
        chance_b=black,
    )
    policies["stated"] = policies["race"].where(policies.index % 3 == 0)
    spells = _spells(policies.set_index("policy_no"), claims)
    last = spells.groupby("policy_no").tail(1)
    last = last.assign(start=last["end"], state=last["to"].fillna(last["state"]))
    table = tmp_path_factory.mktemp("tables") / "rates.csv"
    rates = [(name, age, 0.03 * 1.05 ** (age - 70)) for name in _transitions() for age in range(131)]
    pd.DataFrame(rates, columns=["transition", "age", "rate"]).to_csv(table, index=False)
    pd.DataFrame({"age": range(131), "q": np.minimum(0.02 * 1.08 ** np.arange(-70, 61), 0.6)}).to_csv(
        table.with_name("q.csv"), index=False
    )
    first = fairltc.run(
        _base("claims") | {"model": {"formula": "age + sex + bmi"}}, table.parent, policies=policies, history=claims
    )
    cells = first.table("cells").drop(columns="run_id")
    return policies, {"claims": claims, "spells": spells, "panel": pd.concat([spells, last]), "cells": cells}, table


def _transitions():
    return [f"{origin}->{target}" for origin, targets in STATES.items() for target in targets]


def _spells(policies, claims):
    changes = [
        policies["issue_date"].to_frame("start").assign(state="healthy"),
        claims.set_index("policy_no")["claim_start"].to_frame("start").assign(state="disabled"),
        claims.set_index("policy_no")["claim_end"].dropna().to_frame("start").assign(state="healthy"),
    ]
    spells = pd.concat(changes).reset_index().sort_values(["policy_no", "start"], kind="stable")
    following, own = spells.groupby("policy_no").shift(-1), policies.loc[spells["policy_no"]].set_index(spells.index)
    return spells.assign(
        end=following["start"].fillna(own["exit_date"]).fillna(pd.Timestamp("2025-01-01")),
        to=following["state"].fillna(own["exit_reason"].map({"Death": "dead"})),
    )


def _base(layout):
    codes = {"codes": {"Death": "dead"}, "censored": ["Lapse"]} if layout == "claims" else {}
    return {
        "policies": {"id": "policy_no", "birth_date": "birth_date", "issue_date": "issue_date"},
        "history": {"layout": layout, **HISTORIES[layout], **codes},
        "study": {} if layout == "cells" else {"end": "2024-12-31"},
        "transitions": STATES,
        "sensitive": "race",
        "products": {"care": {"while_in": {"disabled": 1}, "interest": 0.03}},
    }


def some_of(random, chance, **choices):
    return {key: random.choice(values) for key, values in choices.items() if random.random() < chance}


def draw_product(random):
    frequency = random.choice([1, 1, 4, 12, "continuous"])
    product = {"while_in": {"disabled": random.choice([1000, "annual_benefit", [0, 500, 1000]])}}
    product |= {"interest": random.choice([0, 0.03, [0.05, 0.04]]), "frequency": frequency}
    product |= some_of(random, 0.3, on_entry=[{"dead": 5000}], term=[10, 2.5], growth=[0.02], terminal_age=[95])
    if frequency != "continuous":
        product |= some_of(random, 0.3, elimination=[1 / frequency], benefit_limit=[2])
    if random.random() < 0.6:
        product["premium"] = {"while_in": ["healthy"], **some_of(random, 0.3, term=[2], charged=["today"])}
    expenses = [{"issue": 300, "yearly": 20}, {"premium": [0.5, 0.05], "claims": 0.04}]
    return product | some_of(random, 0.25, expenses=expenses, margin=[0.1], profit=[0.05])


def draw_model(random, layout, table):
    kind = random.choice(["glm"] * 6 + ["gam", "gam", "boosted", "boosted", "neural", "table"])
    if kind == "table":
        return {"kind": kind, "source": str(table)}
    terms = ["s(age)" if kind == "gam" else "age", *random.sample(["sex", "bmi"], random.randint(1, 2))]
    model = {"kind": kind, "neural": SMALL_NETWORK}
    if layout != "cells":
        terms += [clock for clock in ("duration", "year") if random.random() < 0.15]
        if random.random() < 0.3:
            model["time_in_state"] = random.choice([[0.5, 2], "auto"])
            on_claim = random.choice(["C(time_in_state)", "C(time_in_state) + onset_age"])
            model["formulas"] = {"disabled->healthy": f"{on_claim} + sex"}
    given = {"source": str(table.with_name("q.csv")), **some_of(random, 0.4, credibility=[50])}
    model |= some_of(random, 0.2, tables=[{"healthy->dead": given}], sample=[400])
    if kind in ("glm", "gam"):
        model |= some_of(random, 0.2, contributions=[True], ridge=[0.1], sensitive_terms=["race:age"])
    return model | {"formula": " + ".join(terms)}


def draw_config(random, table):
    layout = random.choice(["claims", "claims", "spells", "spells", "panel", "cells"])
    config = _base(layout) | {"model": draw_model(random, layout, table)}
    config["products"] = {name: draw_product(random) for name in ("one", "two")[: random.choice([1, 1, 2])]}
    if config["model"]["kind"] != "table":
        config["methods"] = random.sample(["best_estimate", "blind", "discrimination_free"], random.randint(1, 3))
        parity = {"transport": 0.2, "adversarial": 0.05, "adversarial_separate": 0.05}
        config["methods"] += [method for method, chance in parity.items() if random.random() < chance]
        config["fairness"] = {"alpha": 0.1} if "adversarial" in config["methods"][-1] else {}
        if "discrimination_free" in config["methods"]:
            config["fairness"] |= some_of(random, 0.4, correction=["uniform", "proportional", "kl"])
        if layout != "cells" and "sensitive_terms" not in config["model"] and random.random() < 0.2:
            config["sensitive"] = "stated"
            config["fairness"] |= {"unknown": "infer", "probabilities": {"A": "chance_a", "B": "chance_b"}}
    config["policies"] |= some_of(random, 0.2, count=["lives"], where=["bmi > 20"])
    config["audit"] = some_of(random, 0.3, holdout=[0], attributes=[["sex"]], premium=[{"one": "today"}])
    config["output"] = some_of(random, 0.2, format=["parquet"], skip=[["exposure", "cells"]])
    scenarios = [{"worse": {"rates": {"healthy->disabled": 1.2}, "interest": -0.01}}]
    config |= some_of(random, 0.3, age_basis=["nearest", "next"], intervals=[0.9], scenarios=scenarios)
    config |= some_of(random, 0.4, valuation=["latest", "2020-06-30"])
    return config | {"eligible": "issue_age between 73.5 and 75"}  # few ages and short cover keep pricing quick


def refusal_of(config, policies, histories):
    """None if the run completes, in which case it must export, and quote its own prices."""
    with tempfile.TemporaryDirectory() as folder:
        try:
            run = fairltc.run(config, folder, policies=policies, history=histories[config["history"]["layout"]])
        except fairltc.FairltcError as error:
            assert "complete" not in set(fairltc.list_runs(folder)["status"])
            return str(error)
        prices = run.table("prices")
        assert np.isfinite(prices["premium"]).all()
        priced = policies[policies["policy_no"].astype(str).isin(prices["policy_id"])]
        assert_same_rows(run.quote(priced).prices, prices, rtol=1e-8)
        for name in (name for name in TABLES if Path(folder, name).exists()):
            run.export(name, exported := io.StringIO())
            assert len(pd.read_csv(io.StringIO(exported.getvalue()))) == len(run.table(name))
    return None


@pytest.mark.slow
def test_a_drawn_configuration_runs_and_quotes_its_own_prices_or_is_refused(book):
    policies, histories, table = book
    refusals = []

    @settings(max_examples=DRAWS, derandomize=True, deadline=None, phases=[Phase.generate])
    @given(st.randoms(use_true_random=True))
    def attempt(random):
        note(config := draw_config(random, table))
        refusals.append(refusal_of(config, policies, histories))

    attempt()
    assert refusals.count(None) > DRAWS / 2, refusals
