"""How often the 95% interval of a price holds the true price, when the portfolio's groups are inferred."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.coverage import CONFIG, WEIGHTS, applicants_and_true_prices, portfolio
from benchmarks.harness import Figure
from benchmarks.hiding import Hiding, inferring
from fairltc.errors import FitError
from fairltc.fairness.methods import fit_methods
from fairltc.pricing.basis import price_products
from fairltc.pricing.premiums import quotes
from fairltc.pricing.tariff import tariffs

PORTFOLIOS, POLICIES = 50, 8_000
SHARES = np.array(list(WEIGHTS.values()))
HIDINGS = {"priors": Hiding("race", SHARES), "a third stated": Hiding("race", SHARES, None, stated=1 / 3)}


def run() -> Iterator[Figure]:
    """The applicants state their group, so that each has a true best-estimate price."""
    config, (applicants, truth) = inferring(CONFIG), applicants_and_true_prices()
    for name, hiding in HIDINGS.items():
        covered = []
        for seed in range(PORTFOLIOS):
            data = portfolio(POLICIES, seed).mapped(replace(hiding, seed=seed))
            try:
                with threadpool_limits(1, "blas"):
                    fits = fit_methods(config, data, partial(price_products, config))
            except FitError:
                continue
            models = {method: fits[method].model for method in config.methods}
            quoted = quotes(tariffs(config, models), applicants, 0.95)
            covered.append(((quoted.lower <= truth) & (truth <= quoted.upper)).mean(axis=1))
        for method, shares in zip(config.methods, np.transpose(covered), strict=True):
            work = f"coverage of 95% intervals, {method}, {name}, {PORTFOLIOS} portfolios of {POLICIES:,}"
            remark = f"standard error {shares.std() / len(shares) ** 0.5:.1%}; {PORTFOLIOS - len(shares)} fits refused"
            yield Figure(work, f"{shares.mean():.1%}", "92 to 98%", 0.92 <= shares.mean() <= 0.98, remark)
