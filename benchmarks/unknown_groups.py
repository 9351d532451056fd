"""The fit stage with groups inferred, against the same portfolio with groups known."""

import sys
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.harness import Comparison
from benchmarks.hiding import LIKE_BISG
from fairltc.config.loading import load_config
from fairltc.fairness.methods import fit_methods
from fairltc.ingest.reading import ingest
from fairltc.pricing.basis import price_products
from fairltc.runtimes.local.runtime import LocalRuntime
from fairltc.studies.simulation import draw, settings


def run(size: int = 1_000_000) -> Iterator[Comparison]:
    people, spells = (table.to_pandas() for table in draw(np.arange(size)))
    rng, race = np.random.default_rng(0), pd.get_dummies(people["race"])
    draws = rng.gamma(LIKE_BISG * race.mean() + race)
    priors = pd.DataFrame(draws / draws.sum(axis=1, keepdims=True), columns=race.columns)
    books = {
        "priors": (people.drop(columns="race").join(priors), {"probabilities": {name: name for name in priors}}),
        "a fifth stated": (people.assign(race=people["race"].where(rng.random(size) < 0.2)), {}),
    }
    known, known_work = _fit_seconds(people, spells, {})
    for name, (policies, fairness) in books.items():
        seconds, work = _fit_seconds(policies, spells, {"unknown": "infer", **fairness})
        remark = f"4 groups, 8 covariates, timed once; {work / known_work:.1f} times the processor time"
        yield Comparison(f"fit of {size:,} policies, {name}", "groups known", seconds, known, at_most=6, remark=remark)


def _fit_seconds(policies: pd.DataFrame, spells: pd.DataFrame, fairness: dict[str, object]) -> tuple[float, float]:
    """By the clock, and of the processor."""
    config = load_config(settings() | {"fairness": fairness}, ["model.contributions=false"])
    with LocalRuntime() as runtime, threadpool_limits(1, "blas"):
        portfolio = ingest(runtime, config, policies=policies, history=spells).portfolio
        started, worked = time.perf_counter(), time.process_time()
        fit_methods(config, portfolio, partial(price_products, config))
        return time.perf_counter() - started, time.process_time() - worked


if __name__ == "__main__":
    print(*run(*map(int, sys.argv[1:])), sep="\n")
