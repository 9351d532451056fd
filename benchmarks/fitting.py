"""The fitting kernel against glum and statsmodels, and the cost of a table, of bands and of the drop-one table."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm
from glum import GeneralizedLinearRegressor
from threadpoolctl import ThreadpoolController

from benchmarks.harness import Comparison, in_turn, timed
from fairltc.config.loading import load_config
from fairltc.exposure.pieces import split_by_age
from fairltc.portfolio.batch import CENSORED, Batch, Covariate
from fairltc.portfolio.dataset import InMemory
from fairltc.rates.fitting import fit_rates
from fairltc.rates.model import Fit
from fairltc.rates.tables import load_tables

POLICIES = 200_000
FOLLOW_UP = 12
LIBRARIES = ThreadpoolController()
GLM_SHARE = 10  # statsmodels' GLM is timed on one row in this many


def lives(numbers: int, categories: int = 0, levels: int = 3) -> InMemory:
    """One spell each, with Gompertz mortality and a modest effect of every covariate."""
    rng = np.random.default_rng(0)
    names = [f"level {level}" for level in range(levels)]
    columns = {f"x{at}": rng.standard_normal(POLICIES) for at in range(numbers)}
    codes = {f"c{at}": rng.integers(levels, size=POLICIES) for at in range(categories)}
    risk = sum(rng.normal(0, 0.12) * (values - values.mean()) for values in (columns | codes).values())
    start = rng.uniform(50, 80, POLICIES)
    wait = np.log1p(0.09 * rng.exponential(size=POLICIES) / np.exp(-4.6 + 0.09 * (start - 65) + risk)) / 0.09
    target = np.where(wait < FOLLOW_UP, 1, CENSORED)
    spells = {"_policy": np.arange(POLICIES), "_state": 0, "_to": target, "_start": start}
    policies = pd.DataFrame(columns | {name: pd.Categorical.from_codes(own, names) for name, own in codes.items()})
    covariates = dict.fromkeys(columns, Covariate("number")) | dict.fromkeys(codes, Covariate("category", tuple(names)))
    return InMemory(Batch(policies, pd.DataFrame(spells).assign(_end=start + np.minimum(wait, FOLLOW_UP))), covariates)


def fit(data: InMemory, *terms: str, **model: Any) -> Fit:
    config = load_config({
        "policies": {"issue_age": "issue_age"},
        "history": {"start": "start", "end": "end", "to": "to"},
        "transitions": {"alive": ["dead"]},
        "model": {"formula": " + ".join(["age", *data.covariates, *terms]), "sample": POLICIES, **model},
        "products": {"life": {"on_entry": {"dead": 1}, "interest": 0}},
    })  # fmt: skip
    formulas = {"best_estimate": config.formulas(sensitive=True)}
    with LIBRARIES.limit(
        limits=1, user_api="blas"
    ):  # as in a run, which has a thread for each core; the peers have every core too
        return fit_rates(config, data, formulas, load_tables(config)[0])["best_estimate"]


def run() -> Iterator[Comparison]:
    yield from against_peers()
    yield from what_features_cost()


def against_peers() -> Iterator[Comparison]:
    data = lives(numbers=38)
    seconds, ours = timed(lambda: fit(data), runs=7)
    estimates = [coefficient.estimate for coefficient in ours.coefficients]

    # The peers get their age-split matrix ready made, and are not charged for standard errors.
    spells = data.batch.spells
    pieces = split_by_age(spells["_start"].to_numpy(), spells["_end"].to_numpy())
    matrix = np.column_stack([np.ones(len(pieces.age)), pieces.age, data.batch.policies.to_numpy()[pieces.spell]])
    events = (pieces.is_last & (spells["_to"].to_numpy()[pieces.spell] == 1)).astype(float)
    slopes = np.asfortranarray(matrix[:, 1:])

    def by_glum() -> np.ndarray:
        model = GeneralizedLinearRegressor(family="poisson", alpha=0, solver="irls-ls", gradient_tol=1e-8, copy_X=False)
        model.fit(slopes, events, offset=np.log(pieces.exposure))
        return np.r_[model.intercept_, model.coef_]

    def by_statsmodels_glm() -> None:
        some = slice(len(events) // GLM_SHARE)
        sm.GLM(events[some], matrix[some], family=sm.families.Poisson(), exposure=pieces.exposure[some]).fit()

    def by_statsmodels_newton() -> np.ndarray:
        return sm.Poisson(events, matrix, exposure=pieces.exposure, check_rank=False).fit(disp=False).params

    work, remark = f"fitting kernel, {POLICIES:,} policies, 40 columns", f"{len(events):,} age-split rows"
    for peer, solve, runs, target in (
        ("glum", by_glum, 3, 15),
        ("statsmodels' `Poisson`", by_statsmodels_newton, 1, 60),
    ):
        peer_seconds, theirs = timed(solve, runs)
        np.testing.assert_allclose(estimates, theirs, rtol=1e-6, atol=1e-8)
        yield Comparison(
            work, peer, seconds, peer_seconds, at_least=target, remark=remark + "; peer run once" * (runs == 1)
        )
    peer_seconds, remark = GLM_SHARE * timed(by_statsmodels_glm, 1)[0], f"peer run once, on 1/{GLM_SHARE} of the rows"
    yield Comparison(work, "statsmodels' `GLM`", seconds, peer_seconds, at_least=100, remark=remark)


def what_features_cost() -> Iterator[Comparison]:
    data = lives(numbers=4, categories=14, levels=2)
    work = f"fit of {POLICIES:,} policies and 20 columns"
    with tempfile.TemporaryDirectory() as folder:
        rows = pd.MultiIndex.from_product([data.covariates["c0"].levels, range(121)], names=["c0", "age"]).to_frame()
        rates = np.exp(-4.6 + 0.085 * (rows["age"] - 65)) * np.where(rows["c0"] == "level 0", 1, 1.3)
        rows.assign(rate=rates).to_csv(table := Path(folder, "table.csv"), index=False)
        seconds = in_turn(lambda: fit(data, tables={"alive->dead": str(table)}), lambda: fit(data), runs=7)
    yield Comparison(
        f"{work}, on a table by age and sex", "no table", *seconds, at_most=1.5, remark="file read included"
    )
    seconds = in_turn(lambda: fit(data, "C(time_in_state)", time_in_state=[0.25, 1, 2]), lambda: fit(data), runs=7)
    yield Comparison(f"{work}, with four bands of time in state", "no bands", *seconds, at_most=3)

    data = lives(numbers=4, categories=14)
    one_fit, plain = timed(lambda: fit(data), runs=5)
    seconds, full = timed(lambda: fit(data, contributions=True), runs=5)
    smaller = fit(InMemory(data.batch, {name: own for name, own in data.covariates.items() if name != "x0"}))
    lost = plain.transitions[0].log_likelihood - smaller.transitions[0].log_likelihood
    np.testing.assert_allclose(full.contributions[1].loglik_gain, lost, atol=1e-6)
    work = f"drop-one table, {len(full.contributions)} covariates"
    yield Comparison(work, "one fit", seconds, one_fit, at_most=8, remark="the full fit included")
