"""A run's pricing basis: with its configuration, all that is needed to price a policy."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Self

import pandas as pd

from fairltc.arrays import Floats, Json
from fairltc.config.settings import Config
from fairltc.errors import StoreError
from fairltc.fairness.unknown.memberships import Memberships
from fairltc.ingest.codebook import Codebook
from fairltc.portfolio.batch import Batch
from fairltc.pricing.corrections import restore
from fairltc.pricing.faults import Fault, check_terms, refuse_faults
from fairltc.pricing.premiums import faults_of, premiums
from fairltc.pricing.tariff import Tariff, eligible, tariffs
from fairltc.rates.model import RateModel
from fairltc.rates.saved import load_model, save_model


@dataclass(frozen=True)
class Basis:
    codebook: Codebook
    models: Mapping[str, RateModel]  # by priced method
    corrections: Json
    memberships: Memberships | None = None  # where groups are inferred

    def tariffs(self, config: Config) -> list[Tariff]:
        return restore(tariffs(config, self.models), self.corrections)

    def to_rows(self) -> list[Json]:
        """The rows of `models`."""
        documents = {method: save_model(model) for method, model in self.models.items()}
        documents |= {"layout": self.codebook.to_json(), "corrections": self.corrections}
        if self.memberships:
            documents["memberships"] = self.memberships.to_json()
        return [{"name": name, "content": json.dumps(content, allow_nan=False)} for name, content in documents.items()]

    @classmethod
    def from_rows(cls, rows: Iterable[Json], config: Config) -> Self:
        try:
            documents = {row["name"]: json.loads(row["content"]) for row in rows}
            models: dict[str, RateModel] = {method: load_model(documents[method]) for method in config.priced_methods}
            memberships = Memberships.from_json(documents["memberships"]) if config.fairness.infers else None
            return cls(Codebook.from_json(documents["layout"]), models, documents["corrections"], memberships)
        except (LookupError, TypeError, ValueError) as error:
            raise StoreError(
                f"The run's `models` table is damaged ({type(error).__name__}: {error}). Restore it, or fit again."
            ) from error


def price_products(config: Config, model: RateModel, policies: pd.DataFrame) -> Floats:
    """Premiums as [product, policy] under one model, for methods that judge a fit by its prices."""
    return premiums(tariffs(config, {"a trial fit": model}), policies)


def check_policies(config: Config, given: RateModel | None, batch: Batch) -> int:
    """Raise what pricing would, as far as that needs no fit. It returns the eligible rows, for `Dataset.total`.

    Where `given` tables are only the offset of a fit, they can still show which rates will be missing.
    """
    policies = eligible(batch.policies)
    check_terms(config, policies)
    if given:
        trial = tariffs(config, {config.priced_methods[0]: given})
        faults = faults_of(trial, policies)
        refuse_faults(faults if config.model.kind == "table" else faults * (faults == Fault.RATE), trial, policies)
    return len(policies)
