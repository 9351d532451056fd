"""Gross premiums, the book's tables and the warnings, through whole runs."""

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

import fairltc
from fairltc.job.request import STAGES
from fairltc.pricing.book import totals
from tests.support.jobs import assert_same_rows, command, simulated, write_study

DEATH, LAPSE, V = 0.02, 0.05, 1 / 1.04
TERM_LIFE = {
    "on_entry": {"dead": "sum"},
    "premium": {"while_in": ["alive"], "term": 6},
    "expenses": {"issue": 200, "yearly": 30, "premium": [0.8, 0.05], "claims": 0.01},
    "margin": 0.1,
    "profit": 0.05,
    "term": 10,
    "interest": 0.04,
}
SCENARIOS = {"deaths": {"rates": {"alive->dead": 1.5}}}


def term_life(folder, **changes):
    """Constant rates, so that every value is a geometric sum. The second policy is three years old."""
    (folder / "policies.csv").write_text("id,entry,sum,n,paid\na,40,100000,1,2500\nb,50,50000,3,1500\nc,50,,1,\n")
    (folder / "spells.csv").write_text("id,start,end,to\na,40,40,\nb,50,53,\nc,50,51,\n")
    rates = [(f"alive->{to}", age, rate) for to, rate in (("dead", DEATH), ("lapsed", LAPSE)) for age in range(40, 61)]
    pd.DataFrame(rates, columns=["transition", "age", "rate"]).to_csv(folder / "rates.csv", index=False)
    config = {
        "policies": {"source": "policies.csv", "id": "id", "issue_age": "entry", "count": "n"},
        "history": {"source": "spells.csv", "start": "start", "end": "end", "to": "to"},
        "transitions": {"alive": ["dead", "lapsed"]},
        "model": {"kind": "table", "source": "rates.csv"},
        "products": {"life": TERM_LIFE},
        "output": {"path": "out", "format": "parquet"},
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config | changes))
    return folder / "config.yaml"


def by_hand(assured, death=DEATH, now=0):
    """Present values after `now` years: of benefits, of all that is paid out, and of a premium of 1 and its share."""
    stay, year = np.exp(-death - LAPSE), np.arange(now, 10)
    alive = (stay * V) ** (year - now)
    benefits = assured * V * (1 - stay) * death / (death + LAPSE) * alive.sum()
    outgo = 1.11 * benefits + 30 * alive.sum() + 200 * (now == 0)
    return benefits, outgo, alive @ (year < 6), alive @ ((year < 6) * np.where(year == 0, 0.8, 0.05))


def gross(assured, death=DEATH):
    _, outgo, annuity, commission = by_hand(assured, death)
    return outgo / (0.95 * annuity - commission)


def reserve(assured, premium, now, death=DEATH):
    _, outgo, annuity, commission = by_hand(assured, death, now)
    return outgo - premium * (annuity - commission)


def test_a_book_of_term_life_agrees_with_geometric_sums(tmp_path, runtime_name):
    products = {"life": TERM_LIFE, "funeral": {"on_entry": {"dead": 1}, "term": 5, "interest": 0}}
    config = term_life(tmp_path, products=products, valuation="latest", scenarios=SCENARIOS, runtime=runtime_name)
    run = fairltc.run(config)

    def table(name):
        return run.table(name).query("product == 'life'").sort_values(list(run.table(name).columns[1:4]))

    prices, premiums = table("prices"), [gross(100_000), gross(50_000)]
    assert run.table("prices").groupby("product").size().to_dict() == {"funeral": 3, "life": 2}  # c has no sum
    net = [benefits / annuity for benefits, _, annuity, _ in map(by_hand, (100_000, 50_000))]
    assert_allclose(prices[["premium", "net_premium", "loss_ratio"]].T, [premiums, net, np.divide(net, premiums)])
    assert_allclose(table("reserves")["reserve"], [reserve(100_000, premiums[0], 0), reserve(50_000, premiums[1], 3)])

    for row, death in zip(table("scenarios").itertuples(), (DEATH, 1.5 * DEATH), strict=True):
        assert row.premium == pytest.approx(gross(100_000, death) + 3 * gross(50_000, death))
        held = reserve(100_000, premiums[0], 0, death) + 3 * reserve(50_000, premiums[1], 3, death)
        assert row.reserve == pytest.approx(held)

    year = np.arange(11)
    first, second = np.exp(-(DEATH + LAPSE) * year) * [year < 10, 3 * (year < 7)]
    assert_allclose(table("lives")["lives"], first + second)
    assert_allclose(
        table("cash_flows")["premiums"], premiums[0] * first * (year < 6) + premiums[1] * second * (year < 3)
    )
    assert_same_rows(run.quote(tmp_path / "policies.csv").prices, run.table("prices"))


