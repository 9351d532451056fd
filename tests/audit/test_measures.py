"""Every measure of the audit table where rates are known, against scipy, statsmodels, fairlearn or its formula."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from fairlearn.metrics import demographic_parity_ratio
from pytest import approx
from scipy import stats
from statsmodels.stats import proportion
from statsmodels.stats.contingency_tables import Table2x2

from fairltc.audit.table import audit_prices
from fairltc.fairness.groups import Grouping
from fairltc.fairness.parity import largest_gap, reaches_parity
from fairltc.portfolio.batch import ELIGIBLE, issued_at
from fairltc.pricing.premiums import premiums
from tests.support.audits import finder, fitted_tariffs, with_known_rates
from tests.support.portfolios import care_config, care_portfolio

METHODS = ["best_estimate", "blind", "discrimination_free"]


@pytest.fixture(scope="module")
def case():
    data = care_portfolio(3000)
    everyone = data.batch.policies
    everyone[ELIGIBLE] = everyone["income"] > -1.5
    config = care_config(sensitive="group", fairness={"reference_ages": [65]})
    tariffs = with_known_rates(fitted_tariffs(config, data))
    result = audit_prices(config, data, tariffs, {"best_estimate": 100.0, "blind": 103.5})
    eligible = everyone[everyone[ELIGIBLE]].reset_index(drop=True)
    priced = {
        age: eligible.assign(**dict(zip(METHODS, premiums(tariffs, policies), strict=True)))
        for age, policies in ((None, eligible), (65, issued_at(eligible, 65)))
    }
    return result, everyone, priced


@pytest.fixture(params=[None, 65])
def gap(case, request):
    """Group B's figures under the blind method, its premiums, those of the reference group A, and all policies."""
    result, _, priced = case
    find, frame = finder(result.rows), priced[request.param]

    def figures(measure, term=None):
        row = find("blind", measure, "group", "B", age=request.param, term=term)
        return row["value"], row["lower"], row["upper"]

    return figures, *(frame.loc[frame["group"] == name, "blind"].to_numpy() for name in "BA"), frame


def test_size_mean_and_quantiles(gap):
    figures, own, _, _ = gap
    assert figures("policies") == (len(own), None, None)
    assert figures("mean_premium") == approx((own.mean(), *stats.ttest_1samp(own, 0).confidence_interval()), rel=1e-12)
    for measure, level in {
        "premium_p05": 0.05,
        "premium_p25": 0.25,
        "median_premium": 0.5,
        "premium_p95": 0.95,
    }.items():
        value, lower, upper = figures(measure)
        assert value == approx(np.quantile(own, level), rel=1e-13)
        exact = stats.quantile_test(own, p=level).confidence_interval()
        assert np.searchsorted(np.sort(own), [lower, upper]) == approx(np.searchsorted(np.sort(own), exact), abs=2)


def test_gaps_in_means(gap):
    figures, own, other, _ = gap
    welch = stats.ttest_ind(own, other, equal_var=False)
    assert figures("mean_difference") == approx((own.mean() - other.mean(), *welch.confidence_interval()))
    assert figures("t_statistic")[0] == approx(welch.statistic)
    assert figures("t_p_value")[0] == approx(welch.pvalue, rel=1e-6, abs=0)
    cohen = stats.ttest_ind(own, other).statistic * np.sqrt(1 / len(own) + 1 / len(other))
    assert figures("standardized_mean_difference")[0] == approx(cohen)
    assert figures("mean_ratio")[0] == approx(own.mean() / other.mean())


def test_distances(gap):
    figures, own, other, _ = gap
    assert figures("ks_distance")[0] == approx(stats.ks_2samp(own, other, method="asymp").statistic, rel=1e-12)
    assert figures("wasserstein_distance")[0] == approx(stats.wasserstein_distance(own, other), rel=1e-12)


def test_adverse_impact(gap):
    figures, own, other, frame = gap
    median = frame["blind"].median()
    hits, sizes = [(own <= median).sum(), (other <= median).sum()], [len(own), len(other)]
    pair = frame[frame["group"] != "C"]
    favoured = pair["blind"] <= median
    ratio = demographic_parity_ratio(favoured, favoured, sensitive_features=pair["group"].astype(str))
    table = Table2x2(np.column_stack([hits, np.subtract(sizes, hits)]))
    assert figures("adverse_impact_ratio") == approx((ratio, *table.riskratio_confint()))
    assert figures("favourable_rate")[1:] == approx(proportion.proportion_confint(hits[0], sizes[0], method="wilson"))
    z_test = figures("z_statistic")[0], figures("z_p_value")[0]
    assert z_test == approx(proportion.proportions_ztest(hits, sizes), rel=1e-6, abs=0)


def test_denials(case):
    result, everyone, _ = case
    find = finder(result.rows)
    counts = pd.crosstab(everyone["group"], everyone[ELIGIBLE]).loc[["B", "A"]].to_numpy()
    row = find("blind", "denial_odds_ratio", "group", "B")
    assert (row["value"], row["lower"], row["upper"]) == approx(
        (stats.fisher_exact(counts).statistic, *Table2x2(counts).oddsratio_confint())
    )
    assert find("blind", "applicants", "group", "B")["value"] == counts[0].sum()
    assert find("blind", "denial_rate", "group", "B")["value"] == approx(counts[0, 0] / counts[0].sum())
    assert find("blind", "eligibility_ratio", "group", "B")["value"] == approx(Table2x2(counts[:, ::-1]).riskratio)
    z_test = [find("blind", f"denial_z_{part}", "group", "B")["value"] for part in ("statistic", "p_value")]
    assert z_test == approx(proportion.proportions_ztest(counts[:, 0], counts.sum(axis=1)), rel=1e-6, abs=0)


