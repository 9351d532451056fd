"""time_in_state and onset_age in formulas and tables."""

import json

import numpy as np
import pandas as pd
import pytest

from fairltc.errors import ConfigError, FitError
from fairltc.portfolio.batch import CENSORED, ENTERED, ISSUE_AGE, ONSET_AGE, TIME_IN_STATE
from fairltc.rates.bands import settle_bands
from fairltc.rates.model import StateClocks
from fairltc.rates.saved import load_model, save_model
from tests.support.portfolios import as_dataset, care_config, care_portfolio, draw_people
from tests.support.regressions import as_cells, assert_same_fit, by_statsmodels, fit, rates_of_rows, split_rows

BANDS = (0, 0.25, 1, 2)
RECOVERY = "disabled->healthy"


def with_earlier_entries(data):
    spells = data.batch.spells
    earlier = np.random.default_rng(0).choice([0, 0, 0.1, 1.5], len(spells))
    people = data.batch.policies[[ISSUE_AGE, *data.covariates]]
    return as_dataset(people, spells.assign(**{ENTERED: spells["_start"] - earlier}))


DATA = with_earlier_entries(care_portfolio(1200))
ROWS = split_rows(DATA, 1, 0, BANDS)


def recoveries(formula, data=DATA, **model):
    return fit(data, "age", **{"formulas": {RECOVERY: formula}, "time_in_state": BANDS[1:], **model})


def claims(size, women=(6.0, 1.0, 0.25, 0.25), men=None):
    """Claims that end at these rates in BANDS, followed for four years. One in seven ends in death."""
    rng, people = np.random.default_rng(1), draw_people(size)
    times = np.array([*BANDS, 1000])
    hazards = [np.r_[0, np.cumsum(np.diff(times) * rates)] for rates in (women, women if men is None else men)]
    draws = rng.exponential(size=size)
    length = np.choose(people["sex"].cat.codes, [np.interp(draws, hazard, times) for hazard in hazards])
    state = (np.arange(size) % 20 > 0) * 1
    to = np.where(length > 4, CENSORED, np.where(np.arange(size) % 7 == 0, 2, 1 - state))
    start = people[ISSUE_AGE]
    spells = {"_policy": people.index, "_state": state, "_to": to, "_start": start, ENTERED: start}
    return as_dataset(people, pd.DataFrame(spells).assign(_end=start + np.minimum(length, 4)))


@pytest.mark.parametrize(
    "formula",
    [
        "C(time_in_state) + age + bmi",
        "time_in_state + onset_age",
        "C(time_in_state) * sex + age:time_in_state",
        "time_in_state:bmi + age",
        "time_in_state:onset_age + I(age * bmi)",
        "I(age - onset_age)",
    ],
)
def test_the_fit_matches_statsmodels_on_rows_split_by_hand(formula):
    fitted, (expected, log_likelihood) = recoveries(formula), by_statsmodels(formula, ROWS)
    assert fitted.transitions[2].log_likelihood == pytest.approx(log_likelihood, rel=1e-11)
    np.testing.assert_allclose(rates_of_rows(fitted.model, ROWS, 2) * ROWS["exposure"], expected.mu, rtol=1e-7)
    np.testing.assert_allclose(np.sort(np.diag(fitted.model.covariances[2])), np.sort(expected.bse**2), rtol=1e-5)


def test_engines_samples_and_cells_agree():
    formula = "C(time_in_state) + onset_age + sex"
    whole = recoveries(formula)
    assert_same_fit(recoveries(formula, engine="statsmodels"), whole)
    assert_same_fit(recoveries(formula, sample=500), whole)
    assert_same_fit(recoveries(formula, as_cells(DATA, ["sex", TIME_IN_STATE, ONSET_AGE], BANDS)), whole)


def test_a_clock_is_a_number_where_it_is_bare_and_each_transition_has_its_own_clocks():
    formulas = {RECOVERY: "C(time_in_state)", "disabled->dead": "time_in_state + onset_age", "healthy->dead": "C(age)"}
    model = recoveries("", formulas=formulas, ridge=1).model
    assert model.designs[0].names == ["Intercept", "age"]
    assert model.designs[2].names == ["Intercept", "time_in_state[0.25]", "time_in_state[1]", "time_in_state[2]"]
    assert model.designs[3].names == ["Intercept", "time_in_state", "onset_age"]
    assert model.state_clocks == StateClocks(BANDS, frozenset({2, 3}), frozenset({3})) and not model.columns
    assert recoveries("age").model.state_clocks == StateClocks()


