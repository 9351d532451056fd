"""Natural cubic splines: straight beyond their outer knots, so that a smooth of age can run on to 110."""

import numpy as np

from fairltc.arrays import Floats


def choose_knots(values: Floats, most: int) -> Floats:
    """Knots at even quantiles of the distinct values, as mgcv places them."""
    distinct = np.unique(values[np.isfinite(values)])
    return np.quantile(distinct, np.linspace(0, 1, min(most, len(distinct)))) if len(distinct) else distinct


class Spline:
    """A straight line, and a spline given by its distances from that line at the knots.

    The spline is that of Wood, Generalized Additive Models, 2nd ed., 5.3.1. The line meets it at two knots and is
    zero at the first of them, since the intercept carries the level. Being a column of its own, the line has a
    roughness of exactly zero, however heavy the penalty.
    """

    def __init__(self, knots: Floats) -> None:
        self.knots = knots
        size, width = len(knots), np.diff(knots)
        low, high = (size - 1) // 3, size - 1 - (size - 1) // 3
        line = (knots - knots[low]) / (knots[high] - knots[low])
        values = np.column_stack([line, np.delete(np.eye(size), [low, high], axis=1)])
        secants = np.diff(values, axis=0) / width[:, None]
        bends = np.diff(secants, axis=0)
        bends[:, 0] = 0
        inner = width[1:-1] / 6
        band = np.diag((width[:-1] + width[1:]) / 3) + np.diag(inner, 1) + np.diag(inner, -1)
        curvature = np.pad(np.linalg.solve(band, bends), ((1, 1), (0, 0)))
        #: The integral of the squared second derivative, as a quadratic form, with the knots' range as unit length.
        self.roughness = bends.T @ curvature[1:-1] * (knots[-1] - knots[0]) ** 3

        # First derivatives:
        at_starts = secants - width[:, None] * (2 * curvature[:-1] + curvature[1:]) / 6
        at_end = secants[-1] + width[-1] * curvature[-2] / 6
        none = np.zeros(size - 1)
        # Polynomial coefficients [power, piece, column]; the first and last pieces are the straight tails.
        self._pieces = np.array([
            [values[0], *values],
            [at_starts[0], *at_starts, at_end],
            [none, *(curvature[:-1] / 2), none],
            [none, *(np.diff(curvature, axis=0) / (6 * width[:, None])), none],
        ])  # fmt: skip
        self._origins = np.concatenate([knots[:1], knots])

    def basis(self, x: Floats) -> Floats:
        """The basis at x, as [column, *x.shape]."""
        piece = np.searchsorted(self.knots, x, side="right")
        offset = x - self._origins[piece]
        constant, linear, square, cube = (np.take(part.T, piece, axis=1) for part in self._pieces)
        return constant + offset * (linear + offset * (square + offset * cube))
