"""Where each covariate comes from: the policies, the history, or a column that takes the place of a clock."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

from fairltc.config.formula import STAY_CLOCKS
from fairltc.config.settings import Config, Use
from fairltc.errors import ConfigError, DataError
from fairltc.ingest.codebook import Codebook
from fairltc.ingest.fields import Columns, Field, PolicyColumns
from fairltc.ingest.priors import Priors
from fairltc.notes import Caution
from fairltc.sources.parsing.values import Kind

_KINDS: dict[str, Kind] = {"number": "number", "category": "text"}


class CovariateSource(NamedTuple):
    """A covariate, and where its values come from."""

    own: Field | None  # in the policies' source
    carried: Field | None  # on the history's records, if it varies
    role: Literal["model", "amount", "audit"]
    is_required: bool  # a policy that lacks it is rejected
    is_amount: bool
    levels: tuple[str, ...] | None  # those of a saved codebook or of priors, where no others are allowed
    keeps_case: bool
    untyped: bool  # derived, and of whatever kind SQL gives it

    @property
    def is_number(self) -> bool:
        return any(field.kind == "number" for field in (self.own, self.carried) if field)

    def typed(self, kinds: Mapping[str, Kind]) -> "CovariateSource":
        """The same, once the kinds of derived columns are known."""
        if not (self.untyped and self.own):
            return self
        own = _as_covariate(self.own._replace(kind=kinds[self.own.column]))
        return self._replace(own=own, carried=self.carried and own, untyped=False)


def find_covariates(
    config: Config,
    policies: PolicyColumns,
    history: Columns | None,
    uses: Mapping[str, Use],
    codebook: Codebook | None,
    priors: Priors | None,
) -> tuple[dict[str, CovariateSource], list[str]]:
    """The source of each covariate, and notes."""
    _refuse_derived_from_group(config, policies, uses)
    varying, notes = _varying(config, policies, history, uses, codebook)
    carrier = history or policies
    sources = {
        name: _source(name, use, config, policies, carrier if name in varying else None, codebook, priors)
        for name, use in uses.items()
    }
    return sources, notes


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


def _varying(
    config: Config, policies: PolicyColumns, history: Columns | None, uses: Mapping[str, Use], codebook: Codebook | None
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
        known = codebook and codebook.covariates.get(name)
        saved = known and not known.varying and policies.has(name)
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
    codebook: Codebook | None,
    priors: Priors | None,
) -> CovariateSource:
    saved = codebook.covariates.get(name) if codebook else None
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
    tables = "model.tables (which matches each column of a table against the policies, unless it is in `ignore`)"
    model = "model.formula" if name in config.uses else "model.source" if config.model.source else tables
    return {"model": model, "amount": "products", "audit": "audit"}[use.role]


def _as_covariate(field: Field) -> Field:
    if field.kind == "date":
        raise DataError(
            f"{field.name} holds dates, and a covariate is a number or a category. "
            f"Make one with policies.derive, such as year({field.name})."
        )
    return field._replace(kind="text") if field.kind == "boolean" else field


def settle_clocks(
    config: Config,
    policies: PolicyColumns,
    history: Columns | None,
    uses: Mapping[str, Use],
    codebook: Codebook | None,
    given: frozenset[str],
    replaceable: frozenset[str],
) -> tuple[frozenset[str], dict[str, Use], list[str]]:
    """The clocks in use besides age, the covariates with the columns that replace the others, and notes."""
    clocks = (config.clocks | given | (codebook.clocks if codebook else frozenset())) - {"age"}
    columns, notes = _columns_for_clocks(config, policies, history, codebook, clocks, replaceable)
    clocks, uses = clocks - set(columns), {**uses, **columns}
    _check_clocks(config, clocks, uses)
    return clocks, uses, notes


def _columns_for_clocks(
    config: Config,
    policies: PolicyColumns,
    history: Columns | None,
    codebook: Codebook | None,
    clocks: frozenset[str],
    replaceable: frozenset[str],
) -> tuple[dict[str, Use], list[str]]:
    """The columns that take the place of clocks, and notes. A saved model keeps to what it was fitted on."""
    factors = [factor for formula in config.formulas(sensitive=True) for factor in formula.factors]
    columns, notes = {}, []
    for name in sorted(clocks):
        holders = [policies, history] if name in STAY_CLOCKS else [policies] if name in replaceable else []
        holder = next((source for source in holders if source and source.has(name)), None)
        if not (name in codebook.covariates and name in STAY_CLOCKS | replaceable if codebook else holder):
            continue
        if name in config.clocks - STAY_CLOCKS:
            raise ConfigError(
                f"model.formula: {name} is a clock there, but a given table would take the policies' column of that "
                "name in its place. Rename the column."
            )
        kinds = {factor.kind for factor in factors if name in factor.variables}
        is_number = bool(kinds - {"plain", "category"})
        columns[name] = Use("number" if is_number else "auto" if kinds == {"plain"} else "category", "model")
        if kinds and holder:
            notes.append(
                f"{name} is a column of {holder.source.label}, so the formula reads that column, which does not "
                "advance in pricing. To use the clock of that name, rename the column."
            )
    return columns, notes


def _check_clocks(config: Config, clocks: frozenset[str], uses: Mapping[str, Use]) -> None:
    if "year" in clocks and not (config.policies.birth_date or config.policies.issue_year):
        raise ConfigError(
            "policies.issue_year: a given table needs the calendar year. Set it, or give dates with "
            "policies.birth_date."
        )
    for name in sorted(clocks & set(uses)):
        raise ConfigError(
            f"model: {name} is one of its clocks, so no other setting can name a column {name}. "
            "Copy the column to another name with policies.derive, and use that."
        )
