"""In-processing: rates g(W, age), where an adversary keeps the representation W = f(covariates) free of the group."""

import logging
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.config.formula import CLOCKS, Formula
from fairltc.config.models import Model
from fairltc.config.settings import Config
from fairltc.errors import FitError
from fairltc.fairness.inprocessing import alpha_search as ladder
from fairltc.fairness.inprocessing.game import Game, probe, recovery
from fairltc.fairness.parity import Pricer
from fairltc.portfolio.batch import ISSUE_AGE, groups
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.glm.fitting import fit_log_linear
from fairltc.rates.glm.model import LogLinear
from fairltc.rates.model import Fit, TrainingRecord
from fairltc.rates.networks.inputs import split_formula
from fairltc.rates.networks.training import Training, Wiring

log = logging.getLogger(__name__)
_TIMING = CLOCKS | {ISSUE_AGE}


def fit_adversarial(config: Config, data: Dataset, pricer: Pricer, *, separate: bool) -> Fit:
    """With one encoder and adversary for all transitions, or, if `separate`, a pair for each."""
    method = "adversarial_separate" if separate else "adversarial"
    group_numbers = _group_numbers(config, data, method)
    covariates, timings = zip(*(split_formula(each, _TIMING) for each in config.formulas(sensitive=False)), strict=True)
    base = _fit_base(config, data, timings, method)
    training = Training(config, data, cast(LogLinear, base.model), _wiring(config, covariates, timings, separate))
    names = config.states.transitions if separate else (None,)

    rungs, records = _climb(config, training, group_numbers, pricer, names)
    chosen = ladder.choose(config, rungs)
    records += _recovery_records(training, chosen, group_numbers, names)
    notes = [*base.notes, *training.notes, ladder.describe(config, method, chosen)]
    if not chosen.settled:
        notes.append(f"{method} had not settled when training stopped. Raise model.neural.steps_per_alpha.")
    if not separate and len({frozenset(formula.terms) for formula in covariates if formula.terms}) > 1:
        notes.append(
            "adversarial has one encoder, so a transition with any covariates depends on those of every formula. "
            "adversarial_separate keeps each transition to its own."
        )
    fits = training.observed.fits(chosen.network, chosen.steps, chosen.settled)
    return Fit(chosen.network, fits, training=records, notes=notes, alpha=chosen.alpha)


def _group_numbers(config: Config, data: Dataset, method: str) -> Ints:
    """For the sample's policies, counting only the joint groups that it has."""
    found = groups(data.sample(config.model.sample).policies, config.sensitive).remove_unused_categories()
    if len(found.categories) < 2:
        raise FitError(
            f"sensitive: {method} needs two groups or more, and every sampled policy is in {found[0]!r}. "
            "Check policies.where and model.sample, or remove the method."
        )
    return found.codes.astype(int)


def _fit_base(config: Config, data: Dataset, timings: Sequence[Formula], method: str) -> Fit:
    """A GLM in the clocks alone, whatever the configured kind. It carries the rates beyond the ages seen."""
    glm = Model(sample=config.model.sample, max_iterations=config.model.max_iterations)
    return fit_log_linear(config.model_copy(update={"model": glm}), data, {method: timings})[method]


def _wiring(config: Config, covariates: Sequence[Formula], timings: Sequence[Formula], separate: bool) -> Wiring:
    clocks_of = [CLOCKS.intersection(formula.variables) for formula in timings]
    if separate:
        # One number is all that a single transition's level needs, and the easiest to keep free of the group.
        return Wiring(covariates, range(len(covariates)), clocks_of, 1)
    encoder_of = [0 if formula.terms else None for formula in covariates]
    components = min(config.model.neural.representation, len(covariates))
    return Wiring([sum(covariates, Formula(()))], encoder_of, clocks_of, components)


def _climb(
    config: Config, training: Training, group_numbers: Ints, pricer: Pricer, names: Sequence[str | None]
) -> tuple[list[ladder.Rung], list[TrainingRecord]]:
    """Train at each alpha in turn. `names` gives each encoder's transition, or None for a shared one."""
    judge = ladder.Judge(config, training.sample, training.held_out, pricer)
    game = Game(training, group_numbers, _by_encoder(training.learning.rows, names))
    steps = config.model.neural.steps_per_alpha
    rungs, records = [], list[TrainingRecord]()
    for number, alpha in enumerate(ladder.alphas(config), 1):
        weights, cross_entropy, settled = game.play(alpha, steps)
        network = training.network(weights)
        rungs.append(rung := ladder.Rung(alpha, network, number * steps, settled, judge(network)))
        records += _rung_records(training, rung, cross_entropy, names)
        log.info("Alpha %g: the largest distance between groups is %.3f", alpha, rung.verdict.sample_gap)
        if ladder.is_high_enough(config, rungs):
            break
    return rungs, records


def _by_encoder(by_transition: Floats | Ints, names: Sequence[str | None]) -> Floats:
    return by_transition.reshape(len(names), -1).sum(axis=1)


def _rung_records(
    training: Training, rung: ladder.Rung, cross_entropy: Floats, names: Sequence[str | None]
) -> Iterator[TrainingRecord]:
    losses = {"adversary_loss": cross_entropy}
    for measure, part in (("training_loss", training.learning), ("held_out_loss", training.validation)):
        rows = _by_encoder(part.rows, names)
        losses[measure] = _by_encoder(part.loss(rung.network.weights), names) / np.where(rows, rows, np.nan)
    for measure, values in losses.items():
        for name, value in zip(names, values.tolist(), strict=True):
            yield TrainingRecord(measure, value, rung.steps, name, rung.alpha)
    yield TrainingRecord("held_out_gap", rung.verdict.held_out_gap, rung.steps, alpha=rung.alpha)
    yield TrainingRecord("sample_gap", rung.verdict.sample_gap, rung.steps, alpha=rung.alpha)


def _recovery_records(
    training: Training, rung: ladder.Rung, group_numbers: Ints, names: Sequence[str | None]
) -> Iterator[TrainingRecord]:
    """A fresh classifier's record on each encoder, and on all together, beside that of guessing by group sizes."""
    representation = rung.network.representation(training.sample.policies)
    results = [("probe", *pair) for pair in zip(names, probe(training, representation, group_numbers), strict=True)]
    if len(names) > 1:
        together = representation.reshape(1, -1, len(group_numbers))
        results.append(("probe", None, probe(training, together, group_numbers)[0]))
    held_out = group_numbers[training.held_out]
    by_size = np.repeat(np.log(np.bincount(group_numbers))[:, None], len(held_out), axis=1)
    for source, name, result in [*results, ("base_rate", None, recovery(by_size, held_out))]:
        for measure, value in result._asdict().items():
            yield TrainingRecord(f"{source}_{measure}", value, rung.steps, name, rung.alpha)
