import json

import numpy as np
import pandas as pd
import pytest

from fairltc.config.loading import load_config
from fairltc.errors import DataError
from fairltc.fairness.saved import load_model, save_model
from fairltc.portfolio.batch import WHOLE_ISSUE_AGE
from fairltc.rates.tables.reading import read_rate_table
from fairltc.sources.reading import read_local

RATES = "transition,Sex,age,rate\nalive->dead,F,60,0.01\nalive->dead,F,61,0.02\nAlive -> Dead,m,60,0.03\n"


def read(tmp_path, text):
    (tmp_path / "rates.csv").write_text(text)
    config = load_config({
        "policies": {"issue_age": "age"},
        "transitions": {"alive": ["dead"]},
        "model": {"kind": "table", "source": tmp_path / "rates.csv"},
        "sensitive": "sex",
        "products": {"life": {"on_entry": {"dead": 1}, "interest": 0}},
    })  # fmt: skip
    return read_rate_table(config, read_local(config.model.source, "model.source"))


def test_rates_are_matched_by_column_and_never_filled_in(tmp_path):
    table = load_model(json.loads(json.dumps(save_model(read(tmp_path, RATES)))))
    policies = pd.DataFrame({"sex": pd.Categorical(["M", "f", "X"])})
    expected = [[np.nan, 0.03, np.nan, np.nan], [np.nan, 0.01, 0.02, np.nan], [np.nan] * 4]
    np.testing.assert_array_equal(table.rates(policies, np.array([59, 60, 61, 110]))[:, :, 0], expected)
    np.testing.assert_array_equal(table.rates(policies, np.array([[60], [61], [60]])).ravel(), [0.03, 0.02, np.nan])
    assert "alive->dead at age 61 for sex 'M'" in table.explain_gap(policies[:1], np.array([60, 61]))
    assert "no rates for sex 'X'" in table.explain_gap(policies[2:], np.array([60]))


def test_select_table_matches_the_whole_issue_age(tmp_path):
    table = read(tmp_path, "transition,issue_age,age,rate\nalive->dead,60,61,0.02\nalive->dead,61,61,0.01\n")
    assert table.rates(pd.DataFrame({WHOLE_ISSUE_AGE: [61, 60]}), np.array([61])).ravel().tolist() == [0.01, 0.02]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("alive->ded,F,62,0.1", "row 4: 'alive->ded' is not in transitions. Did you mean"),
        ("alive->dead,F,62.5,0.1", "age is '62.5'"),
        ("alive->dead,F,62,-0.1", "rate is '-0.1'"),
        ("alive->dead,F,62,high", "rate is 'high'"),
        ("alive->dead,,62,0.1", "sex has no value"),
        ("alive->dead,f,60,0.5", "data row 1 gives alive->dead another rate at age 60"),
    ],
)
def test_faulty_row_is_named(tmp_path, row, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path, f"{RATES}{row}\n")
