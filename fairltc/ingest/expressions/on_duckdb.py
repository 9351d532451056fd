"""A program of `derive`, `where` and `eligible`, run by DuckDB with Spark's meaning. It needs no JVM.

Only constructs known to agree are translated: another answer would be another price, so the rest are refused.
"""

import functools
import re
from collections.abc import Callable
from typing import Any

import duckdb
import pyarrow as pa
from sqlglot import exp

from fairltc.errors import ConfigError, DataError
from fairltc.ingest.expressions.binding import function_name, rewritten
from fairltc.ingest.expressions.program import Program

_SEALED: dict[str, Any] = {
    "enable_external_access": False,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "threads": 1,
}
# What sqlglot's DuckDB dialect gets right as it stands.
_SAME = {
    *(exp.Column, exp.Identifier, exp.Literal, exp.Boolean, exp.Null, exp.Paren, exp.DataType, exp.Var, exp.Interval),
    *(exp.And, exp.Or, exp.Not, exp.Is, exp.In, exp.Between, exp.Case, exp.If, exp.Coalesce, exp.Nullif),
    *(exp.EQ, exp.NEQ, exp.NullSafeEQ, exp.GT, exp.GTE, exp.LT, exp.LTE),
    *(exp.Mul, exp.Div, exp.IntDiv, exp.Mod, exp.SafeDivide, exp.Neg, exp.Abs, exp.Exp, exp.Pow),
}
# By function and number of arguments. {0} is an argument; {0:text} and {0:date} convert it as Spark would.
_TEMPLATES = {
    ("isnull", 1): "{0} IS NULL",
    ("isnotnull", 1): "{0} IS NOT NULL",
    ("nvl2", 3): "CASE WHEN {0} IS NULL THEN {2} ELSE {1} END",
    ("floor", 1): "CAST(floor({0}) AS BIGINT)",
    ("ceil", 1): "CAST(ceil({0}) AS BIGINT)",
    ("sign", 1): "CASE WHEN isnan(CAST({0} AS DOUBLE)) THEN {0} ELSE CAST(sign({0}) AS DOUBLE) END",
    ("sqrt", 1): "CASE WHEN {0} < 0 THEN CAST('nan' AS DOUBLE) ELSE sqrt(abs({0})) END",
    ("ln", 1): "ln(CASE WHEN {0} > 0 THEN {0} END)",
    ("log1p", 1): "ln(CASE WHEN {0} > -1 THEN 1 + {0} END)",
    ("log", 2): "ln(CASE WHEN {1} > 0 THEN {1} END) / ln(CASE WHEN {0} > 0 THEN {0} END)",
    ("upper", 1): "full_upper({0:text})",
    ("lower", 1): "full_lower({0:text})",
    ("length", 1): "length({0:text})",
    ("left", 2): "left({0:text}, CASE WHEN {1} < 0 THEN 0 ELSE {1} END)",
    ("right", 2): "right({0:text}, CASE WHEN {1} < 0 THEN 0 ELSE {1} END)",
    ("substring", 2): "substring({0:text}, {1})",
    ("substring", 3): "substring({0:text}, if({1} = 0, 1, {1}), CASE WHEN {2} < 0 THEN 0 ELSE {2} END)",
    ("replace", 2): "replace({0:text}, {1:text}, '')",
    ("replace", 3): "replace({0:text}, {1:text}, {2:text})",
    ("split_part", 3): "split_part({0:text}, if({1:text} = '', chr(0), {1:text}), {2})",
    ("starts_with", 2): "starts_with({0:text}, {1:text})",
    ("ends_with", 2): "ends_with({0:text}, {1:text})",
    ("contains", 2): "contains({0:text}, {1:text})",
    ("str_position", 2): "strpos({0:text}, {1:text})",
    ("ts_or_ds_to_date", 1): "{0:date}",
    ("year", 1): "year({0:date})",
    ("quarter", 1): "quarter({0:date})",
    ("month", 1): "month({0:date})",
    ("day", 1): "day({0:date})",
    ("day_of_month", 1): "day({0:date})",
    ("make_date", 3): "make_date(CAST(trunc({0}) AS INT), CAST(trunc({1}) AS INT), CAST(trunc({2}) AS INT))",
    ("datediff", 2): "{0:date} - {1:date}",
    ("add_months", 2): "CAST({0:date} + to_months(CAST(trunc({1}) AS INT)) AS DATE)",
    ("months_between", 2): (
        "round(date_diff('month', {1:date}, {0:date}) + if({0:date} = last_day({0:date}) "
        "AND {1:date} = last_day({1:date}), 0, (day({0:date}) - day({1:date})) / 31), 8)"
    ),
}
_INTEGERS = ("tinyint", "smallint", "int", "bigint")
_DATE_UNITS = ("YEAR", "MONTH", "WEEK", "DAY")


