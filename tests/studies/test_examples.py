"""The example configurations in conf/, and their data."""

import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fairltc.config.loading import load_config
from tests.support.jobs import command

CONF = Path(__file__).parents[2] / "conf"
EXAMPLES = sorted(CONF.glob("*.yaml"))


@pytest.mark.parametrize("script", ["make_portfolio.py", "make_five_state_rates.py", "make_names.py"])
def test_the_data_are_what_their_script_writes(script):
    for name, table in runpy.run_path(str(CONF / "data" / script))["tables"]().items():
        assert (CONF / "data" / name).read_text().splitlines() == table.to_csv(
            index=False, float_format="%.10g"
        ).splitlines()


def test_five_state_rates_follow_the_published_coefficients(shared):
    published = pd.read_csv(shared / "data/hrs_published/five_state.csv").query("model == 'static'")
    published.index = published.from_state + "->" + published.to_state
    rates = pd.read_csv(CONF / "data/five_state_rates.csv").join(published, on="transition", rsuffix="_slope")
    expected = np.exp(rates.intercept + rates.age_slope * rates.age + rates.female * (rates.sex == "Female"))
    np.testing.assert_allclose(rates.rate, expected, rtol=1e-9)
    assert set(published.index) == set(load_config(CONF / "five_state.yaml").states.transitions)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_an_example_writes_where_its_first_comment_says(path):
    assert load_config(path).output.path == str(CONF.parent / "out" / path.stem)
    assert f"fairltc run conf/{path.name}\n#   fairltc quote out/{path.stem} " in path.read_text()


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
@pytest.mark.slow
def test_an_example_runs_with_no_warning_and_quotes_its_applicants(path, tmp_path):
    ran = command("run", path, "--output", tmp_path, "--strict")
    assert ran.status == 0, ran.err
    applicants = re.search(r"fairltc quote \S+ (\S+)", path.read_text())[1]
    config, quoted = load_config(path), command("quote", tmp_path, CONF.parent / applicants).table
    assert set(quoted["product"]) == set(config.products)
    assert (quoted["premium"] > 0).all()
