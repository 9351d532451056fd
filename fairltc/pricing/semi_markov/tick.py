"""What happens within one tick: how long a stay lasts, how it ends, and where those who leave it are by the end.

The time that a stay spends in a tick is cut into *pieces*, within each of which its rates are constant. Arrays have
pieces on their first axis, and any others after it.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fairltc.arrays import Bools, Floats
from fairltc.pricing.semi_markov.process import AFTER_ELIMINATION, Process

_NUDGE = 1e-6  # relative, for differences of functions that are smooth and of a few rates each
_REACH, _TERMS = 0.5, 12  # up to this norm, so many terms of the exponential's series leave 1e-13


class Exact(NamedTuple):
    """A stay whose length is known, or a pool that meets no edge."""

    lengths: Floats

    def outcome(self, decay: Floats) -> tuple[Floats, Floats]:
        """The chance of lasting out the tick, and the expected time in each piece."""
        reached, mean = _survival(decay * self.lengths)
        return reached[-1], reached[:-1] * mean * self.lengths


class Pooled(NamedTuple):
    """Stays that began within one tick of each other, at an even pace, and have been thinned since by these rates.

    Pieces run from the shortest stay's length before the tick to the longest's after it. A life at some length
    counts towards the exposure there for as long as the pool covers it: `near` at a piece's start, `far` at its end.
    """

    lengths: Floats
    near: Floats
    far: Floats
    before: Bools  # the pieces that the pool covers when the tick starts
    after: Bools  # and when it ends

    def outcome(self, decay: Floats) -> tuple[Floats, Floats]:
        hazard = decay * self.lengths
        reached, mean = _survival(hazard)
        scaled = reached[:-1] * self.lengths
        lives = scaled * mean
        per_life = 1 / (lives * self.before).sum(0)
        exposure = lives * self.near + scaled * _first_moment(hazard, mean) * (self.far - self.near)
        return (lives * self.after).sum(0) * per_life, exposure * per_life


class Passage:
    """One tick of stays in a state. `staying` is the chance of lasting it out, and `moving` [column, ...] that of
    leaving and being in each column at its end. In continuous time both are discounted, by `force`.

    `rates` is [exit, piece, ...], and `onward` is this state's part of what `onward_moves` returns.
    """

    def __init__(
        self,
        process: Process,
        state: int,
        stays: Exact | Pooled,
        rates: Floats,
        force: Floats,
        eliminated: Bools,
        onward: Floats,
    ) -> None:
        self._channels, self._stays, self._onward = process.channels[state], stays, onward
        self._intensities = [*rates, np.ones(()), eliminated]
        self._decay = rates.sum(0) + force
        self.staying, self._exposure = stays.outcome(self._decay)
        self._leaving = [(self._exposure * self._intensities[each.intensity]).sum(0) for each in self._channels]
        self.moving = np.zeros((process.columns, *self.staying.shape))
        for leaving, onward_of_channel in zip(self._leaving, onward, strict=True):
            self.moving += leaving * onward_of_channel

    def gradients(self, of_staying: Floats, of_moving: Floats) -> tuple[Floats, Floats]:
        """From the gradients of the results to those of `rates` and `onward`."""
        of_rates = np.zeros((len(self._intensities) - 2, *self._exposure.shape))
        of_exposure, of_onward = np.zeros_like(self._exposure), np.zeros((len(self._channels), *of_moving.shape))
        for position, channel in enumerate(self._channels):
            of_leaving = (of_moving * self._onward[position]).sum(0)
            of_onward[position] = of_moving * self._leaving[position]
            of_exposure += of_leaving * self._intensities[channel.intensity]
            if channel.intensity >= 0:
                of_rates[channel.intensity] += of_leaving * self._exposure
        of_outcome = np.concatenate([of_staying[None], of_exposure])
        return of_rates + np.einsum("do...,o...->d...", self._by_decay, of_outcome), of_onward

    @cached_property
    def _by_decay(self) -> Floats:
        def outcome(decay: Floats) -> Floats:
            staying, exposure = self._stays.outcome(decay)
            return np.concatenate([staying[None], exposure])

        return differences(outcome, self._decay)


def onward_moves(process: Process, rates: Floats, force: Floats, length: Floats) -> list[Floats]:
    """By state, as [channel, column, ...]: where those who take a channel during a tick are at the end of it.

    `rates` [transition, ...] are those of stays that have just begun, so all further moves are Markov. The time of
    leaving is spread as it would be at the same rates. That is exact for a state without a clock, and for a pool
    that is fed at an even pace.
    """
    size, channels = process.columns, [channel for channels in process.channels for channel in channels]
    shape = np.broadcast_shapes(rates.shape[1:], force.shape, length.shape)
    generator = np.zeros((size, size, *shape))
    for state, exits in enumerate(process.exits):
        generator[state, state] = -(rates[exits].sum(0) + force) * length
    decay = -generator[[each.origin for each in channels], [each.origin for each in channels]]
    for origin, column, intensity in channels:
        if intensity != AFTER_ELIMINATION:
            generator[origin, column] += length * (rates[process.exits[origin][intensity]] if intensity >= 0 else 1)
    arrived = _fed_chain(generator, [channel.column for channel in channels], decay)
    arrived /= _mean_survival(decay)[:, None]
    return np.split(arrived, np.cumsum([len(each) for each in process.channels])[:-1])


def differences(function: Callable[[Floats], Floats], at: Floats) -> Floats:
    """The derivatives, as [argument, result, ...], of a function that takes [argument, ...] to [result, ...]
    separately at each place in the other axes.
    """
    derivatives, value, nudged = [], function(at), at.copy()
    for argument, start in enumerate(at):
        nudged[argument] += _NUDGE * (1 + np.abs(start))
        derivatives.append((function(nudged) - value) / (nudged[argument] - start))
        nudged[argument] = start
    return np.array(derivatives)


def _fed_chain(generator: Floats, fed: list[int], decay: Floats) -> Floats:
    """For each column fed, its row of the integral of exp(−decay × u) exp(generator × (1 − u)) over u from 0 to 1.

    The rows of exp(generator) are carried above them, since doubling the time needs both.
    """
    size, feeds = len(generator), np.arange(len(fed))
    if not fed:
        return np.zeros((0, *generator.shape[1:]))
    halvings = max(math.frexp(np.abs(generator).sum(1).max() / _REACH)[1], 0)
    generator, decay = generator * 0.5**halvings, decay * 0.5**halvings
    term = np.zeros((size + len(fed), *generator.shape[1:]))
    term[range(size), range(size)] = 1
    if not halvings:
        term, size = term[size:], 0
    total, feed = term.copy(), np.full(decay.shape, 0.5**halvings)
    for power in range(1, _TERMS + 1):
        term = np.einsum("ri...,ij...->rj...", term, generator)
        term[size + feeds, fed] += feed
        term *= 1 / power
        total += term
        feed *= decay * (-1 / power)
    for doubling in range(halvings):
        later = total[size:] * np.exp(-decay * 2.0**doubling)[:, None]
        total = np.einsum("ri...,ij...->rj...", total, total[:size])
        total[size:] += later
    return total[size:]


def _survival(hazard: Floats) -> tuple[Floats, Floats]:
    """The chance of reaching each piece and the end of the last, and the mean chance within a piece once there."""
    reached = np.ones((len(hazard) + 1, *hazard.shape[1:]))
    np.exp(-hazard, out=reached[1:])
    for piece in range(2, len(reached)):
        reached[piece] *= reached[piece - 1]
    return reached, _mean_survival(hazard)


def _mean_survival(hazard: Floats) -> Floats:
    """The integral of exp(−hazard × u) over u from 0 to 1."""
    exponent = -1e-300 - hazard  # never zero
    return np.expm1(exponent) / exponent


def _first_moment(hazard: Floats, mean: Floats) -> Floats:
    """The integral of u × exp(−hazard × u). Near zero the closed form cancels, and a series takes over."""
    small = np.abs(hazard) < 1e-3
    moment = (mean * (1 + hazard) - 1) / (hazard + small)
    if small.any():
        near = hazard[small]
        moment[small] = 1 / 2 - near * (1 / 3 - near * (1 / 8 - near / 30))
    return moment
