"""Text, ids, booleans, and the kind of a column."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from fairltc.errors import DataError
from fairltc.sources.parsing.values import Spelling, detect_kind, read_booleans, read_ids, read_text
from tests.support.files import IDS


def test_words_that_could_be_levels_stay_text():
    column = pa.array([" None\xa0", "-", "Unknown", "NA", "null", "", None, "refused"])
    assert read_text(column, Spelling(missing=("Refused",))).to_pylist() == ["None", "-", "Unknown", *[None] * 5]


@pytest.mark.parametrize(
    ("column", "texts"),
    [
        (pa.array([1.0, 2.5, np.nan, 1e15]), ["1", "2.5", None, "1000000000000000"]),
        (pa.array([Decimal("10.00"), Decimal("1.50")]), ["10", "1.5"]),
        (pa.array([Decimal(0), Decimal(100)], pa.decimal128(38, 18)), ["0", "100"]),
        (pa.array([Decimal("123456789012345678901234567890")]), ["123456789012345678901234567890"]),
        (pa.array([2**63 - 1, None]), ["9223372036854775807", None]),
        (pa.chunked_array([["007"], [" 8 "]], pa.large_string()), ["007", "8"]),
        (pa.array([dt.datetime(2020, 1, 2)]), ["2020-01-02"]),
        (pa.nulls(1), [None]),
    ],
)
def test_typed_values_read_as_they_would_be_written(column, texts):
    assert read_text(column, Spelling()).to_pylist() == read_ids(column).to_pylist() == texts


def test_an_accent_is_the_same_however_it_is_coded():
    assert read_text(pa.array(["e\u0301", "\xe9", None]), Spelling()).to_pylist() == ["\xe9", "\xe9", None]


def test_only_a_blank_id_is_missing():
    assert read_ids(pa.array(["NA", " ", "A+1", "1E5"])).to_pylist() == ["NA", None, "A+1", "1E5"]


@pytest.mark.parametrize("column", [pa.array([2.0**53]), pa.array([2.0**24], pa.float32()), pa.array(["1,23457E+17"])])
def test_ids_that_have_lost_digits_are_refused(column):
    with pytest.raises(DataError, match="may share it"):
        read_ids(column)


def test_booleans():
    found = read_booleans(pa.array(["TRUE", " no", "1", "NA", "perhaps"]), Spelling())
    np.testing.assert_array_equal(found.values, [1, 0, 1, np.nan, np.nan])
    assert found.unreadable.tolist() == [False] * 4 + [True]


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        (["1", "2", "oops", "NA", "-", "-"], "number"),
        (["1", "oops"], "number"),
        (["1,5", "2,5"], "number"),
        (["A", "B", "1"], "text"),
        (["None", "None"], "text"),
        (["None", "None", "None", "Some"], "text"),
        (["01/02/2020", "04DEC2009", "never"], "date"),
        ([dt.date(2020, 1, 1)], "date"),
        ([dt.datetime(2020, 1, 1, 12, 0, 0, 5)], "date"),
        (["True", "FALSE"], "boolean"),
        ([True], "boolean"),
        (["Yes", "No"], "text"),
        ([1.5], "number"),
        (["", "NA", None], None),
        ([np.nan], None),
    ],
)
def test_kinds(values, kind):
    assert detect_kind(pa.array(values), Spelling()) == kind


def test_an_id_that_passed_through_a_floating_point_column_is_the_same_id():
    assert read_ids(pa.array([*IDS, None])).to_pylist() == [*IDS.values(), None]
