"""The Poisson log-likelihood of a batch with its first two derivatives, without splitting spells by age.

With ln rate = z·β + a(age)·γ, a spell's expected count is exp(z·β) × ∫ exp(a(⌊u⌋)·γ) du. That integral, and those
weighted by a, are differences of prefix sums over ages, so the cost does not depend on how long spells are.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairltc.arrays import Bools, Floats, Ints
from fairltc.errors import FitError
from fairltc.exposure.pieces import age_span, split_by_age
from fairltc.portfolio.batch import CENSORED, ID, Batch
from fairltc.rates.design.matrix import Design
from fairltc.rates.design.variables import Variables

# Matrices are built for many spells at once, to spread the cost of pandas, and multiplied in cache-sized slices.
_NUMBERS_PER_BUILD = 4_000_000
_NUMBERS_PER_SLICE = 160_000
_NUMBERS_KEPT = 100_000_000


@dataclass(frozen=True, eq=False)
class Regressors:
    """A design on the spells in one state. Its columns are less `centre`, which keeps the Hessian well conditioned."""

    design: Design
    state: int
    centre: Floats


class Point(NamedTuple):
    """Where to evaluate the likelihood of the transition to `target`."""

    regressors: Regressors
    target: int
    coefficients: Floats
    with_information: bool = True


class Sums(NamedTuple):
    """Sums over spells, which add across batches. `information` is minus the Hessian, or 0 if not asked for."""

    log_likelihood: float
    score: Floats
    information: Floats
    events: int
    exposure: float


class Likelihood:
    """Evaluates points on one batch. With `keep`, design matrices last from one call to the next."""

    def __init__(self, batch: Batch, keep: bool = False) -> None:
        self.batch = batch
        self._room = _NUMBERS_KEPT if keep else 0
        self._kept: dict[Regressors, list[_Spells]] = {}
        self._rows: dict[int, pd.DataFrame] = {}

    def __call__(self, points: Sequence[Point]) -> tuple[Sums, ...]:
        results: dict[int, Sums] = {}
        for regressors in dict.fromkeys(point.regressors for point in points):
            own = {position: point for position, point in enumerate(points) if point.regressors is regressors}
            totals = _Totals(list(own.values()))
            with np.errstate(over="ignore", invalid="ignore"):  # a step too far is not finite, and is halved
                for spells in self._spells(regressors):
                    spells.add_to(totals)
            results.update(zip(own, totals.sums(), strict=True))
        return tuple(results[position] for position in range(len(points)))

    def _spells(self, regressors: Regressors) -> Iterator["_Spells"]:
        if regressors in self._kept:
            yield from self._kept[regressors]
            return
        if regressors.state not in self._rows:
            self._rows[regressors.state] = self.batch.spell_rows(regressors.state)
        rows, design = self._rows[regressors.state], regressors.design
        separable = all(block.variables == {"age"} or "age" not in block.variables for block in design.blocks)
        pieces = 1 if separable else 1 + (rows["_end"] - rows["_start"]).sum() / max(len(rows), 1)
        size = int(_NUMBERS_PER_BUILD / len(design.names) / pieces) + 1
        self._room -= len(rows) * len(design.names) * pieces
        built = []
        for first in range(0, len(rows), size):
            some = rows.iloc[first : first + size]
            spells = _Spells(some if separable else one_row_per_age(some), regressors, self.batch)
            if self._room >= 0:
                built.append(spells)
            yield spells
        if self._room >= 0:
            self._kept[regressors] = built


def one_row_per_age(rows: pd.DataFrame) -> pd.DataFrame:
    """Spell rows cut at each integer age."""
    start, end = rows["_start"].to_numpy(), rows["_end"].to_numpy()
    pieces = split_by_age(start, end)
    return rows.take(pieces.spell).assign(
        _start=np.maximum(start[pieces.spell], pieces.age),
        _end=np.minimum(end[pieces.spell], pieces.age + 1),
        _to=np.where(pieces.is_last, rows["_to"].to_numpy()[pieces.spell], CENSORED),
    )


class _Totals:
    """Running sums for the points of one design."""

    def __init__(self, points: Sequence[Point]) -> None:
        self.points = points
        self.coefficients = np.array([point.coefficients for point in points])
        count, width = self.coefficients.shape
        self.observed, self.expected = np.zeros((2, count, width))  # Σ x × events, and Σ x × expected events
        self.information = {at: np.zeros((width, width)) for at, point in enumerate(points) if point.with_information}
        self.exposure = 0.0

    def sums(self) -> Iterator[Sums]:
        for at, (observed, expected) in enumerate(zip(self.observed, self.expected, strict=True)):
            log_likelihood = float(observed @ self.coefficients[at] - expected[0])
            information = self.information.get(at, np.zeros(()))
            yield Sums(log_likelihood, observed - expected, information, round(observed[0]), self.exposure)


class _Spells:
    """Some spells, with their columns in age alone as [column, age] and their other columns as [column, spell]."""

    def __init__(self, rows: pd.DataFrame, regressors: Regressors, batch: Batch) -> None:
        design = regressors.design
        start, end = rows["_start"].to_numpy(), rows["_end"].to_numpy()
        first, last = age_span(start, end)
        ages = np.arange(first.min(), last.max() + 1)
        self.first, self.last = first - ages[0], last - ages[0]
        self.before, self.into = start - first, end - last  # the parts of its first and last years of age
        self.exposure = float((end - start).sum())
        self.targets: Ints = rows["_to"].to_numpy()

        aging = [block for block in design.blocks if block.variables == {"age"}]
        in_age: Bools = np.zeros(len(design.names), bool)
        for block in aging:
            in_age[block.span] = True
        self.age_columns, self.spell_columns = np.flatnonzero(in_age), np.flatnonzero(~in_age)
        self.by_age = design.matrix(aging, Variables(pd.DataFrame(index=ages), ages[:, None]))
        self.by_spell = design.matrix([b for b in design.blocks if b not in aging], Variables(rows, first[:, None]))
        self._refuse_undefined(rows, ages, design, batch)
        self.by_age -= regressors.centre[in_age, None]
        self.by_spell -= regressors.centre[~in_age, None]
        self._observed: dict[int, Floats] = {}

    def _refuse_undefined(self, rows: pd.DataFrame, ages: Ints, design: Design, batch: Batch) -> None:
        undefined_age = ~np.isfinite(self.by_age).all(axis=0)
        passed = np.concatenate([[0], np.cumsum(undefined_age)])
        undefined = ~np.isfinite(self.by_spell.sum(axis=0)) | (passed[self.last + 1] > passed[self.first])
        if undefined.any():
            row = int(undefined.argmax())
            reason = design.explain_gap(Variables(rows.iloc[[row]], ages[self.first[row] : self.last[row] + 1]))
            policy = batch.policies[ID].iloc[rows["_policy"].iloc[row]] if ID in batch.policies else None
            raise FitError(f"model.formula{f', policy {policy}' * bool(policy)}: {reason or 'a term overflows'}.")
        self.by_age[:, undefined_age] = 0  # nobody is exposed there

    def observed(self, target: int) -> Floats:
        if target not in self._observed:
            events = np.flatnonzero(self.targets == target)
            total = self._observed[target] = np.empty(len(self.age_columns) + len(self.spell_columns))
            total[self.spell_columns] = self.by_spell.take(events, axis=1).sum(axis=1)
            total[self.age_columns] = self.by_age @ np.bincount(self.last[events], minlength=self.by_age.shape[1])
        return self._observed[target]

    def add_to(self, totals: _Totals) -> None:
        totals.exposure += self.exposure
        totals.observed += [self.observed(point.target) for point in totals.points]
        age_factor = np.exp(totals.coefficients[:, self.age_columns] @ self.by_age)
        spell_coefficients = totals.coefficients[:, self.spell_columns]
        exposed = np.zeros_like(age_factor)  # per age, Σ spell factor × exposure
        # For each point, the information's columns for `by_spell`: their own rows first, then those for `by_age`.
        width = len(self.by_spell)
        blocks = {at: np.zeros((width + len(self.by_age), width)) for at in totals.information}
        size = _NUMBERS_PER_SLICE // (width + len(totals.points)) + 500
        for part in (slice(first, first + size) for first in range(0, len(self.first), size)):
            columns = self.by_spell[:, part]
            spell_factor = np.exp(spell_coefficients @ columns)
            expected = spell_factor * self._integrals(age_factor, part)
            totals.expected[:, self.spell_columns] += expected @ columns.T
            exposed += [self._exposure_by_age(factor, part) for factor in spell_factor]
            for at, block in blocks.items():
                scaled = columns * np.sqrt(np.maximum(expected[at], 0))
                block[:width] += scaled @ scaled.T
                block[width:] += (self._integrals(self.by_age * age_factor[at], part) * spell_factor[at]) @ columns.T
        expected_by_age = exposed * age_factor
        totals.expected[:, self.age_columns] += expected_by_age @ self.by_age.T
        order = np.concatenate([self.spell_columns, self.age_columns])
        for at, block in blocks.items():
            in_age = np.vstack([block[width:].T, (self.by_age * expected_by_age[at]) @ self.by_age.T])
            totals.information[at][np.ix_(order, order)] += np.hstack([block, in_age])

    def _integrals(self, steps: Floats, part: slice) -> Floats:
        """Step functions of age, as [function, age], integrated over each spell."""
        first, last = self.first[part], self.last[part]
        prefix = np.cumsum(steps, axis=1) - steps
        integrals = prefix.take(last, axis=1)
        integrals -= prefix.take(first, axis=1)
        integrals += steps.take(last, axis=1) * self.into[part]
        integrals -= steps.take(first, axis=1) * self.before[part]
        return integrals

    def _exposure_by_age(self, weights: Floats, part: slice) -> Floats:
        """Σ weight × exposure at each age: the transpose of `_integrals`."""
        first, last, size = self.first[part], self.last[part], self.by_age.shape[1]
        whole_years = np.cumsum(np.bincount(first, weights, size) - np.bincount(last, weights, size))
        ends = np.bincount(last, weights * self.into[part], size) - np.bincount(
            first, weights * self.before[part], size
        )
        return whole_years + ends
