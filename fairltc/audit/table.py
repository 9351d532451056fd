"""The audit of a run's prices, in one pass over the portfolio."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairltc.arrays import Json
from fairltc.audit import exhibits
from fairltc.audit.groups import choose_groups
from fairltc.audit.premiums.rows import Rows, row
from fairltc.audit.premiums.series import BEST, CURRENT, Book, Catalogue, Series
from fairltc.audit.premiums.sums import Population, Summary, Sums
from fairltc.audit.premiums.uncertainty import measure_uncertainty
from fairltc.audit.statistics.distributions import Distributions, choose_edges
from fairltc.audit.statistics.estimates import EVERYONE
from fairltc.audit.statistics.proxy import proxy_discrimination
from fairltc.audit.statistics.regression import choose_factors
from fairltc.config.settings import Config
from fairltc.errors import listing
from fairltc.fairness.parity import reference_ages
from fairltc.fairness.unknown.memberships import Memberships
from fairltc.portfolio.batch import GROUP_SEPARATOR, ISSUE_AGE, KEY, Batch, counts
from fairltc.portfolio.dataset import Dataset
from fairltc.pricing.tariff import Tariff, eligible_sample

_COUNTERFACTUALS = 300_000  # policies × groups that PD prices, for each product


@dataclass(frozen=True)
class AuditResult:
    """Rows for the `audit` table, exhibits by name, and sentences for the user."""

    rows: list[Json]
    exhibits: dict[str, Json]
    notes: list[str]


class Plan(NamedTuple):
    """What the pass will sum, as chosen from the sample; and the sample's own premiums."""

    summary: Summary
    book: Book
    notes: list[str]


def plan_audit(config: Config, data: Dataset, tariffs: Sequence[Tariff], memberships: Memberships | None) -> Plan:
    sample = data.sample(config.model.sample)
    grouping, notes = choose_groups(config, data, sample.policies)
    priced = eligible_sample(data, config.model.sample)
    catalogue = Catalogue.of(config, tariffs, reference_ages(config, Batch(priced)), grouping, memberships)
    book = catalogue.book(priced)
    copies, binned = grouping.imputed(book.policies)[0], book.prices if len(sample) < data.size else {}
    summary = Summary(
        catalogue,
        choose_factors(_rating_factors(config, data, tariffs), copies),
        exhibits.drawn_attribute(config, grouping, copies),
        edges={series: choose_edges(own, counts(book.policies)) for series, own in binned.items()},
    )
    return Plan(summary, book, notes)


def audit_prices(
    config: Config,
    data: Dataset,
    tariffs: Sequence[Tariff],
    deviance: Mapping[str, float],
    memberships: Memberships | None = None,
    summed: tuple[Plan, Sums] | None = None,
) -> AuditResult:
    """Audit every tariff, as charged and at the reference ages. `deviance` is each method's on held-out policies.

    `memberships` is the model that gave the policies their MEMBERSHIP columns, where groups are inferred. `summed`
    spares the pass. The driver holds sums and `model.sample` policies: a portfolio no larger is audited unbinned.
    """
    summary, book, notes = summed[0] if summed else plan_audit(config, data, tariffs, memberships)
    catalogue, grouping, whole = summary.catalogue, summary.catalogue.grouping, not summary.edges
    if summed:
        sums = summed[1]
    else:
        sums = summary.of(data.sample(data.size).policies, book) if whole else data.total(summary.of_batch)

    audited = [series for series in catalogue.audited if not _lost_at_age(sums, series)]
    references = grouping.references(config, sums.eligible)
    copies, copied = grouping.imputed(book.policies)
    everyone = Population(grouping.membership(copies), slice(None))
    uncertainty = measure_uncertainty(catalogue, book, summary.factors, data.covariates, sums, audited, references)
    maker = Rows(grouping, summary.factors, sums, uncertainty, references, config.audit.thin)
    rows, parity, error = list[Json](), list[Json](), 0.0
    for series in audited:
        if whole:
            priced = everyone.having(premiums := book.prices[series][copied])
            spread = Distributions.exact(priced.members, premiums[priced.rows])
        else:
            spread = Distributions.binned(sums.histograms[series], summary.edges[series])
        rows += maker.of(series, spread)
        error = max(error, spread.error)
        if series.age is not None:
            parity += exhibits.parity_tests(config, grouping, series, spread, uncertainty.efficiency)
    proxy_rows, proxy_notes = _proxy_rows(config, catalogue, audited, book, sums)
    rows += [*proxy_rows, *_deviance_rows(audited, deviance)]
    charged = [series for series in audited if series.age is None]
    shown = {
        "groups": exhibits.group_list(config, grouping, sums, references, uncertainty.efficiency),
        "parity": {"tolerance": config.fairness.tolerance, "verdicts": parity},
        "steps": exhibits.factor_steps(summary.factors, book.policies),
        "premiums": exhibits.premium_figure(grouping, summary.drawn, charged, sums, book, uncertainty.efficiency),
    }
    notes = [*notes, *_gap_notes(config, catalogue, sums), *proxy_notes, *([] if whole else [_binning_note(error)])]
    return AuditResult(rows, shown, notes)


