"""Write a small simulated portfolio, with dates and amounts as an insurer keeps them.

policies.csv has two histories. In spells.csv rates depend on age alone. In care_spells.csv claims end faster at first,
and policies lapse.

Run: python conf/data/make_portfolio.py
"""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fairltc.studies.simulation import STATES, draw, true_rates

POLICIES = 3000
FIRST_SALE, LAST_DAY = pd.Timestamp("2002-01-01"), pd.Timestamp("2024-12-31")
# Assumed: from each time on claim, the factors on recovery and on death; and from each duration, the rate of lapse.
ON_CLAIM = {0: (8, 4), 0.25: (2.5, 1.8), 1: (0.8, 1), 2: (0.25, 0.8)}
LAPSES = {0: 0.06, 2: 0.015}


def tables() -> dict[str, pd.DataFrame]:
    """By file name. A stay that is still going on at LAST_DAY has no end."""
    people, spells = (table.to_pandas() for table in draw(np.arange(1, POLICIES + 1)))
    people = people.set_index("policy_id")
    issued = FIRST_SALE + pd.to_timedelta(people.index * 2, "D")
    born = issued - _whole_days(people["issue_age"])
    policies = people[["race", "sex", "education", "health", "smoking", "bmi", "income"]].assign(
        birth_date=born,
        issue_date=issued,
        annual_benefit=(0.6 * people["income"]).clip(18_000, 90_000).round(-3),
        sum_assured=(4 * people["income"]).clip(50_000, 1_000_000).round(-4),
    )
    care = pd.DataFrame(_care_spells(people, (LAST_DAY - born).dt.days / 365.25), columns=spells.columns)
    histories = {"spells.csv": _dated(spells, born), "care_spells.csv": _dated(care, born)}
    return {"policies.csv": policies.reset_index(), **histories}


def _care_spells(people: pd.DataFrame, last_ages: pd.Series) -> list[tuple[int, float, float, str, str | None]]:
    """Each life goes from one change of its rates to the next, until it moves or the data end."""
    rng, spells = np.random.RandomState(0), []  # this generator's numbers never change
    for (policy, issue_age), by_age in zip(
        people["issue_age"].items(), true_rates(people, np.arange(130)), strict=True
    ):
        state, entered, age = "healthy", issue_age, issue_age
        while state in STATES.states[: STATES.live]:
            if state == "healthy":
                lapse, change = _in_effect(LAPSES, issue_age, age)
                rates = dict(zip(("disabled", "dead", "lapsed"), (*by_age[int(age), :2], lapse), strict=True))
            else:
                factors, change = _in_effect(ON_CLAIM, entered, age)
                rates = dict(zip(("healthy", "dead"), by_age[int(age), 2:] * factors, strict=True))
            moves = {to: age + rng.exponential(1 / rate) for to, rate in rates.items()}
            to = min(moves, key=moves.__getitem__)
            age = min(moves[to], change, int(age) + 1)
            if age == moves[to]:
                spells.append((policy, entered, age, state, to))
                state, entered = to, age
            elif age > last_ages[policy] + 1:
                spells.append((policy, entered, age, state, None))
                break
    return spells


def _in_effect(schedule: dict, origin: float, age: float) -> tuple[Any, float]:
    """The value at this age of a schedule that starts at the age `origin`, and the age at which it next changes."""
    value = [each for years, each in schedule.items() if origin + years <= age][-1]
    return value, min((origin + years for years in schedule if origin + years > age), default=np.inf)


def _dated(spells: pd.DataFrame, born: pd.Series) -> pd.DataFrame:
    start, end = (spells["policy_id"].map(born) + _whole_days(spells[age]) for age in ("start_age", "end_age"))
    ended = end <= LAST_DAY
    stays = {
        "policy_id": spells["policy_id"],
        "start": start,
        "end": end.where(ended),
        "state": spells["from_state"],
        "next_state": spells["to_state"].where(ended),
    }
    return pd.DataFrame(stays)[start <= LAST_DAY]


def _whole_days(years: pd.Series) -> pd.Series:
    return pd.to_timedelta((365.25 * years).round(), "D")


if __name__ == "__main__":
    for name, table in tables().items():
        table.to_csv(Path(__file__).with_name(name), index=False, float_format="%.10g")
