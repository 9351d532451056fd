import importlib.util
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xgboost

from fairltc.errors import SetupError
from fairltc.exposure.pieces import split_by_age
from fairltc.portfolio.batch import ISSUE_AGE, ISSUE_YEAR, KEY, WHOLE_ISSUE_AGE, Batch
from fairltc.portfolio.dataset import InMemory
from fairltc.rates.saved import load_model, save_model
from fairltc.rates.trees import model as boosted
from fairltc.rates.trees.fitting import Unavailable
from tests.support.boosting import bent_portfolio, bent_rates, fit_boosted
from tests.support.portfolios import as_dataset, as_policies, care_portfolio, draw_people, draw_spells, true_rates

AGES = np.arange(50, 111)
ONSET_ONLY = {"healthy->disabled": "age + sex + income + bmi"}


def onset(data, **settings):
    """Trees for one transition alone."""
    return fit_boosted(data, "1", formulas=ONSET_ONLY, boosted={"learning_rate": 0.3} | settings)


@pytest.fixture(scope="module")
def data():
    return bent_portfolio(15_000)


@pytest.fixture(scope="module")
def fit(data):
    return onset(data)


@pytest.fixture(scope="module")
def applicants():
    return as_policies(draw_people(300, seed=1))


def by_xgboost(forest, columns):
    """The saved trees, loaded and scored by the library on every cell of a grid."""
    cells = np.stack(np.broadcast_arrays(*columns), axis=-1)
    booster = xgboost.Booster(model_file=bytearray(json.dumps(forest), "utf-8"))
    return booster.inplace_predict(cells.reshape(-1, len(columns))).reshape(cells.shape[:2])


def test_trees_find_bends_and_interactions_that_the_glm_misses(fit, applicants):
    ages = np.arange(55, 88)
    truth = np.stack([bent_rates(applicants, np.full(len(applicants), age))[:, 0] for age in ages], axis=1)
    trees, line = (
        np.log(model.rates(applicants, ages)[:, :, 0] / truth).std() for model in (fit.model, fit.model.base)
    )
    assert trees < 0.4 * line


def test_rates_are_the_glm_times_xgboosts_own_prediction(fit, applicants, monkeypatch):
    monkeypatch.setattr(boosted, "_CELLS", 5000)
    sex, income, bmi = (np.array(x)[:, None] for x in (applicants.sex.cat.codes, applicants.income, applicants.bmi))
    for ages in (AGES, np.random.default_rng(0).integers(40, 110, (len(applicants), 7))):
        factor = by_xgboost(fit.model.to_json()["forests"][0], [ages, sex, income, bmi])
        expected = fit.model.base.rates(applicants, ages)[:, :, 0] * factor
        np.testing.assert_allclose(fit.model.rates(applicants, ages)[:, :, 0], expected, rtol=1e-5)


def test_beyond_the_ages_seen_rates_follow_the_glms_slope(fit, applicants):
    trees, line = (
        np.diff(np.log(model.rates(applicants, AGES[-15:])), axis=1) for model in (fit.model, fit.model.base)
    )
    np.testing.assert_allclose(trees, line, atol=1e-12)


def test_the_reported_likelihood_is_that_of_the_rates_on_age_split_rows(data, fit):
    spells = data.batch.spell_rows(0)
    pieces = split_by_age(spells["_start"].to_numpy(), spells["_end"].to_numpy())
    rates = fit.model.rates(spells.take(pieces.spell), pieces.age[:, None])[:, 0, 0]
    events = pieces.is_last & (spells["_to"].to_numpy() == 1)[pieces.spell]
    row = fit.transitions[0]
    assert row.log_likelihood == pytest.approx(np.log(rates[events]).sum() - pieces.exposure @ rates, rel=1e-8)
    assert (row.engine, row.policies, row.converged) == ("xgboost", data.size, True)


def test_a_rate_depends_neither_on_the_batch_nor_on_saving(fit, applicants):
    loaded = load_model(json.loads(json.dumps(save_model(fit.model), allow_nan=False)))
    rates = fit.model.rates(applicants, AGES)
    np.testing.assert_array_equal(loaded.rates(applicants, AGES), rates)
    for rows in ([7], [200, 3], []):
        np.testing.assert_allclose(loaded.rates(applicants.iloc[rows], AGES[20:]), rates[rows, 20:], rtol=1e-12)


def test_the_order_of_policies_does_not_change_the_trees(data, fit):
    policies, spells = data.batch.policies, data.batch.spells
    spells = spells.assign(_policy=len(policies) - 1 - spells["_policy"]).sort_values("_policy", kind="stable")
    backwards = Batch(policies[::-1].reset_index(drop=True), spells.reset_index(drop=True))
    again = onset(InMemory(backwards, data.covariates))
    assert again.model.to_json()["forests"] == fit.model.to_json()["forests"]


