"""Which policies count."""

import json

import numpy as np
import pandas as pd
import pytest

from fairltc.errors import ConfigError, DataError
from fairltc.ingest.codebook import Codebook
from fairltc.ingest.reading import ingest
from fairltc.portfolio import packing
from fairltc.portfolio.batch import COUNT, ELIGIBLE, PRIOR, Covariate, chances
from tests.support.files import written
from tests.support.validation import DATED, config_of, history, rows, validate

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
        ("x,60,healthy,lapsed,60,70,25", "to is neither a state nor in history.codes or history.censored: lapsed"),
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
    found = validate(config_of("age + bmi"), HEADER + SOUND + records)
    assert found.ids == ["ok", "ok2", "ok3"]
    assert found.reasons == {"x": reason}
    assert len(found.rejects) == found.counts.rows_rejected == len(records.splitlines())
    assert found.kinds == {reason.split(": ")[0]: 1}


def test_a_transition_that_the_model_lacks_is_named():
    config = config_of(transitions={"healthy": ["disabled", "dead"], "disabled": ["dead"]})
    found = validate(config, HEADER + SOUND + "x,60,disabled,healthy,60,70,25")
    assert found.reasons == {"x": "the transition disabled->healthy is not in `transitions`"}


def test_every_row_of_both_sources_is_accounted_for():
    policies = "id,issue_age,note\nkept,60,a\nkept,60,a \nyoung,20,b\nbad,old,c\n,60,d\nunknown,,e\nidle,50,f"
    spells = """id,from,to,start,end
        kept,healthy,,60,65
        kept,healthy,,60,65
        kept,healthy,dead,66,67
        young,healthy,,20,10
        bad,healthy,,60,65
        orphan,healthy,,60,65"""
    found = validate(config_of(policies={"where": "issue_age >= 40"}), policies, spells)
    assert list(vars(found.counts).values()) == [13, 4, 3, 2, 4, 2, 3, 2]
    assert found.reasons == {
        "bad": "issue_age is not a number: old",
        "orphan": "the history has no policy",
        None: "the id has no value",
    }
    record = found.rejects.set_index("policy_id").loc["orphan", "record"]
    assert json.loads(record) == {"id": "orphan", "from": "healthy", "to": "", "start": "60", "end": "65"}
    assert any("where is null" in note and " 1 " in note for note in found.notes)
    assert any("no history for 1 " in note for note in found.notes)


def test_a_rejected_record_is_json_whatever_it_holds():
    record = rows(HEADER + SOUND)[:2].assign(**{"start": ["", "60"], 'a "b"': 'say "é"\\\n\tthen'})
    assert json.loads(validate(config_of(), record).rejects["record"][0]) == record.iloc[0].to_dict()


@pytest.mark.parametrize(
    ("settings", "duplicates"),
    [({}, 1), ({"formula": "age + bmi"}, 0), ({"eligible": "bmi > 0"}, 0), ({"policies": {"count": "bmi"}}, 0)],
)
def test_rows_are_duplicates_if_they_agree_in_every_column_that_the_run_uses(settings, duplicates):
    found = validate(config_of(**settings), HEADER + SOUND + "x,60,healthy,,60,70,25\nx,60,healthy,, 60,70,26")
    assert (found.counts.rows_duplicate, "x" in found.ids) == (duplicates, bool(duplicates))


def test_batch_ends_and_row_order_change_nothing(monkeypatch):
    rng = np.random.default_rng(0)
    start = rng.integers(50, 70, 300)
    records = pd.DataFrame({
        "id": rng.integers(90, size=300), "issue_age": 50, "from": "healthy", "start": start,
        "end": start + rng.integers(0, 3, 300), "to": rng.choice(["", "disabled", "dead"], 300, p=[0.7, 0.2, 0.1]),
    })  # fmt: skip
    whole = validate(config_of(), records)
    monkeypatch.setattr(packing, "BATCH_ROWS", 24)
    pieces = validate(config_of(), records.sample(frac=1, random_state=1))
    assert whole.counts.policies_accepted > 10 < whole.counts.policies_rejected
    assert (pieces.counts, pieces.kinds, pieces.notes) == (whole.counts, whole.kinds, whole.notes)
    assert (pieces.ids, pieces.spells()) == (whole.ids, whole.spells())


def test_states_match_in_any_case_and_as_decimals():
    columns = {"start": "start", "end": "end", "from": "from", "to": "to", "codes": {"1": "dead", "NA": "disabled"}}
    records = "a,60,HEALTHY,1.0,60,70,\nb,60, Healthy ,na,60,70,\nc,60,healthy,NULL,60,70,"
    found = validate(config_of(history=columns), HEADER + records)
    assert found.spells() == [(0, 2, 60, 70), (0, 1, 60, 70), (0, -1, 60, 70)]


def test_eligible_selects_and_a_null_is_not_eligible():
    found = validate(config_of(eligible="bmi < 26"), HEADER + SOUND + "x,60,healthy,,60,70,")
    assert list(found.batch.policies[ELIGIBLE]) == [True, False, False, False]
    assert any("eligible is null" in note for note in found.notes)


