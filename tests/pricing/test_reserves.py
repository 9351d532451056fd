from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

from fairltc.errors import DataError
from fairltc.portfolio.batch import ELIGIBLE, NOT_IN_FORCE, VALUATION_STATE
from fairltc.pricing.book.positions import positions
from fairltc.pricing.book.reserves import reserves
from fairltc.pricing.premiums import premiums
from tests.support.enumeration import enumerated_premium, enumerated_reserve, generator, present_values
from tests.support.pricing import (
    GRAPHS,
    Gompertz,
    any_history,
    any_tariff,
    examples,
    in_force,
    people,
    rates_of,
    tariff_of,
)

LEVEL = {"while_in": {"disabled": 1}, "premium": {"while_in": "healthy"}}


def values(tariff, batch):
    return reserves([tariff], batch)["reserve"].to_numpy()


@examples(50)
@given(any_tariff(), st.data())
def test_any_terms_and_histories_agree_with_enumeration(tariff, data):
    terms, policies = tariff.terms, people(60, 60, 60, 63 if tariff.terms.frequency == "continuous" else 64)
    stays = [data.draw(any_history(tariff.states.live)) for _ in range(len(policies))]
    table = reserves([tariff], in_force(policies, stays)).to_pydict()
    found, expected = dict(zip(table["policy_id"], table["reserve"], strict=True)), {}
    for row, policy in policies.iterrows():
        time, age = stays[row][-1][2], int(policy["issue_age"])
        began = time if terms.frequency == "continuous" else int(time * terms.frequency + 1e-9) / terms.frequency
        if began < (terms.term or np.inf):
            basis = (terms, tariff.states, rates_of(tariff, policies, row), age, policy)
            expected[str(row)] = enumerated_reserve(*basis, stays[row], enumerated_premium(*basis))
    assert found == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("stays", "served", "used", "began_in"),
    [
        ([(0, 0, 1.1), (2, 1.1, 1.35)], 3, 0, 2),  # the steps at 14, 15 and 16 months
        ([(0, 0, 1), (2, 1, 80.85 - 79.6)], 3, 0, 2),  # a step starts now, but for rounding
        ([(0, 0, 1), (1, 1, 1.1), (2, 1.1, 1.15)], 2, 0, 1),  # one claim through two paying states
        ([(2, 0, 0.5), (2, 0.5, 1)], 12, 9, 2),
        ([(2, 0, 0.5), (2, 0.9, 1)], 1, 3, 2),  # a gap breaks the claim
        ([(2, 0, 0.51), (0, 0.51, 0.55), (2, 0.55, 1)], 12, 9, 2),  # a recovery that no step sees does not
        ([(2, 0, 0.3), (0, 0.3, 1), (2, 1, 1.3), (0, 1.3, 2)], 0, 2, 0),
        ([(2, 0, 0.51), (0, 0.51, 0.52)], 7, 4, 2),
        ([(0, 0, 0.4), (2, 0.51, 0.52)], 0, 0, 2),  # the step began unobserved
    ],
)
def test_elimination_served_and_benefit_used_come_from_the_starts_of_steps(stays, served, used, began_in):
    tariff = tariff_of(GRAPHS[-1], while_in={"ill": 1, "disabled": 2}, elimination=0.25, frequency=12)
    found = positions(tariff.terms, tariff.states, in_force(people(60, 60, 60), [[(2, 0, 1)], stays, [(2, 1, 4)]]))
    assert (found.served[1], found.used[1], found.began_in[1]) == (served, used, began_in)


def test_part_way_through_a_step_its_payment_is_past_and_an_entry_is_still_to_pay():
    terms = {"while_in": {"disabled": 10}, "on_entry": {"disabled": 100}, "term": 2, "interest": 0.05}
    tariff = tariff_of({"healthy": ["disabled"], "disabled": ["dead"]}, Gompertz.constant(0.1, 0.4), **terms)
    stays = [[(0, 0, 0.5), (1, 0.5, 0.75)], [(0, 0, 1.5), (1, 1.5, 1.75)], [(1, 0, 1.75)], [(1, 0, 2)]]
    lasting = np.exp(-0.4 / 4) / 1.05**0.25
    assert_allclose(values(tariff, in_force(people(*[60] * 4), stays)), [110 * lasting, 100 * lasting, 0])


def test_the_premium_charged_replaces_the_tariff_and_a_blank_leaves_no_row():
    tariff = tariff_of(while_in={"disabled": "amount"}, premium={"while_in": "healthy", "charged": "paid"})
    policies = people(60, 60, 60, paid=[0.7, np.nan, 1], amount=[2, 2, np.nan])
    basis = (tariff.terms, tariff.states, rates_of(tariff, policies, 0), 60, policies.iloc[0])
    found = values(tariff, in_force(policies, [[(0, 0, 3.5)]] * 3))
    assert_allclose(found, [enumerated_reserve(*basis, [(0, 0, 3.5)], 0.7)])


@examples(10)
@given(any_tariff())
def test_a_level_premium_without_profit_leaves_no_reserve_at_issue(tariff):
    level = {"premium": tariff_of(**LEVEL).terms.premium, "profit": 0}
    tariff = replace(tariff, terms=tariff.terms.model_copy(update=level))
    assert values(tariff, in_force(people(60, amount=[1e9]), [[(0, 0, 0)]])).tolist() == [0]


def test_reserves_satisfy_the_one_step_recursion():
    tariff, ages = tariff_of(**LEVEL, on_entry={"dead": 5}), range(60, 111)
    stays = [[(state, 0, age - 60)] for age in ages for state in (0, 1)]
    policies = people(*[60] * len(stays), risk=0.0)
    reserve, premium = values(tariff, in_force(policies, stays)).reshape(-1, 2), premiums([tariff], policies)[0, 0]
    for year, age in enumerate(ages[:-1]):
        moves = expm(generator(tariff.states, rates_of(tariff, policies, 0)(age)))[:2]
        assert_allclose(reserve[year], [-premium, 1] + moves @ [*reserve[year + 1], 5] / 1.03, atol=1e-12)


def test_a_corrected_method_reserves_with_its_corrected_premium():
    tariff, policies = tariff_of(**LEVEL), people(60)
    _, annuity = present_values(tariff.terms, tariff.states, rates_of(tariff, policies, 0), 60)
    assert_allclose(values(replace(tariff, shift=0.01), in_force(policies, [[(0, 0, 0)]])), -0.01 * annuity)


def test_only_eligible_policies_in_force_are_valued_and_cover_stops_at_the_terminal_age():
    batch = in_force(people(60, 60, 60, 60), [[(1, 0, end)] for end in (5, 5, 10, 11)])
    batch.policies.loc[0, ELIGIBLE] = False
    batch.policies.loc[1, VALUATION_STATE] = NOT_IN_FORCE
    tariffs = [tariff_of(**LEVEL, terminal_age=70)]
    found = reserves(tariffs, batch).select(["policy_id", "age", "state", "reserve"])
    assert [tuple(row.values()) for row in found.to_pylist()] == [("2", 70, "disabled", 1), ("3", 71, "disabled", 0)]
    assert reserves(tariffs, batch.where(np.arange(4) < 2)).schema == reserves(tariffs, batch).schema


def test_a_policy_without_a_price_is_named():
    with pytest.raises(DataError, match="Policy '0' has no best_estimate price"):
        values(tariff_of(**LEVEL), in_force(people(60, risk=[np.nan]), [[(0, 0, 1)]]))
