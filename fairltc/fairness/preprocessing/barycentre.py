"""Maps from each group to the groups' Wasserstein barycentre. Points are [coordinate, policy].

A group's coordinates become normal scores. A linear map, the optimal one between Gaussians, takes those to a cloud
that all groups share, and slices remove what still differs. Each coordinate then takes the barycentre's margin.
The result is the optimal map for one coordinate and for Gaussian groups, and close to it otherwise.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fairltc.arrays import Bools, Floats, Json
from fairltc.fairness.preprocessing.margins import Margin, probability_grid
from fairltc.fairness.preprocessing.slices import Slice, fit_slices

_RIDGE = 1e-4  # keeps the maps finite where covariates are collinear
_LEAST_SPREAD = 0.05  # of the groups' mean, for a covariate that hardly varies in one group
_TARGET_KNOTS = 401
_TARGET_POLICIES = 20_000


@dataclass(frozen=True)
class Target:
    """One coordinate of the barycentre: its `values` at these `positions` of the shared cloud."""

    positions: Floats
    values: Floats


@dataclass(frozen=True)
class BarycentreMap:
    margins: Sequence[Sequence[Margin]]  # [group][coordinate]
    linear: Floats  # [group, coordinate, coordinate]
    slices: Sequence[Slice]
    targets: Sequence[Target]

    def apply(self, points: Floats, draws: Floats, group: int) -> Floats:
        """Where one group's points go. `draws` has their shape, is uniform on (0, 1), and breaks ties.

        The part of a value beyond the group's range is carried over unchanged, but takes the result no further out
        than the portfolio's range or the value itself.
        """
        shared = self.linear[group] @ _scores(self.margins[group], points, draws)
        for step in self.slices:
            shared = step.forward(shared, group)
        moved = np.array(
            [np.interp(row, to.positions, to.values) for row, to in zip(shared, self.targets, strict=True)]
        )
        ranges = np.array([[margin.values[[0, -1]] for margin in margins] for margins in self.margins])
        lowest, highest = ranges[:, :, :1], ranges[:, :, 1:]
        moved += points - points.clip(lowest[group], highest[group])
        return moved.clip(np.minimum(points, lowest.min(axis=0)), np.maximum(points, highest.max(axis=0)))

    def origin(self, shared: Floats, group: int) -> Floats:
        """The points of one group that land on these points of the shared cloud."""
        for step in reversed(self.slices):
            shared = step.backward(shared, group)
        scores = np.linalg.solve(self.linear[group], shared)
        return np.array([margin.quantiles(row) for margin, row in zip(self.margins[group], scores, strict=True)])

    def to_json(self) -> Json:
        return {
            "margins": [[margin.to_json() for margin in margins] for margins in self.margins],
            "linear": self.linear.tolist(),
            "slices": [step.to_json() for step in self.slices],
            "targets": [{"positions": to.positions.tolist(), "values": to.values.tolist()} for to in self.targets],
        }

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        return cls(
            [[Margin.from_json(margin) for margin in margins] for margins in saved["margins"]],
            np.array(saved["linear"]),
            [Slice.from_json(step) for step in saved["slices"]],
            [Target(np.array(to["positions"]), np.array(to["values"])) for to in saved["targets"]],
        )


def fit_barycentre(
    points: Sequence[Floats], draws: Sequence[Floats], weights: Floats, coded: Bools, seed: int
) -> BarycentreMap:
    """Estimate the maps from each group's points, which come in random order. `weights` sum to one.

    Distance is measured in each coordinate's mean spread within groups, so units do not matter.
    A `coded` coordinate holds a category's codes: its target is the portfolio's mix of them, as codes have no mean.
    """
    margins = [[Margin.of(row) for row in cloud] for cloud in points]
    scores = [_scores(*group) for group in zip(margins, points, draws, strict=True)]
    spreads = _relative_spreads(points, scores, weights, coded)
    ridge = _RIDGE * np.eye(len(coded))
    covariances = np.array([np.atleast_2d(np.cov(cloud)) + ridge for cloud in scores])
    covariances *= spreads[:, :, None] * spreads[:, None, :]
    centre = gaussian_barycentre(covariances, weights)
    linear = np.array([gaussian_map(covariance, centre) for covariance in covariances]) * spreads[:, None, :]
    clouds = [matrix @ cloud for matrix, cloud in zip(linear, scores, strict=True)]
    slices, clouds = fit_slices(clouds, weights, _power(centre, -0.5), np.random.default_rng(seed))
    inward = BarycentreMap(margins, linear, slices, targets=())
    return replace(inward, targets=_targets(inward, clouds, weights, coded))


def gaussian_barycentre(covariances: Floats, weights: Floats) -> Floats:
    """The covariance of the barycentre of Gaussians, by the fixed point of Álvarez-Esteban and others (2016)."""
    centre = np.tensordot(weights, covariances, 1)
    for _ in range(100):
        mean_map = np.tensordot(weights, [gaussian_map(centre, covariance) for covariance in covariances], 1)
        centre = mean_map @ centre @ mean_map
        if np.allclose(mean_map, np.eye(len(centre)), rtol=0, atol=1e-9):
            break
    return centre


def gaussian_map(source: Floats, target: Floats) -> Floats:
    """The matrix of the optimal map between centred Gaussians with these covariances."""
    root, inverse_root = _power(source, 0.5), _power(source, -0.5)
    return inverse_root @ _power(root @ target @ root, 0.5) @ inverse_root


def _power(matrix: Floats, exponent: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values.clip(1e-300) ** exponent) @ vectors.T


def _scores(margins: Sequence[Margin], points: Floats, draws: Floats) -> Floats:
    return np.array([margin.scores(*rows) for margin, *rows in zip(margins, points, draws, strict=True)])


def _relative_spreads(points: Sequence[Floats], scores: Sequence[Floats], weights: Floats, coded: Bools) -> Floats:
    """[group, coordinate]. A spread is a value's slope on its score, which resists outliers."""
    centred = [cloud - np.median(cloud, axis=1, keepdims=True) for cloud in points]
    spreads = np.array([(cloud * score).mean(axis=1) for cloud, score in zip(centred, scores, strict=True)])
    spreads[:, coded | (weights @ spreads <= 0)] = 1
    return np.maximum(spreads / (weights @ spreads), _LEAST_SPREAD)


