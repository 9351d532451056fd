"""Types in an expression: what it takes a column to be, by where that stands, and what each part of it gives."""

import re
from collections.abc import Iterable

from sqlglot import exp

from fairltc.ingest.expressions.functions import Function, function
from fairltc.ingest.expressions.syntax import COMPARISONS, PREDICATES, Node, name_of
from fairltc.sources.parsing.values import Kind

# The types are those below, `null`, `list` (of texts) and `any`, which stands for all that only Spark knows.
KINDS: dict[str, Kind] = {"integer": "number", "double": "number", "text": "text", "date": "date", "boolean": "boolean"}

_ORDERINGS = (exp.GT, exp.GTE, exp.LT, exp.LTE, exp.Between)
_EQUALITIES = (exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.NullSafeNEQ, exp.In)
_OPERANDS: dict[Kind, tuple[type, ...]] = {
    "number": (exp.Mul, exp.Div, exp.IntDiv, exp.Mod, exp.Neg),
    "text": (exp.Like, exp.ILike, exp.RegexpLike, exp.DPipe, exp.Overlay),
    "boolean": (exp.And, exp.Or, exp.Not),
}
_INTEGERS = ("tinyint", "smallint", "int", "bigint")


def kind_by_use(node: Node, whole: Kind | None = None) -> Kind | None:
    """None where the expression would take any kind. `whole` is what the whole expression is used as."""
    parent = node.parent
    if parent is None:
        return whole
    if isinstance(parent, exp.Paren):
        return kind_by_use(parent, whole)
    if isinstance(parent, exp.Cast):
        return _kind_of_constant(parent, None)
    if isinstance(parent, exp.If) and node.arg_key == "this":
        return None if parent.parent and parent.parent.this else "boolean"  # in CASE x WHEN column, it is a value
    if isinstance(parent, exp.Bracket):
        return "number" if type_of(parent.this.copy()) == "list" else None
    for kind, operators in _OPERANDS.items():
        if isinstance(parent, operators):
            return kind if node.arg_key in ("this", "expression") else "number"
    parameter = known.parameters[node.index] if (known := function_of(parent)) else ""
    if parameter in KINDS or parameter == "number":
        return KINDS.get(parameter, "number")
    kinds = {_kind_of_constant(other, parent) for other in _counterparts(node)} - {None}
    return kinds.pop() if len(kinds) == 1 else _kind_as_outcome(node, whole)


def compared_texts(column: Node) -> tuple[str, ...]:
    """The texts that a column is tested to equal."""
    if not (isinstance(column.parent, (*_EQUALITIES, exp.Case)) or name_of(column.parent) == "nullif"):
        return ()
    return tuple(other.name for other in _counterparts(column) if other.is_string)


def function_of(node: Node) -> Function | None:
    return function(name_of(node), len(node.expressions)) if isinstance(node, exp.Anonymous) else None


def type_of(node: Node) -> str:
    """What a node gives, as Spark types it in ANSI mode. A column has been told its type by `with_type`."""
    if "gives" not in node.meta:
        node.meta["gives"] = _infer(node)
    return node.meta["gives"]


def with_type(column: Node, gives: str) -> Node:
    column.meta["gives"] = gives
    return column


def common_type(nodes: Iterable[Node]) -> str:
    """The type in which values are compared or mixed. Text gives way to any other."""
    types = set(map(type_of, nodes)) - {"null"}
    if len(types) > 1:
        types -= {"text", "integer"} if "double" in types else {"text"}
    return "any" if len(types) > 1 else next(iter(types), "null")


def number_type(nodes: Iterable[Node]) -> str:
    """The type in which numbers are computed."""
    common = common_type(nodes)
    return common if common in ("integer", "double") else "double" if common == "text" else "any"


