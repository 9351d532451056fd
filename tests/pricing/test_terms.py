import pytest

from fairltc.errors import ConfigError
from fairltc.notes import cautions
from fairltc.pricing.contracts.checks import check_products, product_cautions
from tests.support.portfolios import care_config

ON_CLAIM = {"while_in": {"disabled": 1}}
LEVEL = ON_CLAIM | {"premium": {"while_in": "healthy"}}


def config_of(terms, **settings):
    graph = {"healthy": ["disabled", "dead"], "disabled": ["dead"]}
    return care_config(transitions=graph, products={"cover": {"interest": 0.03, **terms}}, **settings)


def check(terms, **settings):
    return check_products(config_of(terms, **settings))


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
        (ON_CLAIM | {"benefit_limit": 0.5}, ".benefit_limit: 0.5 years are less than one step"),
        (ON_CLAIM | {"profit": 5}, ": expenses.premium and profit take at least 500%"),
        (ON_CLAIM | {"expenses": {"premium": [1.05, 0.1]}}, ": .* at least 105% of every premium"),
        (LEVEL | {"expenses": {"premium": [1.05, 0.95, 0]}, "profit": 0.05, "term": 2}, ": .* at least 100%"),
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


@pytest.mark.parametrize(
    ("scenarios", "message"),
    [
        ({"worse": {"rates": {"healthy->disabeld": 1.2}}}, "worse.rates: .* Did you mean 'healthy->disabled'"),
        ({"Base": {}}, "Base: that name is kept"),
        ({"worse": {"interest": -0.99}}, "worse.interest: .* -100% or below"),
    ],
)
def test_scenarios_without_a_meaning_are_refused(scenarios, message):
    with pytest.raises(ConfigError, match=f"scenarios.{message}"):
        check(ON_CLAIM | {"interest": [0.03, -0.02]}, scenarios=scenarios)


@pytest.mark.parametrize(
    ("terms", "scenario", "message"),
    [
        ({"interest": 1}, {}, "cover.interest is 1, which means 100% a year. If you meant 1%, write 0.01."),
        ({"interest": [0.03, 0.5]}, {}, "0.5 in 1 of its 2 years, which means 50%"),
        ({"growth": 1}, {}, "growth is 1, which means 100%"),
        ({"margin": 10}, {}, "1,000% of benefits"),
        ({"expenses": {"claims": 4}}, {}, "write 0.04"),
        ({"term": 240}, {}, "longer than any life"),
        ({"elimination": 90}, {}, "90 days are 0.25"),
        ({"elimination": 3, "term": 2}, {}, "never pays"),
        ({}, {"interest": -0.5}, "write -0.005"),
        ({}, {"rates": {"healthy->dead": 120}}, "write 1.2"),
    ],
)
def test_percentages_and_wrong_units_draw_a_warning(terms, scenario, message):
    (warning,) = cautions(product_cautions(config_of(ON_CLAIM | terms, scenarios={"other": scenario})))
    assert message in warning


def test_ordinary_terms_draw_none():
    terms = {"interest": 0.12, "growth": 0.05, "elimination": 2, "expenses": {"premium": [1.4, 0.1]}, "margin": 0.3}
    config = config_of(LEVEL | terms, scenarios={"other": {"interest": 0.02, "rates": {"healthy->dead": 3}}})
    assert (check_products(config), product_cautions(config)) == (None, [])
