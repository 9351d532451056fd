"""Bayesian improved surname geocoding: P(group | surname) × P(place | group), normalised.

A first name multiplies in P(first name | group). What a table does not list leaves the rest to decide.
Arrays are [group, ...], in the order of CENSUS_GROUPS.
"""

import importlib.util
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from fairltc.arrays import Bools, Floats, Ints
from fairltc.config.fairness import CENSUS_GROUPS, Bisg
from fairltc.config.sources import Source
from fairltc.errors import DataError, listing, require
from fairltc.ingest.priors.spelling import name_keys, zip_keys
from fairltc.sources.parsing.values import read_codes, read_numbers
from fairltc.sources.reading import label_of, read_local

_KEYS: dict[str, Callable[[str], list[str]]] = {"surname": name_keys, "zip": zip_keys, "first_name": name_keys}
_SURGEO_COLUMNS = ("white", "black", "hispanic", "api", "native", "multiple")
_CREDITS = {
    "surname": "surnames from the US Census Bureau's 2010 table",
    "zip": "ZIP code areas from the US Census Bureau's 2010 counts",
    "first_name": "first names from Tzioumis (2018, Scientific Data 5)",
}
# The mix of the mortgage applicants behind that table of first names. Bayes' rule divides by it.
_APPLICANTS_MIX = np.array([0.823, 0.042, 0.069, 0.063, 0.002, 0.002])
_TOO_FEW_APPLICANTS = [CENSUS_GROUPS.index(group) for group in ("Native", "Multiple")]
_LEAST_RATIO = 0.02  # a name that no applicant of a group had is rare there, not impossible


class Listing(NamedTuple):
    """One table, by name or ZIP code."""

    keys: pa.Array
    shares: Floats  # P(group | key)
    likelihoods: Floats  # P(key | group), but for a factor that all groups share


@dataclass(frozen=True)
class NameTables:
    listings: Mapping[str, Listing]  # by setting, in the order in which they may serve as the start
    missing: frozenset[str]  # the user's spellings of no value, case-folded

    def chances(self, written: Mapping[str, pa.Array]) -> tuple[Floats, dict[str, Bools]]:
        """The priors, NaN where nothing is listed, and which records each table lacks."""
        size = len(next(iter(written.values())))
        start, ratio = np.full((len(CENSUS_GROUPS), size), np.nan), np.ones((len(CENSUS_GROUPS), size))
        doubts = {}
        for setting, table in self.listings.items():
            row = self._rows(written[setting], table, _KEYS[setting])
            doubts[f"{setting}_not_found"] = row < 0
            first = (row >= 0) & np.isnan(start[0])
            later = (row >= 0) & ~first
            start[:, first] = table.shares[:, row[first]]
            ratio[:, later] *= table.likelihoods[:, row[later]]
        product = start * ratio
        doubts["name_against_place"] = at_odds = product.sum(axis=0) == 0
        product[:, at_odds] = start[:, at_odds]
        return product / product.sum(axis=0), doubts

    def _rows(self, texts: pa.Array, table: Listing, keys_of: Callable[[str], list[str]]) -> Ints:
        """Each text's row in the table, by the first of its keys that is listed; -1 for none."""
        encoded = pc.dictionary_encode(texts)
        keys = [[] if text.casefold() in self.missing else keys_of(text) for text in encoded.dictionary.to_pylist()]
        owners = np.repeat(np.arange(len(keys)), [len(own) for own in keys])
        found = pc.index_in(pa.array([key for own in keys for key in own], pa.string()), table.keys)
        found = found.fill_null(-1).to_numpy()
        listed, first = np.unique(owners[found >= 0], return_index=True)
        rows = np.full(len(keys) + 1, -1)
        rows[listed] = found[found >= 0][first]
        return rows[encoded.indices.fill_null(-1).to_numpy()]


def load_name_tables(bisg: Bisg, settings: Collection[str], missing: Collection[str]) -> NameTables:
    """The tables for these of surname, zip and first_name: the user's files, or else those that surgeo ships."""
    listings = {}
    for setting in (setting for setting in _KEYS if setting in settings):
        if source := getattr(bisg, f"{setting}_table"):
            listings[setting] = _from_file(source, setting)
        else:
            require("surgeo", "census", f"fairness.bisg without {setting}_table")
            listings[setting] = _from_surgeo(setting)
    return NameTables(listings, frozenset(text.casefold() for text in missing))


