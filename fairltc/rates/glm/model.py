"""Rates whose logarithm is linear in a design: the GLM and the GAM."""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints, Json
from fairltc.rates.design.matrix import Block, Design
from fairltc.rates.design.variables import Variables
from fairltc.rates.model import RateModel, Setting


class LogLinear(RateModel):
    """ln rate = design · coefficients, with one design, coefficient vector and covariance matrix per transition.

    Unless a term joins a clock with a covariate, the rates are the outer product of a factor per policy and
    a factor per age, and cost one multiplication each.
    """

    kind = "log_linear"

    def __init__(self, designs: Sequence[Design], coefficients: Sequence[Floats], covariances: Sequence[Floats]):
        self.designs = list(designs)
        self.coefficients = list(coefficients)
        self._covariances = list(covariances)
        sharing: dict[str, list[int]] = {}
        for transition, design in enumerate(designs):
            sharing.setdefault(str(design.formula), []).append(transition)
        self._shared = [
            (designs[transitions[0]], transitions, np.array([coefficients[each] for each in transitions]))
            for transitions in sharing.values()
        ]

    @property
    def columns(self) -> frozenset[str]:
        return frozenset().union(*(design.columns for design in self.designs))

    @property
    def covariances(self) -> list[Floats]:
        return self._covariances

    def rates(self, policies: pd.DataFrame, ages: Ints) -> Floats:
        return self.average_rates(policies, ages, [])

    def average_rates(self, policies: pd.DataFrame, ages: Ints, settings: Sequence[Setting]) -> Floats:
        variables = Variables(policies, ages)
        imposed = {name for setting in settings for name in setting.levels}
        rates = np.empty((len(self.designs), *variables.shape))
        with np.errstate(over="ignore", invalid="ignore"):
            for design, transitions, coefficients in self._shared:
                fixed = [block for block in design.blocks if not block.variables & imposed]
                by_age, by_policy = _factors(design, fixed, variables, coefficients)
                if varied := [block for block in design.blocks if block.variables & imposed]:
                    by_policy = by_policy * sum(
                        setting.weight
                        * np.multiply(*_factors(design, varied, variables.under(setting.levels), coefficients))
                        for setting in settings
                    )
                for position, transition in enumerate(transitions):
                    np.multiply(by_age[position], by_policy[position], out=rates[transition])
        return rates.T

    def gradients(self, policies: pd.DataFrame, ages: Ints, sensitivity: Floats) -> list[Floats]:
        variables = Variables(policies, ages)
        by_log_rate = self.rates(policies, ages).T
        by_log_rate *= sensitivity.T
        if not np.isfinite(by_log_rate.sum()):
            by_log_rate[sensitivity.T == 0] = 0
        gradients = [np.empty((len(design.names), len(policies))) for design in self.designs]
        over_ages = by_log_rate.sum(axis=1)
        for design, transitions, _ in self._shared:
            for block in design.blocks:
                values = design.values(block, variables)
                if values.shape[1] > 1:
                    values = np.nan_to_num(values)  # undefined only at ages that do not count, or there is no price
                for transition in transitions:
                    own = gradients[transition][block.span]
                    if values.shape[1] == 1:
                        np.multiply(values[:, 0], over_ages[transition], out=own)
                    elif values.shape[2] == 1:
                        np.matmul(values[:, :, 0], by_log_rate[transition], out=own)
                    else:
                        np.einsum("cap,ap->cp", values, by_log_rate[transition], out=own)
        return [gradient.T for gradient in gradients]

    def explain_gap(self, policy: pd.DataFrame, ages: Ints) -> str:
        reasons = (design.explain_gap(Variables(policy, ages)) for design, _, _ in self._shared)
        return next(filter(None, reasons), None) or super().explain_gap(policy, ages)

    def to_json(self) -> Json:
        return {
            "transitions": [
                {
                    **design.to_json(),
                    "coefficients": dict(zip(design.names, coefficients.tolist(), strict=True)),
                    "covariance": covariance.tolist(),
                }
                for design, coefficients, covariance in zip(
                    self.designs, self.coefficients, self.covariances, strict=True
                )
            ]
        }

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        parts = saved["transitions"]
        designs = [Design.from_json(part) for part in parts]
        coefficients = [
            np.array([part["coefficients"][name] for name in design.names], float)
            for part, design in zip(parts, designs, strict=True)
        ]
        return cls(designs, coefficients, [np.array(part["covariance"], float) for part in parts])


def _factors(
    design: Design, blocks: Iterable[Block], variables: Variables, coefficients: Floats
) -> tuple[Floats, Floats]:
    """The exponential of the blocks' effects, as one factor for the terms in age alone and one for the rest."""
    ages = variables.ages
    each_own = ages.shape[1] > 1 and ages.size > 0
    # Where policies have their own ages, terms in age are computed once per distinct age and looked up.
    distinct = Variables(variables.policies, np.arange(ages.min(), ages.max() + 1)) if each_own else variables
    by_age, by_policy = np.zeros((2, len(coefficients), 1, 1))
    advancing = []
    for block in blocks:
        if block.variables == {"age"}:
            by_age = by_age + design.effect(block, distinct, coefficients)
        elif any(map(variables.advances, block.variables)):
            advancing.append(block)
        else:
            by_policy = by_policy + design.effect(block, variables, coefficients)
    for block in advancing:  # last, because they widen the sum to every age
        by_policy = by_policy + design.effect(block, variables, coefficients)
    by_age = np.exp(by_age)
    if each_own and by_age.shape[1] > 1:
        by_age = by_age[:, :, 0].take(ages - ages.min(), axis=1)
    return by_age, np.exp(by_policy)
