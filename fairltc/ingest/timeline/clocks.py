"""Policy duration and calendar year: clocks that tick once a year, at ages of each policy's own."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.ingest.timeline.ages import DECIMALS, INSTANT, Dates, anniversary, calendar_year, exact_age, new_year
from fairltc.ingest.timeline.spells import Spells, expanded


@dataclass(frozen=True)
class Clock:
    tick: Callable[[Ints, Ints], Floats]  # (policies, readings) -> the exact ages at which those readings begin
    at_birth: Floats  # per policy, the reading at age 0, to within a year
    lowest: float = -np.inf

    def reading(self, policy: Ints, age: Floats) -> Ints:
        reading = np.floor(self.at_birth[policy] + age).astype(np.int64)
        reading += self.tick(policy, reading + 1) <= age
        reading -= self.tick(policy, reading) > age
        return np.maximum(reading, self.lowest).astype(np.int64)

    def opening(self, spells: Spells) -> Ints:
        """The reading as each spell starts."""
        return self.reading(spells.policy, spells.start + INSTANT)

    def cut(self, spells: Spells) -> Spells:
        """The spells, cut at every tick. An event on a tick belongs to the year just completed."""
        first = self.opening(spells)
        last = np.maximum(self.reading(spells.policy, spells.end - INSTANT), first)
        source, step = expanded(last - first + 1)
        return spells.split(source, self.tick(spells.policy[source], first[source] + step))


def _yearly(at_birth: Floats, lowest: float = -np.inf) -> Clock:
    return Clock(lambda policy, reading: np.round(reading - at_birth[policy], DECIMALS), at_birth, lowest)


def duration_by_age(issue_age: Floats) -> Clock:
    """Completed years since issue; 0 before it."""
    return _yearly(-issue_age, lowest=0)


def duration_by_date(birth: Dates, issue: Dates) -> Clock:
    def tick(policy: Ints, reading: Ints) -> Floats:
        return exact_age(birth[policy], anniversary(issue[policy], reading))

    return Clock(tick, -exact_age(birth, issue), lowest=0)


def year_by_age(issue_age: Floats, issue_time: Floats) -> Clock:
    """`issue_time` is decimal calendar time."""
    return _yearly(issue_time - issue_age)


def year_by_date(birth: Dates) -> Clock:
    return Clock(lambda policy, year: exact_age(birth[policy], new_year(year)), calendar_year(birth) + 0.5)
