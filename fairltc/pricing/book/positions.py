"""Where each policy in force stands in a contract, found by replaying the contract on its history."""

import numpy as np

from fairltc.arrays import Floats
from fairltc.config.products import Product
from fairltc.config.states import StateModel
from fairltc.portfolio.batch import VALUATION_IN_STATE, VALUATION_ONSET_AGE, VALUATION_STATE, VALUATION_TIME, Batch
from fairltc.pricing.contracts.terms import ROUNDING, counts_claims, elimination_steps, steps_a_year
from fairltc.pricing.engine import Position


def positions(terms: Product, states: StateModel, batch: Batch) -> Position:
    """For a batch whose policies are all in force."""
    policies, stays = batch.policies, batch.stays
    step, state = _steps(policies[VALUATION_TIME].to_numpy(float), terms), policies[VALUATION_STATE].to_numpy(int)
    began_in, served, used = state.copy(), np.zeros(len(batch)), np.zeros(len(batch))
    policy, stay_state = stays["_policy"].to_numpy(int), stays["_state"].to_numpy(int)
    first, stop = (_steps(stays[name].to_numpy(float), terms) for name in ("_start", "_end"))
    following = step
    if terms.frequency != "continuous":  # a stay counts for the steps that start within it
        first, stop, following = np.ceil(first), np.ceil(stop), np.ceil(step)
        holds_current = (first <= np.floor(step)[policy]) & (np.floor(step)[policy] < stop)
        began_in[policy[holds_current]] = stay_state[holds_current]

    paying = np.isin(stay_state, [states.states.index(name) for name in terms.while_in]) & (stop > first)
    if counts_claims(terms) and paying.any():
        policy, first, stop = policy[paying], first[paying], stop[paying]
        breaks = (policy[1:] != policy[:-1]) | (first[1:] - stop[:-1] > ROUNDING)
        opens, closes = np.append(True, breaks), np.append(breaks, True)
        owner, length = policy[opens], stop[closes] - first[opens]
        used = np.bincount(owner, np.maximum(length - elimination_steps(terms), 0), len(batch)).astype(float)
        unbroken = stop[closes] >= following[owner] - ROUNDING
        served[owner[unbroken]] = length[unbroken]
    in_state, onset_age = policies[VALUATION_IN_STATE].to_numpy(float), policies[VALUATION_ONSET_AGE].to_numpy(int)
    return Position(step, state, began_in, served, used, in_state, onset_age)


def _steps(years: Floats, terms: Product) -> Floats:
    """A time that is all but the start of a step is put on it. In continuous time, so is one at the end of a term."""
    frequency = steps_a_year(terms)
    steps = np.maximum(years, 0) * frequency
    marks = [np.round(steps)]
    if terms.frequency == "continuous":
        marks += [np.full_like(steps, end) for end in (terms.term, terms.premium and terms.premium.term) if end]
    for mark in marks:
        steps = np.where(np.abs(steps - mark) <= ROUNDING * frequency, mark, steps)
    return steps