def run_steps(program: Program, inputs: dict[str, pa.Array], rows: int) -> dict[str, pa.Array]:
    """The result of each step, from its parsed inputs."""
    with duckdb.connect(config=_SEALED) as engine:
        # DuckDB changes case letter for letter. Java, like Python, makes SS of ß.
        engine.create_function("full_upper", lambda text: text.upper(), ["VARCHAR"], "VARCHAR")
        engine.create_function("full_lower", lambda text: text.lower(), ["VARCHAR"], "VARCHAR")
        relation = engine.from_arrow(pa.table({"_rows": pa.nulls(rows, pa.int8()), **inputs}))
        for name, step in program.steps.items():
            try:
                translator = _Translator(functools.partial(_type_in, relation))
                relation = relation.project(f"*, {_sql(rewritten(step.tree, translator.translate))} AS {name}")
            except (NotImplementedError, duckdb.Error) as error:
                raise ConfigError(
                    f"{step}: a quote runs without Spark, and cannot be sure to compute this as Spark does "
                    f"({_first_line(error)}). Write it another way and run again, or price these policies in a run."
                ) from None
        try:
            results = pa.table(relation.project(", ".join(program.steps)))
        except (duckdb.Error, pa.ArrowException, OSError) as error:
            settings = ", ".join(dict.fromkeys(step.setting for step in program.steps.values()))
            raise DataError(
                f"An expression fails on an applicant's value (see {settings}): {_first_line(error)}. Correct it."
            ) from None
    return {name: results[name].combine_chunks() for name in program.steps}


def _type_in(relation: duckdb.DuckDBPyRelation, sql: str) -> str:
    return str(relation.project(sql).types[0])


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0].rstrip(".")


def _sql(node: exp.Expression) -> str:
    return node.sql("duckdb")


class _Value:
    """A translated argument, which a format specification converts."""

    def __init__(self, node: exp.Expression, type_of: Callable[[str], str]) -> None:
        self.sql, self._type_of = f"({_sql(node)})", type_of

    @property
    def type(self) -> str:
        return self._type_of(self.sql)

    def __format__(self, kind: str) -> str:
        x = self.sql
        if kind == "text" and self.type == "DOUBLE":  # outside this range, Spark writes 1.0E7
            plain = f"{x} IS NULL OR {x} = 0 OR abs({x}) >= 0.001 AND abs({x}) < 10000000"
            return f"CASE WHEN {plain} THEN CAST({x} AS VARCHAR) ELSE error(concat({x}, ' is used as text')) END"
        if kind == "date" and self.type == "VARCHAR":  # Spark also takes '2020', and '2020-01-31 anything'
            plain = rf"regexp_full_match({x}, '\d{{4}}-\d\d?-\d\d?')"
            other = rf"regexp_matches({x}, '^\s*[+-]?\d{{4,7}}(-|\s*$)')"
            return f"CASE WHEN {plain} THEN TRY_CAST({x} AS DATE) WHEN {other} THEN error({x} || ' is not a date') END"
        return {"": x, "text": f"CAST({x} AS VARCHAR)", "date": f"TRY_CAST({x} AS DATE)"}[kind]


