import pytest

from fairltc.errors import ConfigError
from fairltc.pricing.contracts.terms import check_products
from tests.support.portfolios import care_config

ON_CLAIM = {"while_in": {"disabled": 1}}


def check(terms):
    graph = {"healthy": ["disabled", "dead"], "disabled": ["dead"]}
    return check_products(care_config(transitions=graph, products={"cover": {"interest": 0.03, **terms}}))


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({}, ": it pays nothing"),
        ({"on_entry": {"healthy": 1}}, ".on_entry: no transition leads into 'healthy'"),
        ({"on_entry": {"dead": 1}, "elimination": 1}, ".elimination: it applies to while_in"),
        ({"on_entry": {"dead": 1}, "benefit_limit": 1}, ".benefit_limit: it applies to while_in"),
        (ON_CLAIM | {"elimination": 0.25}, ".elimination: 0.25 years are not a whole number of steps"),
        (ON_CLAIM | {"benefit_limit": 3, "frequency": "continuous"}, ".benefit_limit: .* frequency: 12"),
        (
            {"while_in": {"disabled": 1, "dead": 1}, "elimination": 1, "frequency": "continuous"},
            ".elimination: .* one state",
        ),
        (ON_CLAIM | {"elimination": 2, "benefit_limit": 5, "frequency": 365}, ".frequency: .* too many steps"),
    ],
)
def test_terms_without_a_meaning_are_refused_by_name(terms, message):
    with pytest.raises(ConfigError, match=f"products.cover{message}"):
        check(terms)


@pytest.mark.parametrize(
    "terms", [{"elimination": 0.0833, "frequency": 12}, {"elimination": 90 / 365, "benefit_limit": 5, "frequency": 365}]
)
def test_usual_elimination_periods_are_accepted(terms):
    assert check(ON_CLAIM | terms) is None
