"""kind: neural. A network learns what the GLM missed, until held-out policies stop gaining."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax
import optax

from fairltc.config.formula import CLOCKS, Formula
from fairltc.config.settings import Config
from fairltc.errors import FitError
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.glm.results import AS_IT_STANDS, LogLinearFit
from fairltc.rates.model import Fit, TrainingRecord
from fairltc.rates.networks.inputs import split_formula
from fairltc.rates.networks.loss import ADAM, Objective, descend, gradient, single
from fairltc.rates.networks.model import Array, Weights
from fairltc.rates.networks.training import Training, Wiring

_COMPONENTS = 8
_LEARNING_RATE = 0.01
_AVERAGING = 0.005  # each step's share in the running average of the weights
_STEPS_PER_ROUND = 100
_PATIENCE = 1000  # steps without progress
# Progress is a gain in held-out log-likelihood of at least this much, plus this share of the gain so far.
_LEAST_GAIN, _LEAST_SHARE = 1.0, 0.005


class _State(NamedTuple):
    weights: Weights
    moments: Any
    average: Weights  # what is scored and kept: it is free of the jitter of single steps


class _Checkpoint(NamedTuple):
    step: int
    weights: Weights
    loss: float  # of the held-out policies


def fit_network(config: Config, data: Dataset, formulas: Sequence[Formula], start: LogLinearFit) -> Fit:
    """Train on a sample, from `start`, which is the GLM's fit of the same formulas."""
    glm = start.model
    training = Training(config, data, glm, _wiring(formulas, CLOCKS | glm.stay.clocks))
    best = first = _Checkpoint(0, training.start.weights, float(training.validation.base_loss.sum()))
    records, converged = [], False
    for point in _checkpoints(training, first, config.model.neural.max_steps):
        records.append(TrainingRecord("held_out_loss", point.loss / training.validation.rows.sum(), point.step))
        if best.loss - point.loss > _LEAST_GAIN + _LEAST_SHARE * (first.loss - best.loss):
            best = point
        if not math.isfinite(point.loss):
            raise FitError("model.neural: training diverged. Raise model.neural.penalty, or use another kind.")
        if converged := point.step - best.step >= _PATIENCE:
            break

    network = training.network(best.weights) if best.step else training.start
    notes = [*start.notes, *training.notes]
    if not converged:
        notes.append("The network had not settled when training stopped. Raise model.neural.max_steps.")
    if not best.step:
        notes.append("The network did not improve on the GLM for held-out policies, so its rates are the GLM's.")
    trained = training.observed.fits(network, best.step, converged)
    fits = [own if own.engine == AS_IT_STANDS else new for own, new in zip(start.transitions, trained, strict=True)]
    return Fit(network, fits, training=records, notes=notes)


def _wiring(formulas: Sequence[Formula], clocks: frozenset[str]) -> Wiring:
    """Transitions with the same covariates share an encoder."""
    covariates = [split_formula(formula, clocks)[0] for formula in formulas]
    encoders = {frozenset(formula.terms): formula for formula in covariates}
    encoder_of = [list(encoders).index(frozenset(formula.terms)) for formula in covariates]
    clocks_of = [clocks.intersection(formula.variables) for formula in formulas]
    return Wiring(list(encoders.values()), encoder_of, clocks_of, _COMPONENTS)


def _checkpoints(training: Training, first: _Checkpoint, max_steps: int) -> Iterator[_Checkpoint]:
    yield first
    weights = single(first.weights)
    state = _State(weights, ADAM.init(weights), weights)
    order = training.order(len(training.learning.data.inputs), max_steps)
    for done in range(0, max_steps, _STEPS_PER_ROUND):
        steps = order[done : done + _STEPS_PER_ROUND]
        state = _round(state, training.objective, steps)
        yield _Checkpoint(done + len(steps), state.average, float(training.validation.loss(state.average).sum()))


@jax.jit
def _round(state: _State, objective: Objective, order: Array) -> _State:
    def step(state: _State, index: Array) -> tuple[_State, None]:
        gradients = gradient(state.weights, objective, index)
        weights, moments = descend(state.weights, state.moments, gradients, _LEARNING_RATE, objective.free)
        return _State(weights, moments, optax.incremental_update(weights, state.average, _AVERAGING)), None

    return jax.lax.scan(step, state, order)[0]
