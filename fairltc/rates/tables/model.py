"""Rates that are given, not fitted."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints, Json
from fairltc.errors import ConfigError
from fairltc.portfolio.batch import ISSUE_AGE, ISSUE_YEAR
from fairltc.rates.model import RateModel, StateClocks
from fairltc.rates.tables.grid import STEPPED, Entries
from fairltc.rates.tables.table import CERTAIN, Cell, TransitionTable

__all__ = ["CERTAIN", "GivenTables"]


class GivenTables(RateModel):
    """A table or None for each transition. One without a table has the rate 1, so the whole can serve as an offset."""

    kind = "table"

    def __init__(self, transitions: Sequence[str], tables: Sequence[TransitionTable | None]) -> None:
        self.transitions = list(transitions)
        self.tables = list(tables)
        self._present = {position: table for position, table in enumerate(tables) if table}

    @classmethod
    def listed(
        cls, transitions: Sequence[str], matched: Sequence[str], rates: Mapping[tuple[str, Cell, int], float]
    ) -> Self:
        """From intensities by transition, cell and age. A cell is one level of each `matched` policy column."""

        def table(transition: str) -> TransitionTable | None:
            own = [(cell, age, rate) for (name, cell, age), rate in rates.items() if name == transition]
            levels = {name: [cell[at] for cell, _, _ in own] for at, name in enumerate(matched)}
            clocks = {"age": np.array([age for _, age, _ in own], float)}
            if ISSUE_AGE in levels:  # one that is no number matches no policy
                issue_ages = pd.Series(levels.pop(ISSUE_AGE), dtype=str).str.replace(",", ".")
                clocks[ISSUE_AGE] = pd.to_numeric(issue_ages, errors="coerce").fillna(-1).to_numpy(float)
            entries = Entries(np.array([rate for _, _, rate in own], float), clocks, levels)
            return TransitionTable(transition, "model.source", entries) if own else None

        return cls(transitions, [table(transition) for transition in transitions])

    @property
    def given(self) -> Self:
        return self

    @property
    def columns(self) -> frozenset[str]:
        return frozenset(name for table in self._present.values() for name in table.columns)

    @property
    def inputs(self) -> frozenset[str]:
        return self.columns | {ISSUE_YEAR}

    @property
    def levels(self) -> dict[str, set[str]]:
        """By policy column, those that have rates."""
        listed = [table.entries.levels for table in self._present.values()]
        return {name: {level for own in listed for level in own.get(name, ())} for name in sorted(self.columns)}

    @property
    def replaceable(self) -> frozenset[str]:
        """The clocks whose place a policy column of the same name would take. `among` settles them."""
        return frozenset(name for table in self._present.values() for name in table.written)

    @property
    def clocks(self) -> frozenset[str]:
        """Which of duration, year, time_in_state and onset_age the tables read, or may read until they are settled."""
        return self.replaceable.union(*(table.clocks for table in self._present.values()))

    @property
    def depends_on_issue(self) -> bool:
        return any(table.depends_on_issue for table in self._present.values())

    def among(self, covariates: Collection[str]) -> tuple[Self, list[str]]:
        """The tables as they apply to policies with these columns, and notes on any that replaces a clock."""
        replaced = self.replaceable.intersection(covariates)
        settled = type(self)(self.transitions, [table and table.settled(replaced) for table in self.tables])
        for table in settled._present.values():
            if clash := sorted(table.clocks.intersection(covariates, ("duration", "year"))):
                raise ConfigError(
                    f"{table.label} follows the clock {clash[0]}, but the run also uses a policy column of that "
                    "name. Use that column under another name, from policies.derive."
                )
        notes = [
            f"A table's {name} is matched against the policy column of that name, and does not advance in pricing. "
            f"To follow the clock instead, give the table in model.tables with columns: {{{name}: {name}}}."
            for name in STEPPED
            if name in replaced
        ]
        return settled, notes

    @cached_property
    def state_clocks(self) -> StateClocks:
        def reading(clock: str) -> frozenset[int]:
            return frozenset(position for position, table in self._present.items() if clock in table.clocks)

        bands = {0.0}.union(*(table.bands for table in self._present.values()))
        return StateClocks(tuple(sorted(bands)), reading("time_in_state"), reading("onset_age"))

    def rates(self, policies: pd.DataFrame, ages: Ints) -> Floats:
        rates = np.empty((len(self.tables), ages.shape[-1], len(policies)))
        for own, table in zip(rates, self.tables, strict=True):
            if table:
                table.fill(own, policies, ages)
            else:
                own.fill(1)
        return rates.T

    def explain_gap(self, policy: pd.DataFrame, ages: Ints) -> str:
        lacking = (table for table in self._present.values() if np.isnan(table.rates(policy, ages)).any())
        table = next(lacking, None)
        return table.explain_gap(policy, ages) if table else super().explain_gap(policy, ages)

    def to_json(self) -> Json:
        return {"transitions": self.transitions, "tables": [table and table.to_json() for table in self.tables]}

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        if "tables" not in saved:  # format 1
            rates = {(transition, tuple(cell), age): rate for transition, cell, age, rate in saved["rates"]}
            return cls.listed(saved["transitions"], saved["matched"], rates)
        return cls(saved["transitions"], [table and TransitionTable.from_json(table) for table in saved["tables"]])
