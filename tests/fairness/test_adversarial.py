import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fairltc.errors import FitError
from fairltc.fairness.groups import Grouping
from fairltc.fairness.method import MethodInputs
from fairltc.fairness.parity import largest_gap
from fairltc.portfolio.batch import groups, issued_at
from fairltc.portfolio.dataset import InMemory
from fairltc.pricing.premiums import premiums
from fairltc.pricing.tariff import tariffs
from fairltc.rates.networks.minibatches import Observed
from fairltc.rates.saved import load_model, save_model
from tests.support.portfolios import as_policies, care_config, care_portfolio, draw_people

pytest.importorskip("jax")

from fairltc.fairness.inprocessing.adversarial import fit_separate, fit_shared

pytestmark = pytest.mark.slow
AGES = np.arange(60, 111)


def risk(people):
    return (-0.4 * people["income"] + 0.12 * (people["bmi"] - 27)).to_numpy()


def price(model, policies):
    return premiums(tariffs(care_config(), {"any": model}), policies)


def fit(data, formula="age + income + bmi", separate=False, alpha="auto", sensitive="group", neural=None, **model):
    neural = {"width": 12, "steps_per_alpha": 400, **(neural or {})}
    fairness = {"alpha": alpha, "reference_ages": [65]}
    config = care_config(formula, sensitive=sensitive, fairness=fairness, model={"neural": neural, **model})
    return (fit_separate if separate else fit_shared)(MethodInputs(config, data, price))


def recorded(result, measure, transition=None):
    return {row.alpha: row.value for row in result.training if (row.measure, row.transition) == (measure, transition)}


@pytest.fixture(scope="module")
def data():
    return care_portfolio(15_000, risk=risk)


@pytest.fixture(scope="module")
def applicants():
    return issued_at(as_policies(draw_people(20_000, seed=1)), 65)


@pytest.fixture(scope="module")
def joint(data):
    return fit(data)


@pytest.fixture(scope="module")
def separate(data):
    return fit(data, separate=True, formulas={"disabled->dead": "age + bmi"})


@pytest.fixture(params=["joint", "separate"])
def either(request):
    return request.getfixturevalue(request.param)


def test_new_applicants_get_prices_near_parity_that_still_rank_risk(either, applicants):
    prices = price(either.model, applicants)[0]
    assert recorded(either, "held_out_gap")[0] > 0.2
    assert largest_gap(prices, Grouping.of(applicants, ["group"])) < 0.08
    assert stats.spearmanr(prices, risk(applicants)).statistic > 0.7
    [gap] = [row.value for row in either.training if (row.measure, row.alpha) == ("sample_gap", either.alpha)]
    outcome = "reached" if gap <= 0.03 else "came within sampling noise of"
    assert f"{outcome} parity with alpha {either.alpha:g}" in either.notes[0]
    assert all(row.converged for row in either.transitions)


def test_the_group_never_changes_a_rate(either, applicants):
    model, policies = load_model(json.loads(json.dumps(save_model(either.model)))), applicants.head(200)
    assert model.columns == {"income", "bmi"}
    for changed in (policies.assign(group=pd.Categorical(["C"] * 200)), policies.drop(columns="group")):
        np.testing.assert_array_equal(model.rates(changed, AGES), either.model.rates(policies, AGES))


def test_the_alpha_that_auto_chose_gives_the_same_model_when_given(data, joint, applicants):
    given = fit(data, alpha=joint.alpha)
    np.testing.assert_array_equal(price(given.model, applicants.head(50)), price(joint.model, applicants.head(50)))


def test_a_fresh_classifier_finds_the_group_only_without_an_adversary(data, joint):
    def information(result):
        [base], [probe] = (recorded(result, f"{name}_cross_entropy").values() for name in ("base_rate", "probe"))
        return base - probe

    unopposed = fit(data, alpha=0)
    assert information(unopposed) > 0.05 and information(joint) < 0.01
    assert "did not reach parity" in unopposed.notes[0]


def test_the_loss_is_the_papers_mean_over_rows(data, joint):
    rows = Observed(data.batch, care_config().states).lives.sum()
    whole = -sum(row.log_likelihood for row in joint.transitions) / rows
    learning, held_out = (recorded(joint, name)[joint.alpha] for name in ("training_loss", "held_out_loss"))
    assert 0.8 * learning + 0.2 * held_out == pytest.approx(whole, rel=1e-3)


def test_separate_encoders_keep_to_their_formulas_and_are_recorded_apart(separate, applicants):
    policies = applicants.head(20)
    moved = separate.model.rates(policies.assign(income=2.0), AGES) != separate.model.rates(policies, AGES)
    assert moved[:, :, 0].all() and not moved[:, :, 3].any()
    for measure in ("adversary_loss", "training_loss", "probe_accuracy"):
        assert separate.alpha in recorded(separate, measure, "disabled->dead")


def test_any_kind_of_formula_works_with_joint_groups_and_the_encoder_sees_no_age(data, applicants):
    formula, neural = "s(age) + s(income) + I(age * bmi) + issue_age", {"representation": 1}
    formulas = {"healthy->dead": "age", "disabled->dead": "age + bmi"}
    result = fit(data, formula, alpha=0.01, sensitive=["group", "sex"], neural=neural, kind="gam", formulas=formulas)
    assert result.model.covariates.design.names[1:] == ["income", "bmi"]
    assert result.model.representation(applicants).shape == (1, 1, len(applicants))
    assert np.ptp(result.model.rates(applicants.head(50), AGES)[:, :, 1], axis=0).max() == 0
    entropy = stats.entropy(groups(data.batch.policies, ["group", "sex"]).value_counts())
    assert recorded(result, "base_rate_cross_entropy")[0.01] == pytest.approx(entropy, abs=0.03)
    assert "one encoder" in result.notes[-1]


def test_a_single_group_is_an_error(data):
    alone = InMemory(data.batch.where((data.batch.policies["group"] == "B").to_numpy()), data.covariates)
    with pytest.raises(FitError, match="needs two groups or more, and every sampled policy is in 'B'"):
        fit(alone)
