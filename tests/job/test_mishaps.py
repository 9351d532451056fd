"""Whole local runs that are killed, run out of disk, meet each other, or find their tables altered."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import fairltc
from tests.support.jobs import assert_same_rows, command, simulated, write_study

MAIN = "from fairltc.cli.entry import main; main()"
CRAMPED = f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)); {MAIN}"
# The process dies with the files of `prices` on disk, and not yet in the log.
KILLED = f"""
import os, signal
from fairltc.store.delta_log import DeltaLog
commit = DeltaLog.commit
def fatal(log, *arguments):
    if log._folder.name == "prices":
        os.kill(os.getpid(), signal.SIGKILL)
    commit(log, *arguments)
DeltaLog.commit = fatal
{MAIN}
"""


@pytest.fixture
def config(tmp_path):
    changes = {"model": {"formula": "age + bmi"}, "sensitive": [], "methods": ["best_estimate"], "intervals": 0.9}
    return write_study(tmp_path, *simulated(600), **changes, output={"path": "out"})


@pytest.fixture
def first(config):
    return fairltc.run(config, run_id="first")


def statuses(config):
    return dict(fairltc.list_runs(config.parent / "out")[["run_id", "status"]].values)


def assert_only_the_first_stands_until_a_retry(config, first, page):
    out = config.parent / "out"
    assert statuses(config) == {"first": "complete", "second": "incomplete"}
    assert (fairltc.open_run(out).run_id, (out / "report.html").read_bytes()) == ("first", page)
    second = fairltc.run(config, run_id="second")
    for name in ("exposure", "prices"):
        assert_same_rows(second.table(name), first.table(name))
    assert len(list(out.glob("prices/run_id=second/*"))) == 1


def test_a_killed_run_is_absent_and_its_retry_is_whole(config, first):
    page = (config.parent / "out/report.html").read_bytes()
    done = subprocess.run([sys.executable, "-c", KILLED, "run", config, "--run-id", "second"], capture_output=True)
    assert done.returncode == -9 and list(config.parent.glob("out/prices/run_id=second/*.parquet"))
    assert_only_the_first_stands_until_a_retry(config, first, page)


def test_so_is_one_that_finds_no_room(config, first):
    page = (config.parent / "out/report.html").read_bytes()
    arguments = [sys.executable, "-B", "-c", CRAMPED, "run", config, "--run-id", "second"]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert done.returncode == 2 and "is full. Complete runs are intact" in done.stderr, done.stderr
    assert_only_the_first_stands_until_a_retry(config, first, page)


def test_runs_at_once_all_land(config):
    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(lambda run_id: fairltc.run(config, run_id=run_id), "abc"))
    assert statuses(config) == dict.fromkeys("abc", "complete")
    assert_same_rows(runs[0].table("cells"), runs[2].table("cells"))


@pytest.mark.parametrize("feature", ["'delta.columnMapping.mode' = 'name'", "'delta.enableDeletionVectors' = 'true'"])
def test_a_table_with_further_delta_features_is_read_whole_and_written_by_spark(spark, config, first, feature):
    out, before = config.parent / "out", first.table("prices")
    spark.sql(f"ALTER TABLE delta.`{out}/prices` SET TBLPROPERTIES ({feature})")
    second = fairltc.run(config, run_id="second")
    assert "Delta features turned on that only Spark writes" in second.notes[0]
    for run_id in ("first", "second"):
        assert_same_rows(command("export", out, "prices", "--run", run_id).table, before)
    refusal = command("run", config, "--set", "runtime=local")
    assert refusal.status == 2 and "only Spark writes" in refusal.err


def test_strict_makes_a_warning_an_error_and_completes_no_run(config):
    slip = ["--set", "model.formula=age + age*age"]
    lenient = command("run", config, *slip, "--run-id", "lenient")
    [warning] = fairltc.open_run(config.parent / "out").warnings
    assert f"warning: {warning}" in lenient.err and f"warning: {warning}" in lenient.out
    for name in ("check", "run"):
        refusal = command(name, config, *slip, "--strict")
        assert refusal.status == 2 and warning in refusal.err.partition("error: ")[2]
    assert statuses(config) == {"lenient": "complete"}
    assert command("run", config, "--strict").status == 0
