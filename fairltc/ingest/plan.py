"""A configuration bound to its sources: all that the kernels need to judge records. It holds no session."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

from fairltc.config.histories import History
from fairltc.config.settings import Config, Use
from fairltc.errors import ConfigError, DataError
from fairltc.ingest.expressions.program import QUALIFIES, SELECTED
from fairltc.ingest.fields import DERIVED, HISTORY, POLICIES, Columns, Field, PolicyColumns
from fairltc.ingest.layout import Layout
from fairltc.ingest.validation.issue import IssueFields
from fairltc.sources.parsing.values import Kind, Spelling

_KINDS: dict[str, Kind] = {"number": "number", "category": "text"}


class CovariateSource(NamedTuple):
    """A covariate, and where its values come from."""

    own: Field | None  # in the policies' source
    carried: Field | None  # on the history's records, if it varies
    role: Literal["model", "amount", "audit"]
    is_amount: bool
    levels: tuple[str, ...] | None  # those of a saved layout, where no others are allowed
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
    spellings: Mapping[str, Spelling]  # by origin
    ids: Mapping[str, Field]  # by origin; empty where rows are numbered
    issue: IssueFields
    history: Mapping[str, Field]  # by setting: start, end, from and to, or time and state
    covariates: Mapping[str, CovariateSource]
    inputs: Mapping[str, Field]  # what SQL reads, by its name in the program
    selectors: frozenset[str]  # the inputs behind `where`

    @property
    def steps(self) -> set[str]:
        """The steps of the program whose results are read."""
        fields = [*self.ids.values(), *self.issue.fields, *self.history.values()]
        fields += [field for wanted in self.covariates.values() for field in (wanted.own, wanted.carried) if field]
        conditions = {SELECTED: self.config.policies.where, QUALIFIES: self.config.eligible}
        derived = {field.column for field in fields if field.column[0] == DERIVED}
        return derived | {step for step, text in conditions.items() if text}

    @property
    def clocks(self) -> list[str]:
        return sorted(self.config.clocks - {"age"})

    def typed(self, kinds: Mapping[str, Kind]) -> "Plan":
        """The plan, once the kinds of derived columns are known."""

        def learnt(wanted: CovariateSource) -> CovariateSource:
            if not (wanted.untyped and wanted.own):
                return wanted
            own = _as_covariate(wanted.own._replace(kind=kinds[wanted.own.column]))
            return wanted._replace(own=own, carried=wanted.carried and own)

        return replace(self, covariates={name: learnt(wanted) for name, wanted in self.covariates.items()})


def make_plan(
    config: Config, policies: PolicyColumns, history: Columns | None, uses: Mapping[str, Use], layout: Layout | None
) -> tuple[Plan, list[str]]:
    """The plan, and notes. `history` is None unless it has a source of its own."""
    _check_types(config, policies, history)
    _refuse_derived_from_group(config, policies, uses)
    sources = {POLICIES: policies, HISTORY: history} if history else {POLICIES: policies}
    varying, notes = _varying(config, policies, history, uses, layout)
    plan = Plan(
        config,
        {origin: Header(columns.source.label, columns.source.names) for origin, columns in sources.items()},
        {},
        _ids(config, policies, history),
        IssueFields.of(config, policies),
        _history_fields(config, config.history, history or policies) if config.history else {},
        {name: _wanted(name, use, config, policies, (history or policies) if name in varying else None, layout)
         for name, use in uses.items()},
        {},
        frozenset(policies.program.only([SELECTED]).inputs),
    )  # fmt: skip
    inputs = policies.inputs(plan.steps)
    usual = Spelling(layout.decimal) if layout else None  # a later file may not show its own decimal mark
    spellings = {origin: columns.spelling(usual) for origin, columns in sources.items()}
    found = [note for columns in sources.values() for note in (*columns.source.notes, *columns.detections)]
    return replace(plan, inputs=inputs, spellings=spellings), found + notes


def _check_types(config: Config, policies: PolicyColumns, history: Columns | None) -> None:
    for name in config.policies.types:
        if not (policies.has(name) or (history and history.has(name))):
            policies.source.require(name, "policies.types")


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


def _history_fields(config: Config, history: History, columns: Columns) -> dict[str, Field]:
    time: Kind = "date" if config.policies.birth_date else "number"
    times = {"start": history.start, "end": history.end, "time": history.time}
    states = {"from": history.from_, "to": history.to, "state": history.state}
    return {
        setting: columns.field(name, time if setting in times else "text", f"history.{setting}")
        for setting, name in (times | states).items()
        if name
    }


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
            notes.append(f"{name} is derived from the policies' {shared[0]}, not the history's, so it does not vary.")
    if fixed := [name for name in config.sensitive if name in varying]:
        raise ConfigError(f"history.covariates: {fixed[0]} is sensitive, and a policy has one group. Remove it.")
    return varying, notes


def _wanted(
    name: str, use: Use, config: Config, policies: PolicyColumns, carrier: Columns | None, layout: Layout | None
) -> CovariateSource:
    saved = layout.covariates.get(name) if layout else None
    kind = _KINDS.get(saved.kind if saved else use.kind)
    setting = _setting(name, use, config)
    carried = _as_covariate(carrier.field(name, kind, setting)) if carrier else None
    own = None
    if not carried or policies.has(name):
        own = _as_covariate(policies.field(name, carried.kind if carried else kind, setting))
    untyped = bool(own and not kind and policies.is_untyped(own) and carried in (None, own))
    is_amount = any(name in product.amount_columns for product in config.products.values())
    levels = saved.levels if saved and saved.kind == "category" and use.role == "model" else None
    return CovariateSource(own, carried, use.role, is_amount, levels, untyped)


def _setting(name: str, use: Use, config: Config) -> str:
    if name in config.sensitive:
        return "sensitive"
    model = "model.source" if config.model.kind == "table" else "model.formula"
    return {"model": model, "amount": "products", "audit": "audit"}[use.role]


def _as_covariate(field: Field) -> Field:
    if field.kind == "date":
        raise DataError(
            f"{field.name} holds dates, and a covariate is a number or a category. "
            f"Make one with policies.derive, such as year({field.name})."
        )
    return field._replace(kind="text") if field.kind == "boolean" else field
