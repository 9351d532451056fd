"""Slow prices to check the kernels by: probability is pushed forward through every history, one step at a time.

It shares no code with fairltc.pricing. `rates(age)` gives one policy's intensities by transition.
"""

import math
from collections import defaultdict
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm


def generator(states, rates):
    matrix = np.zeros((len(states.states),) * 2)
    for (origin, target), rate in zip(states.edges, rates, strict=True):
        matrix[origin, target] += rate
        matrix[origin, origin] -= rate
    return matrix


def in_year(value, year, policy=None):
    if isinstance(value, str):
        return policy[value]
    return value[min(year, len(value) - 1)] if isinstance(value, tuple) else value


def _amounts(terms, states, amounts, year, policy):
    return (
        np.array([in_year(amounts.get(name, 0), year, policy) for name in states.states]) * (1 + terms.growth) ** year
    )


def _premium_states(terms, states):
    return np.array([bool(terms.premium) and name in terms.premium.while_in for name in states.states])


def _certain_death(states):
    matrix = np.eye(len(states.states))
    if states.death is not None:
        matrix[: states.live] = matrix[states.death]
    return matrix


def _steps_before(years, frequency):
    if years is None:
        return math.inf
    steps = years * frequency
    return max(round(steps) if abs(steps - round(steps)) <= 0.01 else math.ceil(steps), 1)


class Payment(NamedTuple):
    """What is expected at one time, in steps since issue."""

    step: int
    discount: float
    benefits: float = 0.0
    annuity: float = 0.0  # a premium of 1 a year
    commission: float = 0.0
    yearly: float = 0.0


def replay(terms, states, stays):
    """From (state, start, end) in years since issue: where the policy stands, as the keywords of `follow`."""
    frequency, (state, _, time) = terms.frequency, stays[-1]
    served, used, began = 0, 0, None
    for step in range(math.ceil(time * frequency - 1e-7)):
        began = next((own for own, start, end in stays if start - 1e-9 <= step / frequency < end - 1e-9), None)
        paying = began is not None and states.states[began] in terms.while_in
        used += paying and served >= round(terms.elimination * frequency)
        served = served + 1 if paying else 0
    return {"duration": time, "state": state, "served": served, "used": used, "began": began}


def follow(terms, states, rates, issue_age, policy=None, *, duration=0, state=0, served=0, used=0, began=None):
    """In steps: every payment still to come, and the chances of the live states each whole year on, under cover."""
    frequency, premium_states = terms.frequency, _premium_states(terms, states)
    wait, closing = round(terms.elimination * frequency), (terms.terminal_age - issue_age) * frequency
    limit = math.inf if terms.benefit_limit is None else math.floor(terms.benefit_limit * frequency + 0.01)
    paying_term = _steps_before(terms.premium and terms.premium.term, frequency)
    now = round(duration * frequency, 7)
    mass, discount, payments, lives = {(state, min(served, wait), used): 1.0}, 1.0, [], []

    @cache
    def moves_over(year, steps):
        return expm(generator(states, rates(issue_age + year)) * steps / frequency)

    for step in range(math.floor(now), min(_steps_before(terms.term, frequency), closing + 1)):
        year, starts, length = step // frequency, step >= now, min(step + 1 - now, 1)
        if (step - math.floor(now)) % frequency == 0:
            chances = np.bincount([key[0] for key in mass], list(mass.values()), len(states.states))
            lives.append((chances @ moves_over(year, now % 1) if starts and step < closing else chances)[: states.live])
        moves = _certain_death(states) if step == closing else moves_over(year, length)
        while_in = _amounts(terms, states, terms.while_in, year, policy)
        on_entry = _amounts(terms, states, terms.on_entry, year, policy)
        benefits, annuity, alive, entries, following = 0, 0, 0, 0, defaultdict(float)
        for (here, run, paid), chance in mass.items():
            history, origin = (run, paid), here if starts or began is None else began
            if starts:
                paying = states.states[here] in terms.while_in
                due = paying and run >= wait and paid < limit
                benefits += chance * due * while_in[here] / frequency
                annuity += chance * premium_states[here] * (step < paying_term) / frequency
                alive += chance * (here < states.live) / frequency
                history = (min(run + 1, wait) if paying else 0, paid + (due and limit < math.inf))
            for to in np.flatnonzero(moves[here]).tolist():
                ends = step == closing and states.death is None
                entries += chance * moves[here, to] * on_entry[to] * (to != origin and not ends)
                following[to, *history] += chance * moves[here, to]
        commission, yearly = (in_year(each, year, policy) for each in (terms.expenses.premium, terms.expenses.yearly))
        payments.append(Payment(step, discount, benefits, annuity, annuity * commission, alive * yearly))
        mass, discount = following, discount * (1 + in_year(terms.interest, year)) ** (-length / frequency)
        payments.append(Payment(step + 1, discount, entries))
    return payments, lives


