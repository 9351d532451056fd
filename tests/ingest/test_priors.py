"""Priors from columns, and by BISG from names and ZIP codes."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from fairltc.errors import ConfigError, DataError
from fairltc.ingest.priors.spelling import name_keys, zip_keys
from fairltc.portfolio.batch import PRIOR, chances
from tests.support.validation import config_of, history, rows, validate

TABLES = {
    "surname": "name,white,black,hispanic\nSMITH,70,25,5\nGarcía,3,0.5,46\nGARCIA,2,0.5,48\nNULL,90,10,\nOKORO,0,9,0",
    "zip": "zip,White,Black,Hispanic\n02127,800,100,100\n631,200,0,600\n60619,0,900,300\n99999,0,0,0",
    "first_name": "name,White,Black,Hispanic\nMARIA,10,10,80\nJOHN,90,90,20",
}
SMITH, GARCIA, BOSTON = np.array([70, 25, 5]), np.array([5, 1, 94]), np.array([0.8, 0.1, 0.1])


def ingested(policies, **fairness):
    policies = rows(policies) if isinstance(policies, str) else policies
    policies = policies.assign(id=list("abcdefghijklmnopqrstuvwxyz"[: len(policies)]), issue_age=60)
    config = config_of(sensitive="race", fairness={"unknown": "infer", **fairness})
    return validate(config, policies, history("healthy,,60,61"))


def priors_of(found):
    return pd.DataFrame(chances(found.batch.policies, PRIOR), columns=found.codebook.covariates["race"].levels)


@pytest.fixture
def bisg(tmp_path):
    for setting, text in TABLES.items():
        (tmp_path / f"{setting}.csv").write_text(text, encoding="utf-8")
    return {key: key for key in TABLES} | {f"{key}_table": str(tmp_path / f"{key}.csv") for key in TABLES}


@pytest.mark.parametrize(
    ("typed", "keys"),
    [
        ("smith", ["SMITH"]),
        (" Muñoz ", ["MUNOZ"]),
        ("O\u2019Brien", ["OBRIEN"]),
        ("Nguyễn", ["NGUYEN"]),
        ("Wałęsa", ["WALESA"]),
        ("Washington, Jr.", ["WASHINGTON"]),
        ("Dr. King III", ["KING"]),
        ("de la Cruz", ["DELACRUZ", "CRUZ"]),
        ("Garcia-Lopez", ["GARCIALOPEZ", "GARCIA", "LOPEZ"]),
        ("Null", ["NULL"]),
        ("NULL", []),
        ("?", []),
    ],
)
def test_names_as_typed(typed, keys):
    assert list(dict.fromkeys(name_keys(typed))) == keys


@pytest.mark.parametrize("typed", ["02127", "2127", "2127.0", "02127-1234", "02127 1234", "021271234", "21271234"])
def test_zip_codes_as_typed(typed):
    assert zip_keys(typed) == ["02127"]


def test_bisg_is_bayes_rule_and_what_is_not_found_is_left_out_and_counted(bisg):
    cases = {
        ("Smith", "2127", "John"): SMITH * BOSTON * [0.9, 0.9, 0.2],
        ("garcia", "00631-0001", "María"): GARCIA * [0.2, 0, 0.6] * [0.1, 0.1, 0.8],
        ("Qxz-Garcia", "02127", ""): GARCIA * BOSTON,
        ("Null", "99999", "Zed"): [90, 10, 0],
        ("Qxz", "60619", ""): [0, 900, 300],
        ("Okoro", "631", ""): [0, 1, 0],
        ("", "", ""): [np.nan] * 3,
    }
    found = ingested(pd.DataFrame(list(cases), columns=list(TABLES)), bisg=bisg)
    expected = np.array(list(cases.values()))
    np.testing.assert_allclose(priors_of(found)[["White", "Black", "Hispanic"]].T, expected.T / expected.sum(axis=1))
    for count, words in [(2, "a surname"), (2, "a ZIP code"), (5, "a first name"), (1, "names and a"), (1, "no prior")]:
        assert any(note.startswith(f"{count} of 7 policies have {words}") for note in found.notes), words
    assert not {"surname", "zip", "first_name"} & set(found.batch.policies)


def test_a_column_that_holds_something_else_draws_a_warning(bisg):
    found = ingested(pd.DataFrame({"surname": ["Smith"] * 12, "zip": "Boston", "first_name": "John"}), bisg=bisg)
    assert any("That is unusually many: zip may hold something else" in warning for warning in found.cautions)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("name,share\nSMITH,1", "a column for two or more of White"),
        ("name,White,Black\nSMITH,1,-2", "Black is .*-2.* for 'SMITH'"),
    ],
)
def test_a_faulty_table_is_refused(bisg, table, message):
    Path(bisg["surname_table"]).write_text(table)
    with pytest.raises(DataError, match=f"fairness.bisg.surname_table: .*{message}"):
        ingested("surname,zip,first_name\nSmith,02127,John", bisg=bisg)


def test_the_census_tables_are_used_and_credited():
    if not (package := find_spec("surgeo")):
        pytest.skip("surgeo is absent")

    def row(table, key):
        return pd.read_csv(Path(package.origin).parent / "data" / f"{table}.csv", index_col=0).loc[key]

    product = row("prob_race_given_surname_2010", "WILLIAMS") * row("prob_zcta_given_race_2010", 2127)
    expected = (product / product.sum()).rename({"api": "asian"}).rename(str.title)
    columns = {"surname": "last", "zip": "zip", "first_name": "first"}
    found = ingested("last,zip,first\nWilliams,02127,\nWilliams,02127,Jose\nWilliams,02127,Tyrone", bisg=columns)
    plain, jose, tyrone = (own for _, own in priors_of(found).iterrows())
    assert plain.to_dict() == approx(expected.to_dict())
    assert jose["Hispanic"] > 10 * plain["Hispanic"] and tyrone["Black"] > 2 * plain["Black"]
    assert any("US Census Bureau's 2010" in note and "Tzioumis" in note for note in found.notes)


COLUMNS = {"White": "w", "Black": "b", "Native": "n"}


def test_probabilities_must_be_such_but_for_rounding():
    found = ingested("w,b,n\n.33,.33,.33\n.4,.6,\n1.1,-.1,0\n.5,.4,0\n50,40,10\n.5,half,0", probabilities=COLUMNS)
    np.testing.assert_allclose(priors_of(found)[list(COLUMNS)], [[1 / 3] * 3, [0.4, 0.6, 0]])
    assert "the probability b is negative" in found.reasons["c"]
    assert "do not sum to 1" in found.reasons["d"] and "do not sum to 1" in found.reasons["e"]
    assert found.reasons["f"].startswith("b ")


def test_a_pool_adds_priors_and_renames_stated_groups():
    pool = {"Other": ["Black", "Native", "Samoan"]}
    found = ingested("race,w,b,n\nnative,.5,.3,.2\nSamoan,.1,.1,.8\n,.9,.1,0", probabilities=COLUMNS, pool=pool)
    assert priors_of(found).to_dict("list") == {"Other": approx([0.5, 0.9, 0.1]), "White": approx([0.5, 0.1, 0.9])}
    assert list(found.batch.policies["race"].cat.codes) == [0, 0, -1]
    assert ingested("race\nNative\nWhite\nblack", pool=pool).codebook.covariates["race"].levels == ("Other", "White")
    with pytest.raises(ConfigError, match=r"the priors have no group 'Natve'.*Native"):
        ingested("w,b,n\n.5,.3,.2", probabilities=COLUMNS, pool={"Other": ["Black", "Natve"]})
