"""The groups of policies, whether they are stated or known only by their chances."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fairltc.arrays import Floats
from fairltc.portfolio.batch import MEMBERSHIP, chances, groups


def shares(policies: pd.DataFrame, attributes: Sequence[str]) -> tuple[list[str], Floats]:
    """The joint groups' labels, and each policy's share in each as [policy, group]. Counts are not applied.

    Memberships, where the policies have them, stand for the first attribute.
    """
    labels = list(groups(policies.iloc[:0], attributes).categories)
    memberships = chances(policies, MEMBERSHIP)
    stated = groups(policies, attributes if memberships is None else attributes[1:])
    own = (stated.codes[:, None] == np.arange(len(stated.categories))).astype(float)
    if memberships is None:
        return labels, own
    return labels, (memberships[:, :, None] * own[:, None, :]).reshape(len(policies), len(labels))
