"""The search for a less discriminatory alternative: what each degree of fairness costs in fit."""

import logging
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fairltc.arrays import Json
from fairltc.audit.holdout import FITTED_TOGETHER, score
from fairltc.audit.rows import finite
from fairltc.audit.series import premiums_if_all
from fairltc.config.settings import Config
from fairltc.fairness.parity import Pricer, largest_gap, reference_ages
from fairltc.portfolio.batch import ELIGIBLE, groups, issued_at
from fairltc.portfolio.dataset import Dataset
from fairltc.pricing.tariff import tariffs
from fairltc.rates.model import RateModel

log = logging.getLogger(__name__)

STRENGTHS = (0.0, 0.25, 0.5, 0.75, 1.0)
ALPHAS = (0.0, 0.03, 0.2, 1.0)
_ADVERSARIAL = ("adversarial", "adversarial_separate")


def sweep(config: Config, data: Dataset, pricer: Pricer) -> list[Json]:
    """The rows of `alternatives`, one per candidate and product. Every candidate has the same held-out policies.

    `disparity` is their largest Kolmogorov-Smirnov distance between two sensitive groups, over the reference ages.
    A candidate that cannot be fitted has nulls, and the reason is logged.
    """
    ages, rows = reference_ages(config, data.sample(config.model.sample)), []
    for methods, setting, value in _candidates(config):
        log.info("Trying %s%s", ", ".join(methods), f" with {setting} {value:g}" if setting else "")
        fairness = config.fairness.model_copy(update={setting: value} if setting else {})
        holdout = score(config.model_copy(update={"methods": methods, "fairness": fairness}), data, pricer)
        for note in holdout.notes:
            log.warning("%s", note)
        policies = holdout.held_out.policies
        policies = policies[policies[ELIGIBLE].to_numpy(bool)].reset_index(drop=True)
        for method in methods:
            gaps = _disparities(config, holdout.fits[method].model, policies, ages) if method in holdout.fits else {}
            candidate = {"method": method, "setting": setting, "value": value, "deviance": holdout.deviance.get(method)}
            rows += [candidate | {"product": product, "disparity": gaps.get(product)} for product in config.products]
    return rows


def _candidates(config: Config) -> Iterator[tuple[tuple[str, ...], str | None, float | None]]:
    yield FITTED_TOGETHER, None, None
    yield from ((("transport",), "strength", strength) for strength in STRENGTHS)
    for method in [method for method in config.priced_methods if method in _ADVERSARIAL] or _ADVERSARIAL[:1]:
        yield from (((method,), "alpha", alpha) for alpha in ALPHAS)


def _disparities(
    config: Config, model: RateModel, policies: pd.DataFrame, ages: tuple[int, ...]
) -> dict[str, float | None]:
    candidates, members = tariffs(config, {"candidate": model}), groups(policies, config.sensitive)
    gaps = [
        [largest_gap(own, members) for own in premiums_if_all(candidates, issued_at(policies, age))] for age in ages
    ]
    largest = np.fmax.reduce(np.reshape(gaps, (len(ages), len(candidates))), initial=np.nan)
    return {tariff.product: finite(gap) for tariff, gap in zip(candidates, largest, strict=True)}
