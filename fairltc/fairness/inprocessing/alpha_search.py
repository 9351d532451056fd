"""The choice of alpha: rising values, and the parity of the prices that each one gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairltc.arrays import Bools
from fairltc.config.settings import Config
from fairltc.errors import FitError
from fairltc.fairness.groups import Grouping
from fairltc.fairness.method import Pricer
from fairltc.fairness.parity import largest_gap, reaches_parity, reference_ages
from fairltc.portfolio.batch import ELIGIBLE, Batch, counts, issued_at
from fairltc.rates.networks.model import Network

ALPHAS = (0.0, 0.01, 0.03, 0.1, 0.2, 0.4, 0.8, 1.6, 4.0, 10.0)
_SAME_GAP = 0.01  # a gap this near the least is not worth a larger alpha


class Parity(NamedTuple):
    """The largest distances between groups, over products and reference ages. NaN without two groups to compare."""

    held_out_gap: float
    sample_gap: float
    reached: bool
    smallest_group: int  # its eligible policies in the sample


@dataclass(frozen=True)
class Trial:
    """The network that training has reached at one alpha."""

    alpha: float
    network: Network
    steps: int  # at this alpha and those below it
    settled: bool  # whether the adversaries' losses had stopped moving
    parity: Parity


class ParityCheck:
    """Prices a sample's eligible policies at the reference ages.

    Parity must hold among those held out, whom a network cannot have learnt by heart, and among all, where there is
    less noise to allow for.
    """

    def __init__(self, config: Config, sample: Batch, held_out: Bools, pricer: Pricer) -> None:
        eligible = sample.policies[ELIGIBLE].to_numpy(bool)
        self.policies, self.held_out = sample.policies[eligible].reset_index(drop=True), held_out[eligible]
        # How much cover a group buys is no fault of the rates, and could hide one.
        amounts = [name for name, use in config.uses.items() if use.role == "amount"]
        lives = counts(self.policies)
        self.policies = self.policies.assign(**self.policies[amounts].mul(lives, axis=0).sum() / max(lives.sum(), 1))
        self.groups = Grouping.of(self.policies, config.sensitive)
        self.ages = reference_ages(config, sample) if len(self.groups.labels) > 1 else ()
        self.pricer, self.tolerance = pricer, config.fairness.tolerance
        if not self.ages and config.fairness.alpha == "auto":
            raise FitError(
                "fairness.alpha: auto compares the prices of groups, and the sample has no two groups of eligible "
                "policies. Widen eligible, or give alpha a number."
            )

    def __call__(self, network: Network) -> Parity:
        prices = [row for age in self.ages for row in self.pricer(network, issued_at(self.policies, age))]
        held_out = [(row[self.held_out], self.groups.where(self.held_out)) for row in prices]
        everyone = [(row, self.groups) for row in prices]
        largest = (
            np.fmax.reduce([largest_gap(*each) for each in part], initial=np.nan) for part in (held_out, everyone)
        )
        reached = bool(prices) and all(reaches_parity(*each, self.tolerance) for each in held_out + everyone)
        held_out_gap, sample_gap = map(float, largest)
        return Parity(held_out_gap, sample_gap, reached, round(min(self.groups.sizes, default=0)))


def alphas(config: Config) -> tuple[float, ...]:
    """The alphas to train at. A given one is reached by the same steps, so it gives the model that `auto` chose."""
    alpha = config.fairness.alpha
    return ALPHAS if alpha == "auto" else (*(lower for lower in ALPHAS if lower < alpha), alpha)


def is_high_enough(config: Config, trials: Sequence[Trial]) -> bool:
    """Whether `auto` may stop: at parity, or after two trials with the whole sample within tolerance.

    By then an adversary has nothing left to find, and a gap among held-out policies will not yield to more alpha.
    """
    within = [trial.parity.sample_gap <= config.fairness.tolerance for trial in trials[-2:]]
    return config.fairness.alpha == "auto" and (trials[-1].parity.reached or within == [True, True])


def choose(config: Config, trials: Sequence[Trial]) -> Trial:
    """The last trial. If `auto` missed parity, the lowest that came about as near as any."""
    if config.fairness.alpha != "auto" or trials[-1].parity.reached:
        return trials[-1]
    least = min(trial.parity.sample_gap for trial in trials)
    lowest = next((trial for trial in trials if trial.parity.sample_gap <= least + _SAME_GAP), trials[-1])
    # The distance ignores scale, so it cannot see an adversary shrink a gap that keeps its order.
    return trials[-1] if lowest.alpha == 0 and lowest.parity.sample_gap > config.fairness.tolerance else lowest


def describe(config: Config, method: str, trial: Trial) -> str:
    """A note on whether the chosen trial reached parity."""
    held_out_gap, sample_gap, reached, smallest_group = trial.parity
    if np.isnan(sample_gap):
        return f"Parity of {method} was not measured: the sample has no two groups of eligible policies."
    held_out = "not measurable" if np.isnan(held_out_gap) else f"{held_out_gap:.3f}"
    figures = (
        f"The largest distance between groups is {sample_gap:.3f} in the sample and {held_out} among held-out "
        f"policies. The tolerance is {config.fairness.tolerance:g}, widened for sampling noise; the smallest group "
        f"has {smallest_group:,} eligible policies."
    )
    if reached and smallest_group < config.audit.thin:
        return f"{method} stopped at alpha {trial.alpha:g}: a group is too small to tell if there is parity. {figures}"
    if reached and sample_gap > config.fairness.tolerance:
        return f"{method} came within sampling noise of parity with alpha {trial.alpha:g}. {figures}"
    if reached:
        return f"{method} reached parity with alpha {trial.alpha:g}. {figures}"
    cure = "Drop covariates that stand for the group" if config.fairness.alpha == "auto" else "Raise fairness.alpha"
    return f"{method} did not reach parity with alpha {trial.alpha:g}. {figures} {cure}, or try transport."
