"""Totals over the book, in one pass: cash flows, expected lives, scenarios, and where the premiums go."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa

from fairltc.arrays import Floats, Json
from fairltc.config.products import Scenario
from fairltc.config.settings import Config
from fairltc.ingest.accepted import Portfolio
from fairltc.notes import Caution
from fairltc.portfolio.batch import Batch
from fairltc.portfolio.dataset import Dataset, InMemory
from fairltc.pricing.book.reserves import RESERVES, reserve_notes, reserve_rows, reserves
from fairltc.pricing.book.sums import CASH, PARTS, Totals, book_totals, totals_in_force
from fairltc.pricing.tariff import Tariff
from fairltc.rows import Rows

BASE = "base"
BOOK_TABLES = ("cash_flows", "lives", "scenarios")  # written only by the runs that call for them
_MOST_KEPT = 10  # reserves a policy. They are kept until they are written, and more would outweigh the portfolio
_SAMPLE = 20_000  # policies that show where premiums go, when nothing else needs the whole book


@dataclass(frozen=True)
class Book:
    """Rows by table, exhibits by name, and notes. What a run does not call for is left out.

    Tables:
        cash_flows: product, method, year, premiums, benefits, expenses.
        lives: product, method, year, state, lives. They are those under cover in each live state as the year starts.
        scenarios: scenario, product, method, premium, reserve. The reserve is None without a valuation.

    Exhibits:
        reserves: `rows` of product, method, state, policies and total. `stored` counts the table's rows.
        premium_split: `rows` of product, method, and the shares of the present value of premiums that go to benefits,
            margin, issue, yearly, commission, claims (the last four are expenses), profit and correction, which add
            up to 1. `sample` is the number of policies that they come from, or None for all.
    """

    tables: dict[str, list[Json]]
    exhibits: dict[str, Json]
    notes: list[str]


def has_book(config: Config) -> bool:
    """Whether a run calls for any totals."""
    return _needs_every_policy(config) or any(terms.is_loaded for terms in config.products.values())


def _needs_every_policy(config: Config) -> bool:
    return bool(config.valuation or config.scenarios or config.output.cash_flows)


def _has_cash_flows(config: Config) -> bool:
    return _needs_every_policy(config) and "cash_flows" not in config.output.skip


def value_in_force(config: Config, data: Portfolio, tariffs: Sequence[Tariff]) -> tuple[Rows, Book]:
    """The rows of `reserves` and the book, from one pass unless there would be too many rows to keep."""
    if len(tariffs) > _MOST_KEPT:
        return data.rows(partial(reserves, tariffs), RESERVES), value_book(config, data, tariffs)
    kernel = partial(reserves_and_totals, tariffs, config.scenarios, cash_flows=_has_cash_flows(config))
    rows, totals = data.rows_and_total(kernel, RESERVES)
    return rows, _book(config, data, tariffs, totals)


def value_book(config: Config, data: Dataset, tariffs: Sequence[Tariff]) -> Book:
    """One pass, or just a sample where the run only asks how its premiums divide."""
    sampled = not _needs_every_policy(config) and data.size > _SAMPLE
    if sampled:
        data = InMemory(data.sample(_SAMPLE), data.covariates)
    valued, cash_flows = bool(config.valuation), _has_cash_flows(config)
    totals = data.total(partial(book_totals, tariffs, config.scenarios, valued=valued, cash_flows=cash_flows))
    return _book(config, data, tariffs, totals, _SAMPLE if sampled else None)


def reserves_and_totals(
    tariffs: Sequence[Tariff], scenarios: Mapping[str, Scenario], batch: Batch, *, cash_flows: bool
) -> tuple[pa.Table, Totals]:
    totals, policies, values = totals_in_force(tariffs, scenarios, batch, cash_flows=cash_flows)
    return reserve_rows(tariffs, policies, values), totals


def _book(config: Config, data: Dataset, tariffs: Sequence[Tariff], totals: Totals, sample: int | None = None) -> Book:
    valued, cash_flows = bool(config.valuation), _has_cash_flows(config)
    keys = [{"product": tariff.product, "method": tariff.method} for tariff in tariffs]
    states, book = config.states.states[: config.states.live], Book({}, {}, [])
    if cash_flows:
        book.tables["cash_flows"], book.tables["lives"] = _flow_rows(keys, states, totals)
    if config.scenarios:
        book.tables["scenarios"] = [
            {"scenario": name, **key, "premium": premium, "reserve": sum(reserve) if valued else None}
            for name, *own in zip(
                [BASE, *config.scenarios], totals.premium.tolist(), totals.reserve.tolist(), strict=True
            )
            for key, premium, reserve in zip(keys, *own, strict=True)
        ]
    if valued:
        rows = [
            {**key, "state": state, "policies": round(count), "total": total}
            for key, *own in zip(keys, totals.policies.tolist(), totals.reserve[0].tolist(), strict=True)
            for state, count, total in zip(states, *own, strict=True)
            if count
        ]
        book.exhibits["reserves"] = {
            "rows": sorted(rows, key=lambda row: (row["product"], row["method"], row["state"])),
            "stored": round(totals.stored.sum()),
        }
        book.notes.extend(reserve_notes(config, data.covariates))
    if any(tariff.terms.is_loaded for tariff in tariffs):
        rows = [
            key | dict(zip(PARTS, (parts / parts.sum()).tolist(), strict=True))
            for key, parts in zip(keys, totals.parts, strict=True)
            if parts.sum() > 0
        ]
        book.exhibits["premium_split"] = {"rows": rows, "sample": sample}
    if valued or cash_flows:
        book.notes.extend(_uncharged_notes(tariffs, totals.uncharged))
    return book


def _flow_rows(keys: Sequence[Json], states: Sequence[str], totals: Totals) -> tuple[list[Json], list[Json]]:
    """Each tariff's rows run to its last year with anything in it."""
    cash_rows, lives_rows = [], []
    for key, cash, lives in zip(keys, totals.cash, totals.lives, strict=True):
        for year in range(np.flatnonzero(cash.any(0) | lives.any(0)).max(initial=-1) + 1):
            cash_rows.append({**key, "year": year, **dict(zip(CASH, cash[:, year].tolist(), strict=True))})
            by_state = zip(states, lives[:, year].tolist(), strict=True)
            lives_rows += [{**key, "year": year, "state": state, "lives": each} for state, each in by_state]
    return cash_rows, lives_rows


def _uncharged_notes(tariffs: Sequence[Tariff], uncharged: Floats) -> list[str]:
    by_product = {tariff.product: (tariff.terms, count) for tariff, count in zip(tariffs, uncharged, strict=True)}
    return [
        Caution(
            f"{count:,.0f} of the policies that hold {product} have a blank {terms.charged_column}, so its reserves "
            f"and cash flows leave them out. Fill in their premiums, with 0 where none is paid, or remove "
            f"products.{product}.premium.charged."
        )
        for product, (terms, count) in by_product.items()
        if count
    ]
