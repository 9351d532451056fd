"""Tables in CSV and Excel, however they are laid out and saved."""

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_allclose

from fairltc.errors import DataError
from fairltc.notes import cautions
from tests.support.tables import loaded, mortality, policies, q_of, recoveries, saved

NAN = np.nan
RATES = "transition,Sex,age,rate\nalive->dead,F,60,0.01\nalive->dead,F,61,0.02\nAlive -> Dead,m,60,0.03\n"


def test_a_european_export_with_other_spellings_of_the_names(tmp_path):
    content = "Barème 2020\r\n\r\nTransition;Issue Age;AGE;Rate\r\nAlive -> Dead;60;61;2,5%\r\nalive->dead;61;61;1%\r\n"
    table, _ = loaded({"source": saved(tmp_path, "rates.csv", content.encode("cp1252"))})
    assert table.rates(policies(issue_age=[61, 60]), np.array([61])).ravel().tolist() == [0.01, 0.025]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("alive->ded,F,62,0.1", "row 4: 'alive->ded' is not in transitions. Did you mean"),
        ("alive->dead,F,62.5,0.1", "age is '62.5'"),
        ("alive->dead,F,60-64,0.1", "age is '60-64'"),
        ("alive->dead,F,,0.1", "row 4: age has no value"),
        ("alive->dead,F,62,-0.1", "rate is '-0.1'"),
        ("alive->dead,F,62,high", "rate is 'high'"),
        ("alive->dead,F,62,n/a", "data row 4: rate is 'n/a'"),
        ("alive->dead,,62,0.1", "sex has no value"),
        ("alive->dead,f,60,0.5", "data row 1 gives alive->dead another rate at age 60"),
    ],
)
def test_faulty_row_is_named(tmp_path, row, message):
    with pytest.raises(DataError, match=message):
        loaded({"source": saved(tmp_path, "rates.csv", f"{RATES}{row}\n")}, sensitive="sex")


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        ("age,Male,Female\n60,0.02,0.01\n61,0.03,\n", {}),
        ("x,q_male,q_female\n60,0.02,0.01\n61+,0.03,-\n", {}),
        (
            "Alter;Mann;Frau\n60;20,0;10,0\n61;30,0;\n",
            {"per": 1000, "columns": {"age": "Alter", "male": "Mann", "female": "Frau"}},
        ),
        ("age,lx,male,female\n60,1000,0.02,0.01\n61,980,0.03,\n", {"by": "sex", "ignore": "lx"}),
        ("sex,60,61\nmale,0.02,0.03\nfemale,0.01,\n", {"across": "age"}),
        ("Sex,Age,qx\nmale,60,2%\nmale,61,3%\nfemale,60,1%\n", {"by": "sex"}),
        ("sex,age,rate,q\nmale,60,9,0.02\nmale,61,9,0.03\nfemale,60,9,0.01\n", {"holds": "q"}),
    ],
)
def test_sexes_across_or_down(tmp_path, content, settings):
    table, notes = mortality(tmp_path, content, **settings)
    (column,) = table.columns
    assert_allclose(q_of(table, [60, 61], **{column: ["male", "female"]}), [[0.02, 0.03], [0.01, NAN]])
    assert column.casefold() == "sex"
    assert not cautions(notes)


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        ("issue_age,1,2,Ultimate\n60,0.01,0.02,0.05\n61,0.015,0.025,0.06\n", {}),
        ("issue_age;1;2;ultimate\n60;0,01;0,02;0,05\n61;0,015;0,025;0,06\n", {}),
        (",Policy year,,\nissue_age,1,2,ultimate\n60,0.01,0.02,0.05\n61,0.015,0.025,0.06\n", {}),
        ("[x],0,1,ult\n60,0.01,0.02,0.05\n61,0.015,0.025,0.06\n", {}),
        ("Age,Year 1,Year 2,Ultimate\n60,0.01,0.02,0.05\n61,0.015,0.025,0.06\n", {"columns": {"issue_age": "Age"}}),
        ("entry,1,2,ultimate,x+2\n60,0.01,0.02,0.05,62\n61,0.015,0.025,,63\n,,,0.06,63\n", {}),
        ("attained age,Duration 0,Duration 1,Durations 2+\n60,0.01,,\n61,0.015,0.02,\n62,,0.025,0.05\n63,,,0.06\n", {}),
        ("age,0,1,Ultimate\n60,0.01,,\n61,0.015,0.02,\n62,,0.025,0.05\n63,,,0.06\n", {"columns": {"age": "age"}}),
        ("age,duration,q\n60,0,0.01\n61,0,0.015\n61,1,0.02\n62,1,0.025\n62,ultimate,0.05\n63,,0.06\n", {}),
    ],
)
def test_select_tables_as_they_are_published(tmp_path, content, settings):
    table, notes = mortality(tmp_path, content, **settings)
    assert_allclose(q_of(table, range(60, 65), issue_age=60), [0.01, 0.02, 0.05, 0.06, NAN])
    assert_allclose(q_of(table, range(61, 64), issue_age=61), [0.015, 0.025, 0.06])
    assert not cautions(notes)


