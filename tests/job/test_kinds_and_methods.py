"""Every kind of model and every method, from a batch run to a quote."""

import numpy as np
import pytest

import fairltc
from fairltc.studies.simulation import settings
from tests.support.jobs import assert_same_rows, simulated

pytestmark = pytest.mark.slow
SMALL_NETWORK = {"width": 8, "depth": 1, "max_steps": 300, "steps_per_alpha": 50}
MODELS = {
    "gam": {"kind": "gam", "formula": "s(age) + sex + s(bmi) + log1p(income)"},
    "boosted": {"kind": "boosted", "formula": "age + sex + health + income"},
    "neural": {"kind": "neural", "formula": "age + sex + health + income"},
}
BLIND_TO_GROUP = ["blind", "discrimination_free", "adversarial", "adversarial_separate"]


@pytest.mark.parametrize("kind", MODELS)
def test_quotes_equal_batch_prices_and_only_two_methods_read_the_group(tmp_path, kind):
    policies, spells = simulated(2500)
    methods = ["best_estimate", "transport", *BLIND_TO_GROUP[: 4 if kind == "gam" else 2]]
    config = settings() | {
        "model": MODELS[kind] | {"neural": SMALL_NETWORK},
        "methods": methods,
        "fairness": {"alpha": 0.01, "correction": "kl" if kind == "boosted" else "none"},
        "intervals": 0.9 if kind == "gam" else None,
        "audit": {"holdout": 0},
        "output": {"path": str(tmp_path), "format": "parquet", "skip": ["exposure", "cells"]},
    }
    run = fairltc.run(config, policies=policies, history=spells)
    prices = run.table("prices")
    assert_same_rows(fairltc.quote(tmp_path, policies).prices, prices)
    assert "needs the applicant's group" in str(run)

    as_white, as_black = (run.quote(policies[:50].assign(race=race)).prices for race in ("White", "Black"))
    unchanged = (as_white["premium"] == as_black["premium"]).groupby(as_white["method"]).all()
    assert unchanged.to_dict() == {method: method in BLIND_TO_GROUP for method in methods}

    if kind == "gam":
        with_errors = prices["std_error"].gt(0).groupby(prices["method"]).all()
        assert with_errors.to_dict() == {method: not method.startswith("adversarial") for method in methods}
    if kind == "boosted":
        totals = prices.groupby("method")["premium"].sum()
        np.testing.assert_allclose(totals["discrimination_free"], totals["best_estimate"], rtol=1e-8)
