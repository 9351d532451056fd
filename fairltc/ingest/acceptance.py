"""Which policies count: records in, and out come accepted policies with their spells, rejects, and a tally."""

from collections.abc import Iterable, Iterator
from datetime import date

import numpy as np
import pyarrow as pa

from fairltc.arrays import Bools, Floats, Ints
from fairltc.config.limits import OLDEST_AGE
from fairltc.ingest.expressions.program import QUALIFIES, SELECTED
from fairltc.ingest.faults import SOUND
from fairltc.ingest.layouts import read_history
from fairltc.ingest.layouts.reader import History, HistoryReader
from fairltc.ingest.mistakes import dates, rejects, times
from fairltc.ingest.plan import Plan
from fairltc.ingest.timeline import in_force
from fairltc.ingest.timeline.issue import Issue
from fairltc.ingest.timeline.spells import MEETS, Spells, in_rating_ages, is_first, with_stays, within
from fairltc.ingest.validation.covariates import read_covariate
from fairltc.ingest.validation.records import OWNER, Records, flags
from fairltc.ingest.validation.tally import Tally
from fairltc.portfolio import packing
from fairltc.portfolio.batch import CENSORED, COUNT, ELIGIBLE, ID, KEY
from fairltc.portfolio.hashing import policy_keys
from fairltc.rows import whole_groups
from fairltc.sources.parsing.values import read_ids, refuse_rounded

_LARGEST_COUNT = 1e12


def validate_all(batches: Iterable[pa.RecordBatch], plan: Plan) -> Iterator[pa.RecordBatch]:
    """Rows of `packing.VALIDATED` from records that are sorted by OWNER."""
    for table in whole_groups(batches, OWNER, packing.BATCH_ROWS):
        acceptance = Acceptance(Records(table.combine_chunks(), plan))
        rejected = acceptance.records.rejects(acceptance.fault)
        yield from packing.validated_rows(acceptance.policies(), rejected, acceptance.tally().to_json())


