"""Model formulas: sums of terms, each a product of factors, each an expression in columns and clocks."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

# Variables that advance while a policy is in force. They are not columns of the data.
CLOCKS = frozenset({"age", "duration", "year"})
# The clocks of the current stay in a state. A column of the same name, if the data have one, takes a clock's place.
STAY_CLOCKS = frozenset({"time_in_state", "onset_age"})


@dataclass(frozen=True)
class Call:
    function: np.ufunc
    arguments: tuple["Expression", ...]


Expression = Call | str | float  # a str is a variable's name


def evaluate(expression: Expression, variables: Mapping[str, Any]) -> Any:
    """The value of an expression. An undefined one, such as the log of zero, is not finite; callers check."""
    if isinstance(expression, Call):
        with np.errstate(all="ignore"):
            return expression.function(*(evaluate(part, variables) for part in expression.arguments)) * 1.0
    return variables[expression] if isinstance(expression, str) else expression


def variables_in(expression: Expression) -> list[str]:
    if isinstance(expression, Call):
        return [name for part in expression.arguments for name in variables_in(part)]
    return [expression] if isinstance(expression, str) else []


@dataclass(frozen=True)
class Factor:
    """One operand of a term. A `plain` name is a number or a category, as its data decide."""

    kind: Literal["plain", "number", "category", "smooth"]
    expression: Expression
    text: str
    basis_size: int = 0

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(variables_in(self.expression)))


Term = tuple[Factor, ...]


def term_variables(term: Term) -> set[str]:
    return {name for factor in term for name in factor.variables}


@dataclass(frozen=True)
class Formula:
    """A sum of terms, each a product of factors. The intercept is not listed, and only the formula `0` lacks it."""

    terms: tuple[Term, ...]
    is_zero: bool = False  # nothing is fitted: the transition's table stands as it is

    @property
    def factors(self) -> tuple[Factor, ...]:
        return tuple(dict.fromkeys(factor for term in self.terms for factor in term))

    @property
    def variables(self) -> tuple[str, ...]:
        """Every name used, clocks included, in order of first use."""
        return tuple(dict.fromkeys(name for factor in self.factors for name in factor.variables))

    def without(self, names: Iterable[str]) -> "Formula":
        dropped = set(names)
        return Formula(tuple(term for term in self.terms if not dropped & term_variables(term)), self.is_zero)

    def __add__(self, other: "Formula") -> "Formula":
        """The terms of both. A zero formula takes no further terms."""
        return self if self.is_zero else Formula(distinct_terms([*self.terms, *other.terms]))

    def __str__(self) -> str:
        constant = "0" if self.is_zero else "1"
        return " + ".join(":".join(factor.text for factor in term) for term in self.terms) or constant


def quoted(name: str) -> str:
    """A column's name as a formula spells it."""
    return name if re.fullmatch(r"[^\W\d][\w.]*", name) else f"`{name}`"


def distinct_terms(terms: Iterable[Term]) -> tuple[Term, ...]:
    first: dict[frozenset[Factor], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), term)
    return tuple(first.values())
