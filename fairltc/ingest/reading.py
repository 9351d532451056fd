"""Sources to an accepted portfolio: one grouping by id, and one pass that validates every record."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from fairltc.config.settings import Config, Use
from fairltc.errors import ConfigError
from fairltc.ingest.accepted import Portfolio
from fairltc.ingest.fields import HISTORY, POLICIES, Columns, PolicyColumns
from fairltc.ingest.intake import Intake
from fairltc.ingest.layout import Layout
from fairltc.ingest.plan import Plan, make_plan
from fairltc.ingest.validation.acceptance import validate_all
from fairltc.ingest.validation.tally import Counts, Tally, Total
from fairltc.portfolio import frames
from fairltc.portfolio.batch import ID, Covariate
from fairltc.portfolio.levels import merge_spellings
from fairltc.portfolio.packing import PACKED
from fairltc.rows import Batches, Rows
from fairltc.sources.parsing.values import NO_VALUE
from fairltc.sources.reading import OpenSource

_REJECT_COLUMNS = {frames.REASON: "reason", frames.SOURCE: "source", ID: ID, frames.RECORD: "record"}
REJECT_ORDER = (ID, "record")
EXAMPLES = 1_000


@dataclass(frozen=True)
class Ingested:
    portfolio: Portfolio
    rejects: Rows  # source, policy_id, reason, record: every record of each rejected policy
    counts: Counts
    reasons: dict[str, int]  # policies by kind of reason, the commonest first
    totals: dict[str, Total]  # by transition
    layout: Layout
    notes: list[str]


def ingest(
    runtime: Intake,
    config: Config,
    *,
    policies: Any = None,
    history: Any = None,
    uses: Mapping[str, Use] | None = None,
    layout: Layout | None = None,
) -> Ingested:
    """Read and validate every record. The DataFrames `policies` and `history` take the place of the configured sources.

    `uses` are the covariates to read, by default `config.uses`. With a saved `layout`, kinds and levels are its own.
    """
    sources = _open(runtime, config, policies, history)
    own = PolicyColumns(
        sources[POLICIES], config, layout, functools.partial(_written_values, runtime, sources[POLICIES])
    )
    past = sources.get(HISTORY)
    carrier = Columns(past, HISTORY, config, functools.partial(_written_values, runtime, past)) if past else None
    plan, notes = make_plan(config, own, carrier, config.uses if uses is None else uses, layout)

    records, plan = runtime.by_policy(sources, plan, own.program.only(plan.steps))
    validated = records.mapped(functools.partial(validate_all, plan=plan), frames.JUDGED).kept()
    tally = Tally.sum(validated.present({frames.TALLY: frames.TALLY}).table()[0].to_pylist())
    rejects = validated.present(_REJECT_COLUMNS)
    if not tally.is_enough(config):
        examples = rejects.first(EXAMPLES, REJECT_ORDER)["reason"].to_pylist() if tally.reasons else []
        raise tally.refusal(config, sources[POLICIES].label, examples)

    covariates, merges = _covariates(plan, tally)
    spelling = plan.spellings[POLICIES]
    # Once decimal commas have been seen, no later file's 45.000 is presumed to be 45.
    decimal = "," if layout and layout.decimal == "," else spelling.decimal
    layout = Layout(covariates, own.kinds, spelling.dates, decimal)
    counts = tally.as_counts()
    portfolio = Portfolio(validated.present({PACKED: PACKED}), layout, counts.policies_accepted)
    notes += merges + tally.notes()
    return Ingested(portfolio, rejects, counts, tally.leading_reasons(), tally.totals(config), layout, notes)


def _open(runtime: Intake, config: Config, policies: Any, history: Any) -> dict[str, OpenSource]:
    own = config.policies.source if policies is None else policies
    if own is None:
        raise ConfigError("policies.source: there are no policies to read. Name a file or table, or pass a DataFrame.")
    if history is not None and not config.history:
        raise ConfigError("history: a DataFrame was passed, but its columns are not named. Add the history section.")
    past = config.history.source if history is None and config.history else history
    if history is None and policies is None and past == own:
        past = None  # one file named twice is one source, and its rows are read once
    sources = {POLICIES: runtime.open(own, "policies.source")}
    return sources if past is None else sources | {HISTORY: runtime.open(past, "history.source")}


def _written_values(runtime: Intake, source: OpenSource, column: str) -> pa.Array:
    """Some values of a column that the sample leaves blank."""
    values = runtime.rows(source).present({column: "value"})
    return values.mapped(_written, values.schema).first(EXAMPLES, ["value"])[0].combine_chunks()


def _written(batches: Batches) -> Batches:
    for batch in batches:
        texts = pc.utf8_lower(pc.utf8_trim_whitespace(batch[0].cast(pa.string())))
        yield batch.filter(pc.invert(pc.is_in(texts, pa.array(NO_VALUE))))


def _covariates(plan: Plan, tally: Tally) -> tuple[dict[str, Covariate], list[str]]:
    """With one spelling for each level, and notes on those merged."""
    covariates, notes = {}, list[str]()
    for name, wanted in plan.covariates.items():
        levels = wanted.levels or ()
        if not (wanted.is_number or levels):
            spellings, merged = merge_spellings(name, tally.spellings[name])
            levels, notes = tuple(sorted(set(spellings.values()))), notes + merged
        covariates[name] = Covariate("number" if wanted.is_number else "category", levels, wanted.carried is not None)
    return covariates, notes
