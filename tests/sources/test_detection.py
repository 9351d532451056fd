"""The decimal mark and the order of day and month: detected, or asked for."""

import datetime as dt

import pandas as pd
import pyarrow as pa
import pytest
import yaml

from fairltc.errors import DataError
from fairltc.ingest.expressions import program_of
from fairltc.ingest.expressions.on_duckdb import run_steps
from fairltc.notes import cautions
from fairltc.sources.parsing.values import Spelling, read_dates
from fairltc.sources.reading import read_local
from tests.support.files import written
from tests.support.validation import config_of


def decimal(folder, values, delimiter=";", **settings):
    rows = "".join(f'"{value}"{delimiter}x\n' for value in values)
    source = read_local(written(folder, "p.csv", f"amount{delimiter}name\n{rows}", **settings), "source")
    return source.spelling(["c0"], [], ()).decimal


def order(folder, rows, **settings):
    source = read_local(written(folder, "p.csv", "\n".join(["born,died", *rows]), **settings), "source")
    return source.spelling([], ["c0", "c1"], ()).dates


@pytest.mark.parametrize(
    ("values", "delimiter", "mark"),
    [
        (["1.234"], ",", "."),
        (["1,234"], ",", "."),
        (["1,5", "2,25"], ",", ","),
        (["1.234", "1,5"], ";", ","),
        (["1.234", "0.123"], ";", "."),
        (["1.234", "1.234.567"], ";", ","),
        (["1.5", "2.5", "1,5"], ",", "."),
        (["1.234", "2.345", "1,5"], ",", "."),
        (["1"] * 10_100 + ["1,5"], ";", ","),
    ],
)
def test_decimal_mark(tmp_path, values, delimiter, mark):
    assert decimal(tmp_path, values, delimiter) == mark


@pytest.mark.parametrize("values", [["1.234"], ["1,234"], ["1.234"] * 99 + ["1,5"], ["1.5", "2.5", "1,5", "2,5"]])
def test_a_doubtful_mark_is_asked_for(tmp_path, values):
    with pytest.raises(DataError, match=r"^source: .*p.csv: .* in amount.* decimal to '.' or ','"):
        decimal(tmp_path, values)
    assert decimal(tmp_path, values, decimal=",") == ","


def test_a_point_that_may_mark_thousands_is_noted():
    source = read_local(pd.DataFrame({"income": ["45.000"]}), "source")
    assert source.spelling(["c0"], [], ()).decimal == "."
    assert source.notes == ["the DataFrame: took points in income for decimal points."]


def test_typed_numbers_among_text_are_not_taken_for_thousands():
    source = read_local(pd.DataFrame({"amount": [1.234, "2,5"]}), "source")
    with pytest.raises(DataError, match="both decimal points"):
        source.spelling(["c0"], [], ())


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (["01/02/1950,13/02/2020"], "dmy"),
        (["01/02/1950,02/13/2020"], "mdy"),
        (["01/01/1950,2020-02-03"], None),
        (["01/02/1950,"] * 10_100 + ["01/02/1950,02/13/2020"] * 300, "mdy"),
        (["13/02/1950,"] * 9 + ["02/13/1950,"], "dmy"),
    ],
)
def test_order_comes_from_all_date_columns(tmp_path, rows, expected):
    assert order(tmp_path, rows) == expected


@pytest.mark.parametrize(
    "rows",
    [
        ["01/02/1950,03/04/2020"],
        ["01/02/1950,"] * 99 + ["01/13/1950,"],
        ["13/02/1950,02/13/2020"],
        ["13/02/1950,"] * 99 + ["13/02/1950,02/13/2020", "13/02/1950,02/03/2020"],
    ],
)
def test_a_doubtful_order_is_asked_for(tmp_path, rows):
    with pytest.raises(DataError, match=r"in born.* dates to dmy or mdy"):
        order(tmp_path, rows)
    assert order(tmp_path, rows, dates="mdy") == "mdy"


