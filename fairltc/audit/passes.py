"""One pass over a large portfolio for all that the audit sums. In a whole run it is the pass that prices."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import pyarrow as pa

from fairltc.audit.experience.table import plan_experience
from fairltc.audit.experience.tallies import Tallies, Tally
from fairltc.audit.premiums.sums import Summary, Sums
from fairltc.audit.table import Plan, plan_audit
from fairltc.config.settings import Config
from fairltc.ingest.accepted import Portfolio
from fairltc.portfolio.batch import Batch
from fairltc.pricing.basis import Basis
from fairltc.pricing.faults import refuse_faults
from fairltc.pricing.premiums import as_issued, measure_names
from fairltc.pricing.tables import price_rows, prices_schema
from fairltc.pricing.tariff import Tariff, eligible
from fairltc.rows import Rows

_MOST_KEPT = 20  # numbers a policy. Prices are kept until they are written, and more would outweigh the portfolio


class Gathered(NamedTuple):
    """What `audit_prices` and `measure_experience` would otherwise each make a pass for."""

    summed: tuple[Plan, Sums] | None = None
    tallied: tuple[Tally, Tallies] | None = None
    seconds_while_pricing: float = 0.0


class _Totals(NamedTuple):
    sums: Sums
    tallies: Tallies
    pricing_seconds: float
    audit_seconds: float


@dataclass(frozen=True)
class _Kernel:
    tariffs: Sequence[Tariff]
    summary: Summary
    tally: Tally

    @classmethod
    def planned(cls, config: Config, data: Portfolio, basis: Basis) -> tuple[Plan, Self]:
        tariffs = basis.tariffs(config)
        plan = plan_audit(config, data, tariffs, basis.memberships)
        return plan, cls(tariffs, plan.summary, plan_experience(config, data, basis.models))

    def alone(self, batch: Batch) -> tuple[Sums, Tallies]:
        return self.summary.of_batch(batch), self.tally(batch)

    def with_prices(self, batch: Batch) -> tuple[pa.Table, _Totals]:
        started, catalogue, policies = time.perf_counter(), self.summary.catalogue, eligible(batch.policies)
        issued = as_issued(self.tariffs, policies, catalogue.ages, catalogue.issue_ages)
        refuse_faults(issued.faults, self.tariffs, policies)
        rows, priced = price_rows(self.tariffs, None, policies, issued.measures), time.perf_counter()
        sums, tallies = self.summary.of(batch.policies, catalogue.book(policies, issued)), self.tally(batch)
        return rows, _Totals(sums, tallies, priced - started, time.perf_counter() - priced)


def gather(config: Config, data: Portfolio, basis: Basis) -> Gathered:
    """Nothing for a portfolio that is audited in memory, or whose experience lies apart from it in cells."""
    if not _needs_a_pass(config, data):
        return Gathered()
    plan, kernel = _Kernel.planned(config, data, basis)
    sums, tallies = data.total(kernel.alone)
    return Gathered((plan, sums), (kernel.tally, tallies))


def can_gather_while_pricing(config: Config, data: Portfolio, basis: Basis) -> bool:
    """Not with `intervals`, whose recursions start at issue and so hold nothing for the reference ages."""
    tariffs = basis.tariffs(config)
    kept = len(tariffs) * len(measure_names(tariffs, None))
    return _needs_a_pass(config, data) and not config.intervals and kept <= _MOST_KEPT


def gather_while_pricing(config: Config, data: Portfolio, basis: Basis) -> tuple[Rows, Gathered]:
    """The rows of `prices` too. The pass's time is shared between pricing and the audit as the kernels spent it."""
    started = time.perf_counter()
    plan, kernel = _Kernel.planned(config, data, basis)
    planned = time.perf_counter()
    prices, totals = data.rows_and_total(kernel.with_prices, prices_schema(kernel.tariffs, None))
    share = totals.audit_seconds / (totals.audit_seconds + totals.pricing_seconds)
    seconds = planned - started + share * (time.perf_counter() - planned)
    return prices, Gathered((plan, totals.sums), (kernel.tally, totals.tallies), seconds)


def _needs_a_pass(config: Config, data: Portfolio) -> bool:
    return data.size > config.model.sample and data.experience is data
