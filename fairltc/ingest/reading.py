"""Sources to an accepted portfolio: one grouping by id, and one pass that validates every record."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from fairltc.config.settings import Config, Use
from fairltc.errors import ConfigError
from fairltc.ingest.acceptance import validate_all
from fairltc.ingest.accepted import Portfolio
from fairltc.ingest.codebook import Codebook
from fairltc.ingest.expressions.program import Program
from fairltc.ingest.fields import HISTORY, POLICIES, Columns, PolicyColumns
from fairltc.ingest.layouts.cells import cell_notes, plan_cells, validate_cells
from fairltc.ingest.mistakes import claims, dates, rejects, times
from fairltc.ingest.plan import Plan, make_plan
from fairltc.ingest.validation.refusal import is_enough, refusal
from fairltc.ingest.validation.tally import Counts, Tally, Total
from fairltc.portfolio import packing
from fairltc.portfolio.batch import ID, Covariate
from fairltc.portfolio.levels import merge_spellings
from fairltc.portfolio.packing import PACKED
from fairltc.rows import Batches, Rows
from fairltc.sources.parsing.values import NO_VALUE
from fairltc.sources.reading import OpenSource

_REJECT_COLUMNS = {packing.REASON: "reason", packing.SOURCE: "source", ID: ID, packing.RECORD: "record"}
REJECT_ORDER = (ID, "record")
EXAMPLES = 1_000


class Intake(ABC):
    """What ingest asks of a runtime."""

    @abstractmethod
    def open(self, source: Any, setting: str) -> OpenSource:
        """A Source or a DataFrame, with its header read. Errors name `setting`."""

    @abstractmethod
    def rows(self, source: OpenSource) -> Rows:
        """The rows of a source that this runtime opened, in the columns of its sample."""

    @abstractmethod
    def by_policy(self, sources: Mapping[str, OpenSource], plan: Plan, program: Program) -> tuple[Rows, Plan]:
        """The records of the sources, by origin, grouped by OWNER; and the plan, knowing the kinds of derived columns.

        A column is named for its origin and position. The policies' records have a column for each step of `program`.
        """


@dataclass(frozen=True)
class Ingested:
    portfolio: Portfolio
    rejects: Rows  # source, policy_id, reason, record: every record of each rejected policy
    counts: Counts
    reasons: dict[str, int]  # policies by kind of reason, the commonest first
    totals: dict[str, Total]  # by transition
    priced: dict[str, int]  # by product: the eligible policies that have all of its amounts
    prior_counts: dict[str, int]  # accepted policies, by what their priors lack
    codebook: Codebook
    notes: list[str]


class _Validated(NamedTuple):
    packed: Rows
    rejects: Rows
    tally: Tally
    causes: list[str]  # warnings on what probably lies behind the rejects


def ingest(
    runtime: Intake,
    config: Config,
    *,
    policies: Any = None,
    history: Any = None,
    uses: Mapping[str, Use] | None = None,
    codebook: Codebook | None = None,
    clocks: frozenset[str] = frozenset(),
    replaceable: frozenset[str] = frozenset(),
) -> Ingested:
    """Read and validate every record. The DataFrames `policies` and `history` take the place of the configured sources.

    `uses` are the covariates to read, by default `config.uses`. With a saved `codebook`, kinds and levels are its own.
    `clocks` are those of given tables, and a policy column takes the place of one that is `replaceable`.
    """
    sources = _open(runtime, config, policies, history)
    further = {origin: functools.partial(_written_values, runtime, source) for origin, source in sources.items()}
    grouped = sources.pop(HISTORY) if config.history and config.history.layout == "cells" else None
    own = PolicyColumns(sources[POLICIES], config, codebook, further[POLICIES])
    carrier = Columns(sources[HISTORY], HISTORY, config, further[HISTORY]) if HISTORY in sources else None
    plan, notes = make_plan(config, own, carrier, config.uses if uses is None else uses, codebook, clocks, replaceable)
    records, plan = runtime.by_policy(sources, plan, own.program.only(plan.steps))
    packed, rejected, tally, causes = _validate(records, validate_all, plan, "policies")

    cells = None
    if grouped:
        cell_plan, found = plan_cells(plan, Columns(grouped, POLICIES, config))
        cells = _validate(
            runtime.by_policy({POLICIES: grouped}, cell_plan, Program())[0], validate_cells, cell_plan, "cells"
        )
        tally.add_cells(cells.tally)
        rejected = rejected.joined(cells.rejects) if cells.tally.reasons else rejected
        notes += found + cell_notes(cells.tally, cell_plan)

    covariates, merges = _covariates(plan, tally)
    spelling = plan.spellings[POLICIES]
    # Once decimal commas have been seen, no later file's 45.000 is presumed to be 45.
    decimal = "," if codebook and codebook.decimal == "," else spelling.decimal
    codebook, counts = Codebook(covariates, own.kinds, spelling.dates, decimal, plan.clocks), tally.as_counts()
    experience = Portfolio(cells.packed, codebook, cells.tally.lives["accepted"]) if cells else None
    portfolio = Portfolio(packed, codebook, counts.policies_accepted, experience)
    notes += merges + tally.notes() + (plan.priors.notes(tally.priors, portfolio.size) if plan.priors else [])
    notes += [*causes, *times.notes(tally, config), *rejects.unfair_sample(tally, config)]
    notes += claims.unpaid(config.history, sources.get(HISTORY), tally)
    reasons, totals = tally.leading_reasons(), tally.totals(config)
    return Ingested(
        portfolio, rejected, counts, reasons, totals, dict(tally.priced), dict(tally.priors), codebook, notes
    )


def _validate(records: Rows, kernel: Callable[..., Batches], plan: Plan, what: str) -> _Validated:
    """The one pass over the records. It stops the run if too few are accepted."""
    validated = records.mapped(functools.partial(kernel, plan=plan), packing.VALIDATED).kept()
    tally = Tally.sum(validated.present({packing.TALLY: packing.TALLY}).table()[0].to_pylist())
    times.refuse_unless_ages(tally)
    packed, rejected = validated.present({PACKED: PACKED}), validated.present(_REJECT_COLUMNS)
    causes = rejects.unmatched_ids(tally, packed, plan.config)
    causes += [*rejects.unknown_codes(tally), *dates.placeholders(tally)]
    if not is_enough(tally, plan.config):
        examples = rejected.first(EXAMPLES, REJECT_ORDER)["reason"].to_pylist() if tally.reasons else []
        raise refusal(tally, plan.config, plan.headers[POLICIES].label, what, examples, causes)
    return _Validated(packed, rejected, tally, causes)


def _open(runtime: Intake, config: Config, policies: Any, history: Any) -> dict[str, OpenSource]:
    own = config.policies.source if policies is None else policies
    if own is None:
        raise ConfigError("policies.source: there are no policies to read. Name a file or table, or pass a DataFrame.")
    if history is not None and not config.history:
        raise ConfigError("history: a DataFrame was passed, but its columns are not named. Add the history section.")
    past = config.history.source if history is None and config.history else history
    if history is None and policies is None and past == own:
        past = None  # one file named twice is one source, and its rows are read once
    if past is None and config.history and config.history.layout == "cells":
        raise ConfigError("history.source: cells are in a file or table of their own. Name it, or pass a DataFrame.")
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
    for name, source in plan.covariates.items():
        levels = source.levels or ()
        if not (source.is_number or levels):
            spellings, merged = merge_spellings(name, tally.spellings[name], source.keeps_case)
            levels, notes = tuple(sorted(set(spellings.values()))), notes + merged
        varying = source.carried is not None
        covariates[name] = Covariate("number" if source.is_number else "category", levels, varying, source.keeps_case)
    return covariates, notes
