"""Given tables as offsets, against statsmodels and closed forms."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from fairltc.errors import ConfigError, DataError, FitError
from fairltc.notes import cautions
from fairltc.portfolio.batch import CENSORED, WHOLE_ISSUE_AGE
from fairltc.rates.model import Setting
from fairltc.rates.saved import load_model, save_model
from tests.support.boosting import bent_portfolio
from tests.support.portfolios import care_portfolio
from tests.support.regressions import (
    as_cells,
    assert_same_fit,
    assert_trained_on_the_glms_data,
    by_statsmodels,
    coefficients,
    fit,
    rates_of_rows,
    split_rows,
)

DATA = care_portfolio(900)
ROWS = split_rows(DATA)
ONSET = "healthy->disabled"
AGES = np.arange(50, 111)
GRID = pd.MultiIndex.from_product([["F", "M"], AGES], names=["sex", "age"]).to_frame(index=False)
NO_ONSETS = replace(
    DATA, batch=replace(DATA.batch, spells=DATA.batch.spells.replace({"_to": {1: CENSORED}}))
)  # fmt: skip


def tabulated(rows):
    return 0.02 * np.exp(0.05 * (rows["age"] - 65) + 0.2 * np.sin(rows["age"]) + 0.3 * (rows["sex"] == "M"))


@pytest.fixture
def table(tmp_path):
    def written(rates=None, **settings):
        (GRID.assign(rate=tabulated) if rates is None else rates).to_csv(tmp_path / "table.csv", index=False)
        return {ONSET: {"source": str(tmp_path / "table.csv"), **settings}}

    return written


@pytest.mark.parametrize("formula", ["1", "age + bmi", "age * group", "age:bmi + sex"])
def test_the_fit_matches_statsmodels_with_the_table_as_offset(table, formula):
    fitted = fit(DATA, formula, tables=table())
    expected, log_likelihood = by_statsmodels(formula, ROWS, tabulated(ROWS))
    np.testing.assert_allclose(rates_of_rows(fitted.model, ROWS) * ROWS["exposure"], expected.mu, rtol=1e-8)
    np.testing.assert_allclose(sorted(coefficients(fitted)["std_error"]), sorted(expected.bse), rtol=1e-6)
    assert fitted.transitions[0].log_likelihood == pytest.approx(log_likelihood, rel=1e-11)
    assert fitted.transitions[0].exposure == pytest.approx(ROWS["exposure"].sum())
    assert fitted.model.coefficients[1] == pytest.approx(fit(DATA, formula).model.coefficients[1])


def test_a_select_table_is_read_at_each_policys_issue_age(table):
    def select(rows):
        return 0.02 * np.exp(0.06 * (rows["age"] - 65) - np.exp(-(rows["age"] - rows["issue_age"]) / 2))

    grid = pd.MultiIndex.from_product([range(50, 81), AGES], names=["issue_age", "age"]).to_frame(index=False)
    fitted = fit(DATA, "age + sex", tables=table(grid.query("age >= issue_age").assign(rate=select)))
    expected, _ = by_statsmodels("age + sex", ROWS, select(ROWS.assign(issue_age=ROWS[WHOLE_ISSUE_AGE])))
    np.testing.assert_allclose(rates_of_rows(fitted.model, ROWS) * ROWS["exposure"], expected.mu, rtol=1e-8)


def test_every_engine_sample_and_layout_agrees(table):
    tables = table()
    whole = fit(DATA, "age + group", tables=tables)
    assert_same_fit(fit(DATA, "age + group", tables=tables, engine="statsmodels"), whole)
    assert_same_fit(fit(DATA, "age + group", tables=tables, sample=400), whole)
    assert_same_fit(fit(as_cells(DATA, ["sex", "group"]), "age + group", tables=tables), whole)


@pytest.mark.parametrize(
    "model",
    [{}, {"kind": "boosted"}, {"kind": "neural", "neural": {"max_steps": 300, "width": 8, "depth": 1}}],
    ids=["glm", "boosted", "neural"],
)
def test_zero_takes_the_table_as_it_stands_and_credibility_scales_any_kind(table, model):
    data, tables = bent_portfolio(1500), table()
    tables["healthy->dead"] = tables[ONSET] | {"credibility": 500}
    settings = {"formulas": {ONSET: "0"}, "sensitive": "group", **model}
    fitted = fit(data, "age + bmi", tables=tables, **settings)
    plain = fit(data, "age + bmi", tables=tables | {"healthy->dead": tables[ONSET]}, **settings)
    model, rows = load_model(json.loads(json.dumps(save_model(fitted.model), allow_nan=False))), split_rows(data, 0, 2)

    np.testing.assert_allclose(rates_of_rows(model, rows), tabulated(rows), rtol=1e-12)
    assert (fitted.transitions[0].engine, fitted.transitions[0].parameters) == ("table", 0)
    actual, expected = rows["events"].sum(), tabulated(rows) @ rows["exposure"]
    factor = (500 + actual) / (500 + expected) / (actual / expected)
    np.testing.assert_allclose(rates_of_rows(model, rows, 1), factor * rates_of_rows(plain.model, rows, 1), rtol=1e-9)
    assert rates_of_rows(plain.model, rows, 1) @ rows["exposure"] == pytest.approx(actual, rel=0.02)
    assert model.columns == {"sex", "bmi", "group"} and model.given.tables[1].credibility == 500


def test_zero_needs_no_events_and_reports_the_tables_likelihood(table):
    fitted = fit(NO_ONSETS, "age", formulas={ONSET: "0"}, tables=table(), contributions=True)
    assert fitted.transitions[0].log_likelihood == pytest.approx(-tabulated(ROWS) @ ROWS["exposure"])
    assert coefficients(fitted).empty and fitted.model.covariances[0].shape == (0, 0)
    with pytest.raises(FitError, match=r"has no events in .* formula 0"):
        fit(NO_ONSETS, "age", tables=table())
    with pytest.raises(ConfigError, match="healthy->dead has none"):
        fit(DATA, "0", tables=table())


@pytest.mark.parametrize("data", [DATA, NO_ONSETS], ids=["events", "none"])
@pytest.mark.parametrize("sample", [3, 10_000])
def test_credibility_gives_the_gamma_posterior(table, data, sample):
    fitted = fit(data, "1", tables=table(credibility=40), sample=sample)
    actual, expected = ROWS["events"].sum() * (data is DATA), tabulated(ROWS) @ ROWS["exposure"]
    ratio = (40 + actual) / (40 + expected)
    np.testing.assert_allclose(rates_of_rows(fitted.model, ROWS), ratio * tabulated(ROWS), rtol=1e-9)
    assert fitted.model.covariances[0][0, 0] == pytest.approx(1 / (40 + actual), rel=1e-5)
    assert coefficients(fitted)["estimate"].sum() == pytest.approx(np.log(ratio))
    rates, events = ratio * tabulated(ROWS), ROWS["events"] * (data is DATA)
    assert fitted.transitions[0].log_likelihood == pytest.approx(events @ np.log(rates) - rates @ ROWS["exposure"])


@pytest.mark.parametrize("model", [{}, {"engine": "statsmodels"}, {"formulas": {ONSET: "age:bmi"}}], ids=str)
def test_exposure_where_q_is_one_is_left_out_with_a_note(table, model):
    q = GRID.query("age <= 85").assign(q=lambda rows: np.where(rows["age"] == 85, 1, -np.expm1(-tabulated(rows))))
    fitted, kept = (
        fit(DATA, "age:bmi" if "formulas" in model else "bmi", tables=table(q), **model),
        ROWS.query("age < 85"),
    )
    _, log_likelihood = by_statsmodels("age:bmi" if "formulas" in model else "bmi", kept, tabulated(kept))
    onset = fitted.transitions[0]
    assert (onset.events, onset.exposure) == (kept["events"].sum(), pytest.approx(kept["exposure"].sum()))
    assert onset.log_likelihood == pytest.approx(log_likelihood, rel=1e-9)
    assert f"{ROWS['events'].sum() - onset.events} events there were left out" in fitted.notes[0]


def test_trees_and_networks_leave_that_exposure_out_too(table):
    tables = table(GRID.query("age <= 85").assign(q=lambda rows: np.where(rows["age"] == 85, 1, 0.03)))
    assert_trained_on_the_glms_data(DATA, fit(DATA, "age + sex", tables=tables))


@pytest.mark.parametrize("formula", ["age", "age:bmi"])
def test_a_gap_or_an_impossible_event_stops_a_fit_and_only_warns_where_nothing_is_fitted(table, formula):
    with pytest.raises(DataError, match=r"table.csv.* no rate .* age 70"):
        fit(DATA, formula, tables=table(GRID.query("age != 70").assign(rate=0.02)))
    with pytest.raises(DataError, match="rate of 0 at age 70"):
        fit(DATA, formula, tables=table(GRID.assign(rate=0.02 * (GRID["age"] != 70))))
    fitted = fit(DATA, formula, formulas={ONSET: "0"}, tables=table(GRID.query("age != 70").assign(rate=0.02)))
    assert f"{ROWS.query('age == 70')['exposure'].sum():,.2f} years" in cautions(fitted.notes)[0]


def test_gradients_and_averages_carry_the_table(table):
    model = fit(DATA, "age + group", tables=table(), formulas={"disabled->dead": "1"}).model
    policies, sensitivity = DATA.batch.policies[:5], np.random.default_rng(0).random((5, len(AGES), 4))
    rates = model.rates(policies, AGES)
    by_intercept = model.gradients(policies, AGES, sensitivity)[0][:, 0]
    np.testing.assert_allclose(by_intercept, (rates * sensitivity)[:, :, 0].sum(axis=1))
    for name, levels in (("sex", "FM"), ("group", "AB")):
        settings = [Setting({name: level}, weight) for level, weight in zip(levels, (0.3, 0.7), strict=True)]
        expected = sum(weight * model.rates(policies.assign(**own), AGES) for own, weight in settings)
        np.testing.assert_allclose(model.average_rates(policies, AGES, settings), expected)
