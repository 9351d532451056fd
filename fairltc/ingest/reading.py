"""Sources to an accepted portfolio, on Spark: one shuffle by id, and one pass that judges every record."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import from_arrow_schema

from fairltc.config.settings import Config, Use
from fairltc.errors import ConfigError
from fairltc.ingest.expressions.program import Program
from fairltc.ingest.fields import HISTORY, POLICIES, Columns, PolicyColumns
from fairltc.ingest.layout import Layout
from fairltc.ingest.plan import Plan, make_plan
from fairltc.ingest.validation.acceptance import validate_all
from fairltc.ingest.validation.tally import Counts, Tally, Total
from fairltc.portfolio import frames
from fairltc.portfolio.batch import ID, Covariate
from fairltc.portfolio.levels import merge_spellings
from fairltc.portfolio.packing import PACKED
from fairltc.runtimes.spark.cache import Cache
from fairltc.runtimes.spark.errors import user_errors
from fairltc.runtimes.spark.expressions import failure_on_a_value, with_steps
from fairltc.runtimes.spark.grouping import by_policy, records_of
from fairltc.runtimes.spark.portfolio import Portfolio
from fairltc.runtimes.spark.sources import SparkSource, read_on_spark
from fairltc.sources.parsing.values import NO_VALUE

Given: TypeAlias = DataFrame | pd.DataFrame | None
EXAMPLES = 1_000


@dataclass(frozen=True)
class Ingested:
    portfolio: Portfolio
    rejects: DataFrame  # source, policy_id, reason, record: every record of each rejected policy
    counts: Counts
    reasons: dict[str, int]  # policies by kind of reason, the commonest first
    totals: dict[str, Total]  # by transition
    layout: Layout
    notes: list[str]


def ingest(
    spark: SparkSession,
    config: Config,
    cache: Cache,
    *,
    policies: Given = None,
    history: Given = None,
    uses: Mapping[str, Use] | None = None,
    layout: Layout | None = None,
) -> Ingested:
    """Read and judge every record. `policies` and `history` take the place of the configured sources.

    `uses` are the covariates to read, by default `config.uses`. With a saved `layout`, kinds and levels are its own.
    """
    sources = _open(spark, config, policies, history)
    own = PolicyColumns(sources[POLICIES], config, layout, functools.partial(_written_values, sources[POLICIES]))
    past = sources.get(HISTORY)
    carrier = Columns(past, HISTORY, config, functools.partial(_written_values, past)) if past else None
    plan, notes = make_plan(config, own, carrier, config.uses if uses is None else uses, layout)

    records = {origin: records_of(source, origin, numbered=not plan.ids) for origin, source in sources.items()}
    program = own.program.only(plan.steps)
    records[POLICIES], kinds = with_steps(records[POLICIES], program, plan.inputs, plan.spellings[POLICIES])
    plan = plan.typed(kinds)
    schema = from_arrow_schema(frames.JUDGED)
    judged = by_policy(records, sources, plan).mapInArrow(functools.partial(validate_all, plan=plan), schema)
    judged, tally = _kept_and_counted(judged, cache, program)

    columns = {"source": frames.SOURCE, ID: ID, "reason": frames.REASON, "record": frames.RECORD}
    rejects = judged.where(F.col(frames.REASON).isNotNull()).select([F.col(c).alias(n) for n, c in columns.items()])
    if not tally.is_enough(config):
        examples = rejects.select("reason").limit(EXAMPLES).collect() if tally.reasons else []
        raise tally.refusal(config, sources[POLICIES].label, [row.reason for row in examples])

    covariates, merges = _covariates(plan, tally)
    spelling = plan.spellings[POLICIES]
    # Once decimal commas have been seen, no later file's 45.000 is presumed to be 45.
    decimal = "," if layout and layout.decimal == "," else spelling.decimal
    layout = Layout(covariates, own.kinds, spelling.dates, decimal)
    counts = tally.as_counts()
    portfolio = Portfolio(judged.select(PACKED).dropna(), layout, counts.policies_accepted)
    notes += merges + tally.notes()
    return Ingested(portfolio, rejects, counts, tally.leading_reasons(), tally.totals(config), layout, notes)


def _open(spark: SparkSession, config: Config, policies: Given, history: Given) -> dict[str, SparkSource]:
    own = config.policies.source if policies is None else policies
    if own is None:
        raise ConfigError("policies.source: there are no policies to read. Name a file or table, or pass a DataFrame.")
    if history is not None and not config.history:
        raise ConfigError("history: a DataFrame was passed, but its columns are not named. Add the history section.")
    past = config.history.source if history is None and config.history else history
    if history is None and policies is None and past == own:
        past = None  # one file named twice is one source, and its rows are read once
    sources = {POLICIES: read_on_spark(spark, own, "policies.source")}
    return sources if past is None else sources | {HISTORY: read_on_spark(spark, past, "history.source")}


def _written_values(source: SparkSource, column: str) -> pa.Array:
    """Some values of a column that the sample leaves blank."""
    written = ~F.lower(F.trim(F.col(column).cast("string"))).isin(*NO_VALUE)
    return source.frame.select(column).where(written).limit(EXAMPLES).toArrow()[column].combine_chunks()


def _kept_and_counted(judged: DataFrame, cache: Cache, program: Program) -> tuple[DataFrame, Tally]:
    try:
        with user_errors():
            judged = cache.keep(judged)
            tallies = judged.select(frames.TALLY).where(F.col(frames.TALLY).isNotNull()).collect()
    except Exception as error:  # Spark's type for it depends on the cause and on the kind of session
        if cause := failure_on_a_value(error, program):
            raise cause from None
        raise
    return judged, Tally.sum(row[0] for row in tallies)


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
