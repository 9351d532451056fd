"""How often the audit's 95% intervals on group means and gaps hold the truth, with race stated and inferred.

    python -m benchmarks.gap_coverage [PORTFOLIOS [POLICIES [stated|priors|few]...]]

The truth is each true group's mean premium in a portfolio sixty times as large, at the rates fitted there.
"""

import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.coverage import WEIGHTS, portfolio
from benchmarks.harness import Figure
from fairltc.audit.table import audit_prices
from fairltc.config.loading import load_config
from fairltc.config.settings import Config
from fairltc.errors import FitError
from fairltc.fairness.methods import fit_methods
from fairltc.fairness.unknown.inference import infer_groups
from fairltc.fairness.unknown.memberships import Memberships
from fairltc.portfolio.batch import PRIOR, issued_at
from fairltc.portfolio.dataset import Dataset, InMemory
from fairltc.pricing.basis import price_products
from fairltc.pricing.premiums import premiums
from fairltc.pricing.tariff import Tariff, tariffs
from fairltc.studies.simulation import settings

AGE, REFERENCE, LARGER = 65, "White", 60
KNOWLEDGE = {"stated": "race stated", "priors": "race from priors", "few": "race stated by a third"}
MEASURES = ["mean_premium", "mean_ratio", "mean_difference"]


def run(portfolios: int = 100, policies: int = 5_000, cases: Sequence[str] = ("stated",)) -> Iterator[Figure]:
    for case in cases:
        config = _config(case)
        truth = _truth(config, case, LARGER * policies)
        audits = {}
        for seed in range(1, portfolios + 1):
            with suppress(FitError), threadpool_limits(1, "blas"):
                audits[seed] = _audited(config, case, policies, seed)
        found = pd.concat(audits).join(truth, on=truth.index.names)
        found["holds"] = found["truth"].between(found["lower"], found["upper"])
        for method, rows in found.groupby("method"):
            shares, share = rows.groupby("measure")["holds"].mean(), rows["holds"].mean()
            work = f"coverage of means and gaps, {KNOWLEDGE[case]}, {method}, {portfolios} portfolios of {policies:,}"
            remark = ", ".join(f"{measure} {shares[measure]:.1%}" for measure in MEASURES)
            error = rows["holds"].groupby(level=0).mean().sem()
            remark += f"; standard error {error:.1%}; {portfolios - len(audits)} fits refused"
            yield Figure(work, f"{share:.1%}", "92 to 98%", 0.92 <= share <= 0.98, remark)


def _config(case: str) -> Config:
    fairness = {"weights": WEIGHTS, "reference_ages": [AGE]} | ({} if case == "stated" else {"unknown": "infer"})
    if case == "priors":
        fairness["probabilities"] = {race: f"chance_{race}" for race in WEIGHTS}
    changes = {"fairness": fairness, "audit": {"reference": {"race": REFERENCE}}}
    return load_config(settings() | changes, ["model.contributions=false"])


def _hidden(data: InMemory, case: str, seed: int) -> InMemory:
    """Priors that are calibrated, by the conjugacy of Dirichlet's distribution; or race for a random third."""
    policies, rng = data.batch.policies, np.random.default_rng(seed)
    if case == "priors":
        draws = rng.gamma(0.8 * np.array(list(WEIGHTS.values())) + np.eye(len(WEIGHTS))[policies["race"].cat.codes])
        policies = policies.assign(**{f"{PRIOR}{at}": own for at, own in enumerate(draws.T / draws.sum(axis=1))})
    states_it = rng.random(len(policies)) < {"stated": 1, "priors": 0, "few": 1 / 3}[case]
    return replace(data, batch=replace(data.batch, policies=policies.assign(race=policies["race"].where(states_it))))


def _fitted(config: Config, data: Dataset) -> tuple[Dataset, list[Tariff], Memberships | None]:
    inferred = infer_groups(config, data)
    data = data.mapped(inferred.memberships.apply) if inferred else data
    fits = fit_methods(config, data, partial(price_products, config), None, inferred)
    models = {method: fits[method].model for method in config.methods}
    return data, tariffs(config, models), inferred.memberships if inferred else None


def _truth(config: Config, case: str, size: int) -> pd.Series:
    known = portfolio(size, seed=0)
    data, priced, _ = _fitted(config, _hidden(known, case, seed=0))
    prices = premiums(priced, issued_at(data.sample(size).policies, AGE))
    means = pd.DataFrame(prices.T, columns=config.methods).groupby(known.batch.policies["race"].astype(str)).mean()
    figures = dict(zip(MEASURES, [means, means / means.loc[REFERENCE], means - means.loc[REFERENCE]], strict=True))
    return pd.concat(figures).stack().rename_axis(["measure", "group", "method"]).rename("truth")


def _audited(config: Config, case: str, size: int, seed: int) -> pd.DataFrame:
    data, priced, memberships = _fitted(config, _hidden(portfolio(size, seed), case, seed))
    rows = pd.DataFrame(audit_prices(config, data, priced, {}, memberships).rows)
    return rows[rows["includes_rate_error"].eq(True) & rows["group"].notna() & rows["reference_age"].eq(AGE)]


if __name__ == "__main__":
    sizes, names = [int(each) for each in sys.argv[1:3]], sys.argv[3:]
    for figure in run(*sizes, cases=names or list(KNOWLEDGE)):  # type: ignore[misc]
        print(figure, flush=True)
