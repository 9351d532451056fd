import itertools
import logging

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from fairltc.audit import alternatives, holdout
from fairltc.errors import ConfigError, FitError
from fairltc.portfolio.batch import ELIGIBLE, issued_at
from tests.support.audits import pricer_for
from tests.support.portfolios import care_config, care_portfolio

AGES = [60, 70]
PRODUCTS = {
    "care": {"while_in": {"disabled": 1}, "interest": 0.03},
    "life": {"on_entry": {"dead": 1}, "interest": 0.03},
}
CONFIG = care_config(
    "age + income",
    sensitive="group",
    products=PRODUCTS,
    fairness={"reference_ages": AGES},
    model={"neural": {"steps_per_alpha": 20}},
)


@pytest.fixture(scope="module")
def data():
    data = care_portfolio(6000)
    data.batch.policies[ELIGIBLE] = data.batch.policies["bmi"] < 33
    return data


@pytest.fixture(scope="module")
def rows(data):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(alternatives, "ALPHAS", (0.0,))
        return pd.DataFrame(alternatives.sweep(CONFIG, data, pricer_for(CONFIG)))


def test_every_candidate_has_a_row_for_each_product(rows):
    methods = ["best_estimate", "blind", "discrimination_free", *["transport"] * 5, "adversarial"]
    assert list(zip(rows["method"], rows["product"], strict=True)) == list(itertools.product(methods, PRODUCTS))
    assert rows[["disparity", "deviance"]].notna().all().all()


def test_strength_trades_fit_for_parity(rows):
    care = rows[rows["product"] == "care"]
    moved, blind = care[care["setting"] == "strength"].set_index("value"), care[care["method"] == "blind"].iloc[0]
    assert moved.loc[0, "deviance"] == approx(blind["deviance"])
    assert moved.loc[0, "disparity"] == approx(blind["disparity"])
    assert moved.loc[1, "disparity"] < blind["disparity"] / 2 and moved.loc[1, "deviance"] > blind["deviance"]


def test_disparity_is_the_largest_distance_among_eligible_held_out_policies(rows, data):
    scored = holdout.score(CONFIG, data, pricer_for(CONFIG))
    policies = scored.held_out.policies.query(ELIGIBLE).reset_index(drop=True)
    prices = np.array([pricer_for(CONFIG)(scored.fits["blind"].model, issued_at(policies, age)) for age in AGES])
    pairs = list(itertools.combinations([policies["group"] == name for name in "ABC"], 2))
    expected = [
        max(stats.ks_2samp(at_age[a], at_age[b], method="asymp").statistic for at_age in product for a, b in pairs)
        for product in prices.swapaxes(0, 1)
    ]
    blind = rows[rows["method"] == "blind"]
    assert list(blind["disparity"]) == approx(expected)
    assert list(blind["deviance"]) == approx([scored.deviance["blind"]] * 2)


def test_a_candidate_that_cannot_be_fitted_keeps_its_rows(data, monkeypatch, caplog):
    tried, fit = [], holdout.fit_methods

    def only_plain(config, *rest, **options):
        if "blind" not in config.methods:
            tried.append((*config.methods, config.fairness.alpha))
            raise FitError("it has too few policies.")
        return fit(config, *rest, **options)

    monkeypatch.setattr(holdout, "fit_methods", only_plain)
    config = CONFIG.model_copy(update={"methods": ("adversarial_separate",)})
    with caplog.at_level(logging.WARNING):
        rows = alternatives.sweep(config, data, pricer_for(config))
    assert {(row["deviance"], row["disparity"]) for row in rows if row["setting"]} == {(None, None)}
    assert tried[5:] == [("adversarial_separate", alpha) for alpha in alternatives.ALPHAS]
    assert "too few policies" in caplog.text


def test_the_sweep_needs_held_out_policies():
    with pytest.raises(ConfigError, match=r"audit\.holdout above 0"):
        care_config(sensitive="group", audit={"holdout": 0, "alternatives": True})
