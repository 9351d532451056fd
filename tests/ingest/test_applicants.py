import json
import subprocess
import sys
from dataclasses import replace

import pyarrow as pa
import pytest

from fairltc.errors import DataError
from fairltc.ingest.applicants import read_applicants
from fairltc.ingest.codebook import Codebook
from fairltc.portfolio.batch import ELIGIBLE, ID, ISSUE_AGE, ISSUE_YEAR, KEY, WHOLE_ISSUE_AGE, Covariate
from fairltc.portfolio.hashing import policy_keys
from tests.support.validation import DATED, SPELLS, config_of, rows

CODEBOOK = Codebook(
    {
        "sex": Covariate("category", ("F", "M")),
        "bmi": Covariate("number"),
        "obese": Covariate("category", ("false", "true")),
        "race": Covariate("category", ("1", "2")),
    },
    {"bmi": "number", "region": "text"},
    "dmy",
)


def read(text, columns=("sex", "bmi"), policies=None, **settings):
    return read_applicants(rows(text), config_of(policies=policies, **settings), CODEBOOK, columns)


def test_a_layout_survives_json():
    assert Codebook.from_json(json.loads(json.dumps(CODEBOOK.to_json()))) == CODEBOOK


def test_each_unusable_value_is_named_and_none_becomes_a_base_level():
    applicants = read("id,issue_age,SEX,bmi\n007,60.7, f ,25\nb,,X,tall\nc,60,,", ["sex", "bmi", "race"], seed=3)
    assert list(applicants.refused) == [None, "issue_age has no value", None]
    assert list(applicants.faults["sex"]) == [
        None,
        "sex has a level that the model has not seen: X",
        "sex has no value",
    ]
    assert list(applicants.faults["bmi"]) == [None, "bmi is not a number: tall", "bmi has no value"]
    assert (applicants.absent, set(applicants.faults["race"])) == (("race",), {"there is no column race"})
    policies = applicants.policies
    assert policies.loc[0, [ID, ISSUE_AGE, WHOLE_ISSUE_AGE, "sex", "bmi"]].tolist() == ["007", 60.7, 60, "F", 25]
    assert policies.loc[1:, ["sex", "bmi"]].isna().all(axis=None)
    assert list(policies[KEY]) == list(policy_keys(pa.array(["007", "b", "c"]), 3))
    assert list(policies[ELIGIBLE]) == [True, False, True]


def test_one_row_is_read_by_the_saved_kinds():
    applicants = read("issue_age,race\n60,2.0", ["race"])
    assert applicants.policies.loc[0, [ID, "race"]].tolist() == ["1", "2"]


def test_only_the_sql_that_is_needed_runs():
    derive = {"obese": "coalesce(bmi, 0) >= 30", "unused": "soundex(region)"}
    applicants = read("issue_age,bmi\n60,31\n85,20\n60,tall", ["obese"], {"derive": derive}, eligible="issue_age < 81")
    assert list(applicants.policies["obese"][:2]) == ["true", "false"]
    assert list(applicants.refused) == [None, "not eligible (issue_age < 81)", None]
    assert applicants.faults["obese"][2] == "bmi is not a number: tall"


def test_where_refuses_nobody_but_names_those_outside_it():
    where = {"where": "region <> 'Abroad'"}
    applicants = read("issue_age,region\n60,North\n60,ABROAD\n60,", [], where)
    assert list(applicants.refused) == [None] * 3 and "does not hold for 2, 3." in applicants.notes[-1]
    assert read("issue_age\n60", [], where).refused[0] is None


def test_an_id_that_only_the_history_names_is_kept():
    applicants = read("ref,issue_age\nx,60", [], {"id": None}, history=SPELLS | {"id": "ref"})
    assert list(applicants.policies[ID]) == ["x"]


def test_eligible_needs_its_columns():
    with pytest.raises(DataError, match=r"eligible: .* no column 'bmi'"):
        read("issue_age\n60", [], eligible="bmi < 40")


def test_rows_with_one_id_are_quoted_once_or_not_at_all():
    refused = read("id,issue_age\na,60\na,60\nb,60\nb,61", []).refused
    assert list(refused) == [None, "the id is repeated, and its first row is quoted"] + 2 * [
        "the id is repeated, with other values"
    ]


def test_an_ambiguous_date_is_read_as_the_runs_were():
    applicants = read("born,issued\n01/02/1950,01/08/2010", [], DATED, formula="age + year")
    assert applicants.policies.loc[0, [ISSUE_AGE, ISSUE_YEAR]].tolist() == [60 + 181 / 365, 2010]
    assert "order dmy" in applicants.notes[-1]


@pytest.mark.parametrize("born", [["13/02/1950", "02/13/1950"], ["01/02/1950"] * 60 + ["02/13/1950"]])
def test_the_runs_order_does_not_overrule_the_applicants_own_dates(born):
    with pytest.raises(DataError, match="dates to dmy or mdy"):
        read("born,issued\n" + "\n".join(f"{day},01/08/2010" for day in born), [], DATED)


@pytest.mark.parametrize("bmi", ["27.500", '"27,500"'])
def test_after_a_run_on_decimal_commas_a_doubtful_number_is_not_guessed(bmi):
    with pytest.raises(DataError, match="Set decimal"):
        read_applicants(rows(f"issue_age,bmi\n60,{bmi}"), config_of(), replace(CODEBOOK, decimal=","), ["bmi"])


def test_a_thousand_is_not_the_level_one():
    assert read('issue_age,race\n60,"1,000"', ["race"]).faults["race"][0].endswith("not seen: 1,000")


def test_reading_applicants_imports_no_engine():
    code = "import sys, fairltc.ingest.applicants; print({'pyspark', 'duckdb', 'sqlglot', 'scipy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "set()\n"


def test_a_value_that_looks_like_sql_stays_text():
    derive = {"bmi": "length(region)"}
    value = "x'); drop table t; --"
    assert read(f"issue_age,region\n60,{value}", ["bmi"], {"derive": derive}).policies["bmi"][0] == len(value)
