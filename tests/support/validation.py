"""The ingest kernels on small tables, without Spark."""

import io
from typing import NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.config.loading import load_config
from fairltc.ingest.expressions.on_duckdb import run_steps
from fairltc.ingest.fields import HISTORY, POLICIES, Columns, PolicyColumns, sql_input
from fairltc.ingest.plan import make_plan
from fairltc.ingest.validation.acceptance import validate_all
from fairltc.ingest.validation.records import FROM_HISTORY, NO_ID, OWNER
from fairltc.ingest.validation.tally import Tally
from fairltc.portfolio import frames
from fairltc.portfolio.batch import ID, Batch, Covariate
from fairltc.portfolio.decoding import Decoder
from fairltc.portfolio.packing import PACKED, unpack
from fairltc.sources.parsing.values import read_codes
from fairltc.sources.reading import read_local

CARE = {"healthy": ["disabled", "dead"], "disabled": ["healthy", "dead"]}
SPELLS = {"start": "start", "end": "end", "from": "from", "to": "to"}
PANEL = {"layout": "panel", "time": "time", "state": "state", "exact": ["dead"]}
DATED = {"issue_age": None, "birth_date": "born", "issue_date": "issued"}


def rows(text):
    """Comma-separated lines, as text."""
    return pd.read_csv(io.StringIO(text.strip()), dtype=str, keep_default_na=False, skipinitialspace=True)


def config_of(formula="age", policies=None, history=SPELLS, **settings):
    return load_config({
        "policies": {"id": "id", "issue_age": "issue_age", **(policies or {})},
        "history": history,
        "transitions": CARE,
        "model": {"formula": formula},
        "products": {"care": {"while_in": {"disabled": 1}, "interest": 0.03}},
        **settings,
    })  # fmt: skip


class Judged(NamedTuple):
    batch: Batch
    rejects: pd.DataFrame
    tally: Tally
    notes: list

    @property
    def ids(self):
        return list(self.batch.policies[ID])

    @property
    def reasons(self):
        """By id, the reason of its faulty record."""
        faulty = self.rejects[~self.rejects[frames.REASON].str.startswith("another record")]
        return dict(zip(faulty[ID], faulty[frames.REASON], strict=True))

    def spells(self, *more):
        return [tuple(row) for row in self.batch.spells[["_state", "_to", "_start", "_end", *more]].round(9).values]


def judge(config, policies, history=None, *, layout=None, batch_rows=None):
    sources = {POLICIES: read_local(rows(policies) if isinstance(policies, str) else policies, "policies")}
    if history is not None:
        sources[HISTORY] = read_local(rows(history) if isinstance(history, str) else history, "history")
    own = PolicyColumns(sources[POLICIES], config, layout)
    carrier = Columns(sources[HISTORY], HISTORY, config) if history is not None else None
    plan, notes = make_plan(config, own, carrier, config.uses, layout)
    tables = {
        origin: source.table.rename_columns({f"c{n}": f"{origin}{n}" for n in range(len(source.names))})
        for origin, source in sources.items()
    }
    tables[POLICIES], kinds = _with_steps(tables[POLICIES], own.program.only(plan.steps), plan)
    plan = plan.typed(kinds)
    owned = [_owned(table, origin, plan) for origin, table in tables.items()]
    records = pa.concat_tables(owned, promote_options="default").sort_by(OWNER)
    judged = pa.Table.from_batches(validate_all(records.to_batches(batch_rows), plan))
    tally = Tally.sum(judged[frames.TALLY].drop_null().to_pylist())
    rejects = judged.filter(judged[frames.REASON].is_valid()).select([ID, frames.SOURCE, frames.REASON, frames.RECORD])
    return Judged(_decoded(judged, plan, tally), rejects.to_pandas(), tally, notes + tally.notes())


def _with_steps(table, program, plan):
    inputs = {
        name: sql_input(table[field.column], program.inputs[name], plan.spellings[POLICIES])
        for name, field in plan.inputs.items()
    }
    results = run_steps(program, inputs, len(table)) if program.steps else {}
    for name, column in results.items():
        table = table.append_column(name, column)
    return table, {
        name: "text" if column.type in (pa.string(), pa.bool_()) else "number" for name, column in results.items()
    }


def _owned(table, origin, plan):
    ids = table[plan.ids[origin].column] if plan.ids else pa.array(range(1, len(table) + 1))
    owners = pc.coalesce(read_codes(ids), NO_ID)
    return table.append_column(OWNER, owners).append_column(FROM_HISTORY, pa.repeat(origin == HISTORY, len(table)))


def _decoded(judged, plan, tally):
    covariates = {
        field: (
            name,
            Covariate("number" if plan.covariates[name].is_number else "category", tuple(tally.spellings[name])),
        )
        for name, field in frames.covariate_fields(plan.covariates).items()
    }
    accepted = list(unpack(judged.select([PACKED]).drop_null().to_batches()))
    nobody = Batch(pd.DataFrame({ID: []}))
    return Decoder(covariates).batch(pa.Table.from_batches(accepted)) if accepted else nobody
