"""The words follow the numbers: each test sets some figures of the audit, and reads the findings."""

import json

import numpy as np
import pytest

from fairltc.config.products import Product
from fairltc.report import text
from fairltc.report.evidence import Evidence
from fairltc.report.sections import contracts
from fairltc.report.sections.findings import findings_section
from fairltc.report.views import Menus
from tests.support.audits import exhibit, with_exhibit, with_figures


def findings(run, tables):
    """By lead-in; of the first product, where several have one."""
    _, by_product, portfolio = findings_section(Menus(Evidence(run, tables))).blocks
    items = [*by_product.options[0].blocks[0].items, *portfolio.items]
    return {lead.rstrip("."): " ".join(statement.split()) for lead, statement in reversed(items)}


def given(run, *changes):
    return findings(*with_figures(run, *changes))


def around(value, margin=0.01, **more):
    return {"value": value, "lower": value - margin, "upper": value + margin, **more}


def ratios(b, c, method="best_estimate"):
    return ("mean_ratio", method, "B", b), ("mean_ratio", method, "C", c)


@pytest.mark.parametrize(
    ("b", "c", "words"),
    [
        (around(1.25), around(1.1), "“B” pays on average 25.0% more than “A” (95% interval +24.0% to +26.0%). The"),
        (around(0.9), around(0.7), "“C” pays on average 30.0% less than “A” (95% interval −31.0% to −29.0%). The"),
        (around(1.2), around(0.7), "−29.0%). At the other end, “B” pays on average 20.0% more than “A”"),
        (around(1.02, 0.05), around(1.01), "(95% interval −3.0% to +7.0%), which is within sampling noise."),
        (around(1.0), around(1.0), "pays on average about the same as “A”"),
        (around(3.0, thin=True), around(1.1), "“C” pays on average 10.0% more"),
    ],
)
def test_the_widest_gap(usual, b, c, words):
    assert words in given(usual, *ratios(b, c))["The widest gap by group"]


def test_another_method_may_have_another_widest_gap(usual):
    found = given(usual, *ratios(around(1.5), around(1.1)), *ratios(around(1.01), around(0.8), "blind"))
    assert "becomes −20.0% under the blind method (“C”)" in found["The widest gap by group"]


def test_no_gap_is_stated_against_a_thin_reference(usual):
    methods = ("best_estimate", "blind", "discrimination_free")
    found = given(usual, *(("mean_ratio", method, "A", {"thin": True}) for method in methods))
    assert "The widest gap by group" not in found and "The mean premium is" in found["Blind"]


def test_drivers_include_what_the_group_itself_adds(usual):
    gap = ("mean_difference", "best_estimate", "B", around(0.8))
    widest = ratios(around(1.5), around(1.1))
    found = given(usual, *widest, gap, ("marginal_effect", "best_estimate", "B", around(0.5)))["What drives it"]
    assert "is +0.800 a policy" in found and "held equal it would be +0.500" in found and ": income (+" in found
    assert "What drives it" not in given(usual, *widest, (*gap[:3], around(0.1, 0.2)))


def test_proxy_effects_rank_groups_by_share(usual):
    def proxy(*excesses):
        changes = [("proxy_vulnerability", "blind", g, {"value": v}) for g, v in zip("ABC", excesses, strict=True)]
        means = [("mean_premium", "discrimination_free", g, {"value": v}) for g, v in (("B", 4.0), ("C", 1.0))]
        return given(usual, *changes, *means)["Proxy effects"]

    assert "“C” is the group most exposed: it pays 10.0% more" in proxy(0.0, 0.2, 0.1)
    assert "no group pays noticeably more" in proxy(-0.1, -0.2, -0.1)


def test_passing_by_sampling_noise_is_not_called_parity(usual):
    run, tables = usual
    parity = exhibit(tables, "parity")
    for test, (largest, reached) in zip(parity["verdicts"], [(0.4, False), (0.06, True), (0.02, True)], strict=True):
        test.update(largest=largest, reached=reached)
    found = findings(run, with_exhibit(tables, "parity", parity))["Parity by group"]
    assert "It is reached under the discrimination-free method (0.020)." in found
    assert "Under the blind method (0.060) the excess is within sampling noise" in found
    assert "It is not reached under the best estimate (0.400)." in found


