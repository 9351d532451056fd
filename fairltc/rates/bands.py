"""The bands of time in state: listed, taken from a table, or picked from the events."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from fairltc.arrays import Floats
from fairltc.config.settings import Config
from fairltc.errors import FitError, listing
from fairltc.exposure.bands import split_by_band
from fairltc.portfolio.batch import TIME_IN_STATE, Batch, weights
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.model import RateModel

# About one, two and three weeks, then whole months and years. None is a whole number of days below a year.
CANDIDATES = (0.0, 0.02, 0.04, 0.06, 0.085, 0.125, 0.17, 0.25, 0.335, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 5.0, 7.0, 10.0)
_MOST_BANDS = 8
_FEWEST_EVENTS = 10  # of each transition, in each band


def settle_bands(config: Config, data: Dataset, given: RateModel | None = None) -> tuple[Config, list[str]]:
    """The configuration with its bands listed, wherever a formula uses the clock time_in_state, and notes."""
    setting, notes = config.model.time_in_state, list[str]()
    if "time_in_state" not in config.clocks.difference(data.covariates) or isinstance(setting, tuple):
        return config, notes
    if setting == "auto":
        formulas = config.formulas(sensitive=True)
        using = [number for number, formula in enumerate(formulas) if "time_in_state" in formula.variables]
        edges, improves = choose_edges(config, data, using)
        notes.append(
            f"The bands of time in state were picked from the events. To keep them, set model.time_in_state: "
            f"[{', '.join(f'{edge:g}' for edge in edges)}]."
        )
        if not improves:
            notes.append(
                "No bands fit the events better than one rate at every time in state. Without time_in_state in the "
                "formulas, the model would be simpler and quicker to price."
            )
    elif not (edges := given.state_clocks.bands[1:] if given else ()):
        raise FitError(
            "model.formula: time_in_state needs bands, and the data have no column of that name. "
            "Give their edges in years, as in model.time_in_state: [0.25, 1, 2], or set it to auto."
        )
    return config.model_copy(update={"model": config.model.model_copy(update={"time_in_state": edges})}), notes


def choose_edges(config: Config, data: Dataset, transitions: Sequence[int]) -> tuple[tuple[float, ...], bool]:
    """The edges, after 0, at which a constant rate per band fits these transitions best by Schwarz's criterion.

    There is at least one, so it also says whether they beat none. Cells offer their own edges in place of CANDIDATES.
    """
    experience = data.experience
    candidates = tuple(sorted({0.0, *experience.total(_listed_edges)})) if experience is not data else CANDIDATES
    edges = [config.states.edges[transition] for transition in transitions]
    events, exposure = experience.total(partial(_by_band, edges, candidates))
    # A transition with too few events for two bands, which may rest on its table, has no say.
    enough = events.sum(axis=1) >= 2 * _FEWEST_EVENTS
    starts, gain = _best_partition(events[enough], exposure[enough]) if enough.any() else ([], 0.0)
    if not starts:
        names = listing(config.states.transitions[transition] for transition in transitions)
        raise FitError(
            f"model.time_in_state: auto found no two bands that each hold {_FEWEST_EVENTS} events of {names}. "
            "List the edges yourself, or drop time_in_state from the formulas of rare transitions."
        )
    return tuple(candidates[start] for start in starts), gain > 0


def _listed_edges(batch: Batch) -> list[float]:
    return np.unique(batch.spells[TIME_IN_STATE]).tolist()


def _by_band(edges: Sequence[tuple[int, int]], bands: Sequence[float], batch: Batch) -> Floats:
    """Events and exposure, as [2, transition, band]."""
    sums = np.zeros((2, len(edges), len(bands)))
    for position, (state, target) in enumerate(edges):
        rows = batch.spell_rows(state)
        pieces, (lives, events) = split_by_band(rows, bands), weights(rows, target)
        sums[0, position] = np.bincount(pieces.band[pieces.is_last], events, len(bands))
        sums[1, position] = np.bincount(pieces.band, lives[pieces.spell] * (pieces.end - pieces.start), len(bands))
    return sums


def _best_partition(events: Floats, exposure: Floats) -> tuple[list[int], float]:
    """Where each band but the first starts, if any will do, and the gain over one band. By dynamic programming."""
    size = events.shape[1]
    events_before, years_before = (np.pad(np.cumsum(each, axis=1), ((0, 0), (1, 0))) for each in (events, exposure))
    counts, years = (each[:, None, :] - each[:, :, None] for each in (events_before, years_before))
    usable = ((counts >= _FEWEST_EVENTS) & (years > 0)).all(axis=0)  # [first candidate, one past the last]
    fit = np.full(usable.shape, -np.inf)
    fit[usable] = (counts[:, usable] * np.log(counts[:, usable] / years[:, usable])).sum(axis=0)
    fit -= np.log(events.sum(axis=1)).sum() / 2
    score, starts = fit[0], [list[int]() for _ in range(size + 1)]
    best_score, best = -np.inf, list[int]()
    for _ in range(_MOST_BANDS - 1):
        extended = score[:, None] + fit
        score, starts = extended.max(axis=0), [[*starts[at], int(at)] for at in extended.argmax(axis=0)]
        if score[size] > best_score:
            best_score, best = score[size], starts[size]
    return best, best_score - fit[0, size]
