"""One small study, and its prices on the local runtime, for every other way of running to match."""

import os
import sys

import pytest
import yaml
from filelock import FileLock

import fairltc
from fairltc.sources.files.parts import SAMPLE_ROWS
from tests.support import bundle
from tests.support.jobs import QUICK_JVM, simulated

METHODS = ["best_estimate", "blind", "discrimination_free", "transport", "adversarial", "adversarial_separate"]


@pytest.fixture(scope="session")
def study(tmp_path_factory):
    """A folder with pricing.yaml and its sources, which are just large enough to be spread over partitions."""
    folder = tmp_path_factory.mktemp("study")
    policies, spells = simulated(SAMPLE_ROWS)
    policies.to_parquet(folder / "policies.parquet")
    spells.to_parquet(folder / "spells.parquet")
    config = yaml.safe_load((bundle.FOLDER / "pricing.yaml").read_text())
    config["policies"]["source"], config["history"]["source"] = "policies.parquet", "spells.parquet"
    # A sample below the portfolio's size sends the fits and the audit to the executors.
    config["model"] = {"formula": "age + sex + bmi", "sample": 3000}
    config["model"]["neural"] = {"width": 4, "depth": 1, "steps_per_alpha": 10}
    config |= {"methods": METHODS, "fairness": {"alpha": 0.01, "reference_ages": [65]}, "audit": {"holdout": 0}}
    config |= {"eligible": "issue_age >= 64 and issue_age < 67", "output": {"skip": ["exposure", "cells"]}}
    (folder / "pricing.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    return folder


@pytest.fixture(scope="session")
def local_prices(study, common_folder):
    config, output = fairltc.load_config(study / "pricing.yaml", ["output.format=parquet"]), common_folder / "local"
    with FileLock(common_folder / "local.lock"):  # one worker runs it for all
        run = fairltc.open_run(output) if (output / "runs").exists() else fairltc.run(config, output)
    prices = run.table("prices")
    assert set(prices["method"]) == set(METHODS)
    return prices


@pytest.fixture(scope="session")
def environment():
    """For processes that start a Spark of their own: on loopback, and tuned for a short life."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("PYSPARK_", "SPARK_"))}
    return inherited | {
        "JAVA_TOOL_OPTIONS": f"{QUICK_JVM} -XX:TieredStopAtLevel=1 -XX:ReservedCodeCacheSize=256m",
        "PYSPARK_PYTHON": sys.executable,
        "PYTHON": sys.executable,
        "SPARK_LOCAL_IP": "127.0.0.1",
    }
