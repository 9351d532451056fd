"""Histories as spells."""

import pytest

from fairltc.errors import DataError
from fairltc.portfolio.batch import ENTERED, WHOLE_ISSUE_AGE
from tests.support.validation import BORN, DATED, DAY, POLICY, SPELLS, config_of, fault, history, validate


@pytest.mark.parametrize(("basis", "shift"), [("last", 0), ("nearest", 0.5), ("next", 1)])
def test_the_age_basis_shifts_spells_and_the_issue_age(basis, shift):
    found = validate(config_of(age_basis=basis), "id,issue_age\na,60.5", history("healthy,healthy,60.5,62"))
    assert found.spells() == [(0, -1, 60.5 + shift, 62 + shift)]
    assert found.batch.policies[WHOLE_ISSUE_AGE][0] == int(60.5 + shift)


@pytest.mark.parametrize(("age", "start"), [(60, 60), (60.5, 60.5), (60.9999, 61 - DAY)])
def test_an_event_of_no_length_gets_a_day_within_its_age(age, start):
    found = validate(config_of(), POLICY, history(f"healthy,dead,{age},{age}", f"healthy,,{age},{age}"))
    assert found.spells() == [pytest.approx((0, 2, start, start + DAY))]
    assert found.batch.spells["_end"][0] <= 61


def test_a_spells_blank_value_is_the_last_one_or_the_policys():
    records = history("healthy,,60,61,", "healthy,,61,62,30", "healthy,dead,63,64,", header="from,to,start,end,bmi")
    found = validate(config_of("age + bmi"), POLICY, records)
    assert list(found.batch.spells["bmi"]) == [20, 30, 30]
    assert found.batch.policies["bmi"][0] == 30
    assert any("bmi is a column of" in note for note in found.notes)
    assert fault(config_of("age + bmi"), "id,issue_age\na,60", records) == "bmi has no value"


def test_in_one_source_listed_columns_vary_and_so_does_what_is_derived_from_them():
    config = config_of("age + obese", {"derive": {"obese": "bmi >= 30"}}, SPELLS | {"covariates": ["bmi"]})
    records = history("60,healthy,,60,61,25", "60,healthy,,61,62,31", header="issue_age,from,to,start,end,bmi")
    assert list(validate(config, records).batch.spells["obese"]) == ["false", "true"]


def test_a_rounding_in_a_derived_age_moves_no_policy_or_event_to_another_age():
    derive = {"issue_age": "issued - born", "start": "issued - born", "end": "(died - born) * (1 + 1e-14)"}
    found = validate(
        config_of(policies={"derive": derive}), "id,born,issued,died,from,to\na,1990.2,2050.2,2053.2,healthy,dead"
    )
    assert 2050.2 - 1990.2 < 60
    assert found.batch.policies.loc[0, WHOLE_ISSUE_AGE] == 60
    assert found.batch.spells.loc[0, ["_start", "_end"]].tolist() == [60, 63]


@pytest.mark.parametrize(
    ("records", "expected"),
    [
        (["healthy,,60,61.5", "disabled,dead,61.5,62"], [(0, 1, 60, 61.5), (1, 2, 61.5, 62)]),
        (["healthy,healthy,60,61", "disabled,,61,62"], [(0, 1, 60, 61), (1, -1, 61, 62)]),
        (["healthy,disabled,60,61.3", "disabled,,61.29999923,62"], [(0, 1, 60, 61.3), (1, -1, 61.3, 62)]),
        (["healthy,,60,61.3", "disabled,,61.300008,62"], [(0, 1, 60, 61.3), (1, -1, 61.3, 62)]),
        (["healthy,,60,60.5", "disabled,,61.5,62"], [(0, -1, 60, 60.5), (1, -1, 61.5, 62)]),
        (["healthy,disabled,60,61", "disabled,Lapse,61,62"], [(0, 1, 60, 61), (1, -1, 61, 62)]),
        (["healthy,lapse,60,61", "disabled,,61,62"], [(0, -1, 60, 61), (1, -1, 61, 62)]),
        (["healthy,,60,61", "dead,,61,"], [(0, 2, 60, 61)]),
        (["healthy,dead,60,61", "dead,dead,61,61"], [(0, 2, 60, 61)]),
    ],
)
def test_spells_that_meet_chain(records, expected):
    assert validate(config_of(history=SPELLS | {"censored": "lapse"}), POLICY, history(*records)).spells() == expected


@pytest.mark.parametrize(
    ("records", "reason"),
    [
        (["healthy,disabled,60,61", "healthy,,61,62"], "a spell is not in the state that the one before it entered"),
        (["healthy,disabled,60,61", "disabled,,60.9999,62"], "spells overlap"),
        (["healthy,dead,60,61", "dead,,61,62"], "the history goes on after an absorbing state"),
        (["healthy,,60,61", "dead,,61,62", "healthy,,63,64"], "the history goes on after an absorbing state"),
        (["healthy,,60,61", "dead,,62,62"], "the history goes on after an absorbing state"),
    ],
)
def test_spells_that_contradict_each_other_are_faulty(records, reason):
    assert fault(config_of(), POLICY, history(*records)) == reason


