"""Users' Spark SQL as a tree that means what Spark would take it to mean.

sqlglot is made to translate between dialects. Left to itself it writes log10(x) back as log(10, x), which rounds
otherwise, and it ranks some operators as other databases do. So calls are kept as written, and chains are regrouped.
"""

import re
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import sqlglot
from sqlglot import exp
from sqlglot.tokens import Token, TokenType

from fairltc.config import limits
from fairltc.errors import ConfigError

Node: TypeAlias = Any  # sqlglot's base class differs between its versions

COMPARISONS = {
    **{exp.EQ: "=", exp.NEQ: "<>", exp.GT: ">", exp.GTE: ">=", exp.LT: "<", exp.LTE: "<="},
    **{exp.NullSafeEQ: "IS NOT DISTINCT FROM", exp.NullSafeNEQ: "IS DISTINCT FROM"},
}
PREDICATES = (exp.Is, exp.In, exp.Between, exp.Like, exp.ILike, exp.RegexpLike, exp.Escape)

# Spark's operators, from the tightest to the loosest.
_RANKS = (
    (exp.Mul, exp.Div, exp.Mod, exp.IntDiv),
    (exp.Add, exp.Sub, exp.DPipe),
    (exp.BitwiseLeftShift, exp.BitwiseRightShift),
    (exp.BitwiseAnd,),
    (exp.BitwiseXor,),
    (exp.BitwiseOr,),
    tuple(COMPARISONS),
)
_RANK = {operator: rank for rank, operators in enumerate(_RANKS) for operator in operators}
# Words that may stand before a bracket without being a plain call.
_GRAMMAR = re.compile(
    r"and|or|not|in|is|case|when|then|else|between|[ir]?like|regexp|div|escape|any|all|some|exists|interval|as|select"
    r"|from|for|both|leading|trailing|placing|over|filter|(try_)?cast|extract|trim|substr(ing)?|position|overlay"
)
_AS_WRITTEN = "as_written_"
_CASTS = ("tinyint", "smallint", "int", "bigint", "float", "double", "string", "boolean", "date")
_WITH_UNIT = re.compile(r"(date_?|time|timestamp)(add|diff)")
_NOT_A_VALUE = (exp.Query, exp.Table, exp.Star, exp.Dot, exp.Placeholder, exp.Parameter, exp.AggFunc, exp.Window)
# These run code, read outside the row, multiply rows, or give another answer on another day.
_REFUSED = re.compile(
    r"(try_)?reflect|java_method|identifier|(try_|list_)?secrets?|read_.*|http_request|ai_.*|input_file_.*|xpath.*"
    r"|(pos)?explode.*|inline.*|stack|json_tuple|rand(n|om|str)?|uniform|uuid|shuffle|now|curdate|getdate"
    r"|current_.*|localtimestamp|session_user|user|monotonically_increasing_id|spark_partition_id"
)


def parse(text: str, setting: str) -> Node:
    """One expression over the columns of one row."""
    too_much = ConfigError(
        f"{setting}: it is longer than {limits.SQL_CHARACTERS:,} characters, or nested too deeply. "
        "Split it among derived columns, or use IN for a chain of ORs."
    )
    if len(text) > limits.SQL_CHARACTERS:
        raise too_much
    try:
        spark = sqlglot.Dialect.get_or_raise("spark")
        trees = spark.parser().parse(list(_with_calls_hidden(spark.tokenize(text))), text)
    except (sqlglot.errors.SqlglotError, RecursionError) as error:
        if isinstance(error.__cause__ or error, RecursionError):
            raise too_much from None
        details = getattr(error, "errors", None)
        place = f" near {details[0]['highlight']!r}" if details else ""
        raise ConfigError(f"{setting}: {text[:200]!r} is not valid Spark SQL{place}. Correct it.") from None
    is_one = len(trees) == 1 and isinstance(trees[0], exp.Condition | exp.RegexpLike)
    if is_one and _depth(trees[0]) > limits.SQL_DEPTH:
        raise too_much
    tree = rewritten(trees[0], _plain) if is_one else None
    if tree is None or tree.find(*_NOT_A_VALUE) or any(map(_is_aggregate, tree.walk())):
        raise ConfigError(
            f"{setting}: {text[:200]!r} is not an expression over one row's columns. Remove any statement, subquery, "
            "aggregate or alias, and put a name with spaces in `backticks`."
        )
    tree = rewritten(tree, _regrouped)
    _check(tree, setting)
    return tree


def rewritten(tree: Node, change: Callable[[Node], Node]) -> Node:
    """A copy with `change` applied to every node, children first."""
    root = exp.Paren(this=tree.copy())
    for node in reversed(list(root.this.walk())):
        parent, key, index = node.parent, node.arg_key, node.index
        if (changed := change(node)) is not node:
            parent.set(key, changed, index)
    return root.this.pop()


