"""The audit as a whole: its groups, its gaps, and portfolios larger than the sample."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fairltc.audit.table import audit_prices
from fairltc.errors import ConfigError
from fairltc.portfolio.batch import ELIGIBLE, ISSUE_AGE
from fairltc.portfolio.dataset import InMemory
from fairltc.pricing.premiums import premiums
from tests.support.audits import KEY, InParts, finder, fitted_tariffs, with_known_rates
from tests.support.portfolios import care_config, care_portfolio, draw_people

AT_65 = {"reference_ages": [65]}


@pytest.fixture(scope="module")
def data():
    people = draw_people(2500)
    region = np.array(["north", "south", None], object)[np.arange(2500) % 3]
    region[:3], region[3] = "isle", "closed"
    today = np.where(np.arange(2500) % 10 == 9, np.nan, 2 + people["income"] ** 2)
    data = care_portfolio(people=people.assign(region=pd.Categorical(region), today=today))
    data.batch.policies.loc[3, ELIGIBLE] = False
    return data


@pytest.fixture(scope="module")
def tariffs(data):
    return with_known_rates(fitted_tariffs(care_config(sensitive="group"), data))


def audit(data, tariffs, **settings):
    return audit_prices(care_config(**{"sensitive": "group", "fairness": AT_65, **settings}), data, tariffs, {})


@pytest.fixture(scope="module")
def wide(data, tariffs):
    settings = {"attributes": ["region", "bmi"], "premium": {"care": "today"}, "reference": {"group": " b"}}
    return audit(data, tariffs, audit=settings)


def test_rows_are_unique_and_plain(wide):
    assert not pd.DataFrame(wide.rows).duplicated(KEY).any()
    json.dumps([wide.rows, wide.exhibits], allow_nan=False)
    assert all(
        row["lower"] <= row["value"] <= row["upper"] for row in wide.rows if None not in (row["lower"], row["upper"])
    )


def test_attributes_are_crossed(wide, data):
    pairs = {"group & region", "group & bmi", "region & bmi", "group & region & bmi"}
    assert {row["attribute"] for row in wide.rows} == {None, "group", "region", "bmi", *pairs}
    size = len(data.batch.policies.query("group == 'C' and region == 'south'"))
    assert finder(wide.rows)("blind", "policies", "group & region", "C & south")["value"] == size


def test_blank_thin_and_wholly_denied_groups_are_kept(wide, data):
    find = finder(wide.rows)
    assert find("blind", "policies", "region", "(blank)")["value"] == data.batch.policies["region"].isna().sum()
    thin, closed = (find("blind", "mean_premium", "region", name) for name in ("isle", "closed"))
    assert thin["thin"] and thin["value"] > 0 and not find("blind", "mean_premium", "region", "north")["thin"]
    assert closed["thin"] and closed["value"] is None
    assert find("blind", "denial_rate", "region", "closed")["value"] == 1


def test_bands_of_a_number_hold_what_their_labels_say(wide, data):
    bmi = data.batch.policies.query(ELIGIBLE)["bmi"]
    bands = next(each["groups"] for each in wide.exhibits["groups"]["attributes"] if each["name"] == "bmi")
    cuts = [float(band["name"].split()[-1]) for band in bands[:-1]]
    assert [band["policies"] for band in bands] == list(np.histogram(bmi, [-np.inf, *cuts, np.inf])[0])
    assert [band["policies"] for band in bands] == approx([500] * 5, abs=25)


def test_the_reference_is_as_set_or_else_the_largest(wide):
    references = {each["name"]: each["reference"] for each in wide.exhibits["groups"]["attributes"]}
    assert references["group"] == "B" and references["region"] in ("north", "south")
    assert references["group & region"].startswith("B & ")
    row = finder(wide.rows)("blind", "mean_ratio", "group", "B")
    assert (row["value"], row["lower"]) == (1, None)


@pytest.mark.parametrize(("reference", "message"), [({"group": "D"}, "not a group"), ({"grop": "A"}, "'group'")])
def test_an_unknown_reference_is_refused(data, tariffs, reference, message):
    with pytest.raises(ConfigError, match=message):
        audit(data, tariffs, audit={"reference": reference})


def test_todays_tariff_is_audited_as_charged_where_it_is_known(wide, data, tariffs):
    find, known = finder(wide.rows), data.batch.policies.query(f"{ELIGIBLE} and today.notna()").reset_index(drop=True)
    assert find("current_tariff", "mean_premium")["value"] == approx(known["today"].mean())
    change = known["today"].sum() / premiums(tariffs[:1], known).sum() - 1
    assert find("current_tariff", "total_premium_change")["value"] == approx(change)
    assert find("current_tariff", "mean_premium", age=65) is None
    assert any("today is blank or unreadable for 250 eligible" in note for note in wide.notes)


def test_a_large_portfolio_is_summed_in_batches(wide, data, tariffs):
    settings = {"attributes": ["region"], "premium": {"care": "today"}, "reference": {"group": "B"}}
    large = audit(InParts(data.batch, data.covariates), tariffs, audit=settings, model={"sample": 1000})
    both = pd.DataFrame(large.rows).merge(pd.DataFrame(wide.rows), on=KEY)
    exact = [
        "policies",
        "mean_premium",
        "t_statistic",
        "cross_subsidy",
        "loss_ratio",
        "demographic_unfairness",
        "denial_rate",
    ]
    for part in ("value", "lower"):
        found, expected = (both.loc[both["measure"].isin(exact), f"{part}_{side}"].to_numpy() for side in "xy")
        assert found == approx(expected, rel=1e-8, abs=1e-12, nan_ok=True)
    distances = both.query("measure == 'ks_distance' and attribute == 'group'")
    assert distances["value_x"].to_numpy() == approx(distances["value_y"].to_numpy(), abs=0.01)
    assert any("binned" in note for note in large.notes)
    smooths = [
        [panel["smooths"][0]["value"] for panel in each.exhibits["premiums"]["panels"]] for each in (large, wide)
    ]
    assert np.array(smooths[0]) == approx(np.array(smooths[1]), rel=1e-5)


def test_the_best_estimate_is_derived_or_its_measures_left_out(wide, data, tariffs):
    aware, blind = (finder(audit(data, [tariff]).rows) for tariff in (tariffs[2], tariffs[1]))
    for key in (["total_premium_change"], ["proxy_discrimination", "group"]):
        expected = finder(wide.rows)("discrimination_free", *key)["value"]
        assert aware("discrimination_free", *key)["value"] == approx(expected)
        assert blind("blind", *key) is None
    assert aware("best_estimate", "mean_premium") is None


def test_loss_ratios_are_of_gross_premiums_and_of_the_premium_charged(data):
    level = {"while_in": ["healthy"], "term": 10}
    net = {"while_in": {"disabled": 1}, "interest": 0.03}
    gross = net | {"premium": level | {"charged": "today"}, "expenses": {"issue": 0.1, "premium": 0.1}, "margin": 0.2}
    products = {"care": gross, "benefits": net, "net": net | {"premium": level}}
    config = care_config(sensitive="group", methods=["best_estimate", "blind"], products=products, fairness=AT_65)
    tariffs = fitted_tariffs(config, data)
    find = finder(audit_prices(config, data, tariffs[:2], {}).rows)
    own = data.batch.policies.query(f"{ELIGIBLE} and group == 'B'").reset_index(drop=True)
    _, blind, benefits, _, level_net, _ = premiums(tariffs, own)
    annuity, known = benefits / level_net, own["today"].notna()
    assert find("blind", "mean_premium", "group", "B")["value"] == approx(blind.mean())
    assert find("blind", "loss_ratio", "group", "B")["value"] == approx(benefits.sum() / (blind @ annuity))
    today = benefits[known].sum() / (own["today"] * annuity).sum()
    assert find("current_tariff", "loss_ratio", "group", "B")["value"] == approx(today)
    assert find("best_estimate", "loss_ratio")["value"] < 0.9 / 1.2
    assert find("blind", "marginal_effect", term="today") is None


@pytest.mark.parametrize("sample", [1000, 100_000])
def test_a_blank_amount_takes_a_policy_out_of_that_product_alone(data, sample):
    products = {
        name: {"while_in": {"disabled": amount}, "interest": 0.03} for name, amount in (("care", "today"), ("unit", 1))
    }
    settings = {"products": products, "model": {"sample": sample}, "audit": {"premium": {"care": "bmi"}}}
    config = care_config(sensitive="group", fairness=AT_65, **settings)
    tariffs, filled = fitted_tariffs(config, data), data.batch.policies["today"].notna().to_numpy()
    result = audit_prices(config, InParts(data.batch, data.covariates), tariffs, {})
    find, without = (
        finder(result.rows),
        finder(audit_prices(config, InMemory(data.batch.where(filled), data.covariates), tariffs, {}).rows),
    )
    assert find("blind", "policies", product="unit")["value"] == find("blind", "policies", age=65)["value"] + 250
    for method, age in (("blind", None), ("blind", 65), ("current_tariff", None)):
        for measure in ("mean_premium_change", "cross_subsidy", *["mean_difference"] * (method == "blind")):
            key = (method, measure, "group", "B")
            assert find(*key, age=age)["value"] == approx(without(*key, age=age)["value"])
    effect = ("best_estimate", "marginal_effect", "group", "B")
    assert find(*effect)["value"] == approx(without(*effect)["value"], rel=0.02)  # the splines' knots differ
    assert find("blind", "proxy_discrimination", "group")["value"] > 0
    assert not any("not audited" in note for note in result.notes)


def test_a_reference_age_that_cannot_be_priced_is_left_out_with_a_note(data, tariffs):
    result = audit(data, tariffs, fairness={"reference_ages": [65, 120]})
    assert {row["reference_age"] for row in result.rows} == {None, 65}
    assert any("care is not audited at reference age 120" in note for note in result.notes)


def test_equal_premiums_show_no_disparity_and_leave_ratios_of_variance_undefined(data):
    config = care_config("age", sensitive="group", methods=["blind"], fairness=AT_65)
    result = audit_prices(config, data, fitted_tariffs(config, data), {})
    find = finder(result.rows)
    assert find("blind", "ks_distance", "group", "B", age=65)["value"] == 0
    assert find("blind", "t_statistic", "group", "B", age=65)["value"] is None
    assert find("blind", "demographic_unfairness", "group", age=65)["value"] is None
    assert result.exhibits["parity"]["verdicts"][0]["reached"]


def test_a_driver_that_is_the_attribute_by_another_name_is_undefined(data, tariffs):
    twin = replace(data.batch, policies=data.batch.policies.assign(region=data.batch.policies["sex"]))
    data = InMemory(twin, {**data.covariates, "region": data.covariates["sex"]})
    rows = pd.DataFrame(audit(data, tariffs, audit={"attributes": ["region"]}).rows)
    defined = rows.query("attribute == 'region' and measure == 'disparity_driver'").groupby("term")["value"].count()
    assert defined["sex"] == 0 < defined["income"]


def test_without_attributes_the_whole_portfolio_is_measured(data, tariffs):
    result = audit(data, tariffs[1:2], sensitive=[])
    assert {row["attribute"] for row in result.rows} == {None}
    assert finder(result.rows)("blind", "policies")["value"] == data.size - 1


@pytest.mark.parametrize("eligible", [0, 1])
@pytest.mark.parametrize("sample", [100, 100_000])
@pytest.mark.filterwarnings("error")
def test_hardly_anyone_is_eligible(data, tariffs, eligible, sample):
    policies = data.batch.policies.assign(**{ELIGIBLE: np.arange(data.size) < eligible})
    few = InMemory(replace(data.batch, policies=policies), data.covariates)
    result = audit(few, tariffs, model={"sample": sample}, audit={"attributes": [ISSUE_AGE]})
    row = finder(result.rows)("blind", "mean_premium")
    assert (row["value"] is not None, row["lower"], row["thin"]) == (bool(eligible), None, True)
    json.dumps([result.rows, result.exhibits], allow_nan=False)


def test_a_few_eligible_policies_of_a_large_book_are_audited_as_if_it_were_in_memory(data, tariffs):
    chosen = data.batch.policies["_key"].rank() > data.size - 10  # none of them is in the sample
    few = replace(data.batch, policies=data.batch.policies.assign(**{ELIGIBLE: chosen}))
    small, whole = (
        pd.DataFrame(audit(InMemory(few, data.covariates), tariffs, fairness={}, model={"sample": size}).rows)
        for size in (400, data.size)
    )
    assert {"median_premium"} <= set(whole["measure"]) and whole["reference_age"].notna().any()
    pd.testing.assert_frame_equal(small, whole, rtol=1e-8)


def test_a_number_with_a_wide_spread_gets_a_step(data):
    dollars = replace(data.batch, policies=data.batch.policies.assign(income=30_000 * data.batch.policies["income"]))
    data, config = InMemory(dollars, data.covariates), care_config(fairness=AT_65)
    assert audit_prices(config, data, fitted_tariffs(config, data), {}).exhibits["steps"] == {"income": 10_000}


def test_the_manual_defines_every_measure(data, tariffs):
    config = care_config(sensitive="group", fairness=AT_65)
    measures = {row["measure"] for row in audit_prices(config, data, tariffs, {"best_estimate": 1.0}).rows}
    manual = (Path(__file__).parents[2] / "docs" / "audit.md").read_text(encoding="utf-8")
    assert [name for name in measures if f"`{name}`" not in manual] == []