class _Translator:
    def __init__(self, type_of: Callable[[str], str]) -> None:
        self._type_of = type_of

    def translate(self, node: exp.Expression) -> exp.Expression:
        """A node whose children are translated already. NotImplementedError names what has no translation."""
        if type(node) in _SAME:
            return node
        if (sql := self._special(node) or self._call(node)) is None:
            raise NotImplementedError(f"it uses {function_name(node)}")
        return exp.var(f"({sql})")

    def _arguments(self, node: exp.Expression) -> list[_Value]:
        given = [node.args.get(key) for key in node.arg_types]
        nodes = [item for value in given for item in (value if isinstance(value, list) else [value])]
        return [_Value(item, self._type_of) for item in nodes if isinstance(item, exp.Expression)]

    def _call(self, node: exp.Expression) -> str | None:
        name, values = function_name(node), self._arguments(node)
        if isinstance(node, exp.Concat | exp.DPipe):
            texts = [f"{value:text}" for value in values]
            return f"concat_ws({', '.join(texts)})" if isinstance(node, exp.ConcatWs) else " || ".join(texts)
        if isinstance(node, exp.Greatest | exp.Least):
            return f"{name}({', '.join(value.sql for value in values)})"
        if isinstance(node, exp.Pad) and len(values) == 3:
            return f"{'l' if node.args.get('is_left') else 'r'}pad({values[0]:text}, {values[1]}, {values[2]:text})"
        template = _TEMPLATES.get((name, len(values)))
        return template.format(*values) if template else None

    def _special(self, node: exp.Expression) -> str | None:
        if isinstance(node, exp.Cast):
            return _cast(_Value(node.this, self._type_of), node.to)
        if isinstance(node, exp.Round):
            return _round(_Value(node.this, self._type_of), node.args.get("decimals") or exp.Literal.number(0))
        if isinstance(node, exp.Add | exp.Sub):  # DuckDB makes a date and an interval a timestamp
            is_moment = self._type_of(_sql(node)) == "TIMESTAMP"
            whole_days = all(unit.name.upper().rstrip("S") in _DATE_UNITS for unit in _units(node))
            return _sql(node) if not is_moment else f"CAST({_sql(node)} AS DATE)" if whole_days else None
        if isinstance(node, exp.Like | exp.ILike):
            return _like(node, _Value(node.this, self._type_of))
        if isinstance(node, exp.RegexpLike):
            return _regexp_like(node.expression, _Value(node.this, self._type_of))
        if isinstance(node, exp.Trim):
            side = {"LEADING": "l", "TRAILING": "r"}.get(str(node.args.get("position")).upper(), "")
            characters = _sql(node.expression) if node.expression else "' '"
            return f"{side}trim({_Value(node.this, self._type_of):text}, {characters})"
        if isinstance(node, exp.Extract) and node.name.upper() in ("YEAR", "QUARTER", "MONTH", "DAY"):
            return f"{node.name}({_Value(node.expression, self._type_of):date})"
        if isinstance(node, exp.TsOrDsAdd) and node.text("unit").upper() == "DAY":
            return f"{_Value(node.this, self._type_of):date} + CAST({_sql(node.expression)} AS INT)"
        return None


def _units(node: exp.Expression) -> list[exp.Expression]:
    return [interval.args["unit"] for interval in node.find_all(exp.Interval) if interval.args.get("unit")]


def _like(node: exp.Expression, value: _Value) -> str:
    negation = "NOT " if node.args.get("negate") else ""
    fold = "full_lower" if isinstance(node, exp.ILike) else ""
    return f"{fold}({value:text}) {negation}LIKE {fold}({_sql(node.expression)}) ESCAPE '\\'"


def _regexp_like(pattern: exp.Expression, value: _Value) -> str | None:
    """Java and RE2 differ on classes within classes, and on ignoring the case of accented letters."""
    text = pattern.name
    if not pattern.is_string or re.search(r"\[[^]]*(\[|&&)", text) or ("(?i" in text and not text.isascii()):
        return None
    return f"regexp_matches({value:text}, {_sql(pattern)})"


def _cast(value: _Value, to: exp.DataType) -> str | None:
    x = value.sql
    if to.is_type("text") or to.is_type("date"):
        return format(value, "text" if to.is_type("text") else "date")
    if to.is_type(*_INTEGERS) and value.type == "VARCHAR":
        return rf"CASE WHEN regexp_full_match({x}, '\s*[+-]?\d+\s*') THEN TRY_CAST({x} AS {_sql(to)}) END"
    if to.is_type("double") and value.type == "VARCHAR":  # Spark takes 1d for 1, and DuckDB 1_000 for 1000
        return rf"TRY_CAST(regexp_replace(replace({x}, '_', '?'), '([\d.])[dDfF]\s*$', '\1') AS DOUBLE)"
    if to.is_type(*_INTEGERS) and value.type == "DOUBLE":
        return f"TRY_CAST(trunc({x}) AS {_sql(to)})"
    return f"TRY_CAST({x} AS {_sql(to)})" if to.is_type(*_INTEGERS, "double", "boolean") else None


def _round(value: _Value, decimals: exp.Expression) -> str:
    """Spark rounds a double's shortest decimal form, so that 2.675 goes up."""
    x, places = value.sql, _sql(decimals)
    if value.type != "DOUBLE":
        return f"round({x}, {places})"
    rounded = f"round(TRY_CAST(CAST({x} AS VARCHAR) AS DECIMAL(38, 20)), {places})"
    return f"coalesce(CAST(CAST({rounded} AS VARCHAR) AS DOUBLE), {x})"
