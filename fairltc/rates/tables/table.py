"""The table of one transition, and the rates that it gives to policies."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints, Json
from fairltc.config.limits import OLDEST_AGE
from fairltc.errors import DataError, listing
from fairltc.portfolio.batch import ISSUE_YEAR, ONSET_AGE, TIME_IN_STATE, WHOLE_ISSUE_AGE
from fairltc.portfolio.levels import code_key
from fairltc.rates.tables.grid import STEPPED, Entries, Grid

# The intensity that stands for a q of 1. It is finite, so that a factor or a weight of 0 leaves a number, and so large
# that no time and no other exit is left, to the last digit.
CERTAIN = 1e18
_STAY_COLUMNS = {"time_in_state": TIME_IN_STATE, "onset_age": ONSET_AGE}

Cell = tuple[str, ...]  # a level of each policy column
Readings = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class TransitionTable:
    """Nothing is interpolated: a rate that is not listed is NaN.

    A clock is read from the column of that name where the policies have one, as rows of spells do. Otherwise
    `duration` and `year` advance with age from issue.
    """

    transition: str
    label: str  # the setting and the files, for messages
    entries: Entries
    holds: Literal["q", "rate"] = "rate"
    period: float = 1.0  # the years that a value covers
    multiplier: float = 1.0
    improvement: float = 0.0
    base_year: int | None = None  # set where there is improvement
    credibility: float | None = None
    case_sensitive: Sequence[str] = ()  # the policy columns whose levels keep their case
    # Until the policies' columns are known: the clocks that one of them may replace, as the file writes them,
    written: Mapping[str, list[str]] = field(default_factory=dict)
    faults: Mapping[str, str] = field(default_factory=dict)  # and why any of those could not be a clock.

    @property
    def columns(self) -> frozenset[str]:
        return frozenset(self.entries.levels)

    @cached_property
    def clocks(self) -> frozenset[str]:
        """Those besides age on which the rates depend."""
        if self.faults:  # it cannot be looked up until it is settled
            read = set(self.entries.clocks)
        else:
            read = {name for grid in self._grids for name in grid.edges} | ({"duration"} if self._is_select else set())
        return frozenset(read.intersection(STEPPED) | ({"year"} if self.base_year else set()))

    @property
    def bands(self) -> tuple[float, ...]:
        """The lower edges of time in state."""
        edges = (edge for grid in self._grids for edge in grid.edges.get("time_in_state", ()))
        return tuple(sorted({0.0, *map(float, edges)}))

    @property
    def depends_on_issue(self) -> bool:
        """A table that ends in a q of 1 counts too: it has no rates for those issued after its last age."""
        closes = np.isfinite(self._grids[-1].closing_age).any()
        return bool(closes or self.clocks & {"duration", "year"} or "issue_age" in self.entries.clocks)

    def settled(self, policy_columns: frozenset[str]) -> Self:
        """The table once it is known which of the clocks in `written` are policy columns."""
        entries = self.entries
        for name, levels in self.written.items():
            if name in policy_columns:
                entries = entries.matched_on(name, levels)
            elif name in self.faults:
                raise DataError(self.faults[name])
        return replace(self, entries=entries, written={}, faults={})

    def rates(self, policies: pd.DataFrame, ages: Ints) -> Floats:
        """Rates as [policy, age], laid out as [age, policy]. `ages` is as `RateModel.rates` takes it."""
        rates = np.empty((ages.shape[-1], len(policies)))
        self.fill(rates, policies, ages)
        return rates.T

    def fill(self, rates: Floats, policies: pd.DataFrame, ages: Ints) -> None:
        """Write the rates into an array [age, policy]. Policies that the table cannot tell apart are read once."""
        if not rates.size:
            return
        group, cells, readings = self._grouped(policies)
        if ages.ndim == 1:
            self._rates_at(cells, readings, ages[:, None]).take(group, axis=1, out=rates, mode="clip")
        elif len(cells) * (np.ptp(ages) + 1) < ages.size:
            curves = self._rates_at(cells, readings, np.arange(ages.min(), ages.max() + 1)[:, None])
            curves.take((ages.T - ages.min()) * len(cells) + group, out=rates, mode="clip")
        else:
            rates[:] = self._rates_at(cells[group], {name: own[group] for name, own in readings.items()}, ages.T)

    def curves(self, rows: pd.DataFrame) -> tuple[Ints, Floats]:
        """Each row's curve, and the curves as [curve, age] for every age from 0. The numbering is this call's own."""
        group, cells, readings = self._grouped(rows)
        return group, self._rates_at(cells, readings, np.arange(OLDEST_AGE + 2)[:, None]).T

    def explain_gap(
        self, policy: pd.DataFrame, ages: Ints, otherwise: str = "narrow `eligible`, `term` or `terminal_age`"
    ) -> str:
        """Which rate this one policy lacks at these ages, and the cure."""
        _, cells, readings = self._grouped(policy)
        found = [f"{name} {str(policy[name].iloc[0])!r}" for name in self.entries.levels]
        if cells[0] == len(self._cells):
            known = listing(dict.fromkeys("/".join(cell) for cell in zip(*self.entries.levels.values(), strict=True)))
            cure = "Add them, or spell the levels alike"
            return f"{self.label} has no rates for {' and '.join(found)}, only for {known}. {cure}"
        absent = ages.ravel()[np.isnan(self.rates(policy, ages)[0])]
        clocks = self._clocks_at(readings, absent[:1])
        shown = [name for name in ("issue_age", *STEPPED) if any(name in grid.edges for grid in self._grids)]
        found += [f"{name} {clocks[name][0]:g}" for name in shown if len(absent)]
        cure = f"Add the rates, or {otherwise}"
        if 0 in clocks.get("duration", ()) and self._grids[0].edges.get("duration", [0])[0] == 1:
            cure = "The first policy year is duration 0: if the table counts from 1, set its first_duration: 1"
        where = f"{' for ' * bool(found)}{' and '.join(found)}"
        return f"{self.label} has no rate for {self.transition} at age {listing(absent, 3)}{where}. {cure}"

    def to_json(self) -> Json:
        saved = {each.name: getattr(self, each.name) for each in fields(self) if each.name not in ("written", "faults")}
        return saved | {"entries": self.entries.to_json()}

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        settings: Json = saved | {"entries": Entries.from_json(saved["entries"])}
        return cls(**settings)

    def _key(self, cell: Cell) -> Cell:
        """Cells match whatever their case and spacing, and 1.0 matches 1."""
        return tuple(
            code_key(level, name in self.case_sensitive) for name, level in zip(self.entries.levels, cell, strict=True)
        )

    @cached_property
    def _cells(self) -> dict[Cell, int]:
        return {cell: position for position, cell in enumerate(dict.fromkeys(self._entry_keys))}

    @cached_property
    def _entry_keys(self) -> list[Cell]:
        listed = list(zip(*self.entries.levels.values(), strict=True)) or [()] * len(self.entries.values)
        keys = {cell: self._key(cell) for cell in set(listed)}
        return [keys[cell] for cell in listed]

    @cached_property
    def _entry_cells(self) -> Ints:
        return np.array([self._cells[key] for key in self._entry_keys], np.int64)

    @cached_property
    def _grids(self) -> list[Grid]:
        """The table, or its select and its ultimate parts."""
        if self.faults:
            raise DataError(next(iter(self.faults.values())))
        parts = [chosen for chosen in (~self.entries.ultimate, self.entries.ultimate) if chosen.any()]
        try:
            return [Grid(self.entries, chosen, self._entry_cells, closes=self.holds == "q") for chosen in parts]
        except DataError as error:
            raise DataError(f"{self.label}: {error}") from None

    @property
    def _is_select(self) -> bool:
        return len(self._grids) == 2

    @cached_property
    def _select_years(self) -> Floats:
        """By cell, the duration at which the ultimate table takes over."""
        years, ultimate = np.zeros(len(self._cells) + 1), self.entries.ultimate
        np.maximum.at(years, self._entry_cells[~ultimate], self.entries.clocks["duration"][~ultimate] + 1)
        return np.where(np.isin(np.arange(len(years)), self._entry_cells[ultimate]), years, np.inf)

    def _grouped(self, policies: pd.DataFrame) -> tuple[Ints, Ints, Readings]:
        """Each policy's group; and for each group, its cell and the numbers from which its clocks are read."""
        cells, readings = self._cells_of(policies), self._readings(policies)
        if "issue_age" in readings:  # a q of 1 holds on for those who reach it, not for those who join after it
            cells = np.where(readings["issue_age"] > self._grids[-1].closing_age[cells], len(self._cells) + 1, cells)
            if not self._needs_issue_age(policies):
                del readings["issue_age"]
        group = cells
        for values in readings.values():
            codes, distinct = pd.factorize(values, use_na_sentinel=False)
            group = group * len(distinct) + codes
        group, examples = _numbered(group)
        return group, cells[examples], {name: values[examples].astype(float) for name, values in readings.items()}

    def _needs_issue_age(self, policies: pd.DataFrame) -> bool:
        advancing = any(name in self.clocks and name not in policies for name in ("duration", "year"))
        return advancing or any("issue_age" in grid.edges for grid in self._grids)

    def _cells_of(self, policies: pd.DataFrame) -> Ints:
        combination: Ints = np.zeros(len(policies), np.int64)
        if not self.entries.levels:
            return combination
        columns = [policies[name].astype("category").array for name in self.entries.levels]
        for values in columns:
            combination, examples = _numbered(combination * (len(values.categories) + 1) + values.codes + 1)
        found = zip(*(map(str, values.take(examples)) for values in columns), strict=True)
        cells = [self._cells.get(self._key(cell), len(self._cells)) for cell in found]
        return np.array(cells, np.int64)[combination]

    def _readings(self, policies: pd.DataFrame) -> Readings:
        names = {"issue_age": WHOLE_ISSUE_AGE} if WHOLE_ISSUE_AGE in policies or self._needs_issue_age(policies) else {}
        names |= {name: column for name, column in _STAY_COLUMNS.items() if name in self.clocks}
        names |= {name: name for name in ("duration", "year") if name in self.clocks and name in policies}
        if "year" in self.clocks and "year" not in policies:
            names["issue_year"] = ISSUE_YEAR
        readings = {name: policies[column].to_numpy() for name, column in names.items()}
        if "time_in_state" in readings:
            bands = np.array(self.bands)
            readings["time_in_state"] = bands[np.searchsorted(bands[1:], readings["time_in_state"] + 1e-9)]
        return readings

    def _clocks_at(self, readings: Readings, ages: Ints) -> Readings:
        clocks = {"age": ages.astype(float)}
        if "issue_age" in readings:
            clocks["duration"] = np.maximum(ages - readings["issue_age"], 0)
        if "issue_year" in readings:
            clocks["year"] = readings["issue_year"] + clocks["duration"]
        return clocks | readings

    def _rates_at(self, cells: Ints, readings: Readings, ages: Ints) -> Floats:
        """As [age, group], for `ages` that broadcast to that."""
        cells, clocks = np.minimum(cells, len(self._cells)), self._clocks_at(readings, ages)
        values = self._grids[0].at(cells, clocks)
        if self._is_select:
            values = np.where(clocks["duration"] < self._select_years[cells], values, self._grids[1].at(cells, clocks))
        factor = self.multiplier * (
            (1 - self.improvement) ** (clocks["year"] - self.base_year) if self.base_year else 1
        )
        if self.holds == "q":
            q = np.where(values == 1, 1, np.minimum(values * factor, 1))
            with np.errstate(divide="ignore"):
                rates = np.minimum(-np.log1p(-q) / self.period, CERTAIN)
        else:
            rates = values * factor / self.period
        return np.broadcast_to(rates, (len(ages), len(cells)))


def _numbered(keys: Ints) -> tuple[Ints, Ints]:
    """The keys numbered from 0, and a position at which each is found."""
    codes, distinct = pd.factorize(keys)
    examples = np.empty(len(distinct), np.int64)
    examples[codes] = np.arange(len(codes))
    return codes, examples