def test_the_earliest_record_decides_eligibility():
    records = "a,60,disabled,,65,70,\na,60,healthy,disabled,60,65,\nb,60,disabled,healthy,60,65,\nb,60,healthy,,65,70,"
    found = validate(config_of(eligible="`from` = 'healthy'"), HEADER + records)
    assert list(found.batch.policies[ELIGIBLE]) == [True, False]
    assert any("eligible differs" in note for note in found.notes)


def test_an_amount_is_needed_only_to_price_and_an_audit_value_not_at_all():
    config = config_of(
        products={
            "care": {"while_in": {"disabled": "benefit"}, "interest": 0},
            "life": {"on_entry": {"dead": 1}, "interest": 0},
        },
        eligible="issue_age < 70",
        audit={"attributes": ["region"]},
    )
    policies = "id,issue_age,benefit,region\na,60,10,\nblank,60,,N\nold,80,,N\nminus,80,-1,N\nword,80,lots,N"
    found = validate(config, policies, "id,from,to,start,end\na,healthy,,60,61")
    assert found.ids == ["a", "blank", "old"]  # as it would be whatever `eligible` says
    assert list(found.batch.policies[ELIGIBLE]) == [True, True, False]
    assert list(found.batch.policies["benefit"].isna()) == [False, True, True]
    assert found.priced == {"care": 1, "life": 2}
    assert list(found.batch.policies["region"].isna()) == [True, False, False]
    assert found.reasons == {
        "minus": "the amount benefit is negative: -1",
        "word": "benefit is not a number: lots",
    }


def test_types_override_detection():
    config = config_of("age + bmi", policies={"types": {"BMI": "text"}})
    assert list(validate(config, HEADER + SOUND).batch.policies["bmi"]) == ["25", "26", "27"]
    with pytest.raises(DataError, match=r"policies\.types.*'bmx'"):
        validate(config_of(policies={"types": {"bmx": "text"}}), HEADER + SOUND)


def test_a_saved_layout_fixes_kinds_and_levels():
    codebook = Codebook({"bmi": Covariate("category", ("25", "26"))})
    found = validate(config_of("age + bmi"), HEADER + SOUND, codebook=codebook)
    assert found.reasons == {"ok3": "bmi has a level that the model has not seen: 27"}


def test_too_many_levels_are_refused():
    records = rows(HEADER + SOUND).iloc[[0] * 501].assign(id=range(501), bmi=[f"b{n}" for n in range(501)])
    with pytest.raises(DataError, match="bmi has more than 500 levels"):
        validate(config_of("age + bmi"), records)


def test_a_date_is_no_covariate():
    records = "id,born,issued,from,to,start,end\na,1950-01-01,2010-01-01,healthy,,2010-01-01,2011-01-01"
    with pytest.raises(DataError, match=r"issued holds dates.*year\(issued\)"):
        validate(config_of("age + issued", policies=DATED), records)


def test_a_sensitive_attribute_cannot_vary():
    columns = {"start": "start", "end": "end", "to": "to", "covariates": ["bmi"]}
    with pytest.raises(ConfigError, match="bmi is sensitive"):
        validate(config_of(history=columns, sensitive="bmi"), HEADER + SOUND)


def test_ids_that_a_spreadsheet_has_rounded_stop_the_run_and_those_of_r_do_not():
    record = "{},60,healthy,,60,70,25"
    assert validate(config_of(), HEADER + record.format("1e+05")).ids == ["100000"]
    with pytest.raises(DataError, match=r"1\.23457E\+17 has been rounded"):
        validate(config_of(), HEADER + record.format("1.23457E+17"))


def test_levels_that_differ_by_typography_are_one():
    towns = ["Cœur d'Alene", "cœur d\u2019Alene", "\uff23œur\xa0d'Alene\u200b", "Coeur"]
    records = "".join(f"{number},60,healthy,,60,70,{town}\n" for number, town in enumerate(towns))
    found = validate(config_of("age + bmi"), HEADER + records)
    assert found.codebook.covariates["bmi"].levels == ("Coeur", "Cœur d'Alene")
    assert sum("were merged" in note and "policies.case_sensitive" in note for note in found.notes) == 1


def test_levels_can_be_kept_apart_by_case_in_sql_too():
    records = "".join(f"{number},60,healthy,,60,70,{code}\n" for number, code in enumerate(["Ab", "AB", " AB", "ab"]))
    found = validate(config_of("age + bmi", {"case_sensitive": "BMI"}, eligible="bmi = 'AB'"), HEADER + records)
    assert list(found.batch.policies["bmi"]) == ["Ab", "AB", "AB", "ab"]
    assert list(found.batch.policies[ELIGIBLE]) == [False, True, True, False]
    with pytest.raises(DataError, match=r"policies\.case_sensitive.*'bmx'"):
        validate(config_of(policies={"case_sensitive": "bmx"}), HEADER + records)


