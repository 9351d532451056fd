import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st

from fairltc.portfolio.batch import ISSUE_YEAR, WHOLE_ISSUE_AGE, Batch
from fairltc.portfolio.dataset import InMemory, add
from fairltc.rates.design.matrix import Design
from fairltc.rates.glm import fitting, search
from fairltc.rates.glm.likelihood import Likelihood, Point
from fairltc.rates.glm.regressors import Regressors
from fairltc.rates.saved import load_model, save_model
from tests.support.portfolios import care_portfolio, draw_people
from tests.support.regressions import assert_same_fit, coefficients, fit, split_rows

DATA = care_portfolio(2000)
ROWS = split_rows(DATA)


def reference(formula):
    return smf.glm(f"events ~ {formula}", ROWS, family=sm.families.Poisson(), exposure=ROWS["exposure"]).fit(tol=1e-12)


def log_likelihood(result):
    return result.llf - (ROWS["events"] * np.log(ROWS["exposure"])).sum()


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("age + sex + income", "age + sex + income"),
        ("age + I(age**2) + log(bmi) + C(group)", "age + I(age**2) + np.log(bmi) + group"),
        ("age * sex + income:group", "age * sex + income:group"),
        ("sex:group + age:bmi", "sex:group + age:bmi"),
        ("I(age * bmi / 100) + max(income, 0)", "I(age * bmi / 100) + np.maximum(income, 0)"),
        ("income + issue_age", "income + issue_age"),
        ("1", "1"),
    ],
)
def test_fit_matches_statsmodels_on_age_split_rows(formula, same):
    fitted, expected = fit(DATA, formula), reference(same)
    assert fitted.transitions[0].log_likelihood == pytest.approx(log_likelihood(expected), rel=1e-11)
    assert fitted.transitions[0].parameters == pytest.approx(len(expected.params))
    rates = fitted.model.rates(ROWS, ROWS[["age"]].to_numpy())[:, 0, 0]
    np.testing.assert_allclose(rates * ROWS["exposure"], expected.mu, rtol=1e-8)


def test_estimates_and_errors_are_per_unit_of_the_column():
    found, expected = coefficients(fit(DATA, "sex + age + bmi")), reference("sex + age + bmi")
    assert list(found.index) == ["Intercept", "sex[M]", "age", "bmi"]
    np.testing.assert_allclose(found["estimate"], expected.params, rtol=1e-9)
    np.testing.assert_allclose(found["std_error"], expected.bse, rtol=1e-6)


@pytest.mark.parametrize("ridge", [0, 40])
@pytest.mark.parametrize("formula", ["age * sex + income + group", "sex", "1"])
def test_statsmodels_engine_agrees(formula, ridge):
    ours, theirs = (coefficients(fit(DATA, formula, engine=name, ridge=ridge)) for name in ("newton", "statsmodels"))
    np.testing.assert_allclose(theirs[["estimate", "std_error"]], ours[["estimate", "std_error"]], rtol=1e-6)


def test_saturated_model_gives_events_over_exposure():
    totals = ROWS.groupby(["sex", "group"], observed=True)[["events", "exposure"]].transform("sum")
    rates = fit(DATA, "sex * group").model.rates(ROWS, np.array([70]))[:, 0, 0]
    np.testing.assert_allclose(rates, totals["events"] / totals["exposure"], rtol=1e-10)


def test_age_as_a_category_has_no_rate_beyond_the_ages_seen():
    model = fit(DATA, "C(age)", ridge=1e-6).model
    totals = ROWS.query("age == 70")[["events", "exposure"]].sum()
    policy = DATA.batch.policies[:1]
    rates = model.rates(policy, np.array([70, 105]))[0, :, 0]
    assert rates[0] == pytest.approx(totals["events"] / totals["exposure"], rel=1e-5)
    assert np.isnan(rates[1])
    assert "age is 105" in model.explain_gap(policy, np.array([70, 105]))


@pytest.mark.parametrize(("size", "is_worth_a_trial"), [(30, False), (1000, True)])
def test_starting_from_a_sample_changes_only_the_number_of_passes(size, is_worth_a_trial):
    whole, sampled = (fit(DATA, "age + group + bmi", sample=each) for each in (10_000, size))
    np.testing.assert_allclose(coefficients(sampled)["estimate"], coefficients(whole)["estimate"], rtol=1e-9)
    assert sampled.transitions[0].iterations < whole.transitions[0].iterations or not is_worth_a_trial


@pytest.mark.parametrize("formula", ["age + sex", "age + sex + rare"])
def test_a_large_sample_starts_from_its_pilot_and_is_not_refused_for_it(monkeypatch, formula):
    people = draw_people(6000)
    unseen = (np.arange(len(people)) % 12 == 5) | (np.arange(len(people)) % 12 == 7)  # the pilot takes every twelfth
    data = care_portfolio(people=people.assign(rare=pd.Categorical(np.where(unseen, "yes", "no"))))
    plain = fit(data, formula)
    monkeypatch.setattr(fitting, "_SMALLEST_PILOT", 500)
    piloted = fit(data, formula)
    assert_same_fit(piloted, plain)
    assert "rare" in formula or piloted.transitions[0].iterations < plain.transitions[0].iterations
    monkeypatch.setattr(search, "_WIDE", 0)
    assert_same_fit(fit(data, formula), plain)


