"""What an expression takes a column to be, judged by where it stands."""

import re

from sqlglot import exp

from fairltc.sources.parsing.values import Kind

_ORDERINGS = (exp.GT, exp.GTE, exp.LT, exp.LTE, exp.Between)
_EQUALITIES = (exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.In)
_SUBJECTS: dict[Kind, tuple[type[exp.Expression], ...]] = {
    "number": (
        *(exp.Mul, exp.Div, exp.IntDiv, exp.Mod, exp.SafeDivide, exp.Neg, exp.Abs, exp.Pow, exp.Sqrt, exp.Exp),
        *(exp.Ln, exp.Log, exp.Round, exp.Floor, exp.Ceil, exp.Sign),
    ),
    "text": (
        *(exp.Like, exp.ILike, exp.RegexpLike, exp.RegexpExtract, exp.RegexpReplace, exp.Upper, exp.Lower, exp.Trim),
        *(exp.Substring, exp.Left, exp.Right, exp.Length, exp.Pad, exp.Replace, exp.StartsWith, exp.EndsWith),
        *(exp.Contains, exp.StrPosition, exp.Concat, exp.ConcatWs, exp.DPipe, exp.SplitPart, exp.StrToDate),
    ),
    "date": (exp.TsOrDsToDate, exp.AddMonths, exp.TsOrDsAdd, exp.MonthsBetween, exp.DateDiff, exp.LastDay),
    "boolean": (exp.And, exp.Or, exp.Not, exp.If),
}
_EITHER_SIDE = (exp.Binary, exp.Concat, exp.ConcatWs, exp.MonthsBetween, exp.DateDiff)


def kind_by_use(column: exp.Expression) -> Kind | None:
    """None where the expression would take any kind."""
    parent = column.parent
    if isinstance(parent, exp.Paren):
        return kind_by_use(parent)
    if isinstance(parent, exp.Cast):
        return _kind_of_type(parent.to)
    if isinstance(parent, exp.TsOrDsToDate) and parent.args.get("format"):
        return "text"
    if isinstance(parent, exp.If) and isinstance(parent.parent, exp.Case) and parent.parent.this:
        return None  # CASE x WHEN column: a value, not a condition
    if column.arg_key == "this" or isinstance(parent, _EITHER_SIDE):
        for kind, parents in _SUBJECTS.items():
            if isinstance(parent, parents):
                return kind
    kinds = {_kind_of_constant(other, parent) for other in _counterparts(column)} - {None}
    return kinds.pop() if len(kinds) == 1 else None


def compared_texts(column: exp.Expression) -> tuple[str, ...]:
    """The texts that a column is tested to equal."""
    if not isinstance(column.parent, (*_EQUALITIES, exp.Case, exp.Nullif)):
        return ()
    return tuple(other.name for other in _counterparts(column) if other.is_string)


def _counterparts(column: exp.Expression) -> list[exp.Expression]:
    """What a column is compared with, or may be replaced by."""
    parent = column.parent
    if isinstance(parent, exp.Case) and column.arg_key == "this":
        return [branch.this for branch in parent.args["ifs"]]
    if isinstance(parent, (*_ORDERINGS, *_EQUALITIES, exp.Is, exp.Coalesce, exp.Nullif, exp.Greatest, exp.Least)):
        return [other for other in parent.iter_expressions() if other is not column]
    return []


def _kind_of_constant(node: exp.Expression, parent: object) -> Kind | None:
    if node.is_string:
        if re.fullmatch(r"\d{4}-\d\d-\d\d", node.name):
            return "date"
        return None if isinstance(parent, _ORDERINGS) else "text"
    if isinstance(node, exp.Cast):
        return _kind_of_type(node.to)
    return "number" if node.is_number else "boolean" if isinstance(node, exp.Boolean) else None


def _kind_of_type(kind: exp.DataType) -> Kind | None:
    if kind.is_type("boolean"):
        return "boolean"
    if kind.is_type(*exp.DataType.NUMERIC_TYPES):
        return "number"
    return "date" if kind.is_type("date") else "text" if kind.is_type(*exp.DataType.TEXT_TYPES) else None
