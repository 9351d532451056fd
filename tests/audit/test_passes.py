"""A portfolio larger than the sample: audited in the pass that prices, in a stage of its own, and on Spark."""

import json

import pytest
from pytest import approx

import fairltc
from fairltc.errors import DataError
from fairltc.ingest.accepted import Portfolio
from fairltc.portfolio import packing
from fairltc.runtimes.local import rows
from tests.support.jobs import assert_same_rows, simulated, write_study

CARE = {"while_in": {"disabled": "cover"}, "interest": 0.03, "terminal_age": 90, "growth": 0.02}
LOADED = {"premium": {"while_in": ["healthy"]}, "expenses": {"issue": 0.1, "premium": 0.1}, "margin": 0.1}
SETTINGS = {
    "model": {"formula": "age + sex + bmi", "sample": 1000},
    "methods": ["discrimination_free"],  # from which the audit derives the best estimate
    "fairness": {"reference_ages": [70], "correction": "proportional"},
    "eligible": "issue_age >= 68 and issue_age < 73",
    "products": {"care": CARE | LOADED, "term": {"on_entry": {"dead": 1}, "interest": 0.03, "term": 5}},
    "output": {"skip": ["exposure", "cells"]},
}
TABLES = ("prices", "audit", "experience", "holdout")


def study(folder, **changes):
    policies, spells = simulated(3000)
    policies["cover"] = policies["bmi"].where(policies.index % 9 > 0)
    return write_study(folder, policies, spells, **SETTINGS | changes)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The configuration, its run in several partitions, and the kernels of the audit that made a pass of their own."""
    folder, passes, total = tmp_path_factory.mktemp("passes"), [], Portfolio.total
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(rows, "PARTITION_ROWS", 2500)
        patch.setattr(packing, "BATCH_ROWS", 500)
        patch.setattr(Portfolio, "total", lambda data, kernel: passes.append(kernel) or total(data, kernel))
        run = fairltc.run(path := study(folder), output=folder / "out")
    return path, run, [kernel for kernel in passes if "audit" in getattr(kernel, "__module__", "")]


def assert_same_run(run, other):
    for name in TABLES:
        assert_same_rows(run.table(name), other.table(name), rtol=1e-6 if name == "audit" else 1e-9)
    figures = (json.loads(each.table("exhibits").set_index("name")["content"]["premiums"]) for each in (run, other))
    points, others = ([panel["points"] for panel in figure["panels"]] for figure in figures)
    assert points == others


def test_a_whole_run_makes_no_pass_for_the_audit_and_gives_what_stages_give(whole, tmp_path):
    path, run, own_passes = whole
    for stage in ("exposure", "fit", "price", "audit"):
        fairltc.run_stage(path, stage, "staged", tmp_path)
    assert_same_run(run, fairltc.open_run(tmp_path))
    assert own_passes == []
    prices = run.table("prices").query("product == 'care'")
    mean = run.table("audit").query("product == 'care' and measure == 'mean_premium' and attribute.isna()")
    assert mean.query("reference_age.isna()")["value"].item() == approx(prices["premium"].mean())
    assert (prices["net_premium"] < prices["premium"]).all()


def test_a_policy_without_a_price_still_stops_the_run(tmp_path):
    costly = CARE | LOADED | {"expenses": {"premium": 0.5}, "premium": {"while_in": ["disabled"]}, "terminal_age": 72}
    with pytest.raises(DataError, match="it would never pay a level premium"):  # as one issued at 72 would not
        fairltc.run(study(tmp_path, products={"care": costly}, fairness={"reference_ages": [70]}), tmp_path / "out")


@pytest.mark.spark
def test_spark_picks_the_same_samples_and_gives_the_same_audit(whole, spark, tmp_path):
    path, run, _ = whole
    assert_same_run(run, fairltc.run(path, output=tmp_path, spark=spark))
