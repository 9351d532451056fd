import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

from fairltc.audit.experience import measure_experience
from fairltc.audit.holdout import score
from fairltc.fairness.methods import fit_methods
from fairltc.portfolio.batch import CENSORED, ID
from tests.support.portfolios import as_dataset, care_config, care_portfolio, draw_people
from tests.support.regressions import split_rows

PEOPLE = draw_people(2000)
DATA = care_portfolio(people=PEOPLE)
ROWS = split_rows(DATA)
CONFIG = care_config("age + sex + income", sensitive="group")
MODELS = {method: fit.model for method, fit in fit_methods(CONFIG, DATA, None).items()}


def test_experience_is_the_sum_over_age_split_rows():
    table = pd.DataFrame(measure_experience(CONFIG, DATA, MODELS).rows)
    table = table.query("transition == 'healthy->disabled' and method == 'blind'")
    rows = ROWS.assign(expected=MODELS["blind"].rates(ROWS, ROWS[["age"]].to_numpy())[:, 0, 0] * ROWS["exposure"])
    assert set(table["attribute"]) == {"age", "sex", "income", "group"}
    for attribute, key in (("age", rows["age"] // 5), ("group", "group")):
        expected = rows.groupby(key, observed=True)[["exposure", "events", "expected"]].sum()
        np.testing.assert_allclose(table[table["attribute"] == attribute][["exposure", "actual", "expected"]], expected)
    assert (table.groupby("attribute")["actual"].sum() == rows["events"].sum()).all()
    np.testing.assert_allclose(table.query("attribute == 'sex'")["ratio"], 1)  # the score equations of a GLM
    row = table.iloc[3]
    assert stats.poisson.cdf(row["actual"], row["upper"] * row["expected"]) == pytest.approx(0.025)
    assert stats.poisson.sf(row["actual"] - 1, row["lower"] * row["expected"]) == pytest.approx(0.025)


def test_warns_only_when_prices_reach_thin_ages():
    [note] = measure_experience(CONFIG, DATA, MODELS).notes
    by_age = ROWS.groupby("age")["exposure"].sum()
    assert f"healthy at {by_age[by_age >= 10].index.max() + 1} to 110" in note

    short = care_config("age", products={"care": {"while_in": {"disabled": 1}, "interest": 0, "term": 2}})
    middle = DATA.batch.policies["issue_age"].between(65, 70)
    narrow = DATA.mapped(lambda batch: type(batch)(batch.policies.assign(_eligible=middle), batch.spells))
    assert measure_experience(short, narrow, MODELS).notes == []


def test_held_out_deviance_is_that_of_a_fit_that_never_saw_those_policies():
    holdout = score(CONFIG, DATA, None)
    held = ROWS["_policy"].astype(str).isin(holdout.held_out.policies[ID])
    assert len(holdout.held_out) == pytest.approx(0.2 * DATA.size, rel=0.15)
    seen, unseen, poisson = ROWS[~held], ROWS[held], sm.families.Poisson()
    model = smf.glm("events ~ age + sex + income", seen, family=poisson, exposure=seen["exposure"]).fit()
    expected = poisson.deviance(unseen["events"], model.predict(unseen, exposure=unseen["exposure"]))
    [row] = [row for row in holdout.rows if (row["method"], row["transition"]) == ("blind", "healthy->disabled")]
    assert row["deviance"] == pytest.approx(expected, rel=1e-8)
    assert list(holdout.deviance) == ["best_estimate", "blind", "discrimination_free"]


@pytest.mark.parametrize("with_events", [False, True])
def test_a_group_too_rare_to_hold_out_stays_in_the_fit(with_events):
    """All of its policies are drawn for the holdout, or else all of those that have events."""
    drawn = DATA.batch.policies[ID].isin(score(CONFIG, DATA, None).held_out.policies[ID])
    quiet = ~PEOPLE.index.isin(DATA.batch.spells.query("_to != @CENSORED")["_policy"])
    rare = (PEOPLE["group"] == "C") & (drawn | (quiet & with_events))
    people = PEOPLE.assign(group=PEOPLE["group"].mask((PEOPLE["group"] == "C") & ~rare, "A"))
    holdout = score(CONFIG, as_dataset(people, DATA.batch.spells), None)
    assert len(holdout.held_out) == (drawn & ~rare).sum()
    assert len(holdout.deviance) == 3 and np.isfinite(list(holdout.deviance.values())).all()
    assert holdout.notes[0].startswith("No policy is held out where group is 'C'")


def test_data_too_thin_to_hold_out_give_a_note():
    spells = DATA.batch.spells
    held = spells["_policy"].astype(str).isin(score(CONFIG, DATA, None).held_out.policies[ID])
    thin = as_dataset(PEOPLE, spells.assign(_to=spells["_to"].mask((spells["_to"] == 0) & ~held, CENSORED)))
    holdout = score(CONFIG, thin, None)
    assert holdout.rows == []
    assert "disabled->healthy has no events" in holdout.notes[0]
