"""Users' SQL: what is refused, and that DuckDB computes what Spark does."""

import datetime as dt
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pyarrow as pa
import pytest

from fairltc.errors import ConfigError, DataError, NeedsSpark
from fairltc.ingest.expressions import program_of
from fairltc.ingest.expressions.on_duckdb import prepare, run_steps
from fairltc.ingest.expressions.program import QUALIFIES
from fairltc.ingest.fields import PolicyColumns, sql_input
from fairltc.ingest.timeline.ages import exact_age
from fairltc.notes import cautions
from fairltc.runtimes.spark.expressions import with_steps
from fairltc.sources.parsing.values import Spelling, detect_kind
from fairltc.sources.reading import read_local
from tests.support.expressions import COLUMNS, drawn_expressions
from tests.support.validation import DATED, config_of, rows, validate

PEOPLE = rows("""x,y,zip,sex,flag,born,issued,Body Mass
    2.675,2,01234,Female,true,1956-02-29,2019-02-28,20
    -7.5,0,99_01,  MALE,false,1950-01-31,2012-02-29,30
    0,-3,7,male,,1960-12-31,9999-12-31,
    ,4,,,yes,,2010-01-01,25
    1250,0.5,1_0,İ fémaß,no,1948-02-29,2020-02-28,35""")
# Worked out by hand, for the first two people.
RIGHT_VALUES = {
    "issued - born": [23010, 22674],
    "cast((issued - born) / 365.25 as int)": [62, 62],
    "floor(log10(y * 500))": [3, None],
    "floor(log(10, 1000))": [2, 2],  # Spark divides two logarithms, and 2.9999999999999996 is its answer
    "split(zip, '_')[0]": ["01234", "99"],
    "split(zip, '_')[y * 0]": ["01234", "99"],
    "size(split(zip, '_')) > 1 and split(zip, '_')[1] = '01'": [False, True],
    "x div y": [1, None],
    "x div 2": [1, -3],
    "1 + 7 % 4 * 2": [7, 7],
    "x / y": [1.3375, None],
    "pmod(x, y)": [pytest.approx(0.675), None],
    "1.0 / 4": [0.25, 0.25],
    "round(x, 2)": [2.68, -7.5],
    "y > 0 is not true": [False, True],
    "cast(left(zip, 3) as int)": [12, None],
    "left(zip, 1) in (0, 2)": [True, False],
    "concat(x * 1e7, '')": ["2.675E7", "-7.5E7"],
    "born + y": [dt.date(1956, 3, 2), dt.date(1950, 1, 31)],
    "date_sub(born, y)": [dt.date(1956, 2, 27), dt.date(1950, 1, 31)],
    "born + interval 1 year - born": [365, 365],
    "datediff(year, born, issued)": [62, 62],
    "issued >= date'2012-03-01'": [True, False],
    "to_date(concat('04DEC', year(born)), 'ddMMMyyyy')": [dt.date(1956, 12, 4), dt.date(1950, 12, 4)],
    r"regexp_extract(zip, r'^\d{2}', 0)": ["01", "99"],
    "`body mass` >= 30": [False, True],
    'sex = "Female" -- a comment': [True, False],
    "null": [None, None],
}


def compiled(expressions, people=PEOPLE, **settings):
    derive = {f"e{number}": text for number, text in enumerate(expressions)}
    columns = PolicyColumns(
        read_local(people, "policies"), config_of(policies=DATED | {"derive": derive}, **settings), None
    )
    return columns, columns.inputs(columns.program.steps)


def locally(expressions, people=PEOPLE, **settings):
    columns, inputs = compiled(expressions, people, **settings)
    table, program = columns.source.table, columns.program
    parsed = {name: sql_input(table[field.column], program.inputs[name], Spelling()) for name, field in inputs.items()}
    return {step: column.to_pylist() for step, column in run_steps(program, parsed, len(table)).items()}


def test_expressions_give_the_right_values():
    found = locally(RIGHT_VALUES)
    assert {text: found[f"d{number}"][:2] for number, text in enumerate(RIGHT_VALUES)} == RIGHT_VALUES


@pytest.mark.parametrize("ansi", ["true", "false"])
def test_spark_gives_the_same_values(spark, ansi):
    session = spark.newSession()
    session.conf.set("spark.sql.ansi.enabled", ansi)
    texts = [text for text in RIGHT_VALUES if "in (0, 2)" not in text]  # ANSI mode decides how text meets a number
    columns, inputs = compiled(texts)
    frame, kinds = with_steps(session.createDataFrame(columns.source.table), columns.program, inputs, Spelling())
    assert frame.select(*kinds).toArrow().to_pydict() == locally(texts)
    assert kinds == prepare(columns.program).kinds


def typed_program(texts):
    """A program over COLUMNS, each of which is read as it is typed."""
    config = config_of(policies={"derive": {f"e{number}": text for number, text in enumerate(texts)}})
    kinds = {name: detect_kind(COLUMNS[name], Spelling()) for name in COLUMNS.column_names} | {"zip": "text"}
    program = program_of(config, kinds.__contains__, lambda name, *_: kinds[name])
    return program, {name: COLUMNS[source.name] for name, source in program.inputs.items()}


