"""A portfolio as models see it: something to sum over and to sample, wherever a runtime holds it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from fairltc.portfolio.batch import KEY, Batch, Covariate

T = TypeVar("T")


def add(left: Any, right: Any) -> Any:
    """Combine two batches' results: dicts by key, tuples by position, pandas by label; lists join; the rest add."""
    if isinstance(left, dict):
        return left | {key: add(left[key], value) if key in left else value for key, value in right.items()}
    if isinstance(left, tuple):
        parts = [add(*pair) for pair in zip(left, right, strict=True)]
        return type(left)(*parts) if hasattr(left, "_fields") else tuple(parts)
    if isinstance(left, pd.Series | pd.DataFrame):
        return left.add(right, fill_value=0)
    return left + right


class Dataset(ABC):
    """Accepted policies. Kernels passed to it may run on executors, so they hold no session."""

    size: int
    covariates: Mapping[str, Covariate]
    clocks: frozenset[str]  # those in use besides age. Spells carry `duration` and `year`, and are cut at them

    @abstractmethod
    def total(self, kernel: Callable[[Batch], T]) -> T:
        """One pass: the results of `kernel` on every batch, combined by `add`. A FairltcError is raised as itself."""

    @abstractmethod
    def sample(self, size: int) -> Batch:
        """The `size` policies with the smallest keys, in an order that partitioning does not change. May be all."""

    @abstractmethod
    def mapped(self, change: Callable[[Batch], Batch]) -> "Dataset":
        """The same policies, with `change` applied to each batch before any kernel sees it."""

    @property
    def experience(self) -> "Dataset":
        """What rates are fitted on: these policies' histories, or else cells that came already grouped."""
        return self

    def cluster_engine(self, name: str) -> Callable[..., Any] | None:
        """A model engine that trains where the data lie, `spark_ml` or `xgboost`. None unless they lie on Spark."""
        return None


@dataclass(frozen=True)
class InMemory(Dataset):
    batch: Batch
    covariates: Mapping[str, Covariate]
    clocks: frozenset[str] = frozenset()

    @property
    def size(self) -> int:  # type: ignore[override]
        return len(self.batch)

    def total(self, kernel: Callable[[Batch], T]) -> T:
        return kernel(self.batch)

    def sample(self, size: int) -> Batch:
        if size >= self.size:
            return self.batch
        keys = self.batch.policies[KEY].to_numpy()
        return self.batch.where(keys <= np.partition(keys, size - 1)[size - 1])

    def mapped(self, change: Callable[[Batch], Batch]) -> "InMemory":
        return InMemory(change(self.batch), self.covariates, self.clocks)
