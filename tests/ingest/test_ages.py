from datetime import date

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairltc.ingest.timeline.ages import calendar_year, exact_age


def birthday(born, year):
    try:
        return born.replace(year=year)
    except ValueError:
        return date(year, 2, 28)


def age(born, day):
    return exact_age(np.array([born], "datetime64[D]"), np.array([day], "datetime64[D]"))[0]


@settings(derandomize=True, deadline=None)
@given(
    st.dates(date(1650, 1, 1), date(2100, 1, 1)) | st.just(date(1956, 2, 29)),
    st.dates(date(1600, 1, 1), date(9000, 1, 1)),
)
def test_exact_age_counts_days_between_birthdays(born, day):
    year = day.year - (birthday(born, day.year) > day)
    last, following = birthday(born, year), birthday(born, year + 1)
    assert age(born, day) == pytest.approx(year - born.year + (day - last) / (following - last), abs=1e-11)


def test_a_leap_day_birthday_falls_on_28_february():
    assert age("1956-02-29", "2019-02-28") == 63
    assert age("1956-02-29", "2020-02-28") == 63 + 365 / 366


def test_a_missing_date_gives_no_age():
    assert np.isnan([age("NaT", "2019-02-28"), age("1956-02-29", "NaT")]).all()


def test_the_year_of_every_day_is_numpys():
    days = np.arange("0001-01-01", "10000-01-01", dtype="datetime64[D]")
    assert (calendar_year(days) == days.astype("datetime64[Y]").astype(int) + 1970).all()