def _targets(inward: BarycentreMap, clouds: Sequence[Floats], weights: Floats, coded: Bools) -> list[Target]:
    """A point of the barycentre is the weighted mean of the points, one from each group, that land together."""
    size = min(_TARGET_POLICIES, *(cloud.shape[1] / weight for cloud, weight in zip(clouds, weights, strict=True)))
    counts = np.ceil(size * weights - 1e-6).astype(int)
    shared = np.hstack([cloud[:, :count] for cloud, count in zip(clouds, counts, strict=True)])
    first = inward.origin(shared, 0)
    # Summing differences keeps a point mass that all groups share at exactly its value.
    mean = first + sum(weights[group] * (inward.origin(shared, group) - first) for group in range(1, len(weights)))
    grid = probability_grid(shared.shape[1], _TARGET_KNOTS)
    return [
        _mix_of_codes(shared[row], [margins[row] for margins in inward.margins], weights)
        if coded[row]
        else Target(np.quantile(shared[row], grid), np.quantile(mean[row], grid))
        for row in range(len(coded))
    ]


def _mix_of_codes(positions: Floats, margins: Sequence[Margin], weights: Floats) -> Target:
    """Steps from each code to the next, placed so that codes keep their shares of the portfolio."""
    codes = np.unique(np.concatenate([margin.values for margin in margins]))
    upto = weights @ [np.append(0, margin.upto)[margin.values.searchsorted(codes, "right")] for margin in margins]
    steps = np.quantile(positions, np.append(0, upto[:-1]))
    return Target(steps.repeat(2)[1:], codes.repeat(2)[:-1])
