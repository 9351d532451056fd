"""Data that are legal, but probably not what was meant. Each warning is tried with the mistake and without it."""

import pandas as pd
import pytest

from fairltc.errors import DataError
from tests.support.validation import BORN, DATED, PANEL, POLICY, SPELLS, config_of, history, validate


def book(size=100, **changes):
    """One file of spells, in which every fifth policy dies and every fourth is in group B."""
    number = pd.Series(range(size))
    born = pd.Timestamp("1940-03-01") + pd.to_timedelta(number * 37, "D")
    columns = {
        "id": number,
        "born": born.astype(str),
        "issued": "2010-01-01",
        "start": "2010-01-01",
        "end": "2015-01-01",
    }
    columns |= {
        "from": "healthy",
        "to": number.mod(5).map({0: "dead"}),
        "race": number.mod(4).map({0: "B"}).fillna("W"),
    }
    frame = pd.DataFrame(columns)
    for column, (rows, value) in changes.items():
        frame.loc[frame.eval(rows), column] = value
    return frame


@pytest.mark.parametrize(
    ("changes", "words", "cure"),
    [
        (
            {"end": ("id in [1, 2]", "2069-12-31")},
            "2 of the policies have exposure in the future",
            {"end": "2014-12-31"},
        ),
        ({"start": ("id < 3", "2005-01-01")}, "3 of the policies have history before issue", {"start": "2010-01-01"}),
        ({"born": ("id == 7", "1900-01-01")}, "born is 1900-01-01 in 1 of the rows", None),
        ({"born": ("id < 6", "1970-01-01")}, "born is 1970-01-01 in 6 of the rows", None),
        ({"end": ("id % 10 == 0", "2019-06-01")}, "10 of the 20 deaths come long after", {"end": "2014-12-31"}),
        ({"end": ("id % 10 == 0", "?!")}, "they hold 10 of the 20 deaths", None),
        ({"end": ("id % 5 != 0 and id < 60", "?!")}, "they hold 48 of the 80 survivors", None),
        ({"born": ("id % 4 == 0 and id < 40", "?!")}, "they hold 10 of the 25 policies whose race is B", None),
    ],
)
def test_a_likely_mistake_draws_one_warning(changes, words, cure):
    (caution,) = validate(config_of(policies=DATED, sensitive="race"), book(**changes)).cautions
    assert words in caution
    assert not cure or not validate(config_of(policies=DATED, study=cure), book(**changes)).cautions


@pytest.mark.parametrize(
    "changes",
    [{}, {"end": ("id < 20", "?!")}, {"born": ("id == 7", "1970-01-01")}, {"end": ("id == 5", "2015-05-01")}],
)
def test_a_sound_book_draws_none(changes):
    assert not validate(config_of(policies=DATED, sensitive="race"), book(**changes)).cautions


def test_years_of_birth_alone_are_no_placeholders():
    years = book().assign(born=[f"{1950 + 5 * (number % 5)}-01-01" for number in range(100)])
    assert not validate(config_of(policies=DATED), years).cautions


def test_rejects_that_only_lean_one_way_get_a_note():
    found = validate(
        config_of(policies=DATED),
        book(1000, end=("id < 100 or (id < 250 and id % 5 == 0)", "?!"), born=("id >= 0", "1950-02-01")),
    )
    assert not found.cautions and any(
        "50 of the 200 deaths (25%), and 10% of the other" in note for note in found.notes
    )


def test_a_death_on_a_placeholder_date_is_not_lost_in_silence():
    config = config_of(policies=DATED, study={"end": "2019-12-31"})
    assert (
        "1 of the policies enter an absorbing state past"
        in validate(config, book(end=("id == 5", "9999-12-31"))).cautions[0]
    )
    assert not validate(config, book(end=("id == 6", "9999-12-31"))).cautions


def test_register_deaths_show_in_years_since_issue_too():
    visits = [(n, 60 + n, 60 + n + time, "healthy") for n in range(10) for time in (0, 2)]
    visits += [(n, 60 + n, 67 + n, "dead") for n in (0, 1)]
    frame = pd.DataFrame(visits, columns=["id", "issue_age", "time", "state"])
    assert "survivors' last observation" in validate(config_of(history=PANEL), frame).cautions[0]


