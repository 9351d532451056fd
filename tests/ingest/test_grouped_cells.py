"""Experience that is already grouped."""

import pytest

from fairltc.errors import ConfigError, DataError
from fairltc.portfolio.batch import ISSUE_YEAR, ONSET_AGE, TIME_IN_STATE, WHOLE_ISSUE_AGE, weights
from tests.support.validation import config_of, validate

CELLS = {"layout": "cells"}
POLICIES = "id,issue_age,sex,sold\na,60,F,2020\nb,30,M,2020"
HEADER = "transition,age,sex,exposure,events\n"


def test_rows_are_summed_and_share_their_levels_with_the_policies():
    cells = """healthy->dead,60,f,10,1
        healthy->dead,60,f,10,1
        Healthy -> Dead,60,F,0,3
        healthy->disabled,61,X,7,0
        disabled->dead,62,f,0,0"""
    found = validate(config_of("age + sex", {"where": "issue_age > 40"}, CELLS), POLICIES, HEADER + cells)
    assert list(vars(found.counts).values()) == [7, 6, 1, 0, 0, 1, 0, 1]
    assert found.codebook.covariates["sex"].levels == ("F", "X")
    assert list(found.cells.policies["sex"]) == ["F", "F", "F", "X"]
    rows = found.cells.spell_rows(0)
    assert [float(part.sum()) for part in weights(rows, 2)] == pytest.approx([20, 5])
    assert rows[["_start", "_end", "_to"]].values.tolist()[-1] == [61, 62, 1]
    assert (found.totals["healthy->dead"], len(found.batch.spells), found.cautions) == ((5, 20), 0, [])


@pytest.mark.parametrize(
    ("cell", "reason"),
    [
        ("dead->healthy,60,F,1,0", "transition is not in `transitions`: dead->healthy"),
        ("healthy->dead,60.5,F,1,0", "age is not a whole number: 60.5"),
        ("healthy->dead,60-64,F,1,0", "age is not a number: 60-64"),
        ("healthy->dead,131,F,1,0", "age is outside 0 to 130: 131"),
        ("healthy->dead,60,,1,0", "sex has no value"),
        ("healthy->dead,60,F,-1,0", "exposure is negative: -1"),
        ("healthy->dead,60,F,1,", "events has no value"),
    ],
)
def test_a_faulty_cell_is_rejected_with_a_warning(cell, reason):
    found = validate(config_of("age + sex", history=CELLS), POLICIES, f"{HEADER}healthy->dead,60,F,10,1\n{cell}")
    assert list(found.rejects["reason"]) == [reason]
    assert (found.counts.rows_rejected, found.counts.policies_rejected) == (1, 0)
    assert "1 of the cells are rejected" in found.cautions[0]


def test_clocks_are_among_the_columns():
    model = {"formula": "duration + year + onset_age + C(time_in_state)", "time_in_state": [0.5, 1]}
    cells = """transition,age,duration,year,time_in_state,onset_age,exposure,events,run_id
        disabled->dead,65,5,2015,1,63,2,1,first
        disabled->dead,65,5,2015,0,65,2,1,second"""
    found = validate(config_of(policies={"issue_year": "sold"}, history=CELLS, model=model), POLICIES, cells)
    names = ["duration", "year", TIME_IN_STATE, ONSET_AGE, WHOLE_ISSUE_AGE, ISSUE_YEAR]
    assert found.cells.spell_rows(1).loc[0, names].tolist() == [5, 2015, 1, 63, 60, 2010]
    assert "the cells of 2 runs" in found.cautions[0] and "no band of time_in_state starts at 0.5" in found.cautions[1]


def test_what_cells_cannot_serve_is_refused_by_name():
    with pytest.raises(ConfigError, match="valuation: it needs each policy's own history"):
        config_of(history=CELLS, valuation="latest")
    with pytest.raises(ConfigError, match=r"history\.source: cells are in a file"):
        validate(config_of(history=CELLS), POLICIES)
    with pytest.raises(DataError, match=r"history\.source: .* has no column 'duration'"):
        validate(config_of("duration", history=CELLS), POLICIES, HEADER + "healthy->dead,60,F,1,0")
    with pytest.raises(DataError, match="1 of 1 cells are rejected, so there is nothing to fit"):
        validate(config_of(history=CELLS), POLICIES, HEADER + "death,60,F,1,0")
