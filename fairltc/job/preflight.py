"""What can be settled, or refused, before anything is fitted."""

import functools
from dataclasses import dataclass
from typing import NamedTuple, Self

from fairltc.config.rules.models import formula_cautions
from fairltc.config.settings import Config, Use
from fairltc.errors import ConfigError
from fairltc.fairness import methods
from fairltc.fairness.unknown.best_estimate import with_any_group
from fairltc.fairness.weights import check_weights
from fairltc.ingest.accepted import Portfolio
from fairltc.ingest.reading import Ingested, ingest
from fairltc.job.approved import Approved
from fairltc.job.request import Request
from fairltc.pricing.basis import check_policies
from fairltc.pricing.contracts.checks import check_products, product_cautions
from fairltc.pricing.semi_markov.checks import check_bands
from fairltc.rates.bands import settle_bands
from fairltc.rates.fitting import check_fit, require_packages
from fairltc.rates.model import StateClocks
from fairltc.rates.tables import load_tables
from fairltc.rates.tables.model import GivenTables
from fairltc.runtimes.runtime import Runtime
from fairltc.store.runs import Store


class Settled(NamedTuple):
    """What only the portfolio decides."""

    config: Config  # with its bands of time in state listed
    given: GivenTables | None  # knowing which of its columns are the policies' own, and which are clocks
    bands: tuple[float, ...]  # those of the formulas and the tables together
    notes: list[str]


@dataclass(frozen=True)
class Groundwork:
    """A request, with what it needs besides the portfolio."""

    request: Request
    approved: Approved | None
    given: GivenTables | None
    notes: list[str]

    @classmethod
    def of(cls, request: Request, store: Store | None) -> Self:
        """`store` holds the approved run, if the request names one."""
        config = request.config
        approved = Approved.load(store, request.model_run_id, config) if store and request.model_run_id else None
        given, notes = (approved.given, []) if approved else load_tables(config)
        doubts = [*formula_cautions(config), *product_cautions(config)]
        return cls(request, approved, given, [*config.notes, *doubts, *notes])

    def ingest(self, runtime: Runtime) -> Ingested:
        request, codebook = self.request, self.approved.basis.codebook if self.approved else None
        given = self.given
        return ingest(
            runtime,
            request.config,
            policies=request.policies,
            history=request.history,
            uses=_columns_used(request.config, given),
            codebook=codebook,
            clocks=given.clocks if given else frozenset(),
            replaceable=given.replaceable if given else frozenset(),
        )

    def settle(self, portfolio: Portfolio) -> Settled:
        config = self.request.config
        given, notes = self.given.among(portfolio.covariates) if self.given else (None, [])
        if self.approved:
            models = self.approved.basis.models.values()
            clocks = functools.reduce(StateClocks.joined, (model.state_clocks for model in models))
        else:
            config, chosen = settle_bands(config, portfolio, given)
            clocks, notes = _clocks_to_fit(config, portfolio, given), [*notes, *chosen]
        check_bands(config, clocks)
        return Settled(config, given, clocks.bands, notes)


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
    methods.require_packages(config)


def check_portfolio(config: Config, portfolio: Portfolio) -> None:
    """Refuse settings that name groups which the portfolio lacks."""
    if config.audit.reference:
        from fairltc.audit.groups import check_references  # it loads SciPy, which `check` otherwise does without

        check_references(config, portfolio)
    check_weights(config, portfolio)


def rehearse(groundwork: Groundwork, portfolio: Portfolio) -> list[str]:
    """Raise what the later stages would, as far as that needs no fit. Returns their notes."""
    settled = groundwork.settle(portfolio)
    filled = with_any_group(settled.config, portfolio)
    if not groundwork.approved:
        settled.notes.extend(methods.check_groups(settled.config, portfolio))
        settled.notes.extend(check_fit(settled.config, filled, settled.given))
    filled.total(functools.partial(check_policies, settled.config, settled.given))
    return settled.notes


def _clocks_to_fit(config: Config, portfolio: Portfolio, given: GivenTables | None) -> StateClocks:
    formulas = config.formulas(sensitive=True) if config.model.kind != "table" else ()
    by_time, by_onset = (
        frozenset(
            at
            for at, formula in enumerate(formulas)
            if clock in set(formula.variables).difference(portfolio.covariates)
        )
        for clock in ("time_in_state", "onset_age")
    )
    return StateClocks(config.model.bands, by_time, by_onset).joined(given.state_clocks if given else StateClocks())


def _columns_used(config: Config, table: GivenTables | None) -> dict[str, Use]:
    uses = config.uses
    for name in sorted(table.columns) if table else ():
        uses[name] = Use(uses[name].kind if name in uses else "category", "model")
    return uses