def test_the_price_of_fairness(gap):
    figures, _, _, frame = gap
    own = frame[frame["group"] == "B"]
    change = own["blind"] - own["best_estimate"]
    paired = stats.ttest_rel(own["blind"], own["best_estimate"]).confidence_interval()
    assert figures("mean_premium_change") == approx((change.mean(), *paired))
    assert figures("share_paying_more")[0] == approx((change > 0).mean())
    assert figures("share_paying_less")[0] == approx((change < 0).mean())
    assert figures("proxy_vulnerability")[0] == approx((own["blind"] - own["discrimination_free"]).mean())

    beyond = own["blind"] - own["best_estimate"] * frame["blind"].sum() / frame["best_estimate"].sum()
    bounds = len(own) * np.array(stats.ttest_1samp(beyond, 0).confidence_interval())
    assert figures("cross_subsidy") == approx((beyond.sum(), *bounds))

    ratio = own["blind"].sum() / own["best_estimate"].sum()
    linear = (own["blind"] - ratio * own["best_estimate"]) / own["best_estimate"].mean() + ratio - 1
    assert figures("total_premium_change") == approx((ratio - 1, *stats.ttest_1samp(linear, 0).confidence_interval()))


def test_a_single_net_premium_has_the_loss_ratio_of_the_best_estimate_over_it(case):
    result, _, priced = case
    find, own = finder(result.rows), priced[None].query("group == 'B'")
    ratio = own["best_estimate"].sum() / own["blind"].sum()
    linear = (own["best_estimate"] - ratio * own["blind"]) / own["blind"].mean() + ratio
    row = find("blind", "loss_ratio", "group", "B")
    assert (row["value"], row["lower"], row["upper"]) == approx(
        (ratio, *stats.ttest_1samp(linear, 0).confidence_interval())
    )
    assert find("best_estimate", "loss_ratio", "group", "B")["value"] == 1


def test_deviance_is_reported_only_where_it_was_measured(case):
    find = finder(case[0].rows)
    assert find("blind", "deviance_lost")["value"] == 3.5
    assert find("discrimination_free", "deviance_lost") is None


def test_uf_is_the_variance_between_groups(case):
    result, _, priced = case
    explained = smf.ols("blind ~ group", priced[None]).fit().rsquared
    assert finder(result.rows)("blind", "demographic_unfairness", "group")["value"] == approx(explained)


def test_pd_falls_as_the_group_is_taken_out(case):
    find = finder(case[0].rows)
    best, blind, aware = (find(method, "proxy_discrimination", "group")["value"] for method in METHODS)
    assert best > blind > 10 * aware >= 0


def test_drivers_and_marginal_effects_match_a_spline_regression(case):
    result, _, priced = case
    find, frame = finder(result.rows), priced[65]

    def spline(name):
        low, *inner, high = np.quantile(frame[name].unique(), np.linspace(0, 1, 5)).tolist()
        return f"cr({name}, knots={inner}, lower_bound={low}, upper_bound={high}, constraints='center')"

    fit = smf.ols(f"blind ~ group + sex + {spline('income')} + {spline('bmi')}", frame).fit()
    for row, name in (
        (find("blind", "marginal_effect", "group", "B", age=65), "group[T.B]"),
        (find("blind", "marginal_effect", age=65, term="group: C against A"), "group[T.C]"),
    ):
        assert (row["value"], row["lower"], row["upper"]) == approx((fit.params[name], *fit.conf_int().loc[name]))
    slope = (fit.predict(frame.assign(bmi=frame["bmi"] + 1e-6)) - fit.fittedvalues).mean() / 1e-6
    assert find("blind", "marginal_effect", age=65, term="bmi")["value"] == approx(slope, rel=1e-4)
    by_income = (fit.fittedvalues - fit.predict(frame.assign(income=0.0))).groupby(frame["group"], observed=True).mean()
    driver = find("blind", "disparity_driver", "group", "B", age=65, term="income")
    assert driver["value"] == approx(by_income["B"] - by_income["A"])


def test_drivers_add_up_to_the_gap(case):
    rows = pd.DataFrame(case[0].rows).query("method == 'best_estimate' and group == 'C' and reference_age.isna()")
    parts = rows[rows["measure"].isin(["disparity_driver", "marginal_effect"])]
    assert set(parts["term"]) == {None, "issue_age", "sex", "income", "bmi"}
    assert parts["value"].sum() == approx(rows.loc[rows["measure"] == "mean_difference", "value"].item())


def test_the_exhibit_follows_the_rule_of_parity(case):
    result, _, priced = case
    tests = {test["method"]: test for test in result.exhibits["parity"]["verdicts"]}
    for method in METHODS:
        prices, groups = priced[65][method].to_numpy(), Grouping.of(priced[65], ["group"])
        assert tests[method]["largest"] == approx(largest_gap(prices, groups))
        assert tests[method]["reached"] == reaches_parity(prices, groups, 0.03)
