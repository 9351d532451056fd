"""Which runtime takes a run, and that the two give the same one."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import fairltc
from fairltc.cli.entry import job
from fairltc.store.tables import TABLES
from tests.support.jobs import WITHOUT_SPARK, assert_same_rows, command, simulated, write_study

RELEASED = Path(__file__).parents[1] / "fixtures/format_1"


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """A dirty book, with too many rows for a source to be held whole."""
    policies, spells = simulated(7500)
    policies = policies.astype({"bmi": object})
    policies.loc[[7, 70], "bmi"], policies.loc[[8, 9], "policy_id"], policies.loc[10, "sex"] = "heavy", None, " female"
    policies, spells = pd.concat([policies, policies[5:9]]), pd.concat([spells, spells[:2].assign(policy_id="nobody")])
    changes = {
        "model": {"formula": "age + sex + heavy + duration", "sample": 3000},
        "eligible": "issue_age >= 60 and issue_age < 67",
        "intervals": 0.9,
        "valuation": "latest",
    }
    path = write_study(tmp_path_factory.mktemp("study"), policies, spells, **changes)
    derive = "policies:\n  derive: {heavy: 'floor(bmi / 5)'}\n  where: income > 3000\n"
    path.write_text(path.read_text().replace("policies:\n", derive, 1))
    return path


@pytest.fixture
def small(tmp_path):
    return write_study(tmp_path, *simulated(400), model={"formula": "age"}, sensitive=[], methods=["best_estimate"])


def without_spark(*arguments):
    program = [sys.executable, "-c", WITHOUT_SPARK, *map(str, arguments)]
    return subprocess.run(program, capture_output=True, text=True, env={"PATH": ""})


def routine(run):
    return [note for note in run.notes if not note.startswith("Runtime: ")]


def test_they_take_turns_in_a_released_store_and_give_the_same_run(spark, config, tmp_path):
    store = shutil.copytree(RELEASED, tmp_path / "store")
    local, on_spark = fairltc.run(config, store), fairltc.run(config, store, spark=spark)
    assert [run.table("runs")["runtime"][0] for run in (local, on_spark)] == ["local", "spark"]
    assert (local.counts, routine(local)) == (on_spark.counts, routine(on_spark))
    assert min(local.counts.values()) > 0
    for name in set(TABLES) - {"runs", "models", "exhibits"}:
        if (store / name).exists() and len(table := on_spark.table(name)):
            assert_same_rows(local.table(name), table, rtol=1e-9 if name in ("prices", "reserves") else 1e-7)
    for name in ("prices", "cells"):  # Spark reads what deltalake logged
        assert_same_rows(local.frame(name).toPandas(), local.table(name))
    [row] = local.frame("runs").collect()
    assert (row.notes, row.reasons) == (local.notes, local.table("runs")["reasons"][0])
    assert_same_rows(fairltc.open_run(store, "glm").table("prices"), fairltc.open_run(RELEASED, "glm").table("prices"))


def test_stages_may_take_turns_too(spark, small, tmp_path):
    for stage, session in {"exposure": spark, "fit": None, "price": spark, "audit": None}.items():
        fairltc.run_stage(small, stage, "mixed", tmp_path / "out", spark=session)
    mixed = fairltc.open_run(tmp_path / "out")
    assert mixed.table("runs")["runtime"][0] == "spark, local"
    assert_same_rows(mixed.table("prices"), fairltc.run(small, tmp_path / "out").table("prices"), rtol=1e-9)


def test_auto_turns_to_spark_for_an_expression_that_needs_it(spark, small):
    settings = fairltc.load_config(small, ["policies.where=soundex(sex) = 'F540'"])
    found = fairltc.check(settings)
    assert found.notes[0].startswith("Runtime: spark (policies.where") and 0 < found.counts["policies_accepted"] < 400


def test_a_script_for_spark_stays_on_spark(spark, small, capsys):
    with pytest.raises(SystemExit, match="0"):
        job(["check", str(small)])
    assert "Runtime: spark (it runs under a script for spark-submit)" in capsys.readouterr().out


def test_auto_turns_to_spark_when_memory_is_short(spark, small, monkeypatch):
    monkeypatch.setattr("fairltc.runtimes.choice.text_bytes", lambda _: 10**13)
    assert "GB is free" in fairltc.check(small).notes[0]


def test_short_of_memory_and_of_spark_a_run_warns_and_tries(small, monkeypatch):
    monkeypatch.setattr("fairltc.runtimes.choice.text_bytes", lambda _: 10**13)
    monkeypatch.setitem(sys.modules, "pyspark", None)
    [warning] = fairltc.run(small, small.parent / "out").warnings
    assert "GB is free" in warning and "pip install 'fairltc[spark]'" in warning


def test_the_demo_needs_neither_java_nor_pyspark(tmp_path):
    done = without_spark("demo", "--output", tmp_path)
    assert done.returncode == 0 and "warning" not in done.stderr, done.stderr
    run = fairltc.open_run(tmp_path)
    assert len(run.table("prices")) == 3 * run.counts["policies_eligible"] > 50_000
    assert "spark" not in json.loads(command("export", tmp_path, "runs").table["versions"][0])


NEEDS = {
    "policies.source={table: a.b.c}": "policies.source: a.b.c is a table of a catalog",
    "history.source=hdfs:///spells": "history.source: hdfs:///spells is not on this machine",
    "model.engine=spark_ml": "model.engine: spark_ml",
    "policies.where=soundex(sex) = 'F540'": "soundex",
}


@pytest.mark.parametrize("setting", NEEDS)
def test_what_needs_spark_is_named(small, monkeypatch, setting):
    arguments = ["run", small, "--output", small.parent / "out", "--set", setting]
    refusal = command(*arguments, "--set", "runtime=local")
    assert refusal.status == 2 and NEEDS[setting] in refusal.err and "runtime: auto" in refusal.err
    monkeypatch.setitem(sys.modules, "pyspark", None)
    refusal = command(*arguments)
    assert refusal.status == 2 and NEEDS[setting] in refusal.err and "pip install 'fairltc[spark]'" in refusal.err


def test_an_output_that_needs_spark_is_named_before_spark_starts(small, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyspark", None)
    refusal = command("run", small, "--set", "output.schema=a.b", "--set", "runtime=local")
    assert refusal.status == 2 and "output: only Spark reaches schema a.b" in refusal.err


def test_a_long_stage_shows_progress(small, runtime_name, monkeypatch):
    monkeypatch.setattr("fairltc.job.progress.SECONDS_BETWEEN_REPORTS", 0.002)
    monkeypatch.setattr("fairltc.cli.progress._SECONDS_OF_SILENCE", 0)
    done = command("run", small, "--output", small.parent / "out", "--set", f"runtime={runtime_name}")
    assert done.status == 0 and "parts of this pass" in done.err
