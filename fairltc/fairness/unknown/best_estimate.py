"""The best-estimate model where groups are not known: its regressions before the latent fit, and its Fit after."""

import math
import pkgutil
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from fairltc.arrays import Floats
from fairltc.config.formula import Formula
from fairltc.config.kinds import KINDS
from fairltc.config.settings import Config
from fairltc.errors import FitError
from fairltc.fairness.unknown.fitting import LatentFit
from fairltc.fairness.unknown.likelihood import LatentModel, Point, posteriors
from fairltc.fairness.unknown.newton import solve
from fairltc.fairness.unknown.rates import Correlated
from fairltc.portfolio.batch import COUNT, KEY, Batch, counts
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.credibility import with_credibility
from fairltc.rates.design.coding import learn_with_clocks
from fairltc.rates.design.matrix import Coding, Design
from fairltc.rates.glm.fitting import find_estimates, finish, prepare
from fairltc.rates.glm.offsets import Offset
from fairltc.rates.glm.penalty import Penalty
from fairltc.rates.glm.regression import Regression, set_up
from fairltc.rates.glm.regressors import Regressors
from fairltc.rates.glm.results import Result, as_fit
from fairltc.rates.model import Contribution, Fit
from fairltc.rates.tables.model import GivenTables

_NAME, _ENGINE = "best_estimate", "latent"
_LEAST_POSTERIOR = 1e-4  # a copy with less weight only slows trees and networks


def tabulated(config: Config, given: GivenTables | None, transitions: list[str]) -> list[Regression]:
    """Those of these transitions whose tables read the group. Nothing is estimated, but their events tell of it."""
    design, states, regressions = Design(Formula(()), Coding({}, {})), config.states, []
    for name, (state, target), table in zip(
        states.transitions, states.edges, given.tables if given else (), strict=False
    ):
        if name in transitions and table and config.sensitive[0] in table.columns:
            regressors = Regressors(design, state, np.zeros(1), Offset(table, target, fitted=False))
            penalty = Penalty.of(design, np.ones(1), 0, "auto")
            regressions.append(
                Regression(_NAME, name, design, regressors, np.zeros(1, bool), target, np.ones(1), penalty)
            )
    return regressions


class BestEstimate:
    """It starts from the blind fit, which also refuses whatever the data cannot support in any group."""

    def __init__(self, config: Config, data: Dataset, given: GivenTables | None) -> None:
        self.data, self.given = data, given
        filled = with_any_group(config, data)
        self.problem = problem = prepare(config, filled, {"blind": config.formulas(sensitive=False)}, given)
        self.blind = finish(problem, find_estimates(problem))["blind"]
        self.config, self.formulas = problem.config, config.formulas(sensitive=True)
        self.unfitted, names = problem.unfitted["blind"], config.states.transitions
        samples = [sample.batch for sample in problem.samples]
        coding = learn_with_clocks(self.config, [self.formulas], filled, samples[-1])
        fitted = {number: own for number, own in enumerate(self.formulas) if names[number] not in self.unfitted}
        self.regressions = set_up(self.config, {_NAME: fitted}, coding, samples, given)
        self.regressions += tabulated(config, given, list(self.unfitted))

    @property
    def start(self) -> list[Floats]:
        """For each regression, the blind coefficients on its own centred columns."""
        blind, starts = self.blind.model, []
        for regression in self.regressions:
            number = self.config.states.transitions.index(regression.transition)
            known = dict(zip(blind.designs[number].names, blind.coefficients[number], strict=True))
            starts.append(own := np.array([known.get(name, 0.0) for name in regression.regressors.design.names]))
            own[0] += own @ regression.regressors.centre
        return starts

    def fits(self, latent: LatentFit) -> dict[str, Fit]:
        """The best estimate by group, and the blind fit too where the log-linear one is all there is to it."""
        start, uncentring = self._log_linear(latent)
        if refine := KINDS[self.config.model.kind].refine:
            copies = self.data.mapped(partial(_copies_by_posterior, latent.model, latent.search.point))
            return {
                _NAME: with_credibility(pkgutil.resolve_name(refine)(self.config, copies, self.formulas, start), start)
            }
        fit, first = with_credibility(start), latent.model.spans[-1].start
        joint, end = uncentring @ latent.covariance[:first, :first] @ uncentring.T, 0
        for block in fit.model.covariances or ():  # credibility has narrowed some
            end += len(block)
            joint[end - len(block) : end, end - len(block) : end] = block
        model = Correlated(fit.model, joint, uncentring @ latent.covariance[:first, first:])
        contributions = _drop_one(latent) if self.config.model.contributions else []
        return {_NAME: replace(fit, model=model, contributions=contributions), "blind": with_credibility(self.blind)}

    def _log_linear(self, latent: LatentFit) -> tuple[Fit, Floats]:
        """Also the matrix from the search's centred coefficients to all of the model's own."""
        search, first = latent.search, latent.model.spans[-1].start
        lost_to_penalty = np.einsum("ij,ji->i", latent.covariance[:first, :first], search.penalty[:first, :first])
        results = dict(self.unfitted)
        rows = {name: np.zeros((len(own.coefficients), first)) for name, own in results.items()}
        for own, span, sums in zip(self.regressions, latent.model.spans, search.base.sums.transitions, strict=False):
            name = own.transition
            if name in results:
                results[name] = results[name]._replace(sums=sums, log_likelihood=sums.log_likelihood)
                continue
            back = np.eye(len(own.free))[own.free]
            back[0] -= own.regressors.centre * own.free
            rows[name] = np.zeros((len(back), first))
            rows[name][:, span] = back
            estimates = back @ search.point.parameters[span], back @ latent.covariance[span, span] @ back.T
            parameters = float((1 - lost_to_penalty[span])[own.free].sum())
            results[name] = Result(
                own.design, *estimates, sums, sums.log_likelihood, _ENGINE, search.iterations, parameters
            )
        names = self.config.states.transitions
        fit = as_fit({name: results[name] for name in names}, self.given, self.data.size, self.problem.notes)
        return fit, np.vstack([rows[name] for name in names])


