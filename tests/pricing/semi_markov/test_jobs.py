"""Whole runs on a book of claims that end at 4 a year for three months, and at 0.5 a year after that."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

import fairltc
from fairltc.errors import ConfigError
from tests.support.jobs import assert_same_rows

EDGE, EARLY, LATE, WAIT, TERM, SIZE = 0.25, 4.0, 0.5, 0.5, 3, 4000
BY_BAND = {"formula": "C(time_in_state) + sex", "time_in_state": [EDGE]}
SMALL_NETWORK = {"width": 4, "depth": 1, "max_steps": 100, "steps_per_alpha": 50}
INCOME = {"while_in": {"sick": 1}, "frequency": "continuous", "elimination": WAIT, "term": TERM, "interest": 0}


def book():
    """Each claim is priced from its first day. A third are first seen later, and none is watched for over two years."""
    rng = np.random.default_rng(0)
    hazard, onset = rng.exponential(size=SIZE), rng.integers(40, 42, SIZE) + 0.0
    length = np.where(hazard < EARLY * EDGE, hazard / EARLY, EDGE + (hazard - EARLY * EDGE) / LATE)
    seen = rng.uniform(0, 1, SIZE) * (rng.random(SIZE) < 1 / 3)
    last = seen + rng.uniform(0, 2, SIZE)
    columns = {
        "id": np.arange(SIZE).astype(str),
        "sex": rng.choice(["F", "M"], SIZE),
        "race": rng.choice(["A", "B"], SIZE),
        "wage": rng.normal(size=SIZE),
        "issue_age": onset,
        "began": onset,
        "first": onset + seen,
        "last": onset + np.minimum(length, last),
        "outcome": np.where(length < last, "recovered", "open"),
    }
    return pd.DataFrame(columns)[length > seen].reset_index(drop=True)


CLAIMS = book()
OPEN = CLAIMS[CLAIMS["outcome"] == "open"].set_index("id")
APPLICANT = {"id": "new", "sex": "F", "race": "A", "wage": 0.0, "issue_age": 40}


def run(folder, model, claims=CLAIMS, **settings):
    history = {"start": "first", "end": "last", "since": "began", "to": "outcome", "censored": ["open"]}
    config = {
        "policies": {"id": "id", "issue_age": "issue_age"},
        "history": {"layout": "spells", **history},
        "transitions": {"sick": ["recovered"]},
        "model": model,
        "products": {"income": INCOME},
        "audit": {"holdout": 0},
        "output": {"path": str(folder / "out"), "format": "parquet", "skip": ["exposure", "cells"]},
    }
    return fairltc.run(config | settings, policies=claims)


def years_paid(early, late, since=0.0, wait=WAIT):
    """To a claim that has lasted `since` years. The wait is at least as long as the first band."""
    reaches_pay = np.exp(-early * np.maximum(EDGE - since, 0) - late * np.maximum(wait - np.maximum(since, EDGE), 0))
    return reaches_pay * -np.expm1(-late * (TERM - np.maximum(since, wait))) / late


def events_and_rates():
    first, last = (CLAIMS[name] - CLAIMS["began"] for name in ("first", "last"))
    events = np.bincount(last > EDGE, CLAIMS["outcome"] == "recovered")
    exposure = [(last.clip(*band) - first.clip(*band)).sum() for band in ((0, EDGE), (EDGE, np.inf))]
    return events, events / exposure


def test_prices_errors_reserves_scenarios_and_projections_are_the_closed_forms(tmp_path):
    model, slower = BY_BAND | {"formula": "C(time_in_state)"}, {"slower": {"rates": {"sick->recovered": 0.8}}}
    ran = run(tmp_path, model, intervals=0.95, valuation="latest", scenarios=slower)
    events, rates = events_and_rates()
    by_log_rate = [
        (years_paid(*rates * (1 + step)) - years_paid(*rates * (1 - step))) / 2e-5 for step in np.eye(2) / 1e5
    ]
    for prices in (ran.table("prices"), ran.quote(pd.DataFrame([APPLICANT])).prices):
        assert_allclose(prices["premium"], years_paid(*rates), rtol=1e-6)
        assert_allclose(prices["std_error"], np.sqrt(np.square(by_log_rate) @ (1 / events)), rtol=1e-4)

    on_claim, reserves = OPEN["last"] - OPEN["began"], ran.table("reserves").set_index("policy_id")["reserve"]
    assert_allclose(reserves[OPEN.index], years_paid(*rates, on_claim), rtol=1e-6)
    assert_allclose(ran.table("cash_flows")["benefits"].sum(), reserves.sum(), rtol=1e-6)
    stressed = ran.table("scenarios").set_index("scenario")["reserve"]["slower"]
    assert_allclose(stressed, years_paid(*rates * 0.8, on_claim).sum(), rtol=1e-6)

    projection = ran.project(APPLICANT)
    still_open = np.exp(-rates[0] * EDGE - rates[1] * (np.arange(1, TERM + 1) - EDGE))
    assert_allclose(projection.probabilities["sick"], [1, *still_open], rtol=1e-6)
    assert_allclose(projection.cash_flows["benefits"].sum(), years_paid(*rates), rtol=1e-6)


def test_a_continuance_table_is_read_at_the_age_of_onset_and_the_months_on_claim(tmp_path):
    (tmp_path / "table.csv").write_text("onset_age,0,3\n18,0.30,0.04\n41,0.20,0.02\n")
    table = {"source": str(tmp_path / "table.csv"), "time_unit": "month", "period": "month"}
    ran = run(tmp_path, {"kind": "table", "tables": {"sick->recovered": table}}, valuation="latest")
    claims = CLAIMS.set_index("id")
    rates = -12 * np.log1p(-np.where(claims[["began"]] < 41, [0.3, 0.04], [0.2, 0.02])).T
    premiums, reserves = (ran.table(name).set_index("policy_id") for name in ("prices", "reserves"))
    assert_allclose(premiums["premium"][claims.index], years_paid(*rates), rtol=1e-9)
    expected = years_paid(*rates, claims["last"] - claims["began"])[OPEN.index]
    assert_allclose(reserves["reserve"][OPEN.index], expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (
            {"formula": "C(time_in_state) + onset_age + sex + wage"},
            {"methods": ["transport", "adversarial", "adversarial_separate"], "fairness": {"alpha": 0.01}},
        ),
        ({"kind": "gam", "formula": "C(time_in_state) + s(wage, k=4)"}, {"fairness": {"correction": "proportional"}}),
        ({"kind": "boosted", "boosted": {"trees": 5}}, {}),
        ({"kind": "neural"}, {}),
        ({}, {"fairness": {"unknown": "infer"}, "intervals": 0.9}),
    ],
    ids=["parity", "gam", "boosted", "neural", "unknown"],
)
def test_every_kind_and_method_finds_the_price_of_lasting_claims(tmp_path, model, settings):
    """A Markov model is 30% out, and no factor has any true effect."""
    hidden = "unknown" in settings.get("fairness", {})
    claims = CLAIMS.assign(race=CLAIMS["race"].mask(hidden & (CLAIMS.index % 2 == 0)))
    settings = {"methods": ["best_estimate", "blind", "discrimination_free"], "eligible": "wage > 1"} | settings
    ran = run(tmp_path, BY_BAND | {"neural": SMALL_NETWORK} | model, claims, sensitive="race", **settings)
    prices = ran.table("prices")
    means = prices.groupby("method")["premium"].mean()[settings["methods"]]
    assert_allclose(means, years_paid(EARLY, LATE), rtol=0.1)
    assert_same_rows(ran.quote(claims[claims["wage"] > 1]).prices, prices)


def test_the_two_lines_in_the_warning_cure_the_price(tmp_path):
    markov = run(tmp_path, {"formula": "1"})
    [warning] = (each for each in markov.warnings if "time on claim" in each)
    assert abs(markov.table("prices")["premium"].mean() / years_paid(EARLY, LATE) - 1) > 0.25
    cured = run(tmp_path, {"formula": "1"} | yaml.safe_load("\n".join(re.findall("`([^`]+: [^`]+)`", warning))))
    assert f"model.time_in_state: [{EDGE}]" in " ".join(cured.notes)
    assert not [each for each in cured.warnings if "time on claim" in each]
    assert_allclose(cured.table("prices")["premium"], years_paid(*events_and_rates()[1]), rtol=1e-6)


def test_a_product_that_would_take_too_long_is_refused_by_name(tmp_path):
    capped = {"while_in": {"sick": 1}, "frequency": 12, "elimination": 1, "benefit_limit": 5, "interest": 0}
    transitions = {"sick": ["recovered"], "recovered": ["sick"]}
    with pytest.raises(ConfigError, match=r"products\.capped: it would take too much work"):
        run(tmp_path, BY_BAND | {"time_in_state": [0.001, 40]}, products={"capped": capped}, transitions=transitions)
