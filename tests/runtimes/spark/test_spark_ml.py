"""Spark ML's engine against Newton's method, on a portfolio on Spark."""

from dataclasses import asdict

import pandas as pd
import pytest

from fairltc.config.loading import load_config
from fairltc.errors import FitError
from fairltc.ingest.reading import ingest
from fairltc.rates.fitting import fit_rates
from fairltc.runtimes.spark.cache import Cache
from fairltc.studies.simulation import settings
from tests.support.jobs import assert_same_rows, simulated

FORMULA = "age * sex + health + log1p(income)"


def configure(**model):
    life = {"transitions": {"healthy": ["dead"]}, "products": {"life": {"on_entry": {"dead": 1}, "interest": 0}}}
    return load_config(settings() | life | {"model": {"formula": FORMULA, **model}})


@pytest.fixture(scope="module")
def portfolio(spark):
    policies, spells = simulated(1000)
    first = spells.drop_duplicates("policy_id").replace({"to_state": {"disabled": "dead"}})
    with Cache() as cache:
        yield ingest(spark, configure(), cache, policies=policies, history=first).portfolio


def coefficients(portfolio, **model):
    config = configure(**model)
    fit = fit_rates(config, portfolio, {"blind": config.formulas(sensitive=False)})["blind"]
    assert [each.engine for each in fit.transitions] == [model["engine"]]
    return pd.DataFrame(map(asdict, fit.coefficients))


@pytest.mark.parametrize("model", [{}, {"ridge": 30}, {"formula": "1"}], ids=str)
def test_the_engines_agree(portfolio, model):
    by_spark, by_newton = (coefficients(portfolio, engine=engine, **model) for engine in ("spark_ml", "newton"))
    assert_same_rows(by_spark, by_newton, rtol=1e-6)


def test_a_fit_that_does_not_converge_stops(portfolio):
    with pytest.raises(FitError, match="did not converge"):
        coefficients(portfolio, engine="spark_ml", max_iterations=2)
