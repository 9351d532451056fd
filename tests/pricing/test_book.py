"""Cash flows, lives and scenarios."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fairltc.errors import DataError
from fairltc.notes import cautions
from fairltc.portfolio.batch import COUNT, ELIGIBLE, NOT_IN_FORCE, VALUATION_STATE, Batch
from fairltc.portfolio.dataset import InMemory
from fairltc.pricing.book import totals
from fairltc.pricing.book.reserves import reserves
from fairltc.pricing.book.sums import book_totals
from fairltc.pricing.book.totals import value_book
from fairltc.pricing.premiums import premiums, quotes
from fairltc.pricing.projection import project
from fairltc.pricing.tariff import tariffs
from tests.support.enumeration import enumerated_flows, enumerated_reserve
from tests.support.portfolios import CARE, care_config
from tests.support.pricing import Gompertz, any_history, any_tariff, examples, in_force, people, rates_of

MODEL = Gompertz.drawn(CARE)
GROSS = {
    "while_in": {"disabled": "amount"},
    "on_entry": {"dead": 2},
    "premium": {"while_in": "healthy", "term": 6},
    "expenses": {"issue": 0.3, "yearly": 0.1, "premium": [0.5, 0.1], "claims": 0.04},
    "margin": 0.1,
    "profit": 0.05,
    "elimination": 1,
    "benefit_limit": 3,
    "interest": 0.04,
    "terminal_age": 75,
}
STAYS = [[(0, 0, 0)], [(0, 0, 1), (1, 1, 3)], [(1, 0, 2), (0, 2, 7)], [(0, 0, 4)]]


def book_of(batch, terms=GROSS, model=MODEL, **settings):
    config = care_config(
        "age + risk", products={"cover": terms}, output={"cash_flows": True}, **{"valuation": "latest", **settings}
    )
    priced = tariffs(config, {"best_estimate": model})
    return priced[0], value_book(config, InMemory(batch, {}), priced)


def table(book, name):
    return pd.DataFrame(book.tables[name])


@examples(30)
@given(any_tariff(frequencies=(1, 2, 3, 4)), st.data())
def test_cash_flows_and_lives_agree_with_enumeration(tariff, data):
    policies = people(60, 60, 60, 64).assign(**{COUNT: [1, 2, 3, 4]})
    stays = [data.draw(any_history(tariff.states.live)) for _ in range(len(policies))]
    found = book_totals([tariff], {}, in_force(policies, stays), valued=True, cash_flows=True)
    cash, lives, charged = 0, 0, premiums([tariff], policies)[0]
    for row, policy in policies.iterrows():
        basis = (tariff.terms, tariff.states, rates_of(tariff, policies, row), int(policy["issue_age"]), policy)
        own = enumerated_flows(*basis, stays[row], charged[row], found.cash.shape[2])
        cash, lives = cash + own[0] * policy[COUNT], lives + own[1] * policy[COUNT]
    assert_allclose(found.cash[0], cash, atol=1e-10)
    assert_allclose(found.lives[0], lives, atol=1e-8)


def test_discounted_cash_flows_are_the_reserve_before_margin():
    batch = in_force(people(60, 61, 62, 62), STAYS)
    tariff, book = book_of(batch, GROSS | {"margin": 0})
    flows = table(book, "cash_flows")
    outgo = (flows["benefits"] + flows["expenses"] - flows["premiums"]) / 1.04 ** flows["year"]
    assert outgo.sum() == pytest.approx(sum(reserves([tariff], batch)["reserve"].to_pylist()), rel=1e-12)
    assert table(book, "lives").query("year == 0")["lives"].tolist() == [3, 1]


@pytest.mark.parametrize("premium", [GROSS["premium"], None])
def test_without_a_valuation_the_book_is_followed_from_issue(premium):
    policies = people(60, 65)
    tariff, book = book_of(Batch(policies), GROSS | {"premium": premium, "on_entry": {}}, valuation=None)
    own = [project(tariff, policies.iloc[[row]]).cash_flows for row in range(2)]
    kinds = ["premiums", "benefits", "expenses"]
    assert_allclose(table(book, "cash_flows")[kinds], own[0].add(own[1], fill_value=0)[kinds], atol=1e-12)
    pv = own[0].sum()
    assert 0.95 * pv["premiums_pv"] == pytest.approx(1.1 * pv["benefits_pv"] + pv["expenses_pv"])


def test_a_counted_row_gives_what_its_copies_would():
    policies, copies = people(60, 61, 62, 62), [0, 1, 1, 1, 2, 3, 3]
    scenarios = {"scenarios": {"low": {"interest": -0.01}}}
    _, counted = book_of(in_force(policies.assign(**{COUNT: [1, 3, 1, 2]}), STAYS), **scenarios)
    _, copied = book_of(in_force(policies.take(copies).reset_index(drop=True), [STAYS[n] for n in copies]), **scenarios)
    for name in ("cash_flows", "lives", "scenarios"):
        pd.testing.assert_frame_equal(table(counted, name), table(copied, name))
    for name in ("reserves", "premium_split"):
        pd.testing.assert_frame_equal(*(pd.DataFrame(book.exhibits[name]["rows"]) for book in (counted, copied)))
    assert [row["policies"] for row in counted.exhibits["reserves"]["rows"]] == [3, 4]


def test_a_scenario_prices_again_and_reserves_with_the_old_premiums():
    batch = in_force(people(60, 61, 62, 62), STAYS)
    batch.policies.loc[2, VALUATION_STATE] = NOT_IN_FORCE
    batch.policies.loc[3, ELIGIBLE] = False
    tariff, book = book_of(batch, scenarios={"stress": {"rates": {"healthy->disabled": 1.5}, "interest": -0.01}})
    coefficients = MODEL.coefficients.copy()
    coefficients[0, 0] *= 1.5
    stressed = replace(tariff, model=Gompertz(coefficients), terms=tariff.terms.model_copy(update={"interest": 0.03}))
    policies, rows = batch.policies[:3], table(book, "scenarios").set_index("scenario")
    charged = premiums([tariff], policies)[0]
    for name, own in (("base", tariff), ("stress", stressed)):
        each = [
            enumerated_reserve(
                own.terms,
                own.states,
                rates_of(own, policies, row),
                60 + row,
                policies.iloc[row],
                STAYS[row],
                charged[row],
            )
            for row in (0, 1)
        ]
        assert_allclose(rows.loc[name, ["premium", "reserve"]].tolist(), [premiums([own], policies).sum(), sum(each)])


def test_a_scenario_that_leaves_a_policy_without_a_price_is_named():
    terms = GROSS | {"expenses": {"premium": [1.2, 0]}}
    with pytest.raises(DataError, match=r"scenarios\.rush: Policy '0'.*no premium can cover"):
        book_of(Batch(people(60)), terms, valuation=None, scenarios={"rush": {"rates": {"healthy->dead": 1000}}})


def test_blank_amounts_and_premiums_are_left_out_and_blank_premiums_draw_a_warning():
    terms = GROSS | {"premium": {"while_in": "healthy", "charged": "paid"}}
    policies = people(60, 61, 62, 62, paid=[1, 2, np.nan, 3], amount=[5, 5, 5, np.nan])
    (_, book), (_, clean) = (book_of(in_force(policies[:size], STAYS[:size]), terms) for size in (4, 2))
    pd.testing.assert_frame_equal(table(book, "cash_flows"), table(clean, "cash_flows"))
    assert [note[:54] for note in cautions(book.notes)] == ["1 of the policies that hold cover have a blank paid, s"]
    assert clean.notes == []


def test_a_premium_divides_among_benefits_expenses_and_profit(monkeypatch):
    policies = people(60)
    tariff, book = book_of(Batch(policies), valuation=None)
    (shares,) = book.exhibits["premium_split"]["rows"]
    ratio = quotes([tariff], policies).loss_ratio[0, 0]
    found = [shares[name] for name in ("benefits", "margin", "claims", "profit", "correction")]
    assert_allclose(found, [ratio, 0.1 * ratio, 0.04 * ratio, 0.05, 0])

    monkeypatch.setattr(totals, "_SAMPLE", 2)
    config = care_config("age + risk", products={"cover": GROSS})
    sampled = value_book(config, InMemory(Batch(people(60, 61, 62)), {}), [tariff])
    assert (sampled.tables, sampled.exhibits["premium_split"]["sample"]) == ({}, 2)


def test_a_book_with_nobody_in_force_has_no_flows():
    batch = in_force(people(60), STAYS[:1])
    batch.policies[VALUATION_STATE] = NOT_IN_FORCE
    _, book = book_of(batch)
    assert (book.tables["cash_flows"], book.exhibits["reserves"]["rows"]) == ([], [])


@examples(10)
@given(any_tariff(), st.sampled_from([2, 3.5]))
def test_a_book_of_many_ages_and_few_rates_is_the_sum_of_its_policies(tariff, term):
    """Cohorts then hold several issue ages, and equal rates are valued once."""
    tariff = replace(tariff, terms=tariff.terms.model_copy(update={"term": term}))
    policies, stays = people(57, 58, 60, 63, risk=[0, 1, 0, 1]), [[(0, 0, years)] for years in (0, 0.3, 1, 1.6)]
    copies = list(range(4)) * 80
    book = in_force(policies.take(copies).reset_index(drop=True), [stays[row] for row in copies])
    alone = [in_force(policies.iloc[[row]].reset_index(drop=True), [stays[row]]) for row in range(4)]
    found, *parts = (book_totals([tariff], {}, batch, valued=True, cash_flows=True) for batch in (book, *alone))
    for total, *own in zip(found, *parts, strict=True):
        assert_allclose(total, 80 * sum(own), rtol=1e-10, atol=1e-9)
