import itertools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fairltc.errors import FitError
from fairltc.fairness.preprocessing.transport import estimate_transport, fit_transport
from fairltc.portfolio.batch import Covariate
from fairltc.portfolio.dataset import InMemory
from fairltc.rates.fitting import fit_rates
from fairltc.rates.saved import load_model, save_model
from tests.support.portfolios import as_dataset, as_policies, care_config, care_portfolio, draw_people

AGES = np.array([65, 80])


def settings(formula="age + sex + income + bmi", model=None, sensitive="group", **fairness):
    return care_config(formula, sensitive=sensitive, methods=["transport"], fairness=fairness, model=model or {})


def blind(config, data):
    return fit_rates(config, data, {"blind": config.formulas(sensitive=False)})["blind"].model


def estimated(config, people):
    data = as_dataset(people, pd.DataFrame({"_policy": np.zeros(0, int)}))
    return estimate_transport(config, data, config.formulas(sensitive=False))


def gap(model, policies, by="group"):
    onset = pd.Series(model.rates(policies, AGES)[:, 0, 0]).groupby(
        [policies[name] for name in by.split()], observed=True
    )
    pairs = itertools.combinations([rates for _, rates in onset], 2)
    return max(stats.ks_2samp(*pair, method="asymp").statistic for pair in pairs)


def with_telling_region(people):
    """Region depends on the group, and on income in a way that differs by group."""
    group = people["group"].cat.codes.to_numpy()
    lean = np.array([0.6, -0.6, 0])[group] * people["income"] + 0.8 * group
    lean += np.random.default_rng(len(people)).standard_normal(len(people))
    return people.assign(region=pd.Categorical.from_codes(np.digitize(lean, [0, 1]), ["east", "north", "west"]))


@pytest.fixture(scope="module")
def data():
    return care_portfolio(20_000)


@pytest.fixture(scope="module")
def fit(data):
    return fit_transport(settings(), data)


@pytest.fixture(scope="module")
def applicants():
    return as_policies(draw_people(40_000, seed=1))


def test_new_applicants_reach_parity_and_keep_their_order(data, fit, applicants):
    plain = blind(settings(), data)
    assert gap(plain, applicants) > 0.25
    assert gap(fit.model, applicants) < 0.035
    for _, rows in applicants.groupby("group", observed=True):
        assert stats.spearmanr(*(model.rates(rows, AGES)[:, 0, 0] for model in (plain, fit.model))).statistic > 0.98


def test_notes_give_the_legal_and_the_categorical_warning(fit):
    assert "group at quote time, which some laws forbid" in fit.notes[0]
    assert "(sex)" in fit.notes[1] and "parity does not follow" in fit.notes[1]


def test_a_rate_depends_neither_on_the_batch_nor_on_saving(fit, applicants):
    loaded = load_model(json.loads(json.dumps(save_model(fit.model), sort_keys=True)))
    rates = fit.model.rates(applicants, AGES)
    np.testing.assert_array_equal(loaded.rates(applicants, AGES), rates)
    for rows in ([7], [900, 3, 20_000], []):
        np.testing.assert_allclose(loaded.rates(applicants.iloc[rows], AGES), rates[rows], rtol=1e-12)


def test_only_continuous_covariates_move_and_the_caller_keeps_its_own(data):
    config = settings("age + issue_age + sex + income")
    transport, _ = estimate_transport(config, data, config.formulas(sensitive=False))
    before = data.batch.policies.copy()
    after = transport.move(data.batch.policies)
    assert [name for name in before if not before[name].equals(after[name])] == ["income"]
    pd.testing.assert_frame_equal(data.batch.policies, before)


@pytest.mark.parametrize("categorical", ["keep", "drop", "redraw"])
def test_strength_zero_is_the_blind_model(data, applicants, categorical):
    config = settings(strength=0, categorical=categorical)
    found = fit_transport(config, data).model.rates(applicants, AGES)
    np.testing.assert_array_equal(found, blind(config, data).rates(applicants, AGES))


def test_partial_strength_goes_that_share_of_the_way(data, fit, applicants):
    part = fit_transport(settings(strength=0.25), data).model.transport.move(applicants)["income"]
    whole = fit.model.transport.move(applicants)["income"]
    np.testing.assert_allclose(part, 0.75 * applicants["income"] + 0.25 * whole, atol=1e-12)


def test_without_a_continuous_covariate_nothing_moves_and_it_says_so(data, applicants):
    config = settings("age + sex")
    fit = fit_transport(config, data)
    assert any("moved nothing" in note for note in fit.notes)
    loaded = load_model(save_model(fit.model))
    np.testing.assert_array_equal(loaded.rates(applicants, AGES), blind(config, data).rates(applicants, AGES))


def test_a_kept_category_carries_the_group_but_a_dropped_or_redrawn_one_does_not(applicants):
    people = with_telling_region(draw_people(30_000))
    data = care_portfolio(
        people=people, risk=lambda rows: (0.5 * rows["region"].cat.codes - 0.3 * rows["income"]).values
    )
    applicants = with_telling_region(applicants)
    models = {
        treatment: fit_transport(settings("age + region + income", categorical=treatment), data).model
        for treatment in ("keep", "drop", "redraw")
    }
    assert gap(models["keep"], applicants) > 0.15
    assert gap(models["drop"], applicants) < 0.035
    assert "region" not in models["drop"].columns
    assert gap(models["redraw"], applicants) < 0.04
    redrawn = load_model(save_model(models["redraw"])).transport.move(applicants)["region"]
    assert np.mean(redrawn == applicants["region"]) > 0.6
    shares = [regions.value_counts(normalize=True, sort=False) for regions in (redrawn, people["region"])]
    np.testing.assert_allclose(*shares, atol=0.015)


