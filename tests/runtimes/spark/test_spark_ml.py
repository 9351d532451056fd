"""Spark ML's engine against Newton's method, on a portfolio on Spark."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from fairltc.config.loading import load_config
from fairltc.errors import FitError
from fairltc.ingest.reading import ingest
from fairltc.rates.fitting import fit_rates
from fairltc.rates.tables import load_tables
from fairltc.studies.simulation import settings
from tests.support.jobs import assert_same_rows, simulated

FORMULA = "age * sex + health + log1p(income)"


def configure(**model):
    life = {"transitions": {"healthy": ["dead"]}, "products": {"life": {"on_entry": {"dead": 1}, "interest": 0}}}
    return load_config(settings() | life | {"model": {"formula": FORMULA, **model}})


@pytest.fixture(scope="module")
def portfolio(on_spark):
    policies, spells = simulated(1000)
    first = spells.drop_duplicates("policy_id").replace({"to_state": {"disabled": "dead"}})
    return ingest(on_spark, configure(), policies=policies, history=first).portfolio


def coefficients(portfolio, **model):
    config = configure(**model)
    fit = fit_rates(config, portfolio, {"blind": config.formulas(sensitive=False)}, load_tables(config)[0])["blind"]
    assert [each.engine for each in fit.transitions] == [model["engine"]]
    return pd.DataFrame(map(asdict, fit.coefficients))


@pytest.mark.parametrize("model", [{}, {"ridge": 30}], ids=str)
def test_the_engines_agree(portfolio, model):
    by_spark, by_newton = (coefficients(portfolio, engine=engine, **model) for engine in ("spark_ml", "newton"))
    assert_same_rows(by_spark, by_newton, rtol=1e-6)


def test_the_engines_agree_on_the_ratio_to_a_table_that_ends_in_a_q_of_one(portfolio, tmp_path):
    ages = np.arange(18, 86)
    pd.DataFrame({"age": ages, "q": np.where(ages < 85, ages / 2000, 1)}).to_csv(tmp_path / "q.csv", index=False)
    model = {"formula": "1", "tables": {"healthy->dead": str(tmp_path / "q.csv")}}
    by_spark, by_newton = (coefficients(portfolio, engine=engine, **model) for engine in ("spark_ml", "newton"))
    assert_same_rows(by_spark, by_newton, rtol=1e-6)


def test_a_fit_that_does_not_converge_stops(portfolio):
    with pytest.raises(FitError, match="did not converge"):
        coefficients(portfolio, engine="spark_ml", max_iterations=2)