def test_calendar_years_across(tmp_path):
    table, _ = mortality(tmp_path, "age,2000,2010\n60,0.02,0.01\n61,0.04,0.03\n")
    assert_allclose(q_of(table, [60, 61], issue_age=60, issue_year=2009), [0.02, 0.03])


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        ("onset_age,0,1,2\n40,3,2,1\n", {"time_unit": "months"}),
        ("Age at onset,Month 1,Month 2,Month 3\n40,3,2,1\n", {}),
        ("m,rate\n1,3\n2,2\n3,1\n", {"columns": {"time_in_state": "m"}, "time_unit": "month", "first_duration": 1}),
    ],
)
def test_months_on_claim(tmp_path, content, settings):
    table, _ = recoveries(tmp_path, content, holds="rate", **settings)
    assert_allclose(table.state_clocks.bands, [0, 1 / 12, 2 / 12])
    stays = policies(onset_age=40, time_in_state=[0, 0.1, 5])
    assert table.rates(stays, np.array([45]))[:, 0, 1].tolist() == [3, 2, 1]


def test_a_workbook_with_a_title_and_a_sheet_for_each_sex(tmp_path):
    book = openpyxl.Workbook()
    for name, scale in (("Men", 2), ("Women", 1)):
        sheet = book.create_sheet(name)
        for row in (
            ["Select rates"],
            [],
            ["Issue age", 1, 2, "Ultimate"],
            [60, 0.01 * scale, 0.02 * scale, 0.05 * scale],
        ):
            sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    sources = {
        level: {"path": tmp_path / "book.xlsx", "sheet": sheet} for level, sheet in (("M", "Men"), ("F", "Women"))
    }
    table, _ = loaded({"tables": {"alive->dead": {"by": "sex", "sources": sources}}})
    assert_allclose(q_of(table, [60, 61, 62], issue_age=60, sex=["F", "M"]), [[0.01, 0.02, 0.05], [0.02, 0.04, 0.1]])


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        ("age,q\n60,6.0\n", {}, "q is '6.0'.*per: 1000"),
        ("age,male,female\n60,0.1,x\n", {}, "q under 'female' is 'x'"),
        ("age,deaths\n60,0.1\n", {}, "no column 'rate' or 'q'. It has age, deaths"),
        ("age,rate,q\n60,0.1,0.1\n", {}, "both rate and q"),
        ("age,q,q\n60,0.1,0.2\n", {}, "2 columns are named 'q'"),
        ("age,q\n60,0.1\n", {"by": "sex"}, "no column 'sex'"),
        ("issue_age,1,second\n60,0.001,0.002\n", {}, "'second' heads values, but is no duration"),
        ("age,q\n", {}, "has no rates for alive->dead"),
        ("age,1,2,ultimate\n60,0.1,0.2,0.3\n", {}, "may be the age at issue or the age attained"),
        ("issue_age,Month 1,Month 2\n60,0.1,0.2\n", {}, "not clear what its headings count"),
        ("onset_age,Month 1,Year 2\n60,0.1,0.2\n", {}, "different units"),
        (
            "issue_age,duration,q\n60,0,0.1\n60,,0.2\n",
            {},
            "row 2: a rate with no duration is ultimate, and needs an age",
        ),
        ("time_in_state,q\n1,0.1\n2,0.2\n", {}, "time_in_state starts at 1"),
        ("duration,q\n0,0.1\n0.5,0.2\n", {}, "duration is '0.5'"),
    ],
)
def test_what_cannot_be_read_for_certain_is_refused(tmp_path, content, settings, message):
    with pytest.raises(DataError, match=f"model.tables.alive->dead: table.csv.*{message}"):
        mortality(tmp_path, content, **settings)
