"""Fit GLMs and GAMs: every model and transition together, by the chosen engine."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fairltc.config.formula import Formula
from fairltc.config.settings import Config
from fairltc.errors import FitError
from fairltc.portfolio.batch import Batch
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.bands import settle_bands
from fairltc.rates.design.coding import learn_with_clocks
from fairltc.rates.design.matrix import Coding
from fairltc.rates.glm.contributions import drop_one
from fairltc.rates.glm.diagnosis import diagnose, flat_points, refuse_unconverged
from fairltc.rates.glm.likelihood import Likelihood, Point, Sums
from fairltc.rates.glm.newton import Evaluate, Search, solve
from fairltc.rates.glm.regression import Regression, set_up
from fairltc.rates.glm.results import LogLinearFit, Result, as_fit, fitted_result, unfitted_results
from fairltc.rates.glm.search import search_by_newton
from fairltc.rates.tables.model import GivenTables

log = logging.getLogger(__name__)
_PILOT_STRIDE = 12  # a pilot is one in this many of the sample's policies
_SMALLEST_PILOT = 4_000


@dataclass(frozen=True)
class Problem:
    """The regressions of some models, set up and known to have estimates."""

    config: Config  # with its bands listed
    data: Dataset  # the experience
    given: GivenTables | None
    coding: Coding
    regressions: list[Regression]
    unfitted: dict[str, dict[str, Result]]  # by model and transition: those that rest on their tables alone
    samples: list[Likelihood]  # growing
    flat: Sequence[Sums]  # each regression's, on the first sample with all coefficients zero
    evaluate: Evaluate  # on all the data
    notes: list[str]


def fit_log_linear(
    config: Config, data: Dataset, formulas: Mapping[str, Sequence[Formula]], given: GivenTables | None = None
) -> dict[str, LogLinearFit]:
    """One Fit per named set of formulas. The one named best_estimate gets its contributions, if they are asked for."""
    problem = prepare(config, data, formulas, given)
    return finish(problem, find_estimates(problem))


def prepare(
    config: Config, data: Dataset, formulas: Mapping[str, Sequence[Formula]], given: GivenTables | None = None
) -> Problem:
    """Learn the designs, and refuse what the data cannot support."""
    config, notes = settle_bands(config, data, given)
    data = data.experience
    sample = Likelihood(data.sample(config.model.sample), keep=True)
    evaluate = sample if len(sample.batch) == data.size else partial(_one_pass, data)
    coding = learn_with_clocks(config, formulas.values(), data, sample.batch)
    unfitted = unfitted_results(config, formulas, given, sample, evaluate)
    transitions = config.states.transitions
    fitted = {
        model: {number: formula for number, formula in enumerate(each) if transitions[number] not in unfitted[model]}
        for model, each in formulas.items()
    }
    samples = [*_pilot(sample.batch), sample]
    regressions = set_up(config, fitted, coding, [each.batch for each in samples], given)
    flat = samples[0](flat_points(regressions))
    notes += diagnose(config, regressions, data, samples, flat)
    return Problem(config, data, given, coding, regressions, unfitted, samples, flat, evaluate, notes)


def find_estimates(problem: Problem) -> list[Search]:
    """The estimates of each regression, by the configured engine."""
    config, regressions, evaluate = problem.config, problem.regressions, problem.evaluate
    if _engine(config) == "newton":
        trials = [sample for sample in problem.samples if sample is not evaluate]
        tune, most = config.model.smoothing == "auto", config.model.max_iterations
        searches = search_by_newton(regressions, problem.flat, trials, evaluate, tune, most)
    else:
        searches = _by_library(config, regressions, problem.data, evaluate)
    for regression, own in zip(regressions, searches, strict=True):
        refuse_unconverged(regression, own, own.iterations)
    return searches


def finish(problem: Problem, searches: Sequence[Search]) -> dict[str, LogLinearFit]:
    """Each model and the record of its fit, before any credibility."""
    config, fits = problem.config, {}
    for model, unfitted in problem.unfitted.items():
        own = [pair for pair in zip(problem.regressions, searches, strict=True) if pair[0].model == model]
        results = unfitted | {pair[0].transition: fitted_result(*pair, _engine(config)) for pair in own}
        ordered = {transition: results[transition] for transition in config.states.transitions}
        fits[model] = as_fit(ordered, problem.given, problem.data.size, problem.notes)
        if config.model.contributions and model == "best_estimate":
            fits[model] = replace(fits[model], contributions=drop_one(own, problem.evaluate))
    return fits


def _engine(config: Config) -> str:
    """`newton` applies to every model and is the fastest at every size measured."""
    return "newton" if config.model.engine == "auto" else config.model.engine


def _pilot(sample: Batch) -> list[Likelihood]:
    """A thin slice of the sample, if it is large enough to have one."""
    if len(sample) < _PILOT_STRIDE * _SMALLEST_PILOT:
        return []
    return [Likelihood(sample.where(np.arange(len(sample)) % _PILOT_STRIDE == 0), keep=True)]


def _one_pass(data: Dataset, points: Sequence[Point]) -> Sequence[Sums]:
    log.info("A pass over %s policies, with %d of the regressions left", f"{data.size:,}", len(points))
    return data.total(partial(_sums_of_batch, points))


def _sums_of_batch(points: Sequence[Point], batch: Batch) -> tuple[Sums, ...]:
    return Likelihood(batch)(points)


def _by_library(config: Config, regressions: Sequence[Regression], data: Dataset, evaluate: Evaluate) -> list[Search]:
    """A library's estimates, checked by one evaluation of the likelihood there, which also gives their covariance."""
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
