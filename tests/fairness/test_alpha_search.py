"""The choice of alpha, with given prices in place of training."""

import numpy as np
import pytest

from fairltc.errors import FitError
from fairltc.fairness.inprocessing import alpha_search
from fairltc.portfolio.batch import ELIGIBLE, WHOLE_ISSUE_AGE, Batch
from tests.support.portfolios import as_policies, care_config, draw_people

AUTO = care_config(sensitive="group", fairness={"reference_ages": [60, 70]})
GIVEN = care_config(sensitive="group", fairness={"alpha": 0.05})


@pytest.fixture(scope="module")
def policies():
    people = as_policies(draw_people(30_000))
    return people.assign(held_out=people.index % 5 == 0, shift=people["group"] == "B")


def parity(policies, *products, config=AUTO):
    def pricer(model, priced):
        assert priced[ELIGIBLE].all()
        return np.array([priced.eval(product) for product in products])

    return alpha_search.ParityCheck(config, Batch(policies), policies["held_out"].to_numpy(), pricer)(None)


def trials(*gaps):
    return [alpha_search.Trial(a, None, 1, True, alpha_search.Parity(gap, gap, False, 9)) for a, gap in enumerate(gaps)]


def test_parity_must_hold_for_every_product_and_reference_age(policies):
    assert parity(policies, "bmi").reached
    assert not parity(policies, "bmi", "income").reached
    assert not parity(policies, f"bmi + 2 * shift * ({WHOLE_ISSUE_AGE} == 70)").reached


def test_parity_must_hold_among_held_out_policies_and_among_all(policies):
    only_held_out = parity(policies, "bmi + 1.1 * shift * held_out")
    only_the_rest = parity(policies, "bmi + 1.1 * shift * ~held_out")
    assert only_held_out.sample_gap < 0.04 < only_held_out.held_out_gap and not only_held_out.reached
    assert only_the_rest.held_out_gap < 0.05 < only_the_rest.sample_gap and not only_the_rest.reached


def test_without_two_eligible_groups_alpha_must_be_given(policies):
    policies = policies.assign(**{ELIGIBLE: policies["group"] == "A"})
    with pytest.raises(FitError, match="give alpha a number"):
        parity(policies, "bmi")
    trial = alpha_search.Trial(0.05, None, 1, True, parity(policies, "bmi", config=GIVEN))
    assert "was not measured" in alpha_search.describe(GIVEN, "adversarial", trial)


def test_a_given_alpha_is_reached_by_the_lower_trials_and_kept():
    assert alpha_search.alphas(GIVEN) == (0, 0.01, 0.03, 0.05)
    assert alpha_search.choose(GIVEN, trials(0.01, 0.3)).alpha == 1


def test_when_the_alphas_run_out_no_accuracy_is_spent_for_nothing():
    chosen = alpha_search.choose(AUTO, trials(0.4, 0.205, 0.2, 0.3))
    assert chosen.alpha == 1
    assert "did not reach parity with alpha 1." in alpha_search.describe(AUTO, "adversarial", chosen)


def test_the_search_stops_after_two_trials_with_the_whole_sample_within_tolerance():
    assert alpha_search.is_high_enough(AUTO, trials(0.2, 0.02, 0.02))
    assert not alpha_search.is_high_enough(AUTO, trials(0.2, 0.04, 0.02))
    assert not alpha_search.is_high_enough(GIVEN, trials(0.02, 0.02))


def test_a_gap_that_no_alpha_narrows_does_not_leave_the_adversary_out():
    assert alpha_search.choose(AUTO, trials(0.7, 0.7, 0.71)).alpha == 2


def test_parity_is_measured_at_a_common_amount_of_cover(policies):
    config = care_config(sensitive="group", products={"care": {"while_in": {"disabled": "cover"}, "interest": 0}})
    assert parity(policies.assign(cover=1 + policies["shift"]), "bmi * cover", config=config).reached


def test_a_tiny_group_is_not_said_to_have_parity():
    trial = alpha_search.Trial(0.1, None, 1, True, alpha_search.Parity(0.8, 0.3, True, 9))
    assert "too small to tell" in alpha_search.describe(AUTO, "adversarial", trial)
