import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import integrate, interpolate
from statsmodels.gam.api import GLMGam
from statsmodels.gam.smooth_basis import GenericSmoothers, UnivariateGenericSmoother

from fairltc.errors import FitError
from fairltc.rates.design.splines import Spline
from tests.support.portfolios import care_portfolio
from tests.support.regressions import fit, split_rows

DATA = care_portfolio(3000, risk=lambda people: np.sin((people["bmi"].to_numpy() - 27) / 2.5))
ROWS = split_rows(DATA)


def fitted_rates(fitted):
    return fitted.model.rates(ROWS, ROWS[["age"]].to_numpy())[:, 0, 0]


def natural_basis(knots):
    size = len(knots)
    anchors = [(size - 1) // 3, size - 1 - (size - 1) // 3]
    low, high = np.take(knots, anchors)
    values = np.c_[(np.array(knots) - low) / (high - low), np.delete(np.eye(size), anchors, axis=1)]
    return interpolate.CubicSpline(knots, values, bc_type="natural")


def roughness(knots):
    bend = natural_basis(knots).derivative(2)
    integral = integrate.quad_vec(lambda x: np.outer(bend(x), bend(x)), knots[0], knots[-1], points=knots[1:-1])[0]
    return integral * (knots[-1] - knots[0]) ** 3


@pytest.mark.parametrize("knots", [[0, 1, 5], [0, 0.3, 1, 2.5, 3, 7]])
def test_basis_is_the_natural_spline_and_straight_beyond_its_knots(knots):
    spline, expected = Spline(np.array(knots, float)), natural_basis(knots)
    inside = np.linspace(knots[0], knots[-1], 50)
    np.testing.assert_allclose(spline.basis(inside).T, expected(inside), atol=1e-12)
    for edge, beyond in ((knots[0], -3), (knots[-1], 4)):
        line = expected(edge) + beyond * expected(edge, 1)
        np.testing.assert_allclose(spline.basis(np.array([edge + beyond]))[:, 0], line, atol=1e-11)
    np.testing.assert_allclose(spline.roughness, roughness(knots), rtol=1e-9, atol=1e-9)


def test_agrees_with_statsmodels_at_fixed_smoothness():
    fitted = fit(DATA, "s(age, k=6) + s(bmi, k=8)", kind="gam", smoothing=0.01)
    smoothers = []
    for name, knots in zip(["age", "bmi"], fitted.model.designs[0].coding.knots.values(), strict=True):
        x = ROWS[name].to_numpy(float)
        smoothers.append(UnivariateGenericSmoother(x, natural_basis(knots)(x), None, None, roughness(knots), name))
    both = GenericSmoothers(ROWS[["age", "bmi"]].to_numpy(float), smoothers)
    model = GLMGam(
        ROWS["events"].to_numpy(), np.ones((len(ROWS), 1)), both, [0.01 / 2] * 2, sm.families.Poisson(),
        exposure=ROWS["exposure"].to_numpy(),
    )  # fmt: skip
    expected = model.fit(tol=1e-11)
    np.testing.assert_allclose(fitted.model.coefficients[0], expected.params, rtol=1e-6)
    np.testing.assert_allclose(np.sqrt(np.diag(fitted.model.covariances[0])), expected.bse, rtol=1e-5)


def test_chosen_smoothness_is_close_to_that_of_mgcv(tmp_path):
    if (
        not shutil.which("Rscript")
        or subprocess.run(["Rscript", "-e", "library(mgcv)"], capture_output=True).returncode
    ):
        pytest.skip("R with mgcv is not installed")
    ROWS[["age", "bmi", "events", "exposure"]].to_csv(tmp_path / "rows.csv", index=False)
    fitted = fit(DATA, "age + s(bmi)", kind="gam")
    knots = ", ".join(map(repr, fitted.model.designs[0].coding.knots["s(bmi)"]))
    script = f"""library(mgcv); rows <- read.csv("rows.csv")
    fit <- bam(events ~ age + s(bmi, bs = "cr", k = 12) + offset(log(exposure)), poisson, rows,
               knots = list(bmi = c({knots})))
    write.csv(data.frame(mu = fitted(fit), edf = sum(fit$edf)), "fit.csv")"""
    subprocess.run(["Rscript", "-e", script], cwd=tmp_path, check=True, capture_output=True)
    expected = pd.read_csv(tmp_path / "fit.csv")
    assert fitted.transitions[0].parameters == pytest.approx(expected["edf"][0], abs=0.005)
    np.testing.assert_allclose(fitted_rates(fitted) * ROWS["exposure"], expected["mu"], rtol=5e-4)


def test_finds_the_bend_and_keeps_age_straight_to_110():
    fitted = fit(DATA, "s(age) + s(bmi)", kind="gam")
    policies = pd.DataFrame({"bmi": np.linspace(21, 33, 25)})
    log_rates = np.log(fitted.model.rates(policies, np.arange(50, 111))[:, :, 0])
    assert np.std(log_rates[:, 20] - np.sin((policies["bmi"] - 27) / 2.5)) < 0.1
    np.testing.assert_allclose(np.diff(log_rates[0, -15:], 2), 0, atol=1e-12)
    assert log_rates[0, -1] - log_rates[0, -2] == pytest.approx(0.06, abs=0.03)


def test_two_smooths_cannot_be_crossed():
    with pytest.raises(FitError, match="crosses two smooths"):
        fit(DATA, "s(age):s(bmi)", kind="gam")
