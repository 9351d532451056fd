"""The clocks of a stay: spells cut where the time in their state passes the edge of a band."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairltc.arrays import Bools, Floats, Ints
from fairltc.ingest.timeline.ages import ONE_DAY
from fairltc.portfolio.batch import CELL_EXPOSURE, CENSORED, ENTERED, ONSET_AGE, TIME_IN_STATE, Batch

# Times in a state are differences of ages, so one that falls on an edge can miss it by a rounding error.
_ON_THE_EDGE = 1e-9


class BandPieces(NamedTuple):
    """One entry per spell and band, in order. A spell's event belongs to its last piece."""

    spell: Ints
    band: Ints  # a position among the bands
    start: Floats  # rating ages
    end: Floats
    is_last: Bools


def band_of(years: Floats, bands: Sequence[float]) -> Ints:
    """The position of the band that holds each time in state. `bands` are lower edges, from 0."""
    return np.searchsorted(np.array(bands[1:]), years + _ON_THE_EDGE, side="right")


def split_by_band(spells: pd.DataFrame, bands: Sequence[float]) -> BandPieces:
    """A spell that ends on an edge does not reach the new band. A cell of grouped experience stays in its own, and
    so does the day that was given to an event of no length.
    """
    start, end = spells["_start"].to_numpy(), spells["_end"].to_numpy()
    if len(bands) == 1 or CELL_EXPOSURE in spells:
        listed = spells[TIME_IN_STATE].to_numpy() if len(bands) > 1 else np.zeros(len(spells))
        return BandPieces(np.arange(len(spells)), band_of(listed, bands), start, end, np.ones(len(spells), bool))
    entered, edges = entry_ages(spells), np.array(bands)
    first = band_of(start - entered, bands)
    counts = np.maximum(np.searchsorted(edges[1:], end - entered - _ON_THE_EDGE) - first, 0) + 1
    counts[np.abs(end - start - ONE_DAY) < 1e-12] = 1  # a calendar day is 1/365 or 1/366
    last_piece = np.cumsum(counts) - 1
    first_piece = last_piece - counts + 1
    spell = np.repeat(np.arange(len(spells)), counts)
    band = np.arange(len(spell)) + (first - first_piece)[spell]
    starts = entered[spell] + edges[band]
    birthdays = np.rint(starts)
    np.copyto(starts, birthdays, where=np.abs(starts - birthdays) < _ON_THE_EDGE / 2)  # or a sliver would be left
    ends = np.roll(starts, -1)
    starts[first_piece], ends[last_piece] = start, end
    is_last = np.zeros(len(spell), bool)
    is_last[last_piece] = True
    return BandPieces(spell, band, starts, ends, is_last)


def with_onset_age(spells: pd.DataFrame) -> pd.DataFrame:
    if ONSET_AGE in spells:
        return spells
    spells = spells.copy(deep=False)
    spells[ONSET_AGE] = np.floor(entry_ages(spells))
    return spells


def cut_spells(spells: pd.DataFrame, bands: Sequence[float]) -> pd.DataFrame:
    """Spells, or the rows of `Batch.spell_rows`, cut at the edges of `bands`, with TIME_IN_STATE and ONSET_AGE."""
    pieces = split_by_band(spells, bands)
    spells = with_onset_age(spells)
    columns = {name: values.values for name, values in spells.items()}
    if len(pieces.spell) > len(spells):
        columns = {name: values.take(pieces.spell) for name, values in columns.items()}
        columns |= {"_start": pieces.start, "_end": pieces.end}
        columns["_to"][~pieces.is_last] = CENSORED
    return pd.DataFrame(columns | {TIME_IN_STATE: np.array(bands, float)[pieces.band]}, copy=False)


def cut_at_bands(batch: Batch, bands: Sequence[float]) -> Batch:
    """The same histories, with each spell inside one band. `bands` are lower edges in years, from 0."""
    return replace(batch, spells=cut_spells(batch.spells, bands))


def entry_ages(spells: pd.DataFrame) -> Floats:
    """The rating age at which each spell's state was entered: its start, where nothing says otherwise."""
    return spells[ENTERED if ENTERED in spells else "_start"].to_numpy()
