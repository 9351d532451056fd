import math
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fairltc.config.products import Product
from fairltc.errors import DataError
from fairltc.portfolio.batch import ID, WHOLE_ISSUE_AGE, issued_at
from fairltc.pricing.premiums import premium_gradients, premiums, quotes, values_at_ages
from fairltc.rates.tables.model import CERTAIN, GivenTables
from tests.support.enumeration import enumerated_premium, present_values
from tests.support.portfolios import CARE
from tests.support.pricing import GRAPHS, LIFE, Gompertz, any_tariff, examples, people, rates_of, tariff_of

AS_SOLD = {"premium": {"while_in": "healthy"}, "elimination": 0.25, "benefit_limit": 1, "frequency": 4}


@examples(60)
@given(any_tariff())
def test_any_terms_on_any_graph_agree_with_enumeration(tariff):
    policies = people(60.5, 58, 60, 63 if tariff.terms.frequency == "continuous" else 64)
    expected = [
        enumerated_premium(
            tariff.terms, tariff.states, rates_of(tariff, policies, row), policy[WHOLE_ISSUE_AGE], policy
        )
        for row, policy in policies.iterrows()
    ]
    assert_allclose(premiums([tariff], policies)[0], expected, rtol=1e-11, atol=1e-14)


def test_a_constant_force_gives_the_textbook_values():
    model, survival = Gompertz.constant(0.02), math.exp(-0.02) / 1.03
    annuity = tariff_of(LIFE, model, while_in={"healthy": 1}, term=10)
    insurance = tariff_of(LIFE, model, on_entry={"dead": 1}, term=10, frequency="continuous")
    expected = [(1 - survival**10) / (1 - survival), 0.02 * (1 - survival**10) / -math.log(survival)]
    assert_allclose(premiums([annuity, insurance], people(40))[:, 0], expected, rtol=1e-13)


def test_continuous_is_the_limit_of_short_steps():
    terms = {"while_in": {"disabled": 1}, "on_entry": {"disabled": 2, "dead": 3}, "terminal_age": 70}
    exact, fine, coarse = premiums([tariff_of(**terms, frequency=f) for f in ("continuous", 360, 180)], people(60))
    assert_allclose(2 * fine - coarse, exact, rtol=1e-5)


@pytest.mark.parametrize("frequency", [1, 12, "continuous"])
@pytest.mark.parametrize("graph", GRAPHS)
def test_nobody_moves_at_zero_rates(graph, frequency):
    model = Gompertz.constant(*(0 for targets in graph.values() for _ in targets))
    terms = {"interest": 0, "term": 7, "frequency": frequency}
    staying = tariff_of(graph, model, while_in={"healthy": 1}, **terms)
    leaving = tariff_of(graph, model, on_entry={graph["healthy"][0]: 1}, **terms)
    assert_allclose(premiums([staying, leaving], people(60))[:, 0], [7, 0], rtol=1e-13)


@pytest.mark.parametrize("rate", [1e4, 1e12, 1e100])
@pytest.mark.parametrize("graph", [CARE, CARE | {"unused": ["dead"]}])
def test_huge_rates_back_and_forth_share_the_time_and_keep_the_deaths(graph, rate):
    model = Gompertz.constant(*[rate, 0.1, rate, 0.1, 0.1][: 2 + len(graph)])
    terms = {"interest": 0, "term": 2}
    care, life = (
        tariff_of(graph, model, **terms, **pays) for pays in ({"while_in": {"disabled": 1}}, {"on_entry": {"dead": 1}})
    )
    assert_allclose(premiums([care, life], people(60))[:, 0], [math.exp(-0.1) / 2, 1 - math.exp(-0.2)], rtol=1e-10)


@examples(10)
@given(any_tariff(frequencies=(1, 4)), st.integers(0, 12), st.integers(0, 12))
def test_a_lower_limit_or_a_longer_elimination_never_raises_a_price(tariff, one, other):
    def price(**terms):
        terms = tariff.terms.model_copy(update={"while_in": tariff.terms.while_in or {"healthy": 1}, **terms})
        return premiums([replace(tariff, terms=terms)], people(58, 61))

    less, more = sorted(steps / tariff.terms.frequency for steps in (one, other))
    slack = 1 + 1e-12
    assert (price(benefit_limit=less) <= price(benefit_limit=more) * slack).all()
    assert (price(benefit_limit=more) <= price(benefit_limit=None) * slack).all()
    assert (price(elimination=more, benefit_limit=None) <= price(elimination=less, benefit_limit=None) * slack).all()


