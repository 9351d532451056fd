"""The audit's kernels: published figures, independent fits, and how often intervals hold the truth."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import optimize, sparse, stats

from fairltc.audit.statistics import estimates
from fairltc.audit.statistics.distributions import Distributions, Histogram, choose_edges
from fairltc.audit.statistics.estimates import ModelError, Moments
from fairltc.audit.statistics.proxy import _non_negative_solution, demographic_unfairness, proxy_discrimination
from fairltc.audit.statistics.smooths import smooth


def membership(codes, size):
    """Everyone, then each group."""
    return sparse.csc_array(np.vstack([np.ones(len(codes)), codes == np.arange(size)[:, None]]))


def moments(codes, size, values):
    members = membership(codes, size)
    return Moments.of(members, members.sum(axis=1), values)[1:]


def test_the_published_uf_and_pd():
    """Lindholm et al.: X is uniform, P(D = 1 | X) = X, and the best estimate is 1/2 + X + D."""
    steps = (np.arange(400) + 0.5) / 400
    x, chance = (grid.ravel() for grid in np.meshgrid(steps, steps + 1e-9))
    unaware, best = 0.5 + 2 * x, np.array([0.5 + x, 1.5 + x])
    assert demographic_unfairness(moments(chance < x, 2, unaware)) == approx(1 / 3, abs=1e-4)
    assert proxy_discrimination(unaware, best, np.ones(len(x))) == approx(1 / 4, abs=1e-12)
    assert proxy_discrimination(1 + x, best, np.ones(len(x))) == approx(0, abs=1e-12)


@pytest.mark.parametrize("weights", [(0.2, 0.3, 0.1), (1.5, 0.4, 0), (-0.5, 0.6, 0.2)])
def test_pd_is_the_constrained_minimum(weights):
    rng = np.random.default_rng(1)
    best = rng.lognormal(size=(3, 200))
    prices = weights @ best + rng.normal(size=200)
    found = optimize.minimize(
        lambda mix: np.var(prices - mix @ best) / prices.var(),
        np.zeros(3),
        bounds=[(0, 1)] * 3,
        constraints={"type": "ineq", "fun": lambda mix: 1 - mix.sum()},
        tol=1e-13,
    )
    assert proxy_discrimination(prices, best, np.ones(200)) == approx(found.fun, rel=1e-7)


def test_non_negative_least_squares_match_scipy_with_repeated_columns_too():
    rng = np.random.default_rng(6)
    for rows, columns in rng.integers(1, 9, (100, 2)):
        matrix, target = rng.normal(size=(rows, columns))[:, rng.integers(columns, size=columns)], rng.normal(size=rows)
        found = _non_negative_solution(matrix, target)
        assert (found >= 0).all()
        expected = optimize.nnls(np.unique(matrix, axis=1), target)[1]
        assert np.linalg.norm(matrix @ found - target) == approx(expected, abs=1e-9)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.lists(st.integers(-3, 9), min_size=1, max_size=12), min_size=2, max_size=4))
def test_distributions_with_ties_match_scipy(samples):
    codes, size = np.repeat(np.arange(len(samples)), list(map(len, samples))), len(samples)
    spread = Distributions.exact(membership(codes, size), np.concatenate(samples).astype(float))
    largest, area = spread.distances(np.ones(size + 1, int))
    pairs = [[stats.ks_2samp(one, other, method="exact").statistic for one in samples] for other in samples]
    assert spread.pairwise_distances(np.arange(1, size + 1)) == approx(np.array(pairs))
    assert largest.value[1:] == approx(pairs[0])
    assert area.value[1:] == approx([stats.wasserstein_distance(own, samples[0]) for own in samples])
    assert spread.quantile(0.25).value[1:] == approx([np.quantile(own, 0.25) for own in samples])


def test_bins_keep_within_their_bound_and_count_shared_premiums_exactly():
    rng = np.random.default_rng(2)
    codes = rng.integers(2, size=60_000)
    prices = np.where(rng.random(len(codes)) < 0.3, 1.0, rng.lognormal(0.2 * codes, 1))
    edges, members = choose_edges(prices[:10_000], np.ones(10_000)), membership(codes, 2)
    binned = Distributions.binned(Histogram.of(members, prices, edges), edges)
    own, other = prices[codes == 1], prices[codes == 0]
    largest, area = binned.distances(np.ones(3, int))
    assert 0 < binned.error < 0.003
    assert 0 <= stats.ks_2samp(own, other).statistic - largest.value[2] + 1e-12 < binned.error
    assert area.value[2] == approx(stats.wasserstein_distance(own, other), rel=0.01)
    assert binned.quantile(0.5).value[2] == approx(1, rel=1e-12)
    assert (own <= binned.quantile(0.95).value[2]).mean() == approx(0.95, abs=binned.error)


def test_intervals_hold_the_truth():
    rng, trials, size = np.random.default_rng(3), 600, 150
    codes = np.repeat(np.arange(2 * trials), size)
    values = rng.normal(10 + 0.5 * (codes % 2), 1)
    members = sparse.vstack([np.ones((1, len(codes))), sparse.eye_array(2 * trials).tocsc()[:, codes]]).tocsc()
    members = sparse.csc_array(members)
    found = Moments.of(members, members.sum(axis=1), values)
    pairs = np.append(0, np.arange(2 * trials) // 2 * 2 + 1)

    def coverage(estimate, truth):
        return np.mean((estimate.lower[2::2] <= truth) & (truth <= estimate.upper[2::2]))

    assert coverage(estimates.mean_ratio(found, pairs, ModelError.none(len(pairs))), 1.05) == approx(0.95, abs=0.025)
    assert coverage(estimates.standardized_difference(found, pairs, 1), 0.5) == approx(0.95, abs=0.025)
    few = codes < 200
    spread = Distributions.exact(members[:201][:, np.flatnonzero(few)], values[few])
    for estimate, truth in zip(spread.distances(pairs[:201]), [2 * stats.norm.cdf(0.25) - 1, 0.5], strict=True):
        assert coverage(estimate, truth) >= 0.95
        assert np.mean(estimate.lower[2::2] > 0) > 0.5


def test_moments_keep_their_precision_far_from_zero():
    values = 1e7 + np.random.default_rng(4).normal(size=1000)
    codes = np.arange(1000) % 2
    merged = moments(codes[:301], 2, values[:301]) + moments(codes[301:], 2, values[301:])
    assert merged.variance == approx([values[::2].var(ddof=1), values[1::2].var(ddof=1)], rel=1e-8)


@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R, with mgcv")
def test_the_smooth_and_its_band_match_mgcv(tmp_path):
    rng = np.random.default_rng(5)
    ages = rng.integers(50, 81, 1500)
    prices = 2 + np.sin(ages / 6) + rng.normal(0, 0.5, len(ages))
    pd.DataFrame({"age": ages, "price": prices}).to_csv(tmp_path / "points.csv")
    script = """
        fit <- mgcv::gam(price ~ s(age, bs = "cr"), data = read.csv("points.csv"), method = "REML")
        write.csv(predict(fit, data.frame(age = 50:80), se.fit = TRUE), "fit.csv")
    """
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path, check=True)
    expected = pd.read_csv(tmp_path / "fit.csv")
    found_ages, found = smooth(moments(ages, 131, prices))
    assert list(found_ages) == list(range(50, 81))
    assert found.value == approx(expected["fit"].to_numpy(), abs=1e-4)
    assert (found.upper - found.value) / estimates.Z == approx(expected["se.fit"].to_numpy(), rel=1e-3)


def test_a_line_is_its_own_smooth_and_few_ages_give_their_means():
    ages = np.arange(40, 60)
    assert smooth(moments(ages, 131, 3.0 * ages))[1].value == approx(3.0 * ages)
    found_ages, found = smooth(moments(np.array([40, 40, 70]), 131, np.array([1.0, 2, 5])))
    assert (list(found_ages), list(found.value)) == ([40, 70], [1.5, 5])