@pytest.mark.parametrize(
    ("total", "lost", "collects", "deviance"),
    [
        (0.031, 7.0, "3.1% more", "7.0 higher"),
        (-0.031, -7.0, "3.1% less", "7.0 lower"),
        (1e-9, 0, *["about the same"] * 2),
    ],
)
def test_who_pays_under_the_method_with_the_narrowest_gap(usual, total, lost, collects, deviance):
    changes = [
        ("total_premium_change", "blind", None, {"value": total}),
        ("deviance_lost", "blind", None, {"value": lost}),
    ]
    shifts = [("total_premium_change", "blind", g, {"value": v}) for g, v in zip("ABC", (0.0, -0.2, 0.1), strict=True)]
    found = given(usual, *ratios(around(1.0), around(1.0), "blind"), *changes, *shifts)["Who pays"]
    assert found.startswith("Of the fairness methods, the blind method leaves the narrowest gap.")
    assert f"collects {collects} in total" in found and found.endswith(f"is {deviance}.")
    assert "from +10.0% for “C” to −20.0% for “B”" in found


def test_denials_are_weighed_against_noise(usual):
    assert "(“A”) to" in findings(*usual)["Eligibility"] and "sampling noise" not in findings(*usual)["Eligibility"]
    chance = [("denial_z_p_value", "discrimination_free", group, {"value": 0.3}) for group in "BC"]
    assert "No group differs from “A” by more than sampling noise" in given(usual, *chance)["Eligibility"]
    assert "no policy" in given(usual, ("denial_rate", "discrimination_free", None, {"value": 0}))["Eligibility"]


def test_a_full_run(full):
    found = findings(*full)
    assert found["The widest gap by group"].startswith("Under today's tariff, “B” pays")
    assert "by region: “" in found["Other attributes"] and "isle" not in found["Other attributes"]
    assert "by group & region" in found["Attributes combined"]
    assert found["Alternatives"] == (
        "Of 4 candidates scored on held-out policies, the transport method with strength 1 leaves the least distance "
        "between groups: 0.080, against 0.700 under the best estimate. Its deviance is 21.5 higher."
    )
    assert found["Data"].startswith("3 policies were rejected as faulty or incomplete (0.1%).")
    assert "fewer than 30 priced policies" in found["Thin groups"]
    assert "today's tariff may include them" in found["What the figures leave out"]
    assert "a 90% interval" in found["What the figures leave out"]


def test_a_fit_that_did_not_converge_is_a_finding(usual):
    run, tables = usual
    assert "Take care" not in findings(run, tables)
    fits = tables["fits"].assign(converged=np.arange(len(tables["fits"])) > 0)
    found = findings(run, tables | {"fits": fits})
    assert found["Take care"] == "1 fit did not converge: healthy → disabled under the best estimate."


def test_a_product_in_words():
    terms = {"while_in": {"disabled": "benefit"}, "on_entry": {"dead": 10_000}, "premium": {"while_in": ["healthy"]}}
    terms |= {"interest": 0.035, "growth": 0.02, "elimination": 0.25, "benefit_limit": 1, "term": 20, "frequency": 12}
    assert contracts.describe(json.loads(Product(**terms).model_dump_json(exclude_none=True))) == (
        "It pays the policy's “benefit” a year while disabled and 10,000 on entering the state “dead”, indexed at 2% a "
        "year, after 0.25 years on claim, for at most 1 year of claims, within a term of 20 years. The premium is "
        "level, and paid while healthy. Payments fall 12 times a year. Interest is 3.5%."
    )


def test_a_gross_premium_is_not_said_to_leave_expenses_out(book):
    found = findings(*book)
    assert "also covers expenses, a margin of 10% of benefits and a profit of 4% of premiums" in found["The product"]
    assert "nothing is added" not in found["What the figures leave out"]
    assert "include the error in the fitted rates" in found["What the figures leave out"]


def test_rounding_never_turns_some_into_none_or_all():
    shares = [0, 3e-6, 0.1234, 0.99999, 1, np.nan]
    assert list(map(text.share, shares)) == ["0.0%", "<0.1%", "12.3%", ">99.9%", "100.0%", "–"]
