"""How often the 95% interval of a price holds the true price, over many simulated portfolios. No Spark."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from benchmarks.harness import Figure
from benchmarks.pricing import as_generators, expm_loop
from fairltc.arrays import Floats
from fairltc.config.loading import load_config
from fairltc.fairness.methods import fit_methods
from fairltc.portfolio.batch import CENSORED, ELIGIBLE, KEY, WHOLE_ISSUE_AGE, Batch, Covariate
from fairltc.portfolio.dataset import InMemory
from fairltc.portfolio.hashing import policy_keys
from fairltc.pricing.basis import price_products
from fairltc.pricing.premiums import quotes
from fairltc.pricing.tariff import tariffs
from fairltc.studies.simulation import STATES, draw, settings, true_rates

PORTFOLIOS, POLICIES, APPLICANTS = 200, 5_000, 50
WEIGHTS = {"Black": 0.15, "Hispanic": 0.12, "Other": 0.07, "White": 0.66}
# `blind` is left out: its model omits race, so there is no true price for it to cover.
CONFIG = load_config(
    settings() | {"methods": ["best_estimate", "discrimination_free"], "fairness": {"weights": WEIGHTS}},
    ["model.contributions=false"],
)


def applicants_and_true_prices() -> tuple[pd.DataFrame, Floats]:
    """The prices are [method, applicant]."""
    applicants = _policies(draw(np.arange(APPLICANTS), seed=PORTFOLIOS)[0])
    ages = np.arange(CONFIG.products["ltc"].terminal_age)
    averaged = sum(weight * true_rates(applicants.assign(race=race), ages) for race, weight in WEIGHTS.items())
    rates = true_rates(applicants, ages), averaged
    return applicants, np.array([_looped_prices(own, applicants) for own in rates])


def run() -> Iterator[Figure]:
    applicants, truth = applicants_and_true_prices()
    covered = []
    for seed in range(PORTFOLIOS):
        fits = fit_methods(CONFIG, portfolio(POLICIES, seed), partial(price_products, CONFIG))
        quoted = quotes(tariffs(CONFIG, {method: fits[method].model for method in CONFIG.methods}), applicants, 0.95)
        covered.append((quoted.lower <= truth) & (truth <= quoted.upper))
    for method, shares in zip(CONFIG.methods, np.mean(covered, axis=0), strict=True):
        remark = f"{APPLICANTS} applicants, from {shares.min():.1%} to {shares.max():.1%} each"
        work = f"coverage of 95% intervals, {method}, {PORTFOLIOS} portfolios of {POLICIES:,}"
        yield Figure(work, f"{shares.mean():.1%}", "92 to 98%", 0.92 <= shares.mean() <= 0.98, remark)


def _looped_prices(rates: Floats, applicants: pd.DataFrame) -> list[float]:
    [tariff] = tariffs(CONFIG, {"truth": None})
    by_applicant = zip(as_generators(rates, STATES), applicants[WHOLE_ISSUE_AGE], strict=True)
    return [expm_loop(tariff, generators[age:], 1) for generators, age in by_applicant]


def _policies(table: pa.Table) -> pd.DataFrame:
    frame = table.to_pandas()
    categories = frame.astype(dict.fromkeys(frame.select_dtypes(object), "category"))
    keys = policy_keys(table["policy_id"].combine_chunks().cast(pa.string()), 0)
    return categories.assign(**{WHOLE_ISSUE_AGE: frame["issue_age"].astype(int), ELIGIBLE: True, KEY: keys})


def portfolio(size: int, seed: int) -> InMemory:
    people, stays = draw(np.arange(size), seed)
    policies, stays = _policies(people), stays.to_pandas()
    numbers = {state: number for number, state in enumerate(STATES.states)}
    spells = pd.DataFrame({
        "_policy": stays["policy_id"],
        "_state": stays["from_state"].map(numbers),
        "_to": stays["to_state"].map(numbers).fillna(CENSORED).astype(int),
        "_start": stays["start_age"],
        "_end": stays["end_age"],
    })  # fmt: skip
    covariates = {
        name: Covariate("category", tuple(values.cat.categories)) if values.dtype == "category" else Covariate("number")
        for name, values in policies[list(CONFIG.uses)].items()
    }
    return InMemory(Batch(policies, spells), covariates)