def test_several_attributes_are_treated_as_joint_groups(applicants):
    def shifted(people):
        return people.assign(income=people["income"] + ((people["sex"] == "M") & (people["group"] == "B")))

    data = care_portfolio(people=shifted(draw_people(30_000)))
    model = fit_transport(settings("age + income", sensitive=["group", "sex"]), data).model
    assert gap(model, shifted(applicants), by="group sex") < 0.05


@pytest.mark.parametrize("strength", [0.5, 1])
def test_moved_values_stay_where_the_formula_is_defined(strength):
    def people(size, seed):
        drawn, rng = draw_people(size, seed), np.random.default_rng(seed)
        income = np.exp(3 * drawn["income"]) * (rng.random(size) > 0.1)
        return drawn.assign(income=income, debt=(income + 1) * rng.random(size) ** 0.1)

    config = settings("age + log1p(income) + sqrt(debt) + log(1 + income - debt) + log(bmi)", strength=strength)
    transport, _ = estimated(config, people(2000, 0))
    applicants = as_policies(people(30_000, 1))
    moved = transport.move(applicants)
    assert (moved[["income", "debt"]] >= 0).all(axis=None)
    assert (1 + moved["income"] > moved["debt"]).all()
    assert np.mean(moved["income"] != applicants["income"]) > 0.8


def test_a_function_of_two_moved_covariates_gets_a_note(data):
    notes = fit_transport(settings("age + log(bmi - income)"), data).notes
    assert "part of the way where log(bmi-income) would be undefined" in notes[1]


def test_a_value_that_the_formula_refuses_is_not_moved_into_a_price(data, applicants):
    model = fit_transport(settings("age + log(bmi) + income"), data).model
    odd = applicants.head(3).assign(bmi=[-1, np.nan, 25])
    assert np.isnan(model.rates(odd, AGES)).all(axis=(1, 2)).tolist() == [True, True, False]
    assert "bmi is -1" in model.explain_gap(odd.head(1), AGES)


def test_an_unseen_group_has_no_rates(fit, applicants):
    odd = applicants.head(3).assign(group=pd.Categorical(["Z", None, "B"]))
    assert np.isnan(fit.model.rates(odd, AGES)).all(axis=(1, 2)).tolist() == [True, True, False]
    assert "no map for group 'Z'" in fit.model.explain_gap(odd.head(1), AGES)


def test_spells_move_as_their_rows_would_be_moved_in_pricing(data):
    spells = data.batch.spells
    bmi = data.batch.policies["bmi"].to_numpy()[spells["_policy"]] + spells["_start"] % 3
    covariates = {**data.covariates, "bmi": Covariate("number", varying=True)}
    varying = InMemory(replace(data.batch, spells=spells.assign(bmi=bmi)), covariates)
    transport = fit_transport(settings(), varying).model.transport
    fitted, priced = transport.move_batch(varying.batch).spell_rows(1), transport.move(varying.batch.spell_rows(1))
    np.testing.assert_allclose(fitted[["bmi", "income"]], priced[["bmi", "income"]], atol=1e-10)


def test_gradients_are_those_of_the_rates(fit, applicants):
    model, policies = fit.model, applicants.head(5)
    gradient = model.gradients(policies, AGES, np.ones((5, 2, 4)))[0]
    column = model.model.designs[0].names.index("income")
    saved = save_model(model)
    saved["model"]["transitions"][0]["coefficients"]["income"] += 1e-6
    change = (load_model(saved).rates(policies, AGES) - model.rates(policies, AGES)).sum(axis=(1, 2))
    np.testing.assert_allclose(gradient[:, column], change / 1e-6, rtol=1e-4)
    assert model.covariances[0].shape == (gradient.shape[1],) * 2


@pytest.mark.parametrize("model", [{"kind": "boosted"}, {"kind": "gam"}, {"engine": "statsmodels"}])
def test_other_kinds_and_engines_reach_parity(model, applicants):
    formula = "age + s(income)" if model.get("kind") == "gam" else "age + income"
    fit = fit_transport(settings(formula, model), care_portfolio(4000))
    assert gap(load_model(save_model(fit.model)), applicants) < 0.07


def test_a_rare_group_is_sampled_whole():
    people = draw_people(50_000)
    people["group"] = people["group"].cat.add_categories("rare").mask(people.index < 60, "rare")
    transport, notes = estimated(settings(model={"sample": 1000}), people)
    assert transport.groups == ["A", "B", "C", "rare"]
    assert "on 1,000 of 50,000 policies" in notes[0]
    assert "rare (60)" in notes[1]


def test_the_order_of_policies_does_not_change_the_map(data):
    config = settings(model={"sample": 3000})
    backwards = InMemory(
        replace(data.batch, policies=data.batch.policies[::-1].reset_index(drop=True)), data.covariates
    )
    first, second = (
        estimate_transport(config, each, config.formulas(sensitive=False))[0] for each in (data, backwards)
    )
    assert first.to_json() == second.to_json()


@pytest.mark.parametrize(
    ("groups", "sample", "message"),
    [
        ("A" * 200, 1000, "at least two groups"),
        ("A" * 188 + "B" * 12, 1000, "needs 30 accepted policies in a group to map it, but 'B' has 12"),
        ("AB" * 100, 40, "model.sample: .* at least 60"),
    ],
    ids=["single", "small", "sample"],
)
def test_groups_that_cannot_be_mapped_are_refused(groups, sample, message):
    with pytest.raises(FitError, match=message):
        estimated(settings(model={"sample": sample}), draw_people(200).assign(group=pd.Categorical(list(groups))))
