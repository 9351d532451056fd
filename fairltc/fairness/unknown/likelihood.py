"""The likelihood with the group as a latent variable, and its first two derivatives, as sums over policies.

A policy adds ln Σ over groups of prior × m(group | X) / m(group) × the likelihood of its history in that group.
By Louis's identity (1982), its information is what it would be with the group known, less the variance of its
score over the groups that it may be in. Parameters are each transition's coefficients, then those of m.
"""

import itertools
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from fairltc.arrays import Floats
from fairltc.fairness.unknown.features import Features
from fairltc.fairness.unknown.histories import ByGroup, Transition, lay_out
from fairltc.fairness.unknown.memberships import Evidence, against_first, softmax
from fairltc.portfolio.batch import Batch, counts
from fairltc.portfolio.dataset import add
from fairltc.rates.glm.likelihood import Sums
from fairltc.threads import thread_count

_CHUNK = 16_000  # policies: enough to spread the cost of pandas
_NUMBERS_PER_SLICE = 120_000  # are scaled and multiplied while they are in the processor's cache


@dataclass(frozen=True)
class LatentModel:
    """What is fitted. With no transitions, only the priors and the stated groups speak."""

    attribute: str
    groups: tuple[str, ...]
    features: Features
    transitions: list[Transition]

    @cached_property
    def spans(self) -> list[slice]:
        """Of each transition's coefficients, and last of the membership model's."""
        widths = [*(each.width for each in self.transitions), (len(self.groups) - 1) * len(self.features.precisions)]
        return list(itertools.starmap(slice, itertools.pairwise([0, *itertools.accumulate(widths)])))

    def of_memberships(self, parameters: Floats) -> Floats:
        return parameters[self.spans[-1]].reshape(len(self.groups) - 1, -1)


class Point(NamedTuple):
    parameters: Floats
    log_mix: Floats  # ln m(group). It follows from the parameters, but only after a pass, so this is a forecast.
    with_information: bool = True  # it takes most of the work


class Curvature(NamedTuple):
    """The sums that serve only to choose a step and to give standard errors."""

    information: Floats
    by_mix: Floats  # minus d score / d log_mix, as [parameter, group]
    size_gradients: Floats  # d sizes / d the coefficients of m
    feature_products: Floats  # Σ x xᵀ over the features
    with_groups_known: tuple[Floats, ...]  # each transition's information, as if the posteriors were weights

    def scaled(self, factor: float) -> "Curvature":
        """As for that many times the policies."""
        *matrices, known = self
        return Curvature._make([*(factor * np.asarray(own) for own in matrices), tuple(factor * own for own in known)])


class LatentSums(NamedTuple):
    """They add across batches."""

    log_likelihood: float
    score: Floats
    transitions: tuple[Sums, ...]  # each Poisson fit, as if the posteriors were weights
    with_priors: Floats  # by group, Σ posterior over policies that have priors: minus d log_likelihood / d log_mix
    sizes: Floats  # by group, Σ m(group | X)
    size_products: Floats  # Σ m mᵀ
    curvature: Curvature | tuple[()]


class Likelihood:
    """Evaluates points on a sample, whose layout lasts from one call to the next."""

    def __init__(self, model: LatentModel, sample: Batch) -> None:
        with ThreadPoolExecutor(thread_count()) as pool:
            self._chunks = list(pool.map(lambda part: _Chunk(model, part), _parts(sample)))

    def __call__(self, points: Sequence[Point]) -> tuple[LatentSums, ...]:
        with ThreadPoolExecutor(thread_count()) as pool:
            return reduce(add, pool.map(lambda chunk: chunk.sums(points), self._chunks))


def sums_of_batch(model: LatentModel, points: Sequence[Point], batch: Batch) -> tuple[LatentSums, ...]:
    return reduce(add, (_Chunk(model, part).sums(points) for part in _parts(batch)))


def posteriors(model: LatentModel, point: Point, batch: Batch) -> Floats:
    """Each policy's chance of each group given its history too, as [group, policy]."""
    return np.hstack([_Chunk(model, part).weigh(point).posterior for part in _parts(batch)])


