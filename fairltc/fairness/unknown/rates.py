"""Rates that were fitted with the group unknown."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints, Json
from fairltc.fairness.method import Wrapper
from fairltc.fairness.unknown.memberships import Memberships
from fairltc.rates.model import RateModel, Setting
from fairltc.rates.saved import load_model, save_model


@dataclass(frozen=True)
class Correlated(Wrapper):
    """Rates by group, whose transitions' errors go together, because one latent group lies behind them all."""

    kind: ClassVar[str] = "correlated"

    model: RateModel
    covariance: Floats  # of all transitions' coefficients
    with_memberships: Floats  # their covariance with the parameters of the membership model

    @property
    def joint_covariance(self) -> Floats:
        return self.covariance

    def average_rates(self, policies: pd.DataFrame, ages: Ints, settings: Sequence[Setting]) -> Floats:
        return self.model.average_rates(policies, ages, settings)

    def to_json(self) -> Json:
        matrices = {"covariance": self.covariance.tolist(), "with_memberships": self.with_memberships.tolist()}
        return {"model": save_model(self.model), **matrices}

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        return cls(load_model(saved["model"]), np.array(saved["covariance"]), np.array(saved["with_memberships"]))


@dataclass(frozen=True)
class ByMembership(Wrapper):
    """The best estimate: each group's rates, mixed by the policy's own memberships.

    Its gradients end with one more block, for the parameters of the membership model.
    """

    kind: ClassVar[str] = "by_membership"

    model: RateModel
    memberships: Memberships

    @property
    def columns(self) -> frozenset[str]:
        return self.model.columns | self.memberships.columns

    @property
    def covariances(self) -> list[Floats] | None:
        own = self.model.covariances
        return own and [*own, self.memberships.covariance]

    @cached_property
    def joint_covariance(self) -> Floats | None:
        if (blocks := self.covariances) is None:
            return None
        if isinstance(self.model, Correlated):
            across = self.model.with_memberships
            return np.block([[self.model.covariance, across], [across.T, self.memberships.covariance]])
        ends = np.cumsum([len(block) for block in blocks])
        joint = np.zeros((ends[-1], ends[-1]))
        for block, end in zip(blocks, ends, strict=True):
            joint[end - len(block) : end, end - len(block) : end] = block
        return joint

    def rates(self, policies: pd.DataFrame, ages: Ints) -> Floats:
        shares = self.memberships.held_by(policies)
        if np.isin(shares, (0, 1)).all():
            certain = pd.Categorical.from_codes(shares.argmax(axis=0), self.memberships.groups)
            return self.model.rates(policies.assign(**{self.memberships.attribute: certain}), ages)
        parts = (
            _weighted(self.model.rates(members, ages), share)
            for members, share in zip(self._as_members(policies), shares, strict=True)
        )
        total = next(parts)
        for part in parts:
            total += part
        return total

    def gradients(self, policies: pd.DataFrame, ages: Ints, sensitivity: Floats) -> list[Floats]:
        shares = self.memberships.held_by(policies)
        by_group, by_share = [], np.empty_like(shares)
        for group, members in enumerate(self._as_members(policies)):
            by_group.append(self.model.gradients(members, ages, _weighted(sensitivity, shares[group])))
            by_share[group] = np.nansum(sensitivity * self.model.rates(members, ages), axis=(1, 2))
        by_log_odds = shares * (by_share - (shares * by_share).sum(axis=0))
        own = [np.sum(parts, axis=0) for parts in zip(*by_group, strict=True)]
        return [*own, self.memberships.chained(policies, by_log_odds)]

    def explain_gap(self, policy: pd.DataFrame, ages: Ints) -> str:
        shares = self.memberships.held_by(policy)[:, 0]
        for members, share in zip(self._as_members(policy), shares, strict=True):
            if share and not np.isfinite(self.model.rates(members, ages)).all():
                return self.model.explain_gap(members, ages)
        return f"its {self.memberships.attribute} cannot be inferred, for want of a rating factor. Give it every one"

    def _as_members(self, policies: pd.DataFrame) -> Iterator[pd.DataFrame]:
        for group in self.memberships.groups:
            yield Setting({self.memberships.attribute: group}, 1).apply(policies)

    def to_json(self) -> Json:
        return {"model": save_model(self.model), "memberships": self.memberships.to_json()}

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        return cls(load_model(saved["model"]), Memberships.from_json(saved["memberships"]))


def mixed_by(memberships: Memberships, model: RateModel) -> RateModel:
    """The best estimate from rates by group. Rates that do not depend on the group need no memberships."""
    return ByMembership(model, memberships) if memberships.attribute in model.columns else model


def _weighted(values: Floats, share: Floats) -> Floats:
    """[policy, age, transition] times each policy's share. A group that it cannot be in adds nothing, not NaN."""
    weighted = (values.T * share).T
    weighted[share == 0] = 0
    return weighted
