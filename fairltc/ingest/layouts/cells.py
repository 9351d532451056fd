"""Experience that is already grouped: a row for each transition, age and set of covariates.

Cells belong to no policy, so they are read in a pass of their own. Each becomes a policy with one spell.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.arrays import Floats, Ints
from fairltc.config.limits import OLDEST_AGE
from fairltc.errors import listing
from fairltc.ingest.covariate_sources import CovariateSource
from fairltc.ingest.faults import SOUND
from fairltc.ingest.fields import POLICIES, Columns
from fairltc.ingest.layouts.reader import History, HistoryReader
from fairltc.ingest.plan import Header, Plan
from fairltc.ingest.timeline.issue import IssueFields
from fairltc.ingest.timeline.spells import Spells
from fairltc.ingest.validation.covariates import read_covariate
from fairltc.ingest.validation.records import Records
from fairltc.ingest.validation.tally import Tally
from fairltc.notes import Caution
from fairltc.portfolio import batch, packing
from fairltc.portfolio.hashing import policy_keys
from fairltc.portfolio.levels import look_up, numbered
from fairltc.sources.parsing.values import Kind

_SETTING = "history.source"
_OWN_COLUMNS = {"transition", "age", "exposure", "events", "run_id"}
_IN_SPELLS = {"time_in_state": batch.TIME_IN_STATE, "onset_age": batch.ONSET_AGE}
_MOST_LISTED = 200
# Events may stand in one row and their exposure in another. This is lost in any sum, and has a logarithm.
_LEAST_EXPOSURE = 1e-12


def read(reader: HistoryReader) -> History:
    """The policies themselves have no histories."""
    return History.empty()


def plan_cells(policies: Plan, columns: Columns) -> tuple[Plan, list[str]]:
    """How to read cells with the covariates and clocks of the policies' plan, and notes."""

    def in_cells(name: str, source: CovariateSource) -> CovariateSource:
        column = f"{name}_covariate" if name.casefold() in _OWN_COLUMNS else name
        kind: Kind = "number" if source.is_number else "text"
        return source._replace(own=columns.field(column, kind, _SETTING) if source.role == "model" else None)

    config = policies.config
    by_issue_age = any(batch.ISSUE_AGE in formula.variables for formula in config.formulas(sensitive=True))
    numbers = ["age", "exposure", "events", *sorted(policies.clocks)]
    numbers += [batch.ISSUE_AGE] if by_issue_age or columns.has(batch.ISSUE_AGE) else []
    fields = {name: columns.field(name, "number", _SETTING) for name in numbers}
    texts = ["transition", "run_id"] if columns.has("run_id") else ["transition"]
    fields |= {name: columns.field(name, "text", _SETTING) for name in texts}
    covariates = {name: in_cells(name, source) for name, source in policies.covariates.items()}
    plan = Plan(
        config.model_copy(update={"eligible": None, "policies": config.policies.model_copy(update={"where": None})}),
        headers={POLICIES: Header(columns.source.label, columns.source.names)},
        issue=IssueFields(fields["age"], None, None),
        history=fields,
        covariates=covariates,
        clocks=policies.clocks,
    )
    return replace(plan, spellings={POLICIES: columns.spelling()}), list(columns.source.notes)


def validate_cells(batches: Iterable[pa.RecordBatch], plan: Plan) -> Iterator[pa.RecordBatch]:
    """Rows of `packing.VALIDATED` from rows that are numbered."""
    for table in packing.gathered(batches):
        cells = _Cells(Records(table.combine_chunks(), plan))
        rejects = cells.records.rejects(cells.fault)
        rejects[batch.ID] = pa.nulls(len(rejects[batch.ID]), pa.string())
        yield from packing.validated_rows(cells.columns(), rejects, cells.tally().to_json())


def cell_notes(tally: Tally, plan: Plan) -> list[str]:
    label, notes = plan.headers[POLICIES].label, list[str]()
    if tally.reasons:
        reasons = "; ".join(f"{kind} ({count:,})" for kind, count in tally.leading_reasons().items())
        notes.append(
            f"{label}: {tally.counts['rows_rejected']:,} of the cells are rejected, and their exposure and events "
            f"are lost: {reasons}. Mend those rows, which are in `rejects`, or remove them if they are totals."
        )
    if len(runs := sorted(tally.histograms["run_id"])) > 1:
        notes.append(
            f"{label} holds the cells of {len(runs)} runs ({listing(runs, 3)}), and all are summed. "
            "They are probably the same experience. Export the cells of one run, and fit on those."
        )
    edges = np.array(list(tally.histograms["time_in_state"]), float)
    wanted = () if plan.config.model.time_in_state == "auto" or not len(edges) else plan.config.model.bands
    if split := [edge for edge in wanted if edge > 0 and not np.isclose(edges, edge).any()]:
        notes.append(
            f"{label}: no band of time_in_state starts at {listing(f'{edge:g}' for edge in split)}, so the cells that "
            "hold those times count wholly in the band before. Choose model.time_in_state from "
            f"{listing(np.sort(edges))}."
        )
    return [Caution(note) for note in notes]


