import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import expm

from fairltc.config.states import StateModel
from fairltc.pricing.contracts.chain import Chain
from fairltc.pricing.kernels.exponential import exponential
from tests.support.enumeration import generator
from tests.support.portfolios import CARE
from tests.support.pricing import GRAPHS, examples


def step_probabilities(states, rates):
    chain = Chain(states, tuple(range(states.live)), tuple(range(states.live, len(states.states))))
    return exponential(*chain.generator(np.array(rates, float)[:, None], 1))[..., 0]


def graph_and_rates(rates):
    graphs = st.sampled_from([StateModel.of(graph) for graph in GRAPHS])
    return graphs.flatmap(lambda states: st.tuples(st.just(states), st.tuples(*[rates] * len(states.edges))))


@examples(100)
@given(graph_and_rates(st.sampled_from([0, 1e-12, 1e-5, 0.01, 0.25, 0.5, 3, 40, 2000])))
def test_it_agrees_with_scipy(case):
    states, rates = case
    assert_allclose(step_probabilities(states, rates), expm(generator(states, rates))[: states.live], atol=2e-12)


@examples(100)
@given(graph_and_rates(st.sampled_from([0, 1e-300, 1e-9, 0.3, 1e3, 1e9, 1e17, 1e60])))
def test_probabilities_sum_to_one_at_any_rates(case):
    probabilities = step_probabilities(*case)
    assert (probabilities >= 0).all()
    assert_allclose(probabilities.sum(1), 1, rtol=1e-12)


@pytest.mark.parametrize("gap", [0, 1e-15, 1e-9])
def test_equal_eigenvalues(gap):
    probabilities = step_probabilities(StateModel.of(CARE), [0.25, 0.25, 0, 0.5 + gap])
    assert_allclose(probabilities[0, :2], np.exp(-0.5) * np.array([1, 0.25 * (1 - gap / 2)]), rtol=1e-14)
