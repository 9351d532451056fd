"""Histories as a policy file and a list of claims."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

from fairltc.errors import ConfigError
from fairltc.portfolio.batch import ENTERED, VALUATION_IN_STATE, VALUATION_STATE
from tests.support.validation import DATED, DAY, config_of, fault, history, validate

CLAIMS = {"layout": "claims", "start": "start", "end": "end", "exit": "exit", "exit_to": "why", "censored": ["L"]}
CARE_AT_HOME = {"healthy": ["disabled", "home", "dead"], "disabled": ["healthy", "dead"], "home": ["disabled", "dead"]}


def policy(ending):
    return f"id,issue_age,exit,why\na,60,{ending}"


def claims(*records, header="start,end"):
    return history(*records, header=header)


@pytest.mark.parametrize(
    ("ending", "records", "expected"),
    [
        ("70,dead", [","], [(0, 2, 60, 70)]),
        ("70,L", ["65,66", "61,62"], [(0, 1, 60, 61), (1, 0, 61, 62), (0, 1, 62, 65), (1, 0, 65, 66), (0, -1, 66, 70)]),
        ("70,dead", ["65,"], [(0, 1, 60, 65), (1, 2, 65, 70)]),
        ("70,dead", ["65,69.999999"], [(0, 1, 60, 65), (1, 2, 65, 70)]),
        ("70,L", ["65,75"], [(0, 1, 60, 65), (1, -1, 65, 70)]),
        ("70,", ["65,66", "66.000001,"], [(0, 1, 60, 65), (1, -1, 65, 66), (1, -1, 66, 70)]),
        ("70,", ["60,"], [(0, 1, 60, round(60 + DAY, 9)), (1, -1, 60, 70)]),
        ("70,dead", ["70,"], [(0, 1, 60, 70), (1, 2, 70, round(70 + DAY, 9))]),
    ],
)
def test_a_policy_is_in_the_first_state_but_for_its_claims(ending, records, expected):
    assert validate(config_of(history=CLAIMS), policy(ending), claims(*records)).spells() == expected


@pytest.mark.parametrize(
    ("ending", "records", "reason"),
    [
        ("70,", ["59,61"], "a claim starts before the policy is issued"),
        ("70,", ["71,72"], "a claim starts after the policy has ended"),
        ("70,", ["61,63", "62,64"], "claims overlap"),
        ("70,", ["61,", "65,66"], "claims overlap"),
        ("70,", ["63,62"], "a claim ends before it starts"),
        ("59,", [","], "a policy ends before it is issued"),
        (",", [","], "exit has no value, and there is no study.end"),
        (",dead", [","], "a policy ends in a transition, but exit has no value"),
        ("70,X", [","], "why is neither a state nor in history.codes or history.censored"),
    ],
)
def test_faulty_claims(ending, records, reason):
    assert fault(config_of(history=CLAIMS), policy(ending), claims(*records)) == reason


def test_claims_in_several_states_pass_into_each_other_and_a_death_may_be_one():
    config = config_of(history=CLAIMS | {"state": "kind"}, transitions=CARE_AT_HOME)
    records = claims("61,62,home", "62,63,disabled", "65,65,dead", header="start,end,kind")
    assert validate(config, policy(","), records).spells() == [
        (0, 2, 60, 61),
        (2, 1, 61, 62),
        (1, 0, 62, 63),
        (0, 3, 63, 65),
    ]
    for record, reason in {
        "61,62,": "kind has no value",
        "61,62,home": "home->healthy",
        "61,62,healthy": "is in healthy",
    }.items():
        assert reason in fault(config, policy("70,"), claims(record, header="start,end,kind"))


def test_the_state_of_every_claim_is_named_where_there_is_a_choice():
    with pytest.raises(ConfigError, match=r"history\.state"):
        config_of(history=CLAIMS, transitions=CARE_AT_HOME)
    config = config_of(history=CLAIMS | {"state": "home"}, transitions=CARE_AT_HOME)
    assert validate(config, policy("70,"), claims("65,")).spells() == [(0, 2, 60, 65), (2, -1, 65, 70)]


def test_one_row_for_each_person_is_this_layout_too():
    people = (
        "id,born,issued,onset,exit,why\na,1950-01-01,2010-01-01,2012-01-01,2013-01-01,dead\nb,1950-01-01,2010-01-01,,,"
    )
    config = config_of(policies=DATED, history=CLAIMS | {"start": "onset", "end": None}, study={"end": "2014-12-31"})
    assert validate(config, people).spells() == [(0, 1, 60, 62), (1, 2, 62, 63), (0, -1, 60, 65)]


def test_a_claims_covariate_holds_from_it_on_and_its_stay_may_reach_back():
    config = config_of("age + cause", history=CLAIMS | {"since": "since"}, valuation="latest")
    records = claims("62,63,fall,", "65,,stroke,64.5", header="start,end,cause,since")
    found = validate(config, "id,issue_age,exit,why,cause\na,60,70,,none", records)
    assert [spell[4:] for spell in found.spells("cause", ENTERED)] == [
        ("none", 60),
        ("fall", 62),
        ("fall", 63),
        ("stroke", 64.5),
    ]
    assert found.batch.policies.loc[0, [VALUATION_STATE, VALUATION_IN_STATE]].tolist() == [1, 5.5]


@pytest.mark.parametrize("seed", range(3))
def test_dated_claims_agree_with_following_each_policy_day_by_day(seed):
    """Everyone is 60 throughout a year of 365 days, and the study is its first 40."""
    rng, first = np.random.default_rng(seed), np.datetime64("2010-01-01")
    policies, listed, days, events, states = [], [], Counter(), Counter(), []
    for number in range(150):
        issue, exit_day, why = rng.integers(5), rng.choice([*range(20, 50), 999]), rng.choice(["dead", "L"])
        ending = (str(first + exit_day), why) if exit_day < 999 else ("", "")
        policies.append((f"{number:03}", "1950-01-01", str(first + issue), *ending))
        state, day = np.zeros(1000, int), issue + rng.integers(1, 9)
        while day < min(exit_day, 45):
            last = day + rng.integers(8)
            listed.append((f"{number:03}", str(first + day), str(first + last)))
            state[day : last + 1] = 1
            day = last + rng.integers(1, 9)
        if why == "dead":
            state[exit_day:] = 2
        days.update(state[issue : min(exit_day, 40)].tolist())
        moves = ((state[day - 1], state[day]) for day in range(1, min(exit_day + (why == "dead"), 40)))
        events.update(move for move in moves if move[0] != move[1])
        states.append(-1 if exit_day < 30 or state[30] == 2 else state[min(30, exit_day - 1)])

    config = config_of(
        policies=DATED, history=CLAIMS | {"end_included": True}, study={"end": "2010-02-09"}, valuation="2010-01-31"
    )
    found = validate(
        config,
        pd.DataFrame(policies, columns=["id", "born", "issued", "exit", "why"]),
        pd.DataFrame(listed, columns=["id", "start", "end"]).sample(frac=1, random_state=seed),
    )
    for name, edge in zip(config.states.transitions, config.states.edges, strict=True):
        assert found.totals[name] == (events[edge], pytest.approx(days[edge[0]] / 365))
    assert list(found.batch.policies[VALUATION_STATE]) == states and not found.cautions


def test_a_claim_that_was_turned_down_is_no_claim_and_draws_a_warning_until_it_is_listed():
    decided = claims("62,63,Paid", "65,66, DENIED", "65,66,Paid", "soon,,Withdrawn", header="start,end,Decision")
    listed = CLAIMS | {"status": "decision", "unpaid": ["denied", "withdrawn"]}
    found = validate(config_of(history=listed), policy("70,L"), decided)
    paid = validate(config_of(history=CLAIMS), policy("70,L"), claims("62,63", "65,66"))
    assert found.spells() == paid.spells() and not found.cautions
    assert "2 of the claims have a status in history.unpaid, and do not count." in found.notes

    denied = claims("62,63,Paid", "65,,Denied", header="start,end,Decision")
    [warning] = validate(config_of(history=CLAIMS), policy("70,L"), denied).cautions
    assert "Decision is 'Denied' for at least 1 of the claims" in warning and "history.unpaid" in warning
    misspelt = validate(config_of(history=listed | {"unpaid": ["Denid"]}), policy("70,L"), denied)
    assert "Check the spelling" in misspelt.cautions[0]
