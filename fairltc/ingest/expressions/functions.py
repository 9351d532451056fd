"""Spark's functions: what each takes and gives, and how DuckDB computes the same.

A signature reads `names(parameters) result`, and a last parameter that ends in `...` may be repeated. Besides the
types, a parameter may be `number` (integer or double, and a result of that name is the same), `same` (any one type),
`any`, or a constant: `unit`, `pattern`, `separator`, `replacement` or `format`. In a template, {0} is the first
argument, converted to its parameter's type, and {all} is every argument. Where there is a `unit`, each has a template.
"""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

Template = str | Mapping[str, str] | None  # None: only Spark computes it


class Function(NamedTuple):
    parameters: tuple[str, ...]
    result: str
    template: Template


def _positive(sql: str) -> str:
    return f"(CASE WHEN {sql} > 0 THEN {sql} END)"


def _at_least(least: int, sql: str) -> str:
    return f"(CASE WHEN {sql} < {least} THEN {least} ELSE {sql} END)"


def _whole(sql: str) -> str:
    """As Java makes a long of a double."""
    beyond = f"WHEN isnan({{0}}) THEN 0 WHEN {{0}} > 0 THEN {2**63 - 1} WHEN {{0}} < 0 THEN {1 - 2**63} - 1"
    return f"coalesce(TRY_CAST({sql} AS BIGINT), CASE {beyond} END)"


def _padded(side: str) -> str:
    return f"CASE WHEN {{2}} = '' THEN left({{0}}, {_LENGTH}) ELSE {side}pad({{0}}, CAST({{1}} AS INT), {{2}}) END"


def _item(index: str, fails: str) -> str:
    return f"CASE WHEN {fails} THEN error('a list of ' || len({{0}}) || ' has no item ' || {{1}}) ELSE {index} END"


def _ordinal(date: str) -> str:
    """Counts 32 to the month, so that a difference holds the whole months between two dates."""
    return f"((year({date}) * 12 + month({date})) * 32 + day({date}))"


_LENGTH = _at_least(0, "{1}")
_START = "(CASE WHEN {1} < 0 THEN length({0}) + {1} + 1 WHEN {1} = 0 THEN 1 ELSE {1} END)"
_FROM_ZERO = "{0}[CASE WHEN {1} >= 0 THEN {1} + 1 END]"
_MONTHS = f"(({_ordinal('{2}')} - {_ordinal('{1}')}) // 32)"
_MONTHS_BETWEEN = (
    "(date_diff('month', {1}, {0}) + if({0} = last_day({0}) AND {1} = last_day({1}), 0, (day({0}) - day({1})) / 31))"
)

