"""Who is in force, and after which stays."""

import pytest

from fairltc.portfolio.batch import (
    VALUATION_AGE,
    VALUATION_IN_STATE,
    VALUATION_ONSET_AGE,
    VALUATION_STATE,
    VALUATION_TIME,
)
from tests.support.validation import BORN, DATED, POLICY, SPELLS, config_of, history, validate


@pytest.mark.parametrize(
    ("records", "state"),
    [
        (["healthy,,2010-01-01,2019-12-31"], 0),
        (["healthy,,2010-01-01,2019-12-30"], -1),
        (["healthy,,2010-01-01,"], 0),
        (["healthy,,2010-01-01,9999-12-31"], 0),
        (["healthy,dead,2010-01-01,2019-12-31"], -1),
        (["healthy,dead,2010-01-01,2020-01-01"], 0),
        (["healthy,disabled,2010-01-01,2019-12-31"], 1),
        (["healthy,disabled,2010-01-01,2018-01-01", "disabled,dead,2018-01-01,2021-01-01"], 1),
        (["healthy,,2010-01-01,2018-01-01", "healthy,,2020-01-01,2021-01-01"], -1),
    ],
)
def test_who_is_in_force_on_a_day(records, state):
    config = config_of(policies=DATED, valuation="2019-12-31", study={"start": "2015-01-01", "end": "2016-12-31"})
    batch = validate(config, BORN, history(*records)).batch
    assert batch.policies[VALUATION_STATE][0] == state
    if state < 0:
        assert batch.stays.empty
    else:
        assert batch.policies[VALUATION_AGE][0] == 70
        assert (batch.stays["_start"].iloc[0], *batch.stays[["_state", "_end"]].iloc[-1]) == (0, state, 10)


def test_the_latest_value_is_the_last_before_the_valuation():
    records = history(
        "healthy,,2010-01-01,2012-01-01,21", "healthy,,2012-01-01,2014-01-01,22", header="from,to,start,end,bmi"
    )
    found = validate(config_of("age + bmi", DATED, valuation="2011-12-31"), BORN, records)
    assert found.batch.policies["bmi"][0] == 21


def test_the_latest_valuation_is_at_the_end_of_each_history():
    batch = validate(
        config_of(valuation="latest", age_basis="nearest"), POLICY, history("healthy,disabled,60,64.6")
    ).batch
    assert batch.policies[[VALUATION_STATE, VALUATION_AGE]].values.tolist() == [[1, 65]]
    assert batch.stays.round(9).values.tolist() == [[0, 0, 0, 4.6], [0, 1, 4.6, 4.6]]


def test_an_endless_history_is_valued_at_the_end_of_the_study():
    config = config_of(policies=DATED, valuation="latest", study={"end": "2016-06-30"})
    assert validate(config, BORN, history("healthy,,2010-01-01,9999-12-31")).batch.policies[VALUATION_AGE][0] == 66


@pytest.mark.parametrize(
    ("records", "stays", "in_state"),
    [
        (["disabled,healthy,55,58,", "healthy,,58,62,"], [[0, 0, 2]], 4),
        (["disabled,,60,61,", "disabled,,61.002,62,"], [[1, 0, 1.002], [1, 1.002, 2]], 0.998),
        (["disabled,,60,61,", "disabled,,61.01,62,"], [[1, 0, 1], [1, 1.01, 2]], 0.99),
        (["disabled,,60,61,", "disabled,,61,62,"], [[1, 0, 2]], 2),
        (["disabled,,63,64,61.5"], [[1, 1.5, 4]], 2.5),
        (["disabled,,63,64,58"], [[1, 0, 4]], 6),
        (["healthy,disabled,60,63,", "disabled,,63,64,62"], [[0, 0, 2], [1, 2, 4]], 2),
    ],
)
def test_stays_are_in_years_since_issue_over_short_gaps_and_back_to_since(records, stays, in_state):
    config = config_of(history=SPELLS | {"since": "since"}, valuation="latest")
    batch = validate(config, POLICY, history(*records, header="from,to,start,end,since")).batch
    assert batch.stays[["_state", "_start", "_end"]].round(9).values.tolist() == stays
    policy = batch.policies.iloc[0]
    assert (policy[VALUATION_TIME], policy[VALUATION_IN_STATE]) == (stays[-1][2], pytest.approx(in_state))
    assert policy[VALUATION_ONSET_AGE] == int(60 + stays[-1][2] - in_state)


def test_with_dates_time_since_issue_is_counted_from_the_issue_date():
    config = config_of(policies=DATED, valuation="2016-02-28", study={"end": "2016-12-31"})
    records = history("healthy,disabled,2012-02-29,2015-03-10", "disabled,,2015-03-10,")
    batch = validate(config, "id,born,issued\na,1950-09-01,2012-02-29", records).batch
    assert batch.policies[VALUATION_TIME][0] == 4  # though the ages differ by less
    assert batch.stays["_start"].tolist() == [0, 3 + 10 / 366]
    assert batch.policies[VALUATION_IN_STATE][0] == pytest.approx(1 + 181 / 366 - 190 / 365)


def test_a_history_that_ends_before_issue_is_not_in_force():
    batch = validate(config_of(valuation="latest"), POLICY, history("healthy,,50,59")).batch
    assert (batch.policies[VALUATION_STATE][0], len(batch.stays)) == (-1, 0)