@pytest.mark.parametrize(
    ("formula", "model"),
    [
        ("C(time_in_state) * sex + onset_age", {}),
        ("s(time_in_state) * sex", {"kind": "gam"}),
        ("C(time_in_state) + sex + onset_age", {"kind": "boosted"}),
        (
            "C(time_in_state) + sex + onset_age",
            {"kind": "neural", "neural": {"max_steps": 600, "width": 8, "depth": 1}},
        ),
    ],
    ids=["glm", "gam", "boosted", "neural"],
)
def test_every_kind_learns_the_rate_of_each_band_and_keeps_it_through_the_band(formula, model):
    """Trees and networks are not told that the bands differ by sex."""
    by_sex = np.array([[0.6, 0.4, 0.4, 0.6], [2, 0.8, 0.4, 0.3]])
    data = claims(8000, *by_sex)
    saved = json.dumps(save_model(recoveries(formula, data, **model).model), allow_nan=False)
    model, times = load_model(json.loads(saved)), [0, 0.24, 0.25, 0.9, 1, 1.7, 2, 30] * 2
    policies = pd.DataFrame({"sex": np.repeat(["F", "M"], 8), TIME_IN_STATE: times, ONSET_AGE: 65})
    rates = model.rates(policies, np.array([66]))[:, 0, 2]
    np.testing.assert_array_equal(rates[::2], rates[1::2])
    assert np.abs(np.log(rates[::2] / (by_sex.ravel() * 6 / 7))).mean() < 0.12  # main effects alone are twice that
    assert model.state_clocks[:2] == (BANDS, {2})


def test_gradients_read_the_band():
    model = recoveries("time_in_state").model
    policies = DATA.batch.policies[:2].assign(**{TIME_IN_STATE: [0.1, 1.9], ONSET_AGE: 65})
    gradient = model.gradients(policies, np.array([70]), np.ones((2, 1, 4)))[2]
    np.testing.assert_allclose(gradient[:, 1] / gradient[:, 0], [0, 1])


@pytest.mark.parametrize("bands", [None, [1, 2]])
@pytest.mark.parametrize("formula", ["time_in_state + age", "time_in_state:bmi"])
def test_a_continuance_table_keeps_its_own_bands_and_lends_them_to_a_formula_with_none(tmp_path, bands, formula):
    def rate(rows):
        return 0.3 * np.exp(-rows[TIME_IN_STATE].clip(upper=1) + 0.2 * (rows["onset_age"] >= 70))

    table = pd.MultiIndex.from_product([[0, 0.25, 1], [40, 70]], names=[TIME_IN_STATE, "onset_age"]).to_frame()
    table.assign(rate=rate).rename(columns={TIME_IN_STATE: "time_in_state"}).to_csv(tmp_path / "t.csv", index=False)
    fitted = recoveries(formula, tables={RECOVERY: str(tmp_path / "t.csv")}, time_in_state=bands)
    rows = ROWS.assign(time_in_state=np.floor(ROWS[TIME_IN_STATE]) if bands else ROWS[TIME_IN_STATE].clip(upper=1))
    expected, _ = by_statsmodels(formula, rows, rate(rows))
    np.testing.assert_allclose(rates_of_rows(fitted.model, rows, 2) * rows["exposure"], expected.mu, rtol=1e-7)
    assert fitted.model.state_clocks == (BANDS if bands else BANDS[:3], {2}, {2})


def test_a_column_takes_the_place_of_its_clock():
    people = DATA.batch.policies[[ISSUE_AGE, "bmi", "income"]]
    data = as_dataset(people.rename(columns={"bmi": "onset_age", "income": "time_in_state"}), DATA.batch.spells)
    model = recoveries("onset_age + time_in_state", data, time_in_state=None).model
    np.testing.assert_allclose(model.coefficients[2], recoveries("bmi + income").model.coefficients[2])
    assert model.state_clocks.is_markov and model.columns == {"onset_age", "time_in_state"}


def test_auto_finds_the_edges_where_the_rate_changes():
    config = care_config("age", model={"formulas": {RECOVERY: "C(time_in_state)"}, "time_in_state": "auto"})
    settled, notes = settle_bands(config, claims(8000))
    assert settled.model.bands == (0, 0.25, 1) and "model.time_in_state: [0.25, 1]" in notes[0]
    assert len(settle_bands(config, claims(3000, [1.0] * 4))[0].model.bands) == 2
    with pytest.raises(FitError, match="auto found no two bands"):
        settle_bands(config, claims(20))


@pytest.mark.parametrize(
    ("bands", "error", "message"),
    [
        (None, FitError, "time_in_state needs bands"),
        ([1, 30], FitError, "no events where time_in_state is '30'.*Merge bands"),
        ([2, 1], ConfigError, "increasing order"),
        ([30, 90, 180], ConfigError, "Divide days"),
    ],
)
def test_bands_that_cannot_serve_are_refused_with_the_cure(bands, error, message):
    with pytest.raises(error, match=message):
        recoveries("C(time_in_state)", time_in_state=bands)


def test_a_term_that_is_undefined_in_one_band_is_named():
    with pytest.raises(FitError, match=r"log\(time_in_state\) is undefined where time_in_state is 0"):
        recoveries("log(time_in_state)")


@pytest.mark.parametrize(("rates", "warned"), [((1.0,) * 4, True), ((6.0, 1.0, 0.25, 0.25), False)])
def test_auto_says_when_the_events_ask_for_no_bands(rates, warned):
    notes = recoveries("C(time_in_state)", claims(2000, rates), time_in_state="auto").notes
    assert any("No bands fit the events better" in note for note in notes) == warned
