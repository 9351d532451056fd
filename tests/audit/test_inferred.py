"""The audit where policies have only a chance of each group."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from fairltc.audit.experience import measure_experience
from fairltc.audit.holdout import score
from fairltc.audit.table import audit_prices
from fairltc.fairness.methods import fit_methods
from fairltc.fairness.unknown.inference import infer_groups
from fairltc.portfolio.batch import MEMBERSHIP, PRIOR, chances
from fairltc.pricing.premiums import premiums
from fairltc.pricing.tariff import tariffs
from fairltc.rates.model import Setting
from tests.support.audits import InParts, finder, fitted_tariffs, with_known_rates
from tests.support.portfolios import care_config, care_portfolio

SETTINGS = {"sensitive": "group", "audit": {"attributes": ["sex"], "reference": {"group": "A", "sex": "F"}}}
FAIRNESS = {"reference_ages": [65], "unknown": "infer", "probabilities": {name: f"p_{name}" for name in "ABC"}}
CONFIG = care_config("age + income", fairness=FAIRNESS, **SETTINGS)
KNOWN = care_portfolio(2500)
Z = stats.norm.ppf(0.975)


def with_policies(data, policies):
    return replace(data, batch=replace(data.batch, policies=policies))


def unassigned(policies):
    return policies.drop(columns=policies.filter(like=MEMBERSHIP).columns)


def fitted(stated):
    """With calibrated priors for those who do not state their group."""
    policies = KNOWN.batch.policies
    draws = np.random.default_rng(1).gamma(np.array([0.6, 0.25, 0.15]) + np.eye(3)[policies["group"].cat.codes])
    priors = {f"{PRIOR}{at}": own for at, own in enumerate(draws.T / draws.sum(axis=1))}
    data = with_policies(KNOWN, policies.assign(group=policies["group"].where(policies.index < stated), **priors))
    inferred = infer_groups(CONFIG, data)
    data = data.mapped(inferred.memberships.apply)
    fits = fit_methods(CONFIG, data, None, None, inferred)
    return data, tariffs(CONFIG, {method: fits[method].model for method in CONFIG.priced_methods}), inferred.memberships


@pytest.fixture(scope="module")
def case():
    data, priced, memberships = fitted(stated=200)
    return data, priced, memberships, audit_prices(CONFIG, data, priced, {}, memberships)


def test_with_every_group_stated_the_audit_is_as_without_inference():
    data, priced, memberships = fitted(stated=KNOWN.size)
    plain = care_config("age + income", fairness={"reference_ages": [65]}, **SETTINGS)
    found, expected = (
        audit_prices(CONFIG, data, priced, {}, memberships),
        audit_prices(plain, KNOWN, fitted_tariffs(plain, KNOWN), {}),
    )
    pd.testing.assert_frame_equal(pd.DataFrame(found.rows), pd.DataFrame(expected.rows), rtol=1e-6, atol=1e-9)
    assert found.exhibits["groups"] == expected.exhibits["groups"]


def test_policies_are_weighted_into_groups_and_crossed_groups(case):
    data, priced, _, result = case
    policies, find = data.batch.policies, finder(result.rows)
    chance, blind = chances(policies, MEMBERSHIP), premiums(priced[1:2], policies)[0]
    for place, weights in (
        (("group", "B"), chance[:, 1]),
        (("group & sex", "C & M"), chance[:, 2] * (policies["sex"] == "M")),
    ):
        assert find("blind", "policies", *place)["value"] == approx(weights.sum())
        assert find("blind", "mean_premium", *place)["value"] == approx(np.average(blind, weights=weights))
        assert find("blind", "favourable_rate", *place)["value"] == approx(
            np.average(blind <= np.median(blind), weights=weights), abs=1e-3
        )
        assert 0.1 * weights.sum() < find("blind", "effective_policies", *place)["value"] < 0.8 * weights.sum()
    distance = stats.wasserstein_distance(blind, blind, chance[:, 1], chance[:, 0])
    assert find("blind", "wasserstein_distance", "group", "B")["value"] == approx(distance)
    assert find("blind", "effective_policies", "sex", "M")["value"] == approx((policies["sex"] == "M").sum())
    assert find("blind", "policies", "group", "(blank)") is None


def test_a_groups_loss_ratio_costs_its_policies_at_its_own_rates(case):
    data, priced, _, result = case
    policies = data.batch.policies
    by_group = replace(priced[0], model=priced[2].model.mixing.model)
    cost, chance = (
        premiums([by_group], Setting({"group": "B"}, 1).apply(policies))[0],
        chances(policies, MEMBERSHIP)[:, 1],
    )
    expected = chance @ cost / (chance @ premiums(priced[1:2], policies)[0])
    assert finder(result.rows)("blind", "loss_ratio", "group", "B")["value"] == approx(expected)


def test_the_variance_of_a_gap_is_that_of_multiple_imputation(case):
    data, priced, memberships, _ = case
    policies, rng = data.batch.policies, np.random.default_rng(2)
    blind, within, between = premiums(priced[1:2], policies)[0], [], []
    shifts = 0.1 * rng.multivariate_normal(np.zeros(len(memberships.covariance)), memberships.covariance, 400)
    size, chance = memberships.coefficients.size, chances(policies, MEMBERSHIP)
    gap = np.average(blind, weights=chance[:, 1]) - np.average(blind, weights=chance[:, 0])
    for shift in shifts:
        coefficients = memberships.coefficients + shift[:size].reshape(memberships.coefficients.shape)
        moved = replace(memberships, coefficients=coefficients, mix=memberships.mix * np.exp(shift[size:]))
        first, second, _ = moved.probabilities(policies)
        drawn = (rng.random((len(chance), 1)) > chance.cumsum(axis=1)).sum(axis=1)
        own, other = blind[drawn == 1], blind[drawn == 0]
        within.append(own.var(ddof=1) / len(own) + other.var(ddof=1) / len(other))
        between.append(
            [
                own.mean() - other.mean(),
                10 * (np.average(blind, weights=second) - np.average(blind, weights=first) - gap),
            ]
        )
    rows = audit_prices(CONFIG, data, with_known_rates(priced[1:2]), {}, memberships).rows
    row = finder(rows)("blind", "mean_difference", "group", "B")
    assert row["upper"] - row["value"] == approx(Z * np.sqrt(np.mean(within) + np.var(between, axis=0).sum()), rel=0.05)
    assert row["upper"] - row["value"] > 1.2 * Z * np.sqrt(np.mean(within))


def test_batches_give_the_same_and_the_best_estimate_can_be_derived(case):
    data, priced, memberships, result = case
    large = CONFIG.model_copy(update={"model": CONFIG.model.model_copy(update={"sample": 2000})})
    find = finder(audit_prices(large, InParts(data.batch, data.covariates), priced[2:], {}, memberships).rows)
    for measure, tolerance in (
        ("mean_ratio", 1e-9),
        ("loss_ratio", 1e-9),
        ("cross_subsidy", 1e-7),
        ("median_premium", 5e-3),
    ):
        key = ("discrimination_free", measure, "group & sex", "B & M")
        assert find(*key)["value"] == approx(finder(result.rows)(*key)["value"], rel=tolerance)


def test_experience_is_weighted_and_the_holdout_infers_again(case):
    data, priced, _, _ = case
    table = pd.DataFrame(measure_experience(CONFIG, data, {"blind": priced[1].model}).rows)
    found = table.query("attribute == 'group' and transition == 'healthy->disabled'")
    rows = data.batch.spell_rows(0)
    assert found["exposure"].to_numpy() == approx((rows["_end"] - rows["_start"]) @ chances(rows, MEMBERSHIP))
    assert (found["ratio"] * found["expected"]).to_numpy() == approx((rows["_to"] == 1) @ chances(rows, MEMBERSHIP))

    holdout = score(CONFIG, data, None)
    assert list(holdout.deviance) == ["best_estimate", "blind", "discrimination_free"]
    assert holdout.deviance == score(CONFIG, with_policies(data, unassigned(data.batch.policies)), None).deviance
    assert holdout.fits["best_estimate"].model.memberships.mix != approx(case[2].mix, abs=1e-4)
