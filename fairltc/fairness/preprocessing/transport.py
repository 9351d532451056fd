"""The transport method: estimate the map on policies, then fit the blind formulas on the moved portfolio."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from fairltc.config.formula import Formula
from fairltc.config.settings import Config
from fairltc.errors import FitError, listing
from fairltc.fairness.method import MethodInputs
from fairltc.fairness.preprocessing.barycentre import BarycentreMap, fit_barycentre
from fairltc.fairness.preprocessing.model import Coordinates, Transport, Transported
from fairltc.fairness.preprocessing.slices import MOST_SLICES
from fairltc.fairness.weights import count_groups
from fairltc.portfolio.batch import COUNT, GROUP_SEPARATOR, KEY, Batch, counts, groups
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.fitting import fit_rates
from fairltc.rates.model import Fit
from fairltc.rates.tables.model import GivenTables

_LEAST_POLICIES = 30
_POLICIES_PER_COORDINATE = 5
_KOLMOGOROV_MEAN = 0.87  # a sample of n lies this far, over √n, from its distribution on average
_TURN = "_turn"
_COPY_STRIDE = 0x61C8864680B583EB  # sets the keys of a row's copies far apart


def fit(inputs: MethodInputs) -> Fit:
    return fit_transport(inputs.config, inputs.data, inputs.given)


def fit_transport(config: Config, data: Dataset, given: GivenTables | None = None) -> Fit:
    """Fit `config.model` on covariates moved to the groups' barycentre. What a given table reads stays as it is."""
    formulas, fixed = config.formulas(sensitive=False), given.columns if given else frozenset()
    if config.fairness.categorical == "drop" and config.fairness.strength:
        formulas = tuple(formula.without(_covariates(formulas, data, "category")) for formula in formulas)
    transport, notes = estimate_transport(config, data, formulas, fixed)
    moved = data.mapped(transport.move_batch) if transport.map else data
    fitted = fit_rates(config, moved, {"transport": formulas}, given)["transport"]
    notes = [*_method_notes(config, data, transport, fixed), *notes, *fitted.notes]
    return replace(fitted, model=Transported(fitted.model, transport), notes=notes)


def estimate_transport(
    config: Config, data: Dataset, formulas: Sequence[Formula], fixed: Collection[str] = ()
) -> tuple[Transport, list[str]]:
    """The move for the covariates of these formulas but the `fixed` ones, and notes on how well it is known."""
    sizes = _group_sizes(config.sensitive, data)
    strength, labels = config.fairness.strength, list(sizes.index)
    redrawn = _covariates(formulas, data, "category", fixed) if config.fairness.categorical == "redraw" else []
    numbers = _covariates(formulas, data, "number", fixed)
    if not (strength and (numbers or redrawn)):
        return Transport(config.sensitive, labels, Coordinates([], {}), None, strength, Formula(())), []
    coordinates = Coordinates(numbers, {name: data.covariates[name].levels for name in redrawn})
    quotas = _quotas(sizes, config.model.sample)
    _check_sizes(sizes, quotas, len(coordinates.names))
    samples = _group_samples(config, data, coordinates.names, sizes, quotas)
    barycentre = fit_barycentre(
        [coordinates.points(sample) for sample in samples],
        [coordinates.draws(sample) for sample in samples],
        weights=sizes.to_numpy() / sizes.sum(),
        coded=np.isin(coordinates.names, redrawn),
        seed=config.seed,
    )
    transport = Transport(config.sensitive, labels, coordinates, barycentre, strength, _domain(formulas, numbers))
    return transport, _estimation_notes(config, sizes, quotas, barycentre)


def _covariates(formulas: Sequence[Formula], data: Dataset, kind: str, but: Collection[str] = ()) -> list[str]:
    """Issue age and the clocks are not among a portfolio's covariates, so they never move."""
    used = {name for formula in formulas for name in formula.variables if name not in but}
    return sorted(name for name, covariate in data.covariates.items() if name in used and covariate.kind == kind)


def _domain(formulas: Sequence[Formula], numbers: Sequence[str]) -> Formula:
    factors = dict.fromkeys(factor for formula in formulas for factor in formula.factors if factor.kind != "plain")
    return Formula(tuple((factor,) for factor in factors if set(factor.variables) <= set(numbers)))


def _group_sizes(attributes: Sequence[str], data: Dataset) -> pd.Series:
    """Accepted policies by group, for the groups that have any."""
    sizes = pd.Series(
        {GROUP_SEPARATOR.join(group): round(size) for group, size in count_groups(attributes, data).items()}
    )
    if len(sizes) < 2:
        raise FitError(
            f"sensitive: transport needs at least two groups, but every accepted policy has {listing(attributes)} "
            f"{listing(map(repr, sizes.index))}. Check policies.where, or remove transport from methods."
        )
    return sizes


