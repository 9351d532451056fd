import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import statsmodels.api as sm

from fairltc.config.loading import load_config
from fairltc.rates.design.matrix import Coding, Design
from fairltc.rates.design.variables import Variables
from fairltc.studies.simulation import TRUE_COEFFICIENTS, draw, settings, true_rates

CATEGORIES = ["race", "sex", "education", "health", "smoking"]
CONFIG = load_config(settings())


def portfolio(size, seed=0):
    return [table.to_pandas() for table in draw(np.arange(1, size + 1), seed)]


@pytest.fixture(scope="module")
def policies():
    return portfolio(20_000)[0]


@pytest.fixture(scope="module")
def spells():
    return portfolio(20_000)[1]


@pytest.fixture(scope="module")
def design(policies):
    levels = {name: sorted(set(policies[name])) for name in CATEGORIES}
    return Design(CONFIG.formulas(sensitive=True)[0], Coding(levels, {}))


def age_split(spells, origin, target):
    stays = spells[spells.from_state == origin]
    rows = stays.loc[stays.index.repeat(np.ceil(stays.end_age) - np.floor(stays.start_age))]
    age = np.floor(rows.start_age) + rows.groupby(level=0).cumcount()
    exposure = np.minimum(rows.end_age, age + 1) - np.maximum(rows.start_age, age)
    events = (rows.to_state == target) & (rows.end_age <= age + 1)
    return rows.policy_id.to_numpy() - 1, age.to_numpy(int), exposure.to_numpy(), events.to_numpy(float)


def test_a_policy_depends_only_on_its_id_and_the_seed():
    whole = draw(np.arange(1000), 3)
    parts = [draw(ids, 3) for ids in np.split(np.arange(1000), [0, 1, 8, 400])]
    for position, table in enumerate(whole):
        assert pa.concat_tables(part[position] for part in parts).equals(table)
    assert not draw(np.arange(1000), 4)[0].equals(whole[0])


def test_spells_run_unbroken_from_issue(policies, spells):
    earlier = spells.groupby("policy_id").shift()
    first = earlier.end_age.isna()
    assert spells.start_age[first].tolist() == policies.issue_age.tolist()
    assert set(spells.from_state[first]) == {"healthy"}
    assert spells.start_age[~first].equals(earlier.end_age[~first])
    assert spells.from_state[~first].equals(earlier.to_state[~first])
    assert (spells.end_age > spells.start_age).all()
    assert set(spells.drop_duplicates("policy_id", keep="last").to_state) == {None, "dead"}


def test_the_formula_with_the_true_coefficients_gives_the_true_rates(policies, design):
    some = policies.head(200)
    matrix = design.matrix(design.blocks, Variables(some, np.array([72])))
    for position, transition in enumerate(CONFIG.states.transitions):
        truth = TRUE_COEFFICIENTS[transition]
        assert set(truth) == set(design.names)
        rates = np.exp(np.array([truth[name] for name in design.names]) @ matrix)
        np.testing.assert_allclose(true_rates(some, np.array([72]))[:, 0, position], rates, rtol=1e-12)


@pytest.mark.parametrize("transition", CONFIG.states.transitions)
def test_statsmodels_recovers_the_true_coefficients(policies, spells, design, transition):
    policy, age, exposure, events = age_split(spells, *transition.split("->"))
    matrix = design.matrix(design.blocks, Variables(policies.iloc[policy], age[:, None])).T
    truth = np.array([TRUE_COEFFICIENTS[transition][name] for name in design.names])
    fit = sm.Poisson(events, matrix, exposure=exposure).fit(start_params=truth, disp=False)
    assert fit.mle_retvals["converged"]
    assert fit.wald_test((np.eye(len(truth)), truth), scalar=True).pvalue > 0.001


def test_a_woman_of_65_has_the_published_rates_on_average(policies):
    rates = true_rates(pa.table(policies.assign(sex="Female")), np.array([65]))[:, 0]
    published = [0.02088184, 0.00599514, 0.17968552, 0.03770907]  # Fu, Sherris and Xu's static model
    np.testing.assert_allclose(np.exp(np.log(rates).mean(axis=0)), published, rtol=0.015)


@pytest.mark.parametrize("seed", range(5))
def test_5000_policies_give_every_level_events_in_every_transition(seed):
    policies, spells = portfolio(5000, seed)
    events = spells.dropna().merge(policies)
    for name in CATEGORIES:
        counts = pd.crosstab(events[name], [events.from_state, events.to_state])
        assert counts.shape == (policies[name].nunique(), 4)
        assert counts.min(axis=None) >= 15


def test_the_portfolio_has_the_awkward_features_of_a_real_one(policies, spells):
    assert 0.01 < 1 - policies.issue_age.between(50, 81, inclusive="left").mean() < 0.03
    assert (policies.wealth < 0).mean() > 0.03 < (policies.wealth == 0).mean()
    assert policies.income.mean() > 1.3 * policies.income.median()
    lapsed_early = spells.to_state.isna() & (spells.end_age < spells.merge(policies).issue_age + 5)
    assert 0.07 < lapsed_early.sum() / len(policies) < 0.1
    by_race = policies.groupby("race").income.median()
    assert by_race["White"] > 1.5 * by_race["Black"]
