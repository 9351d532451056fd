"""The premiums that an audit looks at: each tariff as charged and at each reference age, and today's tariff."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints
from fairltc.audit.groups import Grouping
from fairltc.config.settings import Config
from fairltc.fairness.unknown.memberships import Memberships
from fairltc.fairness.unknown.rates import ByMembership
from fairltc.portfolio.batch import issued_at
from fairltc.pricing.premiums import AsIssued, Values, premium_gradients, values_at_ages
from fairltc.pricing.tariff import Tariff
from fairltc.rates.model import RateModel

CURRENT = "current_tariff"  # the method of a premium column
BEST = "best_estimate"


class Series(NamedTuple):
    product: str
    method: str
    age: int | None = None  # the reference age, or None as charged


Prices = dict[Series, Floats]  # NaN where a policy has no premium


class Gradients(NamedTuple):
    """Of premiums, in their model's coefficients."""

    by_policy: Floats  # [policy, coefficient]
    covariance: Floats
    ends_with_memberships: bool  # the last coefficients are those of the policies' chances of each group


class Book(NamedTuple):
    """Eligible policies with their premiums, and by product their present values at best-estimate rates."""

    policies: pd.DataFrame
    prices: Prices
    benefits: dict[str, Floats]
    annuities: dict[str, Floats]  # of a premium of 1

    def part(self, rows: slice) -> "Book":
        return Book(
            self.policies.iloc[rows],
            {series: own[rows] for series, own in self.prices.items()},
            *({product: own[rows] for product, own in each.items()} for each in (self.benefits, self.annuities)),
        )


@dataclass(frozen=True)
class Catalogue:
    """`tariffs` include the best estimate wherever it is known, since others are compared with it."""

    audited: tuple[Series, ...]
    tariffs: tuple[Tariff, ...]
    ages: tuple[int, ...]
    columns: Mapping[str, str]  # by product, today's premium
    issue_ages: Sequence[str]  # covariates that hold the issue age
    grouping: Grouping
    memberships: Memberships | None

    @classmethod
    def of(
        cls,
        config: Config,
        tariffs: Sequence[Tariff],
        ages: Sequence[int],
        grouping: Grouping,
        memberships: Memberships | None,
    ) -> Self:
        charged = {name: terms.premium and terms.premium.charged for name, terms in config.products.items()}
        columns = {name: column for name, column in charged.items() if column} | config.audit.premium
        audited = [Series(tariff.product, tariff.method, age) for age in (None, *ages) for tariff in tariffs]
        audited += [Series(product, CURRENT) for product in columns]

        def by_own_group(model: RateModel) -> RateModel:
            return ByMembership(model, memberships) if memberships else model

        derived = [
            replace(tariff, method=BEST, model=by_own_group(tariff.model.mixing.model), scale=1.0, shift=0.0)
            for tariff in tariffs
            if tariff.model.mixing and Series(tariff.product, BEST) not in audited
        ]
        return cls(
            tuple(audited),
            (*tariffs, *derived),
            tuple(ages),
            columns,
            config.issue_age_covariates,
            grouping,
            memberships,
        )

    @property
    def best(self) -> list[Tariff]:
        return [tariff for tariff in self.tariffs if tariff.method == BEST]

    def tariff(self, series: Series) -> Tariff | None:
        return next((each for each in self.tariffs if (each.product, each.method) == series[:2]), None)

    def book(self, policies: pd.DataFrame, issued: AsIssued | None = None) -> Book:
        """`issued` holds the prices of the run's own tariffs, which come first, where those are known already."""
        known = len(issued.faults) if issued else len(self.tariffs)
        values = values_at_ages(self.tariffs[:known], policies, self.ages, self.issue_ages, issued)
        if derived := self.tariffs[known:]:
            more = values_at_ages(derived, policies, self.ages, self.issue_ages)
            values = Values(*(np.concatenate(pair, axis=-2) for pair in zip(values, more, strict=True)))
        prices = {Series(product, CURRENT): policies[name].to_numpy(float) for product, name in self.columns.items()}
        for age, at_age in zip((None, *self.ages), values.premium, strict=True):
            prices |= {Series(t.product, t.method, age): own for t, own in zip(self.tariffs, at_age, strict=True)}
        best = {tariff.product: position for position, tariff in enumerate(self.tariffs) if tariff.method == BEST}
        benefits, annuities = (
            {name: own[at] for name, at in best.items()} for own in (values.benefits, values.annuity)
        )
        return Book(policies, prices, benefits, annuities)

    def imputed(self, book: Book) -> Book:
        """Each policy in every group that it may be in. It pays one premium, but costs what that group's rates say."""
        policies, rows = self.grouping.imputed(book.policies)
        prices = {series: own[rows] for series, own in book.prices.items()}
        if len(policies) == len(book.policies) or not self.best:
            return book._replace(policies=policies, prices=prices)
        values = values_at_ages(self.best, policies, ())
        return Book(
            policies, prices, *(dict(zip(book.benefits, own, strict=True)) for own in (values.benefits, values.annuity))
        )

    def counterfactuals(
        self, policies: pd.DataFrame, groups: Sequence[Mapping[str, str]]
    ) -> Iterator[tuple[tuple[str, int | None], Floats]]:
        """By product and age, best-estimate premiums as [group, policy]: every policy as a member of every group."""
        if not self.best:
            return
        members = (self.grouping.as_members(policies, group) for group in groups)
        priced = np.array([values_at_ages(self.best, each, self.ages, self.issue_ages).premium for each in members])
        for at, age in enumerate((None, *self.ages)):
            yield from (((tariff.product, age), priced[:, at, position]) for position, tariff in enumerate(self.best))

    def gradients(self, series: Series, policies: pd.DataFrame) -> Gradients | None:
        """None unless the premiums come from a model with covariances."""
        tariff = self.tariff(series)
        if tariff is None or not sum(map(len, blocks := tariff.model.covariances or [])):
            return None
        issued = policies if series.age is None else issued_at(policies, series.age, self.issue_ages)
        parts, joint = premium_gradients(tariff, issued), tariff.model.joint_covariance
        covariance = _block_diagonal(blocks) if joint is None else joint
        if not np.isfinite(covariance).all():
            return None
        return Gradients(np.hstack(parts), covariance, len(parts) > len(tariff.states.edges))


def _block_diagonal(blocks: Sequence[Floats]) -> Floats:
    owners: Ints = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
    matrix = np.zeros((len(owners), len(owners)))
    matrix[owners[:, None] == owners] = np.concatenate([np.ravel(block) for block in blocks])
    return matrix
