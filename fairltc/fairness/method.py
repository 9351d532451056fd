"""What a fairness method is built from: its inputs, and a base for rates that rest on another model's."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from fairltc.arrays import Floats, Ints
from fairltc.config.settings import Config
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.model import Fit, RateModel, StateClocks
from fairltc.rates.tables.model import GivenTables

Pricer = Callable[[RateModel, pd.DataFrame], Floats]  # premiums as [product, policy]


class MethodInputs(NamedTuple):
    """What the `fit` of a method in `config.methods.METHODS` is called with."""

    config: Config
    data: Dataset  # with MEMBERSHIP columns, where groups are inferred
    pricer: Pricer
    given: GivenTables | None = None  # the given tables, to pass on to `fit_rates`
    base: Fit | None = None  # the plain fit that the method builds on, if it names one


class Wrapper(RateModel):
    """Passes everything on to `model`. A method overrides what it changes."""

    model: RateModel

    @property
    def columns(self) -> frozenset[str]:
        return self.model.columns

    @property
    def state_clocks(self) -> StateClocks:
        return self.model.state_clocks

    @property
    def depends_on_issue(self) -> bool:
        return self.model.depends_on_issue

    @property
    def given(self) -> RateModel | None:
        return self.model.given

    @property
    def covariances(self) -> list[Floats] | None:
        return self.model.covariances

    @property
    def joint_covariance(self) -> Floats | None:
        return self.model.joint_covariance

    def rates(self, policies: pd.DataFrame, ages: Ints) -> Floats:
        return self.model.rates(policies, ages)

    def gradients(self, policies: pd.DataFrame, ages: Ints, sensitivity: Floats) -> list[Floats]:
        return self.model.gradients(policies, ages, sensitivity)

    def explain_gap(self, policy: pd.DataFrame, ages: Ints) -> str:
        return self.model.explain_gap(policy, ages)
