"""The premiums that an audit looks at: each tariff as charged and at each reference age, and today's tariff."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from fairltc.arrays import Floats
from fairltc.config.settings import Config
from fairltc.errors import DataError
from fairltc.portfolio.batch import issued_at
from fairltc.pricing.premiums import premiums
from fairltc.pricing.tariff import Tariff
from fairltc.rates.model import Setting

CURRENT = "current_tariff"  # the method of a premium column


class Series(NamedTuple):
    product: str
    method: str
    age: int | None = None  # the reference age, or None as charged


Prices = dict[Series, Floats]  # NaN where a policy has no premium


@dataclass(frozen=True)
class Catalogue:
    """`tariffs` include the best estimate wherever it is known, since others are compared with it."""

    audited: tuple[Series, ...]
    tariffs: tuple[Tariff, ...]
    ages: tuple[int, ...]
    columns: Mapping[str, str]  # by product, today's premium
    issue_ages: Sequence[str]  # covariates that hold the issue age

    @classmethod
    def of(cls, config: Config, tariffs: Sequence[Tariff], ages: Sequence[int]) -> Self:
        audited = [Series(tariff.product, tariff.method, age) for age in (None, *ages) for tariff in tariffs]
        audited += [Series(product, CURRENT) for product in config.audit.premium]
        derived = [
            replace(tariff, method="best_estimate", model=tariff.model.mixing.model, scale=1.0, shift=0.0)
            for tariff in tariffs
            if tariff.model.mixing and Series(tariff.product, "best_estimate") not in audited
        ]
        return cls(tuple(audited), (*tariffs, *derived), tuple(ages), config.audit.premium, config.issue_age_covariates)

    def prices(self, policies: pd.DataFrame) -> Prices:
        found = {Series(product, CURRENT): policies[name].to_numpy(float) for product, name in self.columns.items()}
        for age in (None, *self.ages):
            priced = premiums(self.tariffs, policies) if age is None else self._as_if(self.tariffs, policies, age)
            found |= {Series(t.product, t.method, age): own for t, own in zip(self.tariffs, priced, strict=True)}
        return found

    def counterfactuals(
        self, policies: pd.DataFrame, groups: Sequence[Mapping[str, str]]
    ) -> Iterator[tuple[tuple[str, int | None], Floats]]:
        """By product and age, best-estimate premiums as [group, policy]: every policy as a member of every group."""
        best = [tariff for tariff in self.tariffs if tariff.method == "best_estimate"]
        for age in (None, *self.ages):
            priced = np.array([self._as_if(best, Setting(group, 1).apply(policies), age) for group in groups])
            yield from (((tariff.product, age), priced[:, position]) for position, tariff in enumerate(best))

    def _as_if(self, tariffs: Sequence[Tariff], policies: pd.DataFrame, age: int | None) -> Floats:
        return premiums_if_all(tariffs, policies if age is None else issued_at(policies, age, self.issue_ages))


def premiums_if_all(tariffs: Sequence[Tariff], policies: pd.DataFrame) -> Floats:
    """As [tariff, policy], with NaN throughout a tariff that cannot price them all. Nobody is charged these."""
    try:
        return premiums(tariffs, policies)
    except DataError:
        if len(tariffs) == 1:
            return np.full((1, len(policies)), np.nan)
        return np.vstack([premiums_if_all([tariff], policies) for tariff in tariffs])
