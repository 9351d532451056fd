"""A table's entries, and the dense array in which they are looked up."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from fairltc.arrays import Bools, Floats, Ints, Json
from fairltc.errors import DataError

EXACT = ("issue_age", "age")  # a value must be listed
STEPPED = ("year", "onset_age", "duration", "time_in_state")  # a value holds until the next; the last nests deepest
_LARGEST = 50_000_000
_BLANK = -1.0  # an entry that is listed with no value, which the entry before it must not fill
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Entries:
    """A table in long form, with one position in every array for each entry.

    `clocks` has the names of EXACT and STEPPED, in years from 0. Where there is an ultimate table, its entries are
    those whose `duration` is NaN. A value of NaN is a blank in the table.
    """

    values: Floats
    clocks: Mapping[str, Floats] = field(default_factory=dict)
    levels: Mapping[str, list[str]] = field(default_factory=dict)  # by policy column

    @property
    def ultimate(self) -> Bools:
        return np.isnan(self.clocks["duration"]) if "duration" in self.clocks else np.zeros(len(self.values), bool)

    def matched_on(self, name: str, levels: list[str]) -> Self:
        """The same entries, with `name` as a policy column."""
        clocks = {clock: values for clock, values in self.clocks.items() if clock != name}
        return replace(self, clocks=clocks, levels={**self.levels, name: levels})

    def to_json(self) -> Json:
        clocks = {name: _plain(values) for name, values in self.clocks.items()}
        return {"values": _plain(self.values), "clocks": clocks, "levels": dict(self.levels)}

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        clocks = {name: np.array(values, float) for name, values in saved["clocks"].items()}
        return cls(np.array(saved["values"], float), clocks, saved["levels"])


def _plain(values: Floats) -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


class Grid:
    """Values as [cell, *axes]. The last cell, and position 0 of every axis, stand for what is not listed: NaN.

    An axis keeps only the edges at which some value changes, so `edges` shows what the values really depend on.
    With `closes`, a value of 1 is certainty, and holds on where the table stops after it.
    """

    def __init__(self, entries: Entries, chosen: Bools, cells: Ints, *, closes: bool) -> None:
        listed = {name: entries.clocks[name][chosen] for name in EXACT + STEPPED if name in entries.clocks}
        listed = {name: values for name, values in listed.items() if not np.isnan(values).all()}
        self.edges = {name: np.unique(values) for name, values in listed.items()}
        shape = (cells.max() + 2, *(len(edges) + 1 for edges in self.edges.values()))
        if math.prod(map(int, shape)) > _LARGEST:
            raise DataError(f"it spans more than {_LARGEST:,} combinations of its columns. Use fewer, or wider bands.")
        self._values = np.full(shape, np.nan)
        positions = (np.searchsorted(self.edges[name], values) + 1 for name, values in listed.items())
        self._values[cells[chosen], *positions] = np.nan_to_num(entries.values[chosen], nan=_BLANK)
        for name in reversed([name for name in self.edges if name in STEPPED]):
            self._run_on(self._axis(name), closes)
        self._values[self._values == _BLANK] = np.nan
        for name in [name for name in self.edges if name in STEPPED]:
            self._drop_idle_edges(name)
        self.closing_age = self._closing_ages() if closes and "age" in self.edges else np.full(shape[0], np.inf)

    def at(self, cells: Ints, clocks: Mapping[str, Floats]) -> Floats:
        """The values for cells and readings of the clocks, all broadcast together."""
        flat = cells
        for name, edges in self.edges.items():
            reading = np.minimum(clocks[name], self.closing_age[cells]) if name == "age" else clocks[name]
            flat = flat * (len(edges) + 1) + self.position(name, reading)
        return self._values.take(flat)

    def position(self, name: str, reading: Floats) -> Ints:
        edges = self.edges[name]
        position = np.searchsorted(edges, reading + _ROUNDING)
        held = edges[position - 1] == reading if name in EXACT else ~np.isnan(reading)
        return position * held

    def _axis(self, name: str) -> int:
        return list(self.edges).index(name) + 1

    def _run_on(self, axis: int, closes: bool) -> None:
        """Where an edge is listed for other cells only, the entries before it go on."""
        values = np.moveaxis(self._values, axis, 0)
        deeper = tuple(range(axis, values.ndim - 1))
        for position in range(2, len(values)):
            before, here = values[position - 1], values[position]
            absent = np.isnan(here).all(axis=deeper, keepdims=True)
            np.copyto(here, before, where=absent | (closes & (here == _BLANK) & (before == 1)))

    def _drop_idle_edges(self, name: str) -> None:
        axis, edges = self._axis(name), self.edges[name]
        values = np.moveaxis(self._values, axis, 0)
        changes = [not np.array_equal(values[at], values[at + 1], equal_nan=True) for at in range(1, len(edges))]
        if not any(changes) and (edges[0] == 0 or name == "onset_age"):
            self._values = self._values.take(1, axis)
            del self.edges[name]
        else:
            self._values = self._values.compress([True, True, *changes], axis)
            self.edges[name] = edges[[True, *changes]]

    def _closing_ages(self) -> Floats:
        """By cell, its last age if every value there is 1, and else infinity."""
        values = np.moveaxis(self._values, self._axis("age"), 1)
        values = values.reshape(*values.shape[:2], -1)[:, 1:]
        listed = np.count_nonzero(~np.isnan(values), axis=2) > 0
        last = values.shape[1] - 1 - listed[:, ::-1].argmax(axis=1)
        certain = np.fmin.reduce(values[np.arange(len(values)), last], axis=1) == 1
        return np.where(certain, self.edges["age"][last], np.inf)
