"""The groups that an audit compares: those of each attribute, and of attributes crossed."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from fairltc.arrays import Floats, Ints
from fairltc.audit.statistics.distributions import Ranked
from fairltc.audit.statistics.estimates import EVERYONE
from fairltc.config.settings import Config
from fairltc.errors import ConfigError, listing, suggest
from fairltc.portfolio.batch import COUNT, GROUP_SEPARATOR, MEMBERSHIP, chances, counts
from fairltc.portfolio.dataset import Dataset
from fairltc.portfolio.levels import find_level
from fairltc.rates.model import Setting

BLANK = "(blank)"
_BANDS = 5
_MOST_CROSSED_GROUPS = 1_000


@dataclass(frozen=True)
class Column:
    """The groups of one column. The last label is for policies without a value."""

    name: str
    labels: tuple[str, ...]
    cuts: tuple[float, ...] | None = None  # of a number: where each band but the first starts

    def codes(self, policies: pd.DataFrame) -> Ints:
        values, blank = policies[self.name], len(self.labels) - 1
        if self.cuts is not None:
            return np.where(values.isna(), blank, np.searchsorted(self.cuts, values.to_numpy(float), "right"))
        codes = pd.Categorical(values, categories=self.labels[:-1]).codes
        return np.where(codes < 0, blank, codes.astype(np.int64))


@dataclass(frozen=True)
class Attribute:
    """One column or several crossed, and its rows on the axis of groups."""

    columns: tuple[Column, ...]
    rows: slice

    @property
    def name(self) -> str:
        return GROUP_SEPARATOR.join(self.names)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(column.name for column in self.columns)

    @property
    def levels(self) -> list[tuple[str, ...]]:
        return list(itertools.product(*(column.labels for column in self.columns)))

    @property
    def labels(self) -> list[str]:
        return _distinct(GROUP_SEPARATOR.join(levels) for levels in self.levels)

    def codes(self, policies: pd.DataFrame) -> Ints:
        """Each policy's position among the labels."""
        shape = [len(column.labels) for column in self.columns]
        return np.ravel_multi_index([column.codes(policies) for column in self.columns], shape)


@dataclass(frozen=True)
class Inferred:
    """The sensitive attribute, where policies have a chance of each of its levels in their MEMBERSHIP columns."""

    name: str
    levels: tuple[str, ...]

    def chances(self, policies: pd.DataFrame) -> Floats:
        """As [policy, level]."""
        found = chances(policies, MEMBERSHIP)
        assert found is not None
        return found

    def stated(self, policies: pd.DataFrame, codes: Ints) -> pd.DataFrame:
        """The same policies, had they stated the levels at these positions."""
        certain = {f"{MEMBERSHIP}{code}": (codes == code).astype(float) for code in range(len(self.levels))}
        return policies.assign(**{self.name: pd.Categorical.from_codes(codes, self.levels)}, **certain)


@dataclass(frozen=True)
class Grouping:
    """The axis of groups: everyone, then the groups of each attribute in turn."""

    attributes: tuple[Attribute, ...]
    inferred: Inferred | None = None

    @property
    def size(self) -> int:
        return self.attributes[-1].rows.stop if self.attributes else 1

    def membership(self, policies: pd.DataFrame) -> sparse.csc_array:
        """Counts as [group, policy], for policies whose groups are stated or imputed.

        Its product with a column of values is their sum in every group.
        """
        rows = np.full((len(policies), len(self.attributes) + 1), EVERYONE)
        for position, attribute in enumerate(self.attributes, 1):
            rows[:, position] = attribute.rows.start + attribute.codes(policies)
        starts = np.arange(len(policies) + 1) * rows.shape[1]
        entries = np.repeat(counts(policies), rows.shape[1])
        return sparse.csc_array((entries, rows.ravel(), starts), shape=(self.size, len(policies)))

    def imputed(self, policies: pd.DataFrame) -> tuple[pd.DataFrame, Ints | slice]:
        """A row for each policy in each group that it may be in, counted by its chance; and the rows they came from."""
        if not self.inferred:
            return policies, slice(None)
        chance = self.inferred.chances(policies)
        rows, codes = np.nonzero(chance)
        copies = self.inferred.stated(policies.take(rows).reset_index(drop=True), codes)
        copies[COUNT] = counts(policies)[rows] * chance[rows, codes]
        return copies, rows

    def as_members(self, policies: pd.DataFrame, group: Mapping[str, str]) -> pd.DataFrame:
        """The same policies, were they all in this sensitive group."""
        if not self.inferred:
            return Setting(group, 1).apply(policies)
        return self.inferred.stated(
            policies, np.full(len(policies), self.inferred.levels.index(group[self.inferred.name]))
        )

    def inferred_levels(self) -> Ints:
        """For each group, the position of its level of the inferred attribute, or -1 if it is not defined by one."""
        positions = np.full(self.size, -1)
        for attribute in self.attributes:
            if self.inferred and self.inferred.name in attribute.names:
                codes = np.indices([len(column.labels) for column in attribute.columns])
                positions[attribute.rows] = codes[attribute.names.index(self.inferred.name)].ravel()
        return np.where(positions < (len(self.inferred.levels) if self.inferred else 0), positions, -1)

    def references(self, config: Config, sizes: Floats) -> Ints:
        """For each group, the row of the group that it is compared with."""
        references = np.full(self.size, EVERYONE)
        for attribute in self.attributes:
            references[attribute.rows] = attribute.rows.start + _reference(config, attribute, sizes[attribute.rows])
        return references


