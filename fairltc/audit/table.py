"""The audit of a run's prices, in one pass over the portfolio."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fairltc.arrays import Json
from fairltc.audit import exhibits
from fairltc.audit.distributions import Distributions, choose_edges
from fairltc.audit.drivers import choose_factors
from fairltc.audit.groups import EVERYONE, choose_groups
from fairltc.audit.proxy import proxy_discrimination
from fairltc.audit.rows import Rows, row
from fairltc.audit.series import CURRENT, Catalogue, Prices, Series
from fairltc.audit.sums import Summary, Sums
from fairltc.config.settings import Config
from fairltc.errors import listing
from fairltc.fairness.parity import reference_ages
from fairltc.portfolio.batch import ELIGIBLE, GROUP_SEPARATOR, ISSUE_AGE, KEY, Batch
from fairltc.portfolio.dataset import Dataset
from fairltc.pricing.tariff import Tariff

_COUNTERFACTUALS = 300_000  # policies × groups that PD prices, for each product and age


@dataclass(frozen=True)
class AuditResult:
    """Rows for the `audit` table, exhibits by name, and sentences for the user."""

    rows: list[Json]
    exhibits: dict[str, Json]
    notes: list[str]


def audit_prices(
    config: Config, data: Dataset, tariffs: Sequence[Tariff], deviance: Mapping[str, float]
) -> AuditResult:
    """Audit every tariff, as charged and at the reference ages. `deviance` is each method's on held-out policies.

    The driver holds sums and `model.sample` policies. A portfolio no larger than that is audited there, exactly.
    """
    sample = data.sample(config.model.sample)
    whole, eligible = len(sample) == data.size, _eligible(sample)
    grouping, notes = choose_groups(config, data, sample.policies)
    catalogue = Catalogue.of(config, tariffs, reference_ages(config, sample))
    prices = catalogue.prices(eligible)
    summary = Summary(
        grouping,
        choose_factors(_rating_factors(config, data, tariffs), eligible),
        exhibits.drawn_attribute(config, grouping, eligible),
        edges={} if whole else {series: choose_edges(own) for series, own in prices.items()},
    )
    if whole:
        sums = summary.of(sample.policies, prices)
    else:
        sums = data.total(lambda batch: summary.of(batch.policies, catalogue.prices(_eligible(batch))))

    audited = [series for series in catalogue.audited if series.age is None or not _unpriced(sums, series)]
    maker, members = Rows(config, grouping, summary.factors, sums), grouping.membership(eligible)
    rows, verdicts, error = list[Json](), list[Json](), 0.0
    for series in audited:
        if whole:
            priced = np.flatnonzero(np.isfinite(prices[series]))
            spread = Distributions.exact(members[:, priced], prices[series][priced])
        else:
            spread = Distributions.binned(sums.histograms[series], summary.edges[series])
        rows += maker.of(series, spread)
        error = max(error, spread.error)
        if series.age is not None:
            verdicts += exhibits.parity_verdicts(config, grouping, series, spread)
    proxy_rows, proxy_notes = _proxy_rows(config, catalogue, audited, eligible, prices, sums)
    rows += [*proxy_rows, *_deviance_rows(audited, deviance)]
    charged = [series for series in audited if series.age is None]
    shown = {
        "groups": exhibits.group_list(config, grouping, sums, maker.references),
        "parity": {"tolerance": config.fairness.tolerance, "verdicts": verdicts},
        "steps": exhibits.factor_steps(summary.factors, eligible),
        "premiums": exhibits.premium_figure(summary.drawn, charged, sums, eligible, prices),
    }
    notes += [*_gap_notes(config, catalogue, sums), *proxy_notes, *([] if whole else [_binning_note(error)])]
    return AuditResult(rows, shown, notes)


def _eligible(batch: Batch) -> pd.DataFrame:
    return batch.policies[batch.policies[ELIGIBLE].to_numpy(bool)].reset_index(drop=True)


def _rating_factors(config: Config, data: Dataset, tariffs: Sequence[Tariff]) -> list[str]:
    used = [name for name, use in config.uses.items() if use.role != "audit"]
    used += sorted({name for tariff in tariffs for name in tariff.model.columns})
    return [ISSUE_AGE, *(name for name in dict.fromkeys(used) if name in data.covariates and name != ISSUE_AGE)]


def _unpriced(sums: Sums, series: Series) -> int:
    return int(sums.eligible[EVERYONE] - sums.premiums[series].count[EVERYONE])


def _proxy_rows(
    config: Config, catalogue: Catalogue, audited: list[Series], sample: pd.DataFrame, prices: Prices, sums: Sums
) -> tuple[list[Json], list[str]]:
    """PD prices each policy once for every group, so it is measured on the sample."""
    if not config.sensitive or sample.empty:
        return [], []
    groups = sample[list(config.sensitive)].drop_duplicates().sort_values(list(config.sensitive)).to_dict("records")
    chosen = np.argsort(sample[KEY].to_numpy(), kind="stable")[: _COUNTERFACTUALS // len(groups)]
    counterfactuals = catalogue.counterfactuals(sample.iloc[chosen].reset_index(drop=True), groups)
    attribute, rows = GROUP_SEPARATOR.join(config.sensitive), []
    for (product, age), best in counterfactuals:
        for series in (series for series in audited if (series.product, series.age) == (product, age)):
            own = prices[series][chosen]
            priced = np.isfinite(own)
            value = proxy_discrimination(own[priced], best[:, priced]) if np.isfinite(best).all() else np.nan
            thin = bool(priced.sum() < config.audit.thin)
            rows.append(row(series, "proxy_discrimination", value, attribute=attribute, thin=thin))
    sampled = rows and len(chosen) < sums.eligible[EVERYONE]
    return rows, [f"Proxy discrimination (PD) is measured on a sample of {len(chosen):,} policies."] if sampled else []


def _deviance_rows(audited: list[Series], deviance: Mapping[str, float]) -> Iterator[Json]:
    for series in audited:
        if series.age is None and series.method in deviance:
            yield row(series, "holdout_deviance", deviance[series.method])
            if "best_estimate" in deviance:
                yield row(series, "deviance_lost", deviance[series.method] - deviance["best_estimate"])


def _gap_notes(config: Config, catalogue: Catalogue, sums: Sums) -> Iterator[str]:
    if config.sensitive and (own := [name for name, terms in config.products.items() if terms.amount_columns]):
        yield (
            f"Policies have their own amounts in {listing(own)}, so gaps between groups' premiums include gaps in "
            "cover. To compare rates alone, add a product with a fixed amount."
        )
    gaps: dict[tuple[str, int], list[str]] = {}
    for series in catalogue.audited:
        if (unpriced := _unpriced(sums, series)) and series.method == CURRENT:
            yield (
                f"{config.audit.premium[series.product]} is blank or unreadable for {unpriced:,} eligible policies, "
                f"which the audit of today's tariff for {series.product} leaves out."
            )
        elif unpriced and series.age is not None:
            gaps.setdefault((series.product, series.age), []).append(series.method)
    for (product, age), methods in gaps.items():
        yield (
            f"{product} is not audited at reference age {age} under {listing(methods)}: not every policy can be "
            "priced as if issued at that age. Set fairness.reference_ages to ages that the product and its rates cover."
        )


def _binning_note(error: float) -> str:
    return (
        "The portfolio is larger than model.sample, so the audit's quantiles, distances and favourable rates come "
        f"from binned premiums. No bin of unequal premiums holds more than {error:.2%} of the policies. Counts and "
        "means are exact."
    )
