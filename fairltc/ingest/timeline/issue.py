"""When policies were issued, and the ages and clocks that follow from it."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, Self

import numpy as np

from fairltc.arrays import Bools, Floats, Ints
from fairltc.config.limits import OLDEST_AGE
from fairltc.config.settings import Config
from fairltc.ingest.fields import Columns, Field, Reader
from fairltc.ingest.timeline import clocks
from fairltc.ingest.timeline.ages import INSTANT, Dates, decimal_year, exact_age, on_birthdays, years_since
from fairltc.portfolio.batch import ISSUE_AGE, ISSUE_YEAR, WHOLE_ISSUE_AGE


class Issue(NamedTuple):
    """One entry per record or policy. What the configuration does not have is None."""

    age: Floats
    birth: Dates | None
    day: Dates | None
    time: Floats | None  # decimal calendar time

    def take(self, rows: Ints | Bools) -> "Issue":
        return Issue._make(None if values is None else values[rows] for values in self)

    def age_on(self, day: date | None, *, at_end: bool) -> Floats:
        """Exact ages as a day starts or ends. No day is the start or end of time."""
        if day is None or self.birth is None:
            return np.full(len(self.age), np.inf if at_end else -np.inf)
        return exact_age(self.birth, np.array([day], "datetime64[D]") + int(at_end))

    @property
    def birth_year(self) -> Floats | None:
        """Decimal calendar time at birth, where there is a calendar."""
        if self.birth is not None:
            return decimal_year(self.birth)
        return None if self.time is None else self.time - self.age

    def years_since(self, policy: Ints, ages: Floats) -> Floats:
        """Exact ages as years since issue. With dates, those are counted from the issue as an age is from birth."""
        if self.birth is None or self.day is None:
            return on_birthdays(ages - self.age[policy])
        return years_since(self.day[policy], self.birth[policy], ages)

    def clock(self, name: str) -> clocks.Clock:
        """The clock of `duration` or `year`."""
        if name == "duration":
            if self.birth is None or self.day is None:
                return clocks.duration_by_age(self.age)
            return clocks.duration_by_date(self.birth, self.day)
        if self.birth is not None:
            return clocks.year_by_date(self.birth)
        return clocks.year_by_age(self.age, np.asarray(self.time))  # the configuration has one calendar or the other

    def columns(self, age_shift: float, *, with_year: bool) -> dict[str, np.ndarray]:
        """The fixed columns of a frame of policies that come from the issue."""
        columns = {ISSUE_AGE: self.age, WHOLE_ISSUE_AGE: np.floor(self.age + age_shift).astype(np.int64)}
        if with_year:
            columns[ISSUE_YEAR] = self.clock("year").reading(np.arange(len(self.age)), self.age + INSTANT)
        return columns


@dataclass(frozen=True)
class IssueFields:
    issue: Field  # an age or a date
    birth: Field | None
    time: Field | None

    @classmethod
    def of(cls, config: Config, columns: Columns, *, with_year: bool, needs_birth: bool = True) -> Self:
        policies = config.policies
        if policies.issue_date:
            issue = columns.field(policies.issue_date, "date", "policies.issue_date")
        else:
            issue = columns.field(str(policies.issue_age), "number", "policies.issue_age")
        born = policies.birth_date if needs_birth or with_year or policies.issue_date else None
        return cls(
            issue,
            columns.field(born, "date", "policies.birth_date") if born else None,
            columns.field(policies.issue_year, "number", "policies.issue_year")
            if policies.issue_year and with_year
            else None,
        )

    @property
    def fields(self) -> list[Field]:
        return [field for field in (self.birth, self.issue, self.time) if field]

    def read(self, reader: Reader, rows: Bools | bool = True) -> Issue:
        """A fault is recorded for each of `rows` that has no sound issue."""
        birth = reader.required(self.birth, rows) if self.birth else None
        issued = reader.required(self.issue, rows)
        time = reader.required(self.time, rows) if self.time else None
        dated = birth is not None and self.issue.kind == "date"
        age, own = np.full(len(issued), np.nan), np.flatnonzero(~np.isnan(issued) & rows)
        age[own] = exact_age(birth[own], issued[own]) if birth is not None and dated else on_birthdays(issued[own])
        shown = [reader.raw(field) for field in self.fields]
        reader.faults.add(
            ((age < 0) | (age > OLDEST_AGE)) & rows, f"the issue age is outside 0 to {OLDEST_AGE}", *shown
        )
        if self.time and time is not None:
            reader.faults.add(((time < 1) | (time > 9999)) & rows, f"{self.time.name} is not a year", shown[-1])
        return Issue(age, birth, issued if dated else None, time)
