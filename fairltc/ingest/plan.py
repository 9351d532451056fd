"""A configuration bound to its sources: all that the kernels need to validate records. It holds no session."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import date
from typing import Literal, NamedTuple

from fairltc.config.histories import History
from fairltc.config.settings import Config, Use
from fairltc.errors import ConfigError, DataError
from fairltc.ingest.clock_columns import settle_clocks
from fairltc.ingest.expressions.program import QUALIFIES, SELECTED
from fairltc.ingest.fields import DERIVED, HISTORY, POLICIES, Columns, Field, PolicyColumns
from fairltc.ingest.layout import Layout
from fairltc.ingest.priors import Priors, plan_priors
from fairltc.ingest.validation.issue import IssueFields
from fairltc.notes import Caution
from fairltc.sources.parsing.values import Kind, Spelling

_KINDS: dict[str, Kind] = {"number": "number", "category": "text"}


class CovariateSource(NamedTuple):
    """A covariate, and where its values come from."""

    own: Field | None  # in the policies' source
    carried: Field | None  # on the history's records, if it varies
    role: Literal["model", "amount", "audit"]
    is_required: bool  # a policy that lacks it is rejected
    is_amount: bool
    levels: tuple[str, ...] | None  # those of a saved layout or of priors, where no others are allowed
    keeps_case: bool
    untyped: bool  # derived, and of whatever kind SQL gives it

    @property
    def is_number(self) -> bool:
        return any(field.kind == "number" for field in (self.own, self.carried) if field)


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

        def learnt(source: CovariateSource) -> CovariateSource:
            if not (source.untyped and source.own):
                return source
            own = _as_covariate(source.own._replace(kind=kinds[source.own.column]))
            return source._replace(own=own, carried=source.carried and own, untyped=False)

        return replace(self, covariates={name: learnt(source) for name, source in self.covariates.items()})


def make_plan(
    config: Config,
    policies: PolicyColumns,
    history: Columns | None,
    uses: Mapping[str, Use],
    layout: Layout | None,
    clocks: frozenset[str] = frozenset(),
    replaceable: frozenset[str] = frozenset(),
) -> tuple[Plan, list[str]]:
    """The plan, and notes. `history` is None unless individual histories have a source of their own.

    `clocks` are those that given tables read. A policy column takes the place of one that is `replaceable`.
    """
    _check_names(config, policies, history)
    clocks, uses, clock_notes = settle_clocks(config, policies, history, uses, layout, clocks, replaceable)
    _refuse_derived_from_group(config, policies, uses)
    sources = {POLICIES: policies, HISTORY: history} if history else {POLICIES: policies}
    varying, notes = _varying(config, policies, history, uses, layout)
    priors, carrier = plan_priors(config, policies), history or policies
    plan = Plan(
        config,
        headers={origin: Header(columns.source.label, columns.source.names) for origin, columns in sources.items()},
        ids=_ids(config, policies, history),
        issue=IssueFields.of(config, policies, with_year="year" in clocks),
        history=_history_fields(config, config.history, policies, carrier) if config.history else {},
        covariates={
            name: _source(name, use, config, policies, carrier if name in varying else None, layout, priors)
            for name, use in uses.items()
        },
        clocks=clocks,
        count=policies.field(config.policies.count, "number", "policies.count") if config.policies.count else None,
        priors=priors,
        selectors=frozenset(policies.program.only([SELECTED]).inputs),
    )
    inputs = policies.inputs(plan.steps)
    usual = Spelling(layout.decimal) if layout else None  # a later file may not show its own decimal mark
    spellings = {origin: columns.spelling(usual) for origin, columns in sources.items()}
    found = [note for columns in sources.values() for note in (*columns.source.notes, *columns.detections)]
    return replace(plan, inputs=inputs, spellings=spellings), found + policies.program.notes + clock_notes + notes


def _check_names(config: Config, policies: PolicyColumns, history: Columns | None) -> None:
    for setting in ("types", "case_sensitive"):
        for name in getattr(config.policies, setting):
            if not (policies.has(name) or (history and history.has(name))):
                policies.source.require(name, f"policies.{setting}")


def _refuse_derived_from_group(config: Config, policies: PolicyColumns, uses: Mapping[str, Use]) -> None:
    program = policies.program
    for name, use in uses.items() if config.priced_methods != ("best_estimate",) else ():
        if name in config.sensitive or use.role != "model" or not (step := program.derived.get(name.casefold())):
            continue
        behind = {column.casefold() for column in program.reads(step)}
        behind |= {column for column, own in program.derived.items() if own in program.steps[step].needs}
        if read := [attribute for attribute in config.sensitive if attribute.casefold() in behind]:
            raise ConfigError(
                f"policies.derive.{name}: it reads the sensitive attribute {read[0]}, so no price would be blind. "
                "Drop it from the formula; model.sensitive_terms takes interactions with the attribute."
            )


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
    if history.layout == "claims" and history.state in config.states.states and not carrier.has(str(history.state)):
        del states["state"]  # the one state of every claim
    fields = {}
    for setting, name in (times | states).items():
        columns = policies if setting in ("exit", "exit_to") else carrier
        if name:
            fields[setting] = columns.field(name, time if setting in times else "text", f"history.{setting}")
        if name and setting in times and time == "date" and columns.holds_small_numbers(fields[setting]):
            raise DataError(
                f"history.{setting}: policies.birth_date makes every time a date, but {name} holds small numbers. "
                "If they count from issue, set history.since_issue to years, months or days. If they are ages, "
                "use policies.issue_age without birth_date."
            )
    return fields


def _varying(
    config: Config, policies: PolicyColumns, history: Columns | None, uses: Mapping[str, Use], layout: Layout | None
) -> tuple[set[str], list[str]]:
    """The covariates that the history carries, and notes."""
    if not config.history:
        return set(), []
    listed = {name.casefold() for name in config.history.covariates}
    for name in config.history.covariates:
        (history or policies).field(name, "text", "history.covariates")
    varying, notes = set(), []
    for name, use in uses.items():
        step = policies.program.derived.get(name.casefold())
        behind = policies.program.reads(step) if step else []
        found = history and history.has(name) and use.role == "model" and name not in config.sensitive
        saved = layout and name in layout.covariates and not layout.covariates[name].varying and policies.has(name)
        if name.casefold() in listed or (not history and listed & {column.casefold() for column in behind}):
            varying.add(name)
        elif history and found and not saved:
            varying.add(name)
            notes.append(f"{name} is a column of {history.source.label}, so it varies over time.")
        elif history and (shared := [column for column in behind if history.has(column)]):
            notes.append(
                Caution(
                    f"{name} is derived from the policies' {shared[0]}, not the history's, so it does not vary. "
                    f"policies.derive does not see a separate history: if {name} should vary, make it a column there."
                )
            )
    if fixed := [name for name in config.sensitive if name in varying]:
        raise ConfigError(f"history.covariates: {fixed[0]} is sensitive, and a policy has one group. Remove it.")
    return varying, notes


def _source(
    name: str,
    use: Use,
    config: Config,
    policies: PolicyColumns,
    carrier: Columns | None,
    layout: Layout | None,
    priors: Priors | None,
) -> CovariateSource:
    saved = layout.covariates.get(name) if layout else None
    kind = _KINDS.get(saved.kind if saved else use.kind)
    setting, is_inferred = _setting(name, use, config), priors is not None and name == priors.attribute
    carried = _as_covariate(carrier.field(name, kind, setting)) if carrier else None
    own = None
    if policies.has(name) or not (carried or is_inferred):
        own = _as_covariate(policies.field(name, carried.kind if carried else kind, setting))
    levels = saved.levels if saved and saved.kind == "category" and use.role == "model" else None
    return CovariateSource(
        own,
        carried,
        use.role,
        is_required=use.role == "model" and not is_inferred,
        is_amount=use.role == "amount" or any(name in product.amount_columns for product in config.products.values()),
        levels=priors.levels if priors and is_inferred and priors.levels else levels,
        keeps_case=config.policies.keeps_case(name),
        untyped=bool(own and not kind and policies.is_untyped(own) and carried in (None, own)),
    )


def _setting(name: str, use: Use, config: Config) -> str:
    if name in config.sensitive:
        return "sensitive"
    model = "model.formula" if name in config.uses else "model.source" if config.model.source else "model.tables"
    return {"model": model, "amount": "products", "audit": "audit"}[use.role]


def _as_covariate(field: Field) -> Field:
    if field.kind == "date":
        raise DataError(
            f"{field.name} holds dates, and a covariate is a number or a category. "
            f"Make one with policies.derive, such as year({field.name})."
        )
    return field._replace(kind="text") if field.kind == "boolean" else field