def choose_groups(config: Config, data: Dataset, sample: pd.DataFrame) -> tuple[Grouping, list[str]]:
    """Every attribute alone, then crossings for as long as their groups stay few enough to read."""
    names = tuple(dict.fromkeys([*config.sensitive, *config.audit.attributes]))
    columns = {name: _column(name, data, sample) for name in names}
    attributes, skipped, start, room = [], [], EVERYONE + 1, _MOST_CROSSED_GROUPS
    for crossing in dict.fromkeys(_crossings(names, config.sensitive)):
        parts = tuple(columns[name] for name in crossing)
        needed = math.prod(len(part.labels) - 1 for part in parts) if len(parts) > 1 else 0
        if needed > room:
            skipped.append(GROUP_SEPARATOR.join(crossing))
            continue
        stop = start + math.prod(len(part.labels) for part in parts)
        attributes.append(Attribute(parts, slice(start, stop)))
        start, room = stop, room - needed
    _refuse_unknown_references(config, attributes)
    note = (
        f"The audit leaves out {listing(skipped)}: crossed attributes are limited to {_MOST_CROSSED_GROUPS:,} groups "
        "in all. Merge levels with policies.derive to include them."
    )
    return Grouping(tuple(attributes), inferred_attribute(config, data, sample)), [note] if skipped else []


def inferred_attribute(config: Config, data: Dataset, policies: pd.DataFrame) -> Inferred | None:
    if chances(policies, MEMBERSHIP) is None:
        return None
    return Inferred(config.sensitive[0], data.covariates[config.sensitive[0]].levels)


def check_references(config: Config, data: Dataset) -> None:
    """Refuse an `audit.reference` that names no group of this portfolio."""
    choose_groups(config, data, data.sample(config.model.sample).policies)


def _crossings(names: tuple[str, ...], sensitive: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    yield from ((name,) for name in names)
    yield from filter(None, [sensitive, *itertools.combinations(names, 2), names])


def _column(name: str, data: Dataset, sample: pd.DataFrame) -> Column:
    covariate = data.covariates.get(name)
    if covariate and covariate.kind == "category":
        return Column(name, tuple(_distinct([*covariate.levels, BLANK])))
    ranked = Ranked.of(sample[name].to_numpy(float), counts(sample))
    cuts = np.unique(ranked.values)
    if len(cuts) > _BANDS:
        fifths = ranked.at(np.ceil(np.arange(1, _BANDS) * ranked.size / _BANDS) - 1)
        cuts = np.unique(np.append(_rounded(fifths[fifths > cuts[0]]), cuts[1:2] if fifths[-1] == cuts[0] else []))
    else:
        cuts = cuts[1:]
    texts = [f"{cut:,.12g}" for cut in cuts]
    inner = [f"{low} to under {high}" for low, high in itertools.pairwise(texts)]
    labels = [f"under {texts[0]}", *inner, f"{texts[-1]} and over"] if texts else ["any value"]
    return Column(name, (*_distinct(labels), BLANK), tuple(cuts))


def _rounded(cuts: Floats) -> Floats:
    """To about a tenth of the narrowest band, so that labels are short and still exact."""
    widths = np.diff(np.unique(cuts))
    return cuts.round(1 - math.floor(math.log10(widths.min()))) if len(widths) else cuts


def _distinct(labels: Iterable[str]) -> list[str]:
    """The labels, with stars after any that repeats an earlier one."""
    seen: dict[str, None] = {}
    for label in labels:
        while label in seen:
            label += "*"
        seen[label] = None
    return list(seen)


def _refuse_unknown_references(config: Config, attributes: list[Attribute]) -> None:
    labels = {attribute.name: attribute.labels for attribute in attributes}
    for name, level in config.audit.reference.items():
        if name not in labels:
            cure = suggest(name, labels) if labels else "Add it to audit.attributes."
            raise ConfigError(f"audit.reference: {name!r} is not an audited attribute. {cure}")
        if find_level(level, labels[name]) is None:
            raise ConfigError(f"audit.reference.{name}: {level!r} is not a group. {suggest(level, labels[name])}")


def _reference(config: Config, attribute: Attribute, sizes: Floats) -> int:
    """The group named in the settings; else the largest, preferring named parts, and values to blanks."""
    given = config.audit.reference
    if attribute.name in given:
        return find_level(given[attribute.name], attribute.labels) or 0
    named = {
        column.name: column.labels[find_level(given[column.name], column.labels) or 0]
        for column in attribute.columns
        if column.name in given
    }

    def merit(size: float, levels: tuple[str, ...]) -> tuple[float, ...]:
        parts = list(zip(attribute.columns, levels, strict=True))
        matches = sum(named.get(column.name) == level for column, level in parts)
        return size > 0, matches, all(level != column.labels[-1] for column, level in parts), size

    merits = list(map(merit, sizes, attribute.levels))
    return merits.index(max(merits))
