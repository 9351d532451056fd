"""What the page holds, and what it never holds."""

import json
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fairltc
from fairltc.audit.exhibits import POINTS
from fairltc.portfolio.batch import ELIGIBLE
from fairltc.portfolio.dataset import InMemory
from fairltc.pricing.premiums import premiums
from fairltc.report.page import render
from tests.support.audits import (
    exhibit,
    fitted_tariffs,
    page_rows,
    run_in_memory,
    visible,
    with_exhibit,
    without_scripts,
)
from tests.support.portfolios import care_config, care_portfolio, draw_people

QUESTIONS = ["Who pays more?", "How much of that is proxy?", "What does each remedy cost?"]


@pytest.fixture(scope="module")
def page(full):
    return without_scripts(render(*full))


def titles(page):
    return re.findall(r"<h2><span>\d+</span>(.*?)</h2>", page)


def test_the_questions_come_first_and_each_section_starts_with_a_picture(page, book):
    assert re.findall(r"<h2>([^<]+)</h2>", page)[:3] == QUESTIONS
    assert titles(page) == [
        *("Findings", "Methods compared", "Premiums by issue age", "Who subsidises whom", "The audit, group by group"),
        *("Less discriminatory alternatives", "What the rating factors do", "Reserves", "How well the rates fit"),
        *("How long claims last", "Data quality", "Configuration and versions"),
    ]
    other = without_scripts(render(*book))
    assert set(titles(other)) - set(titles(page)) == {
        *("Where the premium goes", "Cash flows by year", "If the assumptions are wrong"),
        "Experience against the given tables",
    }
    for each in (page, other):
        for section in each.split("<section ")[1:-1]:
            assert re.search(r"<(figure|table|details|ul|p>)", section)[1] == "figure"
            assert all(table.count("<tr") <= 6 for table in re.sub(r"(?s)<details>.*", "", section).split("<table")[1:])
    assert not re.search(r"\b(nan|inf|None)\b", visible(other))
    assert not re.search(r"\b(nan|inf|None)\b", visible(page))
    assert re.findall(r"\w*lawful|\w*legal|complian\w+", visible(page)) == ["lawful", "unlawful"]  # the disclaimer


def test_a_run_without_groups_says_so(ungrouped):
    page = render(*ungrouped)
    assert titles(page)[:3] == ["Findings", "Premiums in brief", "Premiums by issue age"]
    assert "No groups were compared" in page and "The audit, group by group" not in page
    assert re.findall(r'<select id="(\w+)"', without_scripts(page)) == ["product"]


def test_warnings_come_before_any_figure_and_only_once(usual):
    run, tables = usual
    words = visible(render(run | {"notes": ["A note.", "A likely slip."], "warnings": ["A likely slip."]}, tables))
    assert words.index("A likely slip.") < words.index(QUESTIONS[0]) < words.index("A note.")
    assert words.count("A likely slip.") == 1 and "warning" not in visible(render(run, tables))


def test_an_interval_says_when_it_lacks_the_error_of_the_rates(usual):
    def ratio_and_impact(tables):
        page = render(usual[0], tables)
        lead = visible(page.split(QUESTIONS[0])[1].split("<ul")[0])
        ratio, impact = (
            page_rows(page, "Single premiums as charged")[3][3],
            page_rows(page, "Disparity against “A”")[2][1],
        )
        return "taking the fitted rates as known" in lead, ratio.endswith("†"), impact.endswith("†")

    tables = usual[1]
    assert ratio_and_impact(tables) == (False, False, True)
    format_1 = tables | {"audit": tables["audit"].drop(columns="includes_rate_error")}
    assert ratio_and_impact(format_1) == (True, True, True)


def test_inferred_groups_are_declared_before_any_figure(inferred, usual):
    run, tables = inferred
    content = exhibit(tables, "inference") | {"credit": "The tables are the Census Bureau's."}
    words = visible(render(run, with_exhibit(tables, "inference", content)))
    notice = "For 800 of 1,200 policies, race is not known. It was inferred from the probabilities in p and q"
    assert words.index(notice) < words.index(QUESTIONS[0])
    for sentence in [*content["assumptions"], content["credit"], "How well the priors are calibrated"]:
        assert sentence in words
    assert "inferred" not in visible(render(*usual))
    all_stated = with_exhibit(tables, "inference", content | {"stated": content["policies"]})
    assert "Groups were inferred" not in render(run, all_stated)


