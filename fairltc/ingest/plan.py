"""A configuration bound to its sources: all that the kernels need to validate records. It holds no session."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

from fairltc.config.histories import History
from fairltc.config.settings import Config, Use
from fairltc.errors import ConfigError, DataError
from fairltc.ingest.codebook import Codebook
from fairltc.ingest.covariate_sources import CovariateSource, find_covariates, settle_clocks
from fairltc.ingest.expressions.program import QUALIFIES, SELECTED
from fairltc.ingest.fields import DERIVED, HISTORY, POLICIES, Columns, Field, PolicyColumns
from fairltc.ingest.priors import Priors, plan_priors
from fairltc.ingest.timeline.issue import IssueFields
from fairltc.sources.parsing.values import Kind, Spelling


class Header(NamedTuple):
    label: str
    names: list[str]


@dataclass(frozen=True)
class Plan:
    config: Config
    headers: Mapping[str, Header]  # by origin
    issue: IssueFields
    history: Mapping[str, Field]  # by setting
    covariates: Mapping[str, CovariateSource]
    clocks: frozenset[str]  # those in use besides age
    count: Field | None = None
    priors: Priors | None = None
    ids: Mapping[str, Field] = dataclasses.field(default_factory=dict)  # by origin; empty where rows are numbered
    spellings: Mapping[str, Spelling] = dataclasses.field(default_factory=dict)  # by origin
    inputs: Mapping[str, Field] = dataclasses.field(default_factory=dict)  # what SQL reads, by its name in the program
    selectors: frozenset[str] = frozenset()  # the inputs behind `where`
    today: date = dataclasses.field(default_factory=date.today)

    @property
    def _fields(self) -> list[Field]:
        """Those that settings name, but for ids."""
        covariates = (field for source in self.covariates.values() for field in (source.own, source.carried))
        fields = (*self.issue.fields, *self.history.values(), *covariates, self.count)
        return [field for field in fields if field] + list(self.priors.fields if self.priors else ())

    @property
    def steps(self) -> set[str]:
        """The steps of the program whose results are read."""
        conditions = {SELECTED: self.config.policies.where, QUALIFIES: self.config.eligible}
        derived = {field.column for field in (*self.ids.values(), *self._fields) if field.column[0] == DERIVED}
        return derived | {step for step, text in conditions.items() if text}

    @property
    def columns_read(self) -> list[str]:
        """The sources' own columns that the run uses, but for ids."""
        return sorted({field.column for field in (*self._fields, *self.inputs.values()) if field.column[0] != DERIVED})

    def typed(self, kinds: Mapping[str, Kind]) -> "Plan":
        """The plan, once the kinds of derived columns are known."""
        return replace(self, covariates={name: source.typed(kinds) for name, source in self.covariates.items()})


def make_plan(
    config: Config,
    policies: PolicyColumns,
    history: Columns | None,
    uses: Mapping[str, Use],
    codebook: Codebook | None,
    clocks: frozenset[str] = frozenset(),
    replaceable: frozenset[str] = frozenset(),
) -> tuple[Plan, list[str]]:
    """The plan, and notes. `history` is None unless individual histories have a source of their own.

    `clocks` are those that given tables read. A policy column takes the place of one that is `replaceable`.
    """
    _check_names(config, policies, history)
    clocks, uses, clock_notes = settle_clocks(config, policies, history, uses, codebook, clocks, replaceable)
    sources = {POLICIES: policies, HISTORY: history} if history else {POLICIES: policies}
    ids, issue = _ids(config, policies, history), IssueFields.of(config, policies, with_year="year" in clocks)
    in_history = _history_fields(config, config.history, policies, history or policies) if config.history else {}
    priors = plan_priors(config, policies)
    covariates, notes = find_covariates(config, policies, history, uses, codebook, priors)
    plan = Plan(
        config,
        headers={origin: Header(columns.source.label, columns.source.names) for origin, columns in sources.items()},
        ids=ids,
        issue=issue,
        history=in_history,
        covariates=covariates,
        clocks=clocks,
        count=policies.field(config.policies.count, "number", "policies.count") if config.policies.count else None,
        priors=priors,
        selectors=frozenset(policies.program.only([SELECTED]).inputs),
    )
    inputs = policies.inputs(plan.steps)
    usual = Spelling(codebook.decimal) if codebook else None  # a later file may not show its own decimal mark
    spellings = {origin: columns.spelling(usual) for origin, columns in sources.items()}
    found = [note for columns in sources.values() for note in (*columns.source.notes, *columns.detections)]
    return replace(plan, inputs=inputs, spellings=spellings), found + policies.program.notes + clock_notes + notes


def _check_names(config: Config, policies: PolicyColumns, history: Columns | None) -> None:
    for setting in ("types", "case_sensitive"):
        for name in getattr(config.policies, setting):
            if not (policies.has(name) or (history and history.has(name))):
                policies.source.require(name, f"policies.{setting}")


def _ids(config: Config, policies: PolicyColumns, history: Columns | None) -> dict[str, Field]:
    own, joined = config.policies.id, config.history and config.history.id
    if history and not own:
        raise ConfigError("policies.id: a separate history is joined by id. Name the column.")
    if not history and own and joined and own.casefold() != joined.casefold():
        raise ConfigError("history.id: the history is in the policies' source, so it has their id. Remove it.")
    if not (name := own or joined):
        return {}
    ids = {POLICIES: policies.field(name, "text", "policies.id")}
    return ids | ({HISTORY: history.field(joined or name, "text", "history.id")} if history else {})


def _history_fields(config: Config, history: History, policies: Columns, carrier: Columns) -> dict[str, Field]:
    time: Kind = "date" if config.policies.birth_date and not history.since_issue else "number"
    times = {
        "start": history.start,
        "end": history.end,
        "time": history.time,
        "exit": history.exit,
        "since": history.since,
    }
    states = {"from": history.from_, "to": history.to, "state": history.state, "exit_to": history.exit_to}
    states["status"] = history.status
    if history.layout == "claims" and history.state in config.states.states and not carrier.has(str(history.state)):
        del states["state"]  # the one state of every claim
    fields = {}
    for setting, name in (times | states).items():
        columns = policies if setting in ("exit", "exit_to") else carrier
        if name:
            fields[setting] = columns.field(name, time if setting in times else "text", f"history.{setting}")
        if name and setting in times:
            _check_scale(columns, fields[setting], setting, history)
    return fields


def _check_scale(columns: Columns, field: Field, setting: str, history: History) -> None:
    """Refuse numbers where dates are due, and dates where numbers are."""
    if field.kind == "date" and columns.holds_small_numbers(field):
        raise DataError(
            f"history.{setting}: policies.birth_date makes every time a date, but {field.name} holds small numbers. "
            "If they count from issue, set history.since_issue to years, months or days. If they are ages, "
            "use policies.issue_age without birth_date."
        )
    if field.kind == "number" and columns.holds_dates(field):
        due, cure = ("an age", "Set policies.birth_date, which makes every time a date.")
        if history.since_issue:
            due, cure = f"a number of {history.since_issue}", "Remove history.since_issue."
        raise DataError(f"history.{setting}: {field.name} holds dates, but every time is read as {due}. {cure}")
