"""Priors as ingest reads them, for the portfolio and for applicants alike."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.arrays import Bools, Floats
from fairltc.config.fairness import Fairness
from fairltc.config.settings import Config
from fairltc.errors import ConfigError, listing, suggest
from fairltc.ingest.fields import Field, PolicyColumns, Reader
from fairltc.ingest.priors.bisg import NameTables, credit, load_name_tables
from fairltc.notes import Caution
from fairltc.portfolio.batch import PRIOR
from fairltc.portfolio.levels import code_key
from fairltc.sources.parsing.values import Kind, read_codes

_ROUNDING = 0.005  # of each probability, as when it is written to two decimals
_USUAL_MISSES = 0.3  # the Census list holds the surnames of nine people in ten, and nearly every home's ZIP code
_DOUBTS = {
    "surname_not_found": "have a surname that is blank or not in the table",
    "zip_not_found": "have a ZIP code that is blank or not in the table",
    "first_name_not_found": "have a first name that is blank or not in the table",
    "name_against_place": "have names and a place that share no group, so the surname alone decides",
    "no_prior": "have no prior, so the portfolio's mix stands in for it",
}


class FoundPriors(NamedTuple):
    """By record."""

    columns: dict[str, Floats]  # the PRIOR columns: NaN where a record has no prior
    doubts: dict[str, Bools]  # what `Priors.notes` counts


@dataclass(frozen=True)
class Priors:
    """Where the priors of a source come from. With none configured, it only pools the groups that are stated."""

    attribute: str
    settings: Fairness
    sources: Mapping[str, Field]  # by group, or for BISG by setting
    tables: NameTables | None
    absent: tuple[str, ...]  # the columns that applicants lack

    @property
    def levels(self) -> tuple[str, ...]:
        """The groups after pooling, in order. Empty without priors: the data then say what they are."""
        return tuple(sorted({self.settings.pooled(group) for group in self.settings.prior_groups}))

    @property
    def fields(self) -> tuple[Field, ...]:
        return tuple(self.sources.values())

    @property
    def unlisted(self) -> str:
        """The fault of a stated group that has no prior."""
        return f"{self.attribute} is none of {listing(self.levels)} (fairness.pool can add it to one)"

    def pooled(self, texts: pa.Array) -> pa.Array:
        """Stated groups, with each member of a pool under the pool's name."""
        if not self.settings.pool:
            return texts
        pools = {code_key(member): pool for pool, members in self.settings.pool.items() for member in (pool, *members)}
        encoded = pc.dictionary_encode(texts)
        names = [pools.get(code_key(text), text) for text in encoded.dictionary.to_pylist()]
        return pa.array(names, pa.string()).take(encoded.indices)

    def read(self, reader: Reader, rows: Bools | bool = True) -> FoundPriors:
        """Priors of those records. What cannot be a probability is added to the reader's faults."""
        groups = self.settings.prior_groups
        if not groups:
            return FoundPriors({}, {})
        doubts: dict[str, Bools] = {}
        if self.tables:
            # Not `reader.text`, to which Null and Na are no value: they are surnames too.
            written = {setting: read_codes(reader.raw(field)) for setting, field in self.sources.items()}
            chances, doubts = self.tables.chances(written)
        elif self.sources:
            chances = self._given(reader, rows)
        else:
            chances = np.full((len(groups), len(reader.table)), np.nan)
        pools = np.array([self.settings.pooled(group) for group in groups])
        columns = {f"{PRIOR}{at}": chances[pools == level].sum(axis=0) for at, level in enumerate(self.levels)}
        return FoundPriors(columns, doubts | {"no_prior": np.isnan(chances[0])})

    def _given(self, reader: Reader, rows: Bools | bool) -> Floats:
        """[group, record]. Beside probabilities that sum to 1, a blank is 0."""
        chances = np.array([reader.values(field, rows) for field in self.fields])
        for field, values in zip(self.fields, chances, strict=True):
            reader.faults.add((values < 0) & rows, f"the probability {field.name} is negative", reader.raw(field))
        written = ~np.isnan(chances).all(axis=0)
        chances = np.nan_to_num(chances)
        total = chances.sum(axis=0)
        whole = np.abs(total - 1) <= _ROUNDING * len(chances) + 1e-9
        reason = "the probabilities of the groups do not sum to 1"
        reader.faults.add(written & ~whole & rows, reason, pa.array(total.round(6)))
        return chances / np.where(whole & (chances >= 0).all(axis=0), total, np.nan)

    def applicant_notes(self, doubts: Mapping[str, Bools], unstated: Bools) -> list[str]:
        """What the priors lack, among the applicants who state no group."""
        if not unstated.any():
            return []
        lead = f"best_estimate infers {self.attribute} for {unstated.sum():,} of {len(unstated):,} applicants"
        if not self.sources:
            lacking = f"with no column {listing(self.absent)}, " * bool(self.absent)
            return [f"{lead}, {lacking}from their rating factors alone."]
        counts = {words: (doubts[name] & unstated).sum() for name, words in _DOUBTS.items() if name in doubts}
        findings = [f"There is no column {listing(self.absent)}."] * bool(self.absent)
        findings += [f"Of those, {count:,} {words}." for words, count in counts.items() if count]
        return [" ".join([f"{lead}.", *findings])]

    def notes(self, counts: Mapping[str, int], accepted: int) -> list[str]:
        """`counts` are those of `FoundPriors.doubts`, summed over the accepted policies."""
        notes = []
        for doubt, words in _DOUBTS.items():
            if count := counts.get(doubt, 0):
                note = f"{count:,} of {accepted:,} policies {words}."
                setting = doubt.removesuffix("_not_found")
                if setting in self.sources and count > max(_USUAL_MISSES * accepted, 10):
                    note = Caution(
                        f"{note} That is unusually many: {self.sources[setting].name} may hold something else. "
                        f"Check fairness.bisg.{setting}, or give fairness.bisg.{setting}_table."
                    )
                notes.append(note)
        return notes + ([credit(self.settings.bisg)] if self.settings.bisg else [])


