"""Stores written by earlier releases still open, whole."""

import shutil
from pathlib import Path

import pytest

import fairltc
from fairltc.store.tables import FORMAT_VERSION, TABLES
from fairltc.studies.simulation import settings
from tests.support.jobs import assert_same_rows, simulated

STORES = [Path(__file__).parents[1] / "fixtures" / f"format_{version}" for version in range(1, FORMAT_VERSION + 1)]
RUNS_SINCE = {1: ["glm", "gam", "boosted", "neural", "table"], 2: ["on_claim", "inferred"]}
TABLES_SINCE = {"cash_flows": 2, "lives": 2, "scenarios": 2, "memberships": 2}
WRITTEN_BY = {"exposure": "small", "cells": "small", "memberships": "inferred"}
in_each_store = pytest.mark.parametrize("store", STORES, ids=lambda store: store.name)


def runs_of(store):
    return [run_id for since, run_ids in RUNS_SINCE.items() if since <= STORES.index(store) + 1 for run_id in run_ids]


@pytest.mark.parametrize(
    ("store", "run_id"),
    [pytest.param(store, run_id, id=f"{store.name}-{run_id}") for store in STORES for run_id in runs_of(store)],
)
def test_saved_models_quote_the_stored_prices(store, run_id):
    run = fairltc.open_run(store, run_id)
    assert_same_rows(run.quote(store / "applicants.csv").prices, run.table("prices"))


@in_each_store
def test_every_table_and_the_report_open(store, tmp_path):
    names = [name for name in TABLES if TABLES_SINCE.get(name, 1) <= STORES.index(store) + 1]
    sizes = {name: len(fairltc.open_run(store, WRITTEN_BY.get(name, "glm")).table(name)) for name in names}
    assert [name for name, size in sizes.items() if not size] == ["alternatives"]
    assert "discrimination" in Path(fairltc.open_run(store, "glm").report(tmp_path / "report.html")).read_text()


@in_each_store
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
    assert list(fairltc.list_runs(copy)["status"]) == ["complete"] * (len(runs_of(store)) + 2)