def test_a_transition_that_is_implied_must_be_in_the_model():
    config = config_of(transitions={"healthy": ["disabled", "dead"], "disabled": ["dead"]})
    reason = fault(config, POLICY, history("disabled,,60,61", "healthy,,61,62"))
    assert reason == "the transition disabled->healthy is not in `transitions`"


def test_spells_of_no_length_at_one_instant_are_put_in_the_order_that_chains():
    records = ["healthy,disabled,60,61.3", "healthy,disabled,61.3,61.3", "disabled,healthy,61.3,61.3"]
    found = validate(config_of(), POLICY, history(*records, "disabled,,61.2999992,62"))
    assert [spell[:3] for spell in found.spells()] == [(0, 1, 60), (1, 0, 61.3), (0, 1, 61.3), (1, -1, 61.3)]


def test_without_from_a_spell_is_where_the_one_before_ended():
    records = history("dead,62,63", "disabled,60,61.5", "disabled,61.5,61.75", header="to,start,end")
    found = validate(config_of(history=SPELLS | {"from": None}), POLICY, records)
    assert found.spells() == [(0, 1, 60, 61.5), (1, -1, 61.5, 61.75), (1, 2, 62, 63)]


def test_without_to_the_next_row_gives_the_transition():
    records = history("healthy,60,61", "disabled,61,62", "dead,62,", header="from,start,end")
    assert validate(config_of(history=SPELLS | {"to": None}), POLICY, records).spells() == [
        (0, 1, 60, 61),
        (1, 2, 61, 62),
    ]


@pytest.mark.parametrize(("unit", "times"), [("years", (0.5, 2)), ("months", (6, 24)), ("days", (182.625, 730.5))])
@pytest.mark.parametrize(("columns", "policy"), [(None, POLICY), (DATED, BORN)])
def test_times_may_count_from_issue(unit, times, columns, policy):
    config = config_of("age + duration", columns, SPELLS | {"since_issue": unit})
    found = validate(config, policy, history("healthy,dead,{},{}".format(*times)))
    assert found.spells("duration") == [(0, -1, 60.5, 61, 0), (0, 2, 61, 62, 1)]


@pytest.mark.parametrize(
    ("columns", "policy", "record"),
    [(None, POLICY, "0,4.5"), (None, POLICY, "3,7"), (None, POLICY, "0,1600"), (DATED, BORN, "0,4.5")],
)
def test_times_that_cannot_be_ages_or_dates_stop_the_run(columns, policy, record):
    with pytest.raises(DataError, match=r"history\.since_issue"):
        validate(config_of(policies=columns), policy, history(f"healthy,dead,{record}"))


@pytest.mark.parametrize("record", ["0,75", "45,58"])
def test_ages_before_issue_are_still_ages(record):
    assert validate(config_of(), POLICY, history(f"healthy,,{record}")).ids == ["a"]


def test_an_included_end_is_the_start_of_the_next_day():
    config = config_of(policies=DATED, history=SPELLS | {"end_included": True})
    found = validate(config, BORN, history("healthy,,2010-01-01,2010-12-31", "disabled,dead,2011-01-01,2011-01-01"))
    assert found.spells() == [(0, 1, 60, 61), (1, 2, 61, round(61 + 1 / 365, 9))]
    assert fault(config, BORN, history("healthy,,2010-01-02,2010-01-01")) == "a spell ends before it starts"
    touching = history("healthy,,2010-01-01,2011-01-01", "healthy,,2011-01-01,2012-01-01")
    assert "history.end_included" in fault(config, BORN, touching)


@pytest.mark.parametrize(
    ("records", "entered"),
    [
        (["healthy,,60,61,", "healthy,disabled,61,62,", "disabled,,62,63,"], [60, 60, 62]),
        (["disabled,,60,61,", "disabled,,61.5,62,"], [60, 61.5]),
        (["disabled,,60,61,58.5", "disabled,healthy,61,62,", "healthy,,62,63,"], [58.5, 58.5, 62]),
        (["disabled,,60,61,", "disabled,,61,62,59", "disabled,,62,63,"], [60, 59, 59]),
        (["disabled,,60,61,60.5"], [60]),
    ],
)
def test_a_stay_is_entered_at_its_first_spell_or_earlier_by_since(records, entered):
    config = config_of(history=SPELLS | {"since": "since"}, age_basis="nearest")
    found = validate(config, POLICY, history(*records, header="from,to,start,end,since"))
    assert list(found.batch.spells[ENTERED] - 0.5) == entered


def test_neither_the_study_window_nor_a_clock_resets_a_stay():
    config = config_of("age + year", DATED, study={"start": "2012-01-01"})
    found = validate(config, BORN, history("disabled,,2010-01-01,2014-01-01"))
    assert found.spells(ENTERED) == [(1, -1, 62, 63, 60), (1, -1, 63, 64, 60)]


def test_a_spell_of_a_minute_keeps_its_length():
    records = history("healthy,disabled,60,65", "disabled,healthy,65,65.000002", "healthy,,65.000002,65.000004")
    expected = [(0, 1, 60, 65), (1, 0, 65, 65.000002), (0, -1, 65.000002, 65.000004)]
    assert validate(config_of(), POLICY, records).spells() == expected
