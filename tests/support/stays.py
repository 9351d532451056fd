"""Rates that depend on the stay, and lives simulated under them, for the tests of the semi-Markov engine."""

from dataclasses import dataclass, replace

import numpy as np

from fairltc.config.states import StateModel
from fairltc.portfolio.batch import ONSET_AGE, TIME_IN_STATE
from fairltc.pricing.cohorts import engine_for, pairings
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.engine import Position
from fairltc.rates.model import RateModel, StateClocks

RECOVERY = {"healthy": ["disabled", "dead"], "disabled": ["healthy", "dead"]}
TWO_LEVELS = {"healthy": ["ill", "dead"], "ill": ["healthy", "disabled", "dead"], "disabled": ["ill", "dead"]}


@dataclass
class Staying(RateModel):
    """ln rate = the band's level + slopes × (age − 60, risk, onset age − 60), as [transition, bands + 3].

    Transitions in `declared` claim to depend on both clocks, whatever their coefficients.
    """

    bands: tuple
    coefficients: np.ndarray
    declared: StateClocks = StateClocks()  # noqa: RUF009
    columns = frozenset({"risk"})

    @classmethod
    def of(cls, bands, *levels, age=0.0, risk=0.0, onset=0.0):
        """Each transition's level is one rate, or one for each band."""
        levels = np.log([np.broadcast_to(each, len(bands)) for each in levels])
        slopes = np.column_stack([np.broadcast_to(each, len(levels)) for each in (age, risk, onset)])
        return cls(tuple(map(float, bands)), np.hstack([levels, slopes]))

    @classmethod
    def drawn(cls, graph, bands, seed, fastest=3.0):
        """About half of the transitions depend on time in state, and a quarter on onset."""
        rng, count = np.random.default_rng(seed), len(StateModel.of(graph).edges)
        timed = (rng.random(count) < 0.5) | (np.arange(count) == rng.integers(count))
        levels = np.exp(rng.uniform(np.log(0.03), np.log(fastest), (count, len(bands))))
        levels = np.where(timed[:, None], levels, levels[:, :1] ** 0.5 / 3)
        age, risk, onset = rng.uniform(-0.15, 0.15, (3, count))
        return cls.of(bands, *levels, age=age, risk=risk, onset=onset * (rng.random(count) < 0.25))

    @property
    def state_clocks(self):
        by_time, by_onset = np.ptp(self.coefficients[:, :-3], axis=1), self.coefficients[:, -1]
        found = (frozenset(np.flatnonzero(each).tolist()) for each in (by_time, by_onset))
        return StateClocks(self.bands, *found).joined(self.declared)

    @property
    def covariances(self):
        return [np.eye(len(each)) / 100 for each in self.coefficients]

    def at(self, age, risk, time_in_state, onset_age):
        """With a last axis of transitions."""
        band = np.searchsorted(self.bands, time_in_state, "right") - 1
        terms = zip((age - 60, risk, onset_age - 60), self.coefficients.T[-3:], strict=True)
        return np.exp(self.coefficients.T[band] + sum(np.multiply.outer(value, slope) for value, slope in terms))

    def rates(self, policies, ages):
        return self.at(ages, *self._columns(policies))

    def gradients(self, policies, ages, sensitivity):
        risk, time_in_state, onset_age = self._columns(policies)
        in_band = np.eye(len(self.bands))[np.searchsorted(self.bands, time_in_state[:, 0], "right") - 1]
        by_log_rate = np.moveaxis(sensitivity * self.rates(policies, ages), 2, 0)
        slopes = (ages - 60, risk, onset_age - 60)
        return [
            np.column_stack([part.sum(1)[:, None] * in_band, *((part * each).sum(1) for each in slopes)])
            for part in by_log_rate
        ]

    def nudged(self, change):
        return replace(self, coefficients=self.coefficients + change, declared=self.state_clocks)

    def to_json(self):
        return {"bands": self.bands, "coefficients": self.coefficients.tolist()}

    @classmethod
    def from_json(cls, saved):
        return cls(tuple(saved["bands"]), np.array(saved["coefficients"]))

    @staticmethod
    def _columns(policies):
        wanted = policies.reindex(columns=["risk", TIME_IN_STATE, ONSET_AGE], fill_value=0)
        return wanted.to_numpy(float).T[..., None]


