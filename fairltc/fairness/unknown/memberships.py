"""The membership model: P(group | prior, X) ∝ prior × m(group | X) / m(group), where m is a multinomial logit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from fairltc.arrays import Bools, Floats, Json
from fairltc.fairness.groups import level_codes
from fairltc.fairness.unknown.features import Features
from fairltc.portfolio.batch import ID, MEMBERSHIP, PRIOR, Batch, chances


class Evidence(NamedTuple):
    """What is known of policies' groups from outside the model."""

    priors: Floats  # [group, policy]: 0 or 1 where the group is stated, and all 1 where nothing is known
    stated: Bools
    has_prior: Bools  # whether `priors` take the place of the portfolio's mix

    @classmethod
    def of(cls, policies: pd.DataFrame, attribute: str, groups: Sequence[str]) -> Self:
        codes = level_codes(policies[attribute], groups) if attribute in policies else np.full(len(policies), -1)
        given, stated = chances(policies, PRIOR), codes >= 0
        priors = np.full((len(groups), len(policies)), np.nan) if given is None else np.array(given.T, order="C")
        has_prior = ~np.isnan(priors[0])
        priors[:, ~has_prior] = 1
        priors[:, stated] = codes[stated] == np.arange(len(groups))[:, None]
        return cls(priors, stated, has_prior)


def softmax(log_odds: Floats) -> tuple[Floats, Floats]:
    """Probabilities down the first axis, and the logarithm of what they were divided by."""
    largest = log_odds.max(axis=0)
    odds = np.exp(log_odds - largest)
    total = odds.sum(axis=0)
    return odds / total, largest + np.log(total)


def against_first(coefficients: Floats, features: Floats) -> Floats:
    """Log odds as [group, policy]. The first group has no coefficients."""
    return np.vstack([np.zeros((1, features.shape[1])), coefficients @ features])


@dataclass(frozen=True)
class Memberships:
    """Each policy's chance of each group, given its prior and its rating factors, but not its history.

    `covariance` is that of the coefficients, group by group, followed by the logarithms of `mix`.
    """

    SCHEMA: ClassVar[pa.Schema] = pa.schema(
        {ID: pa.string(), "group": pa.string(), "prior": pa.float64(), "probability": pa.float64()}
    )

    attribute: str
    groups: tuple[str, ...]
    features: Features
    coefficients: Floats  # [group but the first, feature]
    mix: Floats  # m(group)
    covariance: Floats

    @property
    def columns(self) -> frozenset[str]:
        """The rating factors that it reads. The attribute and the priors are read too, where they are there."""
        return self.features.columns

    def probabilities(self, policies: pd.DataFrame) -> Floats:
        """[group, policy]. NaN where a rating factor is missing, unless the group is stated."""
        known = Evidence.of(policies, self.attribute, self.groups)
        log_odds = against_first(self.coefficients, self.features.matrix(policies))
        with np.errstate(divide="ignore", invalid="ignore"):
            found, _ = softmax(log_odds + np.log(known.priors) - np.outer(np.log(self.mix), known.has_prior))
        return np.where(known.stated, known.priors, found)

    def assign(self, policies: pd.DataFrame) -> pd.DataFrame:
        """The same policies, with the MEMBERSHIP columns."""
        return policies.assign(**{f"{MEMBERSHIP}{at}": row for at, row in enumerate(self.probabilities(policies))})

    def apply(self, batch: Batch) -> Batch:
        return replace(batch, policies=self.assign(batch.policies))

    def held_by(self, policies: pd.DataFrame) -> Floats:
        """[group, policy]: the policies' MEMBERSHIP columns, or where they have none, `probabilities`."""
        own = chances(policies, MEMBERSHIP)
        return self.probabilities(policies) if own is None else own.T

    def gradients(self, policies: pd.DataFrame) -> Floats:
        """d membership / d parameter as [policy, group, parameter], with parameters as in `covariance`."""
        own = self.held_by(policies).T
        by_log_odds = own[:, :, None] * (np.eye(len(self.groups)) - own[:, None, :])
        return np.stack([self.chained(policies, by_log_odds[:, group].T) for group in range(len(self.groups))], axis=1)

    def chained(self, policies: pd.DataFrame, by_log_odds: Floats) -> Floats:
        """From d value / d log odds as [group, policy], to d value / d parameter as [policy, parameter]."""
        features = np.nan_to_num(self.features.matrix(policies))
        has_prior = Evidence.of(policies, self.attribute, self.groups).has_prior
        return np.vstack([*(features * row for row in by_log_odds[1:]), -by_log_odds * has_prior]).T

    def table(self, batch: Batch) -> pa.Table:
        """Rows of `memberships`: one per policy and group. A policy with no prior has the portfolio's mix."""
        policies, size = batch.policies, len(self.groups)
        known = Evidence.of(policies, self.attribute, self.groups)
        priors = np.where(known.stated | known.has_prior, known.priors, self.mix[:, None])
        ids = pa.array(policies[ID], pa.string()).take(np.repeat(np.arange(len(policies)), size))
        groups = pa.array(self.groups, pa.string()).take(np.tile(np.arange(size), len(policies)))
        return pa.table([ids, groups, priors.T.ravel(), self.held_by(policies).T.ravel()], schema=self.SCHEMA)

    def to_json(self) -> Json:
        return {
            "attribute": self.attribute,
            "groups": list(self.groups),
            "features": self.features.to_json(),
            "coefficients": self.coefficients.tolist(),
            "mix": self.mix.tolist(),
            "covariance": self.covariance.tolist(),
        }

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        arrays = (np.array(saved[name], float) for name in ("coefficients", "mix", "covariance"))
        return cls(saved["attribute"], tuple(saved["groups"]), Features.from_json(saved["features"]), *arrays)
