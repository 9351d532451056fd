"""Pricing by time on claim, against pricing by a Markov model and against simulating lives."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.harness import Comparison, in_turn, timed
from benchmarks.pricing import AS_SOLD, NUMBERS, THREE_STATES, draw_policies, draw_tariff
from fairltc.arrays import Floats, Ints
from fairltc.config.formula_parser import parse_formula
from fairltc.portfolio.batch import TIME_IN_STATE, WHOLE_ISSUE_AGE
from fairltc.pricing.premiums import premiums
from fairltc.pricing.tariff import Tariff
from fairltc.rates.design.matrix import Design
from fairltc.rates.design.variables import Stay
from fairltc.rates.glm.model import LogLinear

BANDS = (0.0, 0.25, 1.0, 2.0)
FACTORS = {"disabled->healthy": (8, 2.5, 0.8, 0.25), "disabled->dead": (4, 1.8, 1, 0.8)}  # on the Markov rate, by band
ACCURACY = 1e-3
HEALTHY, DISABLED = 0, 1


def run() -> Iterator[Comparison]:
    policies = draw_policies(30_000)
    markov = draw_tariff(THREE_STATES, AS_SOLD, ["sex", *NUMBERS[:3]])
    by_band = with_bands(markov)
    for tariff in (markov, by_band):
        premiums([tariff], policies)  # compiles
    seconds, markov_seconds = in_turn(lambda: premiums([by_band], policies), lambda: premiums([markov], policies))
    work = f"as sold, four bands of time on claim, {len(policies):,} policies with different rates"
    yield Comparison(work, "the same under a Markov model", seconds, markov_seconds, at_most=10)

    lives, policy = 1_000_000, policies[:1]
    simulation_seconds, (benefits, annuities) = timed(lambda: simulate(by_band, policy, lives), runs=1)
    premium = benefits.mean() / annuities.mean()
    error = np.std(benefits - premium * annuities) / benefits.mean()  # relative, for one life
    np.testing.assert_allclose(premiums([by_band], policy)[0, 0], premium, rtol=4 * error / np.sqrt(lives))
    needed = (1.96 * error / ACCURACY) ** 2
    yield Comparison(
        work,
        "simulating lives in NumPy",
        seconds,
        simulation_seconds * needed / lives * len(policies),
        remark=f"a policy needs {needed / 1e6:.1f} million lives to be within 0.1% 19 times in 20; timed on a million",
    )


def with_bands(markov: Tariff) -> Tariff:
    model = markov.model
    assert isinstance(model, LogLinear)
    designs, coefficients = list(model.designs), list(model.coefficients)
    for transition, factors in FACTORS.items():
        at = markov.states.transitions.index(transition)
        stay, levels = Stay(frozenset({"time_in_state"}), BANDS), {"time_in_state": [f"{edge:g}" for edge in BANDS]}
        formula = parse_formula(f"{designs[at].formula} + C(time_in_state)")
        designs[at] = Design(formula, replace(designs[at].coding, clock_levels=levels, stay=stay))
        first, *later = np.log(factors)
        coefficients[at] = np.concatenate([[coefficients[at][0] + first], coefficients[at][1:], later - first])
    return replace(markov, model=LogLinear(designs, coefficients, [np.eye(len(each)) * 1e-7 for each in coefficients]))


def simulate(tariff: Tariff, policy: pd.DataFrame, lives: int) -> tuple[Floats, Floats]:
    """Each life's present value of benefits, and of premiums of 1 a year, under AS_SOLD on three states.

    Lives jump from one move to the next, and a stay's payments are a difference of running totals.
    """
    rng, ages = np.random.default_rng(0), np.arange(policy[WHOLE_ISSUE_AGE].iloc[0], tariff.terms.terminal_age)
    rates = np.array([tariff.model.rates(policy.assign(**{TIME_IN_STATE: edge}), ages)[0] for edge in BANDS])
    month = np.arange(12 * len(ages) + 1)
    discount = 1.04 ** (-month / 12) / 12
    due, paid = (np.append(0, np.cumsum(each)) for each in (discount, discount * 1.03 ** (month // 12)))
    benefits, annuities = np.zeros((2, lives))
    served, left = np.zeros(lives, int), np.full(lives, 36)
    life, start, state = np.arange(lives), np.zeros(lives), HEALTHY
    while len(life):
        end, moves = _stay(rates[..., 2 * state : 2 * state + 2], start, len(BANDS) if state else 1, rng)
        first, stop = (np.minimum(np.ceil(12 * each), len(month)).astype(int) for each in (start, end))
        if state == HEALTHY:
            annuities[life] += due[stop] - due[first]
            served[life] *= stop == first
        else:
            paying = np.minimum(first + np.maximum(3 - served[life], 0), stop)
            payments = np.minimum(stop - paying, left[life])
            benefits[life] += paid[paying + payments] - paid[paying]
            served[life] += stop - first
            left[life] -= payments
        life, start, state = life[moves], end[moves], 1 - state
    return benefits * policy["benefit"].iloc[0], annuities


def _stay(rates: Floats, start: Floats, bands: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
    """When stays end, and which end in the other live state. `rates` is [band, year, that move or death]."""
    years, totals = np.arange(rates.shape[1] + 1), rates.sum(2)
    end, moves, hazard = np.full(len(start), np.inf), np.zeros(len(start), bool), rng.exponential(size=len(start))
    going = np.arange(len(start))
    for band, (lower, upper) in enumerate(zip(BANDS, (*BANDS[1:bands], np.inf), strict=False)):
        integral = np.append(0, totals[band].cumsum())
        before, after = (np.interp(start[going] + edge, years, integral) for edge in (lower, upper))
        ends = hazard[going] < after - before
        ending = going[ends]
        end[ending] = np.interp(before[ends] + hazard[ending], integral, years)
        moves[ending] = rng.random(len(ending)) < (rates[band, :, 0] / totals[band])[end[ending].astype(int)]
        hazard[going] -= after - before
        going = going[~ends]
    return end, np.flatnonzero(moves)