def test_a_count_weights_the_totals_and_is_a_whole_number():
    records = "a,60,healthy,dead,60,62,3\nb,60,healthy,,60,61,2.0\nc,60,healthy,,60,61,0\nd,60,healthy,,60,61,1.5\n"
    found = validate(config_of(policies={"count": "bmi"}), HEADER + records + "e,60,healthy,,60,61,")
    assert list(found.batch.policies[COUNT]) == [3, 2] and found.totals["healthy->dead"] == (3, 8)
    assert (found.counts.rows_read, found.counts.policies_accepted, found.counts.policies_rejected) == (5, 2, 3)
    assert found.kinds == {"bmi is not a whole number above 0": 2, "bmi has no value": 1}
    assert "By policies.count, the 2 accepted policies stand for 5, of which 5 are eligible." in found.notes


def test_the_share_rejected_is_weighted_by_the_counts(local):
    with pytest.raises(DataError, match="100 of 178 policies are rejected"):
        ingest(local, config_of(policies={"count": "bmi"}), policies=rows(HEADER + SOUND + "x,60,healthy,,60,50,100"))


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
    spells = "id,from,to,start,end\n1,healthy,,2010-01-01,2011-01-01"
    with pytest.raises(DataError, match=f"set the source's {next(iter(setting))}[^$]*500: {fault}"):
        validate(config_of("age + bmi", DATED), source, spells)
    assert (
        validate(config_of("age + bmi", DATED), source.model_copy(update=setting), spells).counts.rows_rejected == 500
    )


def test_every_row_of_a_real_extract_is_accounted_for(shared, local):
    path = shared / "data/french_disability/sick_leave.csv.gz"
    config = config_of(
        "age + Gender",
        {"id": None, "issue_age": None, "birth_date": "BirthDate", "issue_date": "OccurDate"},
        {"start": "EntryDate", "end": "ExitDate", "to": "JobComebackType", "codes": {"on-going": "sick"}},
        transitions={"sick": ["recovered", "disabled"]},
        products={"leave": {"while_in": {"sick": 1}, "interest": 0}},
    )
    raw = pd.read_csv(path, nrows=60_000)
    found = ingest(local, config, policies=raw)
    born, occurred, left = (
        raw[name].str.replace("-", "").astype(int) for name in ("BirthDate", "OccurDate", "ExitDate")
    )
    sound = raw[(born <= occurred) & (left - born <= 130_00_00)]
    counts, endings = found.counts, sound["JobComebackType"].value_counts()
    assert (counts.rows_read, counts.rows_accepted) == (len(raw), len(sound))
    assert counts.rows_rejected == len(raw) - len(sound)
    events = {name: total.events for name, total in found.totals.items()}
    assert events == {"sick->recovered": endings["recovered"], "sick->disabled": endings["disabled"]}


def test_a_column_that_only_the_audit_reads_rejects_nobody():
    config = config_of(audit={"premium": {"care": "today"}, "attributes": ["region"]})
    records = "id,issue_age,from,to,start,end,today,region\na,60,healthy,,60,61,waived,N\n"
    found = validate(config, records + "b,60,healthy,,60,61,5,N\nb,60,healthy,,61,62,5,S")
    assert found.ids == ["a", "b"]
    assert found.batch.policies[["today", "region"]].isna().values.tolist() == [[True, False], [False, True]]


@pytest.mark.parametrize(
    ("derive", "sensitive"),
    [({"x": "bmi + if(race = 'B', 1, 0)"}, "RACE"), ({"b": "race = 'B'", "x": "bmi + int(b)"}, "b")],
)
def test_a_covariate_derived_from_the_group_is_refused(derive, sensitive):
    config = config_of("age + x", policies={"derive": derive}, sensitive=sensitive)
    with pytest.raises(ConfigError, match=f"derive.x: it reads the sensitive attribute {sensitive}"):
        validate(config, "id,issue_age,from,to,start,end,bmi,race\na,60,healthy,,60,61,25,B")


INFERRED = {"unknown": "infer", "probabilities": {"White": "w", "Black": "b"}}


def test_a_group_that_is_inferred_may_be_blank_or_absent():
    policies = rows("id,issue_age,race,w,b\na,60,white,.9,.1\nb,60,,.2,.8\nc,60,,.5,.1\nd,60,Martian,.5,.5\ne,60,,,")
    config, spells = config_of(sensitive="race", fairness=INFERRED), history("healthy,,60,61")
    found = validate(config, policies, spells)
    assert list(found.batch.policies["race"].cat.codes) == [1, -1, -1] and set(found.reasons) == {"c", "d"}
    np.testing.assert_allclose(chances(found.batch.policies, PRIOR), [[0.1, 0.9], [0.8, 0.2], [np.nan, np.nan]])
    without = validate(config, policies.drop(columns="race"), spells)
    assert without.ids == ["a", "b", "d", "e"] and without.batch.policies["race"].isna().all()
    assert without.codebook.covariates == {"race": Covariate("category", ("Black", "White"))}
