"""The text of a formula, in the notation of R. It is parsed here and never evaluated as Python."""

import itertools
import re
from collections.abc import Callable, Iterable
from functools import lru_cache, reduce
from typing import NoReturn

import numpy as np

from fairltc.config import limits
from fairltc.config.formula import CLOCKS, Call, Expression, Factor, Formula, Term, distinct_terms, quoted, variables_in
from fairltc.errors import ConfigError, suggest

FUNCTIONS: dict[str, np.ufunc] = {
    "abs": np.abs, "exp": np.exp, "floor": np.floor, "I": np.positive, "log": np.log, "log10": np.log10,
    "log1p": np.log1p, "max": np.maximum, "min": np.minimum, "sign": np.sign, "sqrt": np.sqrt,
}  # fmt: skip
_OPERATORS: dict[str, np.ufunc] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "**": np.power, "^": np.power,
    "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal, "==": np.equal,
}  # fmt: skip
_COMPARISONS = ("<", "<=", ">", ">=", "==")
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_NAME = r"[^\W\d][\w.]*|`[^`]+`"
_TOKEN = re.compile(rf"{_NUMBER}|{_NAME}|\*\*|[<>=]=|\S")
# Products can repeat terms endlessly without adding one, so those met on the way are limited too.
_MOST_TERMS_MET = 100 * limits.FORMULA_TERMS
DEFAULT_BASIS_SIZE = 12


@lru_cache(maxsize=256)
def parse_formula(text: str, chained: bool = True) -> Formula:
    """Read `age + C(region) + log1p(income) + sex * smoker + s(bmi)`.

    `a < x < b` is 1 between a and b. Unless `chained`, it is `(a < x) < b`, as models of stored format 1 were fitted.
    """
    if text.strip() == "0":
        return Formula((), is_zero=True)
    if len(text) > limits.FORMULA_CHARACTERS:
        raise ConfigError(f"the formula is longer than {limits.FORMULA_CHARACTERS:,} characters. Shorten it.")
    parser = _Parser(text, chained)
    terms = parser.terms()
    if parser.next:
        parser.fail(f"{parser.next!r} is not expected. Join terms with +, * or :, and put arithmetic inside I()")
    return Formula(tuple(term for term in terms if term))


def self_products(text: str) -> list[Factor]:
    """The factors that a valid formula crosses with themselves, as in `age*age`, which is only `age`."""
    parser = _Parser(text, chained=True)
    if not parse_formula(text).is_zero:
        parser.terms()
    return list(dict.fromkeys(parser.self_products))


