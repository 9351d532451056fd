"""Some spells made ready for the Poisson likelihood, without splitting them by age.

With ln rate = z·β + g(cell, age)·γ + ln table(cell, age), a spell expects exp(z·β) × ∫ table × exp(g·γ) events.
That integral, and those weighted by g, are differences of prefix sums, so their cost does not depend on its length.

Sums over spells use `np.dot`, because `@` keeps Python's lock where its result is small, and threads would take turns.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints
from fairltc.errors import FitError
from fairltc.exposure.bands import BandPieces, split_by_band
from fairltc.exposure.pieces import age_span, split_by_age
from fairltc.portfolio.batch import TIME_IN_STATE, weights
from fairltc.rates.glm.integrals import Grid, Integrals
from fairltc.rates.glm.offsets import TableSums, table_sums, usable
from fairltc.rates.glm.regressors import Regressors

_NUMBERS_PER_SLICE = 60_000  # of a design matrix, scaled and multiplied while they are in the processor's cache
_FEWEST_BIRTHDAYS = 1.5  # per piece; shorter pieces are quicker split by age than read from prefix sums


class Observed(NamedTuple):
    """What some spells show of one transition."""

    lives: Floats  # by spell: how many times its length is exposed
    events: Floats  # by spell; none where the exposure is left out
    sums: Floats  # by column: Σ x × events
    log_table: float  # Σ events × ln table
    exposure: float


class Spells:
    """`rows` are from `Batch.spell_rows`. They are cut as the design needs, and by age too if `by_age`."""

    def __init__(
        self, rows: pd.DataFrame, regressors: Regressors, ids: pd.Series | None = None, by_age: bool = False
    ) -> None:
        self.regressors = regressors
        self.rows = rows = regressors.cut(rows, regressors.cut_by | ({"age"} if by_age else set()))
        design, pieces = regressors.design, split_by_band(rows, regressors.bands)
        first, last = age_span(pieces.start, pieces.end)
        self._last_age: Ints = last[pieces.is_last]
        self.table_sums, self.table_at_end = TableSums(), np.ones(0)
        cells = self._lay_out(pieces, first, last)

        grid = self.integrals.grid
        on_grid = design.coding.variables(cells, grid.ages)
        blocks = [design.values(block, on_grid) for block in regressors.grid_blocks]
        by_place = [
            np.broadcast_to(values, (len(values), *on_grid.shape)).T.reshape(grid.size, -1) for values in blocks
        ]
        self.by_place: Floats = np.hstack([np.zeros((grid.size, 0)), *by_place])  # [place, column]
        self.by_place[self.integrals.weight == 0] = 0
        variables = design.coding.variables(rows, self._last_age[:, None])
        self.by_spell = design.matrix(regressors.spell_blocks, variables, regressors.centre)  # [column, spell]
        self._refuse_undefined(pieces, ids)
        self.by_place -= regressors.centre[regressors.order[len(self.by_spell) :]]
        self._observed: dict[int, Observed] = {}

    def _lay_out(self, pieces: BandPieces, first: Ints, last: Ints) -> pd.DataFrame:
        """Sets `integrals`, with any table folded in, and returns what the design reads of each cell."""
        rows, offset, bands = self.rows, self.regressors.offset, np.array(self.regressors.bands)
        ages = np.arange(first.min(), last.max() + 1)
        categories = {name: rows[name].values for name in self.regressors.grid_categories}
        keys = [(values.codes[pieces.spell] + 1, len(values.categories) + 1) for values in categories.values()]
        keys.append((pieces.band, len(bands)))
        by_prefix_sums = last.sum() - first.sum() > _FEWEST_BIRTHDAYS * len(first)
        if offset:
            inputs = offset.inputs(rows, pieces.spell, bands[pieces.band])
        if offset and by_prefix_sums:
            table_cell, curves = offset.table.curves(inputs)
            if by_prefix_sums := len(curves) * len(ages) < 4 * len(first):
                keys.append((table_cell, len(curves)))
        cell, example = _combinations(keys)
        grid = Grid(len(example), ages)
        self._last_place = grid.place(cell[pieces.is_last], self._last_age)
        if by_prefix_sums:
            self.integrals = Integrals.by_prefix_sums(grid, pieces, first, last, cell)
        else:
            years = split_by_age(pieces.start, pieces.end)
            self.integrals = Integrals.by_years(grid, pieces, years, cell)

        if offset:
            lives, events = weights(rows, offset.target)
            if by_prefix_sums:
                rates = np.where(self.integrals.weight > 0, curves[table_cell[example]][:, ages].ravel(), 0)
                exposure, self.table_at_end = self.integrals.at_places(lives[:, None])[:, 0], rates[self._last_place]
                piece, age = np.repeat(example, len(ages)), np.tile(ages, len(example))
                self.integrals = self.integrals.weighted(usable(rates))
            else:
                piece, age = years.spell, years.age
                spans = np.minimum(first[:, None] + np.arange((last - first).max() + 1), last[:, None])
                rates = offset.table.rates(inputs, spans)[piece, age - first[piece]]
                exposure = years.exposure * lives[pieces.spell[piece]]
                self.table_at_end = rates[years.is_last][pieces.is_last]
                self.integrals.matrix.data *= usable(rates)
            if len(gaps := np.flatnonzero(np.isnan(rates))):
                offset.refuse_gap(inputs.iloc[[piece[gaps[0]]]], age[gaps[0]])
            self.table_sums = table_sums(rates, exposure, self.table_at_end, events)
        columns = {name: values.take(pieces.spell[example]) for name, values in categories.items()}
        return pd.DataFrame(columns | {TIME_IN_STATE: bands[pieces.band[example]]}, copy=False)

    def _refuse_undefined(self, pieces: BandPieces, ids: pd.Series | None) -> None:
        undefined = ~np.isfinite(np.ones(len(self.by_spell)) @ self.by_spell)
        if (places := np.asarray(~np.isfinite(self.by_place).all(axis=1))).any():
            passed = self.integrals.weighted(np.ones(len(places))).over_spells(places[:, None].astype(float))
            undefined |= passed[:, 0] > 0
            self.by_place[places] = 0
        if undefined.any():
            design, row = self.regressors.design, self.rows.iloc[[undefined.argmax()]]
            parts = self.regressors.cut(row, {"age", "time_in_state"} & design.clocks)
            reasons = (
                design.explain_gap(design.coding.variables(parts.iloc[[at]], np.array([int(start)])))
                for at, start in enumerate(parts["_start"])
            )
            policy = f", policy {ids.iloc[row['_policy'].iloc[0]]}" if ids is not None else ""
            raise FitError(f"model.formula{policy}: {next(filter(None, reasons), 'a term overflows')}.")

    def observed(self, target: int) -> Observed:
        if target not in self._observed:
            lives, events = weights(self.rows, target)
            ended, log_table = np.flatnonzero(events), 0.0
            if offset := self.regressors.offset:
                ended = ended[offset.counted(self.table_at_end[ended], events[ended], self._last_age[ended])]
                log_table = float(events[ended] @ np.log(self.table_at_end[ended]))
                events = np.asarray(np.bincount(ended, events[ended], len(events)), float)
            by_place = np.bincount(self._last_place[ended], events[ended], len(self.by_place))
            sums = self._in_design_order(np.concatenate([np.dot(self.by_spell, events), by_place @ self.by_place]))
            exposure = float(lives @ (self.rows["_end"].to_numpy() - self.rows["_start"].to_numpy()))
            exposure -= self.table_sums.certain_exposure + self.table_sums.unlisted_exposure
            self._observed[target] = Observed(lives, events, sums, log_table, exposure)
        return self._observed[target]

    def expected(
        self, coefficients: Floats, lives: Sequence[Floats], with_information: Sequence[bool]
    ) -> tuple[Floats, list[Floats]]:
        """At several points, Σ x × expected events as [point, column], and the information or else 0.

        `coefficients` is [point, column], and `lives` weighs each spell at each point.
        """
        spell_factor, place_factor = self._factors(coefficients)
        for own, weight in zip(spell_factor.T, lives, strict=True):
            own *= weight
        by_spell = spell_factor * self.integrals.over_spells(place_factor)
        by_place = place_factor * self.integrals.at_places(spell_factor)
        information = [
            self._information(spell_factor[:, at], place_factor[:, at], by_spell[:, at], by_place[:, at])
            if wanted
            else np.zeros(())
            for at, wanted in enumerate(with_information)
        ]
        if all(with_information):  # the intercept's row holds the sums
            return np.array([matrix[0] for matrix in information]), information
        sums = np.vstack([np.dot(self.by_spell, by_spell), self.by_place.T @ by_place])
        return self._in_design_order(sums).T, information

    def information(self, coefficients: Floats, lives: Floats) -> Floats:
        """Σ lives × ∫ x xᵀ × rate."""
        return self.expected(coefficients[None], [lives], [True])[1][0]

    def moments(self, coefficients: Floats) -> Floats:
        """∫ x × rate over each spell for one life, as [column, spell]. The first row is its expected events."""
        spell_factor, place_factor = self._factors(coefficients[None])
        integrals = (
            self.integrals.over_spells(np.hstack([place_factor, self.by_place * place_factor])) * spell_factor
        ).T
        return self._in_design_order(np.vstack([self.by_spell * integrals[0], integrals[1:]]))

    def at_end(self) -> Floats:
        """The columns where each spell ends, and so where any event falls, as [column, spell]."""
        return self._in_design_order(np.vstack([self.by_spell, self.by_place[self._last_place].T]))

    def _factors(self, coefficients: Floats) -> tuple[Floats, Floats]:
        """The two factors of the rate, as [spell, point] and [place, point]."""
        ordered, width = coefficients.T[self.regressors.order], len(self.by_spell)
        by_place = np.where(self.integrals.weight[:, None] > 0, self.by_place @ ordered[width:], 0)
        return np.exp(self.by_spell.T @ ordered[:width]), np.exp(by_place)

    def _information(self, spell_factor: Floats, place_factor: Floats, by_spell: Floats, by_place: Floats) -> Floats:
        width, order = len(self.by_spell), self.regressors.order
        matrix = np.zeros((len(order), len(order)))
        root, size = np.sqrt(np.maximum(by_spell, 0)), max(_NUMBERS_PER_SLICE // width, 4000)
        crossed = self.integrals.over_spells(self.by_place * place_factor[:, None]) * spell_factor[:, None]
        for part in (slice(first, first + size) for first in range(0, len(root), size)):
            scaled = self.by_spell[:, part] * root[part]
            matrix[:width, :width] += np.dot(scaled, scaled.T)
        matrix[:width, width:] = np.dot(self.by_spell, crossed)
        matrix[width:, :width] = matrix[:width, width:].T
        matrix[width:, width:] = (self.by_place.T * by_place) @ self.by_place
        return self._in_design_order(self._in_design_order(matrix).T)

    def _in_design_order(self, values: Floats) -> Floats:
        ordered = np.empty_like(values)
        ordered[self.regressors.order] = values
        return ordered


def _combinations(keys: Sequence[tuple[Ints, int]]) -> tuple[Ints, Ints]:
    """Numbers the combinations of codes that occur, given each key's codes and their count. Also a row with each."""
    combination, count = keys[0]
    for codes, size in keys[1:]:
        combination, count = combination.astype(np.int64) * size + codes if count > 1 else codes, count * size
    if count > len(combination):
        combination, distinct = pd.factorize(combination)
        count = len(distinct)
    example = np.full(count, -1)
    example[combination] = np.arange(len(combination))
    if (occurs := example >= 0).all():
        return combination.astype(np.int64, copy=False), example
    return (np.cumsum(occurs) - 1)[combination], example[occurs]
