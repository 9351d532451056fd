"""The pricing kernels against loops over policies, and the cost of error bars.

Our side works out its rates. A loop is handed them, and is timed on a sample and scaled up.
"""

import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import expm

from benchmarks.harness import Comparison, timed
from fairltc.arrays import Floats
from fairltc.config.formula_parser import parse_formula
from fairltc.config.products import Product
from fairltc.config.states import StateModel
from fairltc.portfolio.batch import ISSUE_AGE, WHOLE_ISSUE_AGE
from fairltc.portfolio.packing import BATCH_ROWS
from fairltc.pricing.premiums import premiums, quotes
from fairltc.pricing.tariff import Tariff
from fairltc.rates.design.matrix import Coding, Design
from fairltc.rates.glm.model import LogLinear
from fairltc.runtimes.local.workers import Workers

# ln rate = intercept + slope × age, from the static models of Sherris and Wei (NAAJ 25, 2021).
THREE_STATES = {
    "healthy": {"disabled": (-8.7226, 0.0693), "dead": (-10.3676, 0.0953)},
    "disabled": {"healthy": (0.2433, -0.032), "dead": (-6.5344, 0.0605)},
}
FIVE_STATES = {
    "healthy": {
        "ill": (-4.8548, 0.0268),
        "disabled": (-9.8826, 0.0768),
        "ill_disabled": (-12.2934, 0.0936),
        "dead": (-11.1331, 0.1006),
    },
    "ill": {"ill_disabled": (-7.2304, 0.0523), "dead": (-9.2935, 0.0841)},
    "disabled": {
        "healthy": (0.4045, -0.0323),
        "ill": (-1.9752, -0.0229),
        "ill_disabled": (-4.3002, 0.0144),
        "dead": (-7.9428, 0.0736),
    },
    "ill_disabled": {"ill": (-0.0146, -0.0302), "dead": (-6.2404, 0.0578)},
}
CARE = Product(while_in={"disabled": 1}, interest=0.03)
AS_SOLD = Product.model_validate({
    "while_in": {"disabled": "benefit"}, "premium": {"while_in": ["healthy"]}, "growth": 0.03,
    "elimination": 0.25, "benefit_limit": 3, "frequency": 12, "interest": 0.04,
})  # fmt: skip
NUMBERS = [f"x{number}" for number in range(37)]
Loop = Callable[[Tariff, Floats, float], float]  # a policy's premium, from its generators by year and its benefit


def run() -> Iterator[Comparison]:
    policies, few = draw_policies(200_000), ["sex", *NUMBERS[:3]]
    yield _against_loop("three states", draw_tariff(THREE_STATES, CARE, few), policies, expm_loop, 500)
    both = CARE.model_copy(update={"while_in": {"disabled": 1, "ill_disabled": 1}})
    yield _against_loop("five states", draw_tariff(FIVE_STATES, both, few), policies[:50_000], expm_loop, 30)

    as_sold = draw_tariff(THREE_STATES, AS_SOLD, ["sex"])
    by_sex = _against_loop("as sold, rates by age and sex", as_sold, policies, as_sold_loop, 100)
    larger = pd.concat([policies] * 4, ignore_index=True)
    small, large = (_peak_megabytes(as_sold, each) for each in (policies, larger))
    memory = f"peak memory {small:.0f} MB, and {large:.0f} MB for four times the policies, their results included"
    yield replace(by_sex, remark=f"{by_sex.remark}; {memory}")
    distinct = draw_tariff(THREE_STATES, AS_SOLD, few)
    alone = _against_loop("as sold, no two policies' rates alike", distinct, policies, as_sold_loop, 300)
    batches = [policies[start : start + BATCH_ROWS] for start in range(0, len(policies), BATCH_ROWS)]
    seconds, _ = timed(lambda: on_every_core(partial(premiums, [distinct]), batches))
    one_core = f"on one core, {alone.peer_seconds / alone.seconds:.0f} times as fast"
    yield replace(alone, work=f"{alone.work}, every core", seconds=seconds, remark=f"{alone.remark}; {one_core}")

    wide = [draw_tariff(THREE_STATES, CARE, ["sex", *NUMBERS])]
    plain_seconds, plain = timed(lambda: premiums(wide, policies))
    seconds, quoted = timed(lambda: quotes(wide, policies, 0.95))
    np.testing.assert_allclose(quoted.premium, plain, rtol=1e-12)
    yield Comparison("prices with intervals, 40 coefficients", "prices alone", seconds, plain_seconds, at_most=5)


