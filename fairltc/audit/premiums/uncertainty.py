"""What the fitted models add to the error of group means: that of the rates, and that of inferred groups.

Both are by the delta method. For inferred groups the variance is Rubin's, for multiple imputation: that of known
groups, plus that of drawing each policy's group from its chances, plus that of the chances' own coefficients.
They rest on averages that a few thousand policies give closely, so they are worked out on a subsample.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from fairltc.arrays import Bools, Floats, Ints
from fairltc.audit.groups import Grouping
from fairltc.audit.premiums.series import Book, Catalogue, Series
from fairltc.audit.premiums.sums import Population, Sums
from fairltc.audit.statistics.estimates import EVERYONE, ModelError, Moments, divide, per
from fairltc.audit.statistics.regression import Factor, design
from fairltc.fairness.unknown.memberships import Memberships
from fairltc.portfolio.batch import COUNT, ISSUE_AGE, PRIOR, counts
from fairltc.portfolio.hashing import uniform

FOR_RATES = 800  # policies whose gradients are worked out; each group is topped up to a quarter as many
FOR_GROUPS = 6_000  # likewise for the chances of each group, which cost no pricing
_FULL_GROUPS = 25  # with more groups than this, each gets fewer
_FEWEST_PER_GROUP = 10
_MOST_PREDICTORS = 60


class Errors(NamedTuple):
    """Of one series of premiums, by group."""

    groups: ModelError  # from not knowing the groups
    total: ModelError  # and from the rates too
    includes_rates: Bools


@dataclass(frozen=True)
class Uncertainty:
    errors: dict[Series, Errors]
    efficiency: Floats  # by group, its effective size over its size: 1 where groups are stated


class Subsampler:
    """Draws rows with chances that favour small groups.

    Policies that are alike count as one row, drawn by its values: so a counted row gives what its copies would.
    """

    def __init__(self, grouping: Grouping, policies: pd.DataFrame, covariates: Iterable[str]) -> None:
        copies, rows = grouping.imputed(policies)
        self.members, self.owners = grouping.membership(copies), np.arange(len(policies))[rows]
        self.has_uncertain_groups = len(copies) > len(policies)
        priors = (name for name in policies.columns if name.startswith(PRIOR) and self.has_uncertain_groups)
        alike = policies[list(dict.fromkeys([ISSUE_AGE, *covariates, *priors]))]
        with np.errstate(over="ignore"):  # single precision hides the last bits, in which runtimes may differ
            alike = alike.astype(dict.fromkeys(alike.select_dtypes(float), np.float32))
        hashes = pd.util.hash_pandas_object(alike, index=False).to_numpy().view(np.int64)
        keys, self.first, self.kinds = np.unique(hashes, return_index=True, return_inverse=True)
        self.policies, self.draws = policies, uniform(keys, "subsample")

    def draw(self, size: int) -> tuple[Ints, pd.DataFrame]:
        """The rows drawn, and their policies, counted by how many each stands for."""
        sizes = self.members.sum(axis=1)
        quotas = np.full(len(sizes), max(size / 4 * min(_FULL_GROUPS / np.count_nonzero(sizes), 1), _FEWEST_PER_GROUP))
        quotas[EVERYONE] = size
        wanted = self.members.data * per(quotas, sizes)[self.members.indices]
        chance = np.bincount(self.kinds[self.owners], wanted.reshape(len(self.owners), -1).max(axis=1)).clip(max=1)
        drawn = self.draws < chance
        stands_for = (np.bincount(self.kinds, counts(self.policies)) / chance)[drawn]
        rows = self.first[drawn]
        return rows, self.policies.take(rows).reset_index(drop=True).assign(**{COUNT: stands_for})


def measure_uncertainty(
    catalogue: Catalogue,
    sample: Book,
    factors: Sequence[Factor],
    covariates: Iterable[str],
    sums: Sums,
    audited: Sequence[Series],
    references: Ints,
) -> Uncertainty:
    grouping, memberships = catalogue.grouping, catalogue.memberships
    none = ModelError.none(grouping.size)
    errors = dict.fromkeys(audited, Errors(none, none, np.zeros(grouping.size, bool)))
    if sample.policies.empty:
        return Uncertainty(errors, np.ones(grouping.size))

    def error(gradients: Floats, covariance: Floats) -> ModelError:
        spread = gradients @ covariance
        return ModelError(*((spread * other).sum(axis=1) for other in (gradients, gradients[references])))

    subsampler = Subsampler(grouping, sample.policies, covariates)
    rates = _MeanGradients(grouping, subsampler, factors)
    uncertain = subsampler.has_uncertain_groups
    groups = _UncertainGroups(grouping, subsampler, references, memberships) if uncertain else None
    for series in audited:
        premiums, whole = sample.prices[series], sums.premiums[series]
        drawing, by_chances = groups.variation(premiums, whole.count) if groups else (none, None)
        of_groups = (
            drawing + error(by_chances, memberships.covariance) if by_chances is not None and memberships else drawing
        )
        errors[series] = errors[series]._replace(groups=of_groups, total=of_groups)
        if gradients := catalogue.gradients(series, rates.policies):
            by_rates, known = rates.of(premiums, gradients.by_policy, whole)
            if gradients.ends_with_memberships and by_chances is not None:
                by_rates[:, -by_chances.shape[1] :] += by_chances
                errors[series] = Errors(of_groups, drawing + error(by_rates, gradients.covariance), known)
            else:
                errors[series] = Errors(of_groups, of_groups + error(by_rates, gradients.covariance), known)
    return Uncertainty(errors, _efficiency(grouping, sums, errors))


def _scaled(members: sparse.csc_array, factors: Floats) -> sparse.csc_array:
    """With each entry multiplied by its factor."""
    return sparse.csc_array((members.data * factors, members.indices, members.indptr), shape=members.shape)


def _by_policy(members: sparse.csc_array, owners: Ints, policies: int) -> sparse.csc_array:
    """From [group, imputed row] to [group, policy]. `owners` are the rows' policies, ascending."""
    starts = members.indptr[np.searchsorted(owners, np.arange(policies + 1))]
    return sparse.csc_array((members.data, members.indices, starts), shape=(members.shape[0], policies))