def _discounted(payments):
    return sum((payment.discount * np.array(payment[2:]) for payment in payments), np.zeros(4))


def present_values(terms, states, rates, issue_age, policy=None, *, duration=0, state=0, **history):
    """Of the benefits, and of a premium of 1 a year."""
    if terms.frequency == "continuous":
        return _continuous(terms, states, rates, issue_age, policy, duration, state)[:2]
    payments, _ = follow(terms, states, rates, issue_age, policy, duration=duration, state=state, **history)
    return _discounted(payments)[:2]


def _continuous(terms, states, rates, issue_age, policy, duration, state):
    """Gauss-Legendre quadrature between anniversaries. It gives what `_discounted` does."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    chances, values = np.eye(len(states.states))[state], np.zeros(4)
    closing, paying_term = terms.terminal_age - issue_age, (terms.premium and terms.premium.term) or math.inf
    end = min(closing, terms.term or math.inf)
    cuts = sorted(time for time in {duration, end, paying_term, *range(closing)} if duration <= time <= end)
    for start, stop in pairwise(cuts):
        year, length = int(start), stop - start
        matrix = generator(states, rates(issue_age + year))
        entries = (matrix - np.diag(np.diag(matrix))) @ _amounts(terms, states, terms.on_entry, year, policy)
        annuity = _premium_states(terms, states) * (start < paying_term)
        cash = np.array([
            _amounts(terms, states, terms.while_in, year, policy) + entries,
            annuity,
            annuity * in_year(terms.expenses.premium, year),
            (np.arange(len(matrix)) < states.live) * in_year(terms.expenses.yearly, year, policy),
        ])  # fmt: skip
        matrix -= np.eye(len(matrix)) * np.log1p(in_year(terms.interest, year))
        for node, weight in zip((nodes + 1) * length / 2, weights * length / 2, strict=True):
            values += weight * cash @ (chances @ expm(matrix * node))
        chances = chances @ expm(matrix * length)
    if duration <= closing < (terms.term or math.inf) and states.death is not None:
        on_death = _amounts(terms, states, terms.on_entry, closing, policy)[states.death]
        values[0] += chances[: states.live].sum() * on_death
    return values


def _values(terms, states, rates, issue_age, policy, stays):
    if terms.frequency == "continuous":
        return _continuous(terms, states, rates, issue_age, policy, stays[-1][2], stays[-1][0])
    return _discounted(follow(terms, states, rates, issue_age, policy, **replay(terms, states, stays))[0])


def enumerated_premium(terms, states, rates, issue_age, policy=None):
    benefits, annuity, commission, yearly = _values(terms, states, rates, issue_age, policy, [(0, 0, 0)])
    if not terms.premium:
        annuity, commission = 1, in_year(terms.expenses.premium, 0)
    costs = (1 + terms.margin + terms.expenses.claims) * benefits + in_year(terms.expenses.issue, 0, policy) + yearly
    return costs / (annuity - commission - terms.profit * annuity)


def enumerated_reserve(terms, states, rates, issue_age, policy, stays, premium):
    benefits, annuity, commission, yearly = _values(terms, states, rates, issue_age, policy, stays)
    issue = in_year(terms.expenses.issue, 0, policy) if terms.premium and stays[-1][2] == 0 else 0
    return (1 + terms.margin + terms.expenses.claims) * benefits + issue + yearly - premium * (annuity - commission)


def enumerated_flows(terms, states, rates, issue_age, policy, stays, premium, years):
    """Premiums, benefits and expenses as [3, year], and lives as [state, year], for a policy in force."""
    payments, alive = follow(terms, states, rates, issue_age, policy, **replay(terms, states, stays))
    cash, lives, time = np.zeros((3, years)), np.zeros((years, states.live)), stays[-1][2]
    for paid in payments:
        expenses = paid.yearly + premium * paid.commission + terms.expenses.claims * paid.benefits
        cash[:, int(paid.step / terms.frequency - time + 1e-9)] += premium * paid.annuity, paid.benefits, expenses
    cash[2, 0] += in_year(terms.expenses.issue, 0, policy) if terms.premium and time == 0 else 0
    lives[: len(alive)] = np.reshape(alive, (-1, states.live))
    return cash, lives.T