def test_both_engines_agree_with_plain_spark_sql(spark):
    session = spark.newSession()
    session.conf.set("spark.sql.ansi.enabled", "true")
    session.conf.set("spark.sql.codegen.factoryMode", "NO_CODEGEN")
    texts = drawn_expressions(seed=int(os.environ.get("FAIRLTC_TEST_SEED", "1")), each=2)
    program, inputs = typed_program(texts)
    steps = [program.steps[f"d{number}"] for number in range(len(texts))]

    def on_spark(columns, expressions):
        named = [f"{text} AS d{number}" for number, text in enumerate(expressions)]
        return session.createDataFrame(columns).selectExpr(*named).toArrow().columns

    plain = on_spark(COLUMNS, texts)
    bound = on_spark(pa.table(inputs), [step.spark_sql for step in steps])
    local = prepare(program).run(inputs, len(COLUMNS)).values()
    differences = {}
    for text, *columns in zip(texts, plain, bound, local, strict=True):
        right, *others = (column.to_pylist() for column in columns)
        close = [pytest.approx(value, rel=1e-14, abs=0) if isinstance(value, float) else value for value in right]
        if others != [close, close]:
            differences[text] = (right, *others)
    assert not differences


def test_a_prepared_program_can_be_pickled_and_run_by_several_threads():
    program, inputs = typed_program(["upper(word)", "x * 2"])
    prepared = pickle.loads(pickle.dumps(prepare(program)))

    def row(number):
        results = prepared.run({name: column[number : number + 1] for name, column in inputs.items()}, 1)
        return results["d0"][0].as_py(), results["d1"][0].as_py()

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(row, [0, 1, 3] * 5)) == [("FEMALE", 5.35), ("YES", -15), ("STRASSE", None)] * 5


def test_text_keeps_its_zeros_through_choices_and_derived_columns():
    codes = rows("a,b,c,d,born,issued\n01234,,007,010,19560229,20190228\n,00501,008,020,19500131,20120229")
    texts = ["split(a, '-')[0]", "left(coalesce(a, b), 3)", "c", "left(e2, 2)", "lpad(if(true, d, '0'), 4, 'x')"]
    found = locally([*texts, "issued - born"], codes)
    assert [column[0] for column in found.values()] == ["01234", "012", "007", "00", "x010", 23010]
    assert found["d1"][1] == "005"


def test_a_column_is_read_by_its_use():
    found = locally(["left(zip, 1)", "zip > 1000", "sex = 'Male'", "sex = 'male' or sex = 'x'", "x / y"])
    assert found["d0"] == ["0", "9", "7", None, "1"]
    assert found["d1"] == [True, None, False, None, None]
    assert found["d2"] == found["d3"] == [False, True, True, None, False]
    assert found["d4"][1] is None


def test_a_text_that_is_asked_for_is_matched_even_if_it_spells_no_value():
    config = config_of("area", {"derive": {"area": "CASE zone WHEN 'NA' THEN 'a' WHEN '1' THEN 'b' ELSE 'c' END"}})
    found = validate(
        config,
        "id,issue_age,zone\n1,60,na\n2,60,1.0\n3,60,\n4,60,EU",
        "id,from,to,start,end\n1,healthy,,60,61",
    )
    assert list(found.batch.policies["area"]) == ["a", "b", "c", "c"]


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
        ("born < date'2020-13-01'", "'2020-13-01' is not a date"),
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
    ("text", "named"),
    [
        ("soundex(sex)", "soundex"),
        ("sqrtt(x)", "Did you mean 'sqrt'"),
        ("cast(x as decimal(5, 1))", "decimal"),
        ("to_date(zip, 'yy')", "date format 'yy'"),
        ("zip rlike '[0-9&&[^7]]'", "the pattern"),
        ("zip rlike '(?<=1)2'", "the pattern"),
        ("split(zip, '')[0]", "splits at"),
        ("issued - born > interval 30 days", "date - date"),
        ("born - interval 1 year 2 months", "interval"),
        ("(x > 0) + 1", "boolean"),
        ("upper(" * 9 + "substr(" * 9 + "zip" + ", y)" * 9 + ")" * 9 + " || soundex(sex)", "soundex|too deeply"),
    ],
    ids=lambda value: value[:30],
)
def test_what_duckdb_might_compute_otherwise_needs_spark(text, named):
    with pytest.raises(NeedsSpark, match=rf"policies\.derive\.e0 .*cannot be sure .*({named})"):
        locally([text])


def test_results_of_no_use_are_refused():
    with pytest.raises(ConfigError, match=r"eligible \(x \+ 1\): it gives double, not true or false"):
        locally([], eligible="x + 1")
    with pytest.raises(ConfigError, match="it gives array<string>"):
        locally(["split(zip, '_')"])


@pytest.mark.parametrize(
    ("text", "cause"),
    [("split(zip, '_')[1]", "a list of 1 has no item 1"), ("left(zip, 3) > 5", "'99_' cannot be read as integer")],
)
def test_a_value_on_which_spark_would_fail_is_named(text, cause):
    with pytest.raises(DataError, match=rf"policies\.derive\.e0\): {cause}"):
        locally([text])


def test_a_backslash_that_spark_would_drop_draws_a_warning():
    columns, _ = compiled([r"zip rlike '^\d+$'", r"zip rlike '^\\d+$' or zip rlike r'\d' or sex = 'it\'s'"])
    (caution,) = cautions(columns.program.notes)
    assert caution.startswith(r"policies.derive.e0: Spark SQL drops a single backslash, so \d")