def _rating_factors(config: Config, data: Dataset, tariffs: Sequence[Tariff]) -> list[str]:
    charged = {terms.premium.charged for terms in config.products.values() if terms.premium}
    used = [name for name, use in config.uses.items() if use.role != "audit" and name not in charged]
    used += sorted({name for tariff in tariffs for name in tariff.model.columns})
    return [ISSUE_AGE, *(name for name in dict.fromkeys(used) if name in data.covariates and name != ISSUE_AGE)]


def _unpriced(sums: Sums, series: Series) -> int:
    return round(sums.eligible[EVERYONE] - sums.premiums[series].count[EVERYONE])


def _lost_at_age(sums: Sums, series: Series) -> bool:
    """Whether some policies that have a premium as charged have none at this reference age."""
    return _unpriced(sums, series) > _unpriced(sums, series._replace(age=None))


def _proxy_rows(
    config: Config, catalogue: Catalogue, audited: list[Series], sample: Book, sums: Sums
) -> tuple[list[Json], list[str]]:
    """PD prices each policy once for every group, so it is measured on the sample."""
    policies, names = sample.policies, list(config.sensitive)
    if not names or policies.empty:
        return [], []
    present = catalogue.grouping.imputed(policies)[0][names].drop_duplicates()
    groups = present.sort_values(names).to_dict("records")
    chosen = np.argsort(policies[KEY].to_numpy(), kind="stable")[: _COUNTERFACTUALS // len(groups)]
    lives, attribute, rows = counts(policies)[chosen], GROUP_SEPARATOR.join(names), []
    for (product, age), best in catalogue.counterfactuals(policies.take(chosen).reset_index(drop=True), groups):
        for series in (series for series in audited if (series.product, series.age) == (product, age)):
            own = sample.prices[series][chosen]
            priced = np.isfinite(own) & np.isfinite(best).any(axis=0)
            value = proxy_discrimination(own[priced], best[:, priced], lives[priced])
            thin = bool(lives[priced].sum() < config.audit.thin)
            rows.append(row(series, "proxy_discrimination", value, attribute=attribute, thin=thin))
    sampled = rows and lives.sum() < round(sums.eligible[EVERYONE])
    note = f"Proxy discrimination (PD) is measured on a sample of {lives.sum():,.0f} policies."
    return rows, [note] if sampled else []


def _deviance_rows(audited: list[Series], deviance: Mapping[str, float]) -> Iterator[Json]:
    for series in audited:
        if series.age is None and series.method in deviance:
            yield row(series, "holdout_deviance", deviance[series.method])
            if BEST in deviance:
                yield row(series, "deviance_lost", deviance[series.method] - deviance[BEST])


def _gap_notes(config: Config, catalogue: Catalogue, sums: Sums) -> Iterator[str]:
    if config.sensitive and (own := [name for name, terms in config.products.items() if terms.amount_columns]):
        yield (
            f"Policies have their own amounts in {listing(own)}, so gaps between groups' premiums include gaps in "
            "cover. To compare rates alone, add a product with a fixed amount."
        )
    gaps: dict[tuple[str, int | None], list[str]] = {}
    for series in catalogue.audited:
        if series.method == CURRENT and (unpriced := _unpriced(sums, series)):
            yield (
                f"{catalogue.columns[series.product]} is blank or unreadable for {unpriced:,} eligible policies, "
                f"which the audit of today's tariff for {series.product} leaves out."
            )
        elif _lost_at_age(sums, series):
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
