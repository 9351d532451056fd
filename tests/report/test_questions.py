"""The first screen's answers: their figures against the premiums themselves, and their words against the figures."""

import json

import pandas as pd
import pytest
from pytest import approx

from fairltc.portfolio.batch import ELIGIBLE
from fairltc.pricing.premiums import premiums
from fairltc.report.evidence import Evidence
from fairltc.report.sections.questions import answers
from fairltc.report.views import View
from tests.support.audits import fitted_tariffs, run_in_memory, with_figures
from tests.support.portfolios import care_config

METHODS = ["best_estimate", "blind", "discrimination_free"]


def ask(run, method="best_estimate", attribute=0):
    evidence = Evidence(*run)
    return answers(evidence, View("care", (evidence.comparable_attributes or [None])[attribute], method))


def ratios(**by_method):
    """Group B's ratio under each method, with group C in line with the reference."""
    for method, ratio in zip(METHODS, by_method.values(), strict=True):
        yield "mean_ratio", method, "B", {"value": ratio, "lower": ratio - 0.02, "upper": ratio + 0.02}
        yield "mean_ratio", method, "C", {"value": 1.0}


def test_the_charts_show_the_premiums_that_are_charged(usual, portfolio):
    policies = portfolio.batch.policies.query(ELIGIBLE).reset_index(drop=True)
    prices = pd.DataFrame(
        dict(zip(METHODS, premiums(fitted_tariffs(care_config(sensitive="group"), portfolio), policies), strict=True))
    )
    means = prices.groupby(policies["group"], observed=True).mean()
    best, blind, free = ((means[method] / means.loc["A", method] - 1).to_numpy() for method in METHODS)
    who, proxy, cost = (answer.picture.charts[0] for answer in ask(usual))
    assert list(who.rows) == list(proxy.rows) == ["A", "B", "C"]
    assert who.series[0].x == approx(best) and ask(usual, "blind")[0].picture.charts[0].series[0].x == approx(blind)
    assert [series.name for series in proxy.series] == ["Other factors", "Proxy", "Use of group"]
    for series, part in zip(proxy.series, (free, blind - free, best - blind), strict=True):
        assert series.x == approx(part)
    means.loc["all"] = prices.mean()
    for series, method in zip(cost.series, METHODS[1:], strict=True):
        assert series.x == approx((means[method] / means["best_estimate"] - 1).to_numpy())


def test_every_method_is_drawn_on_one_scale(usual):
    assert len({ask(usual, method)[0].picture.charts[0].x for method in METHODS}) == 1


@pytest.mark.parametrize(
    ("best", "blind", "free", "method", "lead"),
    [
        (2.0, 1.4, 1.3, "best_estimate", "Proxy makes up 10.0 points of that 100.0% gap."),
        (2.0, 1.4, 1.3, "blind", "Proxy makes up 10.0 points of that 40.0% gap."),
        (2.0, 1.4, 1.3, "discrimination_free", "Nothing: this method is built to remove it."),
        (0.5, 0.7, 0.9, "best_estimate", "Proxy makes up 20.0 points of that 50.0% gap."),
        (2.0, 1.3, 1.4, "best_estimate", "Proxy works against that 100.0% gap, by 10.0 points."),
        (2.0, 1.1, 0.9, "blind", "Proxy is 20.0 points, more than all of that 10.0% gap."),
        (2.0, 1.3, 1.3, "best_estimate", "Almost none of that 100.0% gap."),
    ],
)
def test_the_share_that_is_proxy(usual, best, blind, free, method, lead):
    assert ask(with_figures(usual, *ratios(best=best, blind=blind, free=free)), method)[1].lead == lead


def test_a_gap_that_cannot_be_split_is_not_passed_off_as_split(full):
    assert ask(full, "transport")[1].lead.endswith("gap under the best estimate.")
    assert ask(full, attribute=1)[1].lead == "This run cannot say."


def test_a_gap_within_noise_says_so(usual):
    who = ask(with_figures(usual, *ratios(best=1.01, blind=1, free=1)))[0]
    assert who.lead == "“B” pays 1.0% more than “A”." and who.detail.endswith("It is within sampling noise.")


@pytest.mark.parametrize(
    ("other", "lead"),
    [(0.9, "“A” pays the most. “B” pays 50.0% less."), (1.1, "“C” pays the most. “B” pays 50.0% less than “A”.")],
)
def test_where_the_widest_gap_is_a_discount_the_dearest_group_is_named(usual, other, lead):
    run = with_figures(usual, *ratios(best=0.5, blind=1, free=1), ("mean_ratio", METHODS[0], "C", {"value": other}))
    assert ask(run)[0].lead == lead


def test_a_gap_that_includes_differences_in_cover_says_so(usual):
    run, tables = usual
    config = json.loads(run["config"])
    config["products"]["care"]["while_in"] = {"disabled": "benefit"}
    assert "amount of cover" in ask((run | {"config": json.dumps(config)}, tables))[0].detail
    assert "amount of cover" not in ask(usual)[0].detail


def test_no_answer_rests_on_a_thin_reference(usual):
    who, proxy, _ = ask(with_figures(usual, *(("mean_ratio", method, "A", {"thin": True}) for method in METHODS)))
    assert who.lead == proxy.lead == "The groups are too small to say."


def test_the_cost_is_that_of_the_chosen_remedy_or_else_of_the_narrowest(usual):
    changes = [("total_premium_change", "blind", g, {"value": v}) for g, v in (("A", 0.2), ("C", 0.1), (None, -0.03))]
    run = with_figures(usual, *ratios(best=2, blind=1.1, free=1.3), *changes)
    cost = ask(run)[2]
    assert cost.lead == "The blind method raises premiums for “A” by 20.0%."
    assert cost.detail.endswith("collects 3.0% less. The widest gap goes from +100.0% to +10.0%.")
    assert "discrimination-free" in ask(run, "discrimination_free")[2].lead


def test_one_method_has_no_proxy_and_no_remedy(portfolio):
    config = care_config(sensitive="group", methods=["blind"], fairness={"reference_ages": [65]}, audit={"holdout": 0})
    who, proxy, cost = ask(run_in_memory(config, portfolio), "blind")
    assert who.picture and not proxy.picture and not cost.picture
    assert "run both the blind and the discrimination-free" in proxy.detail and cost.lead == "This run compares none."


def test_without_groups_it_is_age_that_pays(ungrouped):
    who, proxy, _ = ask(ungrouped)
    assert who.picture.charts[0].x.label == "Issue age" and proxy.lead == "This run cannot say."


def test_the_group_that_is_named_is_drawn_among_many(usual):
    run, tables = usual
    names, audit = [f"G{number}" for number in range(20)], tables["audit"]
    copies = [audit[audit["group"] == "C"].assign(group=name) for name in names]
    exhibits = tables["exhibits"].set_index("name")
    groups = json.loads(exhibits.loc["groups", "content"])
    groups["attributes"][0]["groups"] += [{"name": name, "policies": 5000} for name in names]
    exhibits.loc["groups", "content"] = json.dumps(groups)
    many = run, tables | {"audit": pd.concat([audit, *copies]), "exhibits": exhibits.reset_index()}
    who = ask(with_figures(many, ("mean_ratio", "best_estimate", "B", {"value": 9.0})))[0]
    assert who.lead.startswith("“B”") and "B" in who.picture.charts[0].rows
    assert "6 of 23 groups are drawn" in who.picture.note
