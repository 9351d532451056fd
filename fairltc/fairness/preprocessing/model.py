"""Rates on covariates that have been moved to be independent of the group."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from fairltc.arrays import Bools, Floats, Ints, Json
from fairltc.config.formula import Formula, evaluate
from fairltc.config.formula_parser import parse_formula
from fairltc.errors import listing
from fairltc.fairness.groups import level_codes
from fairltc.fairness.method import Wrapper
from fairltc.fairness.preprocessing.barycentre import BarycentreMap
from fairltc.portfolio.batch import KEY, Batch, groups
from fairltc.portfolio.hashing import uniform
from fairltc.rates.model import RateModel
from fairltc.rates.saved import load_model, save_model

_CHUNK = 8192  # policies moved at a time, so that they stay in the processor's cache
_RETREATS = (0.5, 0.25, 0.125, 0.0)


@dataclass(frozen=True)
class Coordinates:
    """The covariates that move: numbers, then any redrawn categories, with their levels."""

    numbers: Sequence[str]
    categories: Mapping[str, Sequence[str]]

    @property
    def names(self) -> list[str]:
        return [*self.numbers, *self.categories]

    def points(self, policies: pd.DataFrame) -> Floats:
        """[coordinate, policy]. A category gives its codes, and NaN for an unseen level."""
        codes = [level_codes(policies[name], known) for name, known in self.categories.items()]
        numbers = [policies[name].to_numpy(float) for name in self.numbers]
        return np.array([*numbers, *(np.where(code < 0, np.nan, code) for code in codes)])

    def draws(self, policies: pd.DataFrame) -> Floats:
        """[coordinate, policy]: each policy's own numbers for breaking ties."""
        return np.array([uniform(policies[KEY].to_numpy(), f"transport {name}") for name in self.names])


@dataclass(frozen=True)
class Transport:
    """Moves each policy by its group's map. A policy's result does not depend on the others beside it."""

    attributes: Sequence[str]
    groups: Sequence[str]
    coordinates: Coordinates
    map: BarycentreMap | None  # none where nothing moves
    strength: float
    domain: Formula  # functions of the moved numbers, which must stay defined

    def group_codes(self, policies: pd.DataFrame) -> Ints:
        """Each policy's position in `groups`; -1 for none of them."""
        return level_codes(groups(policies, self.attributes), self.groups)

    def move(self, policies: pd.DataFrame) -> pd.DataFrame:
        """The same rows with moved covariates. One with an unseen group or an unusable value stays where it is."""
        if self.map is None:
            return policies
        start, draws = self.coordinates.points(policies), self.coordinates.draws(policies)
        codes = np.where(np.isfinite(start).all(axis=0) & self._defined(start), self.group_codes(policies), -1)
        end = start.copy()
        for group in range(len(self.groups)):
            members = np.flatnonzero(codes == group)
            for first in range(0, len(members), _CHUNK):
                rows = members[first : first + _CHUNK]
                end[:, rows] = self.map.apply(start[:, rows], draws[:, rows], group)
        return policies.assign(**self._numbers(start, end), **self._categories(policies, start, end))

    def move_batch(self, batch: Batch) -> Batch:
        """Where a covariate varies by spell, each spell moves as a whole, and so carries every moved covariate."""
        names, spells = self.coordinates.names, batch.spells
        if varying := [name for name in names if name in spells]:
            owners = batch.policies[[KEY, *self.attributes, *names]].take(spells["_policy"]).reset_index(drop=True)
            moved = self.move(owners.assign(**{name: spells[name] for name in varying}))
            spells = spells.assign(**{name: moved[name] for name in names})
        return replace(batch, policies=self.move(batch.policies), spells=spells)

    def _numbers(self, start: Floats, end: Floats) -> dict[str, Floats]:
        """Go `strength` of the way; less where a function, such as log(income - debt), would be undefined there."""
        moved = (1 - self.strength) * start + self.strength * end if self.strength < 1 else end.copy()
        moved = np.where(start == end, start, moved)
        for share in _RETREATS:
            lost = ~self._defined(moved) & np.isfinite(start).all(axis=0)
            if not lost.any():
                break
            moved[:, lost] = start[:, lost] + share * self.strength * (end[:, lost] - start[:, lost])
        return dict(zip(self.coordinates.numbers, moved, strict=False))

    def _categories(self, policies: pd.DataFrame, start: Floats, end: Floats) -> dict[str, pd.Categorical]:
        """A level cannot move part of the way, so `strength` is the share of policies that take their new ones."""
        redrawn = uniform(policies[KEY].to_numpy(), "redraw") < self.strength
        codes = np.nan_to_num(np.where(redrawn, end, start)[len(self.coordinates.numbers) :], nan=-1).round()
        return {
            name: pd.Categorical.from_codes(row.astype(int), list(levels))
            for (name, levels), row in zip(self.coordinates.categories.items(), codes, strict=True)
        }

    def _defined(self, points: Floats) -> Bools:
        numbers = dict(zip(self.coordinates.numbers, points, strict=False))
        defined = np.ones(points.shape[1], bool)
        for factor in self.domain.factors:
            defined &= np.isfinite(evaluate(factor.expression, numbers))
        return defined

    def to_json(self) -> Json:
        return {
            "attributes": list(self.attributes),
            "groups": list(self.groups),
            "numbers": list(self.coordinates.numbers),
            # Pairs, because the order matters and a JSON object need not keep it.
            "categories": [[name, list(levels)] for name, levels in self.coordinates.categories.items()],
            "map": self.map.to_json() if self.map else None,
            "strength": self.strength,
            "domain": str(self.domain),
            "chained": True,
        }

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        return cls(
            saved["attributes"],
            saved["groups"],
            Coordinates(saved["numbers"], dict(saved["categories"])),
            BarycentreMap.from_json(saved["map"]) if saved["map"] else None,
            saved["strength"],
            parse_formula(saved["domain"], chained=saved.get("chained", False)),
        )