def call(name: str, *arguments: Node) -> Node:
    """A call of one of Spark's functions. Arguments that are None are left out."""
    return exp.Anonymous(this=name, expressions=[argument for argument in arguments if argument is not None])


def name_of(node: Node) -> str:
    """The name of a function, or else sqlglot's name for the construct, in lower case."""
    if isinstance(node, exp.Anonymous):
        return node.name.lower()
    return node.sql_name().lower() if isinstance(node, exp.Func) else node.key


def _with_calls_hidden(tokens: list[Token]) -> Iterator[Token]:
    """Each function under a name that sqlglot does not know, and so leaves alone."""
    for index, token in enumerate(tokens):
        before = tokens[index - 1].token_type if index else None
        opens = index + 1 < len(tokens) and tokens[index + 1].token_type == TokenType.L_PAREN
        is_word = token.token_type != TokenType.STRING and token.text.isidentifier()
        is_type = before in (TokenType.ALIAS, TokenType.DCOLON)
        if opens and is_word and not is_type and not _GRAMMAR.fullmatch(token.text.lower()):
            token.token_type, token.text = TokenType.VAR, _AS_WRITTEN + token.text.lower()
        yield token


def _plain(node: Node) -> Node:
    """One form for what Spark lets people write in several."""
    given = node.args.get
    match node:
        case exp.Anonymous():
            return _plain_call(node.name.removeprefix(_AS_WRITTEN), node.expressions)
        case exp.RawString():
            return exp.Literal.string(node.name)
        case exp.Concat():  # texts side by side
            return call("concat", *node.expressions)
        case exp.Substring():
            return call("substring", node.this, given("start"), given("length"))
        case exp.StrPosition():
            return call("locate", given("substr"), node.this, given("position"))
        case exp.Extract():
            return call("date_part", exp.Literal.string(node.name), node.expression)
        case exp.Trim():
            side = {"LEADING": "ltrim", "TRAILING": "rtrim"}.get(str(given("position")).upper())
            return call(side, node.expression, node.this) if side else call("btrim", node.this, node.expression)
        case exp.Add(this=exp.Interval(), arg_key="expression") if type(node.parent) in _RANK:
            return exp.Paren(this=node)  # sqlglot's sum for INTERVAL 1 YEAR 2 MONTHS
    return node


def _plain_call(name: str, arguments: list[Node]) -> Node:
    if name in _CASTS and len(arguments) == 1:
        return exp.Cast(this=arguments[0], to=exp.DataType.build(name, dialect="spark"))
    if name in ("mod", "try_mod", "try_divide") and len(arguments) == 2:
        left, right = (exp.Paren(this=argument) for argument in arguments)
        return exp.Paren(this=(exp.Div if name == "try_divide" else exp.Mod)(this=left, expression=right))
    if _WITH_UNIT.fullmatch(name) and len(arguments) == 3 and isinstance(arguments[0], exp.Column):
        return call(name, exp.var(arguments[0].name), *arguments[1:])
    return call(name, *arguments)


def _regrouped(node: Node) -> Node:
    """An operator whose operands are in order already, ranked against them as Spark would rank it."""
    if (rank := _RANK.get(type(node))) is None:
        return node
    left, right = node.this, node.expression
    if _RANK.get(type(left), -1) > rank:
        node.set("this", left.expression)
        left.set("expression", _regrouped(node))
        return left
    is_negated = isinstance(right, exp.Not) and isinstance(right.this, PREDICATES)
    if is_negated or isinstance(right, PREDICATES) or _RANK.get(type(right), -1) >= rank:
        node.set("expression", right.this)
        right.set("this", _regrouped(node))
        return _regrouped(right)
    return node


def _is_aggregate(node: Node) -> bool:
    known = exp.FUNCTION_BY_NAME.get(node.name.upper()) if isinstance(node, exp.Anonymous) else None
    return known is not None and issubclass(known, exp.AggFunc)


def _check(tree: Node, setting: str) -> None:
    for test in tree.find_all(exp.Predicate):
        if isinstance(test.this, exp.Literal) and test.this.is_string and not test.find(exp.Column):
            raise ConfigError(
                f"{setting}: {test.this.name!r} is in quotes, so it is a text and no column is tested. "
                "Put a column's name in `backticks`."
            )
    for name in map(name_of, tree.find_all(exp.Func)):
        if _REFUSED.fullmatch(name):
            raise ConfigError(f"{setting}: {name} is refused, for its result does not follow from the row. Remove it.")


def _depth(tree: Node) -> int:
    depth, level = 0, [tree]
    while level:
        depth, level = depth + 1, [child for node in level for child in node.iter_expressions()]
    return depth
