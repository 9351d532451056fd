"""Each group's distribution of premiums: every distinct value in a small portfolio, fine bins in a large one."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from fairltc.arrays import Floats, Ints
from fairltc.audit.statistics.estimates import EVERYONE, ROUNDING, Estimate, Z, divide
from fairltc.fairness.parity import sampling_noise

BINS = 2_000


class Ranked(NamedTuple):
    """Finite values in ascending order, each of which stands for some policies."""

    values: Floats
    running: Floats  # policies before each value, and lastly all of them

    @classmethod
    def of(cls, values: Floats, counts: Floats) -> Self:
        order = np.argsort(values)
        order = order[np.isfinite(values[order])]
        return cls(values[order], np.append(0, np.cumsum(counts[order])))

    @property
    def size(self) -> float:
        return float(self.running[-1])

    def at(self, ranks: Floats) -> Floats:
        """The values of the policies of these ranks, counted from 0."""
        return self.values[np.searchsorted(self.running[1:-1], ranks, "right")]

    def below(self, limits: Floats) -> Floats:
        return self.running[np.searchsorted(self.values, limits)]

    def quantiles(self, levels: Floats) -> Floats:
        """Interpolated as by numpy."""
        places = levels * (self.size - 1)
        low, high = self.at(np.floor(places)), self.at(np.ceil(places))
        return low + (high - low) * (places - np.floor(places))


def choose_edges(sample: Floats, counts: Floats) -> Floats:
    """Edges of bins with equal shares of the sample, finer in the tails, where those bins would be wide.

    A premium that many policies share gets a bin to itself, so that it is counted exactly.
    """
    ranked = Ranked.of(sample, counts)
    if ranked.size == 0:
        return ranked.values
    tail = np.geomspace(1 / BINS**2, 10 / BINS, 40)
    shares = np.concatenate([np.linspace(0, 1, BINS + 1), tail, 1 - tail])
    values = ranked.at(np.unique(np.round(shares * (ranked.size - 1))))
    margins = ROUNDING * np.abs(values) + np.finfo(float).tiny
    shared = ranked.below(values + margins) - ranked.below(values - margins) > 1
    return np.unique(np.concatenate([values + margins, (values - margins)[shared]]))


class Histogram(NamedTuple):
    """Policies as [group, bin], and the sum of each bin's premiums. Histograms of batches add up."""

    counts: sparse.csr_array
    totals: Floats

    @classmethod
    def of(cls, members: sparse.csc_array, prices: Floats, edges: Floats) -> Self:
        """Every policy has as many entries in `members`, of which the first is its count among everyone."""
        bins, size = np.searchsorted(edges, prices), len(edges) + 1
        entries = max(members.nnz // max(len(prices), 1), 1)
        cells = members.indices.reshape(-1, entries) * np.int64(size) + bins[:, None]
        counts = np.bincount(cells.ravel(), members.data, members.shape[0] * size).reshape(-1, size)
        totals = np.bincount(bins, prices * members.data[::entries], size)
        return cls(sparse.csr_array(counts.astype(float)), totals.astype(float))


@dataclass(frozen=True)
class Distributions:
    """Ascending premiums, and how many of each group pay each one, as [group, premium]."""

    support: Floats
    counts: sparse.csr_array
    error: float = 0.0  # the largest share of all policies in one bin that holds different premiums

    @classmethod
    def exact(cls, members: sparse.csc_array, prices: Floats) -> Self:
        order = np.argsort(prices)
        ordered = prices[order]
        new = np.diff(ordered, prepend=-np.inf) > 1e-14 * np.abs(ordered)  # the last bits differ between batches
        ranked = members[:, order].tocsr()
        shape = (members.shape[0], int(new.sum()))
        counts = sparse.csr_array((ranked.data, (np.cumsum(new) - 1)[ranked.indices], ranked.indptr), shape=shape)
        counts.sum_duplicates()
        return cls(ordered[new], counts)

    @classmethod
    def binned(cls, histogram: Histogram, edges: Floats) -> Self:
        """Every premium is taken to be the mean of its bin."""
        everyone = histogram.counts[[EVERYONE]].toarray()[0]
        used = np.flatnonzero(everyone)
        support = histogram.totals[used] / everyone[used]
        wide = np.diff(edges, prepend=-np.inf, append=np.inf)[used] > 4 * ROUNDING * np.abs(support) + 1e-300
        counts = histogram.counts[:, used]
        counts.sort_indices()
        return cls(support, counts, float(everyone[used][wide].max(initial=0) / max(everyone.sum(), 1)))

    @cached_property
    def sizes(self) -> Floats:
        return self.counts.sum(axis=1).astype(float)

    @cached_property
    def _running(self) -> Floats:
        """Policies up to and including each stored count, running on from one group to the next."""
        return np.cumsum(self.counts.data, dtype=float)

    def _ordered(self, ranks: Floats) -> Floats:
        """Each group's premium of this rank, counted from 0. NaN where it has none."""
        valid = (ranks >= 0) & (ranks < self.sizes)
        places = np.searchsorted(self._running, (np.cumsum(self.sizes) - self.sizes + ranks)[valid], "right")
        places = np.clip(places, self.counts.indptr[:-1][valid], self.counts.indptr[1:][valid] - 1)  # against rounding
        found = np.full(len(ranks), np.nan)
        found[valid] = self.support[self.counts.indices[places]]
        return found

    def quantile(self, level: float, efficiency: Floats | float = 1.0) -> Estimate:
        """Interpolated as by numpy, between two order statistics that hold it with about 95% confidence."""
        place = level * np.maximum(self.sizes - 1, 0)
        margin = Z * np.sqrt(self.sizes * level * (1 - level) / efficiency)
        below, above = self._ordered(np.floor(place)), self._ordered(np.ceil(place))
        value = below + (above - below) * (place - np.floor(place))
        return Estimate(value, self._ordered(np.floor(place - margin)), self._ordered(np.ceil(place + margin)))

    def at_most_median(self) -> Floats:
        """How many in each group pay no more than the whole portfolio's median."""
        return self.counts @ (self.support <= self.quantile(0.5).value[EVERYONE]).astype(float)

    def _cdf(self, group: int) -> Floats:
        entries = slice(self.counts.indptr[group], self.counts.indptr[group + 1])
        counts = np.zeros(len(self.support))
        counts[self.counts.indices[entries]] = self.counts.data[entries]
        return np.minimum(np.cumsum(counts) / self.sizes[group], 1)  # sums of chances round

    def distances(self, references: Ints, efficiency: Floats | float = 1.0) -> tuple[Estimate, Estimate]:
        """The Kolmogorov-Smirnov and Wasserstein-1 distances from each group to its reference."""
        largest, area, noise, area_noise = np.full((4, len(references)), np.nan)
        widths, sizes = np.diff(self.support, append=self.support[-1:]), self.sizes * efficiency
        for reference in np.unique(references[sizes[references] > 0]):
            other = self._cdf(reference)
            other_variance = other * (1 - other) / sizes[reference]
            for group in np.flatnonzero((references == reference) & (sizes > 0)).tolist():
                own = self._cdf(group)
                apart = np.abs(own - other)
                largest[group], area[group] = apart.max(), apart @ widths
                if min(sizes[group], sizes[reference]) > 1:
                    noise[group] = sampling_noise(sizes[group], sizes[reference])
                    area_noise[group] = Z * np.sqrt(own * (1 - own) / sizes[group] + other_variance) @ widths
        return (
            Estimate(largest, np.maximum(largest - noise, 0), np.minimum(largest + noise, 1)),
            Estimate(area, np.maximum(area - area_noise, 0), area + area_noise),
        )

    def pairwise_distances(self, groups: Ints) -> Floats:
        """Kolmogorov-Smirnov distances as [group, group], among groups that have policies.

        One CDF is furthest above another at one of its own steps, so only those are looked at.
        """
        counts, sizes = self.counts[groups], self.sizes[groups]
        owner = np.repeat(np.arange(len(groups)), np.diff(counts.indptr))
        own = divide(np.cumsum(counts.data) - (np.cumsum(sizes) - sizes)[owner], sizes[owner])
        above = np.array([np.maximum.reduceat(own - self._cdf(g)[counts.indices], counts.indptr[:-1]) for g in groups])
        return np.maximum(above, above.T)