def plan_priors(config: Config, columns: PolicyColumns, *, optional: bool = False) -> Priors | None:
    """None unless groups are inferred. With `optional`, as for applicants, the columns of priors may be absent."""
    settings = config.fairness
    if not settings.infers:
        return None
    kind: Kind = "text" if settings.bisg else "number"
    section = "bisg" if settings.bisg else "probabilities"
    names = dict(settings.probabilities)
    if settings.bisg:
        names = {key: name for key in ("surname", "zip", "first_name") if (name := getattr(settings.bisg, key))}
    absent = tuple(name for name in names.values() if optional and not columns.has(name))
    sources = {
        key: columns.field(name, kind, f"fairness.{section}.{key}") for key, name in names.items() if name not in absent
    }
    if absent and not settings.bisg:
        sources = {}  # some probabilities say nothing without the others
    _check_pools(settings, columns.has(config.sensitive[0]) or optional)
    tables = load_name_tables(settings.bisg, sources, config.policies.missing) if settings.bisg and sources else None
    return Priors(config.sensitive[0], settings, sources, tables, absent)


def _check_pools(settings: Fairness, stated: bool) -> None:
    """Where no group is stated, a pool can only hold groups of the priors."""
    known = {group.casefold() for group in settings.prior_groups}
    for pool, members in settings.pool.items() if known else ():
        unknown = [member for member in members if member.casefold() not in known]
        if unknown and not (stated and known.intersection(name.casefold() for name in (pool, *members))):
            raise ConfigError(
                f"fairness.pool.{pool}: the priors have no group {unknown[0]!r}. "
                + suggest(unknown[0], settings.prior_groups)
            )
