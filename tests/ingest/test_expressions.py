"""Users' SQL: what is refused, and that a quote computes what a run does."""

import pandas as pd
import pytest

from fairltc.errors import ConfigError, DataError
from fairltc.ingest.expressions.on_duckdb import run_steps
from fairltc.ingest.expressions.program import QUALIFIES
from fairltc.ingest.fields import PolicyColumns, sql_input
from fairltc.ingest.validation.ages import exact_age
from fairltc.runtimes.spark.expressions import with_steps
from fairltc.sources.parsing.values import Spelling
from fairltc.sources.reading import read_local
from tests.support.validation import DATED, config_of, judge, rows

PEOPLE = rows("""x,y,zip,sex,flag,born,issued,Body Mass
    2.675,2,01234,Female,true,1956-02-29,2019-02-28,20
    -7.5,0,99_01,  MALE,false,1950-01-31,2012-02-29,30
    0,-3,7,male,,1960-12-31,9999-12-31,
    ,4,,,yes,,2010-01-01,25
    1250,0.5,1_0,İ fémaß,no,1948-02-29,2020-02-28,35""")
EXPRESSIONS = [
    *("x / y", "7 / 2", "1.0 / 3", "x % y", "-7 div 2", "cast(x as int) div cast(y as int)", "try_divide(x, y)"),
    *(
        "x * 0.1 + y - 1e2",
        "abs(-x)",
        "pow(y, 2)",
        "exp(y)",
        "sign(x)",
        "sqrt(x) > 1",
        "ln(x)",
        "log(2, x)",
        "log10(x)",
    ),
    *("log1p(x)", "round(x)", "round(x, 2)", "round(x, -2)", "round(15, -1)", "floor(x)", "ceil(x)", "int(x)"),
    *("greatest(x, y)", "least(x, y, 1)", "coalesce(x, 0)", "nvl(sex, 'none')", "nullif(y, 0)", "nvl2(x, 1, 2)"),
    *("CASE WHEN x > 1 THEN 'high' WHEN x <= 1 THEN 'low' END", "CASE sex WHEN 'Male' THEN 1 ELSE 0 END"),
    *("if(x > 0, x, y)", "x between 0 and 3", "y in (2, 4)", "y not in (2, null)", "x is null", "isnotnull(x)"),
    *("x <=> null", "not flag", "flag and x > 0", "flag or x > 0", "cast(flag as int)", "cast(y as boolean)"),
    *('sex = "Female"', "sex in ('Male', 'it\\'s')", "sex like '_ale'", "sex not like 'F%'", "sex ilike 'MALE'"),
    *(r"zip like '%\\_%'", r"zip rlike '^\\d+$'", "upper(sex)", "lower(sex)", "length(sex)", "trim(' a ')"),
    *("trim(leading '0' from zip)", "substr(zip, 0, 2)", "substring(zip, 2)", "substr(zip, -3, 2)", "left(zip, 2)"),
    *("right(zip, 2)", "lpad(zip, 6, '0')", "replace(zip, '0', '')", "split_part(zip, '_', 2)", "instr(zip, '1')"),
    *("startswith(zip, '01')", "endswith(zip, '1')", "contains(zip, '2')", "concat(sex, '/', zip)", "sex || 1"),
    *("concat_ws('-', sex, zip)", "concat('band ', floor(x / 10) * 10)", "cast(y + 0 as string)"),
    *("cast(substr(zip, 1, 2) as int)", "cast(left(zip, 1) as double)", "year(born)", "month(born) + day(born)"),
    *("datediff(issued, born) / 365.25", "months_between(issued, born)", "add_months(born, 1)", "date_add(born, 30)"),
    *("born < '1955-01-01'", "issued >= date'2012-02-29'", "born + interval 1 year", "extract(year from born)"),
    *("make_date(year(born), 7, 1)", "to_date(concat(year(born), '-1-15'))", "`body mass` >= 30", "issue_age"),
    *("sign(sqrt(x)) = 0", "split_part(zip, '', 1)", "cast(trim(zip) as double)", "sex ilike 'i f%'"),
    *("cast(concat(left(zip, 1), 'd') as double)", "nullif(sex, 'Male')"),
]


def compiled(expressions, **settings):
    derive = {f"e{number}": text for number, text in enumerate(expressions)}
    columns = PolicyColumns(
        read_local(PEOPLE, "policies"), config_of(policies=DATED | {"derive": derive}, **settings), None
    )
    return columns, columns.inputs(columns.program.steps)


