"""The groups of a portfolio, and P*: the weight that each gets in discrimination-free rates."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from fairltc.config import limits
from fairltc.config.settings import Config
from fairltc.errors import ConfigError, DataError, FitError, listing, suggest
from fairltc.portfolio.batch import GROUP_SEPARATOR, Batch, level_key
from fairltc.portfolio.dataset import Dataset

Group = tuple[str, ...]
# With fewer policies per value, a covariate could line up with the groups by chance.
_POLICIES_PER_VALUE = 10


def count_groups(attributes: Sequence[str], data: Dataset) -> dict[Group, int]:
    """Accepted policies in each group that has any, in sorted order."""
    return dict(sorted(data.total(partial(_group_sizes, list(attributes))).items()))


def _group_sizes(attributes: list[str], batch: Batch) -> Counter[Group]:
    sizes = batch.policies[attributes].value_counts()
    return Counter(sizes[sizes > 0].to_dict())


def group_weights(given: Mapping[str, float] | None, sizes: Mapping[Group, int]) -> list[float]:
    """P* in the order of `sizes`: as given, or else each group's share of policies."""
    if given is None:
        return [size / sum(sizes.values()) for size in sizes.values()]
    labels = {level_key(label): label for label in map(GROUP_SEPARATOR.join, sizes)}
    weights = {level_key(label): weight for label, weight in given.items()}
    if len(weights) < len(given):
        raise ConfigError("fairness.weights: a group is listed twice, in another case or spacing. Keep one.")
    for label in given:
        if level_key(label) not in labels:
            raise ConfigError(
                f"fairness.weights: no accepted policy is in {label!r}. {suggest(label, labels.values())}"
            )
    if absent := [label for key, label in labels.items() if key not in weights]:
        raise ConfigError(
            f"fairness.weights: there is no weight for {listing(absent)}. Give each group one, if only 0."
        )
    return [weights[key] / sum(weights.values()) for key in labels]


def check_weights(config: Config, data: Dataset) -> None:
    """Refuse `fairness.weights` that do not match this portfolio's groups."""
    if config.fairness.weights:
        group_weights(config.fairness.weights, count_groups(config.sensitive, data))


def refuse_unfit_groups(config: Config, data: Dataset) -> None:
    """Fairness between groups needs two of them, and a formula that does not give the group away."""
    if config.model.kind == "table" and config.priced_methods == ("best_estimate",):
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
        if revealed := _revealed(sample[name], sample[attribute]):
            raise FitError(
                f"model.formula: {name} copies the sensitive attribute {attribute}: it tells exactly who is in "
                f"{listing(revealed)}, so no price would be blind. Drop {name}, or pool its levels across groups."
            )


def _revealed(covariate: pd.Series, attribute: pd.Series) -> list[str]:
    """Groups that share no value of the covariate with the other groups, if there are any."""
    (codes, values), (groups, labels) = pd.factorize(covariate), pd.factorize(attribute, sort=True)
    if not 1 < len(values) <= min(limits.LEVELS, len(codes) / _POLICIES_PER_VALUE):
        return []
    holds = np.zeros((len(labels), len(values)))
    holds[groups, codes] = 1
    _, cluster = connected_components(holds @ holds.T)  # groups that share values, directly or through others
    sizes = np.bincount(cluster[groups])[cluster]
    apart = np.flatnonzero((sizes >= _POLICIES_PER_VALUE) & (sizes < len(codes)))
    return list(labels[cluster == cluster[apart[0]]]) if len(apart) > 1 else []
