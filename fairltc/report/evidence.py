"""A run's small tables, indexed for look-up and in an order that does not depend on how they were stored."""

import json
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fairltc.arrays import Ints, Json
from fairltc.report import text
from fairltc.report.readings import Reading


class Place(NamedTuple):
    """Whose premiums a measure is about. Without an attribute, the whole portfolio's."""

    product: str
    method: str
    attribute: str | None = None
    group: str | None = None
    age: int | None = None

    def of(self, attribute: "Attribute", group: str) -> "Place":
        return self._replace(attribute=attribute.name, group=group)


@dataclass(frozen=True)
class Attribute:
    name: str
    sensitive: bool
    crossed: bool
    reference: str
    sizes: dict[str, int]  # eligible policies, by group in order

    def largest(self, most: int, *wanted: str | None) -> list[str]:
        """The reference first. Then, in their own order, the groups `wanted` and the largest of the rest."""
        others = [group for group in self.sizes if group != self.reference]
        kept = set(sorted(others, key=lambda group: (group not in wanted, -self.sizes[group]))[: most - 1])
        return [self.reference, *(group for group in others if group in kept)]


class Evidence:
    """A row of `runs`, and that run's rows of the small tables. Any table may be empty or absent."""

    def __init__(self, run: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> None:
        self.run, self._tables, self._records = run, tables, dict[str, list[Json]]()
        self.config: Json = json.loads(run["config"])
        self.exhibits: dict[str, Json] = {row["name"]: json.loads(row["content"]) for row in self.records("exhibits")}
        self._audit = _Audit(tables.get("audit"))
        self._series: dict[str, set[tuple[str, int | None]]] = {}
        for product, method, _, age, _ in self._audit.parts:
            self._series.setdefault(product, set()).add((method, age))
        self.thin: int = self.config["audit"]["thin"]
        self.products = [name for name in self.config["products"] if self.methods(name)]
        self.attributes = [
            Attribute(
                **{key: listed[key] for key in ("name", "sensitive", "crossed", "reference")},
                sizes={group["name"]: group["policies"] for group in listed["groups"]},
            )
            for listed in self.exhibits.get("groups", {}).get("attributes", [])
        ]

    def records(self, table: str) -> list[Json]:
        """A table's rows, sorted. A null is None in a column of text, and NaN in one of numbers."""
        if table not in self._records:
            self._records[table] = _records(self._tables.get(table))
        return self._records[table]

    def priced(self, table: str, place: Place) -> list[Json]:
        """A table's rows for one product and method."""
        return [row for row in self.records(table) if (row["product"], row["method"]) == place[:2]]

    def get(self, place: Place, measure: str) -> Reading:
        return self._audit.readings(place, measure, by_term=False).get(None, Reading())

    def terms(self, place: Place, measure: str) -> dict[str, Reading]:
        return {term: each for term, each in self._audit.readings(place, measure, by_term=True).items() if term}

    @property
    def has_rate_error(self) -> bool:
        """Whether any interval of the audit includes the error in the fitted rates."""
        audit = self._tables.get("audit", pd.DataFrame())
        return "includes_rate_error" in audit and bool(audit["includes_rate_error"].eq(True).any())

    def methods(self, product: str) -> list[str]:
        return in_order(method for method, _ in self._series.get(product, ()))

    def ages(self, product: str) -> list[int]:
        return sorted({int(age) for _, age in self._series[product] if age is not None})

    def in_transition_order(self, names: Iterable[str]) -> list[str]:
        given = [f"{state}->{target}" for state, targets in self.config["transitions"].items() for target in targets]
        return sorted(set(names), key=given.index)

    def typical(self, product: str) -> Place:
        """The whole portfolio under a method that prices all of it, as today's tariff may not."""
        return Place(product, self.methods(product)[-1])

    def money(self, product: str, *, signed: bool = False) -> text.Format:
        """How to write this product's premiums."""
        return text.like(self.get(self.typical(product), "mean_premium").value, signed=signed)

    def unit(self, product: str) -> str:
        return "yearly premium" if self.config["products"][product].get("premium") else "single premium"

    @property
    def comparable_attributes(self) -> list[Attribute]:
        """Those that are not crossed and have groups to compare, the sensitive ones first."""
        alone = [each for each in self.attributes if not each.crossed and len(each.sizes) > 1]
        return sorted(alone, key=lambda attribute: not attribute.sensitive)

    @property
    def headline_attributes(self) -> list[Attribute]:
        """The sensitive attributes, or else the first one audited."""
        return [each for each in self.comparable_attributes if each.sensitive] or self.comparable_attributes[:1]

    def extreme(
        self, place: Place, attribute: Attribute, measure: str, by: Callable[[float], float] = lambda r: abs(r - 1)
    ) -> Place | None:
        """The group whose ratio ranks highest: by default, that furthest from 1. Thin groups do not count."""
        if self.get(place.of(attribute, attribute.reference), measure).thin:
            return None
        places = [place.of(attribute, group) for group in attribute.sizes if group != attribute.reference]
        ratios = {each: found.value for each in places if (found := self.get(each, measure)).known and not found.thin}
        return max(ratios, key=lambda each: by(ratios[each]), default=None)

    def parity_tests(self, product: str, method: str, attribute: str) -> list[Json]:
        """One for each reference age."""
        tests = self.exhibits.get("parity", {}).get("verdicts", [])
        return [t for t in tests if (t["product"], t["method"], t["attribute"]) == (product, method, attribute)]


class _Audit:
    """The table `audit`, which many groups make very long. A part of it is indexed when it is first asked for."""

    def __init__(self, frame: pd.DataFrame | None) -> None:
        self.parts: dict[_Part, Ints] = {}
        self._indexed: dict[_Part, dict[tuple[str | None, str], dict[str | None, Reading]]] = {}
        if frame is None or frame.empty:
            return
        self._columns = {name: values.to_numpy() for name, values in frame.items()}
        keys = [frame[name] for name in ("product", "method", "attribute", "reference_age")] + [frame["term"].notna()]
        codes = [pd.factorize(key)[0] for key in keys]
        for rows in frame.groupby(codes, sort=False).indices.values():
            product, method, attribute, age, by_term = (None if pd.isna(v := k.iat[rows[0]]) else v for k in keys)
            self.parts[str(product), str(method), attribute, None if age is None else int(age), bool(by_term)] = rows

    def readings(self, place: Place, measure: str, *, by_term: bool) -> dict[str | None, Reading]:
        part = place.product, place.method, place.attribute, place.age, by_term
        if part not in self._indexed:
            index = self._indexed[part] = {}
            rows = self.parts.get(part)
            for row in () if rows is None else _rows({name: own[rows] for name, own in self._columns.items()}):
                reading = Reading(row["value"], row["lower"], row["upper"], bool(row["thin"]), _lacks_rate_error(row))
                index.setdefault((row["group"], row["measure"]), {})[row["term"]] = reading
        return self._indexed[part].get((place.group, measure), {})


_Part = tuple[str, str, str | None, int | None, bool]  # product, method, attribute, age, and whether rows have a term
# The tables' columns of text, in the order that rows are sorted by.
_WORDS = (
    *("run_id", "name", "product", "method", "transition", "attribute", "group", "measure", "term"),
    *("covariate", "setting", "engine", "content", "scenario"),
)


def _records(frame: pd.DataFrame | None) -> list[Json]:
    return [] if frame is None or frame.empty else _rows({name: values.to_numpy() for name, values in frame.items()})


def _rows(columns: Mapping[str, np.ndarray]) -> list[Json]:
    plain = {
        name: [value if isinstance(value, str) else None for value in values.tolist()]
        if name in _WORDS
        else np.where(pd.isna(values), math.nan, values).astype(float).tolist()
        for name, values in columns.items()
    }
    rows = [dict(zip(plain, values, strict=True)) for values in zip(*plain.values(), strict=True)]
    words = [name for name in _WORDS if name in plain]
    return sorted(rows, key=lambda row: [row[name] or "" for name in words])


def _lacks_rate_error(row: Json) -> bool:
    """Runs of format 1 do not say. None of their intervals has it, though some figures rest on no rates."""
    if "includes_rate_error" in row and math.isfinite(row["includes_rate_error"]):
        return not row["includes_rate_error"]
    return row["method"] != text.CURRENT and not row["measure"].startswith(("denial", "eligibility"))


def in_order(methods: Iterable[str]) -> list[str]:
    """Distinct methods, from today's tariff through the least to the most constrained."""
    present = set(methods)
    return [name for name in text.METHODS if name in present] + sorted(present - set(text.METHODS))