def test_another_seed_holds_out_other_policies(data):
    policies = data.batch.policies.assign(**{KEY: data.batch.policies[KEY] ^ 1})
    first, again = (
        onset(replace(data, batch=replace(data.batch, policies=own)), trees=3)
        for own in (data.batch.policies, policies)
    )
    assert again.training[0].value != pytest.approx(first.training[0].value)


def test_an_unseen_level_or_an_absent_number_has_no_rates(fit, applicants):
    odd = applicants.head(3).assign(sex=pd.Categorical(["X", "F", "F"]), bmi=[25, np.nan, 25])
    assert np.isnan(fit.model.rates(odd, AGES)[:, :, 0]).all(axis=1).tolist() == [True, True, False]
    assert "sex is 'X'" in fit.model.explain_gap(odd.head(1), AGES)


@pytest.mark.parametrize("size", [300, 3000])
def test_thin_or_straight_data_keep_the_glm(size, applicants):
    fit = fit_boosted(care_portfolio(size), "age + group + sex + income + bmi")
    np.testing.assert_array_equal(fit.model.rates(applicants, AGES), fit.model.base.rates(applicants, AGES))
    assert "do not support trees for healthy->disabled" in fit.notes[-1]


def test_duration_year_and_spell_values_are_learnt_and_clocks_advance_in_pricing():
    people = draw_people(12_000).assign(**{ISSUE_YEAR: 2000.0})
    issued = people[ISSUE_AGE].to_numpy().astype(int)

    def rates(rows, age):
        duration = age - issued[rows]
        return true_rates(1.2 * ((duration >= 3) & (duration < 6)), age)

    whole = draw_spells(people[ISSUE_AGE].to_numpy(), rates)
    pieces = split_by_age(whole["_start"].to_numpy(), whole["_end"].to_numpy())
    spells = whole.take(pieces.spell).reset_index(drop=True)
    duration = (pieces.age - issued[spells["_policy"]]).astype(float)
    spells = spells.assign(
        _start=np.maximum(spells["_start"], pieces.age),
        _end=np.minimum(spells["_end"], pieces.age + 1),
        _to=np.where(pieces.is_last, spells["_to"], -1),
        duration=duration,
        year=duration + 2000,
        bmi=20 + duration,
    )
    data = as_dataset(people, spells)
    new = data.batch.policies.head(1).assign(**{WHOLE_ISSUE_AGE: 65})
    truth = np.log(true_rates(np.array([0, 1.2, 0]), np.array([66, 69, 73]))[:, 0])
    for name in ("duration", "year", "bmi"):
        formulas = {"healthy->disabled": f"age + {name}"}
        model = fit_boosted(data, "1", formulas=formulas, boosted={"learning_rate": 0.6, "patience": 3}).model
        if name == "bmi":
            found = model.rates(new.loc[[0, 0, 0]].assign(bmi=[21, 24, 28]), np.array([[66], [69], [73]]))[:, 0, 0]
        else:
            found = model.rates(new, np.array([66, 69, 73]))[0, :, 0]
        np.testing.assert_allclose(np.log(found), truth, atol=0.2)


def test_trees_see_every_policy_unless_a_cluster_cannot_train_them(data, monkeypatch):
    def unavailable(*_):
        raise Unavailable("the cluster is elastic")

    settings = {"formula": "1", "formulas": ONSET_ONLY, "sample": 5000, "boosted": {"trees": 3}}
    assert fit_boosted(data, **settings).transitions[0].policies == data.size
    monkeypatch.setattr(InMemory, "cluster_engine", lambda *_: unavailable)
    fit = fit_boosted(data, **settings)
    assert (fit.transitions[0].engine, fit.transitions[0].policies) == ("xgboost", 5000)
    assert any(f"5,000 of {data.size:,} policies" in note and "is elastic" in note for note in fit.notes)


def test_each_setting_has_its_effect(data, fit):
    short, usual = onset(data, trees=3), fit.transitions[0].iterations
    assert (short.transitions[0].iterations, short.transitions[0].converged) == (3, False)
    assert "Raise model.boosted.trees" in short.notes[-1]
    assert all(len(tree["left_children"]) <= 3 for tree in onset(data, depth=1, trees=3).model.forests[0].trees)
    assert onset(data, learning_rate=0.03, trees=3).training[0].value < short.training[0].value / 2
    assert onset(data, patience=1).transitions[0].iterations < usual
    assert onset(data, leaf_events=1e5, trees=3).model.forests[0] is None
    assert onset(data, validation=0.5, trees=3).training[0].value > 2 * short.training[0].value
    flat, applicants = onset(data, age_bands=1, trees=8).model, data.batch.policies.head()
    assert np.ptp(flat.rates(applicants, AGES) / flat.base.rates(applicants, AGES), axis=1).max() < 1e-12


def test_loading_without_xgboost_gives_the_install_command(fit, monkeypatch):
    saved = save_model(fit.model)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(SetupError, match=r"pip install 'fairltc\[boosted\]'"):
        load_model(saved)
