"""The game between encoders and their adversaries, in JAX.

The loss is that of Lim, Xu and Zhou, "Fair Pricing in Long-Term Insurance": the Poisson loss per age-split row, less
alpha times the adversary's cross-entropy per policy. Here both are multiplied by the number of rows.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fairltc.arrays import Bools, Floats
from fairltc.rates.networks.loss import ADAM, Objective, descend, gradient, pick, single
from fairltc.rates.networks.model import Array, Perceptron, Weights
from fairltc.rates.networks.training import Training, random_perceptron

_POLICIES_PER_STEP = 512
_ADVERSARY_WIDTH = 32
_MODEL_RATE = 0.003
_ADVERSARY_RATE = 0.01  # higher than the model's, so that it stays near its best reply
_LEAST_VARIANCE = 1e-4  # a component of W that varies less than this fades from the adversary's view
_SETTLED = 0.02  # the most that a cross-entropy may move between the last two fifths of the steps
_PROBE_PASSES, _MOST_PROBE_STEPS = 20, 1500


class _Members(NamedTuple):
    """Policies and their groups. The first axis of each array is the minibatch, and the last is the policy."""

    values: Array
    groups: Array  # [group, policy]: how many of the row's policies are in each; all 0 for padding


class _Player(NamedTuple):
    weights: Any
    moments: Any


class Outcome(NamedTuple):
    weights: Weights
    cross_entropy: Floats  # by adversary, over the last fifth of the steps
    settled: bool


class Recovery(NamedTuple):
    """How well held-out policies' groups are told: the share right, and the cross-entropy in nats."""

    accuracy: float
    cross_entropy: float


class Game:
    """One adversary per encoder. `rows` counts each encoder's rows.

    `groups` are the sample's policies as [group, row]: a count in one group, or spread over them by membership.
    """

    def __init__(self, training: Training, groups: Floats, rows: Floats) -> None:
        self.training, self.rows = training, rows
        inputs = training.start.covariates.defined_values(training.sample.policies)
        self.members = _members(inputs, groups, ~training.held_out, training.rng)
        weights = single(training.start.weights)
        self.model = _Player(weights, ADAM.init(weights))
        self.adversaries = _new_adversaries(weights.readout.shape[2:], groups, training.rng)

    def play(self, alpha: float, steps: int) -> Outcome:
        """Go on from where the last call stopped."""
        objective = self.training.objective
        turns = [self.training.order(len(data), steps) for data in (objective.data.inputs, self.members.values)]
        (self.model, self.adversaries), losses = _play(
            (self.model, self.adversaries), objective, self.members, single(alpha * self.rows), *turns, _pace(steps)
        )
        *_, earlier, last = (part.mean(axis=0) for part in np.array_split(np.asarray(losses, float), 5))
        return Outcome(self.model.weights, last, bool(np.abs(last - earlier).max() < _SETTLED))


def probe(training: Training, representation: Floats, groups: Floats) -> list[Recovery]:
    """By encoder, what a classifier that never played the game recovers from W, as [encoder, component, policy]."""
    seen, held_out = np.asarray(jax.jit(_whitened)(single(representation))), training.held_out
    members = _members(seen, groups, ~held_out, training.rng)
    steps = min(_PROBE_PASSES * len(members.values) + 100, _MOST_PROBE_STEPS)
    fresh = _new_adversaries(seen.shape[:2], groups, training.rng)
    classifiers = _train_alone(fresh, members, training.order(len(members.values), steps), _pace(steps))
    scores = jax.tree.map(np.asarray, classifiers)(seen[:, :, held_out].astype(float))
    return [recovery(own, groups[:, held_out]) for own in scores]


def recovery(scores: Floats, groups: Floats) -> Recovery:
    """Of scores as [group, policy], which are log probabilities but for a constant."""
    right = groups[scores.argmax(axis=0), np.arange(groups.shape[1])].sum()
    log_likelihood = (groups * (scores - np.logaddexp.reduce(scores, axis=0))).sum()
    return Recovery(float(right / groups.sum()), float(-log_likelihood / groups.sum()))


