"""An expression in DuckDB's SQL, with the meaning that it has in Spark's ANSI mode.

Every conversion is written out, so that none of DuckDB's own rules for types applies. Another answer would be another
price, so only what is known to agree is translated: NotImplementedError names anything else.
"""

import re
from collections.abc import Mapping

from sqlglot import exp

from fairltc.errors import suggest
from fairltc.ingest.expressions import java
from fairltc.ingest.expressions.functions import FUNCTIONS, function
from fairltc.ingest.expressions.kinds import common_type, number_type, type_of
from fairltc.ingest.expressions.syntax import COMPARISONS, Node, name_of

SQL_TYPES = {"integer": "BIGINT", "double": "DOUBLE", "text": "VARCHAR", "date": "DATE", "boolean": "BOOLEAN"}

_LONGEST_SQL = 1_000_000  # templates repeat their arguments, so deep nesting multiplies the text
_ARITHMETIC = {exp.Add: "+", exp.Sub: "-", exp.Mul: "*", exp.Div: "/", exp.Mod: "%"}
_DATE = r"^\s*(\d{4})(?:-(\d\d?)(?:-(\d\d?)(?:[ T].*)?)?)?\s*$"
_CASTS = {
    ("double", "text"): "java_text({0})",
    ("double", "integer"): "TRY_CAST(trunc({0}) AS BIGINT)",
    ("double", "boolean"): "{0} <> 0",
    ("text", "integer"): r"CASE WHEN regexp_full_match({0}, '\s*[+-]?\d+\s*') THEN TRY_CAST({0} AS BIGINT) END",
    # Spark takes 1d for 1, and DuckDB 1_000 for 1000.
    ("text", "double"): r"TRY_CAST(regexp_replace(replace({0}, '_', '?'), '([\d.])[dDfF]\s*$', '\1') AS DOUBLE)",
    ("text", "boolean"): (
        r"CASE WHEN regexp_full_match({0}, '(?i)\s*(t|true|y|yes|1)\s*') THEN true "
        r"WHEN regexp_full_match({0}, '(?i)\s*(f|false|n|no|0)\s*') THEN false END"
    ),
    # Spark takes '2020' for the first of January, and drops whatever follows a day.
    ("text", "date"): (
        r"CASE WHEN regexp_matches({0}, '{date}') THEN TRY_CAST(regexp_replace(regexp_replace("
        r"{0}, '{date}', '\1-\2-\3'), '-\B', '-1', 'g') AS DATE) END"
    ),
    **{(given, "text"): "CAST({0} AS VARCHAR)" for given in ("integer", "boolean", "date")},
    **{(given, "double"): "CAST({0} AS DOUBLE)" for given in ("integer", "boolean")},
    ("boolean", "integer"): "CAST({0} AS BIGINT)",
    ("integer", "boolean"): "{0} <> 0",
}


def translate(tree: Node) -> str:
    translator = _Translator()
    for node in reversed(list(tree.walk())):  # children first
        translator.add(node)
    return translator.sql(tree)


def _quoted(text: str) -> str:
    return "'" + text.replace("'", "''") + "'"


def _constant(node: Node, user: str) -> str:
    if not (node.is_string or isinstance(node, exp.Var)):
        raise NotImplementedError(f"it gives {user} a pattern or unit that is not a constant")
    return node.name


def _or_error(sql: str, given: str, complaint: str) -> str:
    message = f"concat('''', {given}, ''' ', {_quoted(complaint)})"
    return f"(CASE WHEN {given} IS NOT NULL THEN coalesce({sql}, error({message})) END)"


