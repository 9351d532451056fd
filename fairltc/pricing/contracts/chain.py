"""The part of a state model that a product has to follow, and its generator."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from fairltc.arrays import Floats
from fairltc.config.products import Product
from fairltc.config.states import StateModel


@dataclass(frozen=True)
class Chain:
    """Matrices have a row for each `followed` state, and a column for each of those and of the `exits`."""

    states: StateModel
    followed: tuple[int, ...]  # the live states, then any absorbing state in which money is paid
    exits: tuple[int, ...]  # other absorbing states that pay on entry

    @classmethod
    def of(cls, terms: Product, states: StateModel) -> Self:
        paying = {*terms.while_in, *(terms.premium.while_in if terms.premium else ())}
        followed = [state for state, name in enumerate(states.states) if state < states.live or name in paying]
        exits = [state for state, name in enumerate(states.states) if state not in followed and name in terms.on_entry]
        return cls(states, tuple(followed), tuple(exits))

    @property
    def size(self) -> int:
        return len(self.followed)

    @property
    def columns(self) -> tuple[int, ...]:
        return self.followed + self.exits

    def position(self, name: str) -> int:
        return self.columns.index(self.states.states.index(name))

    def generator(self, rates: Floats, length: float) -> tuple[Floats, Floats]:
        """The generator and outflow of `exponential` over `length` years, from rates as [transition, ...]."""
        both = np.empty((self.size, len(self.columns) + 1, *rates.shape[1:]))
        for state, entries in enumerate(self._entries):
            for column, transitions in enumerate(entries):
                entry, scale = both[state, column], -length if column == state else length
                if len(transitions) == 1:
                    np.multiply(rates[transitions[0]], scale, out=entry)
                elif transitions:
                    np.add(rates[transitions[0]], rates[transitions[1]], out=entry)
                    for transition in transitions[2:]:
                        entry += rates[transition]
                    entry *= scale
                else:
                    entry[...] = 0
        return both[:, :-1], both[:, -1]

    def rates_gradient(self, gradient: Floats, length: float) -> Floats:
        """From the gradient of the generator to that of the rates."""
        result = np.empty((len(self.states.edges), *gradient.shape[2:]))
        for transition, (origin, target) in enumerate(self.states.edges):
            arrival = gradient[origin, self.columns.index(target)] if target in self.columns else 0
            np.subtract(arrival, gradient[origin, origin], out=result[transition])
        result *= length
        return result

    @cached_property
    def _entries(self) -> list[list[list[int]]]:
        """By state and column, the transitions whose rates add up to that entry. The last column is the outflow."""
        entries: list[list[list[int]]] = [[[] for _ in range(len(self.columns) + 1)] for _ in self.followed]
        for transition, (origin, target) in enumerate(self.states.edges):
            entries[origin][origin].append(transition)
            if target in self.columns:
                entries[origin][self.columns.index(target)].append(transition)
            if target not in self.followed:
                entries[origin][-1].append(transition)
        return entries
