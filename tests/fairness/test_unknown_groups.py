"""Fits where groups are inferred: identities, each kind of model, and what is said when the data cannot tell."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fairltc.errors import ConfigError, DataError, FitError
from fairltc.fairness.groups import Grouping
from fairltc.fairness.methods import check_groups, fit_methods
from fairltc.fairness.parity import largest_gap
from fairltc.fairness.unknown.inference import infer_groups
from fairltc.notes import cautions
from fairltc.portfolio.batch import COUNT, Batch, issued_at
from fairltc.pricing.basis import price_products
from fairltc.rates.model import Setting
from fairltc.rates.saved import load_model, save_model
from tests.support.audits import InParts
from tests.support.portfolios import as_policies, care_config, care_portfolio, draw_people
from tests.support.unknown_groups import FROM_COLUMNS, GROUPS, SHARES, draw_priors, hidden, known_book

AGES = np.arange(60, 90)
APPLICANTS = issued_at(as_policies(draw_people(2000, seed=1)), 65)
UNSTATED = APPLICANTS.drop(columns="group")
FROM_STATED = {"unknown": "infer"}


def config_of(fairness=FROM_COLUMNS, formula="age + income", **settings):
    return care_config(formula, **{"sensitive": "group", "fairness": fairness} | settings)


def fitted(config, data):
    return fit_methods(config, data, partial(price_products, config))


def log_prices(fit, policies=UNSTATED):
    return np.log(price_products(care_config(), fit.model, policies)[0])


def estimates(fit):
    return np.array([(row.estimate, row.std_error) for row in fit.coefficients])


def behind_priors(known, concentration=0.6, stated=False):
    return hidden(known, draw_priors(known.batch.policies["group"].cat.codes, concentration), stated)


@pytest.fixture(scope="module")
def small():
    return known_book(3000)


@pytest.fixture(scope="module")
def inferred(small):
    return fitted(config_of(), behind_priors(small))


def test_most_of_the_proxy_effect_goes():
    known = known_book(20_000)  # enough for a first fit on a pilot sample
    with_groups, fits = fitted(config_of({}), known), fitted(config_of(), behind_priors(known))
    right = log_prices(with_groups["discrimination_free"])
    proxy_effect = np.std(log_prices(with_groups["blind"]) - right)
    assert np.std(log_prices(fits["discrimination_free"]) - right) < 0.2 * proxy_effect
    assert fits["discrimination_free"].model.weights == approx(SHARES, abs=0.015)
    assert estimates(fits["blind"]) == approx(estimates(with_groups["blind"]))


def test_with_every_group_stated_the_fits_are_those_without_inference(small):
    plain, found = fitted(config_of({}), small), fitted(config_of(), behind_priors(small, stated=True))
    for method, fit in plain.items():
        np.testing.assert_array_equal(log_prices(found[method], APPLICANTS), log_prices(fit, APPLICANTS))
        assert found[method].coefficients == fit.coefficients


def test_certain_priors_are_as_good_as_stated_groups(small):
    certain = hidden(small, np.eye(3)[small.batch.policies["group"].cat.codes])
    model = {"contributions": True}
    plain, found = (
        fitted(*pair)["best_estimate"]
        for pair in [(config_of({}, model=model), small), (config_of(model=model), certain)]
    )
    assert estimates(found) == approx(estimates(plain), abs=1e-3)
    gains = [{(row.transition, row.covariate): row.loglik_gain for row in fit.contributions} for fit in (found, plain)]
    assert gains[0] == approx(gains[1], abs=0.01) and len(gains[0]) == 12


def test_counts_equal_copies(small):
    batch, twice = behind_priors(small).batch, np.arange(small.size) % 3 == 0
    extra = batch.where(twice)
    spells = [batch.spells, extra.spells.assign(_policy=extra.spells["_policy"] + len(batch))]
    copies = Batch(*(pd.concat(frames, ignore_index=True) for frames in ([batch.policies, extra.policies], spells)))
    counted = replace(batch, policies=batch.policies.assign(**{COUNT: 1.0 + twice}))
    first, second = (fitted(config_of(), replace(small, batch=own)) for own in (copies, counted))
    assert estimates(first["best_estimate"]) == approx(estimates(second["best_estimate"]), abs=1e-6)
    for method in first:
        assert log_prices(first[method]) == approx(log_prices(second[method]), abs=1e-6)


def test_a_portfolio_beyond_the_sample_is_fitted_whole_from_sums(small, inferred):
    data = behind_priors(small)
    found = fitted(config_of(model={"sample": 2000}), InParts(data.batch, data.covariates))["best_estimate"]
    # The sample places the knots of the membership model, so the two are not quite one model.
    (estimate, error), (expected, expected_error) = estimates(found).T, estimates(inferred["best_estimate"]).T
    assert np.abs((estimate - expected) / error).max() < 0.05
    assert error == approx(expected_error, rel=0.02)


def test_the_best_estimate_mixes_the_groups_rates_by_membership_and_survives_saving(inferred):
    model = inferred["best_estimate"].model
    by_group = [model.model.rates(Setting({"group": group}, 1).apply(UNSTATED), AGES) for group in GROUPS]
    mixed = np.einsum("gp,gpat->pat", model.memberships.probabilities(UNSTATED), by_group)
    np.testing.assert_allclose(model.rates(UNSTATED, AGES), mixed)
    np.testing.assert_allclose(model.rates(APPLICANTS, AGES), model.model.rates(APPLICANTS, AGES))
    loaded = load_model(json.loads(json.dumps(save_model(model), sort_keys=True)))
    np.testing.assert_array_equal(loaded.rates(UNSTATED, AGES), model.rates(UNSTATED, AGES))
    np.testing.assert_array_equal(loaded.joint_covariance, model.joint_covariance)


def test_the_best_estimate_has_the_gradient_of_its_memberships(inferred):
    model, policies, rng = (
        inferred["best_estimate"].model,
        behind_priors(known_book(20)).batch.policies,
        np.random.default_rng(0),
    )
    own, sensitivity = model.memberships, rng.random((20, len(AGES), 4))
    direction = rng.normal(size=len(own.covariance))

    def value(step):
        coefficients = own.coefficients + step * direction[:-3].reshape(2, -1)
        moved = replace(own, coefficients=coefficients, mix=own.mix * np.exp(step * direction[-3:]))
        return (replace(model, memberships=moved).rates(policies, AGES) * sensitivity).sum(axis=(1, 2))

    expected = (value(1e-6) - value(-1e-6)) / 2e-6
    assert model.gradients(policies, AGES, sensitivity)[-1] @ direction == approx(expected, rel=1e-5, abs=1e-8)


def test_a_second_attribute_is_stated_and_crossed_with_the_inferred_one(small):
    data = behind_priors(small)
    fits = fitted(config_of(sensitive=["group", "sex"]), data)
    model, chances = fits["discrimination_free"].model, fits["best_estimate"].model.memberships
    by_sex = chances.probabilities(data.batch.policies) @ pd.get_dummies(data.batch.policies["sex"]).to_numpy(float)
    assert model.groups == [(group, sex) for group in GROUPS for sex in "FM"]
    assert model.weights == approx(by_sex.ravel() / data.size) and model.columns == {"income"}


def bent_risk(people):
    return (0.3 * abs(people["bmi"] - 27) - 1 + np.array([0, 0.7, 0.3])[people["group"].cat.codes]).to_numpy()


@pytest.mark.parametrize(
    ("model", "package"),
    [
        ({"kind": "gam", "formula": "age + s(bmi)"}, "scipy"),
        ({"kind": "boosted"}, "xgboost"),
        ({"kind": "neural", "neural": {"width": 8, "depth": 1, "max_steps": 600}}, "jax"),
    ],
    ids=["gam", "boosted", "neural"],
)
def test_a_flexible_model_finds_a_bend_and_keeps_the_groups_effect(model, package):
    pytest.importorskip(package)
    config = config_of(formula="age + bmi", model=model, methods=["best_estimate"])
    model = fitted(config, behind_priors(care_portfolio(4000, risk=bent_risk)))["best_estimate"].model
    onset = pd.Series(np.log(model.rates(APPLICANTS, np.array([70]))[:, 0, 0]))
    errors = onset - bent_risk(APPLICANTS)
    assert errors.std() < 0.4 * bent_risk(APPLICANTS).std()  # a straight line leaves about 0.9 of it
    by_group = errors.groupby(APPLICANTS["group"], observed=True).mean()
    assert by_group["B"] == approx(by_group["A"], abs=0.2)


def test_the_adversary_takes_memberships_as_labels_and_narrows_the_gap_between_true_groups(small, inferred):
    pytest.importorskip("jax")
    fairness, model = (
        FROM_COLUMNS | {"alpha": 0.4, "reference_ages": [65]},
        {"neural": {"width": 8, "steps_per_alpha": 150}},
    )
    config = config_of(fairness, "age + income + bmi", methods=["blind", "adversarial"], model=model)
    fits, grouping = fitted(config, behind_priors(small)), Grouping.of(APPLICANTS, ["group"])
    blind, adversarial = (largest_gap(log_prices(fits[method]), grouping) for method in config.methods)
    assert adversarial < 0.5 * blind


def test_nothing_to_infer_from_is_refused(small):
    with pytest.raises(DataError, match="no policy states its group or has a prior"):
        fitted(config_of(), hidden(small, np.full((small.size, 3), np.nan)))


def test_priors_that_hardly_vary_are_refused_and_weak_ones_draw_a_warning(small):
    with pytest.raises(FitError, match=r"cannot tell the groups' rates apart\. The priors hardly vary"):
        fitted(config_of(), hidden(small, np.tile(SHARES, (small.size, 1))))
    [warning] = cautions(check_groups(config_of(), behind_priors(small, concentration=30)))
    assert "The priors hardly vary: they explain at most 3." in warning
    assert not check_groups(config_of(), behind_priors(small))


def test_a_group_too_small_is_refused_or_draws_a_warning_that_suggests_pooling(small):
    group = small.batch.policies["group"]

    def with_few_in_c(count):
        return hidden(small, None, (group != "C") | (group.groupby(group, observed=True).cumcount() < count))

    with pytest.raises(FitError, match=r"the data hold C \(5\)\. Pool rare groups with fairness.pool"):
        fitted(config_of(FROM_STATED), with_few_in_c(5))
    [warning] = cautions(check_groups(config_of(FROM_STATED), with_few_in_c(60)))
    assert "C (60)" in warning and "fairness.pool" in warning


def test_a_group_with_no_event_is_refused_and_a_ridge_cures_it(small):
    batch, group = small.batch, small.batch.policies["group"]
    recovers = batch.policies.index.isin(batch.spells.query("_to == 0")["_policy"])
    data = replace(small, batch=batch.where(~(recovers & (group == "C")).to_numpy()))
    data = hidden(data, None, np.arange(data.size) % 10 > 0)
    with pytest.raises(FitError, match=r"group\[C\] in disabled->healthy grows without bound"):
        fitted(config_of(FROM_STATED), data)
    assert np.abs(log_prices(fitted(config_of(FROM_STATED, model={"ridge": 1}), data)["best_estimate"])).max() < 5


def test_calibration_is_measured_on_those_who_state_a_group(small):
    policies, states_it = small.batch.policies, np.arange(small.size) % 2 == 0
    priors = draw_priors(policies["group"].cat.codes)
    found = infer_groups(config_of(), hidden(small, priors, states_it))
    both = pd.DataFrame({"prior": priors[:, 1], "observed": policies["group"] == "B"})[states_it]
    expected = both.groupby((10 * both["prior"]).astype(int).clip(upper=9)).mean()
    rows = pd.DataFrame(found.exhibit["calibration"]).query("group == 'B'")
    np.testing.assert_allclose(rows[["prior", "observed"]], expected)
    assert rows["policies"].sum() == states_it.sum() and not cautions(found.notes)
    [warning] = cautions(check_groups(config_of(), hidden(small, priors[:, [0, 2, 1]], states_it)))
    assert "miss the share of B by" in warning and "Check the order of the columns" in warning


BY_NAME = {"unknown": "infer", "bisg": {"surname": "surname", "zip": "zip"}}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"methods": ["transport"]}, "transport needs the group of every policy and applicant"),
        ({"model": {"engine": "statsmodels"}}, "statsmodels cannot fit a group that is not known"),
        ({"sensitive": []}, "infer needs a name for the attribute"),
        ({"formula": "age + p_B"}, "p_B is the chance of a group"),
        ({"fairness": BY_NAME, "formula": "age + C(zip)"}, "zip serves to infer the group"),
        ({"fairness": BY_NAME, "audit": {"attributes": ["surname"]}}, "surname serves to infer the group"),
        ({"fairness": FROM_COLUMNS | BY_NAME}, "two sources of the same chances"),
        ({"fairness": FROM_COLUMNS | {"unknown": "reject"}}, "Set unknown: infer"),
        ({"fairness": FROM_COLUMNS | {"pool": {"All": GROUPS}}}, "the priors have a single group"),
        ({"fairness": FROM_COLUMNS | {"pool": {"X": ["A"], "Y": ["a"]}}}, "in two pools"),
    ],
)
def test_settings_that_cannot_go_with_inference_are_refused(settings, message):
    with pytest.raises(ConfigError, match=message):
        config_of(**settings)
