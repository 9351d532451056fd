"""A batch of records, sorted by policy: whose each one is, and which of them count."""

import copy
import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fairltc.arrays import Bools, Ints
from fairltc.ingest.expressions.program import SELECTED
from fairltc.ingest.faults import SOUND, Faults
from fairltc.ingest.fields import HISTORY, POLICIES, Reader
from fairltc.ingest.plan import Plan
from fairltc.portfolio import packing
from fairltc.portfolio.batch import ID
from fairltc.sources.files.parts import MALFORMED

OWNER = "_owner"  # the policy's id, or NO_ID and a hash of the record
NO_ID = "\x00"
FROM_HISTORY = "_from_history"  # where the history has a source of its own


def flags(column: pa.Array | pa.ChunkedArray) -> Bools:
    """Null is false."""
    return (pc.and_kleene(column, column.is_valid()) if column.null_count else column).to_numpy(zero_copy_only=False)


@dataclass
class Records:
    """Every record of some policies. Masks and `policy` have one entry per record."""

    table: pa.Table
    plan: Plan

    def __post_init__(self) -> None:
        size, owners = len(self.table), packing.one_array(self.table[OWNER])
        opens = np.append(True, flags(pc.not_equal(owners[1:], owners[:-1])))
        self.policy: Ints = np.cumsum(opens) - 1
        self.ids = owners.filter(opens)
        if (unnamed := pc.starts_with(self.ids, NO_ID)).true_count:
            self.ids = pc.if_else(unnamed, None, self.ids)
        separate = HISTORY in self.plan.headers
        self.from_history = flags(self.table[FROM_HISTORY]) if separate else np.zeros(size, bool)
        self.faults = Faults(size)
        self.reader = Reader(self.table, self.plan.spellings, self.faults)
        self.left_out = self._left_out()
        self.duplicate = np.zeros(size, bool)

    @property
    def counted(self) -> Bools:
        return ~self.left_out & ~self.duplicate

    @property
    def own(self) -> Bools:
        """The records that describe a policy."""
        return self.counted & ~self.from_history

    @property
    def past(self) -> Bools:
        """The records that hold history."""
        return self.counted & self.from_history if HISTORY in self.plan.headers else self.counted

    def without_consequence(self) -> "Records":
        """The same records, with a log of faults that rejects nobody."""
        other = copy.copy(self)
        other.faults = Faults(len(self.table))
        other.reader = replace(self.reader, faults=other.faults)
        return other

    def having(self, records: Bools | Ints) -> Bools:
        """Per policy, whether it has one of these records."""
        has = np.zeros(len(self.ids), bool)
        has[self.policy[records]] = True
        return has

    @cached_property
    def lead(self) -> Ints:
        """Per policy, one record that describes it; any record, if none does."""
        lead = np.flatnonzero(np.diff(self.policy, prepend=-1))
        own = np.flatnonzero(self.own)
        lead[self.policy[own]] = own
        return lead

    @cached_property
    def _further_own(self) -> Ints:
        """The records that describe a policy, besides its lead. Most sources have none."""
        own = np.flatnonzero(self.own)
        return own[self.lead[self.policy[own]] != own]

    def check_agreement(self, name: str, values: NDArray[Any]) -> None:
        """Fault every record of a policy whose own records disagree on a value."""
        rows = self._further_own
        own, leading = values[rows], values[self.lead[self.policy[rows]]]
        if len(differs := rows[(own != leading) & ~(np.isnan(own) & np.isnan(leading))]):
            self.faults.add(self.own & self.having(differs)[self.policy], f"records with one id disagree on {name}")

    def drop_duplicates(self) -> None:
        """Count once the records that are identical in every column that the run uses.

        Only those that share a policy, a source and a time are compared in full.
        """
        whole = flags(self.table[MALFORMED].is_null())  # the cells of a broken row are not all known
        place = 2 * self.policy + self.from_history
        rows = np.flatnonzero(self.counted & whole & (np.bincount(place)[place] > 1))
        keys = place[rows] * 1.0
        if len(rows) and (time := self.plan.history.get("start") or self.plan.history.get("time")):
            times = self.reader.parsed(time).values[rows]
            keys = keys * 1e7 + np.where(np.isnan(times), 0, times.astype(float))
        suspects = rows[pd.Series(keys).duplicated(keep=False).to_numpy()]
        if len(suspects):
            cells = {name: _trimmed(self.table[name].take(suspects)) for name in self.plan.columns_read}
            self.duplicate[suspects] = pa.table({"place": place[suspects], **cells}).to_pandas().duplicated()

    def first_faults(self) -> Ints:
        """Per policy, the code of the first fault found in its records, or SOUND."""
        fault, rows = np.full(len(self.ids), SOUND), np.flatnonzero(self.counted & self.faults.found)
        np.minimum.at(fault, self.policy[rows], self.faults.code[rows])
        return fault

    def rejects(self, fault: Ints) -> dict[str, Any]:
        """Every record of the policies that have a fault, as columns of `packing.VALIDATED`."""
        faults, rows = self.faults, np.flatnonzero(self.counted & (fault != SOUND)[self.policy])
        shared = np.array([f"another record of the policy is faulty: {kind}" for kind in faults.kinds], object)
        reasons = np.where(faults.found[rows], faults.reasons()[rows], shared[fault[self.policy[rows]]])
        source, record = self._as_written(rows)
        return {
            ID: self.ids.take(self.policy[rows]),
            packing.SOURCE: source,
            packing.REASON: reasons,
            packing.RECORD: record,
        }

    def _as_written(self, rows: Ints) -> tuple[np.ndarray, np.ndarray]:
        """The source of each of those records, and the record as a JSON object."""
        labels, texts = np.full((2, len(self.table)), None, object)
        for origin, some in self._by_origin(rows).items():
            labels[some] = self.plan.headers[origin].label
            texts[some] = self._as_json(origin, some).to_numpy(zero_copy_only=False)
        return labels[rows], texts[rows]

    def _by_origin(self, rows: Ints) -> dict[str, Ints]:
        parts = {POLICIES: rows[~self.from_history[rows]], HISTORY: rows[self.from_history[rows]]}
        return {origin: part for origin, part in parts.items() if len(part)}

    def _as_json(self, origin: str, rows: Ints) -> pa.Array:
        columns = [(name, f"{origin}{number}") for number, name in enumerate(self.plan.headers[origin].names)]
        members = [_json_member(name, self.table[column].take(rows).combine_chunks()) for name, column in columns]
        return pc.binary_join_element_wise("{", pc.binary_join_element_wise(*members, ", "), "}", "")

    def _left_out(self) -> Bools:
        """What `where` leaves out, with its history. A record that `where` cannot read is faulty instead."""
        malformed = self.table[MALFORMED].combine_chunks()
        self.faults.add(flags(malformed.is_valid()), "the row is broken", malformed)
        if not self.plan.config.policies.where:
            return np.zeros(len(self.table), bool)
        self.check_sql_inputs(self.plan.selectors)
        out = ~self.from_history & ~flags(self.table[SELECTED]) & ~self.faults.found
        wholly = self.having(out) & ~self.having(~self.from_history & ~out)
        return out | (self.from_history & wholly[self.policy])

    def check_sql_inputs(self, names: frozenset[str]) -> None:
        for name, field in self.plan.inputs.items():
            if name in names and field.kind != "text":
                self.reader.values(field)


def _trimmed(cells: pa.Array | pa.ChunkedArray) -> pa.Array:
    return pc.utf8_trim_whitespace(cells.cast(pa.string()).fill_null(""))


def _json_member(name: str, cells: pa.Array) -> pa.Array:
    """`"name": "cell"` for each cell, without its padding."""
    texts = _trimmed(cells)
    awkward = pc.match_substring_regex(texts, r'["\\\x00-\x1f]')
    if awkward.true_count:
        escaped = [json.dumps(text, ensure_ascii=False)[1:-1] for text in texts.filter(awkward).to_pylist()]
        texts = pc.replace_with_mask(texts, awkward, pa.array(escaped))
    return pc.binary_join_element_wise(f'{json.dumps(name, ensure_ascii=False)}: "', texts, '"', "")
