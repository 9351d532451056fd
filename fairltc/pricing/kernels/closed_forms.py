"""The exponential of a generator with one or two states, and its derivative. Arrays are as in `exponential`."""

from collections.abc import Sequence

import numpy as np

from fairltc.arrays import Floats
from fairltc.pricing.kernels.matrices import product, transposed

_TINY = 1e-150  # keeps 0 / 0 at its limit, and moves nothing else
_APART = 1e-3  # derivatives hold eigenvalues this far from their mean, which costs about 1e-7 of their accuracy


def one_state(generator: Floats) -> Floats:
    result = generator * mean_exp(generator[0, 0])
    np.exp(generator[0, 0], out=result[0, 0])
    return result


def one_state_gradient(generator: Floats, gradient: Floats) -> Floats:
    rate = generator[0, 0]
    stay, mean = np.exp(rate), mean_exp(rate)
    result = gradient * mean
    result[0, 0] = gradient[0, 0] * stay + (gradient[0, 1:] * generator[0, 1:]).sum(0) * _mean_exp_gradient(
        rate, stay, mean
    )
    return result


def two_states(generator: Floats, outflow: Floats) -> Floats:
    """Newton's form, f(Q) = f(low) I + f[low, high] (Q − low I). No term is negative, so nothing cancels."""
    skew, radius, low, high = _spectrum(generator, outflow)
    slow = np.exp(high)
    width = radius * -2
    fast = np.expm1(width)
    fast *= slow
    between = fast / width
    fast += slow
    result = np.empty_like(generator)
    _newton_form(generator, (radius + skew, radius - skew), fast, between, out=result[:, :2])
    if generator.shape[1] > 2:
        mean_between = np.maximum((between - mean_exp(high)) / low, 0)
        result[:, 2:] = product(_mean(generator, skew, radius, mean_exp(low), mean_between), generator[:, 2:])
    return result


def two_states_gradient(generator: Floats, outflow: Floats, gradient: Floats) -> Floats:
    skew, radius, low, high = _spectrum(generator, outflow)
    push = np.maximum(_APART - radius, 0)
    radius += push
    roots = np.stack([low - push, high + push])
    exps = np.exp(roots)
    result = np.empty_like(generator)
    result[:, :2] = _function_gradient(generator, skew, radius, exps, exps, gradient[:, :2])
    if generator.shape[1] > 2:
        means = mean_exp(roots)
        of_mean = product(gradient[:, 2:], transposed(generator[:, 2:]))
        result[:, :2] += _function_gradient(
            generator, skew, radius, means, _mean_exp_gradient(roots, exps, means), of_mean
        )
        between = (means[1] - means[0]) / (2 * radius)
        mean = _newton_form(generator, (radius + skew, radius - skew), means[0], between, out=np.empty_like(of_mean))
        result[:, 2:] = product(transposed(mean), gradient[:, 2:])
    return result


def _spectrum(generator: Floats, outflow: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Half the difference of the diagonal, half that of the eigenvalues, and the eigenvalues."""
    there, back = generator[0, 1], generator[1, 0]
    skew = generator[0, 0] - generator[1, 1]
    skew *= 0.5
    radius = skew * skew
    radius += there * back
    radius += _TINY**2
    np.sqrt(radius, out=radius)
    low = generator[1, 1] + skew
    low -= radius
    # The determinant over the low eigenvalue: unlike low + 2 radius, it keeps its digits beside a huge rate.
    high = there * outflow[1]
    high -= outflow[0] * generator[1, 1]
    high /= low
    return skew, radius, low, high


def _mean(generator: Floats, skew: Floats, radius: Floats, at_low: Floats, between: Floats) -> Floats:
    """The mean of exp(Qt). A huge rate may multiply it, so radius − |skew| is found without subtracting."""
    size = np.abs(skew)
    excess = generator[0, 1] * generator[1, 0] / (radius + size)
    above_low = (excess + (size + skew), excess + (size - skew))
    return _newton_form(generator, above_low, at_low, between, out=np.empty_like(generator[:, :2]))


def _newton_form(
    generator: Floats, above_low: Sequence[Floats], at_low: Floats, between: Floats, out: Floats
) -> Floats:
    """`above_low` is the diagonal of Q − low I."""
    np.multiply(generator[0, 1], between, out=out[0, 1])
    np.multiply(generator[1, 0], between, out=out[1, 0])
    for state in range(2):
        np.multiply(above_low[state], between, out=out[state, state])
        out[state, state] += at_low
    return out


def _function_gradient(
    generator: Floats, skew: Floats, radius: Floats, values: Floats, derivatives: Floats, gradient: Floats
) -> Floats:
    """From the gradient of f(Q) to that of Q, given f and f' at the eigenvalues.

    f(Q) = even I + odd (Q − centre I), where even and odd depend only on the centre and the radius squared.
    """
    there, back = generator[0, 1], generator[1, 0]
    scale = 0.5 / radius
    odd = (values[1] - values[0]) * scale
    even_rise, odd_rise = (derivatives[1] + derivatives[0]) * 0.5, (derivatives[1] - derivatives[0]) * scale
    of_even, contrast = gradient[0, 0] + gradient[1, 1], gradient[0, 0] - gradient[1, 1]
    of_odd = skew * contrast + there * gradient[0, 1] + back * gradient[1, 0]
    of_centre = (even_rise * of_even + odd_rise * of_odd) * 0.5
    of_square = odd_rise * of_even * 0.5 + (even_rise - odd) * scale / radius * of_odd
    of_skew = odd * contrast * 0.5 + skew * of_square
    result = np.empty_like(gradient)
    np.add(of_centre, of_skew, out=result[0, 0])
    np.subtract(of_centre, of_skew, out=result[1, 1])
    np.add(odd * gradient[0, 1], back * of_square, out=result[0, 1])
    np.add(odd * gradient[1, 0], there * of_square, out=result[1, 0])
    return result


def mean_exp(rate: Floats) -> Floats:
    """The mean of exp(rate t) over t from 0 to 1."""
    rate = rate - _TINY
    return np.expm1(rate) / rate


def _mean_exp_gradient(rate: Floats, exp: Floats, mean: Floats) -> Floats:
    return np.divide(exp - mean, rate, out=0.5 + rate / 3 + rate * rate / 8, where=np.abs(rate) > 1e-4)