class Acceptance:
    """One batch, validated. Arrays by policy cover every id among the records, whether accepted or not."""

    def __init__(self, records: Records) -> None:
        self.records, self.plan, self.config = records, records.plan, records.plan.config
        records.drop_duplicates()
        self._check_ids()
        records.check_sql_inputs(frozenset(self.plan.inputs) - self.plan.selectors)
        self.issue, self.count = self._read_issue(), self._read_count()
        self.priors, self.prior_doubts = self._read_priors()
        self.readings = {name: read_covariate(records, name, source) for name, source in self.plan.covariates.items()}
        varying = {name: self.readings[name] for name, source in self.plan.covariates.items() if source.carried}

        self.reader = HistoryReader(records, self.issue, list(varying.values()))
        spells, self.timeline = read_history(self.reader)
        self.whole = with_stays(spells)
        self.carried = {name: reading.carried(self.timeline) for name, reading in varying.items()}
        self.covariates = {name: self._priced_value(name) for name in self.readings}
        studied = self._studied()
        self._check_presence(studied)

        self.fault = records.first_faults()
        self.accepted: Bools = records.having(records.counted) & (self.fault == SOUND)
        self.eligible = self._qualified()
        self.studied = studied.take(self.accepted[studied.policy])
        self.spells, self.clocks = self._exposed(self.studied)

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
        issue = issue.take(records.lead)
        # Times since issue put the anniversaries at whole years, wherever the calendar has them.
        by_years = (
            self.config.history and self.config.history.since_issue and not isinstance(self.config.valuation, date)
        )
        return issue._replace(day=None) if by_years else issue

    def _read_count(self) -> Floats:
        """By policy, how many it stands for. One whose count cannot be used is one reject."""
        records, field = self.records, self.plan.count
        if field is None:
            return np.ones(len(records.ids))
        count = records.reader.required(field, records.own)
        usable = (count >= 1) & (count <= _LARGEST_COUNT) & (count == np.floor(count))
        records.faults.add(
            records.own & ~usable, f"{field.name} is not a whole number above 0", records.reader.raw(field)
        )
        records.check_agreement(field.name, count)
        return np.where(usable, count, 1)[records.lead]

    def _read_priors(self) -> tuple[dict[str, Floats], dict[str, Bools]]:
        """By policy, the PRIOR columns, and what their notes count."""
        records, priors = self.records, self.plan.priors
        if priors is None:
            return {}, {}
        columns, doubts = priors.read(records.reader, records.own)
        for chances in columns.values():
            records.check_agreement(f"the priors of {priors.attribute}", chances)
        return (
            {name: chances[records.lead] for name, chances in columns.items()},
            {name: doubted[records.lead] for name, doubted in doubts.items()},
        )

    def _priced_value(self, name: str) -> Floats:
        """A covariate by policy. One that varies has its latest value, up to the valuation."""
        reading, valuation = self.readings[name], self.config.valuation
        if name not in self.carried:
            return reading.own
        until = self.issue.age_on(valuation if isinstance(valuation, date) else None, at_end=True)
        return reading.latest(self.timeline, self.carried[name], until)

    def _studied(self) -> Spells:
        """The spells within the study window, checked for their ages."""
        records, issue, study = self.records, self.issue, self.config.study
        spells = within(self.whole, issue.age_on(study.start, at_end=False), issue.age_on(study.end, at_end=True))
        outside = (spells.start < 0) | (spells.end > OLDEST_AGE)
        if "since" in self.plan.history:
            outside |= spells.entered < 0
        written = [records.reader.raw(field) for field in self.plan.history.values() if field.kind != "text"]
        fault, fields = f"an age in the history is outside 0 to {OLDEST_AGE}", self.plan.history
        if issue.birth is not None and not study.end and (end := fields.get("exit") or fields.get("end")):
            endless = spells.take((spells.end > OLDEST_AGE) & (spells.to == CENSORED))
            rows = records.lead[endless.policy] if "exit" in fields else endless.row
            records.faults.add(rows, f"{fault}, and there is no study.end to cut it at", records.reader.raw(end))
        records.faults.add(spells.row[outside], fault, *written)
        return spells

    def _check_presence(self, studied: Spells) -> None:
        records = self.records
        for name, source in self.plan.covariates.items():
            if source.is_required:
                lacking = np.isnan(self.covariates[name])
                records.faults.add(records.own & lacking[records.policy], f"{name} has no value")
            if source.is_required and name in self.carried:
                records.faults.add(studied.row[np.isnan(self.carried[name][studied.row])], f"{name} has no value")

    def _qualified(self) -> Bools:
        """Who meets `eligible`. Where a policy's records differ, its earliest decides."""
        records, timeline = self.records, self.timeline
        if not self.config.eligible:
            return np.ones(len(records.ids), bool)
        qualifies = flags(records.table[QUALIFIES])
        eligible = ~records.having(records.own & ~qualifies)
        earliest = timeline.take(is_first(timeline.policy) & records.own[timeline.row])
        eligible[earliest.policy] = qualifies[earliest.row]
        return eligible

    def _exposed(self, spells: Spells) -> tuple[Spells, dict[str, Ints]]:
        """Spells as models take them, and the reading of each clock in each."""
        clocks = {name: self.issue.clock(name) for name in sorted(self.plan.clocks & {"duration", "year"})}
        for clock in clocks.values():
            spells = clock.cut(spells)
        readings = {name: clock.opening(spells) for name, clock in clocks.items()}
        return in_rating_ages(spells, self.config.age_shift), readings

    def policies(self) -> dict[str, pa.Array]:
        """The accepted policies, as columns of the portfolio's frame."""
        accepted, spells, ids = self.accepted, self.spells, self.records.ids.filter(self.accepted)
        issue = self.issue.take(accepted).columns(self.config.age_shift, with_year="year" in self.plan.clocks)
        by_policy = {ELIGIBLE: self.eligible, **({COUNT: self.count} if self.plan.count else {}), **self.priors}
        by_spell = packing.spell_columns(spells, packing.SPELLS) | self.clocks
        columns = {ID: ids, KEY: policy_keys(ids, self.config.seed), **issue}
        for name, field in packing.covariate_fields(self.plan.covariates).items():
            columns[field] = self.readings[name].as_arrow(self.covariates[name][accepted])
            if name in self.carried:
                by_spell[field] = self.readings[name].as_arrow(self.carried[name][spells.row])
        columns |= packing.nested(packing.SPELLS, by_spell, spells.policy, accepted)
        if self.config.valuation:
            valued, stays = in_force.value(self.whole.take(accepted[self.whole.policy]), self.issue, self.config)
            columns |= packing.nested(
                packing.STAYS, packing.spell_columns(stays, packing.STAYS), stays.policy, accepted
            )
            by_policy |= valued
        return columns | {name: values[accepted] for name, values in by_policy.items()}

    def tally(self) -> Tally:
        records, spells, accepted = self.records, self.spells, self.accepted
        tally, kept, priced = (
            Tally.of(records, self.fault),
            records.counted & accepted[records.policy],
            accepted & self.eligible,
        )
        tally.count(policies_eligible=priced, **self._doubts(kept))
        tally.counts.update({name: int(kept[rows].sum()) for name, rows in self.reader.noted.items()})
        tally.priors.update({name: int((doubted & accepted).sum()) for name, doubted in self.prior_doubts.items()})
        for name, policies in {"accepted": accepted, "rejected": self.fault != SOUND, "eligible": priced}.items():
            tally.lives[name] = int(self.count[policies].sum())
        for name, product in self.config.products.items():
            blanks = [
                np.isnan(self.covariates[column]) for column in product.amount_columns if column in self.covariates
            ]
            tally.priced[name] = int((priced & ~np.any(blanks, axis=0)).sum())

        states, lives = self.config.states, self.count[spells.policy]
        exposure = np.bincount(spells.state, lives * (spells.end - spells.start), len(states.states))
        for name, (origin, target) in zip(states.transitions, states.edges, strict=True):
            tally.events[name] = int(lives[(spells.state == origin) & (spells.to == target)].sum())
            tally.exposure[name] = float(exposure[origin])
        for name, reading in self.readings.items():
            carried = self.carried[name][spells.row] if name in self.carried else np.zeros(0)
            tally.spellings[name] = reading.spellings(name, kept, np.append(self.covariates[name][accepted], carried))
        rejects.record(tally, self.reader, self.readings, self.fault != SOUND)
        dates.record(tally, records, accepted)
        times.record(tally, self.reader, History(self.whole, self.timeline), self.studied, accepted)
        return tally

    def _doubts(self, kept: Bools) -> dict[str, Bools]:
        """What the tally's notes count, besides the records that the layout has noted."""
        records, whole = self.records, self.whole
        doubts = {}
        if self.config.policies.where:
            doubts["where_null"] = records.left_out & ~records.from_history & flags(records.table[SELECTED].is_null())
        if self.config.eligible:
            own, qualifies = kept & records.own, records.table[QUALIFIES]
            doubts["eligible_null"] = records.having(own & flags(qualifies.is_null())) & ~self.eligible
            doubts["eligible_varies"] = records.having(own & flags(qualifies)) & records.having(own & ~flags(qualifies))
        if self.plan.history:
            doubts["no_history"] = self.accepted & ~records.having(self.timeline.row)
        if "since" in self.plan.history:
            elsewhere = ~is_first(whole.policy) & (whole.state != np.roll(whole.state, 1)) & kept[whole.row]
            doubts["since_overlaps"] = elsewhere & (whole.entered < np.roll(whole.end, 1) - MEETS)
        return doubts
