"""Spells, panels, varying covariates, clocks and who is in force."""

from collections import Counter
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from fairltc.portfolio.batch import ISSUE_YEAR, VALUATION_AGE, VALUATION_STATE, WHOLE_ISSUE_AGE
from tests.support.validation import DATED, PANEL, SPELLS, config_of, judge

DAY = 1 / 365.25
POLICY = "id,issue_age,bmi\na,60,20"
BORN = "id,born,issued\na,1950-01-01,2010-01-01"


def spells(*records, header="from,to,start,end"):
    return "\n".join([f"id,{header}", *(f"a,{record}" for record in records)])


def panel(*records, header="time,state"):
    return spells(*records, header=header)


@pytest.mark.parametrize(("basis", "shift"), [("last", 0), ("nearest", 0.5), ("next", 1)])
def test_the_age_basis_shifts_spells_and_the_issue_age(basis, shift):
    judged = judge(config_of(age_basis=basis), "id,issue_age\na,60.5", spells("healthy,healthy,60.5,62"))
    assert judged.spells() == [(0, -1, 60.5 + shift, 62 + shift)]
    assert judged.batch.policies[WHOLE_ISSUE_AGE][0] == int(60.5 + shift)


@pytest.mark.parametrize(("age", "start"), [(60, 60), (60.5, 60.5), (60.9999, 61 - DAY)])
def test_an_event_of_no_length_gets_a_day_within_its_age(age, start):
    judged = judge(config_of(), POLICY, spells(f"healthy,dead,{age},{age}", f"healthy,,{age},{age}"))
    assert judged.spells() == [pytest.approx((0, 2, start, start + DAY))]
    assert judged.batch.spells["_end"][0] <= 61


@pytest.mark.parametrize(
    ("observations", "expected"),
    [
        (["64,disabled", "60,healthy", "62,healthy", "67,dead"], [(0, 1, 60, 63), (1, 2, 63, 67)]),
        (["60,healthy", "62,", "64,disabled", "66,healthy"], [(0, 1, 60, 62), (1, 0, 62, 65), (0, -1, 65, 66)]),
        (["60,healthy", "62,dead", "62,healthy"], [(0, 2, 60, 62)]),
        (["60,dead", "60,healthy"], [(0, 2, 60, round(60 + DAY, 9))]),
        (["60,healthy"], []),
        (["60,dead"], []),
    ],
)
def test_panels(observations, expected):
    judged = judge(config_of(history=PANEL), POLICY, panel(*observations))
    assert (judged.ids, judged.spells()) == (["a"], expected)


def test_a_death_that_is_not_exact_falls_at_the_midpoint():
    judged = judge(
        config_of(history=PANEL | {"exact": ["disabled"]}), POLICY, panel("60,healthy", "62,disabled", "64,dead")
    )
    assert judged.spells() == [(0, 1, 60, 62), (1, 2, 62, 63)]


@pytest.mark.parametrize(
    ("observations", "reason"),
    [
        (["60,healthy", "61,dead", "62,healthy"], "the history goes on after an absorbing state"),
        (["60,healthy", "60,disabled"], "two states are observed at one time"),
        (["60,healthy", ",disabled"], "time has no value"),
    ],
)
def test_faulty_panels(observations, reason):
    assert judge(config_of(history=PANEL), POLICY, panel(*observations)).reasons == {"a": reason}


def test_a_dated_panel_is_cut_to_the_study_after_its_midpoints_are_found():
    config = config_of(policies=DATED, history=PANEL, study={"start": "2011-01-01", "end": "2014-12-31"})
    judged = judge(config, BORN, panel("2010-01-01,healthy", "2014-01-01,disabled", "2015-01-01,dead"))
    assert judged.spells() == [(0, 1, 61, 62), (1, -1, 62, 65)]


def test_a_spells_blank_value_is_the_last_one_or_the_policys():
    history = spells("healthy,,60,61,", "healthy,,61,62,30", "healthy,dead,63,64,", header="from,to,start,end,bmi")
    judged = judge(config_of("age + bmi"), POLICY, history)
    assert list(judged.batch.spells["bmi"]) == [20, 30, 30]
    assert judged.batch.policies["bmi"][0] == 30
    assert any("bmi is a column of" in note for note in judged.notes)
    assert judge(config_of("age + bmi"), "id,issue_age\na,60", history).reasons == {"a": "bmi has no value"}


def test_a_panels_value_holds_until_the_next_observation():
    observations = ["60,healthy,no", "61,healthy,", "62,healthy,yes", "64,disabled,no", "65,disabled,yes", "65,dead,"]
    judged = judge(config_of("age + smokes", history=PANEL), POLICY, panel(*observations, header="time,state,smokes"))
    expected = [(0, -1, 60, 62, "no"), (0, 1, 62, 63, "yes"), (1, -1, 63, 64, "yes"), (1, 2, 64, 65, "no")]
    assert judged.spells("smokes") == expected