class _Translator:
    def __init__(self) -> None:
        self._done: dict[int, str | NotImplementedError] = {}

    def add(self, node: Node) -> None:
        """A node with no translation is an error only if its value is asked for, which that of a type is not."""
        try:
            sql, gives = self._translate(node), SQL_TYPES.get(type_of(node))
            if len(sql) > _LONGEST_SQL:
                raise NotImplementedError("its functions are nested too deeply")
            needs_type = gives and isinstance(node, exp.Anonymous | exp.Case)
            self._done[id(node)] = f"CAST({sql} AS {gives})" if needs_type else f"({sql})"
        except NotImplementedError as error:
            self._done[id(node)] = error

    def sql(self, node: Node) -> str:
        if isinstance(done := self._done[id(node)], NotImplementedError):
            raise done
        return done

    def _cast(self, node: Node, to: str) -> str:
        """Null where a value does not convert."""
        sql, given = self.sql(node), type_of(node)
        if given == to != "any":
            return sql
        if given == "null" and to in SQL_TYPES:
            return f"CAST(NULL AS {SQL_TYPES[to]})"
        if (given, to) not in _CASTS:
            raise NotImplementedError(f"it uses {given} as {to}" if to != "any" else "it mixes types that do not mix")
        return f"({_CASTS[given, to].format(sql, date=_DATE)})"

    def _as(self, node: Node, to: str) -> str:
        """An implicit conversion, which fails where a value does not convert."""
        sql, given = self._cast(node, to), type_of(node)
        if to != "text" and given not in ("text", "null", to) and "boolean" in (given, to):
            raise NotImplementedError(f"it uses {given} as {to}")
        can_fail = given != to and (given == "text" or (given, to) == ("double", "integer"))
        return _or_error(sql, self.sql(node), f"cannot be read as {to}") if can_fail else sql

    def _alike(self, *nodes: Node) -> list[str]:
        return [self._as(node, common_type(nodes)) for node in nodes]

    def _condition(self, node: Node) -> str:
        return self._as(node, "boolean")

    def _compared(self, left: Node, operator: str, right: Node) -> str:
        return f" {operator} ".join(self._alike(left, right))

    def _translate(self, node: Node) -> str:
        if type(node) in COMPARISONS:
            return self._compared(node.this, COMPARISONS[type(node)], node.expression)
        if type(node) in _ARITHMETIC:
            return self._arithmetic(node)
        match node:
            case exp.Column():
                return node.name
            case exp.Null() | exp.Boolean():
                return node.sql()
            case exp.Literal():
                return _quoted(node.name) if node.is_string else f"CAST({node.name} AS BIGINT)"
            case exp.Paren():
                return self.sql(node.this)
            case exp.Neg():
                return f"-{self._as(node.this, type_of(node))}"
            case exp.Not():
                return f"NOT {self._condition(node.this)}"
            case exp.And() | exp.Or():
                return self._connective(node)
            case exp.Case():
                return self._case(node)
            case exp.Cast():
                return self._explicit_cast(node)
            case exp.DPipe():
                return self._call("concat", [node.this, node.expression])
            case exp.Bracket():
                return self._call("subscript", [node.this, *node.expressions])
            case exp.Anonymous():
                return self._call(name_of(node), node.expressions)
        return f"{'NOT ' if node.args.get('negate') else ''}({self._predicate(node)})"

    def _predicate(self, node: Node) -> str:
        match node:
            case exp.Is(expression=exp.Null()):
                return f"{self.sql(node.this)} IS NULL"
            case exp.Is(expression=exp.Boolean()):
                return f"{self._condition(node.this)} IS NOT DISTINCT FROM {self.sql(node.expression)}"
            case exp.In() if node.expressions:
                value, *options = self._alike(node.this, *node.expressions)
                return f"{value} IN ({', '.join(options)})"
            case exp.Between():
                low, high = node.args["low"], node.args["high"]
                return f"{self._compared(node.this, '>=', low)} AND {self._compared(node.this, '<=', high)}"
            case exp.Like() | exp.ILike():
                fold = "java_lower" if isinstance(node, exp.ILike) else ""
                value, pattern = (f"{fold}({self._as(side, 'text')})" for side in (node.this, node.expression))
                return f"{value} LIKE {pattern} ESCAPE '\\'"
            case exp.RegexpLike():
                return self._call("regexp_like", [node.this, node.expression])
        raise NotImplementedError(f"it uses {name_of(node)}")

    def _connective(self, node: Node) -> str:
        """Spark looks at the right side only if it must, which matters where that side can fail."""
        left, right = self._condition(node.this), self._condition(node.expression)
        both, decisive = f"{left} {node.key} {right}", isinstance(node, exp.Or)
        can_fail = "error(" in right or "make_date(" in right
        return f"CASE WHEN {left} = {decisive} THEN {decisive} ELSE {both} END" if can_fail else both

    def _case(self, node: Node) -> str:
        gives, default, parts = type_of(node), node.args.get("default"), []
        for branch in node.args["ifs"]:
            test = self._compared(node.this, "=", branch.this) if node.this else self._condition(branch.this)
            parts.append(f"WHEN {test} THEN {self._as(branch.args['true'], gives)}")
        return f"CASE {' '.join(parts)} ELSE {self._as(default, gives) if default else 'NULL'} END"

    def _arithmetic(self, node: Node) -> str:
        sides, operator = [node.this, node.expression], _ARITHMETIC[type(node)]
        if type_of(node) == "date":
            interval = node.expression.unnest()
            if not (isinstance(interval, exp.Interval) and re.fullmatch(r"-?\d+", interval.name)):
                raise NotImplementedError("it uses an interval that is not a whole number of one unit")
            return f"CAST({self.sql(node.this)} {operator} INTERVAL ({interval.name}) {interval.text('unit')} AS DATE)"
        if number_type(sides) == "any" or common_type(sides) == "text":
            for side in sides:
                self.sql(side)  # a side with no translation is the likelier cause
            raise NotImplementedError(f"it computes {type_of(sides[0])} {operator} {type_of(sides[1])}")
        return f" {operator} ".join(self._alike(*sides))

    def _explicit_cast(self, node: Node) -> str:
        if (to := type_of(node)) == "any":
            raise NotImplementedError(f"it casts to {node.to.sql('spark').lower()}, where double or round may serve")
        sql = self._cast(node.this, to)
        return f"CAST(TRY_CAST({sql} AS {node.to.sql('duckdb')}) AS BIGINT)" if to == "integer" else sql

    def _call(self, name: str, arguments: list[Node]) -> str:
        if (sql := self._special_call(name, arguments)) is not None:
            return sql
        known = function(name, len(arguments))
        if known is None or known.template is None:
            hint = "" if name in FUNCTIONS else suggest(name, FUNCTIONS)
            raise NotImplementedError(f"it uses {name}" + f". {hint}" * hint.startswith("Did"))
        parameters, template = list(zip(arguments, known.parameters, strict=True)), known.template
        if isinstance(template, Mapping):
            unit = _constant(arguments[known.parameters.index("unit")], name).lower()
            if unit not in template:
                raise NotImplementedError(f"it uses {name} in {unit}")
            template = template[unit]
        shared = [node for node, parameter in parameters if parameter in ("same", "number")]
        types = {"same": common_type(shared), "number": number_type(shared)}
        values = [
            self._argument(name, node, types.get(parameter, parameter), parameter) for node, parameter in parameters
        ]
        if name == "regexp_replace":
            values[2] = _quoted(java.replacement(arguments[2].name, arguments[1].name))
        if name == "regexp_extract":
            group = arguments[2] if len(arguments) > 2 else exp.Literal.number(1)
            if not (group.is_int and 0 <= int(group.to_py()) <= java.checked_pattern(arguments[1].name).groups):
                raise NotImplementedError("it extracts a group that the pattern lacks, where 0 is the whole match")
        return template.format(*values, all=", ".join(values))

    def _argument(self, name: str, node: Node, expected: str, parameter: str) -> str:
        match parameter:
            case "any":
                return self.sql(node)
            case "unit" | "replacement":
                return _constant(node, name)
            case "pattern":
                return _quoted(java.checked_pattern(_constant(node, name)).pattern)
            case "separator":
                return _quoted(java.checked_separator(_constant(node, name)))
            case "format":
                return _quoted(java.date_format(_constant(node, name))[0])
        return self._as(node, expected)

    def _special_call(self, name: str, arguments: list[Node]) -> str | None:
        """The functions that no template can express."""
        match name, arguments:
            case "concat", [_, *_]:
                return " || ".join(self._as(argument, "text") for argument in arguments)
            case "nullif", [value, other]:
                return f"CASE WHEN {self._compared(value, '=', other)} THEN NULL ELSE {self.sql(value)} END"
            case "round", [value]:
                return self._round(value, 0)
            case "round", [value, places] if places.is_int and abs(places.to_py()) < 18:
                return self._round(value, places.to_py())
            case "to_date" | "try_to_date", [value, pattern] if type_of(value) == "text":
                codes, shape = java.date_format(_constant(pattern, name))
                if "%Y" not in codes or (codes.endswith("d") and not re.search("[mb]", codes)):
                    raise NotImplementedError(f"it reads a date by {pattern.name!r}, which lacks a year or a month")
                text = self.sql(value)
                sql = f"CASE WHEN regexp_full_match({text}, '{shape}') THEN try_strptime({text}, '{codes}') END"
                return _or_error(sql, text, f"is not a date as {pattern.name}") if name == "to_date" else sql
        return None

    def _round(self, node: Node, places: int) -> str:
        """Spark rounds a double's shortest decimal form, so that 2.675 goes up."""
        value = self._as(node, number_type([node]))
        rounded = f"round(TRY_CAST(CAST({value} AS VARCHAR) AS DECIMAL(38, 19)), {places})"
        return f"coalesce(CAST(CAST({rounded} AS VARCHAR) AS DOUBLE), {value})"
