"""The groups of a portfolio, and P*: the weight that each gets in discrimination-free rates."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from fairltc.arrays import Floats
from fairltc.config import limits
from fairltc.config.kinds import KINDS
from fairltc.config.settings import Config
from fairltc.errors import ConfigError, DataError, FitError, listing, suggest
from fairltc.portfolio.batch import GROUP_SEPARATOR, MEMBERSHIP, Batch, chances, counts, groups
from fairltc.portfolio.dataset import Dataset
from fairltc.portfolio.levels import find_level

Group = tuple[str, ...]
# With fewer policies per value, a covariate could line up with the groups by chance.
_POLICIES_PER_VALUE = 10


def count_groups(attributes: Sequence[str], data: Dataset) -> dict[Group, float]:
    """Accepted policies in each group that has any, in sorted order. Inferred groups count by their memberships."""
    return dict(sorted(data.total(partial(_group_sizes, list(attributes))).items()))


def _group_sizes(attributes: list[str], batch: Batch) -> dict[Group, float]:
    policies = batch.policies
    every = list(itertools.product(*(policies[name].cat.categories for name in attributes)))
    memberships = chances(policies, MEMBERSHIP)
    stated = groups(policies, attributes if memberships is None else attributes[1:])
    lives = counts(policies) * (np.ones((1, 1)) if memberships is None else memberships.T)
    sizes = np.concatenate([np.bincount(stated.codes + 1, row, len(stated.categories) + 1)[1:] for row in lives])
    return {every[at]: float(sizes[at]) for at in np.flatnonzero(sizes)}


def group_weights(given: Mapping[str, float] | None, sizes: Mapping[Group, float]) -> list[float]:
    """P* in the order of `sizes`: as given, or else each group's share of policies."""
    if given is None:
        return [size / sum(sizes.values()) for size in sizes.values()]
    labels = [GROUP_SEPARATOR.join(group) for group in sizes]
    weights: dict[int, float] = {}
    for label, weight in given.items():
        if (position := find_level(label, labels)) is None:
            raise ConfigError(f"fairness.weights: no accepted policy is in {label!r}. {suggest(label, labels)}")
        if position in weights:
            raise ConfigError("fairness.weights: a group is listed twice, in another case or spacing. Keep one.")
        weights[position] = weight
    if absent := [label for position, label in enumerate(labels) if position not in weights]:
        raise ConfigError(
            f"fairness.weights: there is no weight for {listing(absent)}. Give each group one, if only 0."
        )
    return [weights[position] / sum(weights.values()) for position in range(len(labels))]


def check_weights(config: Config, data: Dataset) -> None:
    """Refuse `fairness.weights` that do not match this portfolio's groups."""
    if not config.fairness.weights:
        return
    if not config.fairness.infers:
        group_weights(config.fairness.weights, count_groups(config.sensitive, data))
    elif levels := data.covariates[config.sensitive[0]].levels:
        others = count_groups(config.sensitive[1:], data.mapped(_without_memberships))
        group_weights(config.fairness.weights, {(level, *rest): 1 for level in levels for rest in others})


def _without_memberships(batch: Batch) -> Batch:
    return Batch(batch.policies[[name for name in batch.policies if not name.startswith(MEMBERSHIP)]])


def refuse_unfit_groups(config: Config, data: Dataset) -> None:
    """Fairness between groups needs two of them, and a formula that does not give the group away."""
    if not KINDS[config.model.kind].fitted and config.priced_methods == ("best_estimate",):
        return
    for attribute in config.sensitive:
        if len(levels := data.covariates[attribute].levels) < 2:
            raise DataError(
                f"sensitive: {attribute} has a single group, {listing(levels)}, so there is nothing to compare. "
                "Check policies.where and the rejects, or remove it from sensitive."
            )
    used = dict.fromkeys(name for formula in config.formulas(sensitive=False) for name in formula.variables)
    pairs = [(name, attribute) for name in used if name in data.covariates for attribute in config.sensitive]
    sample = data.sample(config.model.sample).policies if pairs else pd.DataFrame()
    for name, attribute in pairs:
        if revealed := _revealed(sample[name], sample[attribute], counts(sample)):
            raise FitError(
                f"model.formula: {name} copies the sensitive attribute {attribute}: it tells exactly who is in "
                f"{listing(revealed)}, so no price would be blind. Drop {name}, or pool its levels across groups."
            )


def _revealed(covariate: pd.Series, attribute: pd.Series, lives: Floats) -> list[str]:
    """Groups that share no value of the covariate with the other groups, if there are any."""
    stated = attribute.notna().to_numpy()
    (codes, values), (group, labels) = pd.factorize(covariate[stated]), pd.factorize(attribute[stated], sort=True)
    # Counted rows repeat a number without showing that it is a code.
    lives = lives[stated] if covariate.dtype == "category" else np.ones(len(codes))
    if not 1 < len(values) <= min(limits.LEVELS, lives.sum() / _POLICIES_PER_VALUE):
        return []
    holds = np.zeros((len(labels), len(values)))
    holds[group, codes] = 1
    linked = holds @ holds.T > 0  # groups that share values, directly or through others
    for _ in range(len(labels).bit_length()):
        linked = linked @ linked
    sizes = linked @ np.bincount(group, lives)
    apart = np.flatnonzero((sizes >= _POLICIES_PER_VALUE) & ~linked.all(axis=1))
    return list(labels[linked[apart[0]]]) if len(apart) > 1 else []
