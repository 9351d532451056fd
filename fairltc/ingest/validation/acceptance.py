"""Which policies count: records in, and out come accepted policies with their spells, rejects, and a tally."""

from collections.abc import Iterable, Iterator
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.arrays import Bools, Floats, Ints
from fairltc.ingest.expressions.program import QUALIFIES, SELECTED
from fairltc.ingest.plan import Plan
from fairltc.ingest.validation import histories
from fairltc.ingest.validation.covariates import carried_forward, latest, read_covariate
from fairltc.ingest.validation.faults import SOUND
from fairltc.ingest.validation.issue import Issue
from fairltc.ingest.validation.records import OWNER, Records, flags
from fairltc.ingest.validation.spells import Spells, in_rating_ages, is_first
from fairltc.ingest.validation.tally import Tally
from fairltc.portfolio import frames
from fairltc.portfolio.batch import ELIGIBLE, ID, KEY, NOT_IN_FORCE, VALUATION_AGE, VALUATION_STATE
from fairltc.portfolio.hashing import policy_keys
from fairltc.portfolio.packing import PACKED, pack
from fairltc.sources.parsing.values import read_ids, refuse_rounded


def validate_all(batches: Iterable[pa.RecordBatch], plan: Plan) -> Iterator[pa.RecordBatch]:
    """Rows of `frames.JUDGED` from records that are sorted by OWNER."""
    for table in whole_policies(frames.gathered(batches)):
        acceptance = Acceptance(Records(table, plan))
        accepted = {PACKED: pack(frames.accepted_table(acceptance.policies()))}
        for columns in (accepted, acceptance.rejects(), {frames.TALLY: pa.array([acceptance.tally().to_json()])}):
            yield from frames.judged_rows(columns).to_batches(frames.ROWS_PER_MESSAGE)


