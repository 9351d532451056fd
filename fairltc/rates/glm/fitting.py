"""Fit GLMs and GAMs: every model and transition together, by the chosen engine."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from fairltc.config.formula import Formula
from fairltc.config.settings import Config
from fairltc.errors import FitError
from fairltc.portfolio.batch import Batch
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.design.coding import learn_coding, with_clock_levels
from fairltc.rates.glm.contributions import drop_one
from fairltc.rates.glm.diagnosis import diagnose, flat_points, refuse_unconverged
from fairltc.rates.glm.likelihood import Likelihood, Point, Sums
from fairltc.rates.glm.model import LogLinear
from fairltc.rates.glm.newton import Evaluate, Search, solve
from fairltc.rates.glm.regression import Regression, set_up
from fairltc.rates.model import Coefficient, Fit, TransitionFit

log = logging.getLogger(__name__)
_TRIAL_ITERATIONS = 30
_TRIAL_EVENTS_PER_COLUMN = 3  # with fewer, a trial's estimates are a worse start than one rate for everyone
_PILOT_STRIDE = 12  # a pilot is one in this many of the sample's policies
_SMALLEST_PILOT = 4_000


def fit_log_linear(config: Config, data: Dataset, formulas: Mapping[str, Sequence[Formula]]) -> dict[str, Fit]:
    """One Fit per named set of formulas. The one named best_estimate gets its contributions, if they are asked for."""
    every_formula = [formula for each in formulas.values() for formula in each]
    sample = Likelihood(data.sample(config.model.sample), keep=True)
    coding = learn_coding(every_formula, with_clock_levels(every_formula, data), sample.batch)
    regressions = set_up(config, formulas, coding, sample.batch)
    samples = [*_pilot(sample.batch), sample]
    flat = samples[0](flat_points(regressions))
    notes = diagnose(config, regressions, data, samples, flat)

    evaluate = sample if len(sample.batch) == data.size else partial(_one_pass, data)
    # `newton` applies to every model and is the fastest at every size measured.
    engine = "newton" if config.model.engine == "auto" else config.model.engine
    if engine == "newton":
        searches = _newton(config, regressions, flat, [each for each in samples if each is not evaluate], evaluate)
    else:
        searches = _by_library(config, regressions, data, evaluate)
    for regression, search in zip(regressions, searches, strict=True):
        refuse_unconverged(regression, search, search.iterations)

    fits = {}
    for model in formulas:
        own = [pair for pair in zip(regressions, searches, strict=True) if pair[0].model == model]
        fits[model] = _as_fit(own, engine, data.size, notes)
        if config.model.contributions and model == "best_estimate":
            fits[model] = replace(fits[model], contributions=drop_one(own, evaluate))
    return fits


def _pilot(sample: Batch) -> list[Likelihood]:
    """A thin slice of the sample, if it is large enough to have one."""
    if len(sample) < _PILOT_STRIDE * _SMALLEST_PILOT:
        return []
    return [Likelihood(sample.where(np.arange(len(sample)) % _PILOT_STRIDE == 0), keep=True)]


def _one_pass(data: Dataset, points: Sequence[Point]) -> Sequence[Sums]:
    log.info("A pass over %s policies, for %d regressions", f"{data.size:,}", len(points))
    return data.total(partial(_sums_of_batch, points))


def _sums_of_batch(points: Sequence[Point], batch: Batch) -> tuple[Sums, ...]:
    return Likelihood(batch)(points)


def _newton(
    config: Config,
    regressions: Sequence[Regression],
    flat: Sequence[Sums],
    samples: Sequence[Likelihood],
    evaluate: Evaluate,
) -> list[Search]:
    """A trial on each of the growing `samples` gives the next fit its start, which saves it half of its steps."""
    tune = config.model.smoothing == "auto"
    searches = [_first_search(regression, sums, tune) for regression, sums in zip(regressions, flat, strict=True)]
    for sample in samples:
        trials = [replace(search, done=not _is_worth_a_trial(search, sample.batch)) for search in searches]
        solve(trials, sample, _TRIAL_ITERATIONS)
        searches = [
            regression.search(trial.coefficients, trial.penalty, tune) if trial.converged else before
            for regression, trial, before in zip(regressions, trials, searches, strict=True)
        ]
    solve(searches, evaluate, config.model.max_iterations)
    return searches


def _is_worth_a_trial(search: Search, sample: Batch) -> bool:
    events = (sample.spells["_state"] == search.regressors.state) & (sample.spells["_to"] == search.target)
    return bool(events.sum() >= _TRIAL_EVENTS_PER_COLUMN * search.free.sum())


def _first_search(regression: Regression, flat: Sums, tune: bool) -> Search:
    """Starts from one rate for everyone."""
    coefficients = np.zeros(len(regression.free))
    coefficients[0] = np.log(max(flat.events, 0.5) / max(flat.exposure, 1e-3))
    return regression.search(coefficients, tune_smoothing=tune)


def _by_library(config: Config, regressions: Sequence[Regression], data: Dataset, evaluate: Evaluate) -> list[Search]:
    """A library's estimates, judged by one evaluation of the likelihood there, which also gives their covariance."""
    if config.model.engine == "spark_ml":
        if (estimate := data.cluster_engine("spark_ml")) is None:
            raise FitError("model.engine: spark_ml needs a portfolio on Spark. Use engine: newton.")
    else:
        from fairltc.rates.glm import statsmodels_engine

        estimate = statsmodels_engine.estimate

    estimates = estimate(config, regressions, data)
    searches = [regression.search(found) for regression, (found, _) in zip(regressions, estimates, strict=True)]
    solve(searches, evaluate, 1)
    for search, (found, iterations) in zip(searches, estimates, strict=True):
        search.coefficients, search.iterations = found, iterations
    return searches


def _as_fit(results: Sequence[tuple[Regression, Search]], engine: str, policies: int, notes: list[str]) -> Fit:
    estimates, covariances = zip(*(regression.uncentred(search) for regression, search in results), strict=True)
    transitions = [
        TransitionFit(
            regression.transition,
            engine,
            search.sums.events,
            search.sums.exposure,
            search.log_likelihood,
            search.iterations,
            search.converged,
            policies,
            float(search.freedom.sum()),
        )
        for regression, search in results
    ]
    coefficients = [
        Coefficient(regression.transition, term, float(estimate), float(np.sqrt(variance)))
        for (regression, _), own, covariance in zip(results, estimates, covariances, strict=True)
        for term, estimate, variance in zip(regression.design.names, own, np.diag(covariance), strict=True)
    ]
    model = LogLinear([regression.design for regression, _ in results], estimates, covariances)
    return Fit(model, transitions, coefficients, notes=list(notes))
