"""Who is in force at the valuation, in which state, and after which stays."""

from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairltc.arrays import Floats
from fairltc.config.limits import OLDEST_AGE
from fairltc.config.settings import Config
from fairltc.ingest.timeline.issue import Issue
from fairltc.ingest.timeline.spells import MEETS, Spells, is_last
from fairltc.portfolio.batch import (
    CENSORED,
    NOT_IN_FORCE,
    VALUATION_AGE,
    VALUATION_IN_STATE,
    VALUATION_ONSET_AGE,
    VALUATION_STATE,
    VALUATION_TIME,
)

_LONGEST_DAY = 1 / 365 + 1e-9  # years


class InForce(NamedTuple):
    columns: dict[str, np.ndarray]  # of a frame of policies; 0 beside NOT_IN_FORCE
    stays: Spells  # of the policies in force, in years since issue


def value(spells: Spells, issue: Issue, config: Config) -> InForce:
    """Where each policy stands at `config.valuation`. `spells` are whole histories, whatever the study window."""
    if isinstance(config.valuation, date):
        spells, now = _at_end_of_day(spells, issue, config.valuation)
    else:
        spells, now = _at_end_of_history(spells, issue, config.study.end)
    now = now.take((now.to < config.states.live) & (now.end > issue.age[now.policy] - MEETS))
    in_force = np.zeros(len(issue.age), bool)
    in_force[now.policy] = True
    stays = _up_to(spells.take(in_force[spells.policy]), now.end)
    current = stays.take(is_last(stays.policy))
    stays = _since_issue(_observed(stays), issue)

    found = {
        VALUATION_STATE: current.state,
        VALUATION_AGE: np.floor(current.end + config.age_shift).astype(np.int64),
        VALUATION_TIME: stays.end[is_last(stays.policy)],
        VALUATION_IN_STATE: current.end - current.entered,
        VALUATION_ONSET_AGE: np.floor(current.entered + config.age_shift).astype(np.int64),
    }
    columns = {name: np.zeros(len(in_force), values.dtype) for name, values in found.items()}
    columns[VALUATION_STATE][:] = NOT_IN_FORCE
    for name, values in found.items():
        columns[name][in_force] = values
    return InForce(columns, stays)


def _at_end_of_day(spells: Spells, issue: Issue, day: date) -> tuple[Spells, Spells]:
    """The spells so far, and the last of each history that covers the day, made to end with it.

    An event on that day has happened. A history that ends on that day still covers it; a gap does not.
    """
    dawn, dusk = (issue.age_on(day, at_end=at_end) for at_end in (False, True))
    issued = (issue.age < dusk) & (dusk <= OLDEST_AGE)
    spells = spells.take(issued[spells.policy] & (spells.start < dusk[spells.policy]))
    spells = spells._replace(to=np.where(spells.end < dusk[spells.policy], spells.to, CENSORED))
    last = spells.take(is_last(spells.policy))
    return spells, last._replace(end=dusk[last.policy]).take(last.end >= dawn[last.policy])


def _at_end_of_history(spells: Spells, issue: Issue, study_end: date | None) -> tuple[Spells, Spells]:
    """The spells, and the last of each history. One that goes on past the oldest age ends with the study."""
    closes = np.maximum(issue.age_on(study_end, at_end=True)[spells.policy], spells.start)
    endless = spells.end > OLDEST_AGE
    spells = spells._replace(to=np.where(endless, CENSORED, spells.to), end=np.where(endless, closes, spells.end))
    spells = spells.take(spells.end <= OLDEST_AGE)
    return spells, spells.take(is_last(spells.policy))


def _up_to(spells: Spells, age: Floats) -> Spells:
    """Each policy's last stay runs to its `age`. A history that ends in a transition has begun one more."""
    moved = spells.take(is_last(spells.policy) & (spells.to != CENSORED))
    stays = spells.joined(moved._replace(state=moved.to, start=moved.end, entered=moved.end))
    stays = stays.take(np.argsort(stays.policy, kind="stable"))
    stays.end[is_last(stays.policy)] = age
    return stays


def _observed(stays: Spells) -> Spells:
    """A stay reaches back to its entry, over whatever was there, and forward over a gap of at most a day."""
    start = stays.entered
    if ((start > np.roll(start, -1)) & ~is_last(stays.policy)).any():
        start = pd.Series(start[::-1]).groupby(stays.policy[::-1]).cummin().to_numpy()[::-1]
    following = np.roll(start, -1)
    reaches = ~is_last(stays.policy) & (following - stays.end <= _LONGEST_DAY)
    return stays._replace(start=start, end=np.where(reaches, following, stays.end))


def _since_issue(stays: Spells, issue: Issue) -> Spells:
    """Time before issue uses up no benefit, and a stay of no length matters only if it is the current one."""
    start, end = (np.maximum(issue.years_since(stays.policy, ages), 0) for ages in (stays.start, stays.end))
    return stays._replace(start=start, end=end).take((start < end) | is_last(stays.policy))