def test_the_credibility_given_to_experience(book):
    [table] = exhibit(book[1], "given_tables")["tables"]
    actual, expected = table["actual"], table["expected"]
    _, row = page_rows(render(*book).split("</span>Experience against the given tables")[1], "Credibility")
    assert row[1:3] == [f"{actual:,.0f}", f"{expected:,.1f}"] and row[3].startswith(f"{actual / expected:.2f} ")
    assert row[4:] == ["500", f"{expected / (500 + expected):.1%}", f"{(500 + actual) / (500 + expected):.2f}"]


@pytest.mark.parametrize(
    ("test", "words"),
    [
        ({"p_value": 0.4, "fails": False}, "(p = 0.400). That is within chance."),
        ({"p_value": 0.01, "fails": False}, "(p = 0.010). That is more than chance."),
        ({"p_value": 0.0, "fails": True}, "(p < 0.001). That is a plain misfit"),
    ],
)
def test_whether_the_rates_need_time_on_claim(usual, test, words):
    content = exhibit(usual[1], "continuance")
    content["states"][0]["markov_tests"] = [{"transition": "disabled->dead", "misplaced": 0.25} | test]
    shown = visible(render(usual[0], with_exhibit(usual[1], "continuance", content)))
    assert f"expects 25.0% of these terminations in the wrong band {words}" in shown


@pytest.mark.parametrize("run_id", ["glm", "gam", "boosted", "neural", "table"])
def test_a_run_stored_in_format_1_has_a_report_and_plots(tmp_path, run_id):
    run = fairltc.open_run(Path(__file__).parents[1] / "fixtures/format_1", run_id)
    page = without_scripts(Path(run.report(tmp_path / "report.html")).read_text(encoding="utf-8"))
    assert re.findall(r"<h2>([^<]+)</h2>", page)[:3] == QUESTIONS
    assert "They take the rates as known" in page and not re.search(r"\b(nan|inf)\b", visible(page))
    assert run.plot().axes[0].has_data() and run.plot(chart="who_pays").axes[0].has_data()


def test_the_table_of_cash_flows_loses_no_year(book):
    rows = [row for row in page_rows(render(*book).split("Cash flows in full")[1], "care")[1:] if len(row) > 1]
    shown = sum(float(row[2].replace(",", "")) for row in rows)
    assert shown == pytest.approx(book[1]["cash_flows"]["benefits"].sum(), abs=len(rows))


def test_the_comparison_shows_the_premiums_that_are_charged(usual, portfolio):
    eligible = portfolio.batch.policies.query(ELIGIBLE).reset_index(drop=True)
    best, blind, _ = premiums(fitted_tariffs(care_config(sensitive="group"), portfolio), eligible)
    means = pd.Series(blind).groupby(eligible["group"], observed=True).mean()
    heading, *rows = page_rows(render(*usual), "care by group, against “A”")
    shown = dict(zip(heading, rows[1], strict=True))
    assert (shown["Method"], shown["Mean premium"]) == ("Blind", f"{blind.mean():.3f}")
    assert shown["Widest gap"] == f"{means['B'] / means['A'] - 1:+.1%} B"
    assert shown["Total premium"].lstrip("+−") == f"{abs(blind.sum() / best.sum() - 1):.1%}"


def test_thin_groups_are_marked(page):
    rows = page_rows(page.split("care by region</summary>")[1], "Single premiums as charged")
    assert {row[0] for row in rows if "thin" in row[0]} == {"isle thin"}


def test_reserves_add_up(page):
    rows = [row[:3] for row in page_rows(page, "care: total reserve")[1:]]
    assert rows == [
        ["healthy", "900", "36,000,000 40,000 each"],
        ["disabled", "100", "20,000,000 200,000 each"],
        ["All", "1,000", "56,000,000 56,000 each"],
    ]


def test_candidates_are_measured_against_the_best_estimate(page):
    rows = {row[0]: row[1:3] for row in page_rows(page, "Candidates")}
    assert rows["Transport, strength 1"] == ["+21.5", "0.080"]
    assert rows["Adversarial, alpha 0.2"] == ["–", "–"] and "could not be fitted" in page


def test_a_step_scales_a_marginal_effect(usual):
    run, tables = usual
    effect = tables["audit"].query("measure == 'marginal_effect' and term == 'bmi' and reference_age.isna()")["value"]
    page = render(run, with_exhibit(tables, "steps", {"bmi": 1000}))
    name, best, *_ = page_rows(page, "Marginal effects on the single premium of care")[1]
    assert (name, float(best.split()[0])) == ("bmi per 1,000", pytest.approx(1000 * effect.iloc[0], abs=0.001))


