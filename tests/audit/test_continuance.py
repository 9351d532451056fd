"""Terminations by time on claim, against sums written out and against statsmodels' Kaplan-Meier."""

import re

import numpy as np
import pandas as pd
import pytest
import yaml
from pytest import approx
from statsmodels.duration.survfunc import SurvfuncRight

from fairltc.audit import holdout
from fairltc.audit.experience import measure_experience
from fairltc.fairness.methods import fit_methods
from fairltc.notes import cautions
from fairltc.portfolio.batch import CENSORED, ENTERED
from fairltc.rates.bands import settle_bands
from tests.support.audits import InParts
from tests.support.portfolios import as_dataset, care_config, care_portfolio, draw_people

CLAIMS = {"healthy": ["disabled"], "disabled": ["healthy"]}
SIZE = 3000


def claims(lengths, late=0.0):
    """Everyone claims once, after a year. A claim is seen from `late` years into it, and for at most four more."""
    people, late = draw_people(SIZE), np.broadcast_to(late, SIZE)
    issue = people["issue_age"]
    healthy = pd.DataFrame({"_state": 0, "_to": 1, "_start": issue, "_end": issue + 1, ENTERED: issue})
    seen = {"_start": issue + 1 + late, "_end": issue + 1 + np.minimum(lengths, late + 4), ENTERED: issue + 1}
    disabled = pd.DataFrame({"_state": 1, "_to": np.where(lengths <= late + 4, 0, CENSORED), **seen})[lengths > late]
    spells = pd.concat([healthy, disabled]).sort_index(kind="stable").reset_index(names="_policy")
    return as_dataset(people, spells)


def measured(data, config=None, **settings):
    config = config or care_config("age", transitions=CLAIMS, **settings)
    fits = fit_methods(settle_bands(config, data)[0], data, None)
    models = {"best_estimate": fits["best_estimate"].model}
    return measure_experience(config, InParts(data.batch, data.covariates), models), fits


@pytest.fixture(scope="module")
def lasting():
    """Whole days, with a rate of recovery of 4 a year for three months and then 0.5. A third enter late."""
    rng = np.random.default_rng(1)
    hazard = rng.exponential(size=SIZE)
    days = np.ceil(np.where(hazard < 1, hazard / 4, 0.25 + (hazard - 1) / 0.5) * 365.25)
    return claims(days / 365.25, rng.integers(400, size=SIZE) * (rng.random(SIZE) < 1 / 3) / 365.25)


def test_the_curve_is_kaplan_and_meiers_with_late_entry(lasting):
    [curve] = measured(lasting)[0].exhibits["continuance"]["states"]
    spells = lasting.batch.spells.query("_state == 1")
    entry, leaving = (np.rint((spells[name] - spells[ENTERED]) * 365.25) for name in ("_start", "_end"))
    peer = SurvfuncRight(leaving, spells["_to"] == 0, entry=entry + 0.5)
    at = np.searchsorted(peer.surv_times, np.array(curve["years"][1:]) * 365.25 + 0.499, "right") - 1
    share, error = peer.surv_prob[at], peer.surv_prob_se[at]
    assert curve["observed"]["value"] == approx([1, *share], rel=1e-5)
    assert curve["observed"]["lower"][1:] == approx(
        share ** np.exp(-1.959964 * error / share / np.log(share)), rel=1e-4
    )
    assert 4 <= curve["years"][-1] < 5.2 and curve["terminations"] == (spells["_to"] == 0).sum()