def outcomes(node: Node) -> list[Node]:
    """The parts of a choice, such as CASE or coalesce, one of which is its result. Empty for anything else."""
    if isinstance(node, exp.Case):
        return [branch.args["true"] for branch in node.args["ifs"]] + [*filter(None, [node.args.get("default")])]
    if name_of(node) == "nullif":
        return node.expressions[:1]
    if (known := function_of(node)) and known.result == "same":
        return [part for part, parameter in zip(node.expressions, known.parameters, strict=True) if parameter == "same"]
    return []


def _infer(node: Node) -> str:
    if parts := outcomes(node):
        return common_type(parts)
    if known := function_of(node):
        if "list" in known.parameters and known.result == "text" and type_of(node.expressions[0]) != "list":
            return "any"
        numbers = [part for part, name in zip(node.expressions, known.parameters, strict=True) if name == "number"]
        return number_type(numbers) if known.result == "number" else known.result
    match node:
        case exp.Paren():
            return type_of(node.this)
        case exp.Null():
            return "null"
        case exp.Literal():
            return "text" if node.is_string else "integer" if node.is_int else "double"
        case exp.Cast():
            names = {"integer": _INTEGERS, "double": ("double",), "text": ("text",), "date": ("date",)}
            names["boolean"] = ("boolean",)
            return next((gives for gives, among in names.items() if node.to.is_type(*among)), "any")
        case exp.DPipe():
            return "text"
        case exp.Bracket():
            return "text" if type_of(node.this) == "list" else "any"
        case exp.Add() | exp.Sub() if _moves_a_date(node):
            return "date"
        case exp.Add() | exp.Sub() | exp.Mul() | exp.Mod() | exp.Neg():
            return number_type(node.iter_expressions())
        case exp.Div():
            return "any" if number_type(node.iter_expressions()) == "any" else "double"
    is_test = isinstance(node, (*COMPARISONS, *PREDICATES, *_OPERANDS["boolean"], exp.Boolean))
    return "boolean" if is_test else "any"


def _moves_a_date(node: Node) -> bool:
    """Whether it adds whole days, weeks, months or years to a date. Anything shorter would give a timestamp."""
    interval = node.expression.unnest()
    units = [part.text("unit") for part in interval.find_all(exp.Interval)]
    whole = units and all(re.fullmatch(r"(?i)(year|month|week|day)s?", unit) for unit in units)
    return bool(whole and type_of(node.this) == "date" and not interval.find(exp.Column))


def _counterparts(node: Node) -> list[Node]:
    """What a value is compared with, or may be replaced by."""
    parent = node.parent
    if isinstance(parent, exp.Case):
        return [branch.this for branch in parent.args["ifs"]] if node.arg_key == "this" else []
    alike = name_of(parent) in ("coalesce", "nvl", "ifnull", "nullif", "greatest", "least", "equal_null")
    if alike or isinstance(parent, (*_ORDERINGS, *_EQUALITIES, exp.Is)):
        return [other for other in parent.iter_expressions() if other is not node]
    return []


def _kind_as_outcome(node: Node, whole: Kind | None) -> Kind | None:
    """In left(coalesce(zip, old_zip), 2), both columns are text because their choice is."""
    choice = node.parent.parent if isinstance(node.parent, exp.If) else node.parent
    parts = outcomes(choice)
    if not any(part is node for part in parts) or (kind := kind_by_use(choice, whole)) is None:
        return None
    fixed = [part for part in parts if part is not node and not isinstance(part.unnest(), exp.Column | exp.Null)]
    return kind if all(KINDS.get(type_of(part.copy())) == kind for part in fixed) else None


def _kind_of_constant(node: Node, parent: Node) -> Kind | None:
    if node.is_string:
        if re.fullmatch(r"\d{4}-\d\d-\d\d", node.name):
            return "date"
        return None if isinstance(parent, _ORDERINGS) else "text"
    if isinstance(node, exp.Cast):
        return "number" if node.to.is_type(*exp.DataType.NUMERIC_TYPES) else KINDS.get(_infer(node))
    return "number" if node.is_number else "boolean" if isinstance(node, exp.Boolean) else None
