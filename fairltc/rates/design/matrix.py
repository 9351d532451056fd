"""A formula made concrete by data: the columns of its design matrix."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints, Json
from fairltc.config import limits
from fairltc.config.formula import CLOCKS, Factor, Formula, Term, evaluate, term_variables
from fairltc.config.formula_parser import parse_formula
from fairltc.errors import FitError, listing
from fairltc.portfolio.batch import ISSUE_AGE
from fairltc.rates.design.splines import Spline
from fairltc.rates.design.variables import NO_STAY, Stay, Variables

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Coding:
    """What was learnt from the data: each category's levels, base level first, and each smooth's knots."""

    levels: Mapping[str, Sequence[str]]  # by column
    knots: Mapping[str, Sequence[float]]  # by the text of the factor
    clock_levels: Mapping[str, Sequence[str]] = field(default_factory=dict)  # for C(clock); a bare clock is a number
    stay: Stay = NO_STAY

    @cached_property
    def splines(self) -> dict[str, Spline]:
        return {text: Spline(np.array(knots)) for text, knots in self.knots.items()}

    def is_category(self, factor: Factor) -> bool:
        if factor.kind == "category" and factor.expression in self.clock_levels:
            return True
        return factor.kind in ("plain", "category") and factor.expression in self.levels

    def levels_of(self, category: Factor) -> Sequence[str]:
        name = str(category.expression)
        return self.levels[name] if name in self.levels else self.clock_levels[name]

    def variables(self, policies: pd.DataFrame, ages: Ints) -> Variables:
        return Variables(policies, ages, self.stay)


@dataclass(frozen=True)
class Block:
    """The columns of one term."""

    term: Term
    names: tuple[str, ...]
    start: int

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + len(self.names))

    @property
    def variables(self) -> set[str]:
        return term_variables(self.term)

    @property
    def text(self) -> str:
        return ":".join(factor.text for factor in self.term) or INTERCEPT


class Design:
    """Treatment coding, as in R. An unseen or absent level gives NaN, never the base.

    Block 0 is the intercept, except that the formula `0` has no blocks. `chained` is as the formula was parsed.
    """

    def __init__(self, formula: Formula, coding: Coding, chained: bool = True) -> None:
        self.formula = formula
        self.chained = chained
        self.coding = coding
        self.blocks: list[Block] = []
        self.names: list[str] = []
        for term in [] if formula.is_zero else _with_margins(formula, coding):
            labels = [self.labels(factor) for factor in term]
            if len(self.names) + math.prod(map(len, labels)) > limits.DESIGN_COLUMNS:
                raise FitError(
                    f"model.formula: with {':'.join(factor.text for factor in term)} the design has more than "
                    f"{limits.DESIGN_COLUMNS:,} columns. Pool levels in policies.derive, or use fewer interactions."
                )
            names = tuple(":".join(parts) or INTERCEPT for parts in itertools.product(*labels))
            self.blocks.append(Block(term, names, len(self.names)))
            self.names += names

    @property
    def columns(self) -> frozenset[str]:
        """The covariates that it reads."""
        return frozenset(self.formula.variables) - self.clocks - {ISSUE_AGE}

    @property
    def clocks(self) -> frozenset[str]:
        return (CLOCKS | self.coding.stay.clocks).intersection(self.formula.variables)

    def values(self, block: Block, variables: Variables) -> Floats:
        """A block's columns as [column, age, policy]. An axis along which they do not vary has length 1."""
        product: Floats = np.ones((1, 1, 1))
        for position, factor in enumerate(block.term):
            values = self._factor_values(factor, variables)
            if position:
                values = product[:, None] * values[None]
                values = values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])
            product = values
        return product

    def effect(self, block: Block, variables: Variables, coefficients: Floats) -> Floats:
        """A block's part of the linear predictor, as [model, age, policy], for coefficients as [model, column]."""
        own = coefficients[:, block.span]
        if len(block.term) == 1 and self.coding.is_category(factor := block.term[0]):
            by_level = np.concatenate([np.zeros((len(own), 1)), own, np.full((len(own), 1), np.nan)], axis=1)
            return by_level.take(np.atleast_2d(self.codes(factor, variables)), axis=1)
        values = self.values(block, variables)
        return own[:, :, None] * values[0] if len(values) == 1 else np.tensordot(own, values, 1)

    def matrix(self, blocks: Iterable[Block], variables: Variables, centre: Floats | None = None) -> Floats:
        """The blocks' columns as [column, policy], where each policy has one age or the blocks use none.

        `centre` has a number to subtract for every column of the design.
        """
        blocks = list(blocks)
        matrix = np.empty((sum(len(block.names) for block in blocks), variables.shape[1]))
        row = 0
        for block in blocks:
            shift = 0 if centre is None else centre[block.span, None]
            np.subtract(self.values(block, variables)[:, 0], shift, out=matrix[row : row + len(block.names)])
            row += len(block.names)
        return matrix

    def codes(self, factor: Factor, variables: Variables) -> Ints:
        """Each policy's position among a category's levels; -1 for none of them."""
        values = variables[str(factor.expression)]
        if not isinstance(values, pd.Categorical):  # a clock, as in C(age)
            known = pd.Index(np.array(self.coding.levels_of(factor), float))
            return known.get_indexer(values.ravel()).reshape(values.shape)
        positions = {level: position for position, level in enumerate(self.coding.levels_of(factor))}
        return np.array([*(positions.get(level, -1) for level in values.categories.tolist()), -1])[values.codes]

    def explain_gap(self, variables: Variables) -> str | None:
        """Why the first policy has no row in the design, if it has none."""
        for factor in self.formula.factors:
            undefined = np.flatnonzero(~np.isfinite(self._factor_values(factor, variables)[:, :, 0]).all(axis=0))
            if len(undefined):
                found = ", ".join(f"{name} is {variables.shown(name, undefined[0])}" for name in factor.variables)
                if self.coding.is_category(factor):
                    known = listing(self.coding.levels_of(factor))
                    return f"{found}, and the model knows only {known}. Use one of those, or fit it as a number"
                return (
                    f"{factor.text} is undefined where {found}. "
                    "Use a transform that allows it, such as log1p for zeros, or leave such policies out"
                )
        return None

    def _factor_values(self, factor: Factor, variables: Variables) -> Floats:
        if self.coding.is_category(factor):
            codes = np.atleast_2d(self.codes(factor, variables))
            levels = np.arange(1, len(self.coding.levels_of(factor)))
            indicators = (codes == levels[:, None, None]).astype(float)
            indicators[:, codes < 0] = np.nan
            return indicators
        values = evaluate(factor.expression, variables)
        if factor.kind != "plain":
            values = np.where(np.isfinite(values), values, np.nan)  # exp(-inf) would pass for a rate of zero
        return self.coding.splines[factor.text].basis(values) if factor.kind == "smooth" else values[None]

    def labels(self, factor: Factor) -> list[str]:
        if self.coding.is_category(factor):
            return [f"{factor.expression}[{level}]" for level in self.coding.levels_of(factor)[1:]]
        if factor.kind == "smooth":
            return [f"{factor.text}[{number}]" for number in range(1, len(self.coding.knots[factor.text]))]
        return [str(factor.expression) if factor.kind == "plain" else factor.text]

    def to_json(self) -> Json:
        used = {*self.formula.variables, *(factor.text for factor in self.formula.factors)}
        return {
            "formula": str(self.formula),
            "levels": {name: list(levels) for name, levels in self.coding.levels.items() if name in used},
            "knots": {text: list(knots) for text, knots in self.coding.knots.items() if text in used},
            "clock_levels": {name: list(levels) for name, levels in self.coding.clock_levels.items() if name in used},
            "stay": {"clocks": sorted(self.coding.stay.clocks), "bands": list(self.coding.stay.bands)},
            "chained": self.chained,
        }

    @classmethod
    def from_json(cls, saved: Json) -> Self:
        stay = Stay(frozenset(saved["stay"]["clocks"]), tuple(saved["stay"]["bands"])) if "stay" in saved else NO_STAY
        coding = Coding(saved["levels"], saved["knots"], saved.get("clock_levels", {}), stay)
        chained = saved.get("chained", False)
        return cls(parse_formula(saved["formula"], chained), coding, chained)


def _with_margins(formula: Formula, coding: Coding) -> list[Term]:
    """The intercept and the formula's terms, each after the margins that it spans.

    Base levels have no column, so `age:sex` alone is coded as `age + age:sex`, which gives the same fit.
    """
    terms: dict[frozenset[Factor], Term] = {frozenset(): ()}
    for term in sorted(formula.terms, key=len):
        categories = [factor for factor in term if coding.is_category(factor)]
        if 2 ** len(categories) > limits.DESIGN_COLUMNS:
            raise FitError(f"model.formula: a term crosses {len(categories)} categories. Use fewer interactions.")
        for count in range(len(categories), -1, -1):
            for left_out in itertools.combinations(categories, count):
                margin = tuple(factor for factor in term if factor not in left_out)
                terms.setdefault(frozenset(margin), margin)
    return list(terms.values())
