"""A network's Poisson loss and the steps that lower it, in JAX."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from fairltc.rates.networks.minibatches import Minibatches
from fairltc.rates.networks.model import Array, Weights

ADAM = optax.scale_by_adam(b2=0.99)


class Objective(NamedTuple):
    """What a step needs besides the weights."""

    data: Minibatches
    free: Weights  # 1 where a weight trains, 0 where the wiring holds it at zero
    precision: Weights  # of each weight's normal prior


def single(tree: Any) -> Any:
    """Arrays as JAX's, in the single precision in which networks train."""
    return jax.device_put(jax.tree.map(lambda values: np.asarray(values, np.float32), tree))


def pick(stack: Any, index: Array) -> Any:
    """One entry along the first axis of every array."""
    return jax.tree.map(lambda values: values[index], stack)


def _changes(weights: Weights, batch: Minibatches) -> Array:
    """By transition, how the network changes the base model's expected events, and its Σ events × ln rate."""
    terms = weights.terms(weights.encoders(batch.inputs))
    trends = (terms[:, 1:, None, :] * batch.positions).sum(axis=1)
    log_ratios = terms[:, :1] + trends + jnp.tensordot(weights.curves, batch.waves, 2)
    return (batch.expected * (jnp.exp(log_ratios) - 1)).sum(axis=(1, 2)), (batch.events * log_ratios).sum(axis=(1, 2))


@jax.jit
def changes(weights: Weights, data: Minibatches) -> Array:
    """`_changes` over every minibatch, as [2, transition]. The first less the second is the change in loss."""
    return jnp.array(jax.lax.map(lambda batch: _changes(weights, batch), data)).sum(axis=1)


def gradient(weights: Weights, objective: Objective, index: Array) -> Weights:
    """Of the negative log-likelihood of all minibatches, as one of them estimates it, plus the penalty."""

    def loss(weights: Weights) -> Array:
        expected, observed = _changes(weights, pick(objective.data, index))
        return (expected - observed).sum() * len(objective.data.inputs)

    return jax.tree.map(
        lambda fit, values, by: fit + by * values, jax.grad(loss)(weights), weights, objective.precision
    )


def descend(weights: Any, moments: Any, gradients: Any, rate: Array, free: Weights | None = None) -> tuple[Any, Any]:
    """One step of Adam against the `gradients`: the new weights and moments."""
    direction, moments = ADAM.update(
        gradients if free is None else jax.tree.map(jnp.multiply, gradients, free), moments
    )
    return jax.tree.map(lambda values, step: values - rate * step, weights, direction), moments
