"""One batch's part of the book's totals."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairltc.arrays import Floats
from fairltc.config import limits
from fairltc.config.products import Scenario
from fairltc.errors import DataError
from fairltc.portfolio.batch import ELIGIBLE, NOT_IN_FORCE, VALUATION_STATE, Batch, counts
from fairltc.portfolio.dataset import add
from fairltc.pricing.book.reserves import holdings, in_force, valuations
from fairltc.pricing.book.scenarios import under
from fairltc.pricing.tariff import Tariff, eligible, holders
from fairltc.pricing.valuation import Valuation

CASH = ("premiums", "benefits", "expenses")
PARTS = ("benefits", "margin", "issue", "yearly", "commission", "claims", "profit", "correction")
_YEARS = limits.OLDEST_AGE + 2  # the most that any contract's flows run for


class Totals(NamedTuple):
    """By tariff, after the scenario where there is one. The first scenario is the base."""

    premium: Floats  # [scenario, tariff]
    reserve: Floats  # [scenario, tariff, state]
    policies: Floats  # [tariff, state]: those with a reserve
    cash: Floats  # [tariff, kind, year]
    lives: Floats  # [tariff, state, year]
    parts: Floats  # [tariff, part]
    uncharged: Floats  # [tariff]: left out for a blank in premium.charged
    stored: Floats  # [tariff]: rows of `reserves`, each of which may stand for several policies


def book_totals(
    tariffs: Sequence[Tariff], scenarios: Mapping[str, Scenario], batch: Batch, *, valued: bool, cash_flows: bool
) -> Totals:
    """From where the policies stand if they are `valued`, and otherwise from issue."""
    if valued:
        return totals_in_force(tariffs, scenarios, batch, cash_flows=cash_flows)[0]
    return _sums(tariffs, scenarios, Batch(eligible(batch.policies)), valued=False, cash_flows=cash_flows)[0]


def totals_in_force(
    tariffs: Sequence[Tariff], scenarios: Mapping[str, Scenario], batch: Batch, *, cash_flows: bool
) -> tuple[Totals, pd.DataFrame, Floats]:
    """The totals, the policies in force, and their `reserve_values`. Those that have ended count only as sold."""
    current = in_force(batch)
    totals, reserves = _sums(tariffs, scenarios, current, valued=True, cash_flows=cash_flows)
    ended = (batch.policies[ELIGIBLE] & (batch.policies[VALUATION_STATE] == NOT_IN_FORCE)).to_numpy(bool)
    if ended.any() and (scenarios or any(tariff.terms.is_loaded for tariff in tariffs)):
        sold, _ = _sums(tariffs, scenarios, Batch(batch.policies).where(ended), valued=False, cash_flows=False)
        sold.uncharged[:] = 0
        totals = add(totals, sold)
    return totals, current.policies, reserves


@np.errstate(all="ignore")  # whatever is not finite becomes a fault
def _sums(
    tariffs: Sequence[Tariff], scenarios: Mapping[str, Scenario], batch: Batch, *, valued: bool, cash_flows: bool
) -> tuple[Totals, Floats]:
    """The totals, and the reserves behind those of the base."""
    count, live, cases = len(tariffs), tariffs[0].states.live, 1 + len(scenarios)
    shapes = [(cases, count), (cases, count, live), (count, live), (count, len(CASH), _YEARS), (count, live, _YEARS)]
    totals = Totals._make(map(np.zeros, [*shapes, (count, len(PARTS)), (count,), (count,)]))
    held, policies = holdings(tariffs, batch, from_issue=not valued), batch.policies
    holding_lives = np.array([counts(policies) * holders(tariff.terms, policies) for tariff in tariffs])
    paid, reserves = np.full((2, count, len(batch)), np.nan)

    def add_case(case: int, index: int, valuation: Valuation) -> None:
        rows, holding = valuation.cohort.rows, held[index]
        lives = holding_lives[index, rows]
        totals.premium[case, index] += (valuation.premium * lives).sum(where=lives > 0)
        if holding.position is not None:
            each, held_now = valuation.reserve(paid[index, rows]), holding.valued[rows]
            totals.reserve[case, index] += np.bincount(
                holding.position.state[rows], np.where(held_now, each * lives, 0), live
            )
            if case == 0:
                reserves[index, rows] = np.where(held_now, each, np.nan)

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
        if holding.position is not None:
            totals.policies[index] = np.bincount(holding.position.state, holding_lives[index] * holding.valued, live)
            totals.stored[index] = holding.valued.sum()
        if holding.charged is not None:
            totals.uncharged[index] = holding_lives[index] @ np.isnan(holding.charged)
    return totals, reserves


def _parts(valuation: Valuation) -> Floats:
    """The present value of premiums at issue, divided as in PARTS."""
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
