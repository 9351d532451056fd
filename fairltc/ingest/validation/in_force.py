"""Who is in force at the valuation, in which state, and after which stays."""

from typing import NamedTuple

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.ingest.validation.spells import Spells, is_last
from fairltc.portfolio.batch import CENSORED, NOT_IN_FORCE


class InForce(NamedTuple):
    state: Ints  # per policy: a live state, or NOT_IN_FORCE
    age: Floats  # per policy: the exact age at the valuation; 0 where not in force
    stays: Spells  # of the policies in force, up to that age


def at_end_of_day(spells: Spells, live: int, dawn: Floats, dusk: Floats) -> InForce:
    """`dawn` and `dusk` are each policy's ages as the valuation day starts and ends. Spells are in order.

    An event on that day has happened. A history that ends on that day still covers it; a gap does not.
    """
    spells = spells.take(spells.start < dusk[spells.policy])
    happened = spells.end < dusk[spells.policy]
    spells = spells._replace(to=np.where(happened, spells.to, CENSORED))
    last = spells.take(is_last(spells.policy))
    return _in_force(spells, last.take(last.end >= dawn[last.policy]), live, dusk)


def at_end_of_history(spells: Spells, live: int, policies: int) -> InForce:
    """Each policy at the end of its own last spell. Spells are in order."""
    last = spells.take(is_last(spells.policy))
    age = np.zeros(policies)
    age[last.policy] = last.end
    return _in_force(spells, last, live, age)


def _in_force(spells: Spells, last: Spells, live: int, age: Floats) -> InForce:
    """`last` holds the last spell of each policy whose history reaches `age`."""
    last = last.take(last.to < live)
    state = np.full(len(age), NOT_IN_FORCE)
    state[last.policy] = np.where(last.to == CENSORED, last.state, last.to)
    moved = last.take(last.to != CENSORED)
    begun = moved._replace(state=moved.to, to=np.full_like(moved.to, CENSORED), start=moved.end)
    earlier = spells.take(state[spells.policy] != NOT_IN_FORCE)
    stays = Spells._make(map(np.concatenate, zip(earlier, begun, strict=True)))
    stays = stays.take(np.argsort(stays.policy, kind="stable"))
    stays = stays._replace(end=np.where(is_last(stays.policy), age[stays.policy], stays.end))
    return InForce(state, np.where(state == NOT_IN_FORCE, 0, age), stays)
