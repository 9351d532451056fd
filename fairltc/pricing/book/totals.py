"""Totals over the book, in one pass: cash flows, expected lives, scenarios, and where the premiums go."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from fairltc.arrays import Floats, Json
from fairltc.config import limits
from fairltc.config.products import Scenario
from fairltc.config.settings import Config
from fairltc.errors import DataError
from fairltc.notes import Caution
from fairltc.portfolio.batch import ELIGIBLE, NOT_IN_FORCE, VALUATION_STATE, Batch, counts
from fairltc.portfolio.dataset import Dataset, InMemory, add
from fairltc.pricing.book.reserves import Holding, holdings, in_force, reserve_notes, valuations
from fairltc.pricing.book.scenarios import under
from fairltc.pricing.tariff import Tariff, holders
from fairltc.pricing.valuation import Valuation

BASE = "base"
BOOK_TABLES = ("cash_flows", "lives", "scenarios")  # written only by the runs that call for them
_CASH = ("premiums", "benefits", "expenses")
_PARTS = ("benefits", "margin", "issue", "yearly", "commission", "claims", "profit", "correction")
_YEARS = limits.OLDEST_AGE + 2  # the most that any contract's flows run for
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


class _Totals(NamedTuple):
    """By tariff, after the scenario where there is one. The first scenario is the base."""

    premium: Floats  # [scenario, tariff]
    reserve: Floats  # [scenario, tariff, state]
    policies: Floats  # [tariff, state]: those with a reserve
    cash: Floats  # [tariff, kind, year]
    lives: Floats  # [tariff, state, year]
    parts: Floats  # [tariff, part]
    uncharged: Floats  # [tariff]: left out for a blank in premium.charged
    stored: Floats  # [tariff]: rows of `reserves`, each of which may stand for several policies


def has_book(config: Config) -> bool:
    """Whether a run calls for any totals."""
    return _needs_every_policy(config) or any(terms.is_loaded for terms in config.products.values())


def _needs_every_policy(config: Config) -> bool:
    return bool(config.valuation or config.scenarios or config.output.cash_flows)


def value_book(config: Config, data: Dataset, tariffs: Sequence[Tariff]) -> Book:
    """One pass, or just a sample where the run only asks how its premiums divide."""
    valued, loaded = bool(config.valuation), any(tariff.terms.is_loaded for tariff in tariffs)
    whole = _needs_every_policy(config)
    cash_flows = whole and "cash_flows" not in config.output.skip
    sampled = not whole and data.size > _SAMPLE
    if sampled:
        data = InMemory(data.sample(_SAMPLE), data.covariates)
    totals = data.total(partial(book_totals, list(tariffs), config.scenarios, valued=valued, cash_flows=cash_flows))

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
    if loaded:
        rows = [
            key | dict(zip(_PARTS, (parts / parts.sum()).tolist(), strict=True))
            for key, parts in zip(keys, totals.parts, strict=True)
            if parts.sum() > 0
        ]
        book.exhibits["premium_split"] = {"rows": rows, "sample": _SAMPLE if sampled else None}
    if valued or cash_flows:
        book.notes.extend(_uncharged_notes(tariffs, totals.uncharged))
    return book


@np.errstate(all="ignore")  # whatever is not finite becomes a fault
def book_totals(
    tariffs: Sequence[Tariff], scenarios: Mapping[str, Scenario], batch: Batch, *, valued: bool, cash_flows: bool
) -> _Totals:
    """One batch's part. With a valuation, the policies that are no longer in force count only towards premiums."""
    chosen = batch.policies[ELIGIBLE].to_numpy(bool)
    if valued:
        totals = _sums(tariffs, scenarios, in_force(batch), valued=True, cash_flows=cash_flows)
        ended = chosen & (batch.policies[VALUATION_STATE] == NOT_IN_FORCE).to_numpy()
        if not (scenarios or any(tariff.terms.is_loaded for tariff in tariffs)) or not ended.any():
            return totals
        rest = _sums(tariffs, scenarios, Batch(batch.policies).where(ended), valued=False, cash_flows=False)
        return add(totals, rest._replace(uncharged=0))
    return _sums(tariffs, scenarios, Batch(batch.policies).where(chosen), valued=False, cash_flows=cash_flows)