def test_the_premium_charged_sets_reserves_and_no_quote_needs_it(tmp_path):
    terms = TERM_LIFE | {"premium": TERM_LIFE["premium"] | {"charged": "paid"}}
    config = term_life(tmp_path, products={"life": terms}, valuation="latest")
    for stage in STAGES:
        fairltc.run_stage(config, stage, "staged")
    run = fairltc.open_run(tmp_path / "out")
    found = run.table("reserves").sort_values("policy_id")["reserve"]
    assert_allclose(found, [reserve(100_000, 2500, 0), reserve(50_000, 1500, 3)])
    assert command("export", tmp_path / "out", "cash_flows").table["premiums"][0] == pytest.approx(2500 + 3 * 1500)
    assert_allclose(run.quote(pd.DataFrame({"entry": [45], "sum": [1000]})).prices["premium"], gross(1000))


@pytest.mark.parametrize(
    ("changes", "written"),
    [
        ({}, set()),
        ({"output": {"cash_flows": True}}, {"cash_flows", "lives"}),
        ({"scenarios": SCENARIOS, "output": {"skip": ["cash_flows"]}}, {"scenarios"}),
    ],
)
def test_the_tables_that_are_written(tmp_path, changes, written):
    output = {"path": "out", "format": "parquet"} | changes.get("output", {})
    run = fairltc.run(term_life(tmp_path, **changes | {"output": output}))
    assert {path.name for path in (tmp_path / "out").iterdir()} & {"cash_flows", "lives", "scenarios"} == written
    assert run.report() == str(tmp_path / "out/report.html")


def test_scenarios_reuse_an_approved_model(tmp_path):
    care = {
        "while_in": {"disabled": 1000},
        "premium": {"while_in": ["healthy"]},
        "interest": 0.03,
        "profit": 0.1,
        "term": 10,
    }
    settings = {"model": {"formula": "age + sex"}, "intervals": 0.9, "fairness": {"correction": "proportional"}}
    output = {"path": "out", "format": "parquet", "skip": ["exposure", "cells"]}
    config = write_study(tmp_path, *simulated(600), products={"care": care}, output=output, **settings)
    first = fairltc.run(config)
    scenarios = "scenarios={same: {rates: {healthy->dead: 1}}, low: {interest: -0.01}}"
    second = fairltc.run(fairltc.load_config(config, [scenarios]), model_run_id=first.run_id)
    totals = second.table("scenarios").pivot(index="method", columns="scenario", values="premium")
    prices = first.table("prices")
    assert_allclose(totals["base"], prices.groupby("method")["premium"].sum())
    assert_allclose(totals["same"], totals["base"])
    assert (totals["low"] > totals["base"]).all()
    assert totals["base"]["discrimination_free"] == pytest.approx(totals["base"]["best_estimate"])
    assert (prices["lower"] < prices["premium"]).all() and (prices["premium"] < prices["upper"]).all()


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("products.life.interest=0.5", "warning: products.life.interest is 0.5, which means 50% a year"),
        ("products.life.growth=1", "If you meant 1%, write 0.01"),
        ("products.life.terminal_age=45", "Policy 'b' has no price for life: its issue age, 50, is above"),
        ("products.life.term=15", "alive->dead"),
        ("products.life.expenses.premium=[9, 0]", "so no premium can cover them"),
        ("scenarios.x.rates={alive->ded: 2}", "Did you mean 'alive->dead'?"),
    ],
)
def test_check_finds_what_needs_no_fit(tmp_path, setting, message):
    outcome = command("check", term_life(tmp_path), "--set", setting, "--strict")
    assert outcome.status == 2
    assert message in outcome.out + outcome.err


def test_check_passes_a_sound_book(tmp_path):
    assert command("check", term_life(tmp_path, scenarios=SCENARIOS), "--strict").status == 0


def test_reserves_too_many_to_keep_are_the_same(tmp_path, monkeypatch):
    config = term_life(tmp_path, valuation="latest")
    kept = fairltc.run(config)
    monkeypatch.setattr(totals, "_MOST_KEPT", 0)
    streamed = fairltc.run(config)
    for name in ("reserves", "cash_flows"):
        assert_same_rows(streamed.table(name), kept.table(name))
