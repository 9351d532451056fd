"""One covariate within one group, to and from normal scores."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from fairltc.arrays import Floats, Json

_MOST_KNOTS = 120
_POINT_MASS = 0.002  # a repeated value with this share of the group always gets a knot


def normal_score(probability: Floats) -> Floats:
    from scipy.special import ndtri

    return ndtri(probability)


def probability_grid(size: int, knots: int) -> Floats:
    """Probabilities evenly spaced in normal scores, from the first of `size` ranks to the last."""
    from scipy.special import ndtr

    edge = normal_score(np.array(0.5 / size))
    return ndtr(np.linspace(edge, -edge, knots))


@dataclass(frozen=True)
class Margin:
    """A distribution function, linear in normal scores between knots and flat beyond them.

    At `values[k]` it jumps from `below[k]` to `upto[k]`; the two differ only at a point mass.
    """

    values: Floats
    below: Floats
    upto: Floats

    @classmethod
    def of(cls, sample: Floats) -> Self:
        size = len(sample)
        values, counts = np.unique(sample, return_counts=True)
        ends = np.cumsum(counts)
        ranks = size * probability_grid(size, min(_MOST_KNOTS, int(2 * np.sqrt(size))))
        masses = np.flatnonzero(counts >= max(2, _POINT_MASS * size))
        # A point mass often stands apart, as zero wealth does, so its neighbours get knots too.
        knots = np.concatenate([np.searchsorted(ends, ranks), masses - 1, masses, masses + 1])
        knots = np.unique(knots.clip(0, len(values) - 1))
        below, upto = np.round(np.array([ends - counts + 0.5, ends - 0.5])[:, knots] / size, 9)
        return cls(values[knots], below, upto)

    def scores(self, values: Floats, draws: Floats) -> Floats:
        """Standard normal within the group. `draws`, uniform on (0, 1), spread each point mass over its ranks."""
        values = values.clip(self.values[0], self.values[-1])
        knot = np.searchsorted(self.values, values, side="right") - 1
        leaving, arriving = normal_score(self.upto), normal_score(self.below)
        slopes = np.append((arriving[1:] - leaving[:-1]) / np.diff(self.values), 0)
        scores = leaving[knot] + slopes[knot] * (values - self.values[knot])
        tied = values == self.values[knot]
        below, upto = self.below[knot[tied]], self.upto[knot[tied]]
        scores[tied] = normal_score(below + draws[tied] * (upto - below))
        return scores

    def quantiles(self, scores: Floats) -> Floats:
        """The inverse of `scores`."""
        return np.interp(scores, normal_score(np.column_stack([self.below, self.upto]).ravel()), self.values.repeat(2))

    def to_json(self) -> Json:
        return {"values": self.values.tolist(), "below": self.below.tolist(), "upto": self.upto.tolist()}

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        return cls(np.array(saved["values"]), np.array(saved["below"]), np.array(saved["upto"]))