def _quotas(sizes: pd.Series, most: int) -> pd.Series:
    """Share a sample equally between groups; what a small group cannot use goes to the others."""
    quotas = sizes.copy()
    for position, (label, size) in enumerate(sizes.sort_values(kind="stable").items()):
        quotas[label] = min(size, most // (len(sizes) - position))
        most -= quotas[label]
    return quotas


def _check_sizes(sizes: pd.Series, quotas: pd.Series, coordinates: int) -> None:
    least = max(_LEAST_POLICIES, _POLICIES_PER_COORDINATE * coordinates)
    if small := [f"{label!r} has {size}" for label, size in sizes.items() if size < least]:
        raise FitError(
            f"sensitive: transport needs {least} accepted policies in a group to map it, but {listing(small)}. "
            "Pool small groups in policies.derive, leave them out with policies.where, or choose another method."
        )
    if quotas.min() < least:
        raise FitError(
            f"model.sample: transport needs {least} policies from each of {len(sizes)} groups. "
            f"Raise it to at least {least * len(sizes):,}."
        )


def _group_samples(
    config: Config, data: Dataset, names: Sequence[str], sizes: pd.Series, quotas: pd.Series
) -> list[pd.DataFrame]:
    """Each group's quota of policies, those whose turn comes first, in that order."""
    shares = (quotas + 8 * np.sqrt(quotas)) / sizes  # enough to spare that chance never leaves a group short
    parts = data.total(partial(_first_policies, config.sensitive, names, dict(shares.clip(upper=1))))
    return [pd.concat(parts[label]).sort_values([_TURN, KEY]).head(quota) for label, quota in quotas.items()]


def _first_policies(
    attributes: Sequence[str], names: Sequence[str], shares: dict[str, float], batch: Batch
) -> dict[str, list[pd.DataFrame]]:
    columns = [KEY, *names, *([COUNT] if COUNT in batch.policies else [])]
    by_group = batch.policies[columns].groupby(groups(batch.policies, attributes), observed=True)
    return {label: [_first_copies(rows, shares[label])] for label, rows in by_group}


def _first_copies(rows: pd.DataFrame, share: float) -> pd.DataFrame:
    """One row for each policy whose turn, from 0 to 1, is within the share. A counted row's turns are evenly spaced."""
    keys, lives = rows[KEY].to_numpy(), counts(rows)
    start = keys / 2.0**64 + 0.5
    taken = np.ceil(lives * share - start).clip(0).astype(np.int64)
    row = np.repeat(np.arange(len(rows)), taken)
    copy = np.arange(len(row)) - np.repeat(np.cumsum(taken) - taken, taken)
    return rows.take(row).assign(**{KEY: keys[row] + copy * _COPY_STRIDE, _TURN: (start[row] + copy) / lives[row]})


def _method_notes(config: Config, data: Dataset, transport: Transport, fixed: Collection[str]) -> list[str]:
    notes = [f"transport needs each applicant's {listing(config.sensitive)} at quote time, which some laws forbid."]
    if not transport.strength:
        return [*notes, "transport moved nothing, because fairness.strength is 0. Its prices are the blind ones."]
    categories = _covariates(config.formulas(sensitive=False), data, "category", fixed)
    treatment = config.fairness.categorical
    if not transport.map:
        outcome = "" if categories and treatment == "drop" else " Its prices are the blind ones."
        notes.append(f"transport moved nothing, because the model has no continuous covariate but age.{outcome}")
    if fixed:
        notes.append(
            f"transport left {listing(sorted(fixed))} unmoved, because a given table is read at a policy's own values. "
            "They can carry the group, so parity does not follow."
        )
    if transport.map and config.policies.count:
        notes.append(
            "transport moves a counted row as one, since it gets one price. Its copies would each break ties in their "
            "own way, so a few large rows can keep the groups' prices apart."
        )
    if joint := [factor.text for factor in transport.domain.factors if len(factor.variables) > 1]:
        notes.append(
            f"transport moves a policy only part of the way where {listing(joint)} would be undefined. "
            "To avoid that, compute it in policies.derive, so that it moves as one covariate."
        )
    if categories:
        treatments = {
            "keep": "kept the categorical covariates ({}). They can carry the group, so parity does not follow. "
            "Set fairness.categorical to drop or redraw to treat them.",
            "drop": "dropped every term that uses a categorical covariate ({}).",
            "redraw": "redrew the categorical covariates ({}), so some policies are priced on a level not their own.",
        }
        notes.append("transport " + treatments[treatment].format(listing(categories)))
    return notes


def _estimation_notes(config: Config, sizes: pd.Series, quotas: pd.Series, barycentre: BarycentreMap) -> list[str]:
    notes = []
    if quotas.sum() < sizes.sum():
        notes.append(f"transport estimated its map on {quotas.sum():,} of {sizes.sum():,} policies (model.sample).")
    errors = _KOLMOGOROV_MEAN / np.sqrt(quotas)
    if thin := [f"{label} ({quotas[label]:,})" for label in errors.index[errors > config.fairness.tolerance]]:
        notes.append(
            f"transport's map rests on few policies for {listing(thin)}. Among new applicants, chance alone may "
            f"leave a distance of about {errors.max():.2f} between groups."
        )
    if len(barycentre.slices) == MOST_SLICES:
        notes.append(
            "transport stopped refining its map while the groups' covariates still differed. "
            "Check the distances in the audit; fewer covariates are easier to match."
        )
    return notes
