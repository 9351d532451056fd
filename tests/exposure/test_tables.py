"""The exposure and cells tables."""

import numpy as np
import pandas as pd
import pytest

from fairltc.exposure.cells import cells_table
from fairltc.exposure.split import Splitter
from fairltc.ingest.reading import ingest
from tests.support.jobs import assert_same_rows
from tests.support.portfolios import draw_spells, true_rates
from tests.support.validation import config_of, rows

STATES = np.array(["healthy", "disabled", "dead", ""])


def tables(runtime, config, **frames):
    portfolio = ingest(runtime, config, **frames).portfolio
    splitter = Splitter(config.states, sorted(config.clocks - {"age"}), config.model.bands)
    both = portfolio.rows(splitter.exposure, splitter.schema), cells_table(portfolio, config, splitter)
    return [each.table().to_pandas() for each in both]


def test_cells_are_grouped_by_the_models_variables(runtime):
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
    expected = pd.DataFrame(
        [(60, "low", 0, 1.0, 0), (61, "low", 0, 0.5, 0), (61, "low", 1, 0.5, 1), (61, "high", 0, 0.25, 0)],
        columns=["age", "exposure_covariate", "duration", "exposure", "events"],
    )
    _, cells = tables(runtime, config, policies=policies, history=history)
    assert set(cells.columns) == {"transition", "Ethnic Group", *expected.columns}
    assert_same_rows(cells[expected.columns], expected)


@pytest.mark.parametrize("distinct", [3, 200], ids=["few cells", "many cells"])
def test_splitting_keeps_time_and_events_and_cells_sum_the_pieces(local, monkeypatch, distinct):
    monkeypatch.setattr("fairltc.runtimes.local.rows.PARTITION_ROWS", 100)
    monkeypatch.setattr("fairltc.exposure.cells._ROWS_AT_ONCE", 10)
    issue_age = np.random.default_rng(0).uniform(60, 90, 300)
    spells = draw_spells(issue_age, lambda people, age: true_rates(np.ones(len(people)), age))
    score = np.maximum(np.arange(300) - (300 - distinct), 0) / 7  # a third or more share the value 0
    records = pd.DataFrame({
        "id": spells["_policy"], "issue_age": issue_age[spells["_policy"]], "score": score[spells["_policy"]],
        "from": STATES[spells["_state"]], "to": STATES[spells["_to"]], "start": spells["_start"], "end": spells["_end"],
    })  # fmt: skip
    config = config_of("age + score", age_basis="nearest")
    exposure, cells = tables(local, config, policies=records)
    assert exposure["exposure"].between(0, 1, inclusive="right").all()
    for transition in config.states.transitions:
        origin, target = transition.split("->")
        stays = records[records["from"] == origin]
        found = exposure.loc[exposure["transition"] == transition, ["exposure", "events"]].sum()
        assert list(found) == pytest.approx([(stays["end"] - stays["start"]).sum(), (stays["to"] == target).sum()])
    pieces = exposure.assign(score=score[exposure["policy_id"].astype(int)])
    assert_same_rows(
        cells, pieces.groupby(["transition", "age", "score"], as_index=False)[["exposure", "events"]].sum()
    )
