"""Rate cards, against quotes for the same applicants."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fairltc
from tests.support.jobs import command

PLANS = ["=1+1", "01234", "Gold, plus"]
LIFE = {"on_entry": {"dead": "sum"}, "expenses": {"issue": 90}, "interest": 0.03, "terminal_age": 90}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Dates, a calendar, age next birthday, derived columns, and a factor named as one of the card's own columns."""
    rng, size = np.random.default_rng(0), 900
    issued = pd.Timestamp("2000-03-01") + pd.to_timedelta(rng.integers(0, 3000, size), "D")
    policies = pd.DataFrame({
        "id": range(size),
        "born": issued - pd.to_timedelta(rng.integers(56 * 366, 70 * 365, size), "D"),
        "issued": issued,
        "product": rng.choice(PLANS, size),
        "race": rng.choice(["A", "B"], size),
        "weight": rng.normal(80, 9, size),
        "height": rng.normal(1.75, 0.05, size),
        "sum": rng.choice([10_000, 25_000, 25_000, 25_000, 90_000], size),
    })  # fmt: skip
    ended = issued + pd.to_timedelta(rng.integers(30, 4000, size), "D")
    history = pd.DataFrame({"id": range(size), "start": issued, "end": ended, "to": rng.choice(["dead", None], size)})
    derive = {"bmi": "weight / height / height", "late": "if(issue_age >= 62, 'yes', 'no')"}
    config = {
        "policies": {"id": "id", "birth_date": "born", "issue_date": "issued", "derive": derive},
        "history": {"start": "start", "end": "end", "to": "to"},
        "transitions": {"alive": ["dead"]},
        "age_basis": "next",
        "model": {"formula": "age + year + product + bmi + late"},
        "sensitive": "race",
        "methods": ["best_estimate", "blind"],
        "products": {"life": LIFE},
        "output": {"path": str(tmp_path_factory.mktemp("card")), "format": "parquet", "skip": ["exposure", "cells"]},
    }  # fmt: skip
    return fairltc.run(config, policies=policies, history=history)


def quoted(run, rows):
    """The quotes of applicants with the rows' factors, who are insured on a birthday."""
    year = rows["issue_year"].astype(int)
    applicants = rows.assign(
        id=range(len(rows)),
        issued=year.astype(str) + "-07-01",
        born=(year - rows["issue_age"]).astype(str) + "-07-01",
        product=rows["product (factor)"],
        race=rows["race"].fillna("A"),
    )
    prices = run.quote(applicants.drop(columns="issue_age")).prices.set_index(["policy_id", "method"])
    return prices.loc[list(zip(applicants["id"].astype(str), rows["method"], strict=True))]


def test_a_card_needs_no_choices_and_equals_quotes(run):
    card = run.rate_card()
    rows = card.premiums
    assert rows.groupby("method").size().to_dict() == {"best_estimate": 14 * 3 * 2, "blind": 14 * 3}
    assert rows.loc[rows["method"] == "blind", "race"].isna().all()
    assert "sum is 25000 in every row" in " ".join(card.notes)
    expected = quoted(run, rows.assign(weight=rows["bmi"], height=1).drop(columns="bmi"))
    columns = ["age", "premium", "net_premium", "loss_ratio"]
    assert_allclose(rows[columns], expected[columns], rtol=1e-12)


def test_a_factor_may_be_chosen_by_what_it_is_derived_from(run):
    levels = {"WEIGHT": [70, 95], "height": 1.8, "race": "b", "issue_year": [2020, 2030], "sum": 5e4}
    card = run.rate_card([62, 63], levels, method="best_estimate")
    assert (len(card.premiums), card.notes) == (2 * 2 * 2 * 3, [])
    assert_allclose(card.premiums["premium"], quoted(run, card.premiums)["premium"], rtol=1e-12)


def test_text_stays_text(run, tmp_path):
    asked = ["rate-card", run.config.output.path, "--ages", "60-61,65", "--level", 'product="Gold, plus",=1+1,01234']
    printed = command(*asked).table
    assert set(printed["product (factor)"]) == {"'=1+1", "01234", "Gold, plus"}
    assert set(command(*asked, "--no-spreadsheet-safe").table["product (factor)"]) == set(PLANS)
    for name in ("card.xlsx", "card.csv"):
        assert command(*asked, "--output", tmp_path / name).status == 0
    assert_allclose(pd.read_csv(tmp_path / "card.csv")["premium"], printed["premium"])
    cells = {head.value: rest for head, *rest in openpyxl.load_workbook(tmp_path / "card.xlsx")["rates"].columns}
    assert {(cell.value, cell.data_type) for cell in cells["product (factor)"]} == {(plan, "s") for plan in PLANS}
    assert_allclose([cell.value for cell in cells["premium"]], printed["premium"], rtol=1e-15)


def test_rows_without_a_price_are_left_out_with_the_reason(run):
    card = run.rate_card([90, 91], method="blind")
    assert set(card.premiums["age"]) == {90}
    assert "3 of the rows of life under blind are left out" in card.notes[-1] and "terminal_age" in card.notes[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--ages", "80-50"], "rising range"),
        (["--ages", "500"], "from 0 to 130"),
        (["--ages", "95"], "No row of the rate card has a price"),
        (["--level", "bim=20"], "Did you mean 'bmi'?"),
        (["--level", "race=C"], "race has no level 'C'"),
        (["--level", "race=A", "--method", "blind"], "'race' is not a rating factor"),
        (["--level", "bmi=high"], "bmi is a number"),
        (["--level", "sum=100,000"], "thousands separators"),
        (["--level", "sum"], "Write sex=F,M"),
        (["--level", f"sum={','.join(map(str, range(9000)))}"], "a worksheet holds"),
        (["--product", "lfe"], "Did you mean 'life'?"),
        (["--output", "card.pdf"], "End the name in .csv or .xlsx"),
    ],
)
def test_refusals(run, options, message):
    outcome = command("rate-card", run.config.output.path, *options)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err