def whole_policies(tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """The same records, regrouped so that no policy is in two tables."""
    held = None
    for table in tables:
        if held is not None:
            last = held[OWNER][-1]
            overflow = pc.sum(pc.equal(table[OWNER], last)).as_py()
            held, table = pa.concat_tables([held, table[:overflow]]), table[overflow:]
            if not len(table):
                continue
            yield held.combine_chunks()
        held = table
    if held is not None:
        yield held.combine_chunks()


class Acceptance:
    """One batch, judged. Arrays by policy cover every id among the records, whether accepted or not."""

    def __init__(self, records: Records) -> None:
        self.records, self.plan, self.config = records, records.plan, records.plan.config
        records.drop_duplicates(histories.start_times(records))
        self._check_ids()
        records.check_sql_inputs(frozenset(self.plan.inputs) - self.plan.selectors)
        self.issue = self._read_issue()
        self.values, self.covariates = {}, {}
        for name, wanted in self.plan.covariates.items():
            self.values[name], self.covariates[name] = read_covariate(records, name, wanted)
        varying = [name for name, wanted in self.plan.covariates.items() if wanted.carried]
        self.history = histories.read_history(records, self.issue, [self.values[name].numbers for name in varying])
        self.carried = {name: self._carry(name) for name in varying}
        self.whole = histories.whole_spells(records, self.history, list(self.carried.values()))
        studied = histories.studied(records, self.whole, self.issue)
        self.qualified = self._qualified()
        amounts = (name for name, wanted in self.plan.covariates.items() if wanted.role == "amount")
        # To reject these would let `eligible` and the products change the fit.
        self.unpriced = {name: self.qualified & np.isnan(self.covariates[name]) for name in amounts}
        self.eligible = self.qualified & ~np.any(list(self.unpriced.values()), axis=0)
        self._check_presence(studied)

        self.fault = np.full(len(records.ids), SOUND)
        np.minimum.at(self.fault, records.policy[records.counted], records.faults.code[records.counted])
        self.accepted: Bools = records.having(records.counted) & (self.fault == SOUND)
        self.spells, self.readings = self._exposed(studied.take(self.accepted[studied.policy]))

    def _check_ids(self) -> None:
        records = self.records
        for raw in map(records.reader.raw, self.plan.ids.values()):
            if pa.types.is_floating(raw.type):
                read_ids(raw)  # refuses ids that have lost digits
        refuse_rounded(records.ids)
        records.faults.add(flags(records.ids.is_null())[records.policy], "the id has no value")
        records.faults.add(~records.having(records.own)[records.policy], "the history has no policy")

    def _read_issue(self) -> Issue:
        records, fields = self.records, self.plan.issue
        issue = fields.read(records.reader, records.own)
        written = (issue.birth, issue.age if issue.day is None else issue.day, issue.time)
        for field, values in zip((fields.birth, fields.issue, fields.time), written, strict=True):
            if field and values is not None:
                records.check_agreement(field.name, values)
        return issue.take(records.lead)

    def _carry(self, name: str) -> Floats:
        """A varying covariate by record. The policy's own value becomes the latest."""
        entries, own, valuation = self.history.entries, self.covariates[name], self.config.valuation
        filled = carried_forward(entries, self.values[name].numbers, own)
        until = self.issue.age_on(valuation if isinstance(valuation, date) else None, at_end=True)
        self.covariates[name] = latest(entries, filled, own, until)
        return filled

    def _qualified(self) -> Bools:
        """Who meets `eligible`. Where a policy's records differ, its earliest decides."""
        records, entries = self.records, self.history.entries
        if not self.config.eligible:
            return np.ones(len(records.ids), bool)
        qualifies = flags(records.table[QUALIFIES])
        eligible = ~records.having(records.own & ~qualifies)
        earliest = entries.take(is_first(entries.policy) & records.own[entries.row])
        eligible[earliest.policy] = qualifies[earliest.row]
        return eligible

    def _check_presence(self, studied: Spells) -> None:
        records = self.records
        for name, wanted in self.plan.covariates.items():
            if wanted.role != "model":
                continue
            records.faults.add(records.own & np.isnan(self.covariates[name])[records.policy], f"{name} has no value")
            if name in self.carried:
                records.faults.add(studied.row[np.isnan(self.carried[name][studied.row])], f"{name} has no value")

    def _exposed(self, spells: Spells) -> tuple[Spells, dict[str, Ints]]:
        """Spells as models take them, and the reading of each clock in each."""
        clocks = {name: self.issue.clock(name) for name in self.plan.clocks}
        for clock in clocks.values():
            spells = clock.cut(spells)
        readings = {name: clock.opening(spells) for name, clock in clocks.items()}
        return in_rating_ages(spells, self.config.age_shift), readings

    def policies(self) -> dict[str, pa.Array]:
        """The accepted policies, as columns of the portfolio's frame."""
        accepted, spells, ids = self.accepted, self.spells, self.records.ids.filter(self.accepted)
        issue = self.issue.take(accepted).columns(self.config.age_shift, with_year="year" in self.plan.clocks)
        columns = {ID: ids, KEY: policy_keys(ids, self.config.seed), **issue, ELIGIBLE: self.eligible[accepted]}
        by_spell = {**frames.spell_columns(spells, frames.SPELLS), **self.readings}
        for name, field in frames.covariate_fields(self.plan.covariates).items():
            columns[field] = self.values[name].as_arrow(self.covariates[name][accepted])
            if name in self.carried:
                by_spell[field] = self.values[name].as_arrow(self.carried[name][spells.row])
        columns |= frames.nested(frames.SPELLS, by_spell, spells.policy, accepted)
        return columns | (self._valuation() if self.config.valuation else {})

    def _valuation(self) -> dict[str, pa.Array]:
        accepted = self.accepted
        whole = self.whole.take(accepted[self.whole.policy])
        state, age, stays = histories.valued(self.records, whole, self.history.is_open, self.issue)
        issued = self.issue.age[stays.policy]  # a claim from before issue uses up no benefit
        stays = stays._replace(start=np.maximum(stays.start, issued), end=np.maximum(stays.end, issued))
        whole_age = np.where(state == NOT_IN_FORCE, 0, np.floor(age + self.config.age_shift)).astype(np.int64)
        nested = frames.nested(frames.STAYS, frames.spell_columns(stays, frames.STAYS), stays.policy, accepted)
        return {VALUATION_STATE: state[accepted], VALUATION_AGE: whole_age[accepted], **nested}

    def rejects(self) -> dict[str, pa.Array]:
        """Every record of the rejected policies."""
        records, faults = self.records, self.records.faults
        rows = np.flatnonzero(records.counted & ~self.accepted[records.policy])
        shared = np.array([f"another record of the policy is faulty: {kind}" for kind in faults.kinds], object)
        reasons = np.where(faults.found[rows], faults.reasons()[rows], shared[self.fault[records.policy[rows]]])
        source, record = records.as_written(rows)
        ids = records.ids.take(records.policy[rows])
        return {ID: ids, frames.SOURCE: source, frames.REASON: reasons, frames.RECORD: record}

    def tally(self) -> Tally:
        records, spells, tally = self.records, self.spells, Tally()
        kept = records.counted & self.accepted[records.policy]
        masks = {
            "rows_accepted": kept,
            "rows_left_out": records.left_out,
            "rows_duplicate": records.duplicate,
            "rows_rejected": records.counted & ~kept,
            "policies_accepted": self.accepted,
            "policies_rejected": self.fault != SOUND,
            "policies_eligible": self.accepted & self.eligible,
            **self._doubts(kept),
        }
        tally.counts.update({name: int(mask.sum()) for name, mask in masks.items()}, rows_read=len(kept))
        for code, count in zip(*np.unique(self.fault[self.fault != SOUND], return_counts=True), strict=True):
            tally.reasons[records.faults.kinds[code]] += int(count)
        tally.unpriced.update({name: int((lacks & self.accepted).sum()) for name, lacks in self.unpriced.items()})
        states = self.config.states
        for name, (origin, target) in zip(states.transitions, states.edges, strict=True):
            here = spells.state == origin
            tally.events[name] = int(np.count_nonzero(here & (spells.to == target)))
            tally.exposure[name] = float((spells.end - spells.start)[here].sum())
        for name, values in self.values.items():
            carried = self.carried[name][spells.row] if name in self.carried else np.zeros(0)
            tally.spellings[name] = values.spellings(
                name, kept, np.append(self.covariates[name][self.accepted], carried)
            )
        return tally

    def _doubts(self, kept: Bools) -> dict[str, Bools]:
        """What the notes of `tally.DOUBTS` count."""
        records, entries = self.records, self.history.entries
        doubts = {}
        if self.config.policies.where:
            doubts["where_null"] = records.left_out & ~records.from_history & flags(records.table[SELECTED].is_null())
        if self.config.eligible:
            own, qualifies = kept & records.own, records.table[QUALIFIES]
            doubts["eligible_null"] = records.having(own & flags(qualifies.is_null())) & ~self.qualified
            doubts["eligible_varies"] = records.having(own & flags(qualifies)) & records.having(own & ~flags(qualifies))
        if self.config.history:
            doubts["no_history"] = self.accepted & ~records.having(entries.row)
            doubts["no_state"] = kept & records.past & ~np.isin(np.arange(len(kept)), entries.row)
            doubts["open"] = kept & self.history.is_open
        return doubts
