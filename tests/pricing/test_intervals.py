from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from numpy.testing import assert_allclose

from fairltc.pricing.premiums import premium_gradients, quotes
from tests.support.pricing import Gompertz, any_tariff, error_by_repricing, examples, people, tariff_of


@examples(20)
@given(any_tariff())
def test_the_backward_pass_agrees_with_repricing(tariff):
    policies = people(60, 60, 60, risk=[-1, 0.5, -1])
    found = quotes([tariff], policies, 0.95).std_error[0]
    assert_allclose(found, error_by_repricing(tariff, policies), rtol=2e-6, atol=2e-9)


@pytest.mark.parametrize("frequency", [1, 365, "continuous"])
@pytest.mark.parametrize("rates", [(0.25, 0.25, 1e-30, 0.5), (1e-3, 1e-3, 1e-3, 1e-3), (300, 0.1, 200, 0.3)])
def test_errors_where_eigenvalues_meet_or_lie_far_apart(rates, frequency):
    uncertain = [np.diag([rate**2, 1e-3, 0]) for rate in rates]
    model = replace(Gompertz.constant(*rates), known=uncertain)
    tariff = tariff_of(model=model, while_in={"disabled": 1}, on_entry={"dead": 1}, frequency=frequency, term=5)
    assert_allclose(quotes([tariff], people(60), 0.95).std_error[0], error_by_repricing(tariff, people(60)), rtol=1e-5)


def test_bounds_are_symmetric_on_the_log_scale():
    quoted = quotes([tariff_of(while_in={"disabled": 1})], people(60, 70), 0.95)
    assert_allclose(quoted.lower * quoted.upper, quoted.premium**2)
    assert_allclose(np.log(quoted.upper / quoted.premium), 1.959963985 * quoted.std_error / quoted.premium)


def test_a_price_of_zero_has_an_interval_of_no_width():
    quoted = quotes([tariff_of(while_in={"disabled": "amount"})], people(60, 110, amount=[0, 1]), 0.95)
    assert not np.any([quoted.premium, quoted.std_error, quoted.lower, quoted.upper])


def test_a_model_without_covariances_has_no_interval():
    quoted = quotes([tariff_of(model=Gompertz.constant(0.1, 0.1, 0.1, 0.1), while_in={"disabled": 1})], people(60), 0.9)
    assert quoted.premium > 0
    assert np.isnan([quoted.std_error, quoted.lower, quoted.upper]).all()


def test_a_correction_is_taken_as_known():
    tariff = tariff_of(while_in={"disabled": 1}, benefit_limit=2)
    plain, scaled, shifted = quotes(
        [tariff, replace(tariff, scale=1.5), replace(tariff, shift=1)], people(60), 0.9
    ).std_error
    assert_allclose([scaled, shifted], [1.5 * plain, plain])


@pytest.mark.parametrize("term", [None, 6])
def test_gradients_for_many_issue_ages_at_once_give_each_policy_its_own_error(term):
    tariff = tariff_of(while_in={"disabled": "amount"}, premium={"while_in": "healthy"}, term=term, terminal_age=70)
    policies = people(60, 63, 61, 66, 70, 62, amount=[1, 2, 3, 4, 5, np.nan])
    pairs = zip(premium_gradients(tariff, policies), tariff.model.covariances, strict=True)
    errors = np.sqrt(sum(np.einsum("pi,ij,pj->p", gradient, covariance, gradient) for gradient, covariance in pairs))
    alone = [error_by_repricing(tariff, policies.iloc[[row]])[0] for row in range(5)]
    assert_allclose(errors, [*alone, 0], rtol=1e-6)
    assert_allclose(quotes([tariff], policies[:5], 0.9).std_error[0], alone, rtol=1e-6)