def engine_of(tariff, policies):
    """For policies of one issue age."""
    ((_, cohort),) = pairings([tariff], policies, reused=True)
    return engine_for(Contract(tariff.terms, tariff.states, cohort.issue_age), cohort, with_gradients=True)


def standing(count=1, *, step, state, time_in_state, began_in=None, served=0, used=0, onset_age=60):
    parts = float(step), state, state if began_in is None else began_in, float(served), float(used)
    return Position(*(np.full(count, each) for each in (*parts, float(time_in_state), onset_age)))


def simulated(tariff, issue_age, lives, position=None, risk=0.0, seed=0):
    """The present values of each life's benefits, which must be plain numbers, and of its premiums of 1 a year.

    Lives move in continuous time, and the contract is applied to them step by step, as its terms read.
    """
    terms, names, rng = tariff.terms, tariff.states.states, np.random.default_rng(seed)
    position = position or standing(step=0, state=0, time_in_state=0, onset_age=issue_age)
    now, state, began, served, used, time_in_state, onset = (np.repeat(each, lives) for each in position)
    frequency, now = terms.frequency, now[0]
    entered = now / frequency - time_in_state
    paying, while_in, on_entry, charged = (
        np.array([float(amounts.get(name, 0)) for name in names])
        for amounts in (
            dict.fromkeys(terms.while_in, 1),
            terms.while_in,
            terms.on_entry,
            dict.fromkeys(terms.premium.while_in if terms.premium else (), 1),
        )
    )
    last = (terms.terminal_age - issue_age) * frequency
    benefits, premiums = np.zeros((2, lives))
    for step in range(int(now), min(last + 1, round((terms.term or 999) * frequency))):
        discount, index = (1 + terms.interest) ** ((now - step) / frequency), (1 + terms.growth) ** (step // frequency)
        if step >= now:
            paid = (paying[state] > 0) & (served >= round(terms.elimination * frequency))
            paid &= used < round((terms.benefit_limit or 999) * frequency)
            benefits += discount * index * paid * while_in[state] / frequency
            premiums += discount * charged[state] / frequency
            began, served, used = state.copy(), (served + 1) * paying[state], used + paid
        if step < last:
            ends = max(step, now) / frequency, (step + 1) / frequency
            _move(tariff, issue_age + step // frequency, risk, *ends, state, entered, onset, rng)
        else:
            state[state < tariff.states.live] = tariff.states.death
        benefits += discount * index * on_entry[state] * (state != began) / (1 + terms.interest) ** (1 / frequency)
    return benefits, premiums


def _move(tariff, age, risk, start, end, state, entered, onset, rng):
    origins, targets = np.array(tariff.states.edges).T
    edges = np.append(tariff.model.bands, np.inf)
    life = np.flatnonzero(state < tariff.states.live)
    time = np.full(len(life), start)
    while len(life):
        stayed = time - entered[life] + 1e-12
        rates = (tariff.model.at(age, risk, stayed, onset[life]) * (origins == state[life, None])).cumsum(1)
        change = np.minimum(entered[life] + edges[np.searchsorted(edges, stayed, "right")], end)
        leaves = time + rng.exponential(size=len(life)) / rates[:, -1]
        moves, time = leaves < change, np.minimum(leaves, change)
        taken = (rates[moves] < rng.random((moves.sum(), 1)) * rates[moves, -1:]).sum(1)
        state[life[moves]], entered[life[moves]], onset[life[moves]] = targets[taken], time[moves], age
        going = (time < end) & (state[life] < tariff.states.live)
        life, time = life[going], time[going]
