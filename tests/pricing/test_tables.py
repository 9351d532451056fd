from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fairltc.errors import DataError
from fairltc.portfolio.batch import ELIGIBLE, Batch
from fairltc.pricing.basis import check_policies
from fairltc.pricing.book.reserves import RESERVES, reserves
from fairltc.pricing.premiums import quotes
from fairltc.pricing.tables import prices, prices_schema
from fairltc.pricing.tariff import tariffs
from tests.support.portfolios import CARE, care_config
from tests.support.pricing import Gompertz, in_force, people

PRODUCTS = {
    "care": {"while_in": {"disabled": "amount"}, "interest": 0.03, "terminal_age": 80, "expenses": {"issue": 1}},
    "life": {"on_entry": {"dead": 1}, "interest": 0.03, "term": 10},
}
CONFIG = care_config("age + risk", products=PRODUCTS)
MODEL = Gompertz.drawn(CARE)
TARIFFS = tariffs(CONFIG, {"best_estimate": MODEL, "adversarial": replace(MODEL, known=None)})
POLICIES = people(60, 90, 70, amount=[5, 5, np.nan]).assign(**{ELIGIBLE: [True, False, True]})


def test_prices_are_the_quotes_of_the_eligible_policies_that_hold_each_product():
    table = prices(TARIFFS, 0.9, Batch(POLICIES)).cast(prices_schema(TARIFFS, 0.9))
    found, quoted = table.to_pandas(), quotes(TARIFFS, POLICIES, 0.9)
    assert found["policy_id"].tolist() == ["0"] * 4 + ["2"] * 2
    assert found["product"].tolist() == ["care"] * 2 + ["life"] * 4
    assert table["std_error"].null_count == 3
    for name in ("premium", "std_error", "lower", "upper", "net_premium", "loss_ratio"):
        assert_allclose(found[name], [*getattr(quoted, name)[:, 0], *getattr(quoted, name)[2:, 2]])
    assert found["net_premium"][2:].equals(found["premium"][2:])


def test_a_run_without_loadings_or_intervals_has_the_plain_columns():
    assert prices(TARIFFS[2:], None, Batch(POLICIES)).column_names == [
        "policy_id",
        "product",
        "method",
        "age",
        "premium",
    ]


def test_reserves_have_a_row_for_each_product_held_and_still_in_its_term():
    found = reserves(TARIFFS[::2], in_force(POLICIES, [[(1, 0, 10)], [(0, 0, 1)], [(0, 0, 9.9)]])).cast(RESERVES)
    keys = [tuple(row.values()) for row in found.select(["policy_id", "product", "age", "state"]).to_pylist()]
    assert keys == [("0", "care", 70, "disabled"), ("2", "life", 79, "healthy")]


@pytest.mark.parametrize(
    ("policies", "cause"), [(people(60, 81), "terminal_age, 80"), (people(60, 60, amount=[1, -1]), "negative")]
)
def test_what_no_rates_could_price_is_found_before_any_fit(policies, cause):
    assert check_policies(CONFIG, None, Batch(POLICIES)) == 2
    with pytest.raises(DataError, match=f"Policy '1' has no price for care: .*{cause}"):
        check_policies(CONFIG, None, Batch(policies))