def locally(expressions, **settings):
    columns, inputs = compiled(expressions, **settings)
    table, program = columns.source.table, columns.program
    parsed = {name: sql_input(table[field.column], program.inputs[name], Spelling()) for name, field in inputs.items()}
    return {step: column.to_pylist() for step, column in run_steps(program, parsed, len(table)).items()}


@pytest.mark.parametrize("ansi", ["true", "false"])
def test_quotes_compute_what_spark_does(spark, ansi):
    session = spark.newSession()
    session.conf.set("spark.sql.ansi.enabled", ansi)
    columns, inputs = compiled(EXPRESSIONS)
    frame, _ = with_steps(session.createDataFrame(columns.source.table), columns.program, inputs, Spelling())
    on_spark, local = frame.toArrow().to_pydict(), locally(EXPRESSIONS)
    differences = {
        step.text: (on_spark[name], local[name])
        for name, step in columns.program.steps.items()
        if local[name] != [pytest.approx(v, rel=1e-14) if isinstance(v, float) else v for v in on_spark[name]]
    }
    assert not differences


def test_a_column_is_read_by_its_use():
    found = locally(["left(zip, 1)", "zip > 1000", "sex = 'Male'", "sex = 'male' or sex = 'x'", "x / y"])
    assert found["d0"] == ["0", "9", "7", None, "1"]
    assert found["d1"] == [True, None, False, None, None]
    assert found["d2"] == found["d3"] == [False, True, True, None, False]
    assert found["d4"][1] is None


def test_a_text_that_is_asked_for_is_matched_even_if_it_spells_no_value():
    config = config_of("area", {"derive": {"area": "CASE zone WHEN 'NA' THEN 'a' WHEN '1' THEN 'b' ELSE 'c' END"}})
    judged = judge(
        config,
        "id,issue_age,zone\n1,60,na\n2,60,1.0\n3,60,\n4,60,EU",
        "id,from,to,start,end\n1,healthy,,60,61",
    )
    assert list(judged.batch.policies["area"]) == ["a", "b", "c", "c"]


def test_a_derived_column_may_use_earlier_ones_and_eligible_the_exact_age():
    found = locally(["y + 1", "E0 * 2", "issue_age"], eligible="issue_age >= 63 and e1 > 0")
    born, issued = (PEOPLE[name].to_numpy().astype("datetime64[D]") for name in ("born", "issued"))
    assert found["d1"] == [6, 2, -4, 10, 3]
    assert pd.Series(found["d2"]).tolist() == pytest.approx(list(exact_age(born, issued)), nan_ok=True, rel=1e-15)
    assert found[QUALIFIES] == [True, False, False, None, True]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x >", "not valid Spark SQL"),
        ("'open", "not valid Spark SQL"),
        ("drop table t", "not an expression"),
        ("x; y", "not an expression"),
        ("x in (select 1)", "not an expression"),
        ("avg(x)", "not an expression"),
        ("Body Mass", "backticks"),
        ("reflect('java.lang.Math', 'abs', x)", "reflect is refused"),
        ("1 + JAVA_METHOD('java.lang.Math', 'abs', x)", "java_method is refused"),
        ("rand()", "rand is refused"),
        ("year(current_date)", "current_date is refused"),
        ("x > 0 and \"Body Mass\" <> '20'", "'Body Mass' is in quotes"),
        (" or ".join(["x = 1"] * 300), "nested too deeply"),
        ("(" * 5000 + "x" + ")" * 5000, "nested too deeply"),
        (f"x in ({'1, ' * 20_000}1)", "longer than 50,000"),
        ("explode(array(1, 2))", "explode is refused"),
    ],
    ids=lambda value: value[:30],
)
def test_what_is_not_a_value_of_the_row_is_refused(text, message):
    with pytest.raises(ConfigError, match=rf"policies\.derive\.e0: .*{message}"):
        compiled([text])


def test_an_unknown_column_is_named():
    with pytest.raises(DataError, match=r"policies\.derive\.e0: .*'sexx'.*'sex'"):
        compiled(["sexx = 'F'"])


@pytest.mark.parametrize(
    "text", ["soundex(sex)", "cast(x as decimal(5, 1))", "to_date(zip, 'yy')", "zip rlike '[0-9&&[^7]]'"]
)
def test_a_quote_refuses_what_it_cannot_translate(text):
    with pytest.raises(ConfigError, match="cannot be sure to compute this as Spark does"):
        locally([text])