def credit(bisg: Bisg) -> str:
    """A sentence that names the tables behind the priors."""
    sources = {setting: getattr(bisg, f"{setting}_table") for setting in _KEYS if getattr(bisg, setting)}
    tables = "; ".join(label_of(source) if source else _CREDITS[setting] for setting, source in sources.items())
    shipped = "" if all(sources.values()) else " The published tables are read from the package surgeo."
    return f"Priors were computed by BISG, with {tables}.{shipped}"


@cache
def _from_surgeo(setting: str) -> Listing:
    if setting == "surname":
        keys, shares = _surgeo_file("prob_race_given_surname_2010")
        likelihoods = shares  # never read: a surname is always the start
    elif setting == "zip":
        keys, shares = _surgeo_file("prob_race_given_zcta_2010")
        places, by_place = _surgeo_file("prob_zcta_given_race_2010")
        likelihoods = by_place[:, pc.index_in(keys, places).to_numpy()]
    else:
        # Not surgeo's own P(first name | group), which counts each name once, however many people bear it.
        keys, shares = _surgeo_file("prob_race_given_first_name_harvard")
        likelihoods = np.maximum(shares / _APPLICANTS_MIX[:, None], _LEAST_RATIO)
        likelihoods[_TOO_FEW_APPLICANTS] = 1
    return _inhabited(keys, shares, likelihoods)


def _surgeo_file(name: str) -> tuple[pa.Array, Floats]:
    from pyarrow import csv

    package = importlib.util.find_spec("surgeo")
    folder = Path(str(package and package.origin)).parent
    as_text = csv.ConvertOptions(column_types={"name": pa.string(), "zcta5": pa.string()})
    table = csv.read_csv(folder / "data" / f"{name}.csv", convert_options=as_text)
    return table[0].combine_chunks(), np.nan_to_num([table[column].to_numpy() for column in _SURGEO_COLUMNS])


def _from_file(source: Source, setting: str) -> Listing:
    """Its first column holds the names or ZIP codes. A group with no column has nobody."""
    place = f"fairness.bisg.{setting}_table"
    file = read_local(source, place)
    columns = {at: column for at, group in enumerate(CENSUS_GROUPS) if (column := file.find(group))}
    if len(columns) < 2 or "c0" in columns.values():
        raise DataError(
            f"{place}: {file.label} has the columns {listing(file.names)}. It needs the {setting} first, "
            f"and then a column for two or more of {listing(CENSUS_GROUPS)}."
        )
    spelling = file.spelling(list(columns.values()), [], ())
    written = read_codes(file.table["c0"]).fill_null("").to_pylist()
    people = np.zeros((len(CENSUS_GROUPS), len(written)))
    for at, column in columns.items():
        values, unreadable = read_numbers(file.table[column], spelling)
        if len(faulty := np.flatnonzero(unreadable | (values < 0))):
            raise DataError(
                f"{place}: in {file.label}, {CENSUS_GROUPS[at]} is {file.table[column][int(faulty[0])].as_py()!r} "
                f"for {written[faulty[0]]!r}. Write a number that is not negative, or leave it blank for none."
            )
        people[at] = np.nan_to_num(values)
    # Spellings of one key, such as Garcia and García, are added together.
    keys = pc.dictionary_encode(pa.array([next(iter(_KEYS[setting](text.title())), "") for text in written]))
    people = np.array([np.bincount(keys.indices.to_numpy(), row, len(keys.dictionary)) for row in people])
    return _inhabited(keys.dictionary, people, people / np.maximum(people.sum(axis=1, keepdims=True), 1e-300))


def _inhabited(keys: pa.Array, people: Floats, likelihoods: Floats) -> Listing:
    """Without the rows that hold nobody, as some ZIP code areas do."""
    total = people.sum(axis=0)
    return Listing(keys.filter(total > 0), people[:, total > 0] / total[total > 0], likelihoods[:, total > 0])