_LOGIC: dict[str, Template] = {
    "if(boolean, same, same) same": "CASE WHEN {0} THEN {1} ELSE {2} END",
    "coalesce(same...) same": "coalesce({all})",
    "nvl ifnull(same, same) same": "coalesce({all})",
    "nvl2(any, same, same) same": "CASE WHEN {0} IS NULL THEN {2} ELSE {1} END",
    "greatest(same, same...) same": "greatest({all})",
    "least(same, same...) same": "least({all})",
    "isnull(any) boolean": "{0} IS NULL",
    "isnotnull(any) boolean": "{0} IS NOT NULL",
    "equal_null(same, same) boolean": "{0} IS NOT DISTINCT FROM {1}",
}
_NUMBERS: dict[str, Template] = {
    "abs(number) number": "abs({0})",
    "zeroifnull(number) number": "coalesce({0}, 0)",
    "nullifzero(number) number": "nullif({0}, 0)",
    "pmod(number, number) number": "CASE WHEN {0} % {1} < 0 THEN ({0} % {1} + {1}) % {1} ELSE {0} % {1} END",
    "floor(double) integer": _whole("floor({0})"),
    "ceil ceiling(double) integer": _whole("ceil({0})"),
    "sign signum(double) double": "CASE WHEN isnan({0}) OR {0} = 0 THEN {0} ELSE sign({0}) END",
    "sqrt(double) double": "CASE WHEN {0} < 0 THEN CAST('nan' AS DOUBLE) ELSE sqrt(abs({0})) END",
    "exp(double) double": "exp({0})",
    "pow power(double, double) double": "pow({0}, {1})",
    "ln log(double) double": f"ln({_positive('{0}')})",
    "log(double, double) double": f"ln({_positive('{1}')}) / ln({_positive('{0}')})",
    "log2(double) double": f"ln({_positive('{0}')}) / ln(2)",
    "log10(double) double": f"log10({_positive('{0}')})",
    # Kahan's correction keeps the digits of a small argument.
    "log1p(double) double": "if(1 + {0} = 1, {0}, ln(" + _positive("1 + {0}") + ") * ({0} / (1 + {0} - 1)))",
    "isnan(double) boolean": "coalesce(isnan({0}), false)",
    "nanvl(double, double) double": "CASE WHEN isnan({0}) THEN {1} ELSE {0} END",
    "pi() double": "pi()",
    "round bround(number) number": None,  # see on_duckdb for `round`
    "round bround(number, integer) number": None,
    "cbrt expm1 rint sin cos tan asin acos atan sinh cosh tanh degrees radians(double) double": None,
    "width_bucket(double, double, double, integer) integer": None,
    "format_number(double, any) text": None,
}
_TEXT: dict[str, Template] = {
    "concat(text...) text": None,  # see on_duckdb
    "concat_ws(text, text...) text": "concat_ws({all})",
    "upper ucase(text) text": "java_upper({0})",
    "lower lcase(text) text": "java_lower({0})",
    "length len char_length character_length(text) integer": "length({0})",
    "left(text, integer) text": f"left({{0}}, {_LENGTH})",
    "right(text, integer) text": f"right({{0}}, {_LENGTH})",
    "substring(text, integer) text": f"substring({{0}}, {_at_least(1, _START)})",
    "substring(text, integer, integer) text": (
        f"substring(left({{0}}, {_at_least(0, _START + ' + {2} - 1')}), {_at_least(1, _START)})"
    ),
    "btrim(text) text": "trim({0}, ' ')",
    "ltrim(text) text": "ltrim({0}, ' ')",
    "rtrim(text) text": "rtrim({0}, ' ')",
    "btrim(text, text) text": "trim({0}, {1})",
    "ltrim(text, text) text": "ltrim({1}, {0})",
    "rtrim(text, text) text": "rtrim({1}, {0})",
    "lpad(text, integer) text": "lpad({0}, CAST({1} AS INT), ' ')",
    "rpad(text, integer) text": "rpad({0}, CAST({1} AS INT), ' ')",
    "lpad(text, integer, text) text": _padded("l"),
    "rpad(text, integer, text) text": _padded("r"),
    "replace(text, text) text": "replace({0}, {1}, '')",
    "replace(text, text, text) text": "replace({0}, {1}, {2})",
    "translate(text, text, text) text": "translate({0}, {1}, {2})",
    "repeat(text, integer) text": f"repeat({{0}}, {_LENGTH})",
    "startswith(text, text) boolean": "starts_with({0}, {1})",
    "endswith(text, text) boolean": "ends_with({0}, {1})",
    "contains(text, text) boolean": "contains({0}, {1})",
    "instr(text, text) integer": "strpos({0}, {1})",
    "locate(text, text) integer": "strpos({1}, {0})",
    "split_part(text, text, integer) text": (
        "CASE WHEN {0} || {1} IS NULL THEN NULL WHEN {2} = 0 THEN error('split_part counts from 1') "
        "WHEN {2} IS NOT NULL THEN split_part({0}, if({1} = '', chr(0), {1}), {2}) END"
    ),
    "regexp_like(text, pattern) boolean": "regexp_matches({0}, {1})",
    "regexp_extract(text, pattern) text": "regexp_extract({0}, {1}, 1)",
    "regexp_extract(text, pattern, integer) text": "regexp_extract({0}, {1}, CAST({2} AS INT))",
    "regexp_replace(text, pattern, replacement) text": "regexp_replace({0}, {1}, {2}, 'g')",
    "split(text, separator) list": "regexp_split_to_array({0}, {1})",
    "size array_size cardinality(list) integer": "len({0})",
    "get(list, integer) text": _FROM_ZERO,
    "subscript(list, integer) text": _item(_FROM_ZERO, "{0} IS NOT NULL AND {1} NOT BETWEEN 0 AND len({0}) - 1"),
    "element_at(list, integer) text": _item("{0}[{1}]", "{0} IS NOT NULL AND abs({1}) NOT BETWEEN 1 AND len({0})"),
    "try_element_at(list, integer) text": _item("{0}[{1}]", "{0} IS NOT NULL AND {1} = 0"),
    "array_contains(list, text) boolean": "list_contains({0}, {1})",
    "initcap reverse soundex md5 sha sha1 base64(text) text": None,
    "ascii crc32 octet_length bit_length(text) integer": None,
    "levenshtein find_in_set regexp_count regexp_instr(text, text) integer": None,
    "locate(text, text, integer) integer": None,
    "regexp_substr(text, text) text": None,
    "sha2(text, integer) text": None,
    "substring_index(text, text, integer) text": None,
    "regexp_replace(text, text, text, integer) text": None,
    "split regexp_extract_all(text, text, integer) list": None,
    "regexp_extract_all(text, text) list": None,
    "mask(text...) text": None,
    "to_number try_to_number to_timestamp try_to_timestamp unix_timestamp(text, text) any": None,
}
_DATES: dict[str, Template] = {
    "to_date(date) date": "{0}",
    "try_to_date(date) date": None,
    "to_date try_to_date(text, format) date": None,  # see on_duckdb
    "date_format(date, format) text": "strftime({0}, {1})",
    "make_date(integer, integer, integer) date": "make_date({0}, {1}, {2})",
    "year(date) integer": "year({0})",
    "quarter(date) integer": "quarter({0})",
    "month(date) integer": "month({0})",
    "day dayofmonth(date) integer": "day({0})",
    "dayofyear(date) integer": "dayofyear({0})",
    "dayofweek(date) integer": "dayofweek({0}) + 1",
    "weekday(date) integer": "isodow({0}) - 1",
    "weekofyear(date) integer": "week({0})",
    "date_part datepart(unit, date) integer": {unit: f"{unit}({{1}})" for unit in ("year", "quarter", "month", "day")},
    "last_day(date) date": "last_day({0})",
    "trunc(date, unit) date": {
        **dict.fromkeys(("year", "yyyy", "yy"), "date_trunc('year', {0})"),
        **dict.fromkeys(("month", "mon", "mm"), "date_trunc('month', {0})"),
        **{unit: f"date_trunc('{unit}', {{0}})" for unit in ("quarter", "week")},
    },
    "date_add dateadd(date, integer) date": "{0} + CAST({1} AS INT)",
    "date_sub(date, integer) date": "{0} - CAST({1} AS INT)",
    "add_months(date, integer) date": "{0} + to_months(CAST({1} AS INT))",
    "datediff date_diff(date, date) integer": "{0} - {1}",
    "datediff date_diff timestampdiff(unit, date, date) integer": {
        "day": "{2} - {1}",
        "week": "({2} - {1}) // 7",
        "month": _MONTHS,
        "quarter": f"{_MONTHS} // 3",
        "year": f"{_MONTHS} // 12",
    },
    "months_between(date, date) double": f"floor({_MONTHS_BETWEEN} * 1e8 + 0.5e0) / 1e8",
    "months_between(date, date, boolean) double": None,
    "unix_date(date) integer": "{0} - DATE '1970-01-01'",
    "date_from_unix_date(integer) date": "DATE '1970-01-01' + CAST({0} AS INT)",
    "next_day(date, text) date": None,
    "date_trunc(unit, date) any": None,
    "date_add dateadd timestampadd(unit, integer, date) any": None,
}


def _by_name(signatures: Mapping[str, Template]) -> dict[str, list[Function]]:
    functions = defaultdict(list)
    for signature, template in signatures.items():
        names, parameters, result = re.split(r"\(|\) ", signature)
        for name in names.split():
            functions[name].append(Function(tuple(re.findall(r"[\w.]+", parameters)), result, template))
    return dict(functions)


FUNCTIONS = _by_name(_LOGIC | _NUMBERS | _TEXT | _DATES)


def function(name: str, count: int) -> Function | None:
    """The function that takes so many arguments, with a parameter for each."""
    for known in FUNCTIONS.get(name, ()):
        parameters = [parameter.removesuffix("...") for parameter in known.parameters]
        if "".join(known.parameters).endswith("..."):
            parameters += parameters[-1:] * (count - len(parameters))
        if len(parameters) == count:
            return known._replace(parameters=tuple(parameters))
    return None