def _pace(steps: int) -> Array:
    """Each step's share of the full learning rate: a short rise, then a fall to nothing, so that play settles."""
    progress = (np.arange(steps) + 0.5) / steps
    return single(np.minimum(progress / 0.05, (1 - progress) / 0.95))


def _members(values: Floats, groups: Floats, chosen: Bools, rng: np.random.Generator) -> _Members:
    policies = np.flatnonzero(chosen)
    count = -(-len(policies) // _POLICIES_PER_STEP)
    places = rng.permutation(count * -(-len(policies) // count)).reshape(count, -1)
    taken, real = policies.take(places, mode="wrap"), places < len(policies)
    own = np.moveaxis(groups[:, taken], 0, 1)
    return single(_Members(np.moveaxis(values[..., taken], -2, 0), own * real[:, None]))


def _new_adversaries(shape: tuple[int, ...], groups: Floats, rng: np.random.Generator) -> _Player:
    count, components = shape
    weights = single(random_perceptron(count, [components, _ADVERSARY_WIDTH, len(groups)], rng))
    return _Player(weights, ADAM.init(weights))


def _whitened(representation: Array) -> Array:
    """W with uncorrelated components of variance 1, so that an encoder cannot hide the group in a small one."""
    components: list[Array] = []
    for component in jnp.moveaxis(representation - representation.mean(axis=2, keepdims=True), 1, 0):
        for earlier in components:
            component -= earlier * (earlier * component).mean(axis=1, keepdims=True)
        components.append(component * jax.lax.rsqrt((component**2).mean(axis=1, keepdims=True) + _LEAST_VARIANCE))
    return jnp.stack(components, axis=1)


def _cross_entropy(adversaries: Perceptron, seen: Array, groups: Array) -> Array:
    """By adversary, the mean over policies."""
    return -(jax.nn.log_softmax(adversaries(seen), axis=1) * groups).sum(axis=(1, 2)) / groups.sum()


def _adversary_step(player: _Player, seen: Array, groups: Array, pace: Array) -> _Player:
    own_gradient = jax.grad(lambda weights: _cross_entropy(weights, seen, groups).sum())(player.weights)
    # Its rate falls more slowly than the model's, so that it has the last word.
    return _Player(*descend(*player, own_gradient, _ADVERSARY_RATE * jnp.sqrt(pace)))


@jax.jit
def _play(players: Any, objective: Objective, members: _Members, adversary_weights: Array, *turns: Array) -> Any:
    def step(players: tuple[_Player, _Player], turn: tuple[Array, ...]) -> tuple[tuple[_Player, _Player], Array]:
        (model, adversaries), (records, policies, pace) = players, turn
        inputs, groups = pick(members, policies)
        seen, through_encoders = jax.vjp(lambda weights: _whitened(weights.encoders(inputs)), model.weights)
        adversaries = _adversary_step(adversaries, seen, groups, pace)

        losses, through_adversaries = jax.vjp(lambda seen: _cross_entropy(adversaries.weights, seen, groups), seen)
        (hiding,) = through_encoders(*through_adversaries(-adversary_weights))
        combined = jax.tree.map(jnp.add, gradient(model.weights, objective, records), hiding)
        return (_Player(*descend(*model, combined, _MODEL_RATE * pace, objective.free)), adversaries), losses

    return jax.lax.scan(step, players, turns)


@jax.jit
def _train_alone(player: _Player, members: _Members, *turns: Array) -> Perceptron:
    def step(player: _Player, turn: tuple[Array, ...]) -> tuple[_Player, None]:
        policies, pace = turn
        seen, groups = pick(members, policies)
        return _adversary_step(player, seen, groups, pace), None

    return jax.lax.scan(step, player, turns)[0].weights
