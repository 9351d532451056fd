"""Matrix exponentials of many generators at once.

A `generator` is [Q, B] as [state, column, ...]: the top rows of a square matrix whose other rows are zero. Its
exponential is [exp(Q), ∫ exp(Qt) dt B] over t from 0 to 1. `outflow` is minus the row sums of Q, as [state, ...]. It is
given apart because the diagonal rounds a small rate away beside a huge one.
"""

import math

import numpy as np

from fairltc.arrays import Floats
from fairltc.pricing.kernels import closed_forms
from fairltc.pricing.kernels.matrices import diagonal, product, transposed

_REACH = 0.42  # up to this norm, twelve terms of the series leave less than 3e-15
_TERMS = np.array([1 / math.factorial(power) for power in range(1, 13)]).reshape(4, 3)
_STIFF = 10  # past this many squarings, rounding would let probability drift
_NUDGE = 1e-40


def exponential(generator: Floats, outflow: Floats) -> Floats:
    if len(generator) == 1:
        return closed_forms.one_state(generator)
    if len(generator) == 2 and outflow.min() >= 0:  # negative interest can make it negative
        return closed_forms.two_states(generator, outflow)
    halvings = _halvings(generator)
    result = _stiff_change(generator, outflow, halvings) if halvings > _STIFF else _change(generator, halvings)
    diagonal(result)[...] += 1
    return np.maximum(result, 0, out=result)


def exponential_gradient(generator: Floats, outflow: Floats, gradient: Floats) -> Floats:
    """From the gradient of the exponential to that of the generator."""
    size, width = generator.shape[:2]
    if size == 1:
        return closed_forms.one_state_gradient(generator, gradient)
    if size == 2 and outflow.min() >= 0:
        return closed_forms.two_states_gradient(generator, outflow, gradient)
    # It is the derivative of exp at the generator, along the gradient's transpose, transposed. A complex step gives
    # that exactly (Al-Mohy and Higham, Numerical Algorithms 53, 2010).
    nudged = np.zeros((width, *generator.shape[1:]), complex)
    nudged.real[:size] = generator
    nudged.imag[:, :size] = transposed(gradient) * _NUDGE
    return transposed(_change(nudged, _halvings(generator)).imag[:, :size]) / _NUDGE


def _halvings(generator: Floats) -> int:
    norm = np.abs(generator[:, : len(generator)]).sum(1).max()
    return max(math.frexp(norm / _REACH)[1], 0)


def _change(generator: Floats, halvings: int) -> Floats:
    """The exponential less the identity, by scaling and squaring. Without the 1s, small rates keep their digits."""
    change = _series(generator, halvings)
    for _ in range(halvings):
        change = _doubled(change)
    return change


def _stiff_change(generator: Floats, outflow: Floats, halvings: int) -> Floats:
    """The same, with each diagonal entry restored after each squaring, so that no probability is lost or made."""
    change = _series(np.concatenate([generator, outflow[:, None]], axis=1), halvings)
    for _ in range(halvings):
        change = _doubled(change)
        diagonal(change)[...] = 0
        diagonal(change)[...] = -change[:, : len(change)].sum(1) - change[:, -1]
    return change[:, :-1]


def _series(generator: Floats, halvings: int) -> Floats:
    """Twelve terms of the Taylor series in five products, by Paterson and Stockmeyer's grouping."""
    size = len(generator)
    powers = np.empty((3, *generator.shape), generator.dtype)
    np.multiply(generator, 0.5**halvings, out=powers[0])
    powers[1] = product(powers[0, :, :size], powers[0])
    powers[2] = product(powers[0, :, :size], powers[1])
    groups = np.tensordot(_TERMS, powers, 1)
    for group in (2, 1, 0):
        groups[group] += product(powers[2, :, :size], groups[group + 1])
    return groups[0]


def _doubled(change: Floats) -> Floats:
    result = product(change[:, : len(change)], change)
    result += change
    result += change
    return result
