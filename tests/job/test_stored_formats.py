"""Stores written by earlier releases still open, whole."""

import shutil
from pathlib import Path

import pytest

import fairltc
from fairltc.store.tables import FORMAT_VERSION, TABLES
from fairltc.studies.simulation import settings
from tests.support.jobs import assert_same_rows, simulated

STORES = [Path(__file__).parents[1] / "fixtures" / f"format_{version}" for version in range(1, FORMAT_VERSION + 1)]
pytestmark = pytest.mark.parametrize("store", STORES, ids=lambda store: store.name)


@pytest.mark.parametrize("run_id", ["glm", "gam", "boosted", "neural", "table"])
def test_saved_models_quote_the_stored_prices(store, run_id):
    run = fairltc.open_run(store, run_id)
    assert_same_rows(run.quote(store / "applicants.csv").prices, run.table("prices"))


def test_every_table_and_the_report_open(store, tmp_path):
    full, small = fairltc.open_run(store, "glm"), fairltc.open_run(store, "small")
    sizes = {name: len((small if name in ("exposure", "cells") else full).table(name)) for name in TABLES}
    assert [name for name, size in sizes.items() if not size] == ["alternatives"]
    assert "discrimination" in Path(full.report(tmp_path / "report.html")).read_text()


def test_a_new_run_joins_it_with_a_stored_model(store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "store")
    policies, spells = simulated(30, seed=1)
    policies["issue_age"] = 60.25  # which the stored runs hold eligible
    config = settings() | {
        "model": {"kind": "gam", "formula": "s(age, k=4) + s(bmi, k=4)"},
        "methods": ["best_estimate"],
    }
    run = fairltc.run(config, copy, policies=policies, history=spells, model_run_id="gam")
    assert_same_rows(run.table("prices"), fairltc.quote(store, policies, "gam").prices)
    assert list(fairltc.list_runs(copy)["status"]) == ["complete"] * 7
