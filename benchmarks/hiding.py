"""Hide a portfolio's groups, and see how near the inferred prices come to those with the groups known.

python -m benchmarks.hiding CONFIG takes a study in which every policy states its group.
"""

import sys
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from fairltc.arrays import Floats
from fairltc.config.loading import load_config
from fairltc.config.settings import Config
from fairltc.errors import FitError
from fairltc.fairness.methods import fit_methods
from fairltc.ingest.reading import ingest
from fairltc.portfolio.batch import KEY, PRIOR, Batch
from fairltc.portfolio.dataset import Dataset, InMemory
from fairltc.portfolio.hashing import uniform
from fairltc.pricing.basis import price_products
from fairltc.pricing.tariff import eligible
from fairltc.runtimes.local.runtime import LocalRuntime

LIKE_BISG = 0.8  # priors of this concentration explain 1/(1 + 0.8) of the variance of being in a group
DRAWS = 20


@dataclass(frozen=True)
class Hiding:
    """Replaces the group by calibrated priors, or with no `concentration`, keeps it for a share of policies."""

    attribute: str
    shares: Floats
    concentration: float | None = LIKE_BISG
    stated: float = 0.0
    seed: int = 0

    def __call__(self, batch: Batch) -> Batch:
        keys, group = batch.policies[KEY].to_numpy(), batch.policies[self.attribute]
        columns = {self.attribute: group.where(uniform(keys, f"states it {self.seed}") < self.stated)}
        if self.concentration:
            # If groups are drawn from Dirichlet priors, these are the priors given the group.
            shapes = self.concentration * self.shares + np.eye(len(self.shares))[group.cat.codes]
            draws = np.random.default_rng([self.seed, len(keys)]).gamma(shapes).T
            columns |= {f"{PRIOR}{at}": row for at, row in enumerate(draws / draws.sum(axis=0))}
        return replace(batch, policies=batch.policies.assign(**columns))


def inferring(config: Config) -> Config:
    return config.model_copy(update={"fairness": config.fairness.model_copy(update={"unknown": "infer"})})


def _log_prices(config: Config, data: Dataset, policies: pd.DataFrame) -> dict[str, Floats]:
    """Of the first product."""
    fits = fit_methods(config, data, partial(price_products, config))
    return {method: np.log(price_products(config, fits[method].model, policies)[0]) for method in config.methods}


def _likeliest(attribute: str, batch: Batch) -> Batch:
    codes = batch.policies.filter(like=PRIOR).to_numpy().argmax(axis=1)
    labels = pd.Categorical.from_codes(codes, dtype=batch.policies[attribute].dtype)
    return replace(batch, policies=batch.policies.assign(**{attribute: labels}))


def main(path: str) -> None:
    config = load_config(path, ["methods=[blind, discrimination_free]", "model.contributions=false"])
    with LocalRuntime() as runtime:
        portfolio = ingest(runtime, config).portfolio
        data = InMemory(portfolio.sample(portfolio.size), portfolio.covariates, portfolio.clocks)
    attribute, policies = config.sensitive[0], eligible(data.batch.policies)
    shares = data.batch.policies[attribute].value_counts(normalize=True, sort=False).to_numpy()
    known = _log_prices(config, data, policies)

    def distance(prices: Floats) -> float:
        return float(stats.pmean(np.abs(prices - known["discrimination_free"]), 2))

    print(f"Root mean square distance from the log discrimination-free prices with {attribute} known.")
    print(f"blind: {distance(known['blind']):.2%}")
    for concentration in (0.2, LIKE_BISG, 3.0):
        found: dict[str, list[float]] = {"latent group": [], "likeliest group": []}
        for seed in range(DRAWS):
            hidden = data.mapped(Hiding(attribute, shares, concentration, seed=seed))
            trials = (inferring(config), hidden), (config, hidden.mapped(partial(_likeliest, attribute)))
            for distances, trial in zip(found.values(), trials, strict=True):
                try:
                    distances.append(distance(_log_prices(*trial, policies)["discrimination_free"]))
                except FitError:
                    distances.append(np.nan)
        for name, distances in found.items():
            low, middle, high = np.nanquantile(distances, [0, 0.5, 1])
            print(
                f"{name}, priors that explain {1 / (1 + concentration):.0%}: median {middle:.2%}, "
                f"from {low:.2%} to {high:.2%}; {np.isnan(distances).sum()} of {DRAWS} draws refused"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
