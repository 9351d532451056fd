"""Read the file of `kind: table`: transition, age, rate, and any columns to match policies on."""

import numpy as np

from fairltc.config import limits
from fairltc.config.settings import Config
from fairltc.errors import DataError, listing, suggest
from fairltc.portfolio.batch import ISSUE_AGE, level_key
from fairltc.rates.tables.model import Cell, RateTable, cell_key
from fairltc.sources.files.headers import loose_key
from fairltc.sources.files.parts import MALFORMED
from fairltc.sources.parsing.values import read_codes, read_numbers, read_text
from fairltc.sources.reading import LocalSource

SETTING = "model.source"


def read_rate_table(config: Config, source: LocalSource) -> RateTable:
    """Any faulty row stops the run: unlike a policy, a rate cannot be set aside."""
    transition, age, rate = (source.require(name, SETTING) for name in ("transition", "age", "rate"))
    matched = _matched_columns(config, source, {transition, age, rate})
    spelling = source.spelling([age, rate], [], ())
    table, known = source.table, config.states.transitions
    by_key = {_transition_key(name): name for name in known}
    texts = {column: read_codes(table[column]).to_pylist() for column in (transition, age, rate)}
    texts |= {column: read_text(table[column], spelling).to_pylist() for column in matched}
    ages, values = (read_numbers(table[column], spelling).values for column in (age, rate))

    rates: dict[tuple[str, Cell, int], float] = {}
    rows: dict[tuple[str, Cell, int], int] = {}
    for row, malformed in enumerate(table[MALFORMED].to_pylist()):
        place = f"{SETTING}: {source.label}, data row {row + 1}"
        name, cell = texts[transition][row] or "", tuple(texts[column][row] for column in matched)
        if malformed:
            raise DataError(f"{place}: {malformed}. Correct the row.")
        if _transition_key(name) not in by_key:
            raise DataError(f"{place}: {name!r} is not in transitions. {suggest(name, known)}")
        if not (0 <= ages[row] <= limits.OLDEST_AGE and ages[row] == np.floor(ages[row])):
            raise DataError(
                f"{place}: age is {texts[age][row] or ''!r}. Give a whole number up to {limits.OLDEST_AGE}."
            )
        if not values[row] >= 0:
            raise DataError(f"{place}: rate is {texts[rate][row] or ''!r}. Give a yearly intensity of 0 or more.")
        if None in cell:
            raise DataError(f"{place}: {list(matched.values())[cell.index(None)]} has no value. Give a row per level.")
        name, whole_age = by_key[_transition_key(name)], int(ages[row])
        earlier = rows.setdefault((name, cell_key(cell), whole_age), row)
        if values[earlier] != values[row]:
            raise DataError(f"{place}: data row {earlier + 1} gives {name} another rate at age {whole_age}. Keep one.")
        rates[name, cell, whole_age] = float(values[row])
    if absent := [name for name in known if name not in {listed for listed, _, _ in rates}]:
        raise DataError(
            f"{SETTING}: {source.label} has no rates for {listing(absent)}. Add them, or drop the transition."
        )
    return RateTable(known, list(matched.values()), rates)


def _matched_columns(config: Config, source: LocalSource, fixed: set[str]) -> dict[str, str]:
    """The further columns, under the spelling that the configuration gives them where it names them."""
    spelt = {loose_key(name): name for name in (*config.uses, *config.policies.derive, ISSUE_AGE)}
    matched = {}
    for position, header in enumerate(source.names):
        column, name = f"c{position}", header.strip()
        if column in fixed or not (name or read_text(source.table[column], source.spelling([], [], ())).drop_null()):
            continue
        if not name:
            raise DataError(f"{SETTING}: column {position + 1} of {source.label} has no name. Name it, or remove it.")
        matched[column] = spelt.get(loose_key(name), name)
    return matched


def _transition_key(name: str) -> tuple[str, ...]:
    return tuple(map(level_key, name.split("->")))
