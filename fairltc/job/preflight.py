"""What can be settled, or refused, before anything is fitted."""

from dataclasses import dataclass
from typing import Self

from fairltc.audit.groups import check_references
from fairltc.config.formula import CLOCKS
from fairltc.config.rules.models import formula_cautions
from fairltc.config.settings import Config, Use
from fairltc.errors import ConfigError, require
from fairltc.fairness.weights import check_weights, refuse_unfit_groups
from fairltc.ingest.accepted import Portfolio
from fairltc.ingest.reading import Ingested, ingest
from fairltc.job.approved import Approved
from fairltc.job.request import Request
from fairltc.pricing.contracts.terms import check_products
from fairltc.rates.fitting import require_packages
from fairltc.rates.tables.model import RateTable
from fairltc.rates.tables.reading import SETTING, read_rate_table
from fairltc.runtimes.runtime import Runtime
from fairltc.sources.reading import read_local
from fairltc.store.runs import Store


@dataclass(frozen=True)
class Groundwork:
    """A request, with what it needs besides the portfolio."""

    request: Request
    approved: Approved | None
    given: RateTable | None
    notes: list[str]

    @classmethod
    def of(cls, request: Request, store: Store | None) -> Self:
        """`store` holds the approved run, if the request names one."""
        config = request.config
        approved = Approved.load(store, request.model_run_id, config) if store and request.model_run_id else None
        given, notes = (approved.given_rates, []) if approved else given_rates(config)
        return cls(request, approved, given, [*formula_cautions(config), *notes])

    def ingest(self, runtime: Runtime) -> Ingested:
        request, layout = self.request, self.approved.basis.layout if self.approved else None
        uses = columns_used(request.config, self.given)
        return ingest(
            runtime, request.config, policies=request.policies, history=request.history, uses=uses, layout=layout
        )


def check_settings(request: Request) -> None:
    """Refuse products without a meaning, and a fit whose packages are not installed."""
    config = request.config
    check_products(config)
    if request.model_run_id:
        return
    if config.model.kind != "table" and not config.history:
        raise ConfigError(
            f"history: kind {config.model.kind} is fitted to histories. Add history, or use model.kind: table."
        )
    require_packages(config)
    networks = [f"the method {method}" for method in config.priced_methods if method.startswith("adversarial")]
    networks += ["audit.alternatives"] * config.audit.alternatives
    for module in ("jax", "optax") if networks else ():
        require(module, "neural", networks[0])


def check_portfolio(config: Config, portfolio: Portfolio) -> None:
    """Refuse settings that name groups which the portfolio lacks."""
    check_references(config, portfolio)
    check_weights(config, portfolio)


def rehearse(groundwork: Groundwork, portfolio: Portfolio) -> list[str]:
    """Raise what the later stages would, as far as that needs no fit. Returns their notes."""
    if not groundwork.approved:
        refuse_unfit_groups(groundwork.request.config, portfolio)
    return []


def given_rates(config: Config) -> tuple[RateTable | None, list[str]]:
    """The table of `kind: table`, and notes on its file."""
    if config.model.source is None:
        return None, []
    source = read_local(config.model.source, SETTING)
    table = read_rate_table(config, source)
    if "discrimination_free" in config.priced_methods and (unused := set(config.sensitive) - table.columns):
        raise ConfigError(
            f"methods: discrimination_free averages rates over {min(unused)}, but {source.label} has no such column. "
            "Add it to the file, or remove the method."
        )
    frozen = [
        f"{source.label}: {name} is matched against the policy's own value, and does not advance in pricing. "
        "For a select table, use issue_age."
        for name in sorted(table.columns)
        if name.casefold() in CLOCKS
    ]
    return table, source.notes + frozen


def columns_used(config: Config, table: RateTable | None) -> dict[str, Use]:
    uses = config.uses
    for name in sorted(table.columns) if table else ():
        uses[name] = Use(uses[name].kind if name in uses else "category", "model")
    return uses
