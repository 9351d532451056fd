"""The error of the fitted rates in intervals on means, against finite differences in the coefficients."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import linalg, stats

from fairltc.audit.premiums import uncertainty
from fairltc.audit.table import audit_prices
from fairltc.portfolio.batch import issued_at
from fairltc.pricing.premiums import premiums
from fairltc.rates.glm.model import LogLinear
from tests.support.audits import KEY, finder, fitted_tariffs, with_known_rates
from tests.support.portfolios import care_config, care_portfolio

CONFIG = care_config(
    "age + income", sensitive="group", fairness={"reference_ages": [65]}, audit={"premium": {"care": "bmi"}}
)
OF_MEANS = ["mean_premium", "mean_ratio", "mean_difference"]
Z = stats.norm.ppf(0.975)


@pytest.fixture(scope="module")
def small():
    data = care_portfolio(800)
    tariffs = fitted_tariffs(CONFIG, data)
    return data, tariffs, audit_prices(CONFIG, data, tariffs, {}).rows


def shifted_by_each_error(model, step):
    """The model with its coefficients moved a little along each of their independent errors."""
    ends = np.cumsum([len(each) for each in model.coefficients])[:-1]
    for error in linalg.block_diag(*map(np.linalg.cholesky, model.covariances)).T:
        yield LogLinear(
            model.designs, np.split(np.concatenate(model.coefficients) + step * error, ends), model.covariances
        )


@pytest.mark.parametrize(("position", "age"), [(0, None), (1, 65), (2, 65)])
def test_intervals_add_the_delta_methods_variance(small, position, age):
    data, tariffs, rows = small
    tariff, policies = tariffs[position], data.batch.policies
    policies, mixing = issued_at(policies, age) if age else policies, tariff.model.mixing
    models = shifted_by_each_error(mixing.model if mixing else tariff.model, 1e-5)
    if mixing:
        models = (type(tariff.model)(model, ["group"], mixing.groups, mixing.weights) for model in models)
    prices = premiums([tariff, *(replace(tariff, model=model) for model in models)], policies)
    own, other = (prices[:, policies["group"] == name] for name in "CA")

    def margin(figure, sampling):
        return Z * np.sqrt(np.sum(((figure[1:] - figure[0]) / 1e-5) ** 2) + sampling)

    def found(measure):
        row = finder(rows)(tariff.method, measure, "group", "C", age=age)
        return np.array([row["value"], row["upper"]])

    (mean, base), (noise, base_noise) = (own.mean(1), other.mean(1)), (stats.sem(own[0]) ** 2, stats.sem(other[0]) ** 2)
    assert np.diff(found("mean_premium")) == approx(margin(mean, noise), rel=2e-3)  # Student's t is not quite normal
    assert np.diff(found("mean_difference")) == approx(margin(mean - base, noise + base_noise), rel=2e-3)
    sampling = noise / mean[0] ** 2 + base_noise / base[0] ** 2
    assert np.diff(np.log(found("mean_ratio"))) == approx(margin(np.log(mean / base), sampling), rel=1e-4)


def test_every_interval_says_whether_it_has_that_error(small):
    data, tariffs, rows = small
    fitted, known = pd.DataFrame(rows), pd.DataFrame(audit_prices(CONFIG, data, with_known_rates(tariffs), {}).rows)
    has_error = fitted["measure"].isin(OF_MEANS) & fitted["upper"].notna() & (fitted["method"] != "current_tariff")
    assert list(fitted["includes_rate_error"].eq(True)) == list(has_error)
    assert (fitted["upper"] > known["upper"])[has_error].all() and not known["includes_rate_error"].eq(True).any()
    pd.testing.assert_frame_equal(fitted[~has_error], known[~has_error])
    find = finder(rows)
    for method, measure, label in (
        ("blind", "ks_distance", False),
        ("current_tariff", "loss_ratio", False),
        ("current_tariff", "mean_ratio", None),
        ("blind", "denial_rate", None),
        ("blind", "policies", None),
    ):
        assert find(method, measure, "group", "B")["includes_rate_error"] is label


def test_a_subsample_gives_the_intervals_of_the_whole_portfolio(monkeypatch):
    data = care_portfolio(8000)
    tariffs = fitted_tariffs(CONFIG, data)[:2]

    def widths():
        rows = pd.DataFrame(audit_prices(CONFIG, data, tariffs, {}).rows).query("includes_rate_error == True")
        return rows.set_index(KEY).eval("upper - lower")

    sampled = widths()
    monkeypatch.setattr(uncertainty, "FOR_RATES", data.size)
    assert 0 < (sampled / widths() - 1).abs().max() < 0.02