def test_files_that_differ_in_order_are_refused(tmp_path):
    written(tmp_path, "a.csv", "day\n" + "13/02/2020\n" * 11_000)
    source = written(tmp_path, "b.csv", "day\n" + "02/13/2020\n" * 500).model_copy(update={"path": str(tmp_path)})
    with pytest.raises(DataError, match=r"day first .* month first"):
        read_local(source, "source").spelling([], ["c0"], ())


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("13/02/50,", "two-digit year"),
        ("1950,2020-01-01", r"born holds years.*make_date\(born, 7, 1\)"),
        ("1950-01-01,65.5", "died holds small numbers such as ages"),
        *((row, "`dates: sas`") for row in ("-3500,18000", "2400,21100", "2400,2017-10-08", "1950-01-01,21100")),
        ("-3500,31000", "`dates: sas`"),
    ],
)
def test_dates_with_no_century_or_origin_are_refused(tmp_path, row, cause):
    with pytest.raises(DataError, match=cause):
        order(tmp_path, [row])


def first_days(folder, row, usual=None, **settings):
    source = read_local(written(folder, "p.csv", f"born,died\n{row}", **settings), "source")
    spelling = source.spelling([], ["c0", "c1"], (), usual, "Born")
    return [str(read_dates(source.table[column], spelling).values[0]) for column in ("c0", "c1")], spelling


def test_day_numbers_count_from_the_origin_that_is_set_or_plausible(tmp_path):
    assert first_days(tmp_path, "2400,21100", dates="sas")[0] == ["1966-07-28", "2017-10-08"]
    assert first_days(tmp_path, "2400,21100", dates="excel")[0] == ["1906-07-27", "1957-10-07"]
    assert first_days(tmp_path, "2400,43016")[0] == ["1906-07-27", "2017-10-08"]
    assert first_days(tmp_path, "20000,2017-10-08")[0] == ["1954-10-03", "2017-10-08"]  # births may all be long ago
    assert first_days(tmp_path, "2400,13/10/2017", dates="sas")[0] == ["1966-07-28", "2017-10-13"]


def test_applicants_count_days_as_the_run_did(tmp_path):
    days, run = first_days(tmp_path, "-1,21100", dates="sas")
    assert first_days(tmp_path, "-1,21100", Spelling(dates=run.dates))[0] == days == ["1959-12-31", "2017-10-08"]
    with pytest.raises(DataError, match="origin is in doubt"):
        first_days(tmp_path, "20000,43016", Spelling(dates=run.dates))


@pytest.mark.parametrize(
    "month", ["1950-03", "1950/3", "195003", "03/1950", "3/1950", "MAR1950", "March 1950", "1950m3"]
)
def test_the_cure_named_for_a_date_with_no_day_works(tmp_path, month):
    with pytest.raises(DataError, match="born has a month and no day") as refusal:
        order(tmp_path, [f"{month},2020-01-01"])
    cure = yaml.safe_load(str(refusal.value).partition("policies.derive: ")[2].rstrip("."))
    program = program_of(config_of(policies={"derive": cure}), lambda name: True, lambda name, kind, setting: kind)
    derived = run_steps(program, {"s0": pa.array([month])}, 1)["d0"]
    assert read_dates(derived, Spelling()).values.tolist() == [dt.date(1950, 3, 15)]


def test_a_few_dates_with_no_day_draw_a_warning(tmp_path):
    source = read_local(written(tmp_path, "p.csv", "born\n" + "1950-01-02\n" * 5 + "1950-03\n" * 2), "source")
    source.spelling([], ["c0"], ())
    assert cautions(source.notes)[0].startswith("p.csv: 2 dates in born have a month and no day")


def test_each_detection_is_noted_once(tmp_path):
    source = read_local(written(tmp_path, "p.csv", 'a,b\n"1,234",43831\n'), "source")
    source.spelling(["c0"], [], ())
    source.spelling(["c0"], ["c1"], ())
    assert source.notes == [
        "p.csv: took commas in a for thousands separators.",
        "p.csv: took numbers in b for Excel's dates, in days from 1900.",
    ]