@pytest.mark.parametrize("graph", [CARE, GRAPHS[-1]])
def test_a_price_does_not_depend_on_its_batch(graph):
    rng, model = np.random.default_rng(0), Gompertz.drawn(graph)
    ages = np.concatenate([np.full(8500, 60), rng.integers(55, 66, 1500)])
    policies = people(*rng.permutation(ages), risk=rng.normal(0, 3, 10_000).round(3))
    tariffs = [
        tariff_of(graph, model, while_in={"disabled": "amount"}, terminal_age=66, **terms)
        for terms in ({}, {"on_entry": {"dead": 1}, "term": 2.5, "frequency": 4}, {"frequency": "continuous"}, AS_SOLD)
    ]
    together = quotes(tariffs, policies, 0.9)
    for row in range(0, 10_000, 2500):
        for position, tariff in enumerate(tariffs):
            alone = quotes([tariff], policies.iloc[[row]], 0.9)
            assert_allclose(alone.premium[0], together.premium[position, row], rtol=1e-12)
            assert_allclose(alone.std_error[0], together.std_error[position, row], rtol=1e-10)


@pytest.mark.parametrize("rate", [1e20, 1e149, 1.7e308])
@pytest.mark.parametrize("graph", [CARE, GRAPHS[-1]])
def test_an_extreme_policy_does_not_disturb_its_neighbour(graph, rate):
    model = Gompertz.drawn(graph)
    model.coefficients[:, 1:] = [0, 1]
    tariffs = [tariff_of(graph, model, while_in={"disabled": 1}, term=3)]
    together, alone = (quotes(tariffs, people(60, 60, risk=[0, risk]), 0.9) for risk in (math.log(rate), 0))
    assert together.premium[0, 0] == pytest.approx(alone.premium[0, 0], rel=1e-12)
    assert together.std_error[0, 0] == pytest.approx(alone.std_error[0, 0], rel=1e-10)


def test_no_policies_give_no_prices():
    assert premiums([tariff_of(while_in={"disabled": 1})], people()).shape == (1, 0)


def table(ages):
    return GivenTables.listed(["healthy->dead"], [], {("healthy->dead", (), age): 0.01 for age in ages})


def test_a_table_needs_only_the_ages_under_cover():
    model = table([*range(40, 45), *range(60, 65)])
    short, long = (tariff_of(LIFE, model, on_entry={"dead": 1}, term=term) for term in (5, 5.5))
    quoted = quotes([short, long], people(40, 60))
    assert_allclose(quoted.premium[0], premiums([replace(short, model=Gompertz.constant(0.01))], people(40, 60))[0])
    assert np.isnan(quoted.premium[1]).all()
    assert "healthy->dead at age 45" in quoted.reasons[1, 0]


@pytest.mark.parametrize(
    ("terms", "columns", "cause"),
    [
        ({"terminal_age": 69}, {}, r"issue age, 70, is above products.cover.terminal_age, 69"),
        ({"premium": {"while_in": "healthy"}, "expenses": {"premium": [1.1, 0]}, "terminal_age": 70}, {}, "can cover"),
        ({}, {"amount": [1, -1]}, "negative"),
        ({}, {"risk": [0, np.nan]}, "no finite rate"),
        ({}, {"risk": [0, 1e6]}, "no finite rate"),
        ({"terminal_age": 70, "premium": {"while_in": "disabled"}}, {}, "never pay a level premium"),
        ({"growth": 1}, {"amount": [1, 1.79e308], "risk": [0, 0]}, "too large"),
    ],
)
def test_a_policy_without_a_price_stops_a_batch_but_not_the_other_quotes(terms, columns, cause):
    tariffs, policies = (
        [tariff_of(while_in={"disabled": "amount", "healthy": "amount"}, **terms)],
        people(60, 70, **columns),
    )
    with pytest.raises(DataError, match=f"Policy '1' has no best_estimate price for cover: .*{cause}"):
        premiums(tariffs, policies)
    with pytest.raises(DataError, match=r"The policy with issue_age = 70\.0, amount = "):
        premiums(tariffs, policies.drop(columns=ID))
    quoted = quotes(tariffs, policies, 0.95)
    assert quoted.premium[0, 0] == pytest.approx(premiums(tariffs, policies[:1])[0, 0], rel=1e-12)
    assert np.isnan([quoted.premium[0, 1], quoted.std_error[0, 1], quoted.lower[0, 1], quoted.upper[0, 1]]).all()
    assert [reason is None for reason in quoted.reasons[0]] == [True, False]


def test_a_blank_amount_costs_only_the_products_that_use_it():
    tariffs = [tariff_of(while_in={"disabled": amount}, terminal_age=age) for amount, age in (("amount", 65), (1, 110))]
    policies = people(60, 60, 70, amount=[1, np.nan, np.nan])
    assert np.isnan(premiums(tariffs, policies)).tolist() == [[False, True, True], [False] * 3]
    assert "amount amount is missing" in quotes(tariffs, policies).reasons[0, 1]


def test_a_gross_premium_for_term_cover_at_a_constant_force():
    loadings = {"expenses": {"issue": 30, "yearly": 5, "premium": [0.8, 0.1], "claims": 0.02}, "margin": 0.1}
    terms = {"on_entry": {"dead": 1000}, "premium": {"while_in": "healthy", "term": 5}, "term": 10, "profit": 0.05}
    quoted = quotes([tariff_of(LIFE, Gompertz.constant(0.02), **terms, **loadings)], people(40))
    lasting = math.exp(-0.02) / 1.03
    paying, covered = ((1 - lasting**years) / (1 - lasting) for years in (5, 10))
    benefits = 1000 * -math.expm1(-0.02) / 1.03 * covered
    gross = (1.12 * benefits + 30 + 5 * covered) / (0.85 * paying - 0.7)
    found = [quoted.premium, quoted.net_premium, quoted.loss_ratio]
    assert_allclose(np.ravel(found), [gross, benefits / paying, benefits / (gross * paying)], rtol=1e-13)


