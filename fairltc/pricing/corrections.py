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
from fairltc.portfolio.batch import ELIGIBLE, GROUP_SEPARATOR, Batch
from fairltc.portfolio.dataset import Dataset
from fairltc.pricing.premiums import premiums
from fairltc.pricing.tariff import Tariff
from fairltc.pricing.tilting import Tilt
from fairltc.rates.model import Mixing

_METHOD = "discrimination_free"


class _Totals(NamedTuple):
    """By tariff, over the eligible policies."""

    premium: Floats
    lowest: list[Floats]  # one entry for each batch
    policies: int


def correct(config: Config, data: Dataset, tariffs: Sequence[Tariff]) -> tuple[Json, list[str]]:
    """The changes that `fairness.correction` calls for, which `restore` applies, and notes.

    Uniform and proportional corrections take one pass over the data. KL takes about four more.
    """
    kind, fair = config.fairness.correction, [tariff for tariff in tariffs if tariff.method == _METHOD]
    if kind == "none" or not fair or not (mixture := fair[0].model.mixing):
        return {}, []
    best = [replace(tariff, method="best_estimate", model=mixture.model) for tariff in fair]
    alone = [mixture.reweighted(row) for row in np.eye(len(mixture.groups))[mixture.weights > 0] if kind == "kl"]
    totals = _totals(data, [*best, *fair, *(replace(tariff, model=model) for model in alone for tariff in fair)])
    if totals.policies == 0:
        return {}, ["No policy is eligible, so there is no bias to correct."]

    by_model = totals.premium.reshape(-1, len(fair))
    target, total, by_group = by_model[0], by_model[1], by_model[2:]
    if kind == "kl":
        changes = _tilts(
            data, fair, [Tilt(mixture.weights, *each) for each in zip(by_group.T, total, target, strict=True)]
        )
    elif kind == "uniform":
        lowest = np.min(totals.lowest, axis=0)[len(fair) :]
        changes = list(map(_shift, fair, (target - total) / totals.policies, lowest))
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
    prices = premiums(tariffs, batch.policies[batch.policies[ELIGIBLE].to_numpy(bool)])
    return _Totals(prices.sum(1), [prices.min(1, initial=np.inf)], prices.shape[1])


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


def _tilts(data: Dataset, fair: list[Tariff], tilts: list[Tilt]) -> list[Json]:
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
