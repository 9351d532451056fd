"""The latent-group model written out on age-split rows, with plain EM, independently of the package's kernels."""

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from fairltc.portfolio.batch import PRIOR, counts
from tests.support.unknown_groups import GROUPS

EDGES = [(0, 1), (0, 2), (1, 0), (1, 2)]
TERMS = {
    "Intercept": lambda rows, group: 1.0,
    "age": lambda rows, group: rows["age"],
    "income": lambda rows, group: rows["income"],
    **{f"group[{name}]": lambda rows, group, name=name: float(group == name) for name in GROUPS},
    **{f"group[{name}]:income": lambda rows, group, name=name: (group == name) * rows["income"] for name in GROUPS},
}


def split_by_age(batch):
    spells = batch.spells.join(batch.policies["income"], on="_policy")
    rows = spells.loc[spells.index.repeat(np.ceil(spells["_end"]) - np.floor(spells["_start"]))]
    rows = rows.assign(age=np.floor(rows["_start"]) + rows.groupby(level=0).cumcount())
    years = np.minimum(rows["_end"], rows["age"] + 1) - np.maximum(rows["_start"], rows["age"])
    return rows.assign(years=years, _to=rows["_to"].where(rows["_end"] <= rows["age"] + 1, -1))


class PlainModel:
    """Parameters are each transition's coefficients of `terms`, then those of the memberships, group by group."""

    def __init__(self, batch, terms, features):
        policies, rows, self.transitions = batch.policies, split_by_age(batch), []
        for state, target in EDGES:
            own = rows[rows["_state"] == state]
            x = [pd.DataFrame({term: TERMS[term](own, group) for term in terms}, own.index) for group in GROUPS]
            observed = own["_policy"], own["years"], own["_to"] == target
            self.transitions.append((np.array(x), *map(np.asarray, observed)))
        self.features, self.lives, self.first = features.matrix(policies).T, counts(policies), 4 * len(terms)
        priors = policies.reindex(columns=[f"{PRIOR}{at}" for at in range(3)]).to_numpy()
        self.has_prior, stated = ~np.isnan(priors[:, :1]), policies[["group"]].notna().to_numpy()
        self.priors = np.where(stated, pd.get_dummies(policies["group"]), np.nan_to_num(priors, nan=1))
        # A ridge on three groups' log odds about their mean, written for the last two against the first.
        self.penalty = np.kron(np.array([[2, -1], [-1, 2]]) / 3, np.diag(features.precisions))

    def given_factors(self, parameters):
        log_odds = self.features @ parameters[self.first :].reshape(2, -1).T
        return softmax(np.column_stack([np.zeros(len(log_odds)), log_odds]), axis=1)

    def mix(self, parameters):
        return np.average(self.given_factors(parameters), axis=0, weights=self.lives)

    def weights(self, parameters, mix):
        """prior × m(group | X) / m(group), as [policy, group]."""
        return self.priors * self.given_factors(parameters) / np.where(self.has_prior, mix, 1)

    def joint(self, parameters, mix):
        with np.errstate(divide="ignore"):
            total = np.log(self.weights(parameters, mix))
        for (x, policy, years, events), own in zip(
            self.transitions, np.split(parameters[: self.first], 4), strict=True
        ):
            for group, log_rates in enumerate(x @ own):
                total[:, group] += np.bincount(policy, events * log_rates - years * np.exp(log_rates), len(total))
        return total

    def log_likelihood(self, parameters, mix):
        return self.lives @ logsumexp(self.joint(parameters, mix), axis=1)

    def em_step(self, parameters):
        """Weight each policy into each group, and take a Newton step of each model on those weights."""
        weights, steps = softmax(self.joint(parameters, self.mix(parameters)), axis=1) * self.lives[:, None], []
        for (x, policy, years, events), own in zip(
            self.transitions, np.split(parameters[: self.first], 4), strict=True
        ):
            expected, by_row, flat = years * np.exp(x @ own), weights[policy].T, x.reshape(-1, len(own))
            information = (flat.T * (by_row * expected).ravel()) @ flat
            steps.append(np.linalg.solve(information, (by_row * (events - expected)).ravel() @ flat))
        m, x = self.given_factors(parameters)[:, 1:], self.features
        score = ((weights[:, 1:] - m * self.lives[:, None]).T @ x).ravel() - self.penalty @ parameters[self.first :]
        blocks = [[(x.T * (self.lives * m[:, a] * ((a == b) - m[:, b]))) @ x for b in range(2)] for a in range(2)]
        return parameters + np.concatenate([*steps, np.linalg.solve(np.block(blocks) + self.penalty, score)])
