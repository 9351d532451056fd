"""From a rough start to the estimates in few passes: each sample prepares the way for the next, larger one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fairltc.portfolio.batch import Batch
from fairltc.rates.glm.likelihood import Likelihood, Point, Sums
from fairltc.rates.glm.newton import Evaluate, Search, ValueSearch, solve
from fairltc.rates.glm.regression import Regression

_TRIAL_ITERATIONS = 30
_TRIAL_EVENTS_PER_COLUMN = 3  # with fewer, a trial's estimates are a worse start than one rate for everyone
_TRIAL_STEP = 0.02  # the error left after such a step is far below a sample's own
_WIDE = 20  # from this many columns, a Hessian costs several scores
_QUASI_NEWTON_STEPS = 8


def search_by_newton(
    regressions: Sequence[Regression],
    flat: Sequence[Sums],
    samples: Sequence[Likelihood],
    evaluate: Evaluate,
    tune_smoothing: bool,
    most_iterations: int,
) -> list[Search]:
    """`samples` grow, and `evaluate` takes all the data. `flat` is each regression's sums on the first, at zero."""
    searches = [_from_one_rate(each, sums, tune_smoothing) for each, sums in zip(regressions, flat, strict=True)]
    tried: list[tuple[Search, Search]] = []
    for sample in samples:
        trials = [
            replace(search, done=not _is_worth_a_trial(search, sample.batch), small_step=_TRIAL_STEP)
            for search in searches
        ]
        solve(trials, sample, _TRIAL_ITERATIONS)
        searches = [
            regression.search(trial.coefficients, trial.penalty, tune_smoothing) if trial.converged else before
            for regression, trial, before in zip(regressions, trials, searches, strict=True)
        ]
        tried = [(search, trial) for search, trial in zip(searches, trials, strict=True) if trial.converged]
    if tried and isinstance(evaluate, Likelihood):
        scale = len(evaluate.batch) / len(samples[-1].batch)
        _approach(tried, evaluate, scale, min(_QUASI_NEWTON_STEPS, most_iterations // 4))
    elif tried:
        solve(searches, evaluate, 1)
        _bend_steps([pair for pair in tried if not pair[0].done], samples[-1])
    solve(searches, evaluate, most_iterations)
    return searches


def _from_one_rate(regression: Regression, flat: Sums, tune_smoothing: bool) -> Search:
    """Starts from one rate for everyone, or one multiple of the table."""
    coefficients = np.zeros(len(regression.free))
    coefficients[0] = np.log(max(flat.events, 0.5) / max(flat.information[0, 0], 1e-3))
    return regression.search(coefficients, tune_smoothing=tune_smoothing)


def _is_worth_a_trial(search: Search, sample: Batch) -> bool:
    states, targets = (sample.spells[name].to_numpy() for name in ("_state", "_to"))
    events = np.count_nonzero((states == search.regressors.state) & (targets == search.target))
    return bool(events >= _TRIAL_EVENTS_PER_COLUMN * search.free.sum())


def _approach(tried: Sequence[tuple[Search, Search]], evaluate: Evaluate, scale: float, most_iterations: int) -> None:
    """Where the data are in memory, passes are cheap and Hessians dear: steer by the trial's, times `scale`."""
    wide = [(own, trial) for own, trial in tried if len(own.free) >= _WIDE and not own.penalty.smooths]
    scouts = [ValueSearch.of(own, own.coefficients, own.free, scale * trial.sums.information) for own, trial in wide]
    solve(scouts, evaluate, most_iterations)
    for (search, _), scout in zip(wide, scouts, strict=True):
        search.iterations = scout.iterations
        if scout.converged:
            search.coefficients = scout.coefficients


def _bend_steps(tried: Sequence[tuple[Search, Search]], sample: Likelihood) -> None:
    """Chebyshev's correction to the Newton steps just taken, which spares a pass over all the data.

    Along a step the score is not quite straight. The sample tells by how much, as a second difference.
    """
    points = [
        Point(search.regressors, search.target, search.coefficients - back * search.step, with_information=False)
        for search, _ in tried
        for back in range(3)
    ]
    scores = iter(sums.score for sums in sample(points))
    for search, trial in tried:
        bend = (next(scores) - 2 * next(scores) + next(scores)) / 2 * search.sums.events / trial.sums.events
        correction = np.zeros_like(search.step)
        correction[search.free] = search.covariance @ bend[search.free]
        if np.abs(correction * search.spread).max() < np.abs(search.step * search.spread).max() / 2:
            search.coefficients = search.coefficients + correction
