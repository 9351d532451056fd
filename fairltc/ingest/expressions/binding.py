"""Users' Spark SQL bound to columns, and changed where Spark's own meaning would be a trap."""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Callable

from sqlglot import exp

from fairltc.config.settings import Config
from fairltc.errors import ConfigError
from fairltc.ingest.expressions.kinds import compared_texts, kind_by_use, type_of, with_type
from fairltc.ingest.expressions.program import QUALIFIES, SELECTED, Input, KindOf, Program, Step
from fairltc.ingest.expressions.syntax import COMPARISONS, Node, call, name_of, parse, rewritten
from fairltc.notes import Caution
from fairltc.sources.parsing.values import Kind

EXACT_AGE = "_exact_issue_age"

_NUMBERS = ("integer", "double")
_COUNTING = ("date_add", "dateadd", "date_sub", "get", "element_at", "try_element_at")


def _forgiving(node: Node) -> Node:
    """Null where a cast or a division would fail, doubles for decimal constants, and days between two dates.

    A column of numbers is always double, so what Spark defines for integers alone is made to take doubles too.
    """
    left, right = (type_of(side) if isinstance(side, exp.Condition) else None for side in (node.this, node.expression))
    match node:
        case exp.Cast():
            return exp.TryCast(this=node.this, to=node.to, safe=True)
        case exp.Literal() if node.is_number and not (node.is_int and int(node.name) < 2**63):
            return _cast(exp.Literal.string(node.name), "double")
        case exp.IntDiv() if left in _NUMBERS and right in _NUMBERS:
            return _cast(exp.Div(this=node.this, expression=_unless_zero(node.expression)), "bigint")
        case exp.Div() | exp.Mod() | exp.IntDiv():
            node.set("expression", _unless_zero(node.expression))
        case exp.Sub() if left == right == "date" and not _is_used_as_interval(node):
            return call("datediff", node.this, node.expression)
        case exp.Add() | exp.Sub() if left == "date" and right in _NUMBERS:
            return call(
                "date_add" if isinstance(node, exp.Add) else "date_sub", node.this, _cast(node.expression, "int")
            )
        case exp.Add() if left in _NUMBERS and right == "date":
            return call("date_add", node.expression, _cast(node.this, "int"))
        case exp.Anonymous() if name_of(node) == "pmod" and len(node.expressions) == 2:
            return call("pmod", node.expressions[0], _unless_zero(node.expressions[1]))
        case exp.Anonymous() if name_of(node) in _COUNTING and len(node.expressions) == 2:
            subject, count = node.expressions
            if type_of(subject) != "any" and type_of(count) in _NUMBERS:
                return call(name_of(node), subject, _cast(count, "int"))
        case exp.Anonymous() if name_of(node) in ("size", "cardinality") and _types(node.expressions) == ["list"]:
            return call("array_size", *node.expressions)  # outside ANSI mode, the size of null would be -1
        case exp.Bracket() if left == "list" and _types(node.expressions) == ["double"]:
            node.set("expressions", [_cast(node.expressions[0], "int")])
    return node


def _types(nodes: list[Node]) -> list[str]:
    return [type_of(node) for node in nodes]


def _cast(node: Node, to: str) -> Node:
    return exp.TryCast(this=node, to=exp.DataType.build(to), safe=True)


def _unless_zero(divisor: Node) -> Node:
    return divisor if divisor.is_int and divisor.to_py() else call("nullif", divisor, exp.Literal.number(0))


def _is_used_as_interval(difference: Node) -> bool:
    """As in `issued - born > INTERVAL 30 DAYS`, and extract(day from issued - born)."""
    while isinstance(difference.parent, exp.Paren):
        difference = difference.parent
    parent = difference.parent
    if parent is None:
        return False
    beside_interval = any(isinstance(side.unnest(), exp.Interval) for side in parent.iter_expressions())
    is_operator = isinstance(parent, (*COMPARISONS, exp.Between, exp.Add, exp.Sub, exp.Div))
    return beside_interval if is_operator else name_of(parent) in ("date_part", "datepart")


