"""Histories as observations."""

import pytest

from fairltc.portfolio.batch import ENTERED
from tests.support.validation import BORN, DATED, DAY, PANEL, POLICY, config_of, fault, history, validate

STAGES = {"well": ["mild"], "mild": ["well", "severe"], "severe": ["dead"]}


def panel(*records, header="time,state"):
    return history(*records, header=header)


@pytest.mark.parametrize(
    ("observations", "expected"),
    [
        (["64,disabled", "60,healthy", "62,healthy", "67,dead"], [(0, 1, 60, 63), (1, 2, 63, 67)]),
        (["60,healthy", "62,", "64,disabled", "66,healthy"], [(0, 1, 60, 62), (1, 0, 62, 65), (0, -1, 65, 66)]),
        (["60,healthy", "62,dead", "62,healthy"], [(0, 2, 60, 62)]),
        (["60,dead", "60,healthy"], [(0, 2, 60, round(60 + DAY, 9))]),
        (["60,healthy"], []),
        (["60,dead"], []),
        (["60,healthy", "61,dead", "63,dead", "64,", "65,lost"], [(0, 2, 60, 61)]),
        (["60,healthy", "62,disabled", "63,lost", "64,lost"], [(0, 1, 60, 61), (1, -1, 61, 63)]),
        (["59,lost", "60,healthy", "61,lost", "63,disabled", "64,dead"], [(0, -1, 60, 61), (1, 2, 63, 64)]),
    ],
)
def test_panels(observations, expected):
    found = validate(config_of(history=PANEL | {"censored": ["lost"]}), POLICY, panel(*observations))
    assert (found.ids, found.spells()) == (["a"], expected)


def test_a_death_that_is_not_exact_falls_at_the_midpoint():
    found = validate(
        config_of(history=PANEL | {"exact": ["disabled"]}), POLICY, panel("60,healthy", "62,disabled", "64,dead")
    )
    assert found.spells() == [(0, 1, 60, 62), (1, 2, 62, 63)]


@pytest.mark.parametrize(
    ("observations", "reason"),
    [
        (["60,healthy", "61,dead", "62,healthy"], "the history goes on after an absorbing state"),
        (["60,healthy", "60,disabled"], "two states are observed at one time"),
        (["60,healthy", ",disabled"], "time has no value"),
    ],
)
def test_faulty_panels(observations, reason):
    assert fault(config_of(history=PANEL), POLICY, panel(*observations)) == reason


def test_a_dated_panel_is_cut_to_the_study_after_its_midpoints_are_found():
    config = config_of(policies=DATED, history=PANEL, study={"start": "2011-01-01", "end": "2014-12-31"})
    found = validate(config, BORN, panel("2010-01-01,healthy", "2014-01-01,disabled", "2015-01-01,dead"))
    assert found.spells() == [(0, 1, 61, 62), (1, -1, 62, 65)]


def test_a_panels_value_holds_until_the_next_observation():
    observations = ["60,healthy,no", "61,healthy,", "62,healthy,yes", "64,disabled,no", "65,disabled,yes", "65,dead,"]
    found = validate(config_of("age + smokes", history=PANEL), POLICY, panel(*observations, header="time,state,smokes"))
    expected = [(0, -1, 60, 62, "no"), (0, 1, 62, 63, "yes"), (1, -1, 63, 64, "yes"), (1, 2, 64, 65, "no")]
    assert found.spells("smokes") == expected


@pytest.mark.parametrize(
    ("observations", "expected"),
    [
        (["60,well", "63,severe"], [(0, 1, 60, 61), (1, 2, 61, 62), (2, -1, 62, 63)]),
        (["60,well", "63,dead"], [(0, 1, 60, 61), (1, 2, 61, 62), (2, 3, 62, 63)]),
        (["60,mild", "61,mild", "62,dead"], [(1, 2, 60, 61.5), (2, 3, 61.5, 62)]),
    ],
)
def test_states_passed_through_unseen_are_spread_evenly(observations, expected):
    config = config_of(history=PANEL, transitions=STAGES, products={"life": {"on_entry": {"dead": 1}, "interest": 0}})
    assert validate(config, POLICY, panel(*observations)).spells() == expected


def test_there_must_be_a_single_shortest_path():
    transitions = {"healthy": ["disabled", "ill"], "disabled": ["frail"], "ill": ["frail"], "frail": ["dead"]}
    config = config_of(history=PANEL, transitions=transitions)
    assert "healthy->dead is not in `transitions`, and several paths" in fault(
        config, POLICY, panel("60,healthy", "62,dead")
    )
    assert fault(config, POLICY, panel("60,ill", "62,healthy")) == "the transition ill->healthy is not in `transitions`"


def test_a_visit_without_a_state_gives_its_covariates_and_moves_no_transition():
    visits = panel("60,healthy,no", "61,,yes", "63,,no", "64,disabled,", ",,", "66,,yes", header="time,state,smokes")
    found = validate(config_of("age + smokes", history=PANEL), POLICY, visits)
    expected = [(0, -1, 60, 61, "no"), (0, 1, 61, 62, "yes"), (1, -1, 62, 63, "yes"), (1, -1, 63, 64, "no")]
    assert found.spells("smokes") == expected
    assert (list(found.batch.spells[ENTERED]), found.batch.policies["smokes"][0]) == ([60, 60, 62, 62], "yes")


def test_since_says_when_the_first_state_seen_was_entered():
    visits = panel("60,disabled,57", "62,healthy,57", header="time,state,since")
    assert list(validate(config_of(history=PANEL | {"since": "since"}), POLICY, visits).batch.spells[ENTERED]) == [
        57,
        61,
    ]
