"""Price applicants from a saved run, in NumPy."""

from __future__ import annotations

import html
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from fairltc.config.loading import as_source
from fairltc.config.settings import Config
from fairltc.config.sources import Source
from fairltc.errors import ConfigError, DataError, listing, suggest
from fairltc.ingest import applicants as reading
from fairltc.portfolio.batch import ID, WHOLE_ISSUE_AGE
from fairltc.pricing.basis import Basis
from fairltc.pricing.premiums import measure_names, quotes
from fairltc.pricing.tariff import Tariff

if TYPE_CHECKING:
    from fairltc.pricing.projection import Projection

Applicants: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | pd.DataFrame


@dataclass(frozen=True, eq=False)
class Quotation:
    """Every applicant, product and method is in `prices` or in `refused`, unless a note says that a method was skipped.

    Attributes:
        prices: the columns of the `prices` table, in the order of the applicants.
        refused: policy_id, product, method and reason.
        notes: what was detected in the file, and methods skipped for want of a column.
    """

    prices: pd.DataFrame
    refused: pd.DataFrame
    notes: list[str]

    def refusals(self) -> list[str]:
        """A line for each applicant and reason. It names products and methods where others were quoted."""
        quoted, lines = set(self.prices["policy_id"]), []
        by_reason: dict[tuple[str, str], list[str]] = {}
        for policy_id, product, method, reason in self.refused.itertuples(index=False):
            by_reason.setdefault((policy_id, reason), []).append(f"{product} {method}")
        for (policy_id, reason), tariffs in by_reason.items():
            scope = f" for {listing(dict.fromkeys(tariffs))}" * (policy_id in quoted)
            lines.append(f"applicant {policy_id} is not quoted{scope}: {reason}")
        return lines

    def _repr_html_(self) -> str:
        parts = [f"<p>{html.escape(note)}</p>" for note in self.notes]
        parts.append(self.prices.drop(columns="run_id").to_html(max_rows=30, index=False))
        if len(self.refused):
            parts += ["<p><b>Not quoted</b></p>", self.refused.to_html(max_rows=30, index=False)]
        return "".join(parts)


def quote_applicants(run_id: str, config: Config, basis: Basis, source: Applicants) -> Quotation:
    tariffs = basis.tariffs(config)
    applicants = _read(source, config, basis, tariffs)
    measures = measure_names(tariffs, config.intervals)
    tariffs, notes = _possible(tariffs, applicants.absent)
    policies = applicants.policies
    values = np.full((len(measures), len(policies), len(tariffs)), np.nan)
    reasons = np.empty((len(policies), len(tariffs)), object)

    for columns in dict.fromkeys(map(_columns, tariffs)):  # tariffs that read the same columns are priced together
        alike = np.flatnonzero([_columns(tariff) == columns for tariff in tariffs])
        unusable = _unusable(applicants, columns)
        reasons[:, alike] = unusable[:, None]
        if len(rows := np.flatnonzero(pd.isna(unusable))):
            found = quotes([tariffs[at] for at in alike], policies.take(rows).reset_index(drop=True), config.intervals)
            reasons[np.ix_(rows, alike)] = found.reasons.T
            for measure, into in zip(measures, values, strict=True):
                into[np.ix_(rows, alike)] = getattr(found, measure).T

    priced = pd.isna(reasons)
    ages = policies[WHOLE_ISSUE_AGE].to_numpy()[np.nonzero(priced)[0]]
    numbers = dict(zip(measures, values[:, priced], strict=True))
    prices = pd.DataFrame({"run_id": run_id, **_keys(priced, policies, tariffs), "age": ages, **numbers})
    refused = pd.DataFrame({**_keys(~priced, policies, tariffs), "reason": reasons[~priced]})
    return Quotation(prices, refused, applicants.notes + notes)


def project_applicant(
    config: Config, basis: Basis, applicant: Mapping[str, Any] | pd.DataFrame, product: str | None, method: str | None
) -> Projection:
    from fairltc.pricing.projection import project

    wanted = one_of("product", product, list(config.products)), one_of("method", method, config.priced_methods)
    [tariff] = [tariff for tariff in basis.tariffs(config) if (tariff.product, tariff.method) == wanted]
    frame = applicant if isinstance(applicant, pd.DataFrame) else pd.DataFrame([dict(applicant)])
    applicants = _read(frame, config, basis, [tariff])
    if reason := next(filter(None, _unusable(applicants, _columns(tariff))), None):
        raise DataError(f"The applicant cannot be projected: {reason}.")
    return project(tariff, applicants.policies)


def one_of(what: str, chosen: str | None, known: Sequence[str]) -> str:
    if chosen is None and len(known) > 1:
        raise ConfigError(f"The run has more than one {what}. Name one of: {listing(known)}.")
    if chosen is not None and chosen not in known:
        raise ConfigError(f"The run has no {what} {chosen!r}. {suggest(chosen, known)}")
    return chosen or known[0]


def _read(source: Applicants, config: Config, basis: Basis, tariffs: Sequence[Tariff]) -> reading.Applicants:
    if not isinstance(source, str | os.PathLike | Mapping | pd.DataFrame):
        raise DataError(f"applicants: a {type(source).__name__} cannot be quoted. Give a file or a pandas DataFrame.")
    opened: Source | pd.DataFrame = source if isinstance(source, pd.DataFrame) else as_source(source)
    return reading.read_applicants(opened, config, basis.codebook, sorted({n for t in tariffs for n in _columns(t)}))


def _columns(tariff: Tariff) -> tuple[str, ...]:
    return tuple(sorted({*tariff.model.columns, *tariff.terms.amount_columns}))


def _possible(tariffs: Sequence[Tariff], absent: Sequence[str]) -> tuple[list[Tariff], list[str]]:
    """The tariffs that the applicants have the columns for. Blind quotes, for one, need no sensitive attribute."""
    possible = [tariff for tariff in tariffs if not set(absent).intersection(_columns(tariff))]
    if not possible:
        needed = [name for name in absent if all(name in _columns(tariff) for tariff in tariffs)] or absent
        raise DataError(f"applicants: there is no column {listing(needed)}, which the prices need. Add it.")
    notes = []
    for name in absent:
        skipped = [tariff for tariff in tariffs if name in _columns(tariff)]
        by_model = any(name in tariff.model.columns for tariff in skipped)
        names = dict.fromkeys(tariff.method if by_model else tariff.product for tariff in skipped)
        notes.append(f"The applicants have no column {name}, so there are no quotes for {listing(names)}.")
    return possible, notes


def _unusable(applicants: reading.Applicants, columns: Sequence[str]) -> np.ndarray:
    """For each applicant, the first reason not to price from these columns, or None."""
    reasons = applicants.refused
    for faults in (applicants.faults[name] for name in columns if name in applicants.faults):
        reasons = np.where(pd.isna(reasons), faults, reasons)
    return reasons


def _keys(chosen: np.ndarray, policies: pd.DataFrame, tariffs: Sequence[Tariff]) -> dict[str, np.ndarray]:
    rows, positions = np.nonzero(chosen)
    return {
        "policy_id": policies[ID].to_numpy(object)[rows],
        "product": np.array([tariff.product for tariff in tariffs], object)[positions],
        "method": np.array([tariff.method for tariff in tariffs], object)[positions],
    }
