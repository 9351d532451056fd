"""Tariffs on simple known rates, for the tests of pricing."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from hypothesis import Phase, settings
from hypothesis import strategies as st

from fairltc.config.products import Product
from fairltc.config.states import StateModel
from fairltc.portfolio.batch import (
    ISSUE_AGE,
    VALUATION_AGE,
    VALUATION_IN_STATE,
    VALUATION_ONSET_AGE,
    VALUATION_STATE,
    VALUATION_TIME,
    Batch,
)
from fairltc.pricing.premiums import premiums
from fairltc.pricing.tariff import Tariff
from fairltc.rates.model import RateModel
from tests.support.portfolios import CARE, as_policies

LIFE = {"healthy": ["dead"]}
GRAPHS = [
    LIFE,
    {"healthy": ["disabled", "dead", "lapsed"]},
    CARE,
    {"healthy": ["disabled", "dead", "lapsed"], "disabled": ["healthy", "dead"]},
    {"healthy": ["disabled", "lapsed"], "disabled": ["healthy", "matured"]},
    {"healthy": ["disabled"], "disabled": ["healthy"]},
    {"healthy": ["ill", "disabled", "dead"], "ill": ["healthy", "disabled", "lapsed"], "disabled": ["ill", "dead"]},
]


@dataclass
class Gompertz(RateModel):
    """rate = level × exp(slope × (age − 60) + loading × risk), with coefficients as [transition, 3]."""

    coefficients: np.ndarray
    known: list | None = None
    columns = frozenset({"risk"})
    depends_on_issue = False

    @classmethod
    def drawn(cls, graph, seed=0):
        rng, count = np.random.default_rng(seed), len(StateModel.of(graph).edges)
        roots = rng.normal(0, 0.05, (count, 3, 3))
        return cls(rng.uniform([0.02, -0.05, -0.5], [0.9, 0.1, 0.5], (count, 3)), list(roots @ roots.swapaxes(1, 2)))

    @classmethod
    def constant(cls, *rates):
        return cls(np.outer(rates, [1.0, 0, 0]))

    @property
    def covariances(self):
        return self.known

    def rates(self, policies, ages):
        level, slope, loading = self.coefficients.T
        return level * np.exp(slope * (ages[..., None] - 60) + loading * policies["risk"].to_numpy()[:, None, None])

    def gradients(self, policies, ages, sensitivity):
        by_log_rate = (sensitivity * self.rates(policies, ages)).transpose(2, 0, 1)
        return [
            np.column_stack([part.sum(1) / level, (part * (ages - 60)).sum(1), part.sum(1) * policies["risk"]])
            for part, level in zip(by_log_rate, self.coefficients[:, 0], strict=True)
        ]

    def to_json(self):
        return {"coefficients": self.coefficients.tolist()}

    @classmethod
    def from_json(cls, saved):
        return cls(np.array(saved["coefficients"]))


def examples(count):
    """Seeded, and without shrinking, which takes minutes against the enumeration."""
    return settings(max_examples=count, derandomize=True, deadline=None, phases=[Phase.generate])


def tariff_of(graph=CARE, model=None, **terms):
    terms = Product(**{"interest": 0.03, **terms})
    return Tariff("cover", "best_estimate", terms, StateModel.of(graph), model or Gompertz.drawn(graph))


def people(*ages, **columns):
    spread = np.linspace(-1, 1, len(ages))
    defaults = {ISSUE_AGE: np.array(ages, float), "risk": spread, "amount": 3 + spread}
    return as_policies(pd.DataFrame(defaults | columns))


def rates_of(tariff, policies, row):
    """One policy's rates, as the enumeration takes them."""
    return lambda age: tariff.model.rates(policies.iloc[[row]], np.array([age]))[0, 0]


