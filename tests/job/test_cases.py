"""Whole runs against tables that were computed independently."""

import numpy as np
import pandas as pd
import pytest

import fairltc

SUMMED = ["exposure", "events", "log_likelihood", "estimate", "std_error", "loglik_gain", "premium", "reserve", "rows"]


@pytest.mark.parametrize("name", ["calendar_edges", "nhanes", "nhefs_panel", "price_errors", "in_force"])
def test_case(shared, tmp_path, name):
    case = shared / "cases" / name
    run = fairltc.run(fairltc.load_config(case / "config.yaml", ["output.format=parquet"]), tmp_path)
    files = sorted((case / "expected").glob("*.csv"))
    assert files
    for file in files:
        expected = pd.read_csv(file, dtype={"policy_id": str})
        values = [column for column in expected if column in SUMMED]
        keys = [column for column in expected if column not in (*values, "tolerance")]
        table = run.table(file.name.partition(".")[0]).assign(rows=1)
        found = expected[keys].join(table.groupby(keys)[values].sum(), on=keys)[values] if keys else table[values].sum()
        tolerance = expected.reindex(columns=["tolerance"]).fillna(1e-6).to_numpy()
        assert np.isclose(found, expected[values], rtol=tolerance, atol=1e-9).all(), file.name
