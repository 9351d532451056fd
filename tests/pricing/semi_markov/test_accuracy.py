"""Values under rates that depend on the stay, against closed forms, simulated lives and repricing."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from fairltc.errors import ConfigError
from fairltc.pricing.premiums import premium_gradients, premiums
from fairltc.pricing.semi_markov import grid, recursion
from tests.support.pricing import people, tariff_of
from tests.support.stays import RECOVERY, TWO_LEVELS, Staying, engine_of, simulated, standing

WEEK = 7 / 365.25
WEEKLY_BANDS, FAST_RECOVERY = (0, WEEK, 2 * WEEK, 3 * WEEK, 0.25), (30, 20, 12, 5, 0.5)
CLAIMS = Staying.of((0, 0.25, 1), 0.3, 0.03, (3, 0.8, 0.1), (0.6, 0.3, 0.15), age=0.08, risk=0.2, onset=(0, 0, -0.1, 0))


def continuance(bands, rates, since, time):
    """The chance that a stay which has lasted `since` years lasts `time` more."""
    spent = np.diff(np.clip([*bands, np.inf], since, since + time))
    return np.exp(-spent @ rates)


def integral(function, bands, since, start, end):
    return quad(function, start, end, points=[edge - since for edge in bands if start < edge - since < end])[0]


@pytest.mark.parametrize("since", [0, 0.013, 0.4])
def test_a_stay_with_no_way_back_is_exact(since):
    graph, model = {"healthy": ["dead"]}, Staying.of(WEEKLY_BANDS, FAST_RECOVERY)
    weekly = tariff_of(graph, model, while_in={"healthy": 52}, frequency=52, term=2, elimination=4 / 52)
    times = np.arange(20, 104) - 15.5  # it has served none of its four weeks
    expected = sum(continuance(WEEKLY_BANDS, FAST_RECOVERY, since, each / 52) * 1.03 ** (-each / 52) for each in times)
    position = standing(step=15.5, state=0, time_in_state=since)
    assert_allclose(engine_of(weekly, people(60)).values([position])[1, 0], expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("bands", "recovery", "incidence", "elimination"),
    [
        (WEEKLY_BANDS, FAST_RECOVERY, 0.5, 0),
        (WEEKLY_BANDS, FAST_RECOVERY, 3, 0.08),
        ((0, 0.3, 0.3 + WEEK), (1, 30, 0.2), 0.1, 0.5),
        ((0, 0.25, 1, 2), (2, 0.7, 0.2, 0.05), 0.05, 0.25),
    ],
)
def test_repeated_claims_follow_the_renewal_equation(bands, recovery, incidence, elimination):
    """With rates that ignore age, and cover that outlasts everyone, each return to health is a fresh start."""
    death, force, since = 0.5, np.log(1.5), 0.03
    exits = np.array(recovery) + death + force

    def claim(since):
        """The value of its payments, and that of 1 on recovery."""

        def lasting(time):
            return continuance(bands, exits, since, time)

        def recovering(time):
            return lasting(time) * recovery[np.searchsorted(bands, since + time, "right") - 1]

        return integral(lasting, bands, since, max(elimination - since, 0), 20), integral(
            recovering, bands, since, 0, 20
        )

    falling_ill, (paid, recovers) = incidence / (incidence + death + force), claim(0)
    healthy = falling_ill * paid / (1 - falling_ill * recovers)
    model = Staying.of(bands, incidence, death, recovery, death)
    terms = {"while_in": {"disabled": 1}, "frequency": "continuous", "interest": 0.5, "term": 14}
    engine = engine_of(tariff_of(RECOVERY, model, elimination=elimination, **terms), people(60))
    found = engine.values([standing(step=0.37, state=1, time_in_state=since, served=since)])
    assert_allclose(found.ravel(), [healthy, np.dot(claim(since), [1, healthy])], rtol=5e-4)


@pytest.mark.parametrize(
    ("graph", "model", "terms"),
    [
        (RECOVERY, CLAIMS, {"frequency": 4, "elimination": 0.5, "benefit_limit": 1, "growth": 0.05}),
        (RECOVERY, CLAIMS, {"frequency": 1, "on_entry": {"disabled": 0.5, "dead": 2}}),
        (RECOVERY, Staying.of(WEEKLY_BANDS, 2, 0.1, FAST_RECOVERY, 0.2), {"frequency": 12, "elimination": 1 / 12}),
        (TWO_LEVELS, Staying.drawn(TWO_LEVELS, (0, 0.3, 0.7), seed=5), {"frequency": 2, "benefit_limit": 1.5}),
    ],
)
@pytest.mark.parametrize("on_claim", [False, True])
def test_values_are_those_of_simulated_lives(graph, model, terms, on_claim):
    paying = {state: 1 for state in graph if state != "healthy"}
    tariff = tariff_of(graph, model, while_in=paying, premium={"while_in": ["healthy"]}, terminal_age=63, **terms)
    position = standing(step=0.6 * terms["frequency"], state=1, time_in_state=0.2, served=1, used=1, onset_age=58)
    lives = np.array(simulated(tariff, 60, 60_000, position if on_claim else None))
    found = engine_of(tariff, people(60, risk=0.0)).values([position])[int(on_claim), :, 0]
    assert (np.abs(found - lives.mean(1)) < 3.5 * lives.std(1) / np.sqrt(lives.shape[1])).all()


@pytest.mark.parametrize(
    "terms",
    [
        {"frequency": 4, "elimination": 0.25, "benefit_limit": 1, "premium": {"while_in": ["healthy"]}},
        {"frequency": "continuous", "elimination": 0.2, "on_entry": {"dead": 1}},
    ],
)
def test_gradients_are_those_of_repricing(terms):
    tariff, policies = tariff_of(RECOVERY, CLAIMS, while_in={"disabled": 1}, term=2.5, **terms), people(60, 60)
    gradients = np.array(premium_gradients(tariff, policies))
    for transition, of_transition in enumerate(gradients):
        nudge = np.zeros_like(CLAIMS.coefficients)
        nudge[transition] = np.random.default_rng(transition).normal(0, 1e-5, nudge.shape[1])
        nudge *= (CLAIMS.coefficients != 0) & ((np.arange(6) > 2) | (transition > 1))  # no new clocks
        nudge[transition, :3] += 1e-5
        up, down = premiums([replace(tariff, model=CLAIMS.nudged(sign * nudge)) for sign in (1, -1)], policies)
        assert_allclose(of_transition @ nudge[transition], (up - down) / 2, rtol=1e-4)


@pytest.mark.parametrize(
    "terms",
    [
        {"frequency": 1, "on_entry": {"disabled": 1}},
        {"frequency": 12, "elimination": 1 / 12, "benefit_limit": 0.5},
        {"frequency": 52, "elimination": 2 / 52},
    ],
)
def test_far_shorter_ticks_move_no_value_by_a_thousandth(monkeypatch, terms):
    """Simulated lives cannot tell errors so small, and steps have no closed form."""
    model = Staying.of(WEEKLY_BANDS, 1, 0.05, FAST_RECOVERY, 0.2, age=0.08)
    tariff = tariff_of(RECOVERY, model, while_in={"disabled": 1}, premium={"while_in": ["healthy"]}, term=2, **terms)
    position = standing(step=0.3 * terms["frequency"], state=1, time_in_state=0.01)
    usual = engine_of(tariff, people(60)).values([position])
    monkeypatch.setattr(grid, "TOLERANCE", grid.TOLERANCE / 30)
    finer = engine_of(tariff, people(60)).values([position])
    assert 0 < np.abs(usual / finer - 1).max() < 1e-3


def test_a_price_does_not_depend_on_the_policies_beside_it():
    tariff = tariff_of(RECOVERY, CLAIMS, while_in={"disabled": 1}, frequency=4, elimination=0.25, term=3)
    policies = people(60, 60, 60, 60, risk=[-3.0, 0, 0, 9])
    alone = [premiums([tariff], policies.iloc[[row]])[0, 0] for row in range(4)]
    assert_allclose(premiums([tariff], policies)[0], alone, rtol=1e-12)


@pytest.mark.parametrize("model", [CLAIMS, Staying.drawn(RECOVERY, (0, 0.5, 0.9, 2), seed=1, fastest=1)])
@pytest.mark.parametrize("terms", [{}, {"elimination": 0.25, "benefit_limit": 1}])
def test_the_compiled_sweeps_give_what_numpy_gives(monkeypatch, model, terms):
    tariff = tariff_of(RECOVERY, model, while_in={"disabled": 1}, frequency=4, terminal_age=64, **terms)
    position = standing(11, step=2.5, state=1, time_in_state=0.3, served=1, used=1)
    position = position._replace(step=np.linspace(0, 9, 11), state=np.arange(11) % 2)
    found = []
    for threshold, history in ((np.inf, 1e9), (0, 5000)):
        monkeypatch.setattr(recursion, "WORTH_COMPILING", threshold)
        monkeypatch.setattr(recursion, "_HISTORY", int(history))
        engine = engine_of(tariff, people(*[60] * 11))
        flows = engine.flows(position, np.ones((1, 1, 11)), np.ones(11))
        found.append([engine.values([position]), *flows, *engine.gradients(np.ones((1, 11)))])
    for by_numpy, compiled in zip(*found, strict=True):
        assert_allclose(compiled, by_numpy, rtol=1e-7, atol=1e-13)  # gradients hold differences, which magnify rounding


def test_rates_that_call_for_too_many_ticks_are_refused():
    model = Staying.of((0, 0.1, 30), 300, 0.01, (300, 3, 1), 0.01)
    with pytest.raises(ConfigError, match="some rates are so high"):
        premiums([tariff_of(RECOVERY, model, while_in={"disabled": 1})], people(60))
