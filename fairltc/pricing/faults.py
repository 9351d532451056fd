"""Why a policy has no price, in words."""

from collections.abc import Iterable, Sequence
from enum import IntEnum

import numpy as np
import pandas as pd

from fairltc.arrays import Ints
from fairltc.config.products import Product
from fairltc.config.settings import Config
from fairltc.errors import DataError, listing
from fairltc.portfolio.batch import ID, ISSUE_AGE, WHOLE_ISSUE_AGE
from fairltc.pricing.contracts.contract import amount_of, rated_years
from fairltc.pricing.tariff import Tariff, holders


class Fault(IntEnum):
    NONE = 0
    TOO_OLD = 1
    AMOUNT = 2
    RATE = 3
    NO_PREMIUMS = 4
    OVERFLOW = 5
    NEGATIVE = 6
    LOADINGS = 7
    BLANK = 8  # an amount is missing: the policy does not hold this product, and a run goes on without it


def explain(fault: int, tariff: Tariff, policy: pd.DataFrame) -> str:
    """The cause and the cure, for a frame of one policy. It has no final stop."""
    terms, age = tariff.terms, int(policy[WHOLE_ISSUE_AGE].iloc[0])
    setting = f"products.{tariff.product}"
    match fault:
        case Fault.TOO_OLD:
            return _too_old(tariff.product, terms, policy)
        case Fault.AMOUNT | Fault.BLANK:
            return _bad_amount(terms, policy)
        case Fault.RATE:
            return tariff.model.explain_gap(policy, age + np.arange(rated_years(terms, age))).rstrip(".")
        case Fault.NO_PREMIUMS:
            return (
                f"it would never pay a level premium, being in no state of {setting}.premium.while_in when one is due. "
                f"List {tariff.states.states[0]!r} there, raise terminal_age or term, or charge a single premium"
            )
        case Fault.LOADINGS:
            return (
                f"{setting}.expenses.premium and profit take all that it is expected to pay, so no premium can cover "
                "them. Lower them, lengthen premium.term, or leave such policies out with `eligible`"
            )
        case Fault.NEGATIVE:
            return (
                f"the uniform correction of {tariff.shift:.6g} makes its price negative. "
                "Set fairness.correction to proportional or kl"
            )
    return f"its price is too large to compute. Check its covariates and amounts, and {setting}.interest and growth"


def refuse_faults(faults: Ints, tariffs: Sequence[Tariff], policies: pd.DataFrame) -> None:
    """Raise a DataError for the first of `faults`, as [tariff, policy], that should stop a run."""
    if not faults.any():
        return
    for tariff, own in zip(tariffs, faults, strict=True):
        if len(rows := np.flatnonzero((own != Fault.NONE) & holders(tariff.terms, policies))):
            policy = policies.iloc[rows[:1]].reset_index(drop=True)
            cause = explain(own[rows[0]], tariff, policy)
            raise DataError(
                f"{_name(policy, tariff.columns)} has no {tariff.method} price for {tariff.product}: {cause}."
            )


def check_terms(config: Config, policies: pd.DataFrame) -> None:
    """Raise what pricing would, whatever the rates."""
    for product, terms in config.products.items():
        amounts = np.array([np.zeros(len(policies)), *(amount_of(policies, name) for name in terms.amount_columns)])
        too_old = policies[WHOLE_ISSUE_AGE].to_numpy() > terms.terminal_age
        rows = np.flatnonzero((too_old | ((amounts < 0) | np.isinf(amounts)).any(0)) & holders(terms, policies))
        if len(rows):
            policy = policies.iloc[rows[:1]]
            cause = _too_old(product, terms, policy) if too_old[rows[0]] else _bad_amount(terms, policy)
            raise DataError(f"{_name(policy, terms.amount_columns)} has no price for {product}: {cause}.")


def _too_old(product: str, terms: Product, policy: pd.DataFrame) -> str:
    return (
        f"its issue age, {policy[WHOLE_ISSUE_AGE].iloc[0]}, is above products.{product}.terminal_age, "
        f"{terms.terminal_age}. Raise terminal_age, or leave such policies out with `eligible`"
    )


def _bad_amount(terms: Product, policy: pd.DataFrame) -> str:
    bad = [name for name in terms.amount_columns if not 0 <= amount_of(policy, name)[0] < np.inf]
    return (
        f"its amount {listing(bad)} is missing, negative or infinite. "
        "Give it a value of zero or more, or leave such policies out with `eligible`"
    )


def _name(policy: pd.DataFrame, columns: Iterable[str]) -> str:
    if ID in policy:
        return f"Policy {policy[ID].iloc[0]!r}"
    names = [ISSUE_AGE, *sorted(columns)]
    values = [f"{name} = {policy[name].iloc[0]}" for name in dict.fromkeys(names) if name in policy]
    return f"The policy with {listing(values)}"
