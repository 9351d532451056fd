"""Dates in every habit of writing them, against Python's calendar."""

import datetime as dt

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairltc.sources.parsing.values import Spelling, read_dates

quick = settings(max_examples=15, derandomize=True, deadline=None)
days = st.dates(dt.date(1600, 1, 1), dt.date(9999, 12, 31))
ANY_ORDER = (
    *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%Y%m%d.0", "%Y%m%d235959", "%d%b%Y", "%d-%b-%Y", "%d %B %Y", "%B %d, %Y"),
    *("%A, %B %d, %Y", "%d%b%Y:23:59:59", "%Y-%m-%dT23:30:00-05:00", "%Y-%m-%d 00:00:00.000", "%Y-%m-%d-23.59.59.0"),
    *("%Y-%m-%d 00:00:00 EST", "%Y-%m-%d 00:00:00 +0000 UTC", "%Y-%m-%dT00:00+01:00[Europe/Paris]", "%Y-%m-%dZ"),
    *("%Y-%m-%d+01:00", "%Y-%m-%dT23", "%Y%m%dT235959+0100", "%Y-%m-%d 11:59 p.m.", "%Y-%m-%d 10h30", "%d %b %Y 11 PM"),
    *("%b %d %Y 12:00:00:000AM", "%d-%b-%Y 12.00.00.000000 AM America/New_York", "%a %b %d 00:00:00 CET %Y"),
    *("%a %b %d %Y 00:00:00 GMT+0100 (Central European Time)", "%B %d, %Y at 9:30 AM"),
)


def read(values, order=None, **spelling):
    return read_dates(pa.array(values), Spelling(dates=order, **spelling))


@quick
@given(days, st.sampled_from([None, "dmy", "mdy", "ymd"]))
def test_forms_that_need_no_order(day, order):
    texts = [day.strftime(form).upper() for form in ANY_ORDER]
    assert read(texts, order).values.tolist() == [day] * len(texts)
    assert read(texts[:1], order).values.tolist() == [day]


@quick
@given(days, st.sampled_from("/.-"), st.sampled_from(["", " 0:00", " 11:59:59 PM"]), st.sampled_from(["", "02"]))
def test_day_and_month_by_the_order_and_never_by_a_guess(day, gap, time, padding):
    for order, parts in (("dmy", (day.day, day.month)), ("mdy", (day.month, day.day))):
        text = gap.join(f"{part:{padding}}" for part in (*parts, day.year)) + time
        assert read([text], order).values.tolist() == [day]
        assert read([text]).values.tolist() == [day if day.day > 12 or day.day == day.month else None]
        assert read([text], "ymd").unreadable.all()


@quick
@given(st.integers(1500, 9999), st.integers(0, 13), st.sampled_from([0, 1, 28, 29, 30, 31, 32]))
def test_only_days_that_exist(year, month, day):
    try:
        expected = dt.date(year, month, day) if year >= 1600 else None
    except ValueError:
        expected = None
    for text in (f"{year}-{month:02}-{day:02}", f"{day}/{month}/{year}", f"{year}{month:02}{day:02}"):
        found = read([text], "dmy")
        assert (found.values.tolist(), found.unreadable.tolist()) == ([expected], [expected is None])


@quick
@given(st.dates(dt.date(1907, 1, 1), dt.date(2170, 1, 1)) | st.just(dt.date.max))
def test_excel_serial_numbers(day):
    serial = (day - dt.date(2020, 1, 1)).days + 43831
    for column in ([str(serial)], [f"{serial},75"], [serial], [serial + 0.75]):
        assert read(column).values.tolist() == [day]
    assert read([serial], origin=None).unreadable.all()


@pytest.mark.parametrize(
    "text", ["1950", "65", "200912", "2020-01", "01/02/20", "04DEC09", "4 jui 2020", "2020-01-01x"]
)
def test_what_leaves_the_day_open_is_unreadable(text):
    assert read([text], "dmy").unreadable.all()


def test_month_names_in_other_languages():
    found = read(["1er août 2020", "1. März 2020", "01-Okt-2020", "1 févr. 2020", "1 dic 2020"])
    assert [day.month for day in found.values.tolist()] == [8, 3, 10, 2, 12]


def test_no_value_is_missing_and_not_unreadable():
    missing = ("1900-01-01", "0001-01-01")
    for texts in (["", "NA", "0", "00000000", "0000-00-00", "01JAN1900"], list(missing), [dt.date(1900, 1, 1), None]):
        found = read(texts, missing=missing)
        assert np.isnat(found.values).all() and not found.unreadable.any()


@pytest.mark.parametrize("zone", [None, "UTC", "Pacific/Auckland"])
@pytest.mark.parametrize("unit", ["s", "ns"])
def test_a_timestamp_gives_one_day_whatever_zone_it_is_shown_in(unit, zone):
    column = pa.array([-1, 86_399 if unit == "s" else 86_399 * 10**9], pa.timestamp(unit, zone))
    assert read_dates(column, Spelling()).values.tolist() == [dt.date(1969, 12, 31), dt.date(1970, 1, 1)]


def test_sas_day_numbers():
    days = [dt.date(1925, 3, 1), dt.date(1960, 1, 1), dt.date(1965, 5, 4), dt.date(2017, 10, 8), dt.date.max]
    numbers = [(day - dt.date(1960, 1, 1)).days for day in days]
    for column in (numbers, [f"{number}.0" for number in numbers], list(map(str, numbers))):
        assert read(column, origin="sas").values.tolist() == days


@pytest.mark.parametrize("column", [["99999999", "9999-99-99", "99/99/9999", "99999999.0"], [99999999], [99999999.0]])
def test_nines_are_an_end_that_never_comes(column):
    assert read(column).values.tolist() == [dt.date.max] * len(column)


def test_east_asian_dates():
    texts = pa.array(["２００９／１２／０４", "2009年12月4日", "2009년 12월 4일"])
    assert read_dates(texts, Spelling()).values.tolist() == [dt.date(2009, 12, 4)] * 3
