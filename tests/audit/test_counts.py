"""A counted row gives what its copies would, and cells give what their policies would."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from fairltc.audit import holdout
from fairltc.audit.alternatives import sweep
from fairltc.audit.experience import measure_experience
from fairltc.audit.premiums import uncertainty
from fairltc.audit.table import audit_prices
from fairltc.portfolio.batch import CELL_EVENTS, CELL_EXPOSURE, COUNT, ELIGIBLE, Batch
from fairltc.portfolio.dataset import InMemory
from tests.support.audits import InParts, fitted_tariffs
from tests.support.portfolios import as_dataset, as_policies, care_config, care_portfolio, draw_people

CONFIG = care_config("age + sex + income", sensitive="group", audit={"attributes": ["bmi"]})


def with_columns(data, **columns):
    return InMemory(replace(data.batch, policies=data.batch.policies.assign(**columns)), data.covariates)


@pytest.fixture(scope="module")
def books():
    """Counted rows, their copies, and tariffs fitted to those."""
    people = draw_people(1200)
    lives, rows = np.where(people["income"] > 0, 1, np.arange(1200) % 7 + 1), care_portfolio(people=people)
    owners = np.repeat(np.arange(1200), lives)
    spells = pd.DataFrame({"_policy": owners}).reset_index().merge(rows.batch.spells, on="_policy")
    copies = as_dataset(people.take(owners).reset_index(drop=True), spells.assign(_policy=spells.pop("index")))
    counted, copies = (with_columns(data, **{ELIGIBLE: lambda frame: frame["bmi"] < 33}) for data in (rows, copies))
    return with_columns(counted, **{COUNT: lives}), copies, fitted_tariffs(CONFIG, copies)


def assert_same(rows, others, rtol=1e-7):
    pd.testing.assert_frame_equal(pd.DataFrame(rows), pd.DataFrame(others), rtol=rtol, atol=1e-9)


def test_every_measure_and_interval(books, monkeypatch):
    monkeypatch.setattr(uncertainty, "FOR_RATES", 200)
    counted, copies = (audit_prices(CONFIG, data, books[2], {}) for data in books[:2])
    assert_same(counted.rows, copies.rows)
    assert_same(counted.exhibits["parity"]["verdicts"], copies.exhibits["parity"]["verdicts"])
    assert [counted.exhibits[name] for name in ("groups", "steps")] == [
        copies.exhibits[name] for name in ("groups", "steps")
    ]
    smooths = [each.exhibits["premiums"]["panels"][0]["smooths"][1] for each in (counted, copies)]
    assert smooths[0]["upper"] == approx(smooths[1]["upper"], rel=1e-5)


def test_binned_premiums(books):
    counted, copies, tariffs = books
    config = care_config("age + sex + income", sensitive="group", fairness={"reference_ages": [65]})
    large = config.model_copy(update={"model": config.model.model_copy(update={"sample": 1100})})
    found = pd.DataFrame(audit_prices(large, InParts(counted.batch, counted.covariates), tariffs[1:2], {}).rows)
    exact = pd.DataFrame(audit_prices(config, copies, tariffs[1:2], {}).rows)
    chosen = exact["measure"].isin(["policies", "median_premium", "premium_p75", "ks_distance", "favourable_rate"])
    assert found["value"][chosen].to_numpy() == approx(exact["value"][chosen].to_numpy(), rel=0.01)


def test_experience_and_continuance(books):
    models = {tariff.method: tariff.model for tariff in books[2]}
    counted, copies = (measure_experience(CONFIG, data, models) for data in books[:2])
    assert_same(counted.rows, copies.rows)
    assert counted.notes == copies.notes
    [one], [other] = (each.exhibits["continuance"]["states"] for each in (counted, copies))
    assert one["at_risk"] == other["at_risk"] and one["observed"] == other["observed"]


def test_a_binomial_number_of_a_row_is_held_out(books):
    counted, copies, _ = books
    lives = np.tile([1, 5, 40, 1_000_000], 300)
    held = holdout._held_lives(with_columns(counted, **{COUNT: lives}).batch, 0.2)
    draws = holdout.uniform(counted.batch.policies["_key"].to_numpy(), "holdout")
    assert list(held) == list(stats.binom.isf(draws, lives, 0.2))

    scored = holdout.score(CONFIG, counted, None)
    assert scored.rows[0]["policies"] == scored.held_out.policies[COUNT].sum() == approx(0.2 * copies.size, rel=0.1)
    assert_same(*(holdout._rows(CONFIG.states, scored.fits, data.batch) for data in (counted, copies)))


@dataclass(frozen=True)
class WithCells(InMemory):
    cells: InMemory | None = None

    @property
    def experience(self):
        return self.cells


def test_cells_are_exposed_to_their_own_transition_and_say_what_they_cannot_give(books):
    counted, _, tariffs = books
    people = draw_people(40, seed=1)
    number, ages = np.arange(40), people["issue_age"].astype(int).astype(float)
    origins, targets = np.array(CONFIG.states.edges)[number % 4].T
    spells = pd.DataFrame({"_policy": number, "_state": origins, "_to": targets, "_start": ages, "_end": ages + 1})
    spells[CELL_EXPOSURE], spells[CELL_EVENTS] = 100.0 + number, number % 5.0
    cells = InMemory(Batch(as_policies(people), spells), counted.covariates)
    data, model = WithCells(Batch(counted.batch.policies), counted.covariates, cells=cells), tariffs[1].model

    experience = measure_experience(CONFIG, data, {"blind": model})
    found = pd.DataFrame(experience.rows).query("attribute == 'sex'").groupby("transition", sort=False)
    rates = model.rates(people, ages.to_numpy(int)[:, None])[number, 0, number % 4]
    expected = [np.bincount(number % 4, each) for each in (100 + number, number % 5, rates * (100 + number))]
    assert approx(np.array(expected)) == found[["exposure", "actual", "expected"]].sum().to_numpy().T
    assert experience.exhibits == {} and "Prices use ages 50 to 110" in experience.notes[0]
    scored = holdout.score(CONFIG, data, None)
    assert scored.rows == sweep(CONFIG, data, None) == []
    assert "holdout, alternatives, the continuance curve" in scored.notes[0]