@pytest.mark.parametrize(("issued", "warned"), [("60", False), ("60.4", True)])
def test_a_whole_issue_age_may_have_been_rounded_up(issued, warned):
    assert bool(validate(config_of(), f"id,issue_age\na,{issued}", history("healthy,,59.6,62")).cautions) == warned


@pytest.mark.parametrize(
    ("own", "other", "cause"),
    [("0999", "999", "leading zeros"), ("ab1", "AB1", "case"), ("LT 1", "LT1", "padding or punctuation"),
     ("lt007", "LT7", "leading zeros and case"), ("100", "1", None)],
)  # fmt: skip
def test_ids_that_nearly_match_name_the_cause(own, other, cause):
    found = validate(config_of(), f"id,issue_age\n{own},60", f"id,from,to,start,end\n{other},healthy,,60,61")
    assert [f"but for {cause}, as {other!r} does {own!r}" in text for text in found.cautions] == [True] * bool(cause)


@pytest.mark.parametrize(
    ("columns", "records"),
    [
        (SPELLS, history("healthy,disabled,2010-01-01,2010-06-30", "disabled,,2010-07-01,2011-01-01")),
        ({"layout": "claims", "start": "start", "end": "end", "exit": "exit"}, "id,start,end\na,2011-01-01,2011-12-31"),
    ],
)
def test_gaps_of_one_day_show_that_ends_are_included(columns, records):
    policy = "id,born,issued,exit\na,1950-01-01,2010-01-01,2012-01-01"
    assert (
        "set history.end_included" in validate(config_of(policies=DATED, history=columns), policy, records).cautions[0]
    )
    assert not validate(config_of(policies=DATED, history=columns | {"end_included": True}), policy, records).cautions


@pytest.mark.parametrize(
    ("closed", "why", "warns"),
    [
        ("2012-03-31", "dead", True),
        ("2012-03-10", "dead", False),
        ("2012-06-30", "dead", False),
        ("2012-03-31", "", False),
    ],
)
def test_deaths_on_claim_that_are_booked_later_look_like_recoveries(closed, why, warns):
    policies = book(20).assign(exit=closed, why=why)[["id", "born", "issued", "exit", "why"]]
    claims = pd.DataFrame({"id": range(20), "start": "2011-01-01", "end": ["2012-03-10"] * 8 + ["2011-06-01"] * 12})
    columns = {"layout": "claims", "start": "start", "end": "end", "exit": "exit", "exit_to": "why"}
    found = validate(config_of(policies=DATED, history=columns), policies, claims).cautions
    assert [text.startswith("8 of the 20 recoveries come within a month") for text in found] == [True] * warns


@pytest.mark.parametrize(
    ("settings", "records", "words"),
    [
        ({"since_issue": "years"}, history("healthy,,60,65"), "remove history.since_issue"),
        (
            {"since": "on"},
            history("disabled,healthy,60,61,60", "healthy,,61,62,60", header="from,to,start,end,on"),
            "seen in another state",
        ),
    ],
)
def test_settings_that_the_data_belie(settings, records, words):
    assert words in validate(config_of(history=SPELLS | settings), POLICY, records).cautions[0]


def test_lapses_that_are_valued_as_in_force_are_counted():
    config = config_of(policies=DATED, history=SPELLS | {"censored": "L"}, valuation="latest")
    notes = validate(config, BORN, history("healthy,L,2010-01-01,2012-01-01")).notes
    assert any(note.startswith("1 of the histories end in a value of history.censored") for note in notes)


CLAIMS = {"layout": "claims", "start": "first", "end": "last", "exit": "end", "exit_to": "to", "censored": ["L", "A"]}
STUDY = {"end": "2015-01-01"}


def claims_of(*ids):
    return pd.DataFrame({"id": ids, "first": "2012-01-01", "last": ""})


@pytest.mark.parametrize("columns", [CLAIMS, SPELLS | {"censored": ["L", "A"]}])
def test_a_censoring_value_without_a_date_is_in_force_and_doubtful_only_if_others_have_one(columns):
    def found(to):
        policies = book(to=("id % 5 != 0", to), end=("id % 5 == 1", "")).assign(first="", last="")
        policies.loc[policies.eval("id % 5 > 1"), "to"] = "L"
        return validate(config_of(policies=DATED, history=columns, study=STUDY), policies)

    assert (found("A").counts.policies_accepted, found("A").cautions) == (100, [])
    (caution,) = found("L").cautions
    assert caution.startswith("20 of the 80 histories that end in 'L' do not say when")


