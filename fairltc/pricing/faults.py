"""Why a policy has no price, in words."""

from collections.abc import Sequence
from enum import IntEnum

import numpy as np
import pandas as pd

from fairltc.arrays import Ints
from fairltc.errors import DataError, listing
from fairltc.portfolio.batch import ID, ISSUE_AGE, WHOLE_ISSUE_AGE
from fairltc.pricing.contracts.contract import rated_years
from fairltc.pricing.tariff import Tariff


class Fault(IntEnum):
    NONE = 0
    TOO_OLD = 1
    AMOUNT = 2
    RATE = 3
    NO_PREMIUMS = 4
    OVERFLOW = 5
    NEGATIVE = 6


def explain(fault: int, tariff: Tariff, policy: pd.DataFrame) -> str:
    """The cause and the cure, for a frame of one policy. It has no final stop."""
    terms, age = tariff.terms, int(policy[WHOLE_ISSUE_AGE].iloc[0])
    setting = f"products.{tariff.product}"
    match fault:
        case Fault.TOO_OLD:
            return (
                f"its issue age, {age}, is above {setting}.terminal_age, {terms.terminal_age}. "
                "Raise terminal_age, or leave such policies out with `eligible`"
            )
        case Fault.AMOUNT:
            bad = [name for name in terms.amount_columns if not (name in policy and 0 <= policy[name].iloc[0] < np.inf)]
            return (
                f"its amount {listing(bad)} is missing, negative or infinite. "
                "Give it a value of zero or more, or leave such policies out with `eligible`"
            )
        case Fault.RATE:
            return tariff.model.explain_gap(policy, age + np.arange(rated_years(terms, age))).rstrip(".")
        case Fault.NO_PREMIUMS:
            return (
                f"it would never pay a level premium, being in no state of {setting}.premium.while_in when one is due. "
                f"List {tariff.states.states[0]!r} there, raise terminal_age or term, or charge a single premium"
            )
        case Fault.NEGATIVE:
            return (
                f"the uniform correction of {tariff.shift:.6g} makes its price negative. "
                "Set fairness.correction to proportional or kl"
            )
    return f"its price is too large to compute. Check its covariates and amounts, and {setting}.interest and growth"


def refuse_faults(faults: Ints, tariffs: Sequence[Tariff], policies: pd.DataFrame) -> None:
    """Raise a DataError for the first of `faults`, as [tariff, policy], if there is one."""
    if not faults.any():
        return
    position, row = np.argwhere(faults)[0]
    tariff, policy = tariffs[position], policies.iloc[[row]].reset_index(drop=True)
    cause = explain(faults[position, row], tariff, policy)
    raise DataError(f"{_name(policy, tariff)} has no {tariff.method} price for {tariff.product}: {cause}.")


def _name(policy: pd.DataFrame, tariff: Tariff) -> str:
    if ID in policy:
        return f"Policy {policy[ID].iloc[0]!r}"
    names = [ISSUE_AGE, *sorted(tariff.columns)]
    values = [f"{name} = {policy[name].iloc[0]}" for name in dict.fromkeys(names) if name in policy]
    return f"The policy with {listing(values)}"
