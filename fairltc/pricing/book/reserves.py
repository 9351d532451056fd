"""Reserves for the policies in force."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from fairltc.arrays import Bools, Floats
from fairltc.config.products import Product
from fairltc.config.settings import Config
from fairltc.errors import listing
from fairltc.portfolio.batch import ELIGIBLE, NOT_IN_FORCE, VALUATION_AGE, VALUATION_STATE, Batch, Covariate
from fairltc.pricing.book.positions import positions
from fairltc.pricing.cohorts import pairings
from fairltc.pricing.contracts.contract import amount_of
from fairltc.pricing.contracts.terms import steps_before
from fairltc.pricing.engine import Position
from fairltc.pricing.faults import Fault, refuse_faults
from fairltc.pricing.tables import KEY_FIELDS, row_keys
from fairltc.pricing.tariff import Tariff, holders
from fairltc.pricing.valuation import Valuation

RESERVES = pa.schema([*KEY_FIELDS, ("state", pa.string()), ("reserve", pa.float64())])


class Holding(NamedTuple):
    """How a batch of policies stands in one product."""

    position: Position | None  # None where the book is followed from issue
    charged: Floats | None  # the premiums charged today, where the product names them
    valued: Bools  # in force, within its term, and with no blank amount or premium

    @classmethod
    def of(cls, tariff: Tariff, batch: Batch, *, from_issue: bool = False) -> "Holding":
        terms, policies = tariff.terms, batch.policies
        charged = amount_of(policies, terms.charged_column) if terms.charged_column else None
        valued = holders(terms, policies) & (True if charged is None else ~np.isnan(charged))
        if from_issue:
            return cls(None, charged, valued)
        position = positions(terms, tariff.states, batch)
        return cls(position, charged, valued & (position.step < steps_before(terms.term, terms)))

    def premium(self, valuation: Valuation) -> Floats:
        """What a cohort pays: the premium charged today, or else the one that its tariff sets at issue."""
        return valuation.premium if self.charged is None else self.charged[valuation.cohort.rows]


def in_force(batch: Batch) -> Batch:
    """The eligible policies in a live state."""
    chosen = (batch.policies[ELIGIBLE] & (batch.policies[VALUATION_STATE] != NOT_IN_FORCE)).to_numpy(bool)
    return batch if chosen.all() else Batch(batch.policies, stays=batch.stays).where(chosen)


def holdings(tariffs: Sequence[Tariff], batch: Batch, *, from_issue: bool = False) -> list[Holding]:
    """By tariff. Those of one product share theirs."""
    by_terms: dict[int, Holding] = {}
    for tariff in tariffs:
        if id(tariff.terms) not in by_terms:
            by_terms[id(tariff.terms)] = Holding.of(tariff, batch, from_issue=from_issue)
    return [by_terms[id(tariff.terms)] for tariff in tariffs]


def valuations(
    tariffs: Sequence[Tariff], policies: pd.DataFrame, held: Sequence[Holding], *, reused: bool = False
) -> Iterator[tuple[int, Valuation]]:
    """Each tariff's index with its valuation of each cohort. After the last, DataError if a policy had no price."""
    faults = np.full((len(tariffs), len(policies)), Fault.TOO_OLD, np.int8)
    for index, cohort in pairings(tariffs, policies, reused=reused):
        position = held[index].position
        valuation = Valuation(tariffs[index], cohort, [] if position is None else [position.take(cohort.rows)])
        overflows = ~np.isfinite(sum(sum(values) for values in valuation.later))
        faults[index, cohort.rows] = np.where(valuation.faults, valuation.faults, Fault.OVERFLOW * overflows)
        yield index, valuation
    refuse_faults(faults, tariffs, policies)


@np.errstate(all="ignore")  # whatever is not finite becomes a fault
def reserve_values(tariffs: Sequence[Tariff], batch: Batch) -> Floats:
    """As [tariff, policy], for a batch in force. NaN where a policy is not valued."""
    values, held = np.full((len(tariffs), len(batch)), np.nan), holdings(tariffs, batch)
    for index, valuation in valuations(tariffs, batch.policies, held):
        holding, rows = held[index], valuation.cohort.rows
        values[index, rows] = np.where(holding.valued[rows], valuation.reserve(holding.premium(valuation)), np.nan)
    return values


def reserve_notes(config: Config, covariates: Mapping[str, Covariate]) -> list[str]:
    varying = [name for name, covariate in covariates.items() if covariate.varying]
    level = [name for name, terms in config.products.items() if _takes_model_premium(terms)]
    note = (
        f"The reserves of {listing(level)} take the premium in `prices`, which rests on the latest {listing(varying)}. "
        "They understate the liability for a policy that was sold on better values. Name the premiums that are paid "
        "in premium.charged."
    )
    return [note] if varying and level else []


def _takes_model_premium(terms: Product) -> bool:
    return bool(terms.premium) and not terms.charged_column


def reserves(tariffs: Sequence[Tariff], batch: Batch) -> pa.Table:
    """A row for each tariff, and each eligible policy in force that holds its product, unless the term has run out."""
    batch = in_force(batch)
    return reserve_rows(tariffs, batch.policies, reserve_values(tariffs, batch))


def reserve_rows(tariffs: Sequence[Tariff], policies: pd.DataFrame, values: Floats) -> pa.Table:
    row, index, keys = row_keys(values, tariffs, policies)
    states = pa.DictionaryArray.from_arrays(policies[VALUATION_STATE].to_numpy(np.int32)[row], tariffs[0].states.states)
    ages = policies[VALUATION_AGE].to_numpy(np.int32)[row]
    return pa.table([*keys, ages, states, values[index, row]], names=RESERVES.names)
