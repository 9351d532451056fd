"""Discrimination-free rates (Lindholm, Richman, Tsanakas and Wüthrich, 2022), averaged before pricing."""

from collections.abc import Sequence
from typing import Self, cast

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints, Json
from fairltc.fairness.method import MethodInputs, Wrapper
from fairltc.fairness.weights import count_groups, group_weights
from fairltc.rates.model import Fit, Mixing, RateModel, Setting
from fairltc.rates.saved import load_model, save_model


def fit_mixture(inputs: MethodInputs) -> Fit:
    attributes, sizes = inputs.config.sensitive, count_groups(inputs.config.sensitive, inputs.data)
    weights = group_weights(inputs.config.fairness.weights, sizes)
    return Fit(Mixture(cast(Fit, inputs.base).model, attributes, list(sizes), weights))


class Mixture(Wrapper):
    """Σ over groups s of P*(s) × the best-estimate rate with the sensitive attributes set to s.

    A group is one level of each attribute. A policy's own group is never read.
    """

    kind = "mixture"

    def __init__(
        self,
        model: RateModel,
        attributes: Sequence[str],
        groups: Sequence[Sequence[str]],
        weights: Sequence[float] | Floats,
    ) -> None:
        self.model = model
        self.attributes = tuple(attributes)
        self.groups = [tuple(group) for group in groups]
        self.weights = np.array(weights, float)
        self._settings = [
            Setting(dict(zip(attributes, group, strict=True)), float(weight))
            for group, weight in zip(groups, weights, strict=True)
            if weight > 0
        ]

    def reweighted(self, weights: Sequence[float] | Floats) -> "Mixture":
        return Mixture(self.model, self.attributes, self.groups, weights)

    @property
    def columns(self) -> frozenset[str]:
        return self.model.columns - set(self.attributes)

    @property
    def inputs(self) -> frozenset[str] | None:
        return self.model.inputs

    @property
    def mixing(self) -> Mixing:
        return Mixing(self.model, self.groups, self.weights, self.reweighted)

    def rates(self, policies: pd.DataFrame, ages: Ints) -> Floats:
        return self.model.average_rates(policies, ages, self._settings)

    def gradients(self, policies: pd.DataFrame, ages: Ints, sensitivity: Floats) -> list[Floats]:
        by_group = [self.model.gradients(setting.apply(policies), ages, sensitivity) for setting in self._settings]
        weights = [setting.weight for setting in self._settings]
        return [sum(map(np.multiply, weights, parts), np.zeros(())) for parts in zip(*by_group, strict=True)]

    def explain_gap(self, policy: pd.DataFrame, ages: Ints) -> str:
        for setting in self._settings:
            if not np.isfinite(self.model.rates(member := setting.apply(policy), ages)).all():
                return self.model.explain_gap(member, ages)
        return super().explain_gap(policy, ages)

    def to_json(self) -> Json:
        return {
            "model": save_model(self.model),
            "attributes": list(self.attributes),
            "groups": [list(group) for group in self.groups],
            "weights": self.weights.tolist(),
        }

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        return cls(load_model(saved["model"]), saved["attributes"], saved["groups"], saved["weights"])
