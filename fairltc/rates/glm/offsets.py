"""A given table as the offset of a regression: rate = table × exp(formula)."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fairltc.arrays import Bools, Floats, Ints
from fairltc.errors import DataError
from fairltc.portfolio.batch import (
    CELL_EXPOSURE,
    ISSUE_AGE,
    ISSUE_YEAR,
    ONSET_AGE,
    TIME_IN_STATE,
    WHOLE_ISSUE_AGE,
    weights,
)
from fairltc.rates.tables.table import CERTAIN, TransitionTable


class TableSums(NamedTuple):
    """What a table makes of some spells. Sums add across batches."""

    expected: float = 0.0  # events
    # Left out of the fit, where the table makes the transition certain:
    certain_exposure: float = 0.0
    certain_events: float = 0.0
    # Left out only where nothing is fitted: exposure at which it has no rate, and events at which it has none or 0.
    unlisted_exposure: float = 0.0
    unlisted_events: float = 0.0


class Offset(NamedTuple):
    """The table of the transition to `target`. If `fitted`, it must give a rate wherever anyone is exposed."""

    table: TransitionTable
    target: int
    fitted: bool = True

    def exposed(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The cells of other transitions ask nothing of this table."""
        return rows[weights(rows, self.target)[0] > 0] if CELL_EXPOSURE in rows else rows

    def inputs(self, rows: pd.DataFrame, taken: Ints, time_in_state: Floats) -> pd.DataFrame:
        """What the table reads of these rows, which may be taken more than once."""
        wanted = {*self.table.columns, *self.table.clocks, ISSUE_AGE, WHOLE_ISSUE_AGE, ISSUE_YEAR, ONSET_AGE}
        columns = {name: rows[name].values for name in rows.columns if name in wanted}
        if len(taken) > len(rows):
            columns = {name: values.take(taken) for name, values in columns.items()}
        return pd.DataFrame(columns | {TIME_IN_STATE: time_in_state}, copy=False)

    def refuse_gap(self, row: pd.DataFrame, age: int) -> None:
        if self.fitted:
            reason = self.table.explain_gap(row, np.array([age]), "leave those policies out with policies.where")
            raise DataError(f"{reason}. The history has exposure there.")

    def counted(self, rates: Floats, events: Floats, ages: Ints) -> Bools:
        """Which events count, given the table's rate and the age at each."""
        impossible = (rates == 0) & (events > 0)
        if self.fitted and impossible.any():
            raise DataError(
                f"{self.table.label} has a rate of 0 at age {ages[impossible][0]}, where the history has an event, "
                "and no multiple of 0 can fit that. Correct the table, or leave such policies out with policies.where."
            )
        return (rates > 0) & (rates < CERTAIN)


def usable(rates: Floats) -> Floats:
    """A table's rates, and 0 where the exposure is left out."""
    return np.where(rates < CERTAIN, rates, 0)


def table_sums(rates: Floats, exposure: Floats, rates_at_end: Floats, events: Floats) -> TableSums:
    """From the rates beside some exposure, and those at the end of each spell beside its events."""
    return TableSums(
        float(usable(rates) @ exposure),
        float(exposure[rates >= CERTAIN].sum()),
        float(events[rates_at_end >= CERTAIN].sum()),
        float(exposure[np.isnan(rates)].sum()),
        float(events[~(rates_at_end > 0)].sum()),
    )