def test_in_one_source_listed_columns_vary_and_so_does_what_is_derived_from_them():
    config = config_of("age + obese", {"derive": {"obese": "bmi >= 30"}}, SPELLS | {"covariates": ["bmi"]})
    records = spells("60,healthy,,60,61,25", "60,healthy,,61,62,31", header="issue_age,from,to,start,end,bmi")
    assert list(judge(config, records).batch.spells["obese"]) == ["false", "true"]


def test_the_latest_value_is_the_last_before_the_valuation():
    history = spells(
        "healthy,,2010-01-01,2012-01-01,21", "healthy,,2012-01-01,2014-01-01,22", header="from,to,start,end,bmi"
    )
    judged = judge(config_of("age + bmi", DATED, valuation="2011-12-31"), BORN, history)
    assert judged.batch.policies["bmi"][0] == 21


def test_clocks_without_dates():
    config = config_of("age + duration + year", {"issue_year": "sold"})
    judged = judge(config, "id,issue_age,sold\na,60.3,2010.75", spells("healthy,dead,59,62.3"))
    assert judged.spells("duration", "year") == [
        (0, -1, 59, 59.55, 0, 2009),
        (0, -1, 59.55, 60.55, 0, 2010),
        (0, -1, 60.55, 61.3, 0, 2011),
        (0, -1, 61.3, 61.55, 1, 2011),
        (0, 2, 61.55, 62.3, 1, 2012),
    ]
    assert judged.batch.policies[ISSUE_YEAR][0] == 2010


def test_clocks_with_dates_agree_with_counting_days():
    def yearly(day, year):
        return (
            day.replace(year=year, day=28) if (day.month, day.day) == (2, 29) and year % 4 else day.replace(year=year)
        )

    def completed(since, day):
        return day.year - since.year - (yearly(since, day.year) > day)

    rng = np.random.default_rng(0)
    born = [date(1952, 2, 29), date(1950, 1, 1)] + [
        date(1950, 1, 1) + timedelta(int(n)) for n in rng.integers(3000, size=8)
    ]
    issued = [date(2010, 1, 1), date(2012, 2, 29)] + [
        date(2010, 1, 1) + timedelta(int(n)) for n in rng.integers(900, size=8)
    ]
    expected = Counter()
    for birth, issue in zip(born, issued, strict=True):
        for day in (issue + timedelta(n) for n in range(1500)):
            year = birth.year + completed(birth, day)
            expected[completed(issue, day), day.year] += 1 / (yearly(birth, year + 1) - yearly(birth, year)).days
    ends = [issue + timedelta(1500) for issue in issued]
    records = pd.DataFrame(
        {"id": range(10), "born": born, "issued": issued, "start": issued, "end": ends, "to": "dead"}
    )
    batch = judge(config_of("age + duration + year", DATED), records.assign(**{"from": "healthy"})).batch
    found = (
        (batch.spells["_end"] - batch.spells["_start"]).groupby([batch.spells["duration"], batch.spells["year"]]).sum()
    )
    assert found.to_dict() == pytest.approx(dict(expected))
    assert list(batch.policies[ISSUE_YEAR]) == [issue.year for issue in issued]
    assert (batch.spells["_to"] == 2).sum() == 10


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
    batch = judge(config, BORN, spells(*records)).batch
    assert batch.policies[VALUATION_STATE][0] == state
    if state < 0:
        assert batch.stays.empty
    else:
        assert batch.policies[VALUATION_AGE][0] == 70
        assert (batch.stays["_start"].iloc[0], *batch.stays[["_state", "_end"]].iloc[-1]) == (60, state, 70)


def test_the_latest_valuation_is_at_the_end_of_each_history():
    batch = judge(config_of(valuation="latest", age_basis="nearest"), POLICY, spells("healthy,disabled,60,64.6")).batch
    assert batch.policies[[VALUATION_STATE, VALUATION_AGE]].values.tolist() == [[1, 65]]
    assert batch.stays.values.tolist() == [[0, 0, 60, 64.6], [0, 1, 64.6, 64.6]]


def test_an_endless_history_is_valued_at_the_end_of_the_study():
    config = config_of(policies=DATED, valuation="latest", study={"end": "2016-06-30"})
    assert judge(config, BORN, spells("healthy,,2010-01-01,9999-12-31")).batch.policies[VALUATION_AGE][0] == 66


def test_a_rounding_in_a_derived_age_moves_no_policy_or_event_to_another_age():
    derive = {"issue_age": "issued - born", "start": "issued - born", "end": "(died - born) * (1 + 1e-14)"}
    judged = judge(
        config_of(policies={"derive": derive}), "id,born,issued,died,from,to\na,1990.2,2050.2,2053.2,healthy,dead"
    )
    assert 2050.2 - 1990.2 < 60
    assert judged.batch.policies.loc[0, WHOLE_ISSUE_AGE] == 60
    assert judged.batch.spells.loc[0, ["_start", "_end"]].tolist() == [60, 63]


def test_time_before_issue_is_no_part_of_a_stay():
    history = spells("disabled,healthy,55,58", "healthy,,58,62")
    stays = judge(config_of(valuation="latest"), POLICY, history).batch.stays
    assert stays[["_state", "_start", "_end"]].values.tolist() == [[1, 60, 60], [0, 60, 62]]
