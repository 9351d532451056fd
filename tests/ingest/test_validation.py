"""Which policies count."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from fairltc.config.sources import Source
from fairltc.errors import ConfigError, DataError
from fairltc.ingest.layout import Layout
from fairltc.portfolio import frames
from fairltc.portfolio.batch import ELIGIBLE, Covariate
from fairltc.portfolio.levels import merge_spellings
from tests.support.files import written
from tests.support.validation import DATED, config_of, judge, rows

HEADER = "id,issue_age,from,to,start,end,bmi\n"
SOUND = "ok,60,healthy,,60,70,25\nok2,60,healthy,,60,70,26\nok3,60,healthy,,60,70,27\n"


@pytest.mark.parametrize(
    ("records", "reason"),
    [
        ("x,60,healthy,,60,70,tall", "bmi is not a number: tall"),
        ("x,60,healthy,,60,70,", "bmi has no value"),
        ("x,,healthy,,60,70,25", "issue_age has no value"),
        ("x,131,healthy,,60,70,25", "the issue age is outside 0 to 130: 131"),
        ("x,60,healthy,,,70,25", "start has no value"),
        ("x,60,healthy,,60,,25", "end has no value, and there is no study.end"),
        ("x,60,healthy,dead,60,,25", "a spell ends in a transition, but end has no value"),
        ("x,60,,dead,60,70,25", "from has no value"),
        ("x,60,healthy,lapsed,60,70,25", "to is neither a state nor in history.codes: lapsed"),
        ("x,60,healthy,,70,60,25", "a spell ends before it starts"),
        ("x,60,healthy,,60,131,25", "an age in the history is outside 0 to 130: 60, 131"),
        ("x,60,healthy,,-1,70,25", "an age in the history is outside 0 to 130: -1, 70"),
        ("x,60,healthy,,60,70,25\nx,60,healthy,,69,75,25", "spells overlap"),
        ("x,60,healthy,dead,60,70,25\nx,60,healthy,,71,75,25", "the history goes on after an absorbing state"),
        ("x,60,dead,,60,70,25", "the history goes on after an absorbing state"),
        ("x,60,healthy,,60,70,25\nx,61,healthy,,70,75,25", "records with one id disagree on issue_age"),
        ("x,60,healthy,,60,70,25\nx,60,healthy,,70,75,26", "records with one id disagree on bmi"),
    ],
)
def test_a_faulty_record_rejects_its_whole_policy(records, reason):
    judged = judge(config_of("age + bmi"), HEADER + SOUND + records)
    assert judged.ids == ["ok", "ok2", "ok3"]
    assert judged.reasons == {"x": reason}
    assert len(judged.rejects) == judged.tally.counts["rows_rejected"] == len(records.splitlines())
    assert judged.tally.reasons == {reason.split(": ")[0]: 1}


def test_a_transition_that_the_model_lacks_is_named():
    config = config_of(transitions={"healthy": ["disabled", "dead"], "disabled": ["dead"]})
    judged = judge(config, HEADER + "x,60,disabled,healthy,60,70,25")
    assert judged.reasons == {"x": "the transition disabled->healthy is not in `transitions`"}


def test_every_row_of_both_sources_is_accounted_for():
    policies = "id,issue_age,note\nkept,60,a\nkept,60,a \nyoung,20,b\nbad,old,c\n,60,d\nunknown,,e\nidle,50,f"
    history = """id,from,to,start,end
        kept,healthy,,60,65
        kept,healthy,,60,65
        kept,healthy,dead,66,67
        young,healthy,,20,10
        bad,healthy,,60,65
        orphan,healthy,,60,65"""
    judged = judge(config_of(policies={"where": "issue_age >= 40"}), policies, history)
    assert list(vars(judged.tally.as_counts()).values()) == [13, 4, 3, 2, 4, 2, 3, 2]
    assert judged.reasons == {
        "bad": "issue_age is not a number: old",
        "orphan": "the history has no policy",
        None: "the id has no value",
    }
    record = judged.rejects.set_index("policy_id").loc["orphan", frames.RECORD]
    assert json.loads(record) == {"id": "orphan", "from": "healthy", "to": "", "start": "60", "end": "65"}
    assert any("where is null" in note and " 1 " in note for note in judged.notes)
    assert any("no history for 1 " in note for note in judged.notes)


def test_a_rejected_record_is_json_whatever_it_holds():
    record = rows(HEADER + SOUND)[:1].assign(**{"start": "", 'a "b"': 'say "é"\\\n\tthen'})
    assert json.loads(judge(config_of(), record).rejects[frames.RECORD][0]) == record.iloc[0].to_dict()


def test_rows_that_differ_in_an_unused_column_are_not_duplicates():
    judged = judge(config_of(), HEADER + "x,60,healthy,,60,70,25\nx,60,healthy,,60,70,26")
    assert judged.reasons == {"x": "spells overlap"}


def test_batch_ends_and_row_order_change_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    start = rng.integers(50, 70, 300)
    records = pd.DataFrame({
        "id": rng.integers(90, size=300), "issue_age": 50, "from": "healthy", "start": start,
        "end": start + rng.integers(0, 3, 300), "to": rng.choice(["", "disabled", "dead"], 300, p=[0.7, 0.2, 0.1]),
    })  # fmt: skip
    whole = judge(config_of(), records)
    monkeypatch.setattr(frames, "BATCH_ROWS", 4)
    pieces = judge(config_of(), records.sample(frac=1, random_state=1), batch_rows=4)
    assert whole.tally.counts["policies_accepted"] > 10 < whole.tally.counts["policies_rejected"]
    assert (pieces.tally.counts, pieces.tally.reasons) == (whole.tally.counts, whole.tally.reasons)
    assert (pieces.ids, pieces.spells()) == (whole.ids, whole.spells())


def test_states_match_in_any_case_and_as_decimals():
    history = {"start": "start", "end": "end", "from": "from", "to": "to", "codes": {"1": "dead", "NA": "disabled"}}
    records = "a,60,HEALTHY,1.0,60,70,\nb,60, Healthy ,na,60,70,\nc,60,healthy,NULL,60,70,"
    judged = judge(config_of(history=history), HEADER + records)
    assert judged.spells() == [(0, 2, 60, 70), (0, 1, 60, 70), (0, -1, 60, 70)]


def test_eligible_selects_and_a_null_is_not_eligible():
    judged = judge(config_of(eligible="bmi < 26"), HEADER + SOUND + "x,60,healthy,,60,70,")
    assert list(judged.batch.policies[ELIGIBLE]) == [True, False, False, False]
    assert any("eligible is null" in note for note in judged.notes)


def test_the_earliest_record_decides_eligibility():
    records = "a,60,disabled,,65,70,\na,60,healthy,disabled,60,65,\nb,60,disabled,healthy,60,65,\nb,60,healthy,,65,70,"
    judged = judge(config_of(eligible="`from` = 'healthy'"), HEADER + records)
    assert list(judged.batch.policies[ELIGIBLE]) == [True, False]
    assert any("eligible differs" in note for note in judged.notes)


def test_an_amount_is_needed_only_to_price_and_an_audit_value_not_at_all():
    config = config_of(
        products={"care": {"while_in": {"disabled": "benefit"}, "interest": 0}},
        eligible="issue_age < 70",
        audit={"attributes": ["region"]},
    )
    policies = "id,issue_age,benefit,region\na,60,10,\nblank,60,,N\nold,80,,N\nminus,80,-1,N\nword,80,lots,N"
    judged = judge(config, policies, "id,from,to,start,end\na,healthy,,60,61")
    assert judged.ids == ["a", "blank", "old"]  # as it would be whatever `eligible` says
    assert list(judged.batch.policies[ELIGIBLE]) == [True, False, False]
    assert "benefit has no value for 1 of the policies. They count in the fit, and get no price at all." in judged.notes
    assert list(judged.batch.policies["region"].isna()) == [True, False, False]
    assert judged.reasons == {
        "minus": "the amount benefit is negative: -1",
        "word": "benefit is not a number: lots",
    }


def test_types_override_detection():
    config = config_of("age + bmi", policies={"types": {"BMI": "text"}})
    assert list(judge(config, HEADER + SOUND).batch.policies["bmi"]) == ["25", "26", "27"]
    with pytest.raises(DataError, match=r"policies\.types.*'bmx'"):
        judge(config_of(policies={"types": {"bmx": "text"}}), HEADER + SOUND)


def test_a_saved_layout_fixes_kinds_and_levels():
    layout = Layout({"bmi": Covariate("category", ("25", "26"))})
    judged = judge(config_of("age + bmi"), HEADER + SOUND, layout=layout)
    assert judged.reasons == {"ok3": "bmi has a level that the model has not seen: 27"}


def test_too_many_levels_are_refused():
    records = rows(HEADER + SOUND).iloc[[0] * 501].assign(id=range(501), bmi=[f"b{n}" for n in range(501)])
    with pytest.raises(DataError, match="bmi has more than 500 levels"):
        judge(config_of("age + bmi"), records)


def test_a_date_is_no_covariate():
    records = "id,born,issued,from,to,start,end\na,1950-01-01,2010-01-01,healthy,,2010-01-01,2011-01-01"
    with pytest.raises(DataError, match=r"issued holds dates.*year\(issued\)"):
        judge(config_of("age + issued", policies=DATED), records)


def test_a_sensitive_attribute_cannot_vary():
    history = {"start": "start", "end": "end", "to": "to", "covariates": ["bmi"]}
    with pytest.raises(ConfigError, match="bmi is sensitive"):
        judge(config_of(history=history, sensitive="bmi"), HEADER + SOUND)


def test_ids_that_a_spreadsheet_has_rounded_stop_the_run_and_those_of_r_do_not():
    record = "{},60,healthy,,60,70,25"
    assert judge(config_of(), HEADER + record.format("1e+05")).ids == ["1e+05"]
    with pytest.raises(DataError, match=r"1\.23457E\+17 has been rounded"):
        judge(config_of(), HEADER + record.format("1.23457E+17"))


def test_levels_that_differ_by_typography_are_one():
    towns = ["Cœur d'Alene", "cœur d\u2019Alene", "\uff23œur\xa0d'Alene\u200b", "Coeur"]
    records = "".join(f"{number},60,healthy,,60,70,{town}\n" for number, town in enumerate(towns))
    levels, notes = merge_spellings("bmi", judge(config_of("age + bmi"), HEADER + records).tally.spellings["bmi"])
    assert set(levels.values()) == {"Cœur d'Alene", "Coeur"} and len(notes) == 1


@pytest.mark.parametrize(
    ("first", "later", "setting", "fault"),
    [
        ("13/02/1950,1", "02/13/1950,1", {"dates": "dmy"}, "born has day and month in another order than other rows"),
        ("1950-02-13,1.5", '1950-02-13,"1,5"', {"decimal": "."}, "bmi has another decimal mark than other rows"),
    ],
)
def test_rows_past_the_sample_that_contradict_it_stop_the_run(tmp_path, first, later, setting, fault):
    lines = [f"{number},2010-01-01,{first if number < 10_000 else later}" for number in range(10_500)]
    source = written(tmp_path, "p.csv", "\n".join(["id,issued,born,bmi", *lines]))
    config = config_of("age + bmi", DATED)
    history = "id,from,to,start,end\n1,healthy,,2010-01-01,2011-01-01"
    tally = judge(config, source, history).tally
    assert tally.reasons == {fault: 500} and not tally.is_enough(config)
    assert f"set the source's {next(iter(setting))}" in str(tally.refusal(config, "p.csv", []))
    assert judge(config, source.model_copy(update=setting), history).tally.is_enough(config)


def test_every_row_of_a_real_extract_is_accounted_for(shared):
    path = shared / "data/french_disability/sick_leave.csv.gz"
    config = config_of(
        "age + Gender",
        {"id": None, "issue_age": None, "birth_date": "BirthDate", "issue_date": "OccurDate"},
        {"start": "EntryDate", "end": "ExitDate", "to": "JobComebackType", "codes": {"on-going": "sick"}},
        transitions={"sick": ["recovered", "disabled"]},
        products={"leave": {"while_in": {"sick": 1}, "interest": 0}},
    )
    tally = judge(config, Source(path=str(path))).tally
    raw = pd.read_csv(path)
    born, occurred, left = (
        raw[name].str.replace("-", "").astype(int) for name in ("BirthDate", "OccurDate", "ExitDate")
    )
    sound = raw[(born <= occurred) & (left - born <= 130_00_00)]
    counts, endings = tally.as_counts(), sound["JobComebackType"].value_counts()
    assert (counts.rows_read, counts.rows_accepted) == (len(raw), len(sound))
    assert counts.rows_rejected == len(raw) - len(sound)
    assert tally.events == {"sick->recovered": endings["recovered"], "sick->disabled": endings["disabled"]}


def test_a_column_that_only_the_audit_reads_rejects_nobody():
    config = config_of(audit={"premium": {"care": "today"}, "attributes": ["region"]})
    records = "id,issue_age,from,to,start,end,today,region\na,60,healthy,,60,61,waived,N\n"
    judged = judge(config, records + "b,60,healthy,,60,61,5,N\nb,60,healthy,,61,62,5,S")
    assert judged.ids == ["a", "b"]
    assert judged.batch.policies[["today", "region"]].isna().values.tolist() == [[True, False], [False, True]]


@pytest.mark.parametrize(
    ("derive", "sensitive"),
    [({"x": "bmi + if(race = 'B', 1, 0)"}, "RACE"), ({"b": "race = 'B'", "x": "bmi + int(b)"}, "b")],
)
def test_a_covariate_derived_from_the_group_is_refused(derive, sensitive):
    config = config_of("age + x", policies={"derive": derive}, sensitive=sensitive)
    with pytest.raises(ConfigError, match=f"derive.x: it reads the sensitive attribute {sensitive}"):
        judge(config, "id,issue_age,from,to,start,end,bmi,race\na,60,healthy,,60,61,25,B")


def test_a_code_kept_as_a_decimal_is_the_same_level():
    assert merge_spellings("race", Counter({"1": 3, "1.0": 2, "1.10": 1}))[0] == {"1": "1", "1.0": "1", "1.10": "1.10"}
