"""The ways in which files and expressions once gave a wrong number, each through a run and a quote."""

import datetime as dt
import html

import numpy as np
import pandas as pd
import pytest
import yaml

import fairltc
from tests.support.jobs import assert_same_rows, command

BORN = [dt.date(1940, 3, 1) + dt.timedelta(97 * number) for number in range(40)]
POLICIES = pd.DataFrame(
    {
        "id": range(1, 41),
        "born": BORN,
        "issued": [dt.date(2005, 1, 1) + dt.timedelta(31 * number) for number in range(40)],
        "ended": [dt.date(2012, 1, 1) + dt.timedelta(50 * number) for number in range(40)],
        "why": ["dead", "lapsed", "lapsed"] * 13 + ["dead"],
        "zip": ["01234-5678", "01234-0001", "90210-1111", "90210-2222"] * 10,
        "cover": [1_000, 10_000, 999, 100_000, 1_000] * 8,
    }
)


def study(folder, policies=POLICIES, *, formula="age", encoding="utf-8", **own):
    policies.to_csv(folder / "policies.csv", index=False)
    settings = {
        "policies": {"source": "policies.csv", "id": "id", "birth_date": "born", "issue_date": "issued", **own},
        "history": {"layout": "claims", "exit": "ended", "exit_to": "why", "censored": ["lapsed"]},
        "transitions": {"alive": ["dead"]},
        "model": {"formula": formula},
        "products": {"life": {"on_entry": {"dead": 1_000}, "term": 10, "interest": 0.03}},
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(settings, allow_unicode=True, sort_keys=False), encoding)
    return folder / "config.yaml"


def counted_from(zero):
    days = {name: (pd.to_datetime(POLICIES[name]) - pd.Timestamp(zero)).dt.days for name in ("born", "issued", "ended")}
    return POLICIES.assign(**days)


def test_day_numbers_give_the_prices_of_written_dates_and_are_never_guessed(tmp_path):
    config = study(tmp_path, counted_from("1960-01-01"))
    refused = command("check", config)
    assert refused.status == 2 and "`dates: sas`" in refused.err
    run = fairltc.run(fairltc.load_config(config, ["policies.source.dates=sas"]), tmp_path / "out")
    counted_from("1899-12-30").to_csv(tmp_path / "excel.csv", index=False)
    for applicants in (POLICIES, tmp_path / "policies.csv", {"path": tmp_path / "excel.csv", "dates": "excel"}):
        assert_same_rows(run.quote(applicants).prices, run.table("prices"))
    with pytest.raises(fairltc.FairltcError, match="origin is in doubt"):
        run.quote(tmp_path / "excel.csv")


def test_a_run_and_a_quote_give_an_expression_one_value(tmp_path, runtime_name):
    derive = {
        "days": "issued - born",
        "digits": "floor(log10(cover))",
        "area": "split(zip, '-')[0]",
        "thousands": "cover div 1000",
    }
    expected = {
        "days": [days.days for days in POLICIES["issued"] - POLICIES["born"]],
        "digits": [3, 4, 2, 5, 3] * 8,
        "thousands": POLICIES["cover"] // 1_000,
    }
    amounts = [f"products.{name}={{on_entry: {{dead: {name}}}, term: 10, interest: 0.03}}" for name in expected]
    config = study(tmp_path, formula="C(area)", derive=derive)
    run = fairltc.run(fairltc.load_config(config, [f"runtime={runtime_name}", *amounts]), tmp_path / "out")
    premiums = run.table("prices").astype({"policy_id": int}).pivot_table("premium", "policy_id", "product")
    for name, values in expected.items():
        np.testing.assert_allclose(1_000 * premiums[name] / premiums["life"], values)
    assert run.quote(POLICIES[:1].assign(zip="1234-1")).refusals()[0].endswith("has not seen: 1234")
    assert_same_rows(run.quote(tmp_path / "policies.csv").prices, run.table("prices"))


def test_a_configuration_that_is_not_utf_8_draws_a_warning_wherever_one_is_shown(tmp_path):
    config = study(tmp_path, encoding="cp1250", where="zip <> 'Śląskie'")
    warning = "config.yaml is not UTF-8, and was taken for Windows-1252, which gives 'Œl¹skie' in line 6."
    assert f"warning: {warning}" in command("check", config).out
    assert command("check", config, "--strict").status == 2
    assert warning in command("run", config, "--output", tmp_path / "out").out
    assert warning in html.unescape((tmp_path / "out" / "report.html").read_text())
    assert not fairltc.check(study(tmp_path, where="zip <> 'Śląskie'")).warnings
