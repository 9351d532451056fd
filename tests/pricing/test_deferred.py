"""Elimination in continuous time."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fairltc.pricing.book.reserves import reserves
from fairltc.pricing.book.sums import book_totals
from fairltc.pricing.premiums import premiums, quotes
from fairltc.pricing.projection import project
from tests.support.portfolios import CARE
from tests.support.pricing import GRAPHS, LIFE, Gompertz, error_by_repricing, in_force, people, tariff_of

TERMS = {"interest": (0.05, -0.01, 0.02), "growth": 0.04, "terminal_age": 64, "frequency": "continuous"}
CASES = [
    tariff_of(CARE, while_in={"disabled": "amount"}, premium={"while_in": "healthy"}, elimination=0.25, **TERMS),
    tariff_of(CARE, while_in={"healthy": (1, 3, 2)}, on_entry={"dead": 1}, elimination=1, term=3.5, **TERMS),
    tariff_of(GRAPHS[1], while_in={"lapsed": 1}, elimination=0.5, **TERMS),
    tariff_of(GRAPHS[-1], while_in={"ill": 1}, elimination=1.25, **TERMS),
    tariff_of(CARE, on_entry={"disabled": 1, "dead": 2}, premium={"while_in": "healthy", "term": 2.5}, **TERMS),
]


def in_the_limit(value, tariff):
    """Richardson's extrapolation from three step lengths."""
    coarse, middle, fine = (
        value(replace(tariff, terms=tariff.terms.model_copy(update={"frequency": steps}))) for steps in (24, 48, 96)
    )
    return (coarse - 6 * middle + 8 * fine) / 3


@pytest.mark.parametrize("tariff", CASES)
def test_prices_reserves_and_cash_flows_are_the_limit_of_short_steps(tariff):
    live = tariff.states.live
    stays = [
        [(state % live, max(time - stay, 0), time)]
        for state in (0, 1)
        for stay in (0.125, 1.5)
        for time in (0, 1.375, 2, 2.875)
    ]
    batch = in_force(people(*[60] * len(stays)), stays)

    def value(tariff):
        totals = book_totals([tariff], {}, batch, valued=True, cash_flows=True)
        found = premiums([tariff], batch.policies), reserves([tariff], batch)["reserve"], totals.cash, totals.lives
        return np.concatenate([np.ravel(each) for each in found])

    assert_allclose(value(tariff), in_the_limit(value, tariff), rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("tariff", CASES)
def test_errors_and_cash_flows(tariff):
    policies = people(60, 61)
    assert_allclose(quotes([tariff], policies, 0.9).std_error[0], error_by_repricing(tariff, policies), rtol=1e-5)
    flows = project(tariff, policies[:1]).cash_flows
    assert flows["benefits_pv"].sum() == pytest.approx(flows["premiums_pv"].sum(), rel=1e-12)


@pytest.mark.parametrize("wait", [0.1, 90 / 365, 2, 9.7, 10, 12])
def test_a_deferred_annuity_at_a_constant_force(wait):
    terms = {"elimination": wait, "frequency": "continuous", "term": 10}
    tariff, force = tariff_of(LIFE, Gompertz.constant(0.02), while_in={"healthy": 1}, **terms), 0.02 + math.log(1.03)
    expected = max(math.exp(-force * wait) - math.exp(-force * 10), 0) / force
    assert premiums([tariff], people(40))[0, 0] == pytest.approx(expected, rel=1e-12)