def _parts(batch: Batch) -> Iterator[Batch]:
    count = -(-len(batch) // _CHUNK) or 1
    bounds = [len(batch) * at // count for at in range(count + 1)]
    spell_bounds = np.searchsorted(batch.spells["_policy"].to_numpy(), bounds)
    for (first, last), span in zip(itertools.pairwise(bounds), itertools.pairwise(spell_bounds), strict=True):
        spells = batch.spells.iloc[slice(*span)]
        yield Batch(batch.policies.iloc[first:last], spells.assign(_policy=spells["_policy"].to_numpy() - first))


class _Weighed(NamedTuple):
    given_factors: Floats  # m(group | X), as [group, policy]
    posterior: Floats
    log_likelihood: float
    histories: list[ByGroup | None]


class _Chunk:
    def __init__(self, model: LatentModel, batch: Batch) -> None:
        self.model, self.lives = model, counts(batch.policies)
        self.features = model.features.matrix(batch.policies)
        known = Evidence.of(batch.policies, model.attribute, model.groups)
        with np.errstate(divide="ignore"):
            self.log_priors, self.has_prior = np.log(known.priors), known.has_prior
        self.histories = lay_out(model.transitions, batch)

    @cached_property
    def feature_products(self) -> Floats:
        scaled = self.features * np.sqrt(self.lives)
        return scaled @ scaled.T

    def weigh(self, point: Point) -> _Weighed:
        log_odds = against_first(self.model.of_memberships(point.parameters), self.features)
        given_factors, log_total = softmax(log_odds)
        joint = log_odds - log_total + self.log_priors - np.outer(point.log_mix, self.has_prior)
        shared, found = 0.0, list[ByGroup | None]()
        for histories, span in zip(self.histories, self.model.spans, strict=False):
            found.append(own := histories.evaluate(point.parameters[span]) if histories else None)
            if histories and own:
                joint += own.log_likelihood
                shared += histories.shared_log_likelihood(point.parameters[span])
        posterior, by_policy = softmax(joint)
        return _Weighed(given_factors, posterior, shared + float(by_policy @ self.lives), found)

    def sums(self, points: Sequence[Point]) -> tuple[LatentSums, ...]:
        with np.errstate(over="ignore", invalid="ignore"):  # a step too far is not finite, and is halved
            return tuple(map(self._sums, points))

    def _sums(self, point: Point) -> LatentSums:
        spans, lives = self.model.spans, self.lives
        given_factors, posterior, log_likelihood, found = self.weigh(point)
        scores = np.zeros((len(posterior), spans[-1].start, len(lives))) if point.with_information else None
        transitions = []
        for histories, own, span in zip(self.histories, found, spans, strict=False):
            width, own_scores = span.stop - span.start, None if scores is None else scores[:, span]
            sums = Sums(0.0, np.zeros(width), np.zeros((width, width)), 0.0, 0.0)
            if histories and own:
                sums = histories.differentiate(point.parameters[span], own, posterior, own_scores)
            transitions.append(sums)
        of_memberships = np.dot((posterior - given_factors)[1:] * lives, self.features.T)
        return LatentSums(
            log_likelihood,
            np.concatenate([*(own.score for own in transitions), of_memberships.ravel()]),
            tuple(transitions),
            posterior @ (lives * self.has_prior),
            given_factors @ lives,
            (given_factors * lives) @ given_factors.T,
            () if scores is None else self._curvature(given_factors, posterior, scores, transitions),
        )

    def _curvature(
        self, given_factors: Floats, posterior: Floats, scores: Floats, transitions: list[Sums]
    ) -> Curvature:
        spans, groups = self.model.spans, len(posterior)
        information, by_mix = np.zeros((spans[-1].stop,) * 2), np.zeros((spans[-1].stop, groups))
        for span, own in zip(spans, transitions, strict=False):
            information[span, span] = own.information
        size_gradients = np.zeros((groups, spans[-1].stop - spans[-1].start))
        size = max(_NUMBERS_PER_SLICE // (groups * spans[-1].start + 2 * len(self.features)), 256)
        for part in (slice(first, first + size) for first in range(0, len(self.lives), size)):
            self._add_rates(part, posterior[:, part], scores[..., part], information, by_mix)
            size_gradients += self._add_memberships(
                part, given_factors[:, part], posterior[:, part], information, by_mix
            )
        whole, known = np.triu(information) + np.triu(information, 1).T, tuple(own.information for own in transitions)
        return Curvature(whole, by_mix, size_gradients, self.feature_products, known)

    def _add_rates(self, part: slice, posterior: Floats, scores: Floats, information: Floats, by_mix: Floats) -> None:
        """Takes from the rates' rows what the unknown group hides. `scores` is [group, coefficient, policy]."""
        rates, width = slice(scores.shape[1]), len(self.features)
        roots = np.sqrt(posterior * self.lives[part])
        deviations = scores - np.einsum("gcp,gp->cp", scores, posterior)
        deviations *= roots[:, None]
        for group, (deviation, root) in enumerate(zip(deviations, roots, strict=True)):
            information[rates, rates] -= deviation @ deviation.T
            by_mix[rates, group] += deviation @ (root * self.has_prior[part])
            if group:
                first = rates.stop + (group - 1) * width
                information[rates, first : first + width] -= deviation @ (self.features[:, part] * root).T

    def _add_memberships(
        self, part: slice, given_factors: Floats, posterior: Floats, information: Floats, by_mix: Floats
    ) -> Floats:
        """Adds the upper triangle of the membership model's rows. Returns `Curvature.size_gradients`."""
        features, start, size = self.features[:, part], self.model.spans[-1].start, len(posterior)
        before, after = (_covariances(chances) * self.lives[part] for chances in (given_factors, posterior))
        spans = [slice(first, first + len(features)) for first in range(start, len(information), len(features))]
        for first, second in itertools.combinations_with_replacement(range(size - 1), 2):
            weight = before[first + 1, second] - after[first + 1, second]
            information[spans[first], spans[second]] += (features * weight) @ features.T
        by_mix[start:] += (
            ((after * self.has_prior[part]).reshape(-1, features.shape[1]) @ features.T).reshape(size, -1).T
        )
        return (before.reshape(-1, features.shape[1]) @ features.T).reshape(size, -1)


def _covariances(chances: Floats) -> Floats:
    """Of the groups' indicators, as [group, group but the first, policy]."""
    return chances[:, None] * (np.eye(len(chances))[:, 1:, None] - chances[1:])
