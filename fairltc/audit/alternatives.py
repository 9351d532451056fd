"""The search for a less discriminatory alternative: what each degree of fairness costs in fit."""

import logging
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fairltc.arrays import Json
from fairltc.audit.holdout import FITTED_TOGETHER, score
from fairltc.audit.statistics.estimates import finite
from fairltc.config.methods import METHODS
from fairltc.config.settings import Config
from fairltc.fairness.groups import Grouping
from fairltc.fairness.method import Pricer
from fairltc.fairness.parity import largest_gap, reference_ages
from fairltc.portfolio.dataset import Dataset
from fairltc.pricing.premiums import values_at_ages
from fairltc.pricing.tariff import eligible, tariffs
from fairltc.rates.model import RateModel
from fairltc.rates.tables.model import GivenTables

log = logging.getLogger(__name__)

STRENGTHS = (0.0, 0.25, 0.5, 0.75, 1.0)
ALPHAS = (0.0, 0.03, 0.2, 1.0)
_ADVERSARIAL = ("adversarial", "adversarial_separate")


def sweep(config: Config, data: Dataset, pricer: Pricer, given: GivenTables | None = None) -> list[Json]:
    """The rows of `alternatives`, one per candidate and product. Every candidate has the same held-out policies.

    `disparity` is their largest Kolmogorov-Smirnov distance between two sensitive groups, over the reference ages.
    A candidate that cannot be fitted has nulls, and the reason is logged. Grouped cells give no rows.
    """
    if data.experience is not data:
        return []
    ages, rows = reference_ages(config, data.sample(config.model.sample)), []
    for methods, setting, value in _candidates(config, given):
        log.info("Trying %s%s", ", ".join(methods), f" with {setting} {value:g}" if setting else "")
        fairness = config.fairness.model_copy(update={setting: value} if setting else {})
        holdout = score(config.model_copy(update={"methods": methods, "fairness": fairness}), data, pricer, given=given)
        for note in holdout.notes:
            log.warning("%s", note)
        policies = eligible(holdout.held_out.policies)
        for method in methods:
            gaps = _disparities(config, holdout.fits[method].model, policies, ages) if method in holdout.fits else {}
            candidate = {"method": method, "setting": setting, "value": value, "deviance": holdout.deviance.get(method)}
            rows += [candidate | {"product": product, "disparity": gaps.get(product)} for product in config.products]
    return rows


def _candidates(
    config: Config, given: GivenTables | None
) -> Iterator[tuple[tuple[str, ...], str | None, float | None]]:
    """Those that these data allow."""
    if given and given.columns.intersection(config.sensitive):  # no fit on such a table can be blind
        yield tuple(method for method in FITTED_TOGETHER if not METHODS[method].refits), None, None
        return
    yield FITTED_TOGETHER, None, None
    if not config.fairness.infers:
        yield from ((("transport",), "strength", strength) for strength in STRENGTHS)
    for method in [method for method in config.priced_methods if method in _ADVERSARIAL] or _ADVERSARIAL[:1]:
        yield from (((method,), "alpha", alpha) for alpha in ALPHAS)


def _disparities(
    config: Config, model: RateModel, policies: pd.DataFrame, ages: tuple[int, ...]
) -> dict[str, float | None]:
    candidates = tariffs(config, {"candidate": model})
    members = Grouping.of(policies, config.sensitive)
    premiums = values_at_ages(candidates, policies, ages, config.issue_age_covariates).premium[1:]
    gaps = [[largest_gap(own, members) for own in at_age] for at_age in premiums]
    largest = np.fmax.reduce(np.reshape(gaps, (len(ages), len(candidates))), initial=np.nan)
    return {tariff.product: finite(gap) for tariff, gap in zip(candidates, largest, strict=True)}