def _typed(node: Node) -> Node:
    changed = _forgiving(node)
    type_of(changed)  # children first, so that no type takes a deep recursion to find
    return changed


def _check_dates(tree: Node, setting: str) -> None:
    """A constant that is no date would be null in every row."""
    for cast in tree.find_all(exp.Cast):
        if cast.to.is_type("date") and cast.this.is_string:
            found = re.fullmatch(r"(\d{4})(?:-(\d\d?)(?:-(\d\d?)(?:[ T].*)?)?)?", cast.this.name.strip())
            try:
                dt.date(*map(int, found.groups("1") if found else "000"))
            except ValueError:
                raise ConfigError(f"{setting}: {cast.this.name!r} is not a date. Write it as '2020-12-31'.") from None


def _lost_backslashes(text: str, setting: str) -> list[str]:
    quoted = re.findall(r"""(?s)`[^`]*`|\b[rR]'[^']*'|\b[rR]"[^"]*"|('(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*")""", text)
    lost = [escape for escape in re.findall(r"(?s)\\.", "".join(quoted)) if escape[1] in "dDsSwW.|+*?()[]$^"]
    return [
        Caution(
            f"{setting}: Spark SQL drops a single backslash, so {escape} stands for a plain {escape[1]} there. "
            f"In a pattern, write \\{escape}, or put r before the quotes."
        )
        for escape in lost[:1]
    ]


def _name(column: exp.Column) -> str:
    """There is one table, so a dot belongs to the name."""
    return ".".join(part.name for part in column.parts).strip()


class Compiler:
    """Turns `derive`, `where` and `eligible` into a Program. See `program_of`."""

    def __init__(self, config: Config, has: Callable[[str], bool], kind_of: KindOf) -> None:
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
        used_as: dict[str, Kind | None] = {}
        for step, tree in reversed(trees.items()):  # a derived column is used by those after it
            used_as[step] = self._only_use(derived[step]) if step in derived else "boolean"
            for column in tree.find_all(exp.Column):
                if kind := kind_by_use(column, used_as[step]):
                    self._uses[_name(column).casefold()].add(kind)
        for name in self._date_columns():
            self._uses[name.casefold()] = self._uses[name.casefold()] or {"date"}
        for step, tree in trees.items():
            self._add(step, *given[step], tree, used_as[step])
            if step in derived:
                self._program.derived[derived[step].casefold()] = step
        return self._program

    def _only_use(self, name: str) -> Kind | None:
        uses = self._uses[name.casefold()]
        return next(iter(uses)) if len(uses) == 1 else None

    def _date_columns(self) -> list[str]:
        """Those that settings name as dates. Written as 20200131, they would otherwise be taken for numbers."""
        policies, history = self._config.policies, self._config.history
        times = (history.start, history.end, history.time) if history and policies.birth_date else ()
        return [name for name in (policies.birth_date, policies.issue_date, *times) if name]

    def _add(self, step: str, setting: str, text: str, tree: Node, used_as: Kind | None = None) -> None:
        _check_dates(tree, setting)
        self._program.notes += _lost_backslashes(text, setting)
        root, program = exp.Paren(this=tree), self._program
        columns = list(root.find_all(exp.Column))
        names = [self._bind(column, step, setting, kind_by_use(column, used_as)) for column in columns]
        needs = set(names)
        for column, name in zip(columns, names, strict=True):
            if name in program.steps:
                needs |= program.steps[name].needs
                gives = type_of(program.steps[name].tree).replace("null", "text")
            else:
                gives = program.inputs[name].kind.replace("number", "double")
            column.replace(with_type(exp.column(name), gives))
        program.steps[step] = Step(setting, text, rewritten(root.this, _typed), frozenset(needs))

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
        kind = self._kind_of(name, kind or self._only_use(name), setting)
        literals = compared_texts(column) if kind == "text" else ()
        source = Input(name, kind, literals, self._config.policies.keeps_case(name))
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
