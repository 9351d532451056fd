"""Tariffs under other assumptions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints, Json
from fairltc.config.products import Scenario
from fairltc.pricing.tariff import Tariff
from fairltc.rates.model import RateModel, StateClocks


@dataclass(frozen=True, eq=False)
class Scaled(RateModel):
    """Another model's rates, times a factor for each transition. It lasts for one valuation, and is never saved."""

    model: RateModel
    factors: Floats

    @property
    def columns(self) -> frozenset[str]:
        return self.model.columns

    @property
    def inputs(self) -> frozenset[str] | None:
        return self.model.inputs

    @property
    def state_clocks(self) -> StateClocks:
        return self.model.state_clocks

    def rates(self, policies: pd.DataFrame, ages: Ints) -> Floats:
        return (self.model.rates(policies, ages).T * self.factors[:, None, None]).T

    def explain_gap(self, policy: pd.DataFrame, ages: Ints) -> str:
        return self.model.explain_gap(policy, ages)

    def to_json(self) -> Json:
        raise NotImplementedError

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        raise NotImplementedError


def under(scenario: Scenario, tariffs: Sequence[Tariff]) -> list[Tariff]:
    """Tariffs that shared a model still share one. A bias correction stays as it was found."""
    factors = np.array([scenario.rates.get(name, 1.0) for name in tariffs[0].states.transitions])
    models = {id(each.model): Scaled(each.model, factors) if scenario.rates else each.model for each in tariffs}
    changed = []
    for tariff in tariffs:
        interest = tuple((np.atleast_1d(tariff.terms.interest) + scenario.interest).tolist())
        terms = tariff.terms.model_copy(update={"interest": interest})
        changed.append(replace(tariff, terms=terms, model=models[id(tariff.model)]))
    return changed
