"""What the training of every network shares: its sample, its wiring and its first weights."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from fairltc.arrays import Bools, Floats, Ints
from fairltc.config.formula import Formula
from fairltc.config.settings import Config
from fairltc.errors import FitError, listing
from fairltc.portfolio.batch import KEY
from fairltc.portfolio.dataset import Dataset
from fairltc.portfolio.hashing import uniform
from fairltc.rates.glm.model import LogLinear
from fairltc.rates.networks.inputs import WAVES, Inputs
from fairltc.rates.networks.loss import Objective, changes, single
from fairltc.rates.networks.minibatches import Minibatches, Observed
from fairltc.rates.networks.model import Network, Perceptron, Weights

# Effects of clocks are held back more firmly than levels, because a trend that is noise compounds over a lifetime.
_CLOCK_PRECISION = 100.0


class Wiring(NamedTuple):
    """Which covariates each encoder reads, and which encoder and clocks each transition's head does."""

    encoders: Sequence[Formula]
    encoder_of: Sequence[int | None]
    clocks_of: Sequence[frozenset[str]]
    components: int  # of each encoder's representation


class Part(NamedTuple):
    """The policies that a network learns from, or those held out. Figures are by transition."""

    data: Minibatches
    rows: Floats  # of the age split, each as often as its policy counts
    base_loss: Floats

    def loss(self, weights: Weights) -> Floats:
        """The negative of Σ (events × ln rate − exposure × rate)."""
        expected, observed = np.asarray(changes(single(weights), self.data), float)
        return self.base_loss + expected - observed


class Training:
    """A sample made ready, and a network to start from, whose rates are those of `base`."""

    def __init__(self, config: Config, data: Dataset, base: LogLinear, wiring: Wiring) -> None:
        settings = config.model.neural
        self.rng = np.random.default_rng(config.seed)
        self.sample, self.portfolio_size = data.sample(config.model.sample), data.size
        self.held_out: Bools = uniform(self.sample.policies[KEY].to_numpy(), "validation") < settings.validation
        if len(np.unique(self.held_out[self.sample.spells["_policy"].to_numpy()])) < 2:
            raise FitError(
                f"model.sample: {len(self.sample):,} policies are too few to train a network and hold some out. "
                "Raise model.sample or model.neural.validation, or use a GLM."
            )
        self.observed = Observed(self.sample, config.states, base)
        inputs = Inputs.learn(wiring.encoders, data.covariates, self.sample)
        spans = {name: self.observed.span(name) for name in sorted(frozenset().union(*wiring.clocks_of))}
        sizes = [inputs.scaling.shape[1], *[settings.width] * settings.depth, wiring.components]
        encoders = random_perceptron(len(wiring.encoders), sizes, self.rng)
        free = _free_weights(encoders, wiring, inputs, list(spans), self.observed.events.any(axis=1) & base.fitted)
        weights = jax.tree.map(np.multiply, Weights(encoders, *map(np.zeros_like, free[1:])), free)
        self.start = Network(base, inputs, spans, weights)

        by_spell, expected = inputs.defined_values(self.observed.rows), self.observed.expected(base)
        self.base_events = expected.sum(axis=1)
        self.learning, self.validation = (
            self._part(own, by_spell, expected) for own in (~self.held_out, self.held_out)
        )
        self.objective = Objective(self.learning.data, *single((free, _precision(free, settings.penalty))))

    def _part(self, chosen: Bools, inputs: Floats, expected: Floats) -> Part:
        observed, pieces = self.observed, chosen[self.observed.policy]
        data = single(observed.minibatches(pieces, inputs, expected, self.start.spans, self.rng))
        return Part(data, observed.lives @ pieces, -observed.log_likelihood(expected * pieces))

    def order(self, count: int, steps: int) -> Ints:
        """Which of `count` minibatches each step takes: all of them in turn, shuffled anew for each pass."""
        return np.concatenate([self.rng.permutation(count) for _ in range(-(-steps // count))])[:steps]

    def network(self, weights: Weights) -> Network:
        """With levels set so that it expects as many events in the sample as the base model does."""
        excess = sum(np.asarray(changes(weights, part.data), float)[0] for part in (self.learning, self.validation))
        if not np.isfinite(excess).all():
            raise FitError("model.neural: training diverged. Raise model.neural.penalty, or lower fairness.alpha.")
        weights = jax.tree.map(lambda values: np.array(values, float), weights)
        weights.common[:, 0] -= np.log1p(excess / np.where(self.base_events > 0, self.base_events, 1))
        return replace(self.start, weights=weights)

    @property
    def notes(self) -> list[str]:
        if len(self.sample) == self.portfolio_size:
            return []
        notes = [
            f"Networks use a sample of {len(self.sample):,} of the {self.portfolio_size:,} policies (model.sample)."
        ]
        low, high = self.start.covariates.scaling[:2]
        if unseen := [
            name for name, same in zip(self.start.covariates.design.names[1:], low == high, strict=True) if same
        ]:
            notes.append(
                f"{listing(unseen)} does not vary in that sample, so networks give it no effect. Pool rare levels."
            )
        return notes


def random_perceptron(count: int, sizes: Sequence[int], rng: np.random.Generator) -> Perceptron:
    """`count` networks whose layers have these sizes, from inputs to outputs."""

    def matrix(inputs: int, outputs: int) -> Floats:
        return rng.normal(0, max(inputs, 1) ** -0.5, (count, outputs, inputs))

    matrices = tuple(itertools.starmap(matrix, itertools.pairwise(sizes)))
    biases = tuple(rng.normal(0, 0.5, (count, size, 1)) for size in sizes[1:-1])
    return Perceptron(matrices, biases, matrix(sizes[0], sizes[-1]) / 2)


def _free_weights(encoders: Perceptron, wiring: Wiring, inputs: Inputs, clocks: list[str], fitted: Bools) -> Weights:
    """A transition that is not `fitted` keeps the base model's rates."""
    reads = np.array([inputs.used_by(formula) for formula in wiring.encoders])[:, None, :]
    ones = jax.tree.map(np.ones_like, encoders)
    terms = np.array([[True, *(name in own for name in clocks)] for own in wiring.clocks_of], float) * fitted[:, None]
    own_encoder = np.array(wiring.encoder_of)[:, None] == np.arange(len(wiring.encoders))
    return Weights(
        Perceptron((ones.matrices[0] * reads, *ones.matrices[1:]), ones.biases, ones.straight * reads),
        terms[:, :, None, None] * own_encoder[:, None, :, None] * np.ones(wiring.components),
        terms,
        terms[:, 1:, None] * np.ones(WAVES),
    )


def _precision(free: Weights, penalty: float) -> Weights:
    encoders = jax.tree.map(lambda values: np.full_like(values, penalty), free.encoders)
    is_trend = np.arange(free.common.shape[1]) > 0
    return Weights(
        encoders._replace(biases=jax.tree.map(np.zeros_like, encoders.biases)),
        free.readout * (penalty + is_trend * _CLOCK_PRECISION)[:, None, None],
        free.common * is_trend * _CLOCK_PRECISION,
        free.curves * _CLOCK_PRECISION,
    )
