"""The groups of policies, whether they are stated or known only by their chances."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from fairltc.arrays import Bools, Floats, Ints
from fairltc.portfolio.batch import MEMBERSHIP, chances, counts, groups


def shares(policies: pd.DataFrame, attributes: Sequence[str]) -> tuple[list[str], Floats]:
    """The joint groups' labels, and each policy's share in each as [policy, group]. Counts are not applied.

    Memberships, where the policies have them, stand for the first attribute.
    """
    labels = list(groups(policies, attributes).categories)
    memberships = chances(policies, MEMBERSHIP)
    stated = groups(policies, attributes if memberships is None else attributes[1:])
    own = (stated.codes[:, None] == np.arange(len(stated.categories))).astype(float)
    if memberships is None:
        return labels, own
    return labels, (memberships[:, :, None] * own[:, None, :]).reshape(len(policies), len(labels))


class Grouping(NamedTuple):
    """How rows of policies fall into the groups that have any."""

    labels: list[str]
    shares: Floats  # [row, group]
    counts: Floats  # the policies that each row stands for

    @classmethod
    def of(cls, policies: pd.DataFrame, attributes: Sequence[str]) -> Self:
        labels, own = shares(policies, attributes)
        present = np.flatnonzero(own.any(axis=0))
        return cls([labels[at] for at in present], own[:, present], counts(policies))

    @property
    def weights(self) -> Floats:
        """Policies, as [row, group]."""
        return self.shares * self.counts[:, None]

    @property
    def sizes(self) -> Floats:
        return self.counts @ self.shares

    def where(self, keep: Bools) -> Self:
        return self._replace(shares=self.shares[keep], counts=self.counts[keep])


def level_codes(values: pd.Series | pd.Categorical, known: Sequence[str]) -> Ints:
    """Each value's position among the known levels; -1 for none of them."""
    own = pd.Categorical(values)
    return np.append(pd.Index(known).get_indexer(own.categories), -1)[own.codes]


def weighted_quantiles(values: Floats, weights: Floats, probabilities: Floats | Sequence[float]) -> Floats:
    """What `np.quantile` gives when each value is repeated as often as its weight says."""
    order = np.argsort(values, kind="stable")
    ends = np.cumsum(weights[order])
    rank = np.asarray(probabilities) * max(ends[-1] - 1, 0)
    below, above = (
        values[order[np.searchsorted(ends, whole, side="right").clip(max=len(order) - 1)]]
        for whole in (np.floor(rank), np.ceil(rank))
    )
    return below + (rank % 1) * (above - below)
