from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from chispa import assert_approx_df_equality

from fairltc.errors import DataError
from fairltc.ingest.reading import ingest
from fairltc.portfolio.batch import ELIGIBLE, ID, WHOLE_ISSUE_AGE
from fairltc.pricing import tables
from fairltc.pricing.premiums import quotes
from fairltc.pricing.reserves import SCHEMA, reserves
from fairltc.pricing.tables import prices_table, reserves_table
from fairltc.pricing.tariff import tariffs
from fairltc.runtimes.spark.cache import Cache
from fairltc.runtimes.spark.errors import user_errors
from fairltc.runtimes.spark.portfolio import Portfolio
from tests.support.portfolios import CARE, care_config
from tests.support.pricing import Gompertz

CLAIMS = {"elimination": 0.5, "benefit_limit": 2, "frequency": 2, "premium": {"while_in": "healthy"}}
PRODUCTS = {
    "it's `care`": {"while_in": {"disabled": "amount"}, "interest": 0.03, "terminal_age": 80, **CLAIMS},
    "life": {"on_entry": {"dead": 1}, "interest": 0.03, "term": 10},
}
CONFIG = care_config("age + risk", products=PRODUCTS, eligible="issue_age < 75", intervals=0.9, valuation="latest")
MODEL = Gompertz.drawn(CARE)
TARIFFS = tariffs(CONFIG, {"best_estimate": MODEL, "adversarial": replace(MODEL, known=None)})


@pytest.fixture(scope="module")
def portfolio(spark):
    ages, ids = np.linspace(60, 90, 12), [f"00{number}" for number in range(12)]
    policies = pd.DataFrame({"id": ids, "issue_age": ages, "risk": np.sin(ages), "amount": ages * 100})
    first = pd.DataFrame({"id": ids, "start": ages, "end": ages + 2, "from": "healthy", "to": "disabled"})
    second = first.assign(start=ages + 2, end=ages + 3.25, to="disabled", **{"from": "disabled"})
    cache = Cache()
    yield ingest(spark, CONFIG, cache, policies=policies, history=pd.concat([first, second])).portfolio
    cache.release()


def test_prices_are_the_quotes_of_the_eligible_policies(spark, portfolio):
    policies = portfolio.sample(portfolio.size).policies
    policies = policies[policies[ELIGIBLE]]
    quoted = quotes(TARIFFS, policies, 0.9)
    numbers = np.stack([quoted.premium, quoted.std_error, quoted.lower, quoted.upper], axis=-1)
    rows = [
        (name, tariff.product, tariff.method, age, *(None if np.isnan(value) else value for value in values))
        for tariff, own in zip(TARIFFS, numbers.tolist(), strict=True)
        for name, age, values in zip(policies[ID], policies[WHOLE_ISSUE_AGE], own, strict=True)
    ]
    assert len(rows) == 6 * 4
    keys = "policy_id string, product string, method string, age int"
    expected = spark.createDataFrame(rows, f"{keys}, premium double, std_error double, lower double, upper double")
    spread = Portfolio(portfolio.packed.repartition(3), portfolio.layout, portfolio.size)
    found = prices_table(spread, TARIFFS, CONFIG)
    assert_approx_df_equality(found, expected, 1e-9, ignore_nullable=True, ignore_row_order=True)


def test_python_is_called_once_and_sees_no_ids(portfolio, capsys):
    prices = prices_table(portfolio, TARIFFS, CONFIG.model_copy(update={"intervals": None}))
    assert prices.columns == ["policy_id", "product", "method", "age", "premium"]
    prices.explain()
    (call,) = [line for line in capsys.readouterr().out.splitlines() if "ArrowEvalPython [price(" in line]
    assert ID not in call


def test_a_policy_without_a_price_stops_the_table(portfolio):
    too_old = [replace(TARIFFS[0], terms=TARIFFS[0].terms.model_copy(update={"terminal_age": 72}))]
    with pytest.raises(DataError, match=r"The policy with issue_age = 73\.6.*terminal_age"), user_errors():
        prices_table(portfolio, too_old, CONFIG).collect()


def test_reserves_are_those_of_the_kernel(spark, portfolio):
    rows = reserves(TARIFFS, portfolio.sample(portfolio.size)).to_pylist()
    assert len(rows) == 6 * 4
    found, expected = reserves_table(portfolio, TARIFFS), spark.createDataFrame(rows, SCHEMA)
    assert_approx_df_equality(found, expected, 1e-8, ignore_nullable=True, ignore_row_order=True)


def test_small_batches_are_joined_in_order(monkeypatch):
    monkeypatch.setattr(tables, "_POLICIES_AT_ONCE", 3)
    joined = tables._joined(pd.DataFrame({"x": [start, start + 1]}) for start in (0, 2, 4))
    assert [frame["x"].tolist() for frame in joined] == [[0, 1, 2, 3], [4, 5]]
