"""Gross premiums, reserves, cash flows and scenarios: against each other, and against heavylight and lifelib.

The policies are in memory, in the batches of a run.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from importlib.resources import files
from typing import Any

import numpy as np
import pandas as pd

from benchmarks import term_life
from benchmarks.harness import Comparison, in_turn, timed
from benchmarks.pricing import AS_SOLD, NUMBERS, THREE_STATES, draw_policies, draw_tariff, on_every_core
from fairltc.arrays import Floats
from fairltc.config.products import Product, Scenario
from fairltc.portfolio import batch as columns
from fairltc.portfolio.batch import Batch
from fairltc.portfolio.dataset import add
from fairltc.portfolio.packing import BATCH_ROWS
from fairltc.pricing.book.reserves import reserve_values
from fairltc.pricing.book.sums import book_totals, totals_in_force
from fairltc.pricing.premiums import premiums, priced
from fairltc.pricing.tariff import Tariff

BATCH = BATCH_ROWS
LOADINGS = {
    "expenses": {"issue": 300, "yearly": 60, "premium": [0.9, 0.1, 0.05], "claims": 0.04},
    "margin": 0.1,
    "profit": 0.05,
}
STRESS = {"stress": Scenario(rates={"healthy->disabled": 1.2}, interest=-0.01)}
YEARLY = Product.model_validate(
    {"while_in": {"disabled": "benefit"}, "premium": {"while_in": "healthy"}, "interest": 0.04}
)


def run() -> Iterator[Comparison]:
    yield from against_each_other("yearly care", YEARLY, 1_000_000)
    yield from against_each_other("care as sold", AS_SOLD, BATCH)
    yield against_peers(1_000_000, frequency=12)
    yield against_peers(1_000_000, frequency=1)


def against_each_other(name: str, terms: Product, size: int) -> Iterator[Comparison]:
    net = draw_tariff(THREE_STATES, terms, ["sex", *NUMBERS[:3]])
    gross = [replace(net, terms=Product.model_validate(terms.model_dump() | LOADINGS))]
    rng = np.random.default_rng(2)
    policies = draw_policies(size).drop(columns=NUMBERS[3:])
    book = in_force(policies, rng.uniform(0, 15, size), rng.uniform(size=size) < 0.1)
    priced(gross, book[0].policies, None)  # compiling is not timed
    totals = partial(book_totals, gross, valued=True)
    totals({}, book[0], cash_flows=True)

    def over(kernel: Callable[[Batch], Any]) -> Callable[[], object]:
        return lambda: list(map(kernel, book))

    net_prices, gross_prices, reserves, base, with_flows, with_scenario = in_turn(
        over(lambda batch: priced([net], batch.policies, None)),
        over(lambda batch: priced(gross, batch.policies, None)),
        over(partial(reserve_values, gross)),
        over(partial(totals, {}, cash_flows=False)),
        over(partial(totals, {}, cash_flows=True)),
        over(partial(totals, STRESS, cash_flows=False)),
        runs=1 if size > BATCH else 3,
    )
    work = f"{name}, {size:,} policies"
    yield Comparison(f"gross prices, {work}", "net prices", gross_prices, net_prices, at_most=1.3)
    remark = f"what they add to the pass for reserves, which then takes {with_flows / reserves:.1f} times as long"
    yield Comparison(f"cash flows, {work}", "reserves", with_flows - base, reserves, at_most=2, remark=remark)
    yield Comparison(
        f"a scenario, {work}", "prices and reserves", with_scenario - base, gross_prices + reserves, at_most=1
    )


def against_peers(size: int, frequency: int) -> Comparison:
    tariff, policies = term_life.tariff(frequency), term_life.draw_policies(size, frequency)
    book = in_force(policies, policies["steps"].to_numpy() / frequency, np.zeros(size, bool))
    seconds, found = timed(lambda: valued([tariff], book, on_every_core))
    one_core, _ = timed(lambda: valued([tariff], book, map), runs=1)
    peer_seconds, expected = timed(lambda: term_life.in_heavylight(policies, frequency), runs=1)
    for own, peer in zip(found, expected, strict=True):
        np.testing.assert_allclose(own, peer, rtol=1e-9, atol=1e-6)
    steps = "monthly" if frequency == 12 else "yearly"
    remark = f"heavylight uses one core, and on one we are {peer_seconds / one_core:.1f} times as fast"
    if frequency == 12:
        remark += f"; lifelib's own BasicTerm_ME, timed on its 10,000 policies, would take {_lifelib(size):,.0f} s"
    return Comparison(
        f"premiums, reserves and cash flows of {size:,} term-life policies, {steps}",
        "the same model in heavylight",
        seconds,
        peer_seconds,
        at_least=3,
        remark=remark,
    )


def valued(tariffs: Sequence[Tariff], book: Sequence[Batch], each: Callable[..., Any]) -> tuple[Floats, Floats, Floats]:
    """The two passes of a run. `each` maps a kernel over the batches."""
    prices = np.hstack(list(each(lambda batch: premiums(tariffs, batch.policies)[0], book)))
    totals, _, reserves = zip(*each(partial(totals_in_force, tariffs, {}, cash_flows=True), book), strict=True)
    return prices, np.hstack(reserves)[0], reduce(add, totals).cash[0, :, : term_life.TERM + 1]


def in_force(policies: pd.DataFrame, years: Floats, on_claim: np.ndarray) -> list[Batch]:
    """Batches of policies that have run for so many years. A claim has lasted for the last tenth of them."""
    entered = years * 0.9 * on_claim
    ages = policies[columns.WHOLE_ISSUE_AGE]
    policies = policies.assign(**{
        columns.ELIGIBLE: True,
        columns.VALUATION_STATE: on_claim.astype(int),
        columns.VALUATION_TIME: years,
        columns.VALUATION_AGE: (ages + years).astype(int),
        columns.VALUATION_IN_STATE: years - entered,
        columns.VALUATION_ONSET_AGE: (ages + entered).astype(int),
    })  # fmt: skip
    stays = pd.DataFrame({"_state": on_claim.astype(int), "_start": entered, "_end": years})
    parts = (slice(start, start + BATCH) for start in range(0, len(policies), BATCH))
    return [
        Batch(
            policies[part].reset_index(drop=True), stays=stays[part].reset_index(drop=True).reset_index(names="_policy")
        )
        for part in parts
    ]


def _lifelib(size: int) -> float:
    import modelx

    model = modelx.read_model(str(files("lifelib") / "libraries/basiclife/BasicTerm_ME"))
    seconds, values = timed(lambda: (model.Projection.result_cf(), model.Projection.result_pv())[1], runs=1)
    model.close()
    return seconds * size / len(values)