def on_every_core(kernel: Callable[[Any], Any], batches: Sequence[Any]) -> list[Any]:
    """As the local runtime maps a kernel."""
    with closing(Workers()) as workers:
        return list(workers.run((partial(kernel, batch) for batch in batches), len(batches)))


def draw_policies(size: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    ages = rng.uniform(50, 81, size)
    return pd.DataFrame({
        ISSUE_AGE: ages,
        WHOLE_ISSUE_AGE: ages.astype(int),
        "sex": pd.Categorical.from_codes(rng.integers(2, size=size), ["F", "M"]),
        "benefit": rng.uniform(20_000, 80_000, size),
        **{name: rng.normal(size=size) for name in NUMBERS},
    })  # fmt: skip


def draw_tariff(graph: dict[str, dict[str, tuple[float, float]]], terms: Product, covariates: list[str]) -> Tariff:
    rng = np.random.default_rng(1)
    design = Design(parse_formula(" + ".join(["age", *covariates])), Coding({"sex": ["F", "M"]}, {}))
    by_age = [pair for targets in graph.values() for pair in targets.values()]
    coefficients = [np.append(pair, rng.normal(0, 0.05, len(covariates))) for pair in by_age]
    model = LogLinear([design] * len(by_age), coefficients, [np.eye(len(design.names)) * 1e-7] * len(by_age))
    states = StateModel.of({state: list(targets) for state, targets in graph.items()})
    return Tariff("care", "best_estimate", terms, states, model)


def expm_loop(tariff: Tariff, generators: Floats, benefit: float) -> float:
    """Yearly payments in advance, for a single premium."""
    pays = np.array([tariff.terms.while_in.get(state, 0) for state in tariff.states.states], float)
    value, discount = pays, 1 / (1 + tariff.terms.interest)
    for generator in generators[::-1]:
        value = pays + discount * (expm(generator) @ value)
    return value[0]


def as_sold_loop(tariff: Tariff, generators: Floats, benefit: float) -> float:
    """AS_SOLD on three states. Rows are healthy, then disabled with 0 to 3 months served; columns, payments left."""
    value, annuity = np.zeros((5, 37)), np.array([1 / 12, 0])
    value[4, 1:] = benefit * 1.03 ** len(generators) / 12
    for year in reversed(range(len(generators))):
        month, payment = expm(generators[year] / 12)[:2, :2] / 1.04 ** (1 / 12), benefit * 1.03**year / 12
        moves = np.zeros((5, 5))
        moves[0, :2], moves[1:, 0], moves[[1, 2, 3, 4], [2, 3, 4, 4]] = month[0], month[1, 0], month[1, 1]
        for _ in range(12):
            value = moves @ value
            value[4, 1:] = value[4, :-1] + payment
            annuity = month @ annuity
            annuity[0] += 1 / 12
    return value[0, -1] / annuity[0]


def generators_of(tariff: Tariff, policies: pd.DataFrame) -> Floats:
    return as_generators(tariff.model.rates(policies, np.arange(tariff.terms.terminal_age)), tariff.states)


def as_generators(rates: Floats, states: StateModel) -> Floats:
    """From [policy, age, transition] to [policy, age, from, to]."""
    generators = np.zeros((*rates.shape[:2], len(states.states), len(states.states)))
    for transition, (origin, to) in enumerate(states.edges):
        generators[..., origin, to] = rates[..., transition]
        generators[..., origin, origin] -= rates[..., transition]
    return generators


def _against_loop(work: str, tariff: Tariff, policies: pd.DataFrame, loop: Loop, target: float) -> Comparison:
    sample = policies[:300]
    generators = generators_of(tariff, sample)
    cases = list(zip(generators, sample[WHOLE_ISSUE_AGE], sample["benefit"], strict=True))
    loop_seconds, expected = timed(lambda: [loop(tariff, own[age:], benefit) for own, age, benefit in cases])
    seconds, found = timed(lambda: premiums([tariff], policies))
    np.testing.assert_allclose(found[0, : len(sample)], expected, rtol=1e-10)
    return Comparison(
        f"pricing kernel, {work}, {len(policies):,} policies",
        "a scipy.linalg.expm loop",
        seconds,
        loop_seconds * len(policies) / len(sample),
        at_least=target,
        remark=f"loop timed on {len(sample)} policies",
    )


def _peak_megabytes(tariff: Tariff, policies: pd.DataFrame) -> float:
    tracemalloc.start()
    premiums([tariff], policies)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
