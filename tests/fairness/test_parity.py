import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from fairltc.fairness.groups import Grouping
from fairltc.fairness.parity import allowed_gap, gaps, largest_gap, reaches_parity, reference_ages, sampling_noise
from fairltc.portfolio.batch import COUNT, ELIGIBLE, WHOLE_ISSUE_AGE, Batch
from tests.support.portfolios import care_config

CONFIG = care_config()


def groups_of(*sizes):
    return Grouping(list("ABCD")[: len(sizes)], np.repeat(np.eye(len(sizes)), sizes, axis=0), np.ones(sum(sizes)))


def issued(ages, eligible=True):
    return Batch(pd.DataFrame({WHOLE_ISSUE_AGE: ages, ELIGIBLE: eligible}))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.integers(0, 6), min_size=2, max_size=20), min_size=2, max_size=4))
def test_the_largest_gap_is_scipys_even_with_ties(samples):
    expected = max(stats.ks_2samp(*pair, method="asymp").statistic for pair in itertools.combinations(samples, 2))
    prices = np.concatenate(samples).astype(float)
    assert largest_gap(prices, groups_of(*map(len, samples))) == pytest.approx(expected)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(50, 80), st.integers(0, 2), st.integers(1, 9)), min_size=1, max_size=15))
def test_counted_rows_give_the_gaps_noise_and_reference_ages_of_their_copies(rows):
    ages, group, lives = map(np.array, zip(*rows, strict=True))
    counted = Grouping(list("ABC"), np.eye(3)[group], lives * 1.0)
    copies = Grouping(list("ABC"), np.eye(3)[group.repeat(lives)], np.ones(lives.sum()))
    for own, theirs in zip(gaps(ages * 1.0, counted), gaps(ages.repeat(lives) * 1.0, copies), strict=True):
        assert own == pytest.approx(theirs)
    sample = Batch(issued(ages).policies.assign(**{COUNT: lives}))
    assert reference_ages(CONFIG, sample) == reference_ages(CONFIG, issued(ages.repeat(lives)))


def test_stated_groups_have_smirnovs_noise():
    assert gaps(np.arange(50.0), groups_of(20, 30))[0].noise == pytest.approx(sampling_noise(20, 30))


def test_memberships_give_the_gap_between_the_groups_behind_them():
    rng = np.random.default_rng(0)
    prices = rng.normal(rng.random(40_000) < 0.5)
    second = 1 / (1 + np.exp(0.5 - prices))
    grouping = Grouping(["A", "B"], np.column_stack([1 - second, second]), np.ones(len(prices)))
    assert largest_gap(prices, grouping) == pytest.approx(2 * stats.norm.cdf(0.5) - 1, abs=0.005)


def test_empty_groups_and_absent_prices_are_left_out():
    assert largest_gap(np.array([1, 2, np.nan, 1, 2]), groups_of(3, 0, 2)) == 0


def test_one_group_has_no_gap_and_no_parity():
    assert np.isnan(largest_gap(np.ones(3), groups_of(3, 0)))
    assert not reaches_parity(np.ones(3), groups_of(3, 0), 0.03)


def test_noise_is_the_critical_value_of_kolmogorovs_distribution():
    assert sampling_noise(300, 600, pairs=3) == pytest.approx(stats.kstwobign.isf(0.05 / 3) / 200**0.5, rel=1e-4)


def test_large_groups_are_held_to_the_tolerance():
    assert allowed_gap(0.03, sampling_noise(10**7, 10**7)) == pytest.approx(0.03, rel=1e-3)


def test_small_groups_with_the_same_prices_seldom_fail():
    rng = np.random.default_rng(0)
    assert np.mean([reaches_parity(rng.normal(size=450), groups_of(300, 100, 50), 0.03) for _ in range(300)]) > 0.94


def test_twice_the_tolerance_seldom_passes_in_groups_of_thousands():
    rng, groups = np.random.default_rng(0), groups_of(8000, 8000)
    shift = 2 * stats.norm.ppf(0.5 + 0.06 / 2) * groups.shares[:, 1]
    assert sum(reaches_parity(rng.normal(shift), groups, 0.03) for _ in range(40)) == 0


def test_reference_ages_are_round_and_come_from_eligible_policies():
    ages = np.arange(20, 81)
    assert reference_ages(care_config(), issued(ages, ages >= 50)) == (55, 65, 75)
    assert reference_ages(care_config(), issued([62, 62])) == (62,)
    assert reference_ages(care_config(), issued([62], False)) == ()


def test_given_reference_ages_win():
    assert reference_ages(care_config(fairness={"reference_ages": [70, 41]}), issued([62])) == (41, 70)
