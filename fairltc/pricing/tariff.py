"""A product under one method: all that is needed to price a policy."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fairltc.arrays import Bools
from fairltc.config.products import Product
from fairltc.config.settings import Config
from fairltc.config.states import StateModel
from fairltc.portfolio.batch import ELIGIBLE
from fairltc.rates.model import RateModel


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


def holders(terms: Product, policies: pd.DataFrame) -> Bools:
    """Which policies hold a product: those with none of its amounts blank."""
    held = np.ones(len(policies), bool)
    for name in terms.amount_columns:
        held &= policies[name].notna().to_numpy() if name in policies else True  # an absent column is a fault
    return held
