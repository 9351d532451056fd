import math
from dataclasses import replace

import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from fairltc.errors import DataError
from fairltc.pricing.projection import project
from tests.support.pricing import LIFE, Gompertz, any_tariff, examples, people, tariff_of


@examples(20)
@given(any_tariff())
def test_cash_flows_reproduce_the_price_and_probabilities_sum_to_one(tariff):
    projection = project(tariff, people(60))
    flows = projection.cash_flows
    total, terms = flows.sum(), tariff.terms
    costs = (1 + terms.margin) * total["benefits_pv"] + total.get("expenses_pv", 0)
    assert costs == pytest.approx((1 - terms.profit) * total["premiums_pv"], rel=1e-11)
    assert_allclose(projection.probabilities.sum(axis=1), 1)
    if not tariff.terms.premium:
        assert flows["premiums"].tolist() == [projection.premium] + [0] * (len(flows) - 1)


def test_a_constant_force_of_mortality():
    terms = {"on_entry": {"dead": 100}, "premium": {"while_in": "healthy"}, "term": 2.5, "frequency": 2}
    projection = project(tariff_of(LIFE, Gompertz.constant(0.1), **terms), people(40.7))
    alive = [math.exp(-0.1 * time) for time in (0, 1, 2, 2.5)]
    assert projection.rates["healthy->dead"].to_dict() == {40: 0.1, 41: 0.1, 42: 0.1}
    assert projection.probabilities["healthy"].to_dict() == pytest.approx(
        dict(zip((40, 41, 42, 42.5), alive, strict=True))
    )
    assert projection.expected_years.to_dict() == pytest.approx({"healthy": (1 - alive[-1]) / 0.1})
    assert projection.cash_flows["age"].tolist() == [40, 41, 42]
    assert_allclose(projection.cash_flows["benefits"], [100 * (alive[n] - alive[n + 1]) for n in range(3)])
    assert projection.cash_flows["premiums"].iloc[-1] == pytest.approx(projection.premium / 2 * alive[2])


def test_benefits_on_claim_fall_between_the_elimination_and_the_limit():
    terms = {"while_in": {"healthy": 12}, "elimination": 0.75, "benefit_limit": 1.5, "frequency": 12, "term": 4}
    projection = project(tariff_of(LIFE, Gompertz.constant(0), **terms), people(40))
    assert_allclose(projection.cash_flows["benefits"], [3, 12, 3, 0])


def test_a_policy_issued_at_the_terminal_age_has_one_step():
    projection = project(tariff_of(on_entry={"dead": 103}), people(110))
    assert projection.cash_flows[["benefits", "benefits_pv"]].to_numpy().tolist() == [pytest.approx([103, 100])]
    assert projection.rates.empty


def test_names_stay_text_in_a_notebook():
    tariff = tariff_of({"<i>well": ["dead"]}, on_entry={"dead": 1})
    projection = project(replace(tariff, product="<script>"), people(60))
    page = projection._repr_html_()
    assert "<script>" not in page and "<i>" not in page
    assert "&lt;script&gt;" in page and "&lt;i&gt;well" in page
    assert repr(projection).startswith("<Projection of <script>, best_estimate: premium 0.")


def test_it_takes_one_policy():
    with pytest.raises(DataError, match="one policy, and 2 were given"):
        project(tariff_of(on_entry={"dead": 1}), people(60, 61))