class _Parser:
    """Recursive descent. Outside a function call operators combine terms; inside one they are arithmetic."""

    def __init__(self, text: str, chained: bool) -> None:
        self.text = text
        self.chained = chained
        self.self_products: list[Factor] = []
        self.tokens: list[str] = _TOKEN.findall(text)
        self.position = 0
        self.depth = 0
        self.terms_met = 0

    @property
    def next(self) -> str:
        return self.tokens[self.position] if self.position < len(self.tokens) else ""

    def take(self, *wanted: str) -> str:
        token = self.next
        if token not in wanted:
            return ""
        self.position += 1
        return token

    def expect(self, token: str) -> None:
        if not self.take(token):
            self.fail(f"expected {token!r} but found {self.next or 'the end'!r}")

    def fail(self, problem: str) -> NoReturn:
        raise ConfigError(
            f"in the formula {self.text[:200]!r}, {problem.rstrip('.')}{'' if problem[-1] == '?' else '.'}"
        )

    def deepen(self) -> None:
        self.depth += 1
        if self.depth > limits.FORMULA_DEPTH:
            self.fail(f"a term has over {limits.FORMULA_DEPTH} brackets and operations. Compute it in policies.derive")

    def terms(self) -> tuple[Term, ...]:
        found = list(self.crossing())
        while self.take("+"):
            found += self.crossing()
        return self.bounded(found)

    def crossing(self) -> tuple[Term, ...]:
        found = self.interaction()
        while self.take("*"):
            other = self.interaction()
            found = self.bounded([*found, *other, *self.products(found, other)])
        return found

    def interaction(self) -> tuple[Term, ...]:
        found = self.operand()
        while self.take(":"):
            found = self.products(found, self.operand())
        return found

    def products(self, left: tuple[Term, ...], right: tuple[Term, ...]) -> tuple[Term, ...]:
        if 1 in (len(left), len(right)):  # (a + b) * (a + b) is the usual way to ask for every pair
            self.self_products += [factor for first in left for second in right for factor in first if factor in second]
        return self.bounded(tuple(dict.fromkeys(first + second)) for first in left for second in right)

    def bounded(self, terms: Iterable[Term]) -> tuple[Term, ...]:
        met = list(itertools.islice(terms, _MOST_TERMS_MET + 1))
        distinct = distinct_terms(met)
        self.terms_met += len(met)
        if len(distinct) > limits.FORMULA_TERMS or self.terms_met > _MOST_TERMS_MET:
            self.fail(f"there are more than {limits.FORMULA_TERMS} terms. Use fewer interactions")
        return distinct

    def operand(self) -> tuple[Term, ...]:
        if self.take("1"):
            return ((),)
        if self.next == "0":
            self.fail("0 takes a table as it stands, so it must be the whole formula. The intercept cannot be dropped")
        depth = self.depth
        if self.take("("):
            self.deepen()
            found = self.terms()
            self.expect(")")
        else:
            found = ((self.factor(),),)
        self.depth = depth
        return found

    def factor(self) -> Factor:
        start = self.position
        name = self.name()
        if not self.take("("):
            return Factor("plain", name, quoted(name))
        if name == "C":
            column = self.name()
            self.expect(")")
            return Factor("category", column, f"C({quoted(column)})")
        if name == "s":
            expression, size = self.comparison(), self.basis_size()
            return Factor("smooth", expression, self.since(start), size)
        call = self.call(name)
        if not variables_in(call):
            self.fail(f"{self.since(start)} uses no column. Remove it")
        return Factor("number", call, self.since(start))

    def since(self, start: int) -> str:
        return "".join(self.tokens[start : self.position])

    def basis_size(self) -> int:
        size = str(DEFAULT_BASIS_SIZE)
        if self.take(","):
            self.expect("k")
            self.expect("=")
            size = self.take(self.next)
            if not (size.isdecimal() and 4 <= float(size) <= 50):
                self.fail("k in s(x, k=...) must be a whole number from 4 to 50")
        self.expect(")")
        return int(float(size))

    def name(self) -> str:
        if not re.fullmatch(_NAME, self.next):
            self.fail(f"expected a column but found {self.next or 'the end'!r}. Put an unusual name in `backticks`")
        name = self.take(self.next).strip("`")
        if name not in CLOCKS and name.casefold() in CLOCKS:
            self.fail(
                f"{name!r} is ambiguous. Write {name.casefold()!r} for the value that advances with time, "
                "or give the column another name with policies.derive"
            )
        return name

    def call(self, name: str) -> Call:
        if name not in FUNCTIONS:
            self.fail(f"{name}() is not a function of formulas. {suggest(name, ['C', 's', *FUNCTIONS])}")
        arguments = [self.comparison()]
        while self.take(","):
            arguments.append(self.comparison())
        self.expect(")")
        if len(arguments) != FUNCTIONS[name].nin:
            self.fail(f"{name}() takes {FUNCTIONS[name].nin} argument(s), not {len(arguments)}")
        return Call(FUNCTIONS[name], tuple(arguments))

    def chain(self, operators: tuple[str, ...], operand: Callable[[], Expression]) -> Expression:
        expression = operand()
        while operator := self.take(*operators):
            self.deepen()
            expression = Call(_OPERATORS[operator], (expression, operand()))
        return expression

    def comparison(self) -> Expression:
        self.deepen()
        if not self.chained:
            return self.chain(_COMPARISONS, self.sum)
        left, tests = self.sum(), list[Expression]()
        while operator := self.take(*_COMPARISONS):
            self.deepen()
            tests.append(Call(_OPERATORS[operator], (left, left := self.sum())))
        return reduce(lambda first, second: Call(np.multiply, (first, second)), tests) if tests else left

    def sum(self) -> Expression:
        return self.chain(("+", "-"), lambda: self.chain(("*", "/"), self.power))

    def power(self) -> Expression:
        if self.take("-"):
            self.deepen()
            return Call(np.negative, (self.power(),))
        base = self.atom()
        if self.take("**", "^"):
            self.deepen()
            return Call(np.power, (base, self.power()))
        return base

    def atom(self) -> Expression:
        if re.fullmatch(_NUMBER, self.next):
            return float(self.take(self.next))
        if self.take("("):
            expression = self.comparison()
            self.expect(")")
            return expression
        name = self.name()
        return self.call(name) if self.take("(") else name
