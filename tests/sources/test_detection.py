"""The decimal mark and the order of day and month: detected, or asked for."""

import pandas as pd
import pytest

from fairltc.errors import DataError
from fairltc.sources.reading import read_local
from tests.support.files import written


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


@pytest.mark.parametrize(("row", "cause"), [("13/02/50,", "two-digit year"), ("-3500,18000", "not Excel's")])
def test_dates_with_no_century_or_origin_are_refused(tmp_path, row, cause):
    with pytest.raises(DataError, match=cause):
        order(tmp_path, [row])


def test_each_detection_is_noted_once(tmp_path):
    source = read_local(written(tmp_path, "p.csv", 'a,b\n"1,234",43831\n'), "source")
    source.spelling(["c0"], [], ())
    source.spelling(["c0"], ["c1"], ())
    assert source.notes == [
        "p.csv: took commas in a for thousands separators.",
        "p.csv: took numbers in b for Excel's dates, in days from 1900.",
    ]
