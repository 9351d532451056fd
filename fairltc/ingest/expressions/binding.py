"""Users' Spark SQL: parsed, checked, and bound to columns."""

import re
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import sqlglot
from sqlglot import exp

from fairltc.config import limits
from fairltc.config.settings import Config
from fairltc.errors import ConfigError
from fairltc.ingest.expressions.kinds import compared_texts, kind_by_use
from fairltc.ingest.expressions.program import QUALIFIES, SELECTED, Input, Program, Step
from fairltc.sources.parsing.values import Kind

EXACT_AGE = "_exact_issue_age"

_NOT_A_VALUE = (exp.Query, exp.Table, exp.Star, exp.Dot, exp.Placeholder, exp.Parameter, exp.AggFunc, exp.Window)
# These run code, read outside the row, multiply rows, or give another answer on another day.
_REFUSED = re.compile(
    r"(try_)?reflect|java_method|identifier|(try_|list_)?secrets?|read_.*|http_request|ai_.*|input_file_.*|xpath.*"
    r"|(pos)?explode.*|inline.*|stack|json_tuple|rand(n|om|str)?|uniform|uuid|shuffle|now|curdate|getdate"
    r"|current_.*|localtimestamp|session_user|user|monotonically_increasing_id|spark_partition_id"
)


def parse(text: str, setting: str) -> exp.Expression:
    """One expression over the columns of one row."""
    too_much = ConfigError(
        f"{setting}: it is longer than {limits.SQL_CHARACTERS:,} characters, or nested too deeply. "
        "Split it among derived columns, or use IN for a chain of ORs."
    )
    if len(text) > limits.SQL_CHARACTERS:
        raise too_much
    try:
        trees = sqlglot.parse(text, read="spark")
    except (sqlglot.errors.SqlglotError, RecursionError) as error:
        if isinstance(error.__cause__ or error, RecursionError):
            raise too_much from None
        details = getattr(error, "errors", None)
        place = f" near {details[0]['highlight']!r}" if details else ""
        raise ConfigError(f"{setting}: {text[:200]!r} is not valid Spark SQL{place}. Correct it.") from None
    tree: Any = trees[0]
    if len(trees) > 1 or not isinstance(trees[0], exp.Condition) or tree.find(*_NOT_A_VALUE):
        raise ConfigError(
            f"{setting}: {text[:200]!r} is not an expression over one row's columns. Remove any statement, subquery, "
            "aggregate or alias, and put a name with spaces in `backticks`."
        )
    if _depth(tree) > limits.SQL_DEPTH:
        raise too_much
    for test in tree.find_all(exp.Predicate):
        if isinstance(test.this, exp.Literal) and test.this.is_string and not test.find(exp.Column):
            raise ConfigError(
                f"{setting}: {test.this.name!r} is in quotes, so it is a text and no column is tested. "
                "Put a column's name in `backticks`."
            )
    for name in map(function_name, tree.find_all(exp.Func)):
        if _REFUSED.fullmatch(name):
            raise ConfigError(f"{setting}: {name} is refused, for its result does not follow from the row. Remove it.")
    return tree


def _depth(tree: exp.Expression) -> int:
    depth, level = 0, [tree]
    while level:
        depth, level = depth + 1, [child for node in level for child in node.iter_expressions()]
    return depth


def function_name(node: exp.Expression) -> str:
    """In lower case, as sqlglot knows it."""
    if isinstance(node, exp.Anonymous):
        return node.name.lower()
    return node.sql_name().lower() if isinstance(node, exp.Func) else node.key


def _forgiving(node: exp.Expression) -> exp.Expression:
    """The same node, giving null where ANSI mode would fail, and with doubles for Spark's decimal literals."""
    if isinstance(node, exp.Cast):
        return exp.TryCast(this=node.this, to=node.to, safe=True)
    if isinstance(node, exp.Div | exp.Mod | exp.IntDiv):
        node.set("expression", exp.Nullif(this=node.expression, expression=exp.Literal.number(0)))
    if isinstance(node, exp.Literal) and node.is_number and not node.is_int:
        return exp.TryCast(this=exp.Literal.string(node.name), to=exp.DataType.build("double"), safe=True)
    return node


