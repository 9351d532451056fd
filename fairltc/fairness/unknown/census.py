"""What the stated groups and the priors can tell, before anything is fitted."""

from functools import partial
from typing import NamedTuple

import numpy as np

from fairltc.arrays import Floats, Json
from fairltc.config.kinds import KINDS
from fairltc.config.settings import Config
from fairltc.errors import DataError, FitError, listing
from fairltc.fairness.unknown.memberships import Evidence
from fairltc.notes import Caution
from fairltc.portfolio.batch import PRIOR, Batch, chances, counts
from fairltc.portfolio.dataset import Dataset

_BINS = 10
_LEAST_WORTH, _THIN_WORTH = 10, 100  # in policies of a group that state it
_LEAST_EXPLAINED = 0.05  # of the variance of being in a group; surname and ZIP code explain about half
_MISCALIBRATED, _CHANCE = 0.05, 4  # a mean error in the priors, and the standard errors beyond which it is no accident


class Census(NamedTuple):
    """Sums over policies, with counts. Arrays are by group."""

    policies: float
    stated: Floats
    with_priors: float  # among those that state no group, as are the next two
    priors: Floats
    squares: Floats
    calibration: Floats  # among those that state one and have priors: [policies | Σ prior | in the group, group, bin]

    @property
    def unstated(self) -> float:
        return self.policies - float(self.stated.sum())

    @property
    def explained(self) -> Floats:
        """The share of the variance of being in each group that the priors explain, if they are calibrated."""
        mean, square = self.priors / max(self.with_priors, 1), self.squares / max(self.with_priors, 1)
        return ((square - mean**2) / np.maximum(mean * (1 - mean), 1e-12)).clip(0, 1)

    @property
    def worth(self) -> Floats:
        """How many policies of each group would tell as much about it, if they stated it."""
        return self.stated + self.priors * self.explained

    def calibration_rows(self, groups: tuple[str, ...]) -> list[Json]:
        policies, priors, members = self.calibration
        return [
            {
                "group": groups[group],
                "policies": round(size := policies[group, at]),
                "prior": float(priors[group, at] / size),
                "observed": float(members[group, at] / size),
            }
            for group, at in np.argwhere(policies > 0)
        ]


def take_census(config: Config, data: Dataset) -> tuple[Census, list[str]]:
    """The census and notes on it. Refuses a fit where the data cannot tell the groups apart."""
    attribute = config.sensitive[0]
    groups = data.covariates[attribute].levels
    if not groups:
        raise DataError(
            f"fairness.unknown: no policy states its {attribute}, and there are no priors, so the data cannot tell who "
            f"is in which group. Set fairness.probabilities or fairness.bisg, or give {attribute} for some policies."
        )
    census = count_evidence(data, attribute, groups)
    if not (census.with_priors or census.stated.any()):
        raise DataError(
            f"fairness.unknown: no policy states its {attribute} or has a prior, so the data cannot tell who is in "
            "which group. Check the columns that fairness.probabilities or fairness.bisg names."
        )
    if not census.unstated:
        return census, calibration_notes(census, groups)
    return census, [*_strength_notes(config, census, groups), *calibration_notes(census, groups)]


def count_evidence(data: Dataset, attribute: str, groups: tuple[str, ...]) -> Census:
    return data.total(partial(_census, attribute, groups))


def _census(attribute: str, groups: tuple[str, ...], batch: Batch) -> Census:
    lives, known = counts(batch.policies), Evidence.of(batch.policies, attribute, groups)
    inferred, both = lives * (known.has_prior & ~known.stated), known.has_prior & known.stated
    calibration = np.zeros((3, len(groups), _BINS))
    if (given := chances(batch.policies[both], PRIOR)) is not None:
        for group, priors in enumerate(given.T):
            bins = np.minimum(priors * _BINS, _BINS - 1).astype(int)
            weights = lives[both], lives[both] * priors, lives[both] * known.priors[group, both]
            calibration[:, group] = [np.bincount(bins, weight, _BINS) for weight in weights]
    stated, priors, squares = known.priors @ (lives * known.stated), known.priors @ inferred, known.priors**2 @ inferred
    return Census(float(lives.sum()), stated, float(inferred.sum()), priors, squares, calibration)


def _strength_notes(config: Config, census: Census, groups: tuple[str, ...]) -> list[str]:
    worth = census.worth
    thin = [f"{group} ({size:,.0f})" for group, size in zip(groups, worth, strict=True) if size < _THIN_WORTH]
    flat = census.with_priors and census.explained.max() < _LEAST_EXPLAINED and census.stated.min() < _THIN_WORTH
    if flat:
        finding = (
            f"The priors hardly vary: they explain at most {census.explained.max():.1%} of who is in any group, and "
            f"{census.stated.sum():,.0f} policies state one."
        )
        cure = f"Give priors that differ between policies, or {config.sensitive[0]} for more of them."
    elif thin:
        finding = (
            f"Few policies can be placed in a group. Counted as policies that state it, the data hold {listing(thin)}."
        )
        cure = (
            "Pool rare groups with fairness.pool, as in {Other: [Native, Multiple]}. "
            "If they are too few even together, let them join a large group, as in {White: [Native, Multiple]}."
        )
    else:
        return []
    if not KINDS[config.model.kind].fitted:
        return [f"{finding} Memberships therefore rest mostly on the priors."]
    if worth.min() < _LEAST_WORTH:
        raise FitError(f"fairness.unknown: the data cannot tell the groups' rates apart. {finding} {cure}")
    return [Caution(f"{finding} The groups' rates are therefore uncertain, and so is the proxy effect removed. {cure}")]


def calibration_notes(census: Census, groups: tuple[str, ...]) -> list[str]:
    policies, priors, members = census.calibration
    errors = np.abs(members - priors)
    noise = np.sqrt(priors * (1 - priors / np.maximum(policies, 1)) + 1)
    mean_errors = errors.sum(axis=1) / np.maximum(policies.sum(axis=1), 1)
    wrong = (mean_errors > _MISCALIBRATED) & (errors > _CHANCE * noise).any(axis=1)
    if not wrong.any():
        return []
    found = listing(f"{groups[group]} by {mean_errors[group]:.2f}" for group in np.flatnonzero(wrong))
    return [
        Caution(
            f"Among the {policies[0].sum():,.0f} policies that state a group and have priors, the priors miss the "
            f"share of {found} on average. Either they are not calibrated to this portfolio, which biases the groups' "
            "rates, or those who state a group are not typical. Check the order of the columns, or recalibrate them."
        )
    ]
