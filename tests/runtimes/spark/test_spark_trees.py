from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from fairltc.config.kinds import Boosted
from fairltc.fairness.preprocessing.transport import fit_transport
from fairltc.ingest.reading import ingest
from fairltc.portfolio.dataset import InMemory
from fairltc.rates.trees.fitting import train_on_driver
from fairltc.rates.trees.inputs import RowMaker
from fairltc.runtimes.spark.engines.trees import Unavailable, count_workers
from tests.support.boosting import bent_portfolio
from tests.support.portfolios import care_config


def test_moved_covariates_and_trees_on_spark_match_those_on_the_driver(on_spark):
    batch, states = bent_portfolio(6000).batch, np.array(["healthy", "disabled", "dead", ""])
    policies = batch.policies[["issue_age", "group", "sex", "income", "bmi"]].astype({"group": str, "sex": str})
    spells = batch.spells
    history = pd.DataFrame({
        "id": spells["_policy"], "start": spells["_start"], "end": spells["_end"],
        "from": states[spells["_state"]], "to": states[spells["_to"]],
    })  # fmt: skip

    def settings(sample):
        formulas = {"healthy->disabled": "age + sex + income + bmi"}
        model = {"kind": "boosted", "formulas": formulas, "sample": sample, "boosted": {"trees": 15}}
        return care_config("1", model=model, sensitive="group", methods=["transport"])

    policies = policies.reset_index(names="id")
    portfolio = ingest(on_spark, settings(3000), policies=policies, history=history).portfolio
    across = fit_transport(settings(3000), portfolio)
    assert (across.transitions[0].engine, across.transitions[0].policies) == ("xgboost_spark", 6000)
    assert across.transitions[0].iterations > 5

    whole = InMemory(portfolio.sample(6000), portfolio.covariates)
    assert fit_transport(settings(3000), whole).model.transport.to_json() == across.model.transport.to_json()

    # The same map, GLM and cuts, with every policy on the driver.
    moved, model = across.model.transport.move_batch(whole.batch), across.model.model
    maker = RowMaker.learn(model.base, settings(3000).states, 0, InMemory(moved, {}).sample(3000), Boosted())
    booster, inputs = train_on_driver(settings(6000), moved, maker), maker(moved).inputs
    expected = booster.inplace_predict(inputs, predict_type="margin", iteration_range=(0, booster.best_iteration + 1))
    np.testing.assert_allclose(model.forests[0].score(inputs), expected, atol=1e-5)


def test_there_is_one_worker_per_slot_unless_set(spark):
    assert count_workers(spark, Boosted()) == 2
    assert count_workers(spark, Boosted(workers=1)) == 1


@pytest.mark.parametrize(
    ("module", "conf", "reason"),
    [
        ("pyspark.sql.connect.session", {}, "Spark Connect"),
        ("pyspark.sql.session", {"spark.dynamicAllocation.enabled": "TRUE"}, "dynamicAllocation"),
        ("pyspark.sql.session", {"spark.default.parallelism": "200"}, "model.boosted.workers"),
    ],
)
def test_a_session_that_cannot_run_a_barrier_stage_says_why(module, conf, reason):
    session = type("SparkSession", (SimpleNamespace,), {"__module__": module})(conf=conf)
    with pytest.raises(Unavailable, match=reason):
        count_workers(session, Boosted())
