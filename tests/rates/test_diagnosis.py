import numpy as np
import pandas as pd
import pytest

from fairltc.errors import FitError
from fairltc.portfolio.batch import CENSORED
from tests.support.portfolios import as_dataset, care_portfolio, draw_people
from tests.support.regressions import coefficients, fit

PEOPLE = draw_people(1200)
SPELLS = care_portfolio(people=PEOPLE).batch.spells
engines = pytest.mark.parametrize("engine", ["newton", "statsmodels"])


def without_recoveries(among, **columns):
    lost = (SPELLS["_to"] == 0) & np.asarray(among)[SPELLS["_policy"]]
    return as_dataset(PEOPLE.assign(**columns), SPELLS.assign(_to=SPELLS["_to"].mask(lost, CENSORED)))


def with_columns(**columns):
    return as_dataset(PEOPLE.assign(**columns), SPELLS)


@engines
@pytest.mark.parametrize("sample", [100, 10_000])
@pytest.mark.parametrize("level", ["A", "C"])
def test_level_without_events_is_named_with_the_cures(engine, sample, level):
    with pytest.raises(
        FitError, match=f"disabled->healthy has no events where group is '{level}'.*Pool.*drop.*penalise"
    ):
        fit(without_recoveries(PEOPLE["group"] == level), "age + group", engine=engine, sample=sample)


def test_cell_of_an_interaction_without_events_is_named():
    with pytest.raises(FitError, match="sex is 'F' and group is 'B'"):
        fit(without_recoveries((PEOPLE["group"] == "B") & (PEOPLE["sex"] == "F")), "sex * group")


@engines
def test_ridge_is_a_cure_and_leaves_a_note(engine):
    fitted = fit(without_recoveries(PEOPLE["group"] == "C"), "age + group", ridge=1, engine=engine)
    assert -5 < coefficients(fitted, "disabled->healthy").loc["group[C]", "estimate"] < 0
    assert fitted.notes == ["disabled->healthy has no events where group is 'C': those rates rest on model.ridge."]


@engines
@pytest.mark.parametrize("scale", [1, -1000])
def test_number_that_separates_events_never_gives_a_huge_estimate(engine, scale):
    rare = (PEOPLE["bmi"] > 32).to_numpy()
    with pytest.raises(FitError, match=r"disabled->healthy.*estimate of flag grows without bound"):
        fit(without_recoveries(rare, flag=rare * float(scale)), "age + flag", engine=engine)


def test_transition_without_events_is_named():
    with pytest.raises(FitError, match="disabled->healthy has no events in"):
        fit(without_recoveries(np.ones(len(PEOPLE), bool)), "age", ridge=1)


@engines
@pytest.mark.parametrize(
    ("column", "message"),
    [
        (2 * PEOPLE["bmi"] - PEOPLE["income"] + 7, "extra is collinear with income, bmi"),
        (PEOPLE["sex"], r"extra\[M\] is collinear with sex\[M\]"),
        (0.1, "extra is constant"),
        (0.0, "extra is constant"),
        (pd.Categorical(["same"] * len(PEOPLE)), "extra is constant"),
        ((PEOPLE["group"] == "B") * 1.0, "copies part of the sensitive attribute"),
    ],
)
def test_collinear_and_constant_columns_are_named(engine, column, message):
    with pytest.raises(FitError, match=message):
        fit(with_columns(extra=column), "age + sex + income + bmi + extra", "group", engine=engine)


def test_ridge_shares_the_effect_of_collinear_columns():
    found = coefficients(fit(with_columns(twin=PEOPLE["bmi"]), "bmi + twin", ridge=0.1))["estimate"]
    assert found["twin"] == pytest.approx(found["bmi"], rel=1e-6)


@engines
def test_log_of_zero_names_the_policy(engine):
    with pytest.raises(FitError, match=r"policy 17: log\(pay\) is undefined where pay is 0.*log1p"):
        fit(with_columns(pay=np.abs(np.arange(len(PEOPLE)) - 17.0)), "age + log(pay)", engine=engine)


@engines
def test_fit_that_does_not_converge_stops(engine):
    with pytest.raises(FitError, match=r"did not converge.*max_iterations"):
        fit(with_columns(), "age + income", engine=engine, max_iterations=1)


def test_huge_and_tiny_units_fit_alike():
    plain = coefficients(fit(with_columns(), "age + income + bmi"))["estimate"]
    scaled = with_columns(income=PEOPLE["income"] * 1e9 + 1e11, bmi=PEOPLE["bmi"] * 1e-9)
    np.testing.assert_allclose(
        coefficients(fit(scaled, "age + income + bmi"))["estimate"][1:] * [1, 1e9, 1e-9], plain[1:], rtol=1e-8
    )


def test_too_wide_a_design_is_refused():
    many = pd.Categorical([f"v{number % 400}" for number in range(len(PEOPLE))])
    with pytest.raises(FitError, match="more than 1,000 columns"):
        fit(with_columns(town=many), "town * group")
