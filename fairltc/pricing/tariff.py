"""A product under one method: all that is needed to price a policy."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from fairltc.arrays import Bools
from fairltc.config.products import Product
from fairltc.config.settings import Config
from fairltc.config.states import StateModel
from fairltc.portfolio.batch import ELIGIBLE, ISSUE_YEAR, KEY, Batch, counts
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.model import RateModel

YEAR_OF_ISSUE = "issue_year"  # as a rating factor
_SCARCE = 20  # eligible policies are scarce below one in this many
_SAMPLE = 2_000


@dataclass(frozen=True)
class Tariff:
    """The premium is `scale` × the one that balances the contract + `shift`. Only a bias correction sets those."""

    product: str
    method: str
    terms: Product
    states: StateModel
    model: RateModel
    scale: float = 1.0
    shift: float = 0.0

    @property
    def columns(self) -> frozenset[str]:
        """The policy columns that its price depends on."""
        return self.model.columns.union(self.terms.amount_columns)


def tariffs(config: Config, models: Mapping[str, RateModel]) -> list[Tariff]:
    """Every product under every method of `models`, product by product."""
    return [
        Tariff(product, method, terms, config.states, model)
        for product, terms in config.products.items()
        for method, model in models.items()
    ]


def eligible(policies: pd.DataFrame) -> pd.DataFrame:
    chosen = policies[ELIGIBLE].to_numpy(bool)
    return policies if chosen.all() else policies[chosen].reset_index(drop=True)


def eligible_sample(data: Dataset, size: int) -> pd.DataFrame:
    """The eligible policies in a sample of that size. Where they are scarce, as new business is, a pass finds more."""
    sample = data.sample(size).policies
    found, enough = eligible(sample), size // _SCARCE
    if len(found) >= enough or len(sample) == data.size:
        return found
    share = len(sample) / data.size * enough / max(len(found), 1)
    parts = data.total(partial(_eligible_up_to, min(int(share * 2**64) - 2**63, 2**63 - 1)))
    return pd.concat(parts).sort_values(KEY, ignore_index=True)


def _eligible_up_to(key: int, batch: Batch) -> list[pd.DataFrame]:
    return [batch.policies[batch.policies[ELIGIBLE].to_numpy(bool) & (batch.policies[KEY].to_numpy() <= key)]]


def holders(terms: Product, policies: pd.DataFrame) -> Bools:
    """Which policies hold a product: those with none of its amounts blank."""
    held = np.ones(len(policies), bool)
    for name in terms.amount_columns:
        held &= policies[name].notna().to_numpy() if name in policies else True  # an absent column is a fault
    return held


def typical_values(tariffs: Sequence[Tariff], data: Dataset) -> dict[str, float]:
    """What a rate card holds each number at: about its median among the eligible, and the latest year of issue."""
    read = frozenset().union(*(tariff.columns for tariff in tariffs))
    numbers = [name for name, covariate in data.covariates.items() if name in read and covariate.kind == "number"]
    if not numbers and "year" not in data.clocks:
        return {}
    policies, typical = eligible_sample(data, _SAMPLE), {}
    for name in numbers:
        if (known := policies[name].notna().to_numpy()).any():
            median = np.quantile(policies[name][known], 0.5, method="inverted_cdf", weights=counts(policies)[known])
            typical[name] = float(round(median) if 1_000 <= median < 10_000 else f"{median:.3g}")  # a year stays whole
    if ISSUE_YEAR in policies and len(policies):
        typical[YEAR_OF_ISSUE] = float(policies[ISSUE_YEAR].max())
    return typical