class _MeanGradients:
    """Gradients of group means, by the regression estimator of survey sampling.

    A gradient is nearly its premium times a linear function of the rating factors. That part is summed over the whole
    sample, and only the rest over the subsample.
    """

    def __init__(self, grouping: Grouping, subsampler: Subsampler, factors: Sequence[Factor]) -> None:
        everyone = subsampler.policies
        self.rows, self.policies = subsampler.draw(FOR_RATES)
        copies, owners = grouping.imputed(self.policies)
        self.drawn = _by_policy(grouping.membership(copies), np.arange(len(self.rows))[owners], len(self.rows))
        self.members = _by_policy(subsampler.members, subsampler.owners, len(everyone))
        narrow = sorted(factors, key=lambda factor: factor.width)
        narrow = narrow[: np.searchsorted(np.cumsum([factor.width for factor in narrow]), _MOST_PREDICTORS, "right")]
        inferred = grouping.inferred if subsampler.has_uncertain_groups else None
        chances = [inferred.chances(everyone)] if inferred else []
        self.predictors = np.hstack([np.ones((len(everyone), 1)), design(narrow, everyone), *chances])

    def of(self, premiums: Floats, gradients: Floats, whole: Moments) -> tuple[Floats, Bools]:
        """As [group, coefficient], and the groups for which they are known. `gradients` are those of `policies`."""
        premiums = np.nan_to_num(premiums)
        own = self.predictors[self.rows] * premiums[self.rows, None]
        counted = own.T * counts(self.policies)
        coefficients = np.linalg.pinv(counted @ own, 1e-10, hermitian=True) @ counted @ gradients
        totals = _scaled(self.members, np.repeat(premiums, np.diff(self.members.indptr))) @ self.predictors
        summed = totals @ coefficients + self.drawn @ (gradients - own @ coefficients)
        means = per(summed, totals[:, :1]) * whole.centre[:, None]
        known = ((totals[:, 0] > 0) | (whole.centre == 0)) & np.isfinite(means).all(axis=1)
        return np.where(known[:, None], means, 0), known


class _UncertainGroups:
    """A subsample, with each policy in every group that it may be in."""

    def __init__(
        self, grouping: Grouping, subsampler: Subsampler, references: Ints, memberships: Memberships | None
    ) -> None:
        assert grouping.inferred
        rows, policies = subsampler.draw(FOR_GROUPS)
        copies, owners = grouping.imputed(policies)
        self.rows, self.everyone = rows[owners], Population(grouping.membership(copies), slice(None))
        self.references, self.levels = references, grouping.inferred_levels()
        self.chances, codes = grouping.inferred.chances(policies)[owners], copies[grouping.inferred.name].array.codes
        own = self.chances[np.arange(len(codes)), codes, None]
        self.log_gradients = memberships.gradients(policies)[owners, codes] / own if memberships else None
        # Whether a group differs from its reference in the inferred attribute alone, so that a policy may be in either.
        self.rivals = (self.levels >= 0) & (self.levels != self.levels[references])
        for attribute in grouping.attributes:
            parts, reference = np.array(attribute.levels), references[attribute.rows.start] - attribute.rows.start
            self.rivals[attribute.rows] &= (parts != parts[reference]).sum(axis=1) == 1

    def variation(self, premiums: Floats, sizes: Floats) -> tuple[ModelError, Floats | None]:
        """The error of group means from drawing the groups, and their gradients in the coefficients of the chances.

        `sizes` are those of the whole portfolio.
        """
        premiums, members = premiums[self.rows], self.everyone.members
        priced = self.everyone.having(premiums)
        centres, inferred = per(priced.total(premiums), priced.count), self.levels >= 0
        entries, groups = np.repeat(premiums, np.diff(members.indptr)), members.indices
        own, other = (np.nan_to_num(entries - centre[groups]) for centre in (centres, centres[self.references]))
        deviations = _scaled(members, own * per(inferred.astype(float), priced.count)[groups])
        every = np.arange(len(sizes))
        variance = (_scaled(deviations, own) @ (1 - self.chances))[every, self.levels]
        shared = (_scaled(deviations, other) @ self.chances)[every, self.levels[self.references]]
        drawing = ModelError(per(variance, sizes), -per(shared * self.rivals, sizes[self.references]))
        return drawing, None if self.log_gradients is None else deviations @ self.log_gradients


def _efficiency(grouping: Grouping, sums: Sums, errors: dict[Series, Errors]) -> Floats:
    """The share of a group's size that would give its gaps as precisely if groups were stated, at worst over series.

    A gap suffers more than a mean, since what one group loses another gains: by 1 / (1 - the group's share).
    """
    loss = np.zeros(grouping.size)
    if grouping.inferred:
        alone = next(each for each in grouping.attributes if each.names == (grouping.inferred.name,))
        others = 1 - per(sums.eligible[alone.rows], sums.eligible[:1])[grouping.inferred_levels()]
        for series, error in errors.items():
            loss = np.fmax(loss, divide(error.groups.variance, sums.premiums[series].mean_variance * others))
    return 1 / (1 + loss)