@pytest.mark.parametrize(("written", "steps"), [(0.0833, 1), (0.1667, 2), (0.17, 2.04), (0.16, 1.92)])
def test_terms_that_are_nearly_whole_steps_are_whole_steps(written, steps):
    terms = {"while_in": {"healthy": 12}, "frequency": 12, "interest": 0}
    changes = [
        {"term": written},
        {"benefit_limit": written},
        {"term": 1, "premium": {"while_in": "healthy", "term": written}},
    ]
    found = premiums([tariff_of(LIFE, Gompertz.constant(0), **terms, **each) for each in changes], people(40))
    assert_allclose(found[:, 0], [math.ceil(steps), math.floor(steps), 144 / math.ceil(steps)])


@dataclass
class DyingAt62(Gompertz):
    """As a table whose q is 1 from that age on."""

    deaths: tuple = ()

    def rates(self, policies, ages):
        certain = (ages[:, None] >= 62) & np.isin(np.arange(len(self.coefficients)), self.deaths)
        return np.where(certain, CERTAIN, super().rates(policies, ages))


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"frequency": 4, "elimination": 0.5, "benefit_limit": 1},
        {"frequency": "continuous"},
        {"frequency": "continuous", "elimination": 0.5},
    ],
)
@pytest.mark.parametrize("graph", [CARE, {**CARE, "healthy": ["disabled", "ill", "dead"], "ill": ["disabled", "dead"]}])
def test_a_q_of_one_ends_every_life_as_the_terminal_age_would(graph, terms):
    closed = tariff_of(graph, while_in={"disabled": 1}, on_entry={"dead": 5}, terminal_age=62, **terms)
    deaths = [number for number, name in enumerate(closed.states.transitions) if name.endswith("dead")]
    model = DyingAt62(closed.model.coefficients, closed.model.known, deaths)
    by_table = replace(closed, model=model, terms=closed.terms.model_copy(update={"terminal_age": 66}))
    quoted = quotes([by_table, closed], people(59, 61, 62), 0.9)
    assert_allclose(*quoted.premium, rtol=max(1e-12, 100 / CERTAIN))
    assert_allclose(*quoted.std_error, rtol=1e-5, atol=max(1e-9, 100 / CERTAIN))


@examples(15)
@given(any_tariff(), st.booleans())
def test_reference_ages_give_what_pricing_again_does(tariff, level_terms):
    if level_terms:  # so that one recursion serves every age
        plain = tariff.terms.model_dump() | {"term": None, "interest": 0.03, "expenses": {"issue": 1, "yearly": 0.1}}
        plain |= {
            "while_in": dict.fromkeys(tariff.terms.while_in, "amount"),
            "on_entry": dict.fromkeys(tariff.terms.on_entry, 2),
        }
        plain["premium"] = plain["premium"] and plain["premium"] | {"term": None}
        tariff = replace(tariff, terms=Product(**plain), scale=1.1)
    policies, ages = people(62, 57, 60, 65, 61, risk=[0, 1, -1, 0, 0.5], amount=[1, 2, 3, 4, np.nan]), [59, 63, 66]
    found = values_at_ages([tariff], policies, ages)
    expected = [quotes([tariff], each).premium for each in (policies, *(issued_at(policies, age) for age in ages))]
    assert_allclose(found.premium, expected, rtol=1e-11)
    values = present_values(tariff.terms, tariff.states, rates_of(tariff, policies, 0), 62, policies.iloc[0])
    assert_allclose([found.benefits[0, 0], found.annuity[0, 0]], [values[0], values[1] or 1], rtol=1e-11, atol=1e-14)


def test_a_rate_missing_at_a_reference_age_costs_only_that_age():
    tariff = tariff_of(LIFE, table(range(50, 70)), on_entry={"dead": 1}, terminal_age=70)
    found = values_at_ages([tariff], people(60), [45, 55]).premium[:, 0, 0]
    assert_allclose(found, [*premiums([tariff], people(60))[0], np.nan, *premiums([tariff], people(55))[0]])


def test_gradients_give_the_standard_error_and_are_zero_without_a_price():
    tariff, policies = tariff_of(while_in={"disabled": 1}, terminal_age=70, **AS_SOLD), people(60, 70, 71)
    pairs = zip(premium_gradients(tariff, policies), tariff.model.covariances, strict=True)
    variance = sum(((gradient @ covariance) * gradient).sum(1) for gradient, covariance in pairs)
    assert_allclose(np.sqrt(variance), [quotes([tariff], policies, 0.9).std_error[0, 0], 0, 0])
