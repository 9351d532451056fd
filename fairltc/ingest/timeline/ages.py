"""Exact ages from dates, which are datetime64[D].

The calendar is a table of years: NumPy's conversions between days, months and years are several times slower.
"""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from fairltc.arrays import Bools, Floats, Ints

Dates = NDArray[np.datetime64]

# Ages are sums of decimals, so one that is meant to fall on a birthday or a spell's end can miss it by a rounding.
DECIMALS = 9
INSTANT = 10.0**-DECIMALS
ONE_DAY = 1 / 365.25  # years

_FIRST_YEAR = -200  # the table covers a lifetime on either side of the years 1 to 9999
_NEW_YEARS = (np.arange(_FIRST_YEAR, 10_200) - 1970).astype("datetime64[Y]").astype("datetime64[D]").view(np.int64)
_IS_LEAP = np.diff(_NEW_YEARS) == 366
_DAYS_TO_28_FEBRUARY = 58


class _Yearly(NamedTuple):
    """Dates that recur each year. 29 February falls on 28 February in other years."""

    year: Ints  # of the first occurrence
    day: Ints  # days from 1 January, in a common year
    is_late: Bools  # a day later in a leap year

    @classmethod
    def of(cls, dates: Dates) -> Self:
        year = calendar_year(dates)
        day = (dates - new_year(year)).view(np.int64)
        is_late = day > _DAYS_TO_28_FEBRUARY
        return cls(year, day - (is_late & _IS_LEAP.take(year - _FIRST_YEAR, mode="clip")), is_late)

    def in_year(self, year: Ints) -> Ints:
        """As days since 1970."""
        is_leap = _IS_LEAP.take(year - _FIRST_YEAR, mode="clip")
        return new_year(year).view(np.int64) + self.day + (self.is_late & is_leap)


def new_year(year: Ints) -> Dates:
    return _NEW_YEARS.take(year - _FIRST_YEAR, mode="clip").view("datetime64[D]")


def calendar_year(dates: Dates) -> Ints:
    # Two days early, the mean year never overshoots.
    year = np.floor((dates.view(np.int64) - 2.0) / 365.2425).astype(np.int64) + 1970
    return year + (dates >= new_year(year + 1))


def anniversary(origin: Dates, years: Ints) -> Dates:
    """The date a whole number of years after `origin`."""
    yearly = _Yearly.of(origin)
    return yearly.in_year(yearly.year + years).view("datetime64[D]")


def exact_age(birth: Dates, dates: Dates) -> Floats:
    """Completed years at the start of a day, plus the share of the days between two birthdays that has passed.

    NaN where either date is missing.
    """
    missing = np.isnat(birth) | np.isnat(dates)
    if missing.any():
        birth, dates = (np.where(missing, np.datetime64(0, "D"), given) for given in (birth, dates))
    birthday, day, year = _Yearly.of(birth), dates.view(np.int64), calendar_year(dates)
    year = year - (birthday.in_year(year) > day)
    last, following = birthday.in_year(year), birthday.in_year(year + 1)
    return np.where(missing, np.nan, year - birthday.year + (day - last) / (following - last))


def years_since(origin: Dates, birth: Dates, ages: Floats) -> Floats:
    """The moments of exact ages, counted from `origin` as an age is from birth."""
    birthday, years = _Yearly.of(birth), np.floor(ages).astype(np.int64)
    last, following = birthday.in_year(birthday.year + years), birthday.in_year(birthday.year + years + 1)
    days = np.round((ages - years) * (following - last), 7)  # a date has no fraction
    day = (last + np.floor(days).astype(np.int64)).view("datetime64[D]")
    dawn = exact_age(origin, day)
    return dawn + days % 1 * (exact_age(origin, day + 1) - dawn) if (days % 1).any() else dawn


def decimal_year(dates: Dates | np.datetime64) -> Floats:
    """Calendar time, to within two days."""
    return np.asarray(1970 + dates.astype(np.int64) / 365.2425)


def on_birthdays(ages: Floats) -> Floats:
    """Ages that miss a birthday or half-birthday by a rounding alone, such as 2050.2 - 1990.2, are put on it."""
    nearest = np.rint(2 * ages) / 2
    return np.where(np.abs(ages - nearest) < INSTANT, nearest, ages)
