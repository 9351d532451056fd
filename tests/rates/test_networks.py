import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fairltc.errors import FitError
from fairltc.exposure.pieces import split_by_age
from fairltc.portfolio.batch import CENSORED, ISSUE_AGE, WHOLE_ISSUE_AGE
from fairltc.rates.fitting import fit_rates
from fairltc.rates.networks.minibatches import Observed
from fairltc.rates.saved import load_model, save_model
from tests.support.portfolios import as_dataset, care_config, care_portfolio, draw_people, draw_spells, true_rates

pytest.importorskip("jax")
AGES = np.arange(50, 111)


def bent_risk(people):
    return (0.8 * np.abs(people["bmi"] - 27) / 4 + 0.4 * people["income"] * (people["sex"] == "M") - 0.5).to_numpy()


def fit(data, formula="age + sex + income + bmi", seed=0, **model):
    config = care_config(formula, seed=seed, model={"kind": "neural", **model})
    return fit_rates(config, data, {"only": config.formulas(sensitive=False)})["only"]


@pytest.fixture(scope="module")
def data():
    return care_portfolio(12_000, risk=bent_risk)


@pytest.fixture(scope="module")
def fitted(data):
    return fit(data)


@pytest.fixture
def policies(data):
    return data.batch.policies.head(300)


def test_it_learns_the_bends_that_the_glm_misses(data, fitted):
    policies = data.batch.policies

    def error(model):
        return np.log(model.rates(policies, np.array([70]))[:, 0] / true_rates(bent_risk(policies), 70)).std(axis=0)

    assert error(fitted.model)[0] < 0.4 * error(fitted.model.base)[0]
    assert all(row.converged and row.policies == data.size for row in fitted.transitions)
    assert fitted.notes == []


def test_it_expects_the_events_that_happened(data, fitted):
    expected = Observed(data.batch, care_config().states).expected(fitted.model).sum(axis=1)
    np.testing.assert_allclose(expected, [row.events for row in fitted.transitions], rtol=1e-4)


def test_rates_are_log_linear_beyond_the_ages_seen(fitted, policies):
    slopes = np.diff(np.log(fitted.model.rates(policies, np.arange(95, 111))), axis=1)
    np.testing.assert_allclose(slopes, np.broadcast_to(slopes[0, 0], slopes.shape), atol=1e-9)
    np.testing.assert_allclose(slopes[0, 0], [0.06, 0.09, -0.04, 0.06], atol=0.015)


def test_a_rate_depends_on_neither_the_batch_nor_the_form_of_the_ages(data, fitted):
    policies = data.batch.policies
    whole, rows = fitted.model.rates(policies, AGES), np.array([9000, 5, 4096])
    own_ages = np.array([[50, 110], [64, 65], [80, 51]])
    alone = fitted.model.rates(policies.iloc[rows], own_ages)
    np.testing.assert_allclose(alone, whole[rows[:, None], own_ages - 50], rtol=1e-12)
    assert fitted.model.rates(policies.head(0), AGES).shape == (0, len(AGES), 4)


def test_an_unseen_level_has_no_rate(fitted, policies):
    odd = policies.head(2).assign(sex=pd.Categorical(["X", "F"]))
    rates = fitted.model.rates(odd, AGES)
    assert np.isnan(rates[0]).all() and np.isfinite(rates[1]).all()
    assert "sex is 'X'" in fitted.model.explain_gap(odd.head(1), AGES)


def test_a_saved_network_gives_the_very_same_rates(fitted, policies):
    restored = load_model(json.loads(json.dumps(save_model(fitted.model), allow_nan=False)))
    assert restored.columns == {"sex", "income", "bmi"}
    np.testing.assert_array_equal(restored.rates(policies, AGES), fitted.model.rates(policies, AGES))


def test_inference_needs_no_jax():
    code = "import sys, fairltc.rates.networks.model; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_the_seed_decides_the_fit(data, policies):
    first, again, other = (fit(data, seed=seed, neural={"max_steps": 300}) for seed in (0, 0, 1))
    np.testing.assert_array_equal(first.model.rates(policies, AGES), again.model.rates(policies, AGES))
    assert not np.allclose(first.model.rates(policies, AGES), other.model.rates(policies, AGES))
    assert not first.transitions[0].converged and "max_steps" in first.notes[0]
    assert [record.step for record in first.training] == [0, 100, 200, 300]


def test_a_heavy_penalty_leaves_the_glm(data, policies):
    result = fit(data, neural={"penalty": 1e6})
    np.testing.assert_array_equal(result.model.rates(policies, AGES), result.model.base.rates(policies, AGES))
    assert "did not improve" in result.notes[0]


def test_each_transition_reads_only_its_own_formula(data, policies):
    formulas = {"healthy->dead": "age + sex", "disabled->healthy": "bmi", "disabled->dead": "1"}
    result = fit(data, formulas=formulas, sample=8000, neural={"width": 8, "depth": 1, "max_steps": 500})
    model = result.model
    rates = model.rates(policies, AGES)
    assert not np.allclose(rates, model.base.rates(policies, AGES), rtol=0.05)
    moved = (model.rates(policies.assign(bmi=35.0), AGES) != rates).any(axis=(0, 1))
    assert moved.tolist() == [True, False, True, False]
    assert (rates != rates[:, :1]).any(axis=(0, 1)).tolist() == [True, True, False, False]
    assert [matrix.shape[1] for matrix in model.weights.encoders.matrices] == [8, 8]
    assert result.transitions[0].policies == 8000 and "8,000 of the 12,000" in result.notes[0]


def with_durations(data):
    """Spells cut at each birthday, with the duration that each piece has."""
    spells = data.batch.spells
    pieces = split_by_age(spells["_start"].to_numpy(), spells["_end"].to_numpy())
    rows = spells.iloc[pieces.spell].reset_index(drop=True)
    rows = rows.assign(
        _start=np.maximum(rows["_start"], pieces.age),
        _end=np.minimum(rows["_end"], pieces.age + 1),
        _to=np.where(pieces.is_last, rows["_to"], CENSORED),
        duration=pieces.age - data.batch.policies[WHOLE_ISSUE_AGE].to_numpy()[rows["_policy"]],
    )
    return replace(data, batch=replace(data.batch, spells=rows))


def test_it_learns_a_select_period_without_any_covariate():
    def risk(duration):
        return -1.5 * np.exp(-duration / 2)

    people = draw_people(15_000)
    issue_age = people[ISSUE_AGE].to_numpy()
    spells = draw_spells(issue_age, lambda rows, age: true_rates(risk(age - np.floor(issue_age[rows])), age))
    data = with_durations(as_dataset(people, spells))
    model = load_model(json.loads(json.dumps(save_model(fit(data, "age + duration").model))))
    policy, ages = data.batch.policies.head(1).assign(**{WHOLE_ISSUE_AGE: 65}), np.arange(65, 77)

    def error(model):
        return np.abs(np.log(model.rates(policy, ages)[0] / true_rates(risk(ages - 65), ages))[:, 0]).mean()

    assert error(model) < 0.6 * error(model.base)


@pytest.mark.parametrize("settings", [{"sample": 1}, {"neural": {"validation": 1e-9}}])
def test_too_few_policies_to_hold_some_out_is_an_error(data, settings):
    with pytest.raises(FitError, match="too few to train a network"):
        fit(data, **settings)
