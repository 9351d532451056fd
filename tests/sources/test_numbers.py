"""Numbers in every habit of writing them."""

import math
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairltc.sources.parsing.values import Spelling, read_numbers

quick = settings(max_examples=60, derandomize=True, deadline=None)


def read(texts, decimal=".", missing=()):
    return read_numbers(pa.array(texts, pa.string()), Spelling(decimal, missing=missing))


@quick
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False)), st.sampled_from(".,"), st.booleans())
def test_every_double_comes_back_exactly_by_either_route(numbers, mark, stray):
    found = read([repr(number).replace(".", mark) for number in numbers] + ["word"] * stray, mark)
    assert found.values[: len(numbers)].tolist() == numbers
    assert found.unreadable.tolist() == [False] * len(numbers) + [True] * stray


@quick
@given(
    st.integers(-(10**14), 10**14),
    st.sampled_from([",.", ".,", " ,", "\xa0,", "\u202f,", "'.", " ."]),
    st.sampled_from(["{}", "${}", "{} €", "CHF {}", " US$ {} ", "£{}", "{}\xa0kr"]),
    st.sampled_from(["-{}", "({})", "{}-", "−{}"]),
)
def test_amounts(cents, marks, currency, negative):
    amount = Decimal(cents) / 100
    text = currency.format(f"{abs(amount):,.2f}".translate(str.maketrans(",.", marks)))
    written = negative.format(text.strip()) if cents < 0 else text
    assert read([written], marks[1]).values.tolist() == [float(amount)]


@quick
@given(st.lists(st.text("0123456789.,-+eE%() $xinfa", max_size=7), max_size=8), st.sampled_from(".,"))
def test_a_value_reads_the_same_whatever_its_neighbours(texts, mark):
    together = read([*texts, "word"], mark)
    for index, text in enumerate(texts):
        alone = read([text], mark)
        np.testing.assert_array_equal(alone.values[0], together.values[index])
        assert alone.unreadable[0] == together.unreadable[index]
        assert not math.isinf(alone.values[0])


@pytest.mark.parametrize(
    "text", ["inf", "-Infinity", "1e999", "0x10", "1_000", "1,5", "12,34.5", "0,123", "1.2.3", "--5", "5 6", "<5", "$"]
)
def test_what_is_no_number_is_unreadable(text):
    found = read(["1", text])
    assert found.unreadable.tolist() == [False, True] and np.isnan(found.values[1])


def test_a_point_among_decimal_commas_is_only_a_thousands_separator():
    np.testing.assert_array_equal(read(["1.234", "1.5", "1,5"], ",").values, [1234, np.nan, 1.5])


def test_percentages_lakhs_and_signs():
    assert read(["1.1%", "12,34,567", "$-5", "+3"]).values.tolist() == [0.011, 1234567, -5, 3]


def test_no_value_is_missing_and_not_unreadable():
    found = read([None, "", " ", "NA", "nan", "None", ".", ".D", "-", "refused", "-9.0"], missing=("Refused", "-9"))
    assert np.isnan(found.values).all() and not found.unreadable.any()


def test_typed_numbers_equal_their_text():
    for column in (
        pa.array([65.1], pa.float32()),
        pa.array([Decimal("65.100")]),
        pa.array(["65.1"]).dictionary_encode(),
    ):
        assert read_numbers(column, Spelling()).values.tolist() == [65.1]
    found = read_numbers(pa.array([1.234, math.inf, math.nan, -9.0]), Spelling(",", missing=("-9",)))
    np.testing.assert_array_equal(found.values, [1.234, np.nan, np.nan, np.nan])
    assert found.unreadable.tolist() == [False, True, False, False]


@pytest.mark.parametrize(
    ("code", "text", "mark"),
    [
        ("-9,9", "-9,90", ","),
        ("-9.9", "-9,9", ","),
        ("1e30", "1E+30", "."),
        ("+999", "999", "."),
        ("9.999", "9999", ","),
    ],
)
def test_the_users_code_for_no_value_is_never_a_number(code, text, mark):
    values, unreadable = read_numbers(pa.array([text, "1"]), Spelling(mark, missing=(code,)))
    assert np.isnan(values[0]) and values[1] == 1 and not unreadable.any()


def test_full_width_digits_are_digits_and_superscripts_are_not():
    values, unreadable = read_numbers(pa.array(["１，２３４．５", "－７", "10²", None]), Spelling())
    assert values[:2].tolist() == [1234.5, -7] and unreadable.tolist() == [False, False, True, False]
