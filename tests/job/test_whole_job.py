"""One Delta run from the command line on each runtime, and all that a user does with it afterwards."""

import io
import json
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from deltalake import DeltaTable

import fairltc
from fairltc.store.tables import TABLES
from fairltc.studies.simulation import TRUE_COEFFICIENTS
from tests.support.jobs import WITHOUT_SPARK, Outcome, assert_same_rows, command, simulated, write_study

SIZE = 5000
WRITTEN = sorted(set(TABLES) - {"memberships"})  # every group is stated


@pytest.fixture(scope="module")
def policies():
    policies = simulated(SIZE)[0].astype({"bmi": object})
    policies.loc[7, "bmi"] = "heavy"
    return pd.concat([policies, policies[:3]], ignore_index=True)


@pytest.fixture(scope="module")
def config(tmp_path_factory, policies, runtime_name):
    path = write_study(
        tmp_path_factory.mktemp("study"),
        policies,
        simulated(SIZE)[1],
        intervals=0.95,
        eligible="floor(issue_age) in (60, 61, 62, 63, 64, 65, 56)",  # in a small book, each issue age adds time
        valuation="latest",
        scenarios={"more_claims": {"rates": {"healthy->disabled": 1.1}}},
        runtime=runtime_name,
    )
    # A sample smaller than the portfolio makes the fit and the audit pass over it.
    path.write_text(path.read_text().replace("model:\n", "model:\n  sample: 2500\n"))
    return path


@pytest.fixture(scope="module")
def outcome(config):
    return command("run", config, "--output", config.parent / "out", "--run-id", "first")


@pytest.fixture
def out(config, outcome):
    assert outcome.status == 0, outcome.err
    return config.parent / "out"


@pytest.fixture
def copy(out, tmp_path):
    return shutil.copytree(out, tmp_path / "out")


def test_the_summary_gives_counts_prices_and_places(out, outcome):
    prices = fairltc.open_run(out).table("prices")
    assert f"{SIZE - 1:,} accepted" in outcome.out and "3 duplicates" in outcome.out
    assert f"{prices.groupby('method')['premium'].mean()['blind']:.3f}" in outcome.out
    assert "fitted by newton" in outcome.out and str(out / "report.html") in outcome.out
    assert "Pricing" in outcome.err and (out / "report.html").stat().st_size > 50_000


def test_every_row_is_accounted_for(out, policies):
    run = fairltc.open_run(out)
    counts, rejects = run.counts, run.table("rejects")
    assert counts["rows_read"] == len(policies) + len(simulated(SIZE)[1])
    assert counts["rows_read"] == sum(
        counts[f"rows_{fate}"] for fate in ("accepted", "left_out", "duplicate", "rejected")
    )
    assert len(rejects) == counts["rows_rejected"] and set(rejects["policy_id"]) == {"000008"}
    assert len(run.table("prices")) == 3 * counts["policies_eligible"]


def test_check_agrees_with_the_run(out, config):
    found, fits = fairltc.check(config), fairltc.open_run(out).table("fits").query("method == 'blind'")
    assert found.counts == fairltc.open_run(out).counts
    np.testing.assert_allclose(found.transitions.loc[fits["transition"]], fits[["events", "exposure"]], rtol=1e-12)
    assert "heavy" in str(found)


@pytest.mark.parametrize("setting", ["fairness.weights={Whyte: 1}", "audit.reference.race=Whyte"])
def test_check_refuses_a_group_that_the_run_would(config, setting):
    policies, spells = simulated(50)
    with pytest.raises(fairltc.FairltcError, match=f"^{setting.partition('=')[0]}: .*Did you mean 'White'"):
        fairltc.check(fairltc.load_config(config, [setting]), policies=policies, history=spells)


def test_check_warns_of_groups_that_would_stop_the_run(config):
    policies, spells = simulated(50)
    found = fairltc.check(config, policies=policies.assign(race="White"), history=spells)
    assert "A run would stop here. sensitive: race has a single group" in str(found)


def test_the_deltalake_package_opens_every_table(out):
    run = fairltc.open_run(out)
    for name in WRITTEN:
        assert DeltaTable(out / name).to_pyarrow_dataset().to_table().num_rows == len(run.table(name)), name


def test_the_fit_recovers_the_true_coefficients(out):
    found = command("export", out, "coefficients").table.query("method == 'best_estimate'")
    truth = [TRUE_COEFFICIENTS[row.transition][row.term] for row in found.itertuples()]
    scores = (found["estimate"] - truth) / found["std_error"]
    assert len(scores) == 64 and scores.abs().max() < 3.5 and 0.7 < scores.std() < 1.3


def test_the_runs_row_has_the_stages_times(out):
    [seconds] = command("export", out, "runs").table["seconds"]
    assert {"fit", "price"} <= set(json.loads(seconds))


def test_quotes_equal_batch_prices_without_java_or_pyspark(out, config):
    arguments = [sys.executable, "-c", WITHOUT_SPARK, "quote", out, config.parent / "policies.csv"]
    done = subprocess.run(arguments, capture_output=True, text=True, env={"PATH": ""})
    assert_same_rows(Outcome(done.returncode, done.stdout, done.stderr).table, command("export", out, "prices").table)
    assert "applicant 000008 is not quoted: bmi" in done.stderr


