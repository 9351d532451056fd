"""Every setting of the audit, and given tables, through a whole job."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import fairltc
from tests.support.jobs import simulated, write_study

AGES = np.arange(40, 105)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, (policies, spells) = tmp_path_factory.mktemp("audit"), simulated(1500)
    rates = 0.01 * np.exp(0.1 * (AGES - 65))
    pd.DataFrame({"age": [*AGES, 105], "q": [*-np.expm1(-rates), 1]}).to_csv(folder / "deaths.csv", index=False)
    survivor = (spells["from_state"] == "healthy") & spells["to_state"].isna()
    spells.loc[survivor.idxmax(), ["end_age", "to_state"]] = [106.5, "dead"]  # at an age where death is certain
    changes = {
        "model": {"formula": "age + sex", "tables": {"healthy->dead": {"source": "deaths.csv", "credibility": 300}}},
        "fairness": {"reference_ages": [65]},
        "audit": {
            "attributes": ["smoking"],
            "reference": {"race": "black"},
            "premium": {"ltc": "today"},
            "thin": 200,
            "holdout": 0.3,
        },
    }
    path = write_study(folder, policies.assign(today=policies["bmi"] / 10), spells, **changes)
    return fairltc.run(path, output=folder / "out"), spells


def test_the_settings_reach_the_stored_tables(study):
    run, _ = study
    audit = run.table("audit")
    ratios = audit.query("measure == 'mean_ratio' and attribute == 'race' and reference_age.isna()")
    ratios = ratios.set_index(["method", "group"])
    assert ratios.loc[("blind", "Black"), "value"] == 1
    assert ratios.loc[("blind", "White"), "includes_rate_error"] and not ratios.loc[("blind", "White"), "thin"]
    assert (
        pd.isna(ratios.loc[("current_tariff", "White"), "includes_rate_error"])
        and ratios.loc[("blind", "Other"), "thin"]
    )
    assert {"smoking", "race & smoking"} < set(
        audit.query("measure == 'loss_ratio' and method == 'current_tariff'")["attribute"]
    )
    assert run.table("holdout")["policies"].to_numpy() == approx(0.3 * 1500, rel=0.1)


def test_actual_against_the_given_table_leaves_out_certain_death(study):
    run, spells = study
    exhibits = {name: json.loads(content) for name, content in run.table("exhibits")[["name", "content"]].to_numpy()}
    [table], healthy = exhibits["given_tables"]["tables"], spells.query("from_state == 'healthy'")
    start, end = (healthy[name].to_numpy()[:, None] for name in ("start_age", "end_age"))
    expected = (np.minimum(end, AGES + 1) - np.maximum(start, AGES)).clip(0).sum(axis=0) @ (
        0.01 * np.exp(0.1 * (AGES - 65))
    )
    actual = ((healthy["to_state"] == "dead") & (healthy["end_age"] <= 105)).sum()
    assert (table["transition"], table["actual"], table["expected"]) == ("healthy->dead", actual, approx(expected))
    assert table["blended_ratio"] == approx(table["weight"] * actual / expected + 1 - table["weight"])
    assert table["weight"] == approx(expected / (300 + expected))

    totals = run.table("experience").query("attribute == 'age'").groupby(["method", "transition"])["expected"].sum()
    assert totals["given_table"].to_dict() == {"healthy->dead": approx(expected)}
    assert totals["blind", "healthy->dead"] == approx(expected * table["blended_ratio"])
    assert run.table("holdout")["deviance"].max() < 1e4 and "continuance" in exhibits
