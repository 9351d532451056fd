"""Rates that are given, not fitted."""

from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints, Json
from fairltc.errors import listing
from fairltc.portfolio.batch import ISSUE_AGE, WHOLE_ISSUE_AGE
from fairltc.portfolio.levels import code_key
from fairltc.rates.model import RateModel

Cell = tuple[str, ...]


class RateTable(RateModel):
    """Rates by transition, integer age and cell. A cell is one level of each matched column.

    Nothing is interpolated or extended: a rate that is not listed is NaN.
    """

    kind = "table"

    def __init__(
        self, transitions: Sequence[str], matched: Sequence[str], rates: Mapping[tuple[str, Cell, int], float]
    ) -> None:
        self.transitions = list(transitions)
        self.matched = list(matched)
        self._listed = dict(rates)
        cells = dict.fromkeys(cell_key(cell) for _, cell, _ in rates)
        self._cells = {cell: position for position, cell in enumerate(cells)}
        # The last age and the last cell stand for everything that is not listed.
        self._rates = np.full((len(transitions), max(age for _, _, age in rates) + 2, len(cells) + 1), np.nan)
        for (transition, cell, age), rate in rates.items():
            self._rates[self.transitions.index(transition), age, self._cells[cell_key(cell)]] = rate

    @property
    def columns(self) -> frozenset[str]:
        return frozenset(self.matched) - {ISSUE_AGE}

    @property
    def levels(self) -> dict[str, set[str]]:
        """By matched column, those that have rates."""
        return {name: {cell[at] for _, cell, _ in self._listed} for at, name in enumerate(self.matched)}

    def rates(self, policies: pd.DataFrame, ages: Ints) -> Floats:
        cells = self._cells_of(policies)
        ages = np.minimum(ages, self._rates.shape[1] - 1)
        return (self._rates[:, ages].take(cells, axis=2) if ages.ndim == 1 else self._rates[:, ages.T, cells]).T

    def _cells_of(self, policies: pd.DataFrame) -> Ints:
        combination = np.zeros(len(policies), np.int64)
        for name in self.matched:
            codes, levels = pd.factorize(pd.Series(_values(policies, name)), use_na_sentinel=False)
            combination = pd.factorize(combination * len(levels) + codes)[0]
        examples = np.unique(combination, return_index=True)[1]
        levels_by_column = [_values(policies, name).take(examples) for name in self.matched]
        cells = [tuple(str(levels[row]) for levels in levels_by_column) for row in range(len(examples))]
        return np.array([self._cells.get(cell_key(cell), -1) for cell in cells], np.int64)[combination]

    def explain_gap(self, policy: pd.DataFrame, ages: Ints) -> str:
        found = " and ".join(f"{name} {str(_values(policy, name)[0])!r}" for name in self.matched)
        if self._cells_of(policy)[0] < 0:
            known = listing(dict.fromkeys("/".join(cell) for _, cell, _ in self._listed))
            return f"model.source has no rates for {found}, only for {known}. Add them"
        absent = np.isnan(self.rates(policy, ages)[0])
        transition = int(absent.any(axis=0).argmax())
        return (
            f"model.source has no rate for {self.transitions[transition]} at age "
            f"{listing(ages.ravel()[absent[:, transition]], 3)}{' for ' * bool(found)}{found}. "
            "Add the rates, or narrow `eligible`, `term` or `terminal_age`"
        )

    def to_json(self) -> Json:
        rows = [[transition, list(cell), age, rate] for (transition, cell, age), rate in self._listed.items()]
        return {"transitions": self.transitions, "matched": self.matched, "rates": rows}

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        rates = {(transition, tuple(cell), age): rate for transition, cell, age, rate in saved["rates"]}
        return cls(saved["transitions"], saved["matched"], rates)


def _values(policies: pd.DataFrame, name: str) -> pd.api.extensions.ExtensionArray:
    """A select table lists whole issue ages."""
    return policies[WHOLE_ISSUE_AGE if name == ISSUE_AGE else name].array


def cell_key(cell: Cell) -> Cell:
    """Cells match whatever their case and spacing, and 1.0 matches 1."""
    return tuple(map(code_key, cell))
