"""What the trees see: a formula's factors as inputs, and a batch's exposure as training rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from fairltc.arrays import Bools, Floats, Ints
from fairltc.config.formula import Factor, evaluate
from fairltc.config.kinds import Boosted
from fairltc.config.states import StateModel
from fairltc.exposure.bands import cut_spells
from fairltc.exposure.pieces import age_span, split_by_age
from fairltc.portfolio.batch import KEY, Batch, counts, weights
from fairltc.portfolio.hashing import uniform
from fairltc.rates.design.matrix import Design
from fairltc.rates.design.quantiles import ranked
from fairltc.rates.design.variables import Variables
from fairltc.rates.glm.model import LogLinear

BINS = 250
_CHUNK = 4096  # spells split at a time
_LARGEST = float(np.finfo(np.float32).max)


def _is_unordered(design: Design, factor: Factor) -> bool:
    """Trees take a clock as a number, even where the GLM has C(duration)."""
    return design.coding.is_category(factor) and factor.expression not in design.clocks


def input_types(design: Design) -> list[str]:
    """XGBoost's names for a category and a number."""
    return ["c" if _is_unordered(design, factor) else "q" for factor in design.formula.factors]


def input_values(design: Design, variables: Variables) -> list[Floats]:
    """One float32 array per factor, which broadcasts to [age, policy]. An unseen level is NaN."""
    inputs = []
    for factor in design.formula.factors:
        if _is_unordered(design, factor):
            codes = design.codes(factor, variables)[None]
            values = np.where(codes < 0, np.nan, codes)
        else:
            values = evaluate(factor.expression, variables)
        inputs.append(values.clip(-_LARGEST, _LARGEST).astype(np.float32))
    return inputs


class Rows(NamedTuple):
    """One transition's exposure. A row is a spell's run of ages that no tree can tell apart."""

    inputs: Floats  # [row, input]
    events: Floats
    expected: Floats  # exposure × the GLM's rate: its log is the base margin
    held_out: Bools

    def where(self, keep: Bools) -> "Rows":
        return Rows(self.inputs[keep], self.events[keep], self.expected[keep], self.held_out[keep])


@dataclass(frozen=True)
class RowMaker:
    """Makes one transition's rows from any batch.

    Numbers are rounded down to `cuts` that all batches share. XGBoost then finds the same candidate splits however
    the rows are partitioned, and as each split falls on a cut, it sorts unrounded values the same way.
    """

    glm: LogLinear
    transition: int
    edge: tuple[int, int]  # the states it leaves and enters
    validation: float
    cuts: Sequence[Floats | None]  # per input; none for a category

    @classmethod
    def learn(cls, glm: LogLinear, states: StateModel, transition: int, sample: Batch, settings: Boosted) -> Self:
        design, spells = glm.designs[transition], _spells(glm, transition, states.edges[transition], sample)
        ends = np.column_stack(age_span(spells["_start"].to_numpy(), spells["_end"].to_numpy()))
        inputs = zip(design.formula.factors, input_values(design, design.coding.variables(spells, ends)), strict=True)
        lives = counts(spells)
        cuts = [
            None
            if _is_unordered(design, factor)
            else _cuts(
                values.ravel(), np.resize(lives, values.size), settings.age_bands if "age" in factor.variables else None
            )
            for factor, values in inputs
        ]
        return cls(glm, transition, states.edges[transition], settings.validation, cuts)

    @property
    def design(self) -> Design:
        return self.glm.designs[self.transition]

    def __call__(self, batch: Batch) -> Rows:
        """In order of key, so that the order of the batch leaves no trace."""
        spells = _spells(self.glm, self.transition, self.edge, batch)
        spells = spells.take(np.argsort(spells[KEY].to_numpy(), kind="stable"))
        nothing = Rows(np.zeros((0, len(self.cuts)), np.float32), np.zeros(0), np.zeros(0), np.zeros(0, bool))
        parts = [self._rows(spells.iloc[first : first + _CHUNK]) for first in range(0, len(spells), _CHUNK)]
        return Rows(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def _rows(self, spells: pd.DataFrame) -> Rows:
        pieces = split_by_age(spells["_start"].to_numpy(), spells["_end"].to_numpy())
        ages = np.arange(pieces.age.min(), pieces.age.max() + 1)
        variables, spell, age = self.design.coding.variables(spells, ages), pieces.spell, pieces.age - ages[0]
        inputs = [_rounded(*pair) for pair in zip(input_values(self.design, variables), self.cuts, strict=True)]
        opens = np.diff(spell, prepend=-1) > 0
        for values in inputs:
            if len(values) > 1:
                by_piece = np.broadcast_to(values, variables.shape)[age, spell]
                opens[1:] |= by_piece[1:] != by_piece[:-1]
        first = np.flatnonzero(opens)
        lives, ended = weights(spells, self.edge[1])
        expected = pieces.exposure * lives[spell] * self.glm.rates(spells, ages)[spell, age, self.transition]
        events = pieces.is_last * ended[spell]
        if (left_out := self.glm.left_out(spells, ages)) is not None:
            expected, events = np.where(left_out[spell, age, self.transition], 0, [expected, events])
        return Rows(
            gather(inputs, variables.shape, age[first], spell[first]),
            np.add.reduceat(events, first),
            np.add.reduceat(expected, first).clip(1e-30),
            (uniform(spells[KEY].to_numpy(), "validation") < self.validation)[spell[first]],
        )


def _spells(glm: LogLinear, transition: int, edge: tuple[int, int], batch: Batch) -> pd.DataFrame:
    """Those exposed to the transition, cut wherever its rate changes with time in state."""
    rows, clocks = batch.spell_rows(edge[0]), glm.state_clocks
    if not (exposed := weights(rows, edge[1])[0] > 0).all():
        rows = rows[exposed]
    return rows if clocks.is_markov else cut_spells(rows, clocks.bands if transition in clocks.by_time else (0.0,))


def gather(inputs: Sequence[Floats], shape: tuple[int, int], ages: Ints, policies: Ints) -> Floats:
    """The inputs at some cells of the [age, policy] grid, as [cell, input]."""
    return np.column_stack([np.broadcast_to(values, shape)[ages, policies] for values in inputs])


def _cuts(values: Floats, lives: Floats, bands: int | None) -> Floats:
    """Lower edges: of equal bands for age, whose thin top matters to prices, and otherwise of quantiles."""
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) <= (bands or BINS):
        return distinct if len(distinct) else np.zeros(1, np.float32)
    if bands:
        return np.linspace(distinct[0], distinct[-1], bands, endpoint=False, dtype=np.float32)
    return np.unique(ranked(values, lives, np.arange(BINS) * lives.sum() // BINS))


def _rounded(values: Floats, cuts: Floats | None) -> Floats:
    return values if cuts is None else cuts[np.maximum(cuts.searchsorted(values, side="right") - 1, 0)]