def with_any_group(config: Config, data: Dataset) -> Dataset:
    """An arbitrary group where none is stated, for the steps that need a value but do not depend on it."""
    return data.mapped(partial(_fill_groups, config.sensitive[0])) if config.fairness.infers else data


def _fill_groups(attribute: str, batch: Batch) -> Batch:
    values = batch.policies[attribute].array
    codes = np.where(values.codes < 0, batch.policies[KEY].to_numpy() % len(values.categories), values.codes)
    return replace(
        batch, policies=batch.policies.assign(**{attribute: pd.Categorical.from_codes(codes, dtype=values.dtype)})
    )


def _copies_by_posterior(model: LatentModel, point: Point, batch: Batch) -> Batch:
    """A copy of each policy in each group that it may be in, counted by its chance there, as in EM's last step.

    Copies keep their policy's key, so they are held out together.
    """
    posterior = posteriors(model, point, batch)
    posterior[posterior < _LEAST_POSTERIOR] = 0
    policy, group = np.nonzero(posterior.T)
    weights = (posterior / posterior.sum(axis=0) * counts(batch.policies))[group, policy]
    policies = batch.policies.take(policy).reset_index(drop=True)
    policies = policies.assign(**{model.attribute: pd.Categorical.from_codes(group, model.groups), COUNT: weights})
    bounds = np.searchsorted(batch.spells["_policy"].to_numpy(), np.arange(len(batch) + 1))
    lengths = np.diff(bounds)[policy]
    owner = np.repeat(np.arange(len(policy)), lengths)
    spell = np.arange(len(owner)) + (bounds[policy] - (np.cumsum(lengths) - lengths))[owner]
    return Batch(policies, batch.spells.take(spell).reset_index(drop=True).assign(_policy=owner))


def _drop_one(latent: LatentFit) -> list[Contribution]:
    """The latent likelihood lost when a covariate leaves one transition, and everything is fitted again."""
    full, refits = latent.search, {}
    covariance = latent.covariance[: len(full.free), : len(full.free)]
    degrees = 1 - np.einsum("ij,ji->i", covariance, full.penalty)
    for regression, span in zip(latent.regressions, latent.model.spans, strict=False):
        design = regression.design
        for covariate in design.formula.variables:
            kept = {
                frozenset(block.term) for block in Design(design.formula.without([covariate]), design.coding).blocks
            }
            free = full.free.copy()
            for block in regression.regressors.design.blocks:
                free[span][block.span] &= frozenset(block.term) in kept
            refits[regression.transition, covariate] = full.without(full.free & ~free)
    solve(list(refits.values()), latent.evaluate, latent.most_iterations)
    rows = []
    for (transition, covariate), refit in refits.items():
        if not refit.converged:
            raise FitError(f"{transition}: the refit without {covariate} did not converge. Set contributions: false.")
        gain, lost = full.log_likelihood - refit.log_likelihood, round(float(degrees[full.free & ~refit.free].sum()), 6)
        chance = float(special.chdtrc(lost, 2 * max(gain, 0))) if lost else math.nan
        rows.append(Contribution(transition, covariate, gain, lost, chance))
    return rows
