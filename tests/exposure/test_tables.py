"""The exposure and cells tables."""

import numpy as np
import pandas as pd
import pytest
from chispa import assert_df_equality

from fairltc.exposure.cells import cells_table
from fairltc.exposure.split import exposure_table
from fairltc.ingest.reading import ingest
from fairltc.runtimes.spark.cache import Cache
from tests.support.portfolios import draw_spells, true_rates
from tests.support.validation import config_of, rows

STATES = np.array(["healthy", "disabled", "dead", ""])


def test_cells_are_grouped_by_the_models_variables(spark):
    config = config_of(
        "age + duration + exposure",
        sensitive="Ethnic Group",
        audit={"attributes": ["region"]},
        transitions={"healthy": ["dead"]},
        products={"life": {"on_entry": {"dead": 1}, "interest": 0}},
    )
    policies = rows("id,issue_age,Ethnic Group,region\na,60.5,A,north\nb,60.5,A,south")
    history = rows(
        "id,from,to,start,end,exposure\na,healthy,dead,60.5,62,low\nb,healthy,,60.5,61,low\nb,healthy,,61,61.25,high"
    )
    expected = spark.createDataFrame(
        [(60, "low", 0, 1.0, 0), (61, "low", 0, 0.5, 0), (61, "low", 1, 0.5, 1), (61, "high", 0, 0.25, 0)],
        "age int, exposure_covariate string, duration int, exposure double, events long",
    )
    with Cache() as cache:
        cells = cells_table(ingest(spark, config, cache, policies=policies, history=history).portfolio, config)
        assert set(cells.columns) == {"transition", "Ethnic Group", *expected.columns}
        assert_df_equality(cells.select(expected.columns), expected, ignore_row_order=True, ignore_nullable=True)


def test_splitting_keeps_total_time_and_events(spark):
    issue_age = np.random.default_rng(0).uniform(60, 90, 300)
    spells = draw_spells(issue_age, lambda people, age: true_rates(np.ones(len(people)), age))
    records = pd.DataFrame({
        "id": spells["_policy"], "issue_age": issue_age[spells["_policy"]], "from": STATES[spells["_state"]],
        "to": STATES[spells["_to"]], "start": spells["_start"], "end": spells["_end"],
    })  # fmt: skip
    config = config_of(age_basis="nearest")
    with Cache() as cache:
        portfolio = ingest(spark, config, cache, policies=records).portfolio
        exposure, cells = (table(portfolio, config).toPandas() for table in (exposure_table, cells_table))
    assert exposure["exposure"].between(0, 1, inclusive="right").all()
    for transition in config.states.transitions:
        origin, target = transition.split("->")
        stays = records[records["from"] == origin]
        expected = [(stays["end"] - stays["start"]).sum(), (stays["to"] == target).sum()]
        for table in (exposure, cells):
            found = table.loc[table["transition"] == transition, ["exposure", "events"]].sum()
            assert list(found) == pytest.approx(expected)