def _sums(
    tariffs: Sequence[Tariff], scenarios: Mapping[str, Scenario], batch: Batch, *, valued: bool, cash_flows: bool
) -> _Totals:
    count, live, cases = len(tariffs), tariffs[0].states.live, 1 + len(scenarios)
    shapes = [(cases, count), (cases, count, live), (count, live), (count, len(_CASH), _YEARS), (count, live, _YEARS)]
    totals = _Totals._make(map(np.zeros, [*shapes, (count, len(_PARTS)), (count,), (count,)]))
    held, policies = holdings(tariffs, batch, from_issue=not valued), batch.policies
    holding_lives = np.array([counts(policies) * holders(tariff.terms, policies) for tariff in tariffs])
    paid = np.empty((count, len(batch)))

    def add_case(case: int, index: int, valuation: Valuation) -> None:
        rows, holding = valuation.cohort.rows, held[index]
        lives = holding_lives[index, rows]
        totals.premium[case, index] += (valuation.premium * lives).sum(where=lives > 0)
        if holding.position is not None:
            reserve = np.where(holding.valued[rows], valuation.reserve(paid[index, rows]) * lives, 0)
            totals.reserve[case, index] += np.bincount(holding.position.state[rows], reserve, live)

    for index, valuation in valuations(tariffs, policies, held, reused=cash_flows):
        rows = valuation.cohort.rows
        paid[index, rows], lives = held[index].premium(valuation), holding_lives[index, rows]
        add_case(0, index, valuation)
        totals.parts[index] += (_parts(valuation) * lives).sum(1, where=lives > 0)
        if cash_flows:
            flows = valuation.flows(paid[index, rows], lives * held[index].valued[rows])
            totals.cash[index, :, : flows.cash.shape[1]] += flows.cash
            totals.lives[index, :, : flows.lives.shape[1]] += flows.lives
    for case, (name, scenario) in enumerate(scenarios.items(), 1):
        try:
            for index, valuation in valuations(under(scenario, tariffs), policies, held):
                add_case(case, index, valuation)
        except DataError as error:
            raise DataError(f"scenarios.{name}: {error}") from None
    for index, holding in enumerate(held):
        totals.policies[index], totals.uncharged[index] = _head_counts(holding, holding_lives[index], live)
        totals.stored[index] = holding.valued.sum() * valued
    return totals


def _head_counts(holding: Holding, lives: Floats, live: int) -> tuple[Floats | float, float]:
    by_state = 0 if holding.position is None else np.bincount(holding.position.state, lives * holding.valued, live)
    return by_state, 0 if holding.charged is None else lives @ np.isnan(holding.charged)


def _parts(valuation: Valuation) -> Floats:
    """The present value of premiums at issue, divided as in _PARTS."""
    terms, values, tariff = valuation.terms, valuation.at_issue, valuation.tariff
    income = valuation.premium * values.annuity
    parts = [
        values.benefits,
        values.benefits * terms.margin,
        valuation.issue_expense,
        values.yearly,
        valuation.premium * values.commission,
        values.benefits * terms.expenses.claims,
        income * terms.profit,
    ]
    corrected = tariff.scale != 1 or tariff.shift != 0
    return np.array([*parts, (income - sum(parts)) * corrected])


def _flow_rows(keys: Sequence[Json], states: Sequence[str], totals: _Totals) -> tuple[list[Json], list[Json]]:
    """Each tariff's rows run to its last year with anything in it."""
    cash_rows, lives_rows = [], []
    for key, cash, lives in zip(keys, totals.cash, totals.lives, strict=True):
        for year in range(np.flatnonzero(cash.any(0) | lives.any(0)).max(initial=-1) + 1):
            cash_rows.append({**key, "year": year, **dict(zip(_CASH, cash[:, year].tolist(), strict=True))})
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
