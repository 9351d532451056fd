"""The covariates of a batch of records. Every value is a float: a number, or a level's position; NaN for none."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.arrays import Bools, Floats, Ints
from fairltc.ingest.plan import CovariateSource
from fairltc.ingest.validation.records import Records, flags
from fairltc.ingest.validation.spells import Spells, is_first, is_last
from fairltc.portfolio.levels import check_level_count, distinct_levels, look_up, numbered


class Values(NamedTuple):
    """One covariate, by record."""

    numbers: Floats
    texts: pa.Array | None = None  # a category, as written
    levels: tuple[str, ...] = ()

    def as_arrow(self, numbers: Floats) -> pa.Array:
        """Some of this covariate's values, as numbers or as levels."""
        column = pa.array(numbers, mask=np.isnan(numbers))
        return column if self.texts is None else pa.array(self.levels, pa.string()).take(column.cast(pa.int32()))

    def spellings(self, name: str, records: Bools, kept: Floats) -> Counter[str]:
        """How often those records use each spelling of the levels in `kept`."""
        if self.texts is None:
            return Counter()
        levels = pd.unique(kept[~np.isnan(kept)])
        check_level_count(name, [self.levels[int(level)] for level in levels])
        texts, counts = pc.value_counts(self.texts.filter(records & np.isin(self.numbers, levels))).flatten()
        # A batch names a level by any of its spellings, even one that only a rejected record has.
        named = {self.levels[int(level)]: 0 for level in levels}
        return Counter(named | dict(zip(texts.to_pylist(), counts.to_pylist(), strict=True)))


def read_covariate(records: Records, name: str, wanted: CovariateSource) -> tuple[Values, Floats]:
    """A covariate's values by record, and each policy's own."""
    if wanted.role == "audit":  # to reject a policy for it would let the audit change the prices
        records = records.without_consequence()
    values = _values(records, name, wanted)
    own = _own_values(records, name, wanted, values)
    return values, np.where(records.having(records.faults.found), np.nan, own) if wanted.role == "audit" else own


def _values(records: Records, name: str, wanted: CovariateSource) -> Values:
    """One that is unreadable, or a level that a saved model never saw, is a fault."""
    fields = list(dict.fromkeys(field for field in (wanted.own, wanted.carried) if field))
    if wanted.is_number:
        # A record is from one source, so at most one of the fields has a value.
        numbers = np.fmax.reduce([records.reader.values(field) for field in fields])
        if wanted.is_amount:
            records.faults.add(numbers < 0, f"the amount {name} is negative", pa.array(numbers))
        return Values(numbers)
    texts = pc.coalesce(*(records.reader.text(field) for field in fields))
    levels = wanted.levels or tuple(distinct_levels(pc.unique(texts).drop_null().to_pylist()))
    numbers = look_up(texts, numbered(levels))
    unseen = np.isnan(numbers) & flags(texts.is_valid())
    records.faults.add(unseen, f"{name} has a level that the model has not seen", texts)
    return Values(numbers, texts, levels)


def _own_values(records: Records, name: str, wanted: CovariateSource, values: Values) -> Floats:
    """Per policy, the value that the policies' source gives, if it gives one for the whole history."""
    if wanted.own is None or wanted.own == wanted.carried:
        return np.full(len(records.ids), np.nan)
    records.check_agreement(name, values.numbers)
    return values.numbers[records.lead]


def carried_forward(entries: Spells, by_record: Floats, own: Floats) -> Floats:
    """By record, the value in force from it on: its own, or else the last one before it, or else the policy's."""
    values, first = by_record[entries.row], is_first(entries.policy)
    values = np.where(first & np.isnan(values), own[entries.policy], values)
    source = np.maximum.accumulate(np.where(first | ~np.isnan(values), np.arange(len(values)), 0))
    filled = np.full(len(by_record), np.nan)
    filled[entries.row] = values[source]
    return filled


def latest(entries: Spells, filled: Floats, own: Floats, until: Floats) -> Floats:
    """Per policy, the last value from before the age `until`; failing that its own, or else its first."""

    def at(chosen: Ints | Bools, some: Spells) -> Floats:
        values = np.full(len(own), np.nan)
        values[some.policy[chosen]] = filled[some.row[chosen]]
        return values

    earlier = entries.take(entries.start < until[entries.policy])
    last, first = at(is_last(earlier.policy), earlier), at(is_first(entries.policy), entries)
    return np.where(np.isnan(last), np.where(np.isnan(own), first, own), last)
