"""The variables of a formula over a grid of ages and policies."""

import copy
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairltc.arrays import Ints
from fairltc.exposure.bands import band_of
from fairltc.portfolio.batch import ISSUE_YEAR, ONSET_AGE, TIME_IN_STATE, WHOLE_ISSUE_AGE


class Stay(NamedTuple):
    """Which of time_in_state and onset_age are clocks rather than columns, and the lower edges of the bands."""

    clocks: frozenset[str] = frozenset()
    bands: tuple[float, ...] = (0.0,)


NO_STAY = Stay()


class Variables(Mapping[str, Any]):
    """Numbers are arrays that broadcast to [age, policy]; a category is a Categorical over policies.

    `ages` is as `RateModel.rates` takes it.
    """

    def __init__(self, policies: pd.DataFrame, ages: Ints, stay: Stay = NO_STAY) -> None:
        self.policies = policies
        self.stay = stay
        self.ages = ages[:, None] if ages.ndim == 1 else ages.T
        self.shape = (len(self.ages), len(policies))
        self._imposed: Mapping[str, str] = {}

    def under(self, levels: Mapping[str, str]) -> "Variables":
        """The same variables, with some categories set to one level for every policy."""
        changed = copy.copy(self)
        changed._imposed = levels
        return changed

    @property
    def band(self) -> Ints:
        """The position of each policy's band of time in state, as [1, policy]."""
        return band_of(self.policies[TIME_IN_STATE].to_numpy(float), self.stay.bands)[None, :]

    def advances(self, name: str) -> bool:
        """Whether a variable differs between the ages of the grid."""
        return name == "age" or (name in ("duration", "year") and name not in self.policies)

    def __getitem__(self, name: str) -> Any:
        if name == "age":
            return self.ages.astype(float)
        if name in self._imposed:
            return _single(self._imposed[name])
        if name in self.stay.clocks:
            if name == "onset_age":
                return self.policies[ONSET_AGE].to_numpy(float)[None, :]
            return np.array(self.stay.bands)[self.band]
        if self.advances(name):
            # Ages before issue carry no weight; holding them at duration 0 keeps their rates finite.
            duration = np.maximum(self.ages - self.policies[WHOLE_ISSUE_AGE].to_numpy(), 0).astype(float)
            return duration if name == "duration" else duration + self.policies[ISSUE_YEAR].to_numpy()
        values = self.policies[name]
        if pd.api.types.is_numeric_dtype(values.dtype):
            return values.to_numpy(float)[None, :]
        return values.array if isinstance(values.dtype, pd.CategoricalDtype) else pd.Categorical(values)

    def shown(self, name: str, position: int) -> str:
        """The first policy's value at one position on the axis of ages, for a message."""
        values = self[name]
        if isinstance(values, pd.Categorical):
            return repr(values[0])
        return f"{values[min(position, len(values) - 1), 0]:g}"

    def __iter__(self) -> Iterator[str]:
        return iter(self.policies.columns)

    def __len__(self) -> int:
        return len(self.policies.columns)


@cache
def _single(level: str) -> pd.Categorical:
    return pd.Categorical([level])