def test_a_status_of_in_force_must_not_end_open_claims_in_recovery():
    policies, study = book(to=("id % 5 != 0", "A")), {"end": "2015-06-30"}
    as_state = CLAIMS | {"censored": [], "codes": {"A": "healthy"}}
    found = validate(config_of(policies=DATED, history=as_state, study=study), policies, claims_of(0, 1, 2))
    assert found.cautions[0].startswith("2 of the claims have no end, but count as recoveries")
    assert not validate(config_of(policies=DATED, history=CLAIMS, study=study), policies, claims_of(0, 1, 2)).cautions


def test_an_unknown_code_is_named_and_its_policies_are_not_taken_for_survivors():
    (caution,) = validate(config_of(policies=DATED), book(to=("id % 5 == 0 and id < 75", "DTH"))).cautions
    assert "15 of the policies are rejected for a value that is no state (to holds 'DTH')" in caution


@pytest.mark.parametrize("columns", [CLAIMS, SPELLS])
def test_histories_under_other_ids_are_not_lost_in_silence(columns):
    records = book().assign(id=lambda own: own["id"].mask(own["id"] < 10, own["id"] + 500), first="2012-01-01", last="")
    (caution,) = validate(config_of(policies=DATED, history=columns), book(), records).cautions
    assert caution.startswith("The history has no policy for 10 of its ids, such as '500'")


def test_a_refusal_gives_the_likely_cause():
    config = config_of(policies=DATED)
    with pytest.raises(DataError, match=r"end is 1900-01-01 in 100 of the rows.* list it in policies.missing"):
        validate(config, book(end=("id >= 0", "1900-01-01")))
    with pytest.raises(DataError, match=r"there is no study.end to cut it at \(such as 9999-12-31\)"):
        validate(config, book(end=("id >= 0", "9999-12-31"), to=("id >= 0", "")))
    with pytest.raises(DataError, match="start holds dates, but every time is read as an age"):
        validate(config_of(), book().assign(issue_age=60))


def test_a_far_date_is_no_start_of_a_claim():
    policies = book().assign(first=["2012-01-01", "9999-12-31"] * 50, last="")
    assert "first is 9999-12-31 in 50" in validate(config_of(policies=DATED, history=CLAIMS), policies).cautions[0]


def test_a_policy_file_in_months_since_issue_is_not_read_as_ages():
    policies = pd.DataFrame(
        {"id": range(100), "issue_age": 60, "end": range(2, 102), "to": "", "first": "", "last": ""}
    )
    with pytest.raises(DataError, match=r"for 58 of 100 histories .* set history.since_issue"):
        validate(config_of(history=CLAIMS), policies)


@pytest.mark.parametrize(("last_day", "warned"), [("2015-03-31", False), ("2019-12-31", True)])
def test_a_study_that_runs_on_after_the_data(last_day, warned):
    policies = book(500, born=("id >= 0", "1950-02-01"))
    policies["end"] = (pd.Timestamp("2011-01-01") + pd.to_timedelta(policies["id"] * 2.9, "D")).dt.date.astype(str)
    policies.loc[policies["to"].isna(), "end"] = ""
    cautions = validate(config_of(policies=DATED, study={"end": last_day}), policies).cautions
    assert [caution.startswith("The last event is in 2014") for caution in cautions] == [True] * warned


@pytest.mark.parametrize(("died_after", "warned"), [(1.5, False), (6, True)])
def test_register_deaths_show_though_some_survivors_are_followed_to_the_end(died_after, warned):
    visits = [(n, 60 + time, "healthy") for n in range(40) for time in range(0, 12 if n < 20 else 4, 2)]
    visits += [(n, 62 + died_after, "dead") for n in range(30, 40)]
    frame = pd.DataFrame(visits, columns=["id", "time", "state"]).assign(issue_age=60)
    cautions = validate(config_of(history=PANEL), frame).cautions
    assert [caution.startswith("10 of the 10 deaths come long after") for caution in cautions] == [True] * warned


@pytest.mark.parametrize(("in_force", "warned"), [(120, True), (95, False)])
def test_without_dates_a_high_age_is_the_far_end(in_force, warned):
    policies = book().assign(issue_age=60, start=60, end=[70, *[in_force] * 4] * 20)
    cautions = validate(config_of(), policies).cautions
    assert [caution.startswith("80 of the policies are exposed past age 115") for caution in cautions] == [
        True
    ] * warned
