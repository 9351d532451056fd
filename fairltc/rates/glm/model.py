"""Rates whose logarithm is linear in a design: the GLM and the GAM."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from fairltc.arrays import Bools, Floats, Ints, Json
from fairltc.portfolio.batch import ISSUE_AGE, ISSUE_YEAR
from fairltc.rates.design.matrix import Block, Design
from fairltc.rates.design.variables import NO_STAY, Stay, Variables
from fairltc.rates.model import RateModel, Setting, StateClocks
from fairltc.rates.tables.model import CERTAIN, GivenTables


class LogLinear(RateModel):
    """rate = table × exp(design · coefficients), with a design, coefficients and their covariance per transition.

    Unless a term joins a clock with a covariate, the rates are the outer product of a factor per policy and
    a factor per age, and cost one multiplication each.
    """

    kind = "log_linear"

    def __init__(
        self,
        designs: Sequence[Design],
        coefficients: Sequence[Floats],
        covariances: Sequence[Floats],
        given: GivenTables | None = None,
    ) -> None:
        self._given = given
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

    @cached_property
    def columns(self) -> frozenset[str]:
        tabulated = self._given.columns if self._given else frozenset()
        return tabulated.union(*(design.columns for design in self.designs))

    @cached_property
    def inputs(self) -> frozenset[str]:
        return self.columns.union([ISSUE_YEAR], *(design.formula.variables for design in self.designs))

    @property
    def given(self) -> GivenTables | None:
        return self._given

    @property
    def fitted(self) -> Bools:
        """By transition, whether it has coefficients: the formula `0` has none."""
        return np.array([not design.formula.is_zero for design in self.designs])

    @property
    def stay(self) -> Stay:
        """What the clocks of a stay mean in the formulas, which were all coded together."""
        return next((design.coding.stay for design in self.designs if design.coding.stay.clocks), NO_STAY)

    @cached_property
    def state_clocks(self) -> StateClocks:
        by_time, by_onset = (
            frozenset(transition for transition, design in enumerate(self.designs) if clock in design.clocks)
            for clock in ("time_in_state", "onset_age")
        )
        own = StateClocks(self.stay.bands, by_time, by_onset)
        return own.joined(self._given.state_clocks) if self._given else own

    @property
    def depends_on_issue(self) -> bool:
        # The stay in the first state begins at issue.
        used = (name for design in self.designs for name in design.formula.variables)
        own = not ({"duration", "year", ISSUE_AGE}.isdisjoint(used) and self.state_clocks.is_markov)
        return own or bool(self._given and self._given.depends_on_issue)

    @property
    def covariances(self) -> list[Floats]:
        return self._covariances

    def rates(self, policies: pd.DataFrame, ages: Ints) -> Floats:
        return self.average_rates(policies, ages, [])

    def average_rates(self, policies: pd.DataFrame, ages: Ints, settings: Sequence[Setting]) -> Floats:
        imposed = {name for setting in settings for name in setting.levels}
        if self._given and imposed & self._given.columns:
            return super().average_rates(policies, ages, settings)
        rates = np.empty((len(self.designs), ages.shape[-1], len(policies)))
        with np.errstate(over="ignore", invalid="ignore"):
            for design, transitions, coefficients in self._shared:
                variables = design.coding.variables(policies, ages)
                fixed = [block for block in design.blocks if not block.variables & imposed]
                by_age, by_policy = _factors(design, fixed, variables, coefficients)
                if varied := [block for block in design.blocks if block.variables & imposed]:
                    by_policy = by_policy * sum(
                        setting.weight
                        * np.multiply(*_factors(design, varied, variables.under(setting.levels), coefficients))
                        for setting in settings
                    )
                elif settings:
                    by_policy = by_policy * sum(setting.weight for setting in settings)
                for position, transition in enumerate(transitions):
                    np.multiply(by_age[position], by_policy[position], out=rates[transition])
            for own, table in zip(rates, self._given.tables, strict=True) if self._given else ():
                if table:
                    own *= table.rates(policies, ages).T
        return rates.T

    def left_out(self, rows: pd.DataFrame, ages: Ints) -> Bools | None:
        """Where a table keeps exposure out of every fit, as [row, age, transition]. None without tables."""
        return ~(self._given.rates(rows, ages) < CERTAIN) if self._given else None

    def rescaled(self, transition: int, factor: float, added_variance: float) -> "LogLinear":
        """With one transition's rates multiplied by `factor`, and a change in the variance of its intercept."""
        coefficients, covariances = [own.copy() for own in self.coefficients], [own.copy() for own in self.covariances]
        coefficients[transition][0] += np.log(factor)
        covariances[transition][0, 0] += added_variance
        return LogLinear(self.designs, coefficients, covariances, self._given)

    def gradients(self, policies: pd.DataFrame, ages: Ints, sensitivity: Floats) -> list[Floats]:
        by_log_rate = self.rates(policies, ages).T
        by_log_rate *= sensitivity.T
        if not np.isfinite(by_log_rate.sum()):
            by_log_rate[sensitivity.T == 0] = 0
        gradients = [np.empty((len(design.names), len(policies))) for design in self.designs]
        over_ages = by_log_rate.sum(axis=1)
        for design, transitions, _ in self._shared:
            variables = design.coding.variables(policies, ages)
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
        reasons = (design.explain_gap(design.coding.variables(policy, ages)) for design, _, _ in self._shared)
        otherwise = self._given.explain_gap if self._given else super().explain_gap
        return next(filter(None, reasons), None) or otherwise(policy, ages)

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
            ],
            "given": self._given.to_json() if self._given else None,
        }

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        parts = saved["transitions"]
        designs = [Design.from_json(part) for part in parts]
        coefficients = [
            np.array([part["coefficients"][name] for name in design.names], float)
            for part, design in zip(parts, designs, strict=True)
        ]
        covariances = [np.array(part["covariance"], float).reshape((len(part["covariance"]),) * 2) for part in parts]
        given = GivenTables.from_json(saved["given"]) if saved.get("given") else None
        return cls(designs, coefficients, covariances, given)


@dataclass(frozen=True)
class Refinement(RateModel):
    """A model that corrects a log-linear one. The base holds any tables and bands.

    One that reads more than the base does must widen `columns` and `inputs`.
    """

    base: LogLinear

    @property
    def columns(self) -> frozenset[str]:
        return self.base.columns

    @property
    def inputs(self) -> frozenset[str]:
        return self.base.inputs

    @property
    def given(self) -> GivenTables | None:
        return self.base.given

    @property
    def state_clocks(self) -> StateClocks:
        return self.base.state_clocks

    @property
    def depends_on_issue(self) -> bool:
        return self.base.depends_on_issue

    def explain_gap(self, policy: pd.DataFrame, ages: Ints) -> str:
        return self.base.explain_gap(policy, ages)

    def rescaled(self, transition: int, factor: float, added_variance: float) -> Self:
        return replace(self, base=self.base.rescaled(transition, factor, added_variance))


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