class _Cells:
    """One batch of rows, validated."""

    def __init__(self, records: Records) -> None:
        self.records, self.plan, self.states = records, records.plan, records.plan.config.states
        self.transition = self._transitions()
        self.numbers = {name: self._number(name) for name, field in self.plan.history.items() if field.kind == "number"}
        sources = {name: source for name, source in self.plan.covariates.items() if source.own}
        self.readings = {name: read_covariate(records, name, source) for name, source in sources.items()}
        for name, reading in self.readings.items():
            records.faults.add(np.isnan(reading.own), f"{name} has no value")
        self.fault = records.first_faults()
        self.kept = (self.fault == SOUND) & (self.numbers["exposure"] + self.numbers["events"] > 0)

    def _transitions(self) -> Ints:
        reader = self.records.reader
        written = reader.text(self.plan.history["transition"])
        names = pc.replace_substring_regex(written.dictionary, r"\s*(->|→)\s*", "->").take(written.indices)
        found = look_up(names, numbered(self.states.transitions))
        reader.faults.add(np.isnan(found), "transition is not in `transitions`", written)
        return np.nan_to_num(found).astype(np.int64)

    def _number(self, name: str) -> Floats:
        reader, field = self.records.reader, self.plan.history[name]
        values, raw = reader.required(field), reader.raw(field)
        reader.faults.add(values < 0, f"{name} is negative", raw)
        if name not in ("exposure", "time_in_state", batch.ISSUE_AGE):
            reader.faults.add(values != np.floor(values), f"{name} is not a whole number", raw)
        if name not in ("exposure", "events"):
            limit = 9999 if name == "year" else OLDEST_AGE
            reader.faults.add(values > limit, f"{name} is outside 0 to {limit}", raw)
        return values

    def columns(self) -> dict[str, pa.Array]:
        """The cells that hold anything, as columns of a portfolio's frame."""
        config, kept, rows = self.plan.config, self.kept, np.flatnonzero(self.kept)
        numbers = {name: values[rows] for name, values in self.numbers.items()}
        age, duration, ids = numbers["age"], numbers.get("duration", 0), self.records.ids.take(rows)
        issued = numbers.get(batch.ISSUE_AGE, np.maximum(age - duration, 0))
        whole_issued = np.floor(issued + config.age_shift) if batch.ISSUE_AGE in numbers else issued
        columns = {batch.ID: ids, batch.KEY: policy_keys(ids, config.seed), batch.ELIGIBLE: np.zeros(len(rows), bool)}
        columns |= {batch.ISSUE_AGE: issued, batch.WHOLE_ISSUE_AGE: whole_issued}
        columns |= {batch.ISSUE_YEAR: numbers["year"] - duration} if "year" in numbers else {}
        for name, field in packing.covariate_fields(self.plan.covariates).items():
            if reading := self.readings.get(name):
                columns[field] = reading.as_arrow(reading.own[rows])

        origin, target = np.array(self.states.edges)[self.transition[rows]].T
        by_spell = packing.spell_columns(Spells.of(rows, rows, origin, target, age, age + 1), packing.SPELLS)
        by_spell |= {_IN_SPELLS.get(name, name): numbers[name] for name in sorted(self.plan.clocks)}
        by_spell[batch.CELL_EXPOSURE] = np.maximum(numbers["exposure"], _LEAST_EXPOSURE)
        by_spell[batch.CELL_EVENTS] = numbers["events"]
        return columns | packing.nested(packing.SPELLS, by_spell, rows, kept)

    def tally(self) -> Tally:
        tally, kept, names = Tally.of(self.records, self.fault), self.kept, self.states.transitions
        tally.lives.update(accepted=int(kept.sum()), rejected=tally.counts["rows_rejected"])
        events, exposure = (
            np.bincount(self.transition[kept], self.numbers[name][kept], len(names)) for name in ("events", "exposure")
        )
        tally.events.update(dict(zip(names, map(int, events), strict=True)))
        tally.exposure = dict(zip(names, map(float, exposure), strict=True))
        for name, reading in self.readings.items():
            tally.spellings[name] = reading.spellings(name, kept, reading.own[kept])
        if field := self.plan.history.get("run_id"):
            tally.histograms["run_id"].update(self.records.reader.text(field).dictionary[:_MOST_LISTED].to_pylist())
        if "time_in_state" in self.numbers:
            edges = np.unique(self.numbers["time_in_state"][kept])[:_MOST_LISTED]
            tally.histograms["time_in_state"].update(map(str, edges.tolist()))
        return tally