def error_by_repricing(tariff, policies):
    model, variance = tariff.model, 0
    for transition, covariance in enumerate(model.covariances):
        nudges = np.zeros((3, *model.coefficients.shape))
        steps = np.array([1e-4 * model.coefficients[transition, 0], 1e-5, 1e-4])
        nudges[:, transition] = np.diag(steps)
        up, down = (
            premiums([replace(tariff, model=Gompertz(model.coefficients + sign * each)) for each in nudges], policies)
            for sign in (1, -1)
        )
        gradient = (up - down) / (2 * steps[:, None])
        variance += np.einsum("ip,ij,jp->p", gradient, covariance, gradient)
    return np.sqrt(variance)


def in_force(policies, stays):
    """`stays` lists each policy's (state, start, end), in years since issue."""
    rows = [(row, *stay) for row, history in enumerate(stays) for stay in history]
    state, entered, time = np.array([history[-1] for history in stays], float).T
    valuation = {
        VALUATION_STATE: state.astype(int),
        VALUATION_AGE: (policies[ISSUE_AGE] + time).astype(int),
        VALUATION_TIME: time,
        VALUATION_IN_STATE: time - entered,
        VALUATION_ONSET_AGE: (policies[ISSUE_AGE] + entered).astype(int),
    }
    return Batch(
        policies.assign(**valuation), stays=pd.DataFrame(rows, columns=["_policy", "_state", "_start", "_end"])
    )


@st.composite
def any_history(draw, live):
    """Stays over up to five years, on and off the starts of steps, perhaps with a gap."""
    times = st.sampled_from([0, 0.1, 0.25, 0.5, 0.9, 1, 1.3, 1.5, 2, 2.2, 2.6, 2.75, 3, 3.4, 3.9, 4, 4.1, 4.6, 5.2])
    ends = sorted(draw(st.lists(times, min_size=1, max_size=4)))
    stays = [(draw(st.integers(0, live - 1)), start, end) for start, end in zip([0, *ends], ends, strict=False)]
    return stays[:-2] + stays[-1:] if draw(st.integers(0, 4)) == 0 else stays


@st.composite
def any_tariff(draw, frequencies=(1, 2, 3, 4, "continuous")):
    """Any graph and any terms, ending at age 64."""
    graph = draw(st.sampled_from(GRAPHS))
    states = st.sampled_from(StateModel.of(graph).states)
    amounts = st.sampled_from([1, 2.5, "amount", (0, 2, 1)])
    terms = {
        "while_in": draw(st.dictionaries(states, amounts, max_size=3)),
        "frequency": draw(st.sampled_from(frequencies)),
        "premium": draw(st.none() | st.builds(lambda other: {"while_in": ["healthy", other]}, states)),
        "interest": draw(st.sampled_from([0.03, 0, -0.02, (0.05, -0.01, 0.02)])),
        "growth": draw(st.sampled_from([0, 0.04])),
        "term": draw(st.sampled_from([None, None, 0.3, 2, 2.6, 4, 4.1, 50])),
        "terminal_age": 64,
    }
    if terms["premium"]:
        terms["premium"]["term"] = draw(st.sampled_from([None, 0.5, 1.3, 2, 4]))
    if draw(st.booleans()):
        yearly, commission = (
            st.sampled_from([0, 0.2, "amount", (0.3, 0.1)]),
            st.sampled_from([0, 0.1, (0.6, 0.2, 0.05)]),
        )
        issue = draw(st.sampled_from([0.5, "amount"]))
        expenses = {"issue": issue, "yearly": draw(yearly), "premium": draw(commission), "claims": 0.04}
        terms |= {"expenses": expenses, "margin": 0.1, "profit": 0.05}
    terms["on_entry"] = draw(st.dictionaries(states, amounts, min_size=not terms["while_in"], max_size=2))
    if terms["while_in"] and terms["frequency"] != "continuous":
        terms["elimination"] = draw(st.integers(0, 3)) / terms["frequency"]
        terms["benefit_limit"] = draw(st.sampled_from([None, None, 0, 1, 1.7, 3, 40]))
    return tariff_of(graph, Gompertz.drawn(graph, draw(st.integers(0, 9))), **terms)