@pytest.mark.parametrize("formula", ["age", "age + C(time_in_state) + onset_age"])
def test_expected_terminations_are_the_rates_summed_over_short_steps(lasting, formula):
    model = {"formulas": {"disabled->healthy": formula}} | ({"time_in_state": [0.25, 1.5]} if "time" in formula else {})
    experience, fits = measured(lasting, model=model)
    rows = lasting.batch.spell_rows(1)
    table = pd.DataFrame(experience.rows).query("attribute == 'time_in_state'")
    edges = [0, *(float(label.split()[0]) for label in table["group"][1:])]
    steps = rows.take(np.repeat(rows.index, 200)).reset_index(drop=True)
    length = (steps["_end"] - steps["_start"]) / 200
    age = steps["_start"] + length * (steps.index % 200 + np.random.default_rng(0).random(len(steps)))
    steps = steps.assign(_time_in_state=age - steps[ENTERED], _onset_age=steps[ENTERED] // 1)
    rates = fits["best_estimate"].model.rates(steps, age.to_numpy(int)[:, None])[:, 0, 1]
    band = np.searchsorted(edges, steps["_time_in_state"], "right") - 1
    assert table["exposure"].to_numpy() == approx(np.bincount(band, length), rel=0.01)
    assert table["expected"].to_numpy() == approx(np.bincount(band, length * rates), rel=0.01)
    ended = (rows["_end"] - rows[ENTERED])[rows["_to"] == 0]
    assert list(table["actual"]) == list(np.bincount(np.searchsorted(edges, ended - 1e-9) - 1, minlength=len(edges)))
    assert table["expected"].sum() == approx(table["actual"].sum())  # the score equation of the intercept
    scored = list(holdout._rows(care_config(transitions=CLAIMS).states, fits, lasting.batch))
    assert [row["log_likelihood"] for row in scored] == approx(
        [row.log_likelihood for row in fits["best_estimate"].transitions]
    )


def test_a_markov_fit_that_fails_draws_a_warning_whose_two_lines_cure_it(lasting):
    markov, _ = measured(lasting)
    [warning] = cautions(markov.notes)
    cure = yaml.safe_load("\n".join(re.findall("`([^`]+: [^`]+)`", warning)))
    assert cure == {"time_in_state": "auto", "formulas": {"disabled->healthy": "age + C(time_in_state)"}}
    cured, _ = measured(lasting, model=cure)
    assert cautions(cured.notes) == []

    def distance(experience):
        [curve] = experience.exhibits["continuance"]["states"]
        return np.abs(np.subtract(curve["fitted"]["best_estimate"], curve["observed"]["value"])).max()

    assert distance(cured) < 0.02 and distance(markov) > 0.2


def test_markov_claims_draw_no_warning_even_in_whole_months_or_years():
    lengths = np.random.default_rng(2).exponential(1.5, SIZE)
    for recorded in (lengths, np.ceil(lengths * 12) / 12, np.ceil(lengths)):
        assert cautions(measured(claims(recorded))[0].notes) == []
    experience, _ = measured(care_portfolio(SIZE), care_config("age"))  # whose rating factors are all omitted
    [curve] = experience.exhibits["continuance"]["states"]
    assert cautions(experience.notes) == [] and len(curve["markov_tests"]) == 2
    assert curve["fitted"]["best_estimate"][:50] == approx(curve["observed"]["value"][:50], abs=0.04)


def test_a_panel_draws_no_warning(lasting):
    experience, _ = measured(lasting, history={"layout": "panel", "time": "age", "state": "state"})
    assert cautions(experience.notes) == [] and experience.exhibits["continuance"]["midpoints"]


def test_the_observed_curve_is_the_same_wherever_spells_are_cut(lasting):
    """By the model's bands, or beforehand at another clock, and a hair before the claim ends."""
    spells = lasting.batch.spells
    cut = spells["_end"] - 0.2 / 365.25
    pieces = pd.concat([spells.assign(_end=cut, _to=CENSORED), spells.assign(_start=cut)]).sort_index(kind="stable")
    banded = {"time_in_state": [0.04, 0.25], "formulas": {"disabled->healthy": "C(time_in_state)"}}
    runs = measured(lasting), measured(as_dataset(draw_people(SIZE), pieces.reset_index(drop=True)), model=banded)
    whole, in_pieces = (
        dict(zip(curve["years"], curve["observed"]["value"], strict=True))
        for [curve] in (experience.exhibits["continuance"]["states"] for experience, _ in runs)
    )
    assert in_pieces == whole


@pytest.mark.parametrize(("terms", "warns"), [({"frequency": 12, "elimination": 0.25}, True), ({}, False)])
def test_the_only_state_is_a_claim_unless_the_product_is_a_plain_annuity(lasting, terms, warns):
    spells = lasting.batch.spells.query("_state == 1").reset_index(drop=True)
    data = as_dataset(draw_people(SIZE), spells.assign(_state=0, _to=spells["_to"].replace(0, 1)))
    products = {"cover": {"while_in": {"sick": 1}, "interest": 0.02, "term": 3, **terms}}
    experience, _ = measured(data, care_config("age", transitions={"sick": ["ended"]}, products=products))
    assert len(cautions(experience.notes)) == ("continuance" in experience.exhibits) == warns
