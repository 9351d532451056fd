"""In-processing: rates g(W, age), where an adversary keeps the representation W = f(covariates) free of the group."""

import logging
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.config.formula import CLOCKS, Formula
from fairltc.config.settings import Config
from fairltc.errors import FitError, listing
from fairltc.fairness.groups import Grouping
from fairltc.fairness.inprocessing import alpha_search
from fairltc.fairness.inprocessing.game import Game, probe, recovery
from fairltc.fairness.method import MethodInputs, Pricer
from fairltc.portfolio.batch import ISSUE_AGE
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.fitting import fit_rates
from fairltc.rates.glm.model import LogLinear
from fairltc.rates.model import Fit, TrainingRecord
from fairltc.rates.networks.inputs import split_formula
from fairltc.rates.networks.training import Training, Wiring

log = logging.getLogger(__name__)


def fit_shared(inputs: MethodInputs) -> Fit:
    """One encoder and one adversary for all transitions."""
    return _fit(inputs, "adversarial", separate=False)


def fit_separate(inputs: MethodInputs) -> Fit:
    """An encoder and an adversary for each transition."""
    return _fit(inputs, "adversarial_separate", separate=True)


def _fit(inputs: MethodInputs, method: str, *, separate: bool) -> Fit:
    config, data = inputs.config, inputs.data
    groups = _groups(config, data, method)
    clocks = CLOCKS | config.clocks.difference(data.covariates)
    parts = (split_formula(each, clocks | {ISSUE_AGE}) for each in config.formulas(sensitive=False))
    covariates, timings = zip(*parts, strict=True)
    base = _fit_base(inputs, timings, method)
    wiring = _wiring(config, covariates, [clocks.intersection(each.variables) for each in timings], separate)
    training = Training(config, data, cast(LogLinear, base.model), wiring)
    names = config.states.transitions if separate else (None,)

    trials, records = _train(config, training, groups, inputs.pricer, names)
    chosen = alpha_search.choose(config, trials)
    records += _recovery_records(training, chosen, groups, names)
    notes = [*base.notes, *training.notes, alpha_search.describe(config, method, chosen)]
    if not chosen.settled:
        notes.append(f"{method} had not settled when training stopped. Raise model.neural.steps_per_alpha.")
    if not separate and len({frozenset(formula.terms) for formula in covariates if formula.terms}) > 1:
        notes.append(
            "adversarial has one encoder, so a transition with any covariates depends on those of every formula. "
            "adversarial_separate keeps each transition to its own."
        )
    if inputs.given and inputs.given.columns:
        notes.append(
            f"{method} scales the given tables, which depend on {listing(sorted(inputs.given.columns))}. "
            "No adversary sees that, so it can carry the group."
        )
    fits = training.observed.fits(chosen.network, chosen.steps, chosen.settled)
    return Fit(chosen.network, fits, training=records, notes=notes, alpha=chosen.alpha)


def _groups(config: Config, data: Dataset, method: str) -> Floats:
    """The sample's policies as [group, row], for the joint groups that it has. Memberships are soft labels."""
    grouping = Grouping.of(data.sample(config.model.sample).policies, config.sensitive)
    if len(grouping.labels) < 2:
        raise FitError(
            f"sensitive: {method} needs two groups or more, and every sampled policy is in {grouping.labels[0]!r}. "
            "Check policies.where and model.sample, or remove the method."
        )
    return grouping.weights.T


def _fit_base(inputs: MethodInputs, timings: Sequence[Formula], method: str) -> Fit:
    """A GLM in the clocks and given tables alone, whatever the kind. It carries the rates beyond the ages seen."""
    glm = inputs.config.model.model_copy(update={"kind": "glm", "engine": "auto", "ridge": 0, "smoothing": "auto"})
    return fit_rates(inputs.config.model_copy(update={"model": glm}), inputs.data, {method: timings}, inputs.given)[
        method
    ]


def _wiring(
    config: Config, covariates: Sequence[Formula], clocks_of: Sequence[frozenset[str]], separate: bool
) -> Wiring:
    if separate:
        # One number is all that a single transition's level needs, and the easiest to keep free of the group.
        return Wiring(covariates, range(len(covariates)), clocks_of, 1)
    encoder_of = [0 if formula.terms else None for formula in covariates]
    components = min(config.model.neural.representation, len(covariates))
    return Wiring([sum(covariates, Formula(()))], encoder_of, clocks_of, components)


def _train(
    config: Config, training: Training, groups: Floats, pricer: Pricer, names: Sequence[str | None]
) -> tuple[list[alpha_search.Trial], list[TrainingRecord]]:
    """Train at each alpha in turn. `names` gives each encoder's transition, or None for a shared one."""
    parity_of = alpha_search.ParityCheck(config, training.sample, training.held_out, pricer)
    game = Game(training, groups, _by_encoder(training.learning.rows, names))
    steps = config.model.neural.steps_per_alpha
    trials, records = [], list[TrainingRecord]()
    for number, alpha in enumerate(alpha_search.alphas(config), 1):
        weights, cross_entropy, settled = game.play(alpha, steps)
        network = training.network(weights)
        trials.append(trial := alpha_search.Trial(alpha, network, number * steps, settled, parity_of(network)))
        records += _trial_records(training, trial, cross_entropy, names)
        log.info("Alpha %g: the largest distance between groups is %.3f", alpha, trial.parity.sample_gap)
        if alpha_search.is_high_enough(config, trials):
            break
    return trials, records


def _by_encoder(by_transition: Floats | Ints, names: Sequence[str | None]) -> Floats:
    return by_transition.reshape(len(names), -1).sum(axis=1)


def _trial_records(
    training: Training, trial: alpha_search.Trial, cross_entropy: Floats, names: Sequence[str | None]
) -> Iterator[TrainingRecord]:
    losses = {"adversary_loss": cross_entropy}
    for measure, part in (("training_loss", training.learning), ("held_out_loss", training.validation)):
        rows = _by_encoder(part.rows, names)
        losses[measure] = _by_encoder(part.loss(trial.network.weights), names) / np.where(rows, rows, np.nan)
    for measure, values in losses.items():
        for name, value in zip(names, values.tolist(), strict=True):
            yield TrainingRecord(measure, value, trial.steps, name, trial.alpha)
    yield TrainingRecord("held_out_gap", trial.parity.held_out_gap, trial.steps, alpha=trial.alpha)
    yield TrainingRecord("sample_gap", trial.parity.sample_gap, trial.steps, alpha=trial.alpha)


def _recovery_records(
    training: Training, trial: alpha_search.Trial, groups: Floats, names: Sequence[str | None]
) -> Iterator[TrainingRecord]:
    """A fresh classifier's record on each encoder, and on all together, beside that of guessing by group sizes."""
    representation = trial.network.representation(training.sample.policies)
    results = [("probe", *pair) for pair in zip(names, probe(training, representation, groups), strict=True)]
    if len(names) > 1:
        together = representation.reshape(1, -1, groups.shape[1])
        results.append(("probe", None, probe(training, together, groups)[0]))
    held_out = groups[:, training.held_out]
    by_size = np.broadcast_to(np.log(groups.sum(axis=1, keepdims=True)), held_out.shape)
    for source, name, result in [*results, ("base_rate", None, recovery(by_size, held_out))]:
        for measure, value in result._asdict().items():
            yield TrainingRecord(f"{source}_{measure}", value, trial.steps, name, trial.alpha)