def test_applicants_who_cannot_be_priced_are_named_and_the_others_quoted(out, policies):
    applicants = policies[:4].assign(
        issue_age=[60, 45, 60, 60], smoking=["Never", "Never", "Pipe", "Never"], income=[1e4, 1e4, 1e4, None]
    )
    quotation = fairltc.quote(out, applicants.drop(columns="race"))
    assert quotation.prices[["policy_id", "method"]].values.tolist() == [
        ["000001", "blind"],
        ["000001", "discrimination_free"],
    ]
    assert "no quotes for best_estimate" in quotation.notes[-1]
    for line, word in zip(quotation.refusals(), ["eligible", "Pipe", "income"], strict=True):
        assert word in line


def test_a_projection_reproduces_the_quote(out, policies):
    run, applicant = fairltc.open_run(out), policies[:1].assign(issue_age=65)
    premium = run.quote(applicant).prices.set_index("method")["premium"]["blind"]
    disabled = run.project(applicant, method="blind").probabilities["disabled"]
    assert (disabled / 1.03 ** np.arange(len(disabled))).sum() == pytest.approx(premium, rel=1e-10)


def test_a_retry_of_a_complete_run_repeats_nothing(copy, config):
    before = sorted(copy.rglob("*"))
    assert "complete already" in command("run", config, "--output", copy, "--run-id", "first").err
    changed = command("run", config, "--output", copy, "--run-id", "first", "--set", "products.ltc.interest=0")
    assert changed.status == 2 and "differs in its products" in changed.err
    assert sorted(copy.rglob("*")) == before


@pytest.mark.slow
def test_stages_give_the_same_tables_whatever_the_partitioning(out, copy, config, monkeypatch):
    arguments = ["run", config, "--output", copy, "--run-id", "staged", "--stage"]
    assert "Run the earlier stages first" in command(*arguments, "fit").err
    monkeypatch.setattr("fairltc.runtimes.local.rows.PARTITION_ROWS", 2777)
    for stage in ("exposure", "fit", "price", "price", "audit"):  # a scheduler retries one
        assert fairltc.open_run(copy).run_id == "first"
        assert command(*arguments, stage).status == 0
        if stage == "exposure":
            assert "differs in its seed" in command(*arguments, "fit", "--set", "seed=1").err
    whole, staged = fairltc.open_run(out), fairltc.open_run(copy)
    assert (staged.run_id, staged.counts, staged.notes) == ("staged", whole.counts, whole.notes)
    for name in set(WRITTEN) - {"runs", "models", "exhibits", "training", "alternatives"}:
        assert_same_rows(staged.table(name), whole.table(name), rtol=1e-7)


def test_an_approved_model_prices_a_new_portfolio(copy, config):
    policies, spells = simulated(200, seed=1)
    policies["cover"] = np.arange(200.0)
    settings = fairltc.load_config(config, ["output.skip=[exposure, cells]", "products.ltc.while_in.disabled=cover"])
    later = fairltc.run(settings, copy, policies=policies, history=spells, model_run_id="first")
    assert_same_rows(later.table("prices"), later.quote(policies).prices)
    assert_same_rows(later.table("coefficients"), fairltc.open_run(copy, "first").table("coefficients"))
    unit = fairltc.quote(copy, policies, "first").prices.merge(policies[["policy_id", "cover"]])
    assert later.table("prices")["premium"].sum() == pytest.approx((unit["premium"] * unit["cover"]).sum(), rel=1e-10)
    assert "first" in command("runs", copy).out.splitlines()[-1]


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ("model.formulae=age", "Did you mean 'formula"),
        ("products.ltc.interest=high", "products.ltc.interest"),
        ("policies.source=absent.csv", "absent.csv"),
        ("model.formula=age + height", "height"),
        ("policies.where=issue_age > 200", "policies.where"),
        ("model.formula=age + log(wealth)", "log(wealth)"),
    ],
)
def test_bad_input_exits_2_and_leaves_earlier_results_untouched(copy, config, setting, named):
    before = {file: file.read_bytes() for file in copy.rglob("*") if file.is_file()}
    refusal = command("run", config, "--output", copy, "--set", setting)
    assert refusal.status == 2 and named in refusal.err.splitlines()[-1]
    assert {file: file.read_bytes() for file in copy.rglob("*") if file.is_file()} == before


def test_the_report_is_rebuilt_and_the_run_removed(copy):
    page = (copy / "report.html").read_text()
    (copy / "report.html").unlink()
    assert command("report", copy).status == 0 and (copy / "report.html").read_text() == page
    assert command("clean", copy, "--run", "first").out == "Removed first\n"
    assert "holds no complete run" in command("export", copy, "prices").err


def test_export_from_python_writes_what_the_command_does(out):
    fairltc.export(out, "fits", stream := io.StringIO())
    assert stream.getvalue() == command("export", out, "fits").out
