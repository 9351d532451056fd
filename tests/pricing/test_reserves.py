from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

from fairltc.errors import DataError
from fairltc.portfolio.batch import ELIGIBLE, NOT_IN_FORCE, VALUATION_STATE
from fairltc.pricing.premiums import premiums
from fairltc.pricing.reserves import reserves
from tests.support.enumeration import generator, present_values
from tests.support.pricing import GRAPHS, any_tariff, in_force, people, rates_of, tariff_of

LEVEL = {"while_in": {"disabled": 1}, "premium": {"while_in": "healthy"}}


def values(tariff, batch):
    return reserves([tariff], batch)["reserve"].to_numpy()


@settings(max_examples=100, derandomize=True, deadline=None)
@given(any_tariff(), st.integers(0, 3), st.integers(0, 2), st.sampled_from([0.0, 0.3, 0.9]))
def test_any_terms_agree_with_enumeration(tariff, duration, state, stay):
    terms, state, now = tariff.terms, state % tariff.states.live, 60.95 + duration
    policies = people(60, 60)
    found = values(tariff, in_force(policies, [[(state, now - stay, now)]] * 2))
    if terms.term and duration >= terms.term:
        assert len(found) == 0
        return
    paying = tariff.states.states[state] in terms.while_in and terms.frequency != "continuous"
    served = int(stay * terms.frequency) if paying else 0
    used = max(served - round(terms.elimination * terms.frequency), 0) if paying else 0
    for row, policy in policies.iterrows():
        standing = {"duration": duration, "state": state, "served": served, "used": used}
        benefits, annuity = present_values(
            terms, tariff.states, rates_of(tariff, policies, row), 60, policy, **standing
        )
        assert found[row] == pytest.approx(benefits - premiums([tariff], policies)[0, row] * annuity, abs=1e-11)


@pytest.mark.parametrize(
    ("stays", "served", "used"),
    [
        ([(0, 60, 61.1), (2, 61.1, 61.35)], 3, 0),  # 61.35 − 61.1 may round to less than three months
        ([(0, 60, 61.85), (2, 61.85, 62.1)], 3, 0),
        ([(0, 60, 61), (1, 61, 61.1), (2, 61.1, 61.2)], 2, 0),  # one claim through two paying states
        ([(2, 60, 60.5), (2, 60.5, 61)], 3, 9),
        ([(2, 60, 60.5), (2, 60.9, 61)], 1, 3),  # a gap breaks the claim
        ([(2, 60, 60.3), (0, 60.3, 61), (2, 61, 61.3), (0, 61.3, 62)], 0, 1),  # 0.6 + 0.6 months
        ([(2, 60, 61), (0, 61, 61), (2, 61, 61)], 0, 9),
        ([(2, 60, 63)], 3, 33),  # the limit is used up
    ],
)
def test_elimination_served_and_benefit_used_come_from_the_stays(stays, served, used):
    terms = {"elimination": 0.25, "benefit_limit": 1, "frequency": 12, "terminal_age": 65}
    tariff, policies = tariff_of(GRAPHS[-1], while_in={"ill": 1, "disabled": 2}, **terms), people(60, 60, 60)
    found = values(tariff, in_force(policies, [[(2, 59, 60)], stays, [(2, stays[-1][2], 64)]]))
    standing = {"duration": int(stays[-1][2]) - 60, "state": stays[-1][0], "served": served, "used": used}
    expected, _ = present_values(tariff.terms, tariff.states, rates_of(tariff, policies, 1), 60, **standing)
    assert found[1] == pytest.approx(expected, rel=1e-11)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(any_tariff())
def test_a_level_premium_leaves_no_reserve_at_issue(tariff):
    tariff = replace(tariff, terms=tariff.terms.model_copy(update={"premium": tariff_of(**LEVEL).terms.premium}))
    assert values(tariff, in_force(people(60, amount=[1e9]), [[(0, 60, 60)]])).tolist() == [0]


def test_reserves_satisfy_the_one_step_recursion():
    tariff, ages = tariff_of(**LEVEL, on_entry={"dead": 5}), range(60, 111)
    stays = [[(state, age, age)] for age in ages for state in (0, 1)]
    policies = people(*[60] * len(stays), risk=0.0)
    reserve, premium = values(tariff, in_force(policies, stays)).reshape(-1, 2), premiums([tariff], policies)[0, 0]
    for year, age in enumerate(ages[:-1]):
        moves = expm(generator(tariff.states, rates_of(tariff, policies, 0)(age)))[:2]
        assert_allclose(reserve[year], [-premium, 1] + moves @ [*reserve[year + 1], 5] / 1.03, atol=1e-12)


def test_a_corrected_method_reserves_with_its_corrected_premium():
    tariff, policies = tariff_of(**LEVEL), people(60)
    _, annuity = present_values(tariff.terms, tariff.states, rates_of(tariff, policies, 0), 60)
    assert_allclose(values(replace(tariff, shift=0.01), in_force(policies, [[(0, 60, 60)]])), -0.01 * annuity)


def test_only_eligible_policies_in_force_are_valued_and_cover_stops_at_the_terminal_age():
    batch = in_force(people(60, 60, 60, 60), [[(1, 60, end)] for end in (65, 65, 70.5, 71)])
    batch.policies.loc[0, ELIGIBLE] = False
    batch.policies.loc[1, VALUATION_STATE] = NOT_IN_FORCE
    tariffs = [tariff_of(**LEVEL, terminal_age=70)]
    found = reserves(tariffs, batch).select(["policy_id", "age", "state", "reserve"])
    assert [tuple(row.values()) for row in found.to_pylist()] == [("2", 70, "disabled", 1), ("3", 71, "disabled", 0)]
    assert reserves(tariffs, batch.where(np.arange(4) < 2)).schema == reserves(tariffs, batch).schema


def test_a_policy_without_a_price_is_named():
    with pytest.raises(DataError, match="Policy '0' has no best_estimate price"):
        values(tariff_of(**LEVEL), in_force(people(60, risk=[np.nan]), [[(0, 60, 61)]]))
