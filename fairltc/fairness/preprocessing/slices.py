"""Remove the differences between groups that a linear map leaves, one direction at a time.

This is projection pursuit: find a direction along which the groups differ by more than sampling noise, move each
towards their one-dimensional barycentre along it, and repeat. Points are [coordinate, policy].
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fairltc.arrays import Floats, Json
from fairltc.fairness.preprocessing.margins import probability_grid

MOST_SLICES = 160
_SLICES_PER_SEARCH = 8
_SEARCHED_POLICIES = 20_000  # per group
_PLANE_DIRECTIONS = 300
_FREE_DIRECTIONS = 24
_PROBABILITIES = probability_grid(100, 21)
_TESTED = np.arange(0.025, 1, 0.05)
# With means and variances matched, chance gives an Anderson-Darling statistic of about 0.35, and seldom 1.3.
_NOISE = 0.35
_EVIDENT = 1.3
# Short steps keep the path straight, and so the whole map close to the optimal one.
_STEP = 0.8


@dataclass(frozen=True)
class Slice:
    """A monotone move along a unit direction, from `knots` by `shifts`, both [group, knot]."""

    direction: Floats
    knots: Floats
    shifts: Floats

    def forward(self, points: Floats, group: int) -> Floats:
        return self._shifted(points, self.knots[group], self.shifts[group])

    def backward(self, points: Floats, group: int) -> Floats:
        return self._shifted(points, self.knots[group] + self.shifts[group], -self.shifts[group])

    def _shifted(self, points: Floats, knots: Floats, shifts: Floats) -> Floats:
        return points + self.direction[:, None] * np.interp(self.direction @ points, knots, shifts)

    def to_json(self) -> Json:
        return {"direction": self.direction.tolist(), "knots": self.knots.tolist(), "shifts": self.shifts.tolist()}

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        return cls(np.array(saved["direction"]), np.array(saved["knots"]), np.array(saved["shifts"]))


def fit_slices(
    clouds: Sequence[Floats], weights: Floats, whitening: Floats, rng: np.random.Generator
) -> tuple[list[Slice], list[Floats]]:
    """The slices, in order, and each group's points after them. `whitening` decorrelates the common cloud."""
    slices: list[Slice] = []
    moved = list(clouds)
    while len(whitening) > 1 and len(slices) < MOST_SLICES:
        directions = _candidates(whitening, rng)
        searched = [cloud[:, :_SEARCHED_POLICIES].astype(np.float32) for cloud in moved]
        evidence = np.array([_evidence(_along(way.astype(np.float32), searched)).max() for way in directions])
        if evidence.max() < _EVIDENT:
            break
        wanted = min(len(slices) + _SLICES_PER_SEARCH, MOST_SLICES)
        found = len(slices)
        for direction in directions[np.argsort(-evidence, kind="stable")[: 3 * _SLICES_PER_SEARCH]]:
            if len(slices) < wanted and (step := _slice(direction, moved, weights)):
                slices.append(step)
                moved = [step.forward(cloud, group) for group, cloud in enumerate(moved)]
        if len(slices) == found:
            break
    return slices, moved


def _candidates(whitening: Floats, rng: np.random.Generator) -> Floats:
    """Unit directions: the axes, some in the plane of each two coordinates, and some anywhere."""
    axes = np.eye(len(whitening))
    pairs = np.array(list(itertools.combinations(range(len(axes)), 2)))
    first, second = rng.permutation(pairs.repeat(6, axis=0))[:_PLANE_DIRECTIONS].T
    angles = rng.uniform(0, np.pi, (len(first), 1))
    planar = np.cos(angles) * axes[first] + np.sin(angles) * axes[second]
    free = rng.standard_normal((_FREE_DIRECTIONS, len(axes)))
    directions = np.vstack([axes, planar @ whitening, free @ whitening])
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def _along(direction: Floats, clouds: Sequence[Floats]) -> list[Floats]:
    return [np.sort(direction @ cloud) for cloud in clouds]


def _quantiles(positions: Sequence[Floats], probabilities: Floats) -> Floats:
    """[group, probability], from each group's sorted positions."""
    return np.array([ordered[(probabilities * len(ordered)).astype(int)] for ordered in positions], float)


def _evidence(positions: Sequence[Floats]) -> Floats:
    """Per group, the Anderson-Darling statistic of its sorted positions against the others', on a grid."""
    sizes = np.array([len(ordered) for ordered in positions])
    shares = sizes / sizes.sum()
    grid = shares @ _quantiles(positions, _TESTED)
    below = np.array([ordered.searchsorted(grid.astype(ordered.dtype)) / len(ordered) for ordered in positions])
    return ((below - shares @ below) ** 2 / (_TESTED * (1 - _TESTED))).mean(axis=1) * sizes / (1 - shares)


def _slice(direction: Floats, clouds: Sequence[Floats], weights: Floats) -> Slice | None:
    """Each group moves by the part of its gap that noise does not explain. None where no gap is evident."""
    positions = _along(direction, clouds)
    evidence = _evidence(positions)
    if evidence.max() < _EVIDENT:
        return None
    knots = _quantiles(positions, _PROBABILITIES)
    trust = 1 - _NOISE / np.maximum(evidence, _NOISE)
    shifts = _STEP * trust[:, None] * (weights @ knots - knots)
    return Slice(direction, knots.round(6), shifts.round(6))
