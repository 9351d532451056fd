"""Quadratic penalties on coefficients: a ridge, and the roughness of each smooth."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal, Self

import numpy as np

from fairltc.arrays import Floats
from fairltc.errors import FitError
from fairltc.rates.design.matrix import Block, Design

_FIRST_SMOOTHING = 1.0
_SMOOTHING_BOUNDS = (1e-20, 1e9)  # at the upper one a smooth is straight
_MOST_ROUNDS = 200


@dataclass(frozen=True)
class Smooth:
    span: slice
    roughness: Floats
    rank: int


@dataclass(frozen=True)
class Penalty:
    """Half of coefficients' · matrix · coefficients is taken from the log-likelihood."""

    ridge: Floats  # per column
    smooths: tuple[Smooth, ...]
    smoothing: Floats  # per smooth

    @classmethod
    def of(cls, design: Design, spread: Floats, ridge: float, smoothing: float | Literal["auto"]) -> Self:
        """The ridge acts on effects per `spread` of each column. It spares the intercept and the smooths."""
        smooths = tuple(filter(None, (_smooth(design, block) for block in design.blocks)))
        ridges = ridge * spread**2
        for span in (slice(1), *(smooth.span for smooth in smooths)):
            ridges[span] = 0
        return cls(ridges, smooths, np.full(len(smooths), _FIRST_SMOOTHING if smoothing == "auto" else smoothing))

    @property
    def matrix(self) -> Floats:
        matrix = np.diag(self.ridge)
        for smooth, smoothing in zip(self.smooths, self.smoothing, strict=True):
            matrix[smooth.span, smooth.span] += smoothing * smooth.roughness
        return matrix

    def tuned(self, coefficients: Floats, score: Floats, information: Floats) -> tuple[Self, float]:
        """The smoothing that maximises the restricted likelihood of the quadratic approximation at `coefficients`.

        By the updates of Wood and Fasiolo (2017, Biometrics 73), which need no further pass over the data.
        Also returns the largest change in a smooth's degrees of freedom.
        """
        working = information @ coefficients + score
        # Always from a rough start: the updates leave a straight line only slowly.
        start = [np.trace(information[s.span, s.span]) / np.trace(s.roughness) / 100 for s in self.smooths]
        penalty = replace(self, smoothing=np.clip(start, *_SMOOTHING_BOUNDS))
        earlier: Floats = np.full(len(start), np.inf)
        for _ in range(_MOST_ROUNDS):
            covariance = inverse(information + penalty.matrix)
            estimate, degrees = covariance @ working, penalty._curved_degrees(covariance)
            if np.abs(degrees - earlier).max() < 1e-4:
                break
            roughness = np.array([estimate[s.span] @ s.roughness @ estimate[s.span] for s in self.smooths])
            smoothing = np.clip(degrees / np.maximum(roughness, 1e-200), *_SMOOTHING_BOUNDS)
            penalty, earlier = replace(self, smoothing=smoothing), degrees
        return penalty, float(np.abs(degrees - self._curved_degrees(inverse(information + self.matrix))).max())

    def _curved_degrees(self, covariance: Floats) -> Floats:
        """Each smooth's degrees of freedom beyond its straight line."""
        traces = np.array([np.sum(covariance[s.span, s.span] * s.roughness) for s in self.smooths])
        return np.maximum([smooth.rank for smooth in self.smooths] - self.smoothing * traces, 1e-9)


def _smooth(design: Design, block: Block) -> Smooth | None:
    """A smooth crossed with a category is a curve per level but the base, all with one smoothness."""
    smooths = [factor for factor in block.term if factor.kind == "smooth"]
    if not smooths:
        return None
    if len(smooths) > 1:
        raise FitError(f"model.formula: {block.text} crosses two smooths. Cross a smooth with a number or a category.")
    roughness = design.coding.splines[smooths[0].text].roughness
    parts = [roughness if factor in smooths else np.eye(len(design.labels(factor))) for factor in block.term]
    curves = len(block.names) // len(roughness)
    return Smooth(block.span, reduce(np.kron, parts), curves * (len(roughness) - 1))


def inverse(matrix: Floats) -> Floats:
    """The inverse of a positive definite matrix whose columns may differ greatly in scale."""
    scale = np.outer(*[np.sqrt(np.maximum(np.diag(matrix), 1e-300))] * 2)
    return np.linalg.inv(matrix / scale) / scale