def test_the_sample_spares_a_pass_over_a_larger_portfolio(monkeypatch):
    def passes():
        return sum(row.iterations for row in fit(data, "age + sex + bmi + income", sample=4000).transitions)

    data = care_portfolio(20_000)
    corrected = passes()
    monkeypatch.setattr(search, "_bend_steps", lambda *_: None)
    assert corrected < passes()


def test_contributions_are_the_loss_from_refitting():
    found = {
        row.covariate: row
        for row in fit(DATA, "age * sex + bmi + log(bmi)", "group", contributions=True).contributions[:4]
    }
    full = log_likelihood(reference("age * sex + bmi + np.log(bmi) + group"))
    for covariate, degrees, rest in [
        ("age", 2, "sex + bmi + np.log(bmi) + group"),
        ("sex", 2, "age + bmi + np.log(bmi) + group"),
        ("bmi", 2, "age * sex + group"),
        ("group", 2, "age * sex + bmi + np.log(bmi)"),
    ]:
        gain = full - log_likelihood(reference(rest))
        assert found[covariate].loglik_gain == pytest.approx(gain, abs=1e-7)
        assert found[covariate].degrees_of_freedom == pytest.approx(degrees)
        assert found[covariate].p_value == pytest.approx(np.exp(-gain), rel=1e-6)


def test_each_transition_may_have_its_own_formula():
    fitted = fit(DATA, "age + bmi", formulas={"disabled->healthy": "sex"})
    assert list(coefficients(fitted, "disabled->healthy").index) == ["Intercept", "sex[M]"]
    np.testing.assert_allclose(coefficients(fitted)["estimate"], reference("age + bmi").params, rtol=1e-9)


def test_ridge_solves_its_penalised_score_equation():
    estimate = coefficients(fit(DATA, "sex", ridge=50))["estimate"]
    men = ROWS.query("sex == 'M'")
    score = men["events"].sum() - men["exposure"].sum() * np.exp(estimate.sum())
    assert score == pytest.approx(50 * estimate["sex[M]"], rel=1e-8)


def test_duration_and_year_advance_with_age():
    spells = DATA.batch.spells
    rng = np.random.default_rng(0)
    spells = spells.assign(
        duration=rng.integers(10, size=len(spells)) * 1.0, year=rng.integers(2000, 2020, len(spells)) * 1.0
    )
    fitted = fit(InMemory(Batch(DATA.batch.policies, spells), DATA.covariates), "age + duration + year")
    policy = DATA.batch.policies[:1].assign(**{WHOLE_ISSUE_AGE: 60, ISSUE_YEAR: 2015})
    expected = np.exp(coefficients(fitted)["estimate"].to_numpy() @ [[1, 1], [60, 67], [0, 7], [2015, 2022]])
    np.testing.assert_allclose(fitted.model.rates(policy, np.array([60, 67]))[0, :, 0], expected, rtol=1e-10)


@pytest.mark.parametrize("formula", ["age * sex + log(bmi) + group", "s(age) + s(bmi, k=5):sex"])
def test_saved_model_gives_the_same_rates_and_gradients_match_differences(formula):
    model = fit(DATA, formula, kind="gam").model
    policies, ages = DATA.batch.policies[:7], np.arange(60, 111)
    loaded = load_model(json.loads(json.dumps(save_model(model))))
    np.testing.assert_array_equal(loaded.rates(policies, ages), model.rates(policies, ages))

    weights = np.random.default_rng(0).random((7, len(ages), 4))
    direction = np.random.default_rng(1).normal(size=len(model.coefficients[2])) * 1e-7
    saved = save_model(model)
    for name, change in zip(model.designs[2].names, direction, strict=True):
        saved["transitions"][2]["coefficients"][name] += change
    change = ((load_model(saved).rates(policies, ages) - model.rates(policies, ages)) * weights).sum(axis=(1, 2))
    np.testing.assert_allclose(model.gradients(policies, ages, weights)[2] @ direction, change, rtol=1e-4)


def test_unseen_level_has_no_rate():
    model = fit(DATA, "age + sex").model
    policies = DATA.batch.policies[:2].assign(sex=["X", "F"])
    assert np.isnan(model.rates(policies, np.array([70]))).all(axis=(1, 2)).tolist() == [True, False]
    assert "sex is 'X'" in model.explain_gap(policies[:1], np.array([70]))


DESIGN: Design = fit(DATA, "age + I(age**2) + sex + income").model.designs[0]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10_000), st.floats(0, 1))
def test_sums_add_over_any_partition(seed, share):
    rng = np.random.default_rng(seed)
    point = Point(Regressors(DESIGN, 0, np.zeros(5)), 1, rng.normal(size=5) * [1, 0.02, 0.0002, 1, 0.3])
    first = rng.random(DATA.size) < share
    parts = add(*(Likelihood(DATA.batch.where(keep))([point]) for keep in (first, ~first)))
    for part, whole in zip(parts[0], Likelihood(DATA.batch)([point])[0], strict=True):
        np.testing.assert_allclose(part, whole, rtol=1e-9)