def test_one_transition_puts_the_methods_side_by_side(usual):
    run, tables = usual
    experience = tables["experience"].query("transition == 'healthy->dead'")
    rows = page_rows(render(run, tables | {"experience": experience}), "Actual against expected, by group")
    ratio = experience.query("method == 'blind' and group == 'C'")["ratio"].item()
    assert rows[0] == ["Group", "Best estimate", "Blind", "Discrimination-free"]
    assert rows[3][0] == "C" and rows[3][2].startswith(f"{ratio:.2f} ")


def test_the_header_has_the_users_note_and_says_when_the_models_are_older(usual):
    run, tables = usual
    config = json.dumps(json.loads(run["config"]) | {"note": "A <b>draft</b>."})
    header = visible(render(run | {"config": config, "model_run_id": "run-1"}, tables).split("<main>")[0])
    assert "A <b>draft</b>." in header and "Models from run run-1" in header


def test_the_order_of_stored_rows_does_not_matter(full, page):
    run, tables = full
    shuffled = {name: table.sample(frac=1, random_state=0) for name, table in tables.items()}
    assert without_scripts(render(run, shuffled)) == page


def test_absent_tables_leave_their_sections_out(usual):
    assert titles(render(usual[0], {})) == ["Findings", "Data quality", "Configuration and versions"]


@pytest.mark.parametrize(("eligible", "words"), [(0, "Nothing was priced"), (1, "rests on 1 policy")])
@pytest.mark.filterwarnings("error")
def test_hardly_anyone_is_eligible(portfolio, eligible, words):
    policies = portfolio.batch.policies.assign(**{ELIGIBLE: np.arange(portfolio.size) < eligible})
    few = InMemory(replace(portfolio.batch, policies=policies), portfolio.covariates)
    page = without_scripts(render(*run_in_memory(care_config(sensitive="group", eligible="bmi > 50"), few)))
    assert words in page and not re.search(r"\b(nan|inf)\b", page)


def test_no_policy_can_be_picked_out(full, page, portfolio):
    assert "POLICY-" not in page + "".join(table.to_csv() for table in full[1].values())
    for name in ("issue_age", "income", "bmi", "today"):
        values = {f"{abs(value):.6f}" for value in portfolio.batch.policies[name]}
        assert not values & set(re.findall(r"\d+\.\d{6}", visible(page)))
    for panel in exhibit(full[1], "premiums")["panels"]:
        points = list(zip(panel["points"]["age"], panel["points"]["premium"], strict=True))
        assert points == sorted(points)  # so that no point can be followed from one panel to the next
        assert all(isinstance(age, int) and premium == float(f"{premium:.3g}") for age, premium in points)


def test_the_page_stops_growing_with_the_portfolio():
    config = care_config("age + income", sensitive="group", model={"sample": 3000}, fairness={"reference_ages": [65]})
    runs = [run_in_memory(config, care_portfolio(size)) for size in (4000, 20_000)]
    small, large = (len(without_scripts(render(*run))) for run in runs)
    assert large < 1.02 * small
    assert len(exhibit(runs[1][1], "premiums")["panels"][0]["points"]["age"]) == POINTS


def test_many_products_and_groups_add_under_five_megabytes_to_the_charting_library():
    people = draw_people(2500)
    county = pd.Categorical([f"A county with a long name, number {number % 45}" for number in range(2500)])
    config = care_config(sensitive="group", audit={"attributes": ["county"]}, fairness={"reference_ages": [65]})
    run, tables = run_in_memory(config, care_portfolio(people=people.assign(county=county)))
    names, settings = [f"product {number}" for number in range(16)], json.loads(run["config"])
    settings["products"] = dict.fromkeys(names, settings["products"]["care"])
    audit, figure = tables["audit"].query("attribute != 'group & county'"), exhibit(tables, "premiums")
    figure["panels"] = [panel | {"product": name} for name in names for panel in figure["panels"]]
    tables = with_exhibit(tables, "premiums", figure) | {"audit": pd.concat(audit.assign(product=n) for n in names)}
    reasons = {f"column {number} has no value": 1 for number in range(5000)}
    page = render(run | {"config": json.dumps(settings), "reasons": reasons, "notes": list(reasons)}, tables)
    assert len(without_scripts(page).encode()) < 5_000_000
    for words in ("The first 12 of 16 products", "only in the audit table", "40 largest of 45", "200 of 5000"):
        assert words in page


def test_the_page_loads_no_heavy_library():
    check = "import sys, fairltc.report.page as page; page._scripts()"
    check += "; sys.exit(bool({'matplotlib', 'plotly', 'pyspark'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
