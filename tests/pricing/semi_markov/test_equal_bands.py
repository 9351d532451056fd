"""With equal rates in every band and at every onset, each result is the Markov engine's."""

from dataclasses import replace

import numpy as np
from hypothesis import Phase, given, note, settings
from hypothesis import strategies as st

from fairltc.pricing.engine import Position
from fairltc.pricing.semi_markov.engine import SemiMarkov
from fairltc.rates.model import StateClocks
from tests.support.pricing import Gompertz, any_tariff, people
from tests.support.stays import engine_of

QUICK = settings(deadline=None, derandomize=True, phases=[Phase.generate])


class Clocked(Gompertz):
    state_clocks = StateClocks()

    def rates(self, policies, ages):
        level, slope, loading = self.coefficients.T
        return level * np.exp(slope * (ages[..., None] - 60) + loading * policies["risk"].to_numpy()[:, None, None])


@st.composite
def engines(draw, count=3):
    """Both engines, on a tariff whose model only claims to have clocks."""
    tariff = draw(any_tariff())
    transitions = st.frozensets(st.integers(0, len(tariff.states.edges) - 1))
    model = Clocked(tariff.model.coefficients, tariff.model.known)
    by_time = draw(transitions)
    bands = draw(st.sampled_from([(0.0, 0.25, 1.0), (0.0, 0.1, 0.13, 0.77), (0.0, 1.5, 9.0)]))
    model.state_clocks = StateClocks(bands, by_time, draw(transitions.filter(lambda each: each or by_time)))
    policies = people(*[draw(st.sampled_from([60, 60, 61, 63, 64]))] * count)
    semi_markov = engine_of(replace(tariff, model=model), policies)
    note(f"{tariff.terms!r}, {tariff.states}, {model.state_clocks}")
    assert isinstance(semi_markov, SemiMarkov)
    return semi_markov, engine_of(tariff, policies)


def anywhere(contract, seed, count=3):
    rng, live = np.random.default_rng(seed), contract.chain.states.live
    step = rng.uniform(0, contract.steps + 1.5, count)
    step = np.where(rng.random(count) < 0.4, np.floor(step), step)
    state = rng.integers(live, size=count)
    began_in = np.where(step % 1, rng.integers(live, size=count), state)
    served = np.minimum(rng.integers(4, size=count), np.ceil(step))
    served *= np.isin(began_in, [contract.chain.position(name) for name in contract.terms.while_in])
    used = np.floor(rng.random(count) * step)
    onset_age = contract.issue_age + rng.integers(-2, 2, count)
    return Position(step, state, began_in, served, used, rng.uniform(0, 2, count), onset_age)


@settings(max_examples=60, parent=QUICK)
@given(engines(), st.integers(0, 99))
def test_values_at_issue_and_later(both, seed):
    later = [anywhere(both[0].contract, seed)]
    np.testing.assert_allclose(*(engine.values(later) for engine in both), rtol=1e-9, atol=1e-12)


@settings(max_examples=25, parent=QUICK)
@given(engines(), st.integers(0, 99))
def test_cash_flows_and_lives(both, seed):
    contract, rng = both[0].contract, np.random.default_rng(seed)
    arguments = anywhere(contract, seed), rng.random((2, contract.legs, 3)), rng.random(3)
    flows, expected = (engine.flows(*arguments) for engine in both)
    # Between two ticks, lives and continuous payments are interpolated.
    np.testing.assert_allclose(flows.cash, expected.cash, rtol=1e-3 if contract.continuous else 1e-9, atol=1e-12)
    np.testing.assert_allclose(flows.lives, expected.lives, atol=1e-3)


@settings(max_examples=20, parent=QUICK)
@given(engines(count=1))
def test_projections(both):
    np.testing.assert_allclose(*(engine.by_policy_year() for engine in both), rtol=1e-9, atol=1e-12)
    for part, expected in zip(*(engine.occupancy() for engine in both), strict=True):
        np.testing.assert_allclose(part, expected, rtol=1e-9, atol=1e-12)
