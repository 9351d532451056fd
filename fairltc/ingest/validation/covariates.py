"""The covariates of a batch of records. Every value is a float: a number, or a level's position; NaN for none."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.arrays import Bools, Floats
from fairltc.ingest.covariate_sources import CovariateSource
from fairltc.ingest.timeline.spells import Spells, is_first, is_last, last_where
from fairltc.ingest.validation.records import Records, flags
from fairltc.portfolio.levels import check_level_count, distinct_levels, look_up, numbered, positions


class Reading(NamedTuple):
    """One covariate."""

    numbers: Floats  # by record
    own: Floats  # by policy: the value that the policies' source gives, if it gives one for the whole history
    texts: pa.DictionaryArray | None = None  # by record: a category, as written
    levels: tuple[str, ...] = ()

    def carried(self, timeline: Spells) -> Floats:
        """By record, the value in force from it on: its own, or else the last one before it, or else the policy's."""
        values, first = self.numbers[timeline.row], is_first(timeline.policy)
        values = np.where(first & np.isnan(values), self.own[timeline.policy], values)
        filled = np.full(len(self.numbers), np.nan)
        filled[timeline.row] = values[last_where(first | ~np.isnan(values))]
        return filled

    def latest(self, timeline: Spells, carried: Floats, until: Floats) -> Floats:
        """By policy, the last value from before the age `until`; failing that its own, or else its first."""
        earlier = timeline.take(timeline.start < until[timeline.policy])
        first, last = timeline.take(is_first(timeline.policy)), earlier.take(is_last(earlier.policy))
        values = np.full((2, len(self.own)), np.nan)
        values[0, last.policy], values[1, first.policy] = carried[last.row], carried[first.row]
        return np.where(np.isnan(values[0]), np.where(np.isnan(self.own), values[1], self.own), values[0])

    def as_arrow(self, numbers: Floats) -> pa.Array:
        """Some of this covariate's values, as numbers or as levels."""
        missing = np.isnan(numbers)
        if self.texts is None:
            return pa.array(numbers, mask=missing)
        codes = pa.array(np.where(missing, 0, numbers).astype(np.int32), mask=missing)
        return pa.DictionaryArray.from_arrays(codes, pa.array(self.levels, pa.string()), safe=False)

    def spellings(self, name: str, records: Bools, kept: Floats) -> Counter[str]:
        """How often those records use each spelling of the levels in `kept`."""
        if self.texts is None:
            return Counter()
        levels = np.flatnonzero(np.bincount(kept[~np.isnan(kept)].astype(np.int64)))
        check_level_count(name, [self.levels[level] for level in levels])
        written, size = positions(self.texts), len(self.texts.dictionary)
        rows = np.flatnonzero(records & (written >= 0))
        counts, level = np.bincount(written[rows], minlength=size), np.full(size, np.nan)
        level[written[rows]] = self.numbers[rows]
        used = np.flatnonzero(np.isin(level, levels))
        # A batch names a level by any of its spellings, even one that only a rejected record has.
        named = {self.levels[level]: 0 for level in levels}
        return Counter(
            named | dict(zip(self.texts.dictionary.take(used).to_pylist(), counts[used].tolist(), strict=True))
        )


def read_covariate(records: Records, name: str, source: CovariateSource) -> Reading:
    """A value that is unreadable, or a level that a saved model never saw, is a fault."""
    if source.role == "audit":  # to reject a policy for it would let the audit change the prices
        records = records.without_consequence()
    reading = _by_record(records, name, source)
    if source.own is None or source.own == source.carried:
        return reading
    records.check_agreement(name, reading.numbers)
    own = reading.numbers[records.lead]
    if source.role == "audit":
        own[records.having(records.faults.found)] = np.nan
    return reading._replace(own=own)


def _by_record(records: Records, name: str, source: CovariateSource) -> Reading:
    fields = list(dict.fromkeys(field for field in (source.own, source.carried) if field))
    nobody = np.full(len(records.ids), np.nan)
    if source.is_number:
        # A record is from one source, so at most one of the fields has a value.
        numbers = np.fmax.reduce([records.reader.values(field) for field in fields])
        if source.is_amount:
            records.faults.add(numbers < 0, f"the amount {name} is negative", pa.array(numbers))
        return Reading(numbers, nobody)
    texts = records.reader.text(fields[0]) if fields else pa.nulls(len(records.table), pa.string())
    if len(fields) > 1:
        texts = pc.coalesce(texts.dictionary_decode(), records.reader.text(fields[1]).dictionary_decode())
    unknown = f"{name} has a level that the model has not seen"
    if (priors := records.plan.priors) and name == priors.attribute:
        texts, unknown = priors.pooled(texts), priors.unlisted if priors.levels else unknown
    encoded = texts.dictionary_encode()
    levels = source.levels or tuple(distinct_levels(encoded.dictionary.to_pylist(), source.keeps_case))
    numbers = look_up(encoded, numbered(levels), source.keeps_case)
    unseen = np.isnan(numbers) & flags(texts.is_valid())
    records.faults.add(unseen, unknown, texts)
    return Reading(numbers, nobody, encoded, levels)
