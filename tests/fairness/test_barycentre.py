import itertools
import json

import numpy as np
import ot
import pytest
from scipy import stats

from fairltc.fairness.preprocessing.barycentre import BarycentreMap, fit_barycentre

WEIGHTS = np.array([0.6, 0.3, 0.1])
MEANS = np.array([[0, 0, 0], [1, -1, 0.5], [-0.5, 2, 0]])
COVARIANCES = np.array([
    [[1, 0.8, 0], [0.8, 1, 0.2], [0, 0.2, 1]],
    [[2, -0.7, 0.3], [-0.7, 0.5, 0], [0.3, 0, 1]],
    [[0.4, 0, 0], [0, 3, -1], [0, -1, 2]],
])  # fmt: skip


def gaussian(group, size, rng):
    return rng.multivariate_normal(MEANS[group], COVARIANCES[group], size).T


def curved(group, size, rng):
    """Every group has the same means and covariances."""
    first, noise = rng.standard_normal((2, size))
    bend = [0.6, -0.6, 0][group]
    return np.array([first, bend * (first**2 - 1) + np.sqrt(1 - 2 * bend**2) * noise])


def money(group, size, rng):
    """Skewed income, wealth that is often zero, and a rounded measurement."""
    first, second, third = rng.standard_normal((3, size))
    wealth = np.exp(11 + [0.7, -0.3, 0.2][group] * first + 0.7 * second) * (rng.random(size) > [0.2, 0.45, 0.3][group])
    return np.array([np.exp(10 - 0.4 * group + 0.7 * first), wealth, np.round(27 + group + 4 * third)])


def sample(draw, size=10_000, seed=0):
    rng = np.random.default_rng(seed)
    return [draw(group, size, rng) for group in range(3)]


def draws(clouds):
    rng = np.random.default_rng(clouds[0].shape)
    return [rng.random(cloud.shape) for cloud in clouds]


def fitted(clouds):
    return fit_barycentre(clouds, draws(clouds), WEIGHTS, np.zeros(len(clouds[0]), bool), seed=0)


def moved(barycentre, clouds):
    return [barycentre.apply(*pair, group) for group, pair in enumerate(zip(clouds, draws(clouds), strict=True))]


def largest_distance(clouds):
    """Kolmogorov-Smirnov, between any two groups, along the axes and some random directions."""
    size = len(clouds[0])
    directions = np.vstack([np.eye(size), np.random.default_rng(0).standard_normal((8, size))]) / clouds[0].std(axis=1)
    pairs = itertools.combinations([directions @ cloud for cloud in clouds], 2)
    return max(stats.ks_2samp(*pair, axis=1, method="asymp").statistic.max() for pair in pairs)


def test_gaussian_groups_follow_the_closed_form():
    unit = WEIGHTS @ np.sqrt(np.diagonal(COVARIANCES, axis1=1, axis2=2))
    means, covariances = MEANS / unit, COVARIANCES / np.outer(unit, unit)
    mean, covariance = ot.gaussian.bures_wasserstein_barycenter(means, covariances, WEIGHTS)
    new = sample(gaussian, 2000, seed=1)
    for group, found in enumerate(moved(fitted(sample(gaussian, 30_000)), new)):
        matrix, shift = ot.gaussian.bures_wasserstein_mapping(means[group], mean, covariances[group], covariance)
        expected = (new[group].T / unit) @ matrix + shift
        assert np.sqrt(np.mean((found.T / unit - expected) ** 2)) < 0.04


def test_one_covariate_goes_to_the_mean_of_the_groups_quantiles():
    laws = [stats.gamma(2, scale=3), stats.lognorm(0.5, scale=4), stats.uniform(1, 9)]
    barycentre = fitted(sample(lambda group, size, rng: laws[group].rvs((1, size), random_state=rng), 50_000))
    ranks = np.linspace(0.02, 0.98, 25)
    expected = WEIGHTS @ [law.ppf(ranks) for law in laws]
    for found in moved(barycentre, [law.ppf(ranks)[None] for law in laws]):
        np.testing.assert_allclose(found[0], expected, rtol=0.03)


@pytest.mark.parametrize("draw", [gaussian, curved, money])
def test_new_points_lose_their_group(draw):
    new = sample(draw, 20_000, seed=1)
    assert largest_distance(new) > 0.1
    assert largest_distance(moved(fitted(sample(draw, 20_000)), new)) < 0.03


@pytest.mark.parametrize("draw", [curved, money])
def test_no_other_matching_of_the_same_points_is_much_cheaper(draw):
    new = sample(draw, 600, seed=1)
    unit = WEIGHTS @ [cloud.std(axis=1) for cloud in new]
    cost = optimum = 0
    for weight, start, end in zip(WEIGHTS, new, moved(fitted(sample(draw)), new), strict=True):
        costs = ot.dist(start.T / unit, end.T / unit)
        cost, optimum = cost + weight * costs.diagonal().mean(), optimum + weight * ot.emd2([], [], costs)
    assert cost < 1.1 * optimum


def test_two_curved_groups_meet_at_the_cost_of_the_exact_barycentre():
    # Halfway between two groups, each travels half the Wasserstein distance.
    clouds = sample(curved, 1500)[:2]
    barycentre = fit_barycentre(clouds, draws(clouds), np.array([0.5, 0.5]), np.zeros(2, bool), seed=0)
    cost = np.mean(
        [((end - start) ** 2).sum(axis=0) for start, end in zip(clouds, moved(barycentre, clouds), strict=True)]
    )
    assert cost == pytest.approx(ot.emd2([], [], ot.dist(clouds[0].T, clouds[1].T), numItermax=10**7) / 4, rel=0.25)


def test_units_do_not_matter():
    clouds, scale, shift = sample(money, 3000), np.array([[1e-3], [7.0], [100.0]]), np.array([[5.0], [0], [-40]])
    converted = [cloud * scale + shift for cloud in clouds]
    for plain, other in zip(moved(fitted(clouds), clouds), moved(fitted(converted), converted), strict=True):
        np.testing.assert_allclose((other - shift) / scale, plain, rtol=1e-4, atol=1e-2)


def test_a_shared_point_mass_stays_a_point_mass():
    clouds = [cloud[1:2] for cloud in sample(money)]
    for found in moved(fitted(clouds), clouds):
        assert found.min() == 0
        assert np.mean(found == 0) == pytest.approx(0.2, abs=0.02)


def test_far_tails_keep_their_order_and_go_no_further_out():
    barycentre = fitted([cloud[:1] for cloud in sample(money)])
    incomes = np.array([[0, 2e4, 1e7, 1e8, 1e12]])
    for found in moved(barycentre, [incomes] * 3):
        assert (np.diff(found) > 0).all()
        assert 0 <= found.min() <= found.max() <= 1e12


def test_constant_and_collinear_covariates_are_harmless():
    clouds = [np.vstack([cloud[0], 2 * cloud[0], np.full_like(cloud[0], 0.1)]) for cloud in sample(gaussian, 3000)]
    found = moved(fitted(clouds), clouds)
    assert largest_distance([cloud[:2] for cloud in found]) < 0.03
    for cloud in found:
        np.testing.assert_allclose(cloud[1], 2 * cloud[0], atol=0.01)
        assert (cloud[2] == 0.1).all()


def test_a_saved_map_is_the_same_map():
    clouds = sample(curved, 3000)
    barycentre = fitted(clouds)
    loaded = BarycentreMap.from_json(json.loads(json.dumps(barycentre.to_json())))
    assert barycentre.slices
    np.testing.assert_array_equal(moved(loaded, clouds), moved(barycentre, clouds))
