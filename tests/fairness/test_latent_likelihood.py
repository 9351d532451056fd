"""The latent-group fit, against the model written out on age-split rows."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from pytest import approx

from fairltc.fairness.unknown.best_estimate import BestEstimate
from fairltc.fairness.unknown.features import Features
from fairltc.fairness.unknown.fitting import LatentFit
from fairltc.fairness.unknown.likelihood import Point
from fairltc.portfolio.batch import COUNT
from tests.support.plain_em import PlainModel
from tests.support.portfolios import care_config
from tests.support.unknown_groups import FROM_COLUMNS, SHARES, draw_priors, hidden, known_book

SIZE = 900


class Case:
    """Counted policies that state a group, have priors, do both, or do neither."""

    def __init__(self, sensitive_terms):
        known, row = known_book(SIZE), np.arange(SIZE)
        priors = draw_priors(known.batch.policies["group"].cat.codes)
        priors[row % 7 == 0] = np.nan
        data = hidden(known, priors, stated=row % 3 == 0)
        data = replace(data, batch=replace(data.batch, policies=data.batch.policies.assign(**{COUNT: 1.0 + row % 4})))
        model = {"sensitive_terms": sensitive_terms}
        config = care_config("age + income", sensitive="group", fairness=FROM_COLUMNS, model=model)
        features = Features.learn({"income": data.covariates["income"]}, data.batch.policies)
        best = BestEstimate(config, data, None)
        self.latent = LatentFit(config, data, features, best.regressions, best.start, SHARES)
        self.fit, self.policies = best.fits(self.latent)["best_estimate"], data.batch.policies
        self.plain = PlainModel(data.batch, best.regressions[0].regressors.design.names, features)

    def uncentred(self, parameters):
        """The search's columns are centred, and the plain model's are not."""
        parameters = parameters.copy()
        for regression, span in zip(self.latent.regressions, self.latent.model.spans, strict=False):
            parameters[span.start] -= parameters[span] @ regression.regressors.centre
        return parameters

    def plain_value(self, extended):
        """At the search's parameters followed by the logarithms of the mix."""
        return self.plain.log_likelihood(self.uncentred(extended[:-3]), np.exp(extended[-3:]))


@pytest.fixture(scope="module", params=[None, "group:income"], ids=["proportional", "interacting"])
def case(request):
    return Case(request.param)


def slope(function, at, direction, step=1e-4):
    return (function(at + step * direction) - function(at - step * direction)) / (2 * step)


def test_the_likelihood_and_its_derivatives_are_those_of_the_plain_model(case):
    search, rng = case.latent.search, np.random.default_rng(0)
    scale = np.append(1 / search.spread, np.ones(3))
    away = np.concatenate([search.point.parameters, search.point.log_mix]) + 0.1 * scale * rng.normal(size=len(scale))
    [sums] = case.latent.evaluate([Point(away[:-3], away[-3:])])
    assert sums.log_likelihood == approx(case.plain_value(away), rel=1e-11)

    gradient = np.append(sums.score, -sums.with_priors)
    information = np.hstack([sums.curvature.information, sums.curvature.by_mix])
    for first, second in scale * rng.normal(size=(4, 2, len(scale))):
        assert gradient @ first == approx(slope(case.plain_value, away, first, 1e-6), rel=1e-6)
        first[-3:] = 0
        bend = slope(partial(slope, case.plain_value, direction=first), away, second)
        assert first[:-3] @ information @ second == approx(-bend, rel=1e-4)

    [brief] = case.latent.evaluate([Point(away[:-3], away[-3:], with_information=False)])
    assert brief.score == approx(sums.score) and not brief.curvature


def test_it_ends_where_plain_em_does_in_far_fewer_steps(case):
    plain, memberships = case.plain, case.latent.memberships
    parameters, change, steps = np.zeros(plain.first + len(plain.penalty)), 1, 0
    parameters[: plain.first : plain.first // 4] = -3
    while change > 1e-5:
        parameters, before, steps = plain.em_step(parameters), parameters, steps + 1
        change = np.abs(parameters - before).max()
    assert [row.estimate for row in case.fit.coefficients] == approx(parameters[: plain.first], abs=1e-3)
    weights = plain.weights(parameters, plain.mix(parameters))
    assert memberships.probabilities(case.policies) == approx(weights.T / weights.sum(axis=1), abs=1e-3)
    assert memberships.mix == approx(plain.mix(parameters), abs=1e-4)
    assert case.latent.search.iterations < steps / 2


def test_standard_errors_of_the_groups_effects_exceed_those_with_the_posteriors_as_known_weights(case):
    search, reported = case.latent.search, np.array([row.std_error for row in case.fit.coefficients])
    as_known = np.concatenate([np.diag(np.linalg.inv(own)) for own in search.base.curvature.with_groups_known]) ** 0.5
    of_groups = np.array(["group" in row.term for row in case.fit.coefficients])
    assert (reported[of_groups] > 1.05 * as_known[of_groups]).all()
    # The mix's own equation changes them little, so they are near those of the inverse of the observed information.
    observed = np.diag(np.linalg.inv(search.base.curvature.information + search.penalty))[: len(reported)] ** 0.5
    assert reported[of_groups] == approx(observed[of_groups], rel=0.03)
