"""The measures of one series of premiums, for every group at once. docs/audit.md defines them.

`efficiency` is each group's effective size over its size. It widens intervals, and changes no estimate.
"""

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from fairltc.arrays import Bools, Floats, Ints
from fairltc.audit.premiums.sums import Cost
from fairltc.audit.premiums.uncertainty import Errors
from fairltc.audit.statistics import estimates
from fairltc.audit.statistics.distributions import Distributions
from fairltc.audit.statistics.estimates import EVERYONE, Estimate, Moments, Paired, Proportions, bare

QUANTILES = {"premium_p05": 0.05, "premium_p25": 0.25, "median_premium": 0.5, "premium_p75": 0.75, "premium_p95": 0.95}


class Measure(NamedTuple):
    """`scope` is `own` for a figure of a group alone; the others compare it with its reference."""

    name: str
    estimate: Estimate
    scope: Literal["own", "gap", "test"] = "own"
    term: str | None = None
    includes_rate_error: Bools | None = None  # by group, for the measures whose intervals can


def levels(premiums: Moments, spread: Distributions, errors: Errors, efficiency: Floats) -> Iterator[Measure]:
    yield Measure("policies", bare(premiums.count))
    mean = estimates.mean(premiums, errors.total.variance)
    yield Measure("mean_premium", mean, includes_rate_error=errors.includes_rates)
    for name, level in QUANTILES.items():
        yield Measure(name, spread.quantile(level, efficiency))


def disparities(
    premiums: Moments, spread: Distributions, errors: Errors, efficiency: Floats, reference: Ints
) -> Iterator[Measure]:
    both = errors.includes_rates & errors.includes_rates[reference]
    yield Measure("mean_ratio", estimates.mean_ratio(premiums, reference, errors.total), "gap", None, both)
    yield Measure("mean_difference", estimates.welch(premiums, reference, errors.total)[0], "gap", None, both)
    standardized = estimates.standardized_difference(premiums, reference, efficiency)
    yield Measure("standardized_mean_difference", standardized, "gap")
    # The test is of the premiums as they were set, whether or not the rates behind them are right.
    _, statistic, p_value = estimates.welch(premiums, reference, errors.groups)
    yield Measure("t_statistic", bare(statistic), "test")
    yield Measure("t_p_value", bare(p_value), "test")

    largest, area = spread.distances(reference, efficiency)
    yield Measure("ks_distance", largest, "gap")
    yield Measure("wasserstein_distance", area, "gap")

    favoured = Proportions(spread.at_most_median(), premiums.count).effective(efficiency)
    statistic, p_value = favoured.z_test(reference)
    yield Measure("favourable_rate", favoured.share())
    yield Measure("adverse_impact_ratio", favoured.ratio(reference), "gap")
    yield Measure("z_statistic", bare(statistic), "test")
    yield Measure("z_p_value", bare(p_value), "test")


def denials(denied: Floats, eligible: Floats, efficiency: Floats, reference: Ints) -> Iterator[Measure]:
    accepted = denied + eligible
    turned_away, admitted = (Proportions(hits, accepted).effective(efficiency) for hits in (denied, eligible))
    statistic, p_value = turned_away.z_test(reference)
    yield Measure("applicants", bare(accepted))
    yield Measure("denial_rate", turned_away.share())
    yield Measure("denial_odds_ratio", turned_away.odds_ratio(reference), "gap")
    yield Measure("eligibility_ratio", admitted.ratio(reference), "gap")
    yield Measure("denial_z_statistic", bare(statistic), "test")
    yield Measure("denial_z_p_value", bare(p_value), "test")


def costs(cost: Cost, efficiency: Floats) -> Iterator[Measure]:
    """Against the best estimate of the same policies."""
    count, paired = cost.premiums.first.count, cost.premiums.effective(efficiency)
    relative = paired.excess()
    overall = relative.value[EVERYONE]
    alone = count == count[EVERYONE]  # nobody is left to subsidise
    subsidy = np.where(alone, 0 * overall, count * (paired.difference.mean - overall * paired.second.mean))
    subsidy_variance = np.where(alone, np.nan, count**2 * paired.variance_beyond(overall))
    yield Measure("mean_premium_change", estimates.mean(paired.difference))
    yield Measure("total_premium_change", relative)
    yield Measure("share_paying_more", Proportions(cost.paying_more, count).effective(efficiency).share())
    yield Measure("share_paying_less", Proportions(cost.paying_less, count).effective(efficiency).share())
    yield Measure("cross_subsidy", estimates.symmetric(subsidy, subsidy_variance, paired.first.count - 1))


def loss_ratio(present_values: Paired, efficiency: Floats) -> Measure:
    return Measure("loss_ratio", Estimate(*(1 + part for part in present_values.effective(efficiency).excess())))
