"""Observed spells age by age, beside the rates that models give them."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints
from fairltc.config import limits
from fairltc.config.states import StateModel
from fairltc.exposure.bands import cut_spells
from fairltc.exposure.pieces import age_span
from fairltc.portfolio.batch import Batch, weights
from fairltc.rates.model import RateModel, StateClocks
from fairltc.rates.tables.model import CERTAIN, GivenTables

AGES = limits.OLDEST_AGE + 3  # a rating age runs up to a year ahead of the exact one
_SPELLS_PER_BLOCK = 8192


class Exit(NamedTuple):
    """One transition out of a block's state."""

    transition: int
    lives: Floats  # [spell], or [piece, spell]: how many times each piece is exposed
    events: Floats  # [spell]; they belong to the last piece
    rates: list[Floats]  # by model, [piece, spell]; NaN where it has none


class Spells(NamedTuple):
    """Spells in one state, cut at birthdays. Short ones are padded with empty pieces at their last age."""

    state: int
    rows: pd.DataFrame
    ages: Ints  # [piece, spell]
    bounds: Floats  # [piece + 1, spell]: the rating ages between pieces
    years: Floats  # [piece, spell]
    exits: list[Exit]


def given_tables(models: Sequence[RateModel]) -> GivenTables | None:
    return next((model.given for model in models if isinstance(model.given, GivenTables)), None)


def joint_clocks(models: Sequence[RateModel]) -> StateClocks:
    return reduce(StateClocks.joined, (model.state_clocks for model in models), StateClocks())


def rated_spells(states: StateModel, models: Sequence[RateModel], batch: Batch) -> Iterator[Spells]:
    """Every spell once, in blocks. Time at ages where a given table makes a transition certain is left out of it."""
    clocks, given = joint_clocks(models), given_tables(models)
    for state in range(states.live):
        rows, exits = batch.spell_rows(state), states.exits(state)
        if not clocks.is_markov:
            rows = cut_spells(rows, clocks.bands if clocks.by_time.intersection(exits) else (0.0,))
        start, end = rows["_start"].to_numpy(), rows["_end"].to_numpy()
        first, last = age_span(start, end)
        order = np.argsort((last - first).astype(np.uint8), kind="stable")  # spells of like length pad each other least
        for block in (order[at : at + _SPELLS_PER_BLOCK] for at in range(0, len(rows), _SPELLS_PER_BLOCK)):
            birthdays = first[block] + np.arange((last[block] - first[block]).max() + 2)[:, None]
            bounds: Floats = np.clip(birthdays.astype(float), start[block], end[block])
            ages = np.minimum(birthdays[:-1], last[block])
            some = rows.take(block)
            rates = [model.rates(some, ages.T).T for model in models]
            found = []
            for transition in exits:
                lives, events = weights(some, states.edges[transition][1])
                if given and (table := given.tables[transition]):
                    counts = ~(table.rates(some, ages.T).T >= CERTAIN)
                    lives, events = lives * counts, events * counts[-1]
                own = [each[transition] for each in rates]
                if not lives.all():  # a rate that is missing matters only where it is exposed
                    own = [np.where(lives > 0, each, 0) for each in own]
                found.append(Exit(transition, lives, events, own))
            yield Spells(state, some, ages, bounds, np.diff(bounds, axis=0), found)
