"""Bias corrections: discrimination-free premiums that add up to the best-estimate total, product by product.

They are those of Lindholm, Richman, Tsanakas and Wüthrich (ASTIN Bulletin 52, 2022).
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from fairltc.arrays import Floats, Json
from fairltc.config.settings import Config
from fairltc.errors import FitError
from fairltc.fairness.unknown.memberships import Memberships
from fairltc.fairness.unknown.rates import mixed_by
from fairltc.portfolio.batch import GROUP_SEPARATOR, Batch, counts
from fairltc.portfolio.dataset import Dataset
from fairltc.pricing.premiums import premiums
from fairltc.pricing.tariff import Tariff, eligible
from fairltc.rates.model import Mixing

_METHOD = "discrimination_free"
_TOLERANCE = 1e-11  # of the total
_MOST_TRIALS = 60
_STEEPEST = 40.0  # asinh of the tilt: beyond it, all the weight is on one group


class _Totals(NamedTuple):
    """By tariff, over the eligible policies that hold its product."""

    premium: Floats
    lowest: list[Floats]  # one entry for each batch
    policies: Floats


def correct(
    config: Config, data: Dataset, tariffs: Sequence[Tariff], memberships: Memberships | None = None
) -> tuple[Json, list[str]]:
    """The changes that `fairness.correction` calls for, which `restore` applies, and notes.

    Uniform and proportional corrections take one pass over the data. KL takes about four more.
    """
    kind, fair = config.fairness.correction, [tariff for tariff in tariffs if tariff.method == _METHOD]
    if kind == "none" or not fair or not (mixture := fair[0].model.mixing):
        return {}, []
    by_own_group = mixed_by(memberships, mixture.model) if memberships else mixture.model
    best = [replace(tariff, method="best_estimate", model=by_own_group) for tariff in fair]
    alone = [mixture.reweighted(row) for row in np.eye(len(mixture.groups))[mixture.weights > 0] if kind == "kl"]
    totals = _totals(data, [*best, *fair, *(replace(tariff, model=model) for model in alone for tariff in fair)])
    if not totals.policies.any():
        return {}, ["No policy is eligible, so there is no bias to correct."]

    by_model = totals.premium.reshape(-1, len(fair))
    target, total, by_group = by_model[0], by_model[1], by_model[2:]
    if kind == "kl":
        changes = _tilts(
            data, fair, [Tilt(mixture.weights, *each) for each in zip(by_group.T, total, target, strict=True)]
        )
    elif kind == "uniform":
        lowest = np.min(totals.lowest, axis=0)[len(fair) :]
        changes = list(map(_shift, fair, (target - total) / np.maximum(totals.policies[: len(fair)], 1), lowest))
    else:
        changes = list(map(_scale, fair, total, target))
    notes = [
        f"The {kind} correction takes the {_METHOD} total of {tariff.product} from {before:,.8g} to the "
        f"best-estimate total of {after:,.8g}: {_in_words(change, mixture)}."
        for tariff, change, before, after in zip(fair, changes, total, target, strict=True)
    ]
    return {tariff.product: change for tariff, change in zip(fair, changes, strict=True)}, notes


def restore(tariffs: Sequence[Tariff], saved: Json) -> list[Tariff]:
    """Apply the corrections that `correct` found to uncorrected tariffs."""
    return [
        _changed(tariff, saved[tariff.product]) if tariff.method == _METHOD and tariff.product in saved else tariff
        for tariff in tariffs
    ]


def _changed(tariff: Tariff, change: Json) -> Tariff:
    if "weights" in change and tariff.model.mixing:
        return replace(tariff, model=tariff.model.mixing.reweighted(change["weights"]))
    return replace(tariff, scale=change.get("scale", 1.0), shift=change.get("shift", 0.0))


def _totals(data: Dataset, tariffs: list[Tariff]) -> _Totals:
    return data.total(partial(_batch_totals, tariffs))


def _batch_totals(tariffs: list[Tariff], batch: Batch) -> _Totals:
    policies = eligible(batch.policies)
    prices, lives = premiums(tariffs, policies), counts(policies)
    held = ~np.isnan(prices) & (lives > 0)
    return _Totals((prices * lives).sum(1, where=held), [prices.min(1, initial=np.inf, where=held)], held @ lives)


def _shift(tariff: Tariff, shift: float, lowest: float) -> Json:
    if lowest + shift < 0:
        raise FitError(
            f"fairness.correction: uniform takes {-shift:.6g} off every price of {tariff.product}, which makes the "
            f"lowest, {lowest:.6g}, negative. Use proportional or kl."
        )
    return {"shift": float(shift)}


def _scale(tariff: Tariff, total: float, target: float) -> Json:
    if total == 0 and target > 0:
        raise FitError(
            f"fairness.correction: every {_METHOD} price of {tariff.product} is zero, so no factor can give the "
            f"best-estimate total of {target:.6g}. Check fairness.weights, or use uniform."
        )
    return {"scale": float(target / total) if total else 1.0}


def _tilts(data: Dataset, fair: list[Tariff], tilts: list["Tilt"]) -> list[Json]:
    """Each pass tries new weights for every product that is still off its total."""
    while open_ := [(tariff, tilt) for tariff, tilt in zip(fair, tilts, strict=True) if not tilt.solved]:
        trials = [_changed(tariff, {"weights": tilt.propose(tariff.product)}) for tariff, tilt in open_]
        for (_, tilt), total in zip(open_, _totals(data, trials).premium, strict=True):
            tilt.record(total)
    return [{"weights": tilt.weights.tolist()} for tilt in tilts]


def _in_words(change: Json, mixture: Mixing) -> str:
    if "weights" in change:
        pairs = zip(mixture.groups, change["weights"], strict=True)
        return "the weights become " + ", ".join(f"{GROUP_SEPARATOR.join(group)} {w:.5f}" for group, w in pairs)
    if "scale" in change:
        return f"every premium is multiplied by {change['scale']:.6g}"
    return f"every premium changes by {change['shift']:+.6g}"


class Tilt:
    """Finds the weights ∝ P*(s) exp(b z(s)) at which premiums add up to `target`.

    z(s), `by_group`, is the total with everyone priced as group s, for the groups that have weight. The search runs
    over the tilted mean of z, not over b: the total is nearly linear in that mean, and equals it at both ends.
    """

    def __init__(self, weights: Floats, by_group: Floats, total: float, target: float) -> None:
        self.weights, self._prior, self._by_group, self._target = weights, weights, by_group, target
        self._tried = [(by_group.min(), by_group.min()), (by_group.max(), by_group.max())]  # means, and their totals
        self.record(total)

    def record(self, total: float) -> None:
        """Take the total at the current `weights`."""
        self._tried.append((self._mean(self.weights), total))
        self.solved = abs(total - self._target) <= _TOLERANCE * self._target

    def propose(self, product: str) -> Floats:
        """Move `weights` to the next ones to try."""
        from scipy.optimize import brentq

        low, high = self._by_group.min(), self._by_group.max()
        margin = _TOLERANCE * self._target
        if low == high or not low - margin <= self._target <= high + margin or len(self._tried) > _MOST_TRIALS:
            raise FitError(
                f"fairness.correction: kl finds no weights that give {product} its best-estimate total of "
                f"{self._target:.6g}. With everyone in one group, the total runs from {low:.6g} to {high:.6g}. "
                "Use proportional or uniform."
            )
        least, most = (self._mean(self._tilted(end)) for end in (-_STEEPEST, _STEEPEST))
        mean = np.clip(self._next_mean(), least, most)
        self.weights = self._tilted(brentq(lambda tilt: self._mean(self._tilted(tilt)) - mean, -_STEEPEST, _STEEPEST))
        return self.weights

    def _next_mean(self) -> float:
        """Inverse interpolation through the three best trials, or else the middle of the bracket."""
        means, totals = np.array(self._tried).T
        misses = totals - self._target
        above = means[misses >= 0].min(initial=means.max())
        below = means[(misses < 0) & (means <= above)].max(initial=means.min())
        best = np.argsort(np.abs(misses))[:3]
        with np.errstate(all="ignore"):
            shares = [np.prod([misses[j] / (misses[j] - misses[i]) for j in best if j != i]) for i in best]
            guess = means[best[0]] + (means[best] - means[best[0]]) @ shares
        return guess if below <= guess <= above else (below + above) / 2

    def _tilted(self, tilt: float) -> Floats:
        scores = np.sinh(tilt) * (self._by_group - self._by_group.min()) / np.ptp(self._by_group)
        weights = self._prior.copy()
        weights[self._prior > 0] *= np.exp(scores - scores.max())
        return weights / weights.sum()

    def _mean(self, weights: Floats) -> float:
        return float(weights[self._prior > 0] @ self._by_group)
