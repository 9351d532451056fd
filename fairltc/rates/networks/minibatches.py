"""A sample's histories split by age, and laid out in minibatches on which a network trains."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairltc.arrays import Bools, Floats, Ints
from fairltc.config.states import StateModel
from fairltc.exposure.bands import cut_spells
from fairltc.exposure.pieces import split_by_age
from fairltc.portfolio.batch import Batch, weights
from fairltc.rates.design.quantiles import quantiles
from fairltc.rates.design.variables import NO_STAY, Variables
from fairltc.rates.glm.model import LogLinear
from fairltc.rates.model import RateModel, TransitionFit
from fairltc.rates.networks.inputs import Span, clock_position, clock_values, clock_waves
from fairltc.rates.networks.model import Array

BATCH_SIZE = 512
_MOST_SLOTS = 32
_SPELLS_AT_ONCE = 8192
_THIN_TAIL = 0.005  # the share of pieces at each end of a clock that is too thin to shape a curve


class Minibatches(NamedTuple):
    """The first axis of each array is the minibatch.

    A record is a run of one policy's pieces with the same inputs, so it is encoded once. Its pieces fill slots.
    """

    inputs: Array  # [input, record]
    expected: Array  # [transition, slot, record]: events under the base model; 0 where not at risk
    events: Array  # [transition, slot, record]
    positions: Array  # [clock, slot, record]
    waves: Array  # [clock, wave, slot, record]


class Observed:
    """Pieces of exposure, in the order of their policies: one for each spell, integer age and band of `base`."""

    def __init__(self, sample: Batch, states: StateModel, base: LogLinear | None = None) -> None:
        by_state = [rows for state in range(states.live) if len(rows := sample.spell_rows(state))]
        self.rows = pd.concat(by_state).sort_values(["_policy", "_start"], ignore_index=True)
        if base and not base.state_clocks.is_markov:
            self.rows = cut_spells(self.rows, base.state_clocks.bands)
        self.stay = base.stay if base else NO_STAY
        self.pieces = split_by_age(self.rows["_start"].to_numpy(), self.rows["_end"].to_numpy())
        self.policy: Ints = self.rows["_policy"].to_numpy()[self.pieces.spell]
        state = self.rows["_state"].to_numpy()
        by_spell = np.array(
            [np.array(weights(self.rows, target)) * (state == origin) for origin, target in states.edges]
        )
        # As [transition, piece]: how many times each piece is exposed, and its events.
        self.lives, self.events = by_spell.swapaxes(0, 1).take(self.pieces.spell, axis=2)
        self.events *= self.pieces.is_last
        if base and base.given:
            kept = self._at_pieces(base.left_out) == 0
            self.lives *= kept
            self.events *= kept
        self.transitions = states.transitions
        self.policies = len(sample)

    def clock(self, name: str) -> Floats:
        if name == "age":
            return self.pieces.age.astype(float)
        return clock_values(name, Variables(self.rows, np.zeros(1, int), self.stay))[0, self.pieces.spell]

    def span(self, clock: str) -> Span:
        """The values of a clock that are well observed."""
        low, high = quantiles(self.clock(clock), self.lives.max(axis=0), np.array([_THIN_TAIL, 1 - _THIN_TAIL]))
        return round(low), round(high)

    def expected(self, model: RateModel) -> Floats:
        """Expected events as [transition, piece]."""
        return np.where(self.lives > 0, self._at_pieces(model.rates), 0) * self.lives * self.pieces.exposure

    def _at_pieces(self, on_grid: Callable[[pd.DataFrame, Ints], Array]) -> Floats:
        """From a function that gives [row, age, transition] to its values as [transition, piece]."""
        spell, age = self.pieces.spell, self.pieces.age
        bounds = np.searchsorted(spell, np.arange(len(self.rows) + 1))
        values = np.empty(self.lives.shape)
        for start in range(0, len(self.rows), _SPELLS_AT_ONCE):
            edges = bounds[start : start + _SPELLS_AT_ONCE + 1]
            first, counts, own = age[edges[:-1]], np.diff(edges), slice(edges[0], edges[-1])
            ages = first[:, None] + np.minimum(np.arange(counts.max()), counts[:, None] - 1)
            row = spell[own] - start
            values[:, own] = on_grid(self.rows.iloc[start : start + _SPELLS_AT_ONCE], ages)[
                row, age[own] - first[row]
            ].T
        return values

    def log_likelihood(self, expected: Floats) -> Floats:
        """By transition, Σ (events × ln rate − exposure × rate) over the pieces that expect any events."""
        at = transition, piece = np.nonzero((self.events > 0) & (expected > 0))
        log_rates = np.log(expected[at] / (self.lives[at] * self.pieces.exposure[piece]))
        return np.bincount(transition, self.events[at] * log_rates, len(expected)) - expected.sum(axis=1)

    def fits(self, model: RateModel, steps: int, converged: bool) -> list[TransitionFit]:
        """The rows of `fits`, over the whole sample."""
        events, exposure = self.events.sum(axis=1), self.lives @ self.pieces.exposure
        figures = (values.tolist() for values in (events, exposure, self.log_likelihood(self.expected(model))))
        return [
            TransitionFit(name, "jax", round(count), years, log_likelihood, steps, converged, self.policies)
            for name, count, years, log_likelihood in zip(self.transitions, *figures, strict=True)
        ]

    def minibatches(
        self,
        chosen: Bools,
        inputs: Floats,
        expected: Floats,
        spans: Mapping[str, Span],
        rng: np.random.Generator,
    ) -> Minibatches:
        """Of the `chosen` pieces, shuffled. `inputs` is [input, spell], and `expected` is [transition, piece]."""
        changes = (np.diff(self.rows["_policy"].to_numpy()) != 0) | (inputs[:, 1:] != inputs[:, :-1]).any(axis=0)
        kept = np.flatnonzero(chosen)
        slots = _slots(np.cumsum(np.r_[False, changes])[self.pieces.spell[kept]])
        count = -(-len(slots) // BATCH_SIZE)
        padded = np.full((count * -(-len(slots) // count), slots.shape[1]), -1)
        padded[: len(slots)] = slots
        slots = rng.permutation(padded).reshape(count, -1, slots.shape[1]).transpose(0, 2, 1)
        piece, filled = kept[slots], slots >= 0

        def laid_out(values: Array, where: Ints) -> Floats:
            return np.moveaxis(values.astype(np.float32).take(where, axis=1), 0, 1)

        positions = np.array([clock_position(self.clock(name), span) for name, span in spans.items()])
        positions = laid_out(positions.reshape(len(spans), len(self.policy)), piece)
        return Minibatches(
            laid_out(inputs, self.pieces.spell[piece[:, 0]]),
            laid_out(expected, piece) * filled[:, None],
            laid_out(self.events, piece) * filled[:, None],
            positions,
            np.moveaxis(clock_waves(positions), 0, 2),
        )


def _slots(run: Ints) -> Ints:
    """Positions in `run` as [record, slot], with -1 for an empty slot. A long run spills into further records."""
    _, starts, lengths = np.unique(run, return_index=True, return_counts=True)
    width = min(range(1, _MOST_SLOTS + 1), key=lambda width: _cost(lengths, width))
    slot = (np.arange(len(run)) - np.repeat(starts, lengths)) % width
    record = np.cumsum(slot == 0) - 1
    slots = np.full((record[-1] + 1, width), -1)
    slots[record, slot] = np.arange(len(run))
    return slots


def _cost(lengths: Ints, width: int) -> int:
    """Of one pass over records of this width. To encode a record costs about as much as a full set of slots."""
    return int((-(-lengths // width)).sum()) * (width + _MOST_SLOTS)