@dataclass(frozen=True)
class Transported(Wrapper):
    """A model fitted on moved covariates, behind the move. Standard errors take the map as known."""

    kind: ClassVar[str] = "transported"

    model: RateModel
    transport: Transport

    @property
    def columns(self) -> frozenset[str]:
        return self.model.columns.union(self.transport.attributes, self.transport.coordinates.names)

    def rates(self, policies: pd.DataFrame, ages: Ints) -> Floats:
        rates = self.model.rates(self.transport.move(policies), ages)
        unplaced = self._unplaced(policies)
        return np.where(unplaced[:, None, None], np.nan, rates) if unplaced.any() else rates

    def _unplaced(self, policies: pd.DataFrame) -> Bools:
        """The map is joint, so a policy without its group or any one coordinate has no rate for any transition."""
        transport = self.transport
        unplaced = transport.group_codes(policies) < 0
        return unplaced | ~np.isfinite(transport.coordinates.points(policies)).all(axis=0)

    def explain_gap(self, policy: pd.DataFrame, ages: Ints) -> str:
        if self.transport.group_codes(policy)[0] < 0:
            given = ", ".join(f"{name} {policy[name].iloc[0]!r}" for name in self.transport.attributes)
            return f"transport has no map for {given}. It needs one of these groups: {listing(self.transport.groups)}"
        return self.model.explain_gap(policy if self._unplaced(policy)[0] else self.transport.move(policy), ages)

    def gradients(self, policies: pd.DataFrame, ages: Ints, sensitivity: Floats) -> list[Floats]:
        return self.model.gradients(self.transport.move(policies), ages, sensitivity)

    def to_json(self) -> Json:
        return {"model": save_model(self.model), "transport": self.transport.to_json()}

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        return cls(load_model(saved["model"]), Transport.from_json(saved["transport"]))
