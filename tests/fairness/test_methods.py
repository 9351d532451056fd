import numpy as np
import pandas as pd
import pytest

from fairltc.errors import ConfigError, DataError, FitError
from fairltc.fairness.methods import fit_methods
from fairltc.rates.saved import load_model, save_model
from tests.support.portfolios import as_dataset, care_config, care_portfolio, draw_people

PEOPLE = draw_people(2500)
DATA = care_portfolio(people=PEOPLE)
POLICIES, AGES = DATA.batch.policies[:20], np.arange(60, 100)


def models(formula="age + income", data=DATA, sensitive="group", **settings):
    fits = fit_methods(care_config(formula, sensitive=sensitive, **settings), data, pricer=None)
    return {method: fit.model for method, fit in fits.items()}


@pytest.mark.parametrize("terms", [None, "group * income", "group + group:age"])
def test_discrimination_free_averages_rates_by_shares_of_policies(terms):
    found = models(model={"sensitive_terms": terms})
    shares = PEOPLE["group"].value_counts(normalize=True)
    expected = sum(
        share * found["best_estimate"].rates(POLICIES.assign(group=group), AGES) for group, share in shares.items()
    )
    mixture = load_model(save_model(found["discrimination_free"]))
    np.testing.assert_allclose(mixture.rates(POLICIES.drop(columns="group"), AGES), expected, rtol=1e-12)
    assert mixture.columns == found["blind"].columns == {"income"}


def test_blind_is_the_fit_without_the_attribute():
    alone = models(sensitive=())["best_estimate"]
    np.testing.assert_allclose(models()["blind"].rates(POLICIES, AGES), alone.rates(POLICIES, AGES), rtol=1e-10)


def test_given_weights_replace_the_shares():
    found = models(fairness={"weights": {"a": 0, "B": 1, "C": 0}})
    expected = found["best_estimate"].rates(POLICIES.assign(group="B"), AGES)
    np.testing.assert_allclose(found["discrimination_free"].rates(POLICIES, AGES), expected, rtol=1e-12)


def test_several_attributes_are_averaged_over_their_joint_groups():
    found = models(sensitive=["group", "sex"], model={"sensitive_terms": "group:sex"})
    shares = PEOPLE[["group", "sex"]].value_counts(normalize=True)
    best = found["best_estimate"]
    expected = sum(
        share * best.rates(POLICIES.assign(group=group, sex=sex), AGES) for (group, sex), share in shares.items()
    )
    np.testing.assert_allclose(found["discrimination_free"].rates(POLICIES, AGES), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"A": 0.5, "B": 0.5}, "no weight for C"),
        ({"A": 0.5, "B": 0.3, "C": 0.1}, "sum to 0.9"),
        ({"A": 0.5, "B": 0.3, "C": 0.1, "D": 0.1}, "no accepted policy is in 'D'"),
    ],
)
def test_wrong_weights_are_refused(weights, message):
    with pytest.raises(ConfigError, match=message):
        models(fairness={"weights": weights})


def test_single_group_is_refused():
    data = as_dataset(PEOPLE.assign(group=pd.Categorical(["A"] * len(PEOPLE))), DATA.batch.spells)
    with pytest.raises(DataError, match="group has a single group, A"):
        models(data=data)


@pytest.mark.parametrize("copy", [PEOPLE["group"].cat.codes * 3.0, PEOPLE["group"].cat.rename_categories(list("xyz"))])
def test_covariate_that_copies_the_attribute_is_refused_even_for_blind_prices(copy):
    with pytest.raises(FitError, match="code copies the sensitive attribute group"):
        models("age + code", as_dataset(PEOPLE.assign(code=copy), DATA.batch.spells), methods=["blind"])


@pytest.mark.parametrize("settings", [{"methods": ["blind"]}, {"model": {"ridge": 1}}])
def test_covariate_that_gives_away_one_group_is_refused(settings):
    data = as_dataset(PEOPLE.assign(flag=(PEOPLE["group"] == "B") * 1.0), DATA.batch.spells)
    with pytest.raises(FitError, match="flag copies the sensitive attribute group"):
        models("age + flag", data, **settings)


def test_a_level_that_only_some_of_one_group_have_is_no_copy():
    data = as_dataset(PEOPLE.assign(flag=(PEOPLE["group"] == "A") * (PEOPLE["bmi"] > 27) * 1.0), DATA.batch.spells)
    assert models("age + flag", data)["blind"].columns == {"flag"}


def test_the_attribute_may_be_marked_as_a_category_in_its_interactions():
    marked, plain = (models(model={"sensitive_terms": f"{group} * age"}) for group in ("C(group)", "group"))
    np.testing.assert_array_equal(*(each["best_estimate"].rates(POLICIES, AGES) for each in (marked, plain)))
