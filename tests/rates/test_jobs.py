"""The settings of models, through `check` and whole runs."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from fairltc.config.kinds import KINDS, Kind
from fairltc.rates.glm.model import LogLinear, Refinement
from fairltc.rates.model import Fit
from tests.support.jobs import command, simulated, write_study

POLICIES, SPELLS = simulated(600)
CARE = {"care": {"while_in": {"disabled": 1}, "interest": 0.03, "term": 3}}


def study(folder, model, **settings):
    settings = {"methods": ["blind"], "products": CARE, "runtime": "local", "output": {"path": "out"}} | settings
    return write_study(folder, POLICIES, SPELLS, model=model, **settings)


def mortality(folder, ages=range(18, 111)):
    pd.DataFrame({"age": ages, "q": np.array(ages) / 5000}).to_csv(folder / "q.csv", index=False)
    return "q.csv"


def exported(folder, table):
    return command("export", folder / "out", table).table


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ({"formula": "age + income + I(2 * income)"}, "I(2*income) is collinear with income"),
        ({"formula": "log(income - 30000)"}, "is undefined where income is"),
        ({"formula": "C(time_in_state)"}, "time_in_state needs bands"),
        ({"formula": "C(time_in_state)", "time_in_state": [1, 60]}, "has no events where time_in_state is '60'"),
        ({"formula": "1", "tables": {"healthy->dead": "q.csv"}}, "has no rate for healthy->dead at age 70"),
    ],
    ids=str,
)
def test_check_finds_what_would_stop_the_fit(tmp_path, model, cause):
    mortality(tmp_path, [age for age in range(18, 111) if age != 70])
    checked = command("check", study(tmp_path, model))
    assert cause in " ".join((checked.out + checked.err).split())
    assert not (tmp_path / "out" / "fits").exists()


def test_check_does_not_judge_a_formula_that_no_method_fits(tmp_path):
    model = {"formula": "age + income + sex + C(income_band)"}
    policies = POLICIES.assign(income_band=np.where(POLICIES.index == 0, "top", "other"))
    settings = {"methods": ["transport"], "fairness": {"categorical": "drop"}, "runtime": "local"}
    checked = command("check", write_study(tmp_path, policies, SPELLS, model=model, **settings))
    assert checked.status == 0 and "would stop" not in checked.out + checked.err


@pytest.mark.parametrize(
    "model",
    [
        {"engine": "statsmodels", "ridge": 0.5, "max_iterations": 30},
        {"kind": "gam", "formula": "s(age, k=5) + sex", "smoothing": 10, "sample": 400},
        {"kind": "boosted", "boosted": {"trees": 5}},
        {"kind": "neural", "neural": {"max_steps": 100, "width": 4, "depth": 1}, "sample": 400},
    ],
    ids=lambda model: model.get("kind", "glm"),
)
def test_every_kind_takes_tables_and_bands_and_is_quoted_without_their_files(tmp_path, model):
    formulas = {"healthy->dead": "0", "disabled->dead": "1", "disabled->healthy": "C(time_in_state) + onset_age"}
    tables = {"healthy->dead": mortality(tmp_path), "disabled->dead": {"source": "q.csv", "credibility": 50}}
    model = {"formula": "age + sex", "formulas": formulas, "tables": tables, "time_in_state": [1]} | model
    ran = command("run", study(tmp_path, model, audit={"holdout": 0}, eligible="floor(issue_age) = 65"))
    assert ran.status == 0, ran.err
    assert exported(tmp_path, "fits").set_index("transition").loc["healthy->dead", "engine"] == "table"
    (tmp_path / "q.csv").unlink()
    prices = exported(tmp_path, "prices").set_index("policy_id")["premium"]
    POLICIES.set_index("policy_id").loc[prices.index].to_csv(tmp_path / "applicants.csv")
    assert_allclose(command("quote", tmp_path / "out", tmp_path / "applicants.csv").table["premium"], prices, 1e-6)


@dataclass(frozen=True)
class NeverDisabled(Refinement):
    kind = "never_disabled"

    def rates(self, policies, ages):
        return self.base.rates(policies, ages) * [0, 1, 1, 1]

    def to_json(self):
        return self.base.to_json()

    @classmethod
    def from_json(cls, saved):
        return cls(LogLinear.from_json(saved))


def never_disabled(config, data, formulas, start):
    return Fit(NeverDisabled(start.model), start.transitions)


def test_a_new_kind_is_one_module_and_one_line(tmp_path, monkeypatch):
    monkeypatch.setitem(KINDS, "never_disabled", Kind(f"{__name__}:never_disabled", f"{__name__}:NeverDisabled"))
    annuity = {"annuity": CARE["care"] | {"while_in": {"healthy": 1, "disabled": 1000}, "interest": 0}}
    model = {"kind": "never_disabled", "formula": "1"}
    ran = command("run", study(tmp_path, model, products=annuity, audit={"holdout": 0}))
    assert ran.status == 0, ran.err
    deaths = exported(tmp_path, "fits").set_index("transition").loc["healthy->dead"]
    survival = np.exp(-deaths["events"] / deaths["exposure"] * np.arange(3))
    assert_allclose(exported(tmp_path, "prices")["premium"], survival.sum(), rtol=1e-8)