def rewritten(tree: exp.Expression, change: Callable[[exp.Expression], exp.Expression]) -> exp.Expression:
    """A copy with `change` applied to every node, children first."""
    root = exp.Paren(this=tree.copy())
    for node in reversed(list(root.this.walk())):
        parent, key, index = node.parent, node.arg_key, node.index
        if (changed := change(node)) is not node:
            parent.set(key, changed, index)
    return root.this.pop()


def _name(column: exp.Column) -> str:
    """There is one table, so a dot belongs to the name."""
    return ".".join(part.name for part in column.parts).strip()


class Compiler:
    """Turns `derive`, `where` and `eligible` into a Program. See `program_of`."""

    def __init__(self, config: Config, has: Callable[[str], bool], kind_of: Callable[[str, Kind | None, str], Kind]):
        self._config, self._has, self._kind_of = config, has, kind_of
        self._program = Program()
        self._uses: dict[str, set[Kind]] = defaultdict(set)  # how each column is used, in any expression

    def program(self) -> Program:
        policies = self._config.policies
        derived = {f"d{number}": name for number, name in enumerate(policies.derive)}
        given = {step: (f"policies.derive.{name}", policies.derive[name]) for step, name in derived.items()}
        given |= {
            SELECTED: ("policies.where", policies.where or ""),
            QUALIFIES: ("eligible", self._config.eligible or ""),
        }
        trees = {step: parse(text, setting) for step, (setting, text) in given.items() if text}
        for column in (column for tree in trees.values() for column in tree.find_all(exp.Column)):
            if kind := kind_by_use(column):
                self._uses[_name(column).casefold()].add(kind)
        for step, tree in trees.items():
            self._add(step, *given[step], tree)
            if step in derived:
                self._program.derived[derived[step].casefold()] = step
        return self._program

    def _add(self, step: str, setting: str, text: str, tree: exp.Expression) -> None:
        root, steps = exp.Paren(this=tree), self._program.steps
        needs: set[str] = set()
        for column in list(root.find_all(exp.Column)):
            is_condition = step in (SELECTED, QUALIFIES) and column is tree
            bound = self._bind(column, step, setting, "boolean" if is_condition else kind_by_use(column))
            needs |= {bound, *(steps[bound].needs if bound in steps else ())}
            column.replace(exp.column(bound))
        steps[step] = Step(setting, text, rewritten(root.this, _forgiving), frozenset(needs))

    def _bind(self, column: exp.Column, step: str, setting: str, kind: Kind | None) -> str:
        """The input or step that a name stands for."""
        program, name = self._program, _name(column)
        key = name.casefold()
        is_column = key in program.derived or self._has(name)
        if key == "issue_age" and step != EXACT_AGE and (step == QUALIFIES or not is_column):
            if EXACT_AGE not in program.steps:
                self._add(EXACT_AGE, setting, "issue_age", parse(self._exact_age(), setting))
            return EXACT_AGE
        if key in program.derived:
            return program.derived[key]
        elsewhere = next(iter(self._uses[key])) if len(self._uses[key]) == 1 else None
        kind = self._kind_of(name, kind or elsewhere, setting)
        source = Input(name, kind, compared_texts(column) if kind == "text" else ())
        bound = next((bound for bound, known in program.inputs.items() if known == source), f"s{len(program.inputs)}")
        program.inputs[bound] = source
        return bound

    def _exact_age(self) -> str:
        """`ages.exact_age` in SQL."""

        def cast(name: str | None, kind: str) -> str:
            return f"CAST({exp.Identifier(this=name, quoted=True).sql('spark')} AS {kind})"

        policies = self._config.policies
        if policies.issue_age:
            return cast(policies.issue_age, "DOUBLE")
        born, issued = cast(policies.birth_date, "DATE"), cast(policies.issue_date, "DATE")
        apart = f"(year({issued}) - year({born}))"
        years = f"({apart} - if(add_months({born}, 12 * {apart}) > {issued}, 1, 0))"
        last, following = f"add_months({born}, 12 * {years})", f"add_months({born}, 12 * ({years} + 1))"
        return f"{years} + datediff({issued}, {last}) / datediff({following}, {last})"
