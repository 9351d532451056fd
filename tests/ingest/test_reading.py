"""Ingest on Spark. The rules themselves are tested without it, in test_judging and test_histories."""

from datetime import UTC, datetime
from decimal import Decimal

import pytest
from chispa import assert_df_equality

from fairltc.errors import ConfigError, DataError
from fairltc.ingest.layout import Layout
from fairltc.ingest.reading import ingest
from fairltc.portfolio.batch import ELIGIBLE, ID, ISSUE_AGE, Covariate
from fairltc.runtimes.spark.cache import Cache
from tests.support.validation import DATED, config_of, rows

RECORDS = rows("""id,issue_age,from,to,start,end,bmi
    a,60,healthy,dead,60,61,25
    b,60,healthy,,60,62,tall
    c,60,healthy,,60,63,0""")


@pytest.fixture
def cache():
    with Cache() as cache:
        yield cache


def test_two_typed_sources_are_joined_by_id_and_levels_merged(spark, cache):
    policies = spark.createDataFrame(
        [(2**53 + 1, Decimal("60.50"), "north", ["x"]), (7, Decimal(60), "North", None), (8, Decimal(60), " North", []),
         (9, Decimal(60), "South", []), (None, Decimal(60), "East", [])],
        "id long, issue_age decimal(5, 2), `the region` string, tags array<string>",
    )  # fmt: skip
    history = rows(
        f"""id,from,to,start,end,job
        {2**53 + 1} ,healthy,dead,61,62,CLERK
        7,healthy,,60,61,Clerk
        8,healthy,,60,61,Clerk"""
    )
    ingested = ingest(spark, config_of("age + `the region` + job"), cache, policies=policies, history=history)
    assert ingested.layout.covariates == {
        "the region": Covariate("category", ("North",)),
        "job": Covariate("category", ("Clerk",), varying=True),
    }
    batch = ingested.portfolio.sample(10)
    assert dict(zip(batch.policies[ID], batch.policies[ISSUE_AGE], strict=True)) == {
        str(2**53 + 1): 60.5,
        "7": 60,
        "8": 60,
    }
    assert (set(batch.policies["the region"]), set(batch.spells["job"])) == ({"North"}, {"Clerk"})
    assert any("'north' as 'North'" in note for note in ingested.notes)
    assert ingested.totals["healthy->dead"] == (1, 3)
    expected = spark.createDataFrame(
        [("9", "job has no value"), (None, "the id has no value")], "policy_id string, reason string"
    )
    assert_df_equality(ingested.rejects.select(ID, "reason"), expected, ignore_row_order=True)
    assert ingested.rejects.columns == ["source", ID, "reason", "record"]


def test_without_an_id_every_row_is_a_policy(spark, cache):
    ingested = ingest(spark, config_of(policies={"id": None}), cache, policies=RECORDS.iloc[[0, 0, 1]])
    assert sorted(ingested.portfolio.sample(3).policies[ID]) == ["1", "2", "3"]
    assert ingested.counts.rows_duplicate == 0


def test_derived_columns_serve_as_history_and_division_by_zero_gives_no_value(spark, cache):
    derive = {"end": "`end` + 10", "inverse": "50 / bmi", "key": "upper(id)"}
    config = config_of("age + inverse", {"derive": derive, "id": "key", "max_rejected": 0.7})
    ingested = ingest(spark, config, cache, policies=RECORDS)
    assert ingested.reasons == {"bmi is not a number": 1, "inverse has no value": 1}
    batch = ingested.portfolio.sample(1)
    assert (batch.policies[ID][0], batch.policies["inverse"][0], batch.spells["_end"][0]) == ("A", 2, 71)


def test_no_result_depends_on_the_time_zone(spark, cache):
    session = spark.newSession()
    session.conf.set("spark.sql.session.timeZone", "America/Los_Angeles")
    born, issued, end = (datetime(year, 1, 1, tzinfo=UTC) for year in (1950, 2010, 9999))
    schema = "id double, born timestamp, issued timestamp, start timestamp, end timestamp, from string, to string"
    policies = session.createDataFrame([(1.0, born, issued, issued, end, "healthy", None)], schema)
    config = config_of(policies=DATED, eligible="issue_age = 60 and year(`end`) = 9999", study={"end": "2010-12-31"})
    batch = ingest(session, config, cache, policies=policies).portfolio.sample(1)
    assert batch.policies.loc[0, [ID, ISSUE_AGE, ELIGIBLE]].tolist() == ["1", 60, True]
    assert batch.spells.loc[0, ["_start", "_end"]].tolist() == [60, 61]


@pytest.mark.parametrize(
    ("policies", "error", "message"),
    [
        ({"where": "bmi + 1"}, ConfigError, r"policies\.where \(bmi \+ 1\): it gives double"),
        ({"where": "nonesuch(bmi)"}, ConfigError, r"policies\.where .*Spark cannot compute it.*NONESUCH"),
        ({"where": "make_date(2000, 13, bmi) is null"}, DataError, r"fails on a value.*policies\.where"),
        ({"where": "issue_age > 99"}, DataError, "leaves out all 3 rows"),
        ({"max_rejected": 0.3}, DataError, r"1 of 3 policies .*max_rejected[^$]*1: bmi is not a number \(such as tall"),
    ],
)
def test_refusals_name_the_cause(spark, cache, policies, error, message):
    with pytest.raises(error, match=message):
        ingest(spark, config_of("age + bmi", policies), cache, policies=RECORDS)


def test_an_empty_portfolio_is_refused(spark, cache):
    with pytest.raises(DataError, match=r"no rows|empty"):
        ingest(spark, config_of(), cache, policies=RECORDS[:0])


def test_values_and_names_that_look_like_sql_or_paths_stay_text(spark, cache):
    levels = ["../a/*", "${x} {0} $1 \\E", "x'); drop table t; --"]
    records = RECORDS.iloc[[0] * 4].assign(id=[*levels, "d"], **{"it's; a.b": [*levels, levels[2].upper()]})
    config = config_of("age + `it's; a.b` + copy", {"derive": {"copy": "lower(`it's; a.b`)"}})
    ingested = ingest(spark, config, cache, policies=records)
    policies = ingested.portfolio.sample(4).policies.set_index(ID)
    assert policies.loc[levels, "it's; a.b"].tolist() == [*levels[:2], levels[2].upper()]
    assert policies.loc[levels, "copy"].tolist() == [level.lower() for level in levels]


def test_after_a_run_on_decimal_commas_no_point_is_presumed_decimal(spark, cache):
    config, saved = config_of("age + income"), Layout({"income": Covariate("number")}, decimal=",")
    records = rows("id,issue_age,from,to,start,end,income\na,60,healthy,dead,60,61,45.000")
    with pytest.raises(DataError, match=r"'45\.000' in income may have decimals or thousands"):
        ingest(spark, config, cache, policies=records, layout=saved)
    assert ingest(spark, config, cache, policies=records.assign(income=45e3), layout=saved).layout.decimal == ","
