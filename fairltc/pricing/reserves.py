"""Reserves for the policies in force."""

from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa

from fairltc.arrays import Floats
from fairltc.config.settings import Config
from fairltc.errors import listing
from fairltc.portfolio.batch import (
    ELIGIBLE,
    ID,
    NOT_IN_FORCE,
    VALUATION_AGE,
    VALUATION_STATE,
    WHOLE_ISSUE_AGE,
    Batch,
    Covariate,
)
from fairltc.pricing.contracts.terms import ROUNDING, counts_claims, elimination_steps, steps_a_year, whole_steps
from fairltc.pricing.faults import Fault, refuse_faults
from fairltc.pricing.tariff import Tariff
from fairltc.pricing.valuation import Standing, Valuation, pairings

SCHEMA = "policy_id string, product string, method string, age int, state string, reserve double"


def reserves(tariffs: Sequence[Tariff], batch: Batch) -> pa.Table:
    """Rows of SCHEMA, for each tariff and each eligible policy in force whose term has not run out."""
    batch = batch.where((batch.policies[ELIGIBLE] & (batch.policies[VALUATION_STATE] != NOT_IN_FORCE)).to_numpy(bool))
    values = _values(tariffs, batch)
    position, row = np.nonzero(~np.isnan(values))
    return pa.table({
        "policy_id": pa.array(batch.policies[ID], pa.string()).take(row),
        "product": pa.array([tariff.product for tariff in tariffs]).take(position),
        "method": pa.array([tariff.method for tariff in tariffs]).take(position),
        "age": batch.policies[VALUATION_AGE].to_numpy(np.int32)[row],
        "state": pa.array(tariffs[0].states.states).take(batch.policies[VALUATION_STATE].to_numpy(int)[row]),
        "reserve": values[position, row],
    })  # fmt: skip


def reserve_notes(config: Config, covariates: Mapping[str, Covariate]) -> list[str]:
    varying = [name for name, covariate in covariates.items() if covariate.varying]
    level = [name for name, terms in config.products.items() if terms.premium]
    note = (
        f"The reserves of {listing(level)} take the premium in `prices`, which rests on the latest {listing(varying)}. "
        "They understate the liability for a policy that was sold on better values."
    )
    return [note] if varying and level else []


@np.errstate(all="ignore")  # whatever is not finite becomes a fault
def _values(tariffs: Sequence[Tariff], batch: Batch) -> Floats:
    """As [tariff, policy]; NaN where the term has run out."""
    policies = batch.policies
    age, state = policies[VALUATION_AGE].to_numpy(int), policies[VALUATION_STATE].to_numpy(int)
    duration = np.maximum(age - policies[WHOLE_ISSUE_AGE].to_numpy(int), 0)
    standings = [Standing(duration, state, *_claim_history(tariff, batch)) for tariff in tariffs]
    values = np.zeros((len(tariffs), len(batch)))
    faults = np.full(values.shape, Fault.TOO_OLD)
    for position, block in pairings(tariffs, policies):
        standing = Standing._make(part[block.rows] for part in standings[position])
        valuation = Valuation(tariffs[position], block, standing=standing)
        reserve = valuation.reserve()
        values[position, block.rows] = reserve
        faults[position, block.rows] = np.where(
            np.isfinite(reserve) | (valuation.faults != Fault.NONE), valuation.faults, Fault.OVERFLOW
        )
    refuse_faults(faults, tariffs, policies)
    for position, tariff in enumerate(tariffs):
        values[position, age > tariff.terms.terminal_age] = 0
        values[position, duration >= (tariff.terms.term or np.inf)] = np.nan
    return values


def _claim_history(tariff: Tariff, batch: Batch) -> tuple[Floats, Floats]:
    """By policy, the whole steps of elimination served in the current claim, and of benefit used in all claims."""
    terms, stays = tariff.terms, batch.stays
    served, used = np.zeros(len(batch)), np.zeros(len(batch))
    paying = [tariff.states.states.index(state) for state in terms.while_in]
    if counts_claims(terms) and stays["_state"].isin(paying).any():
        policy, start, end = (stays[name].to_numpy() for name in ("_policy", "_start", "_end"))
        on_claim = stays["_state"].isin(paying).to_numpy()
        same_policy = policy[1:] == policy[:-1]
        continues = same_policy & on_claim[1:] & on_claim[:-1] & (start[1:] - end[:-1] < ROUNDING)
        first, last = on_claim & np.append(True, ~continues), on_claim & np.append(~continues, True)
        owner, length = policy[first], end[last] - start[first]
        elimination = elimination_steps(terms) / steps_a_year(terms)
        used[:] = np.bincount(owner, np.maximum(length - elimination, 0), len(batch))
        current = np.append(~same_policy, True)[last]
        served[owner[current]] = length[current]
    if terms.frequency == "continuous":
        return served, used
    return whole_steps(served, terms), whole_steps(used, terms)
