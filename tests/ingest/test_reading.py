"""From sources to a portfolio. What a runtime does for itself is tried on each."""

from datetime import UTC, datetime
from decimal import Decimal

import pandas as pd
import pytest

from fairltc.errors import ConfigError, DataError
from fairltc.ingest.codebook import Codebook
from fairltc.ingest.reading import ingest
from fairltc.portfolio.batch import CELL_EXPOSURE, ELIGIBLE, ID, ISSUE_AGE, Covariate
from tests.support.validation import DATED, config_of, rows

RECORDS = rows("""id,issue_age,from,to,start,end,bmi
    a,60,healthy,dead,60,61,25
    b,60,healthy,,60,62,tall
    c,60,healthy,,60,63,0""")


def test_two_typed_sources_are_joined_by_id_and_levels_merged(runtime):
    policies = pd.DataFrame({
        "id": pd.array([2**53 + 1, 7, 8, 9, None], "Int64"),
        "issue_age": [Decimal("60.50"), *[Decimal(60)] * 4],
        "the region": ["north", "North", " North", "South", "East"],
        "tags": [["x"], None, [], [], []],
    })  # fmt: skip
    history = rows(
        f"""id,from,to,start,end,job
        {2**53 + 1} ,healthy,dead,61,62,CLERK
        7,healthy,,60,61,Clerk
        8,healthy,,60,61,Clerk"""
    )
    ingested = ingest(runtime, config_of("age + `the region` + job"), policies=policies, history=history)
    assert ingested.codebook.covariates == {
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
    rejects = ingested.rejects.table().sort_by(ID).select([ID, "reason"]).to_pydict()
    assert rejects == {ID: ["9", None], "reason": ["job has no value", "the id has no value"]}


def test_without_an_id_every_row_is_a_policy(runtime):
    ingested = ingest(runtime, config_of(policies={"id": None}), policies=RECORDS.iloc[[0, 0, 1]])
    assert sorted(ingested.portfolio.sample(3).policies[ID]) == ["1", "2", "3"]
    assert ingested.counts.rows_duplicate == 0


def test_derived_columns_serve_as_history_and_division_by_zero_gives_no_value(runtime):
    derive = {"end": "`end` + 10", "inverse": "50 / bmi", "key": "upper(id)"}
    config = config_of("age + inverse", {"derive": derive, "id": "key", "max_rejected": 0.7})
    ingested = ingest(runtime, config, policies=RECORDS)
    assert ingested.reasons == {"bmi is not a number": 1, "inverse has no value": 1}
    batch = ingested.portfolio.sample(1)
    assert (batch.policies[ID][0], batch.policies["inverse"][0], batch.spells["_end"][0]) == ("A", 2, 71)


def test_no_result_depends_on_the_time_zone(spark):
    from fairltc.runtimes.spark.runtime import SparkRuntime

    session = spark.newSession()
    session.conf.set("spark.sql.session.timeZone", "America/Los_Angeles")
    born, issued, end = (datetime(year, 1, 1, tzinfo=UTC) for year in (1950, 2010, 9999))
    schema = "id double, born timestamp, issued timestamp, start timestamp, end timestamp, from string, to string"
    policies = session.createDataFrame([(1.0, born, issued, issued, end, "healthy", None)], schema)
    config = config_of(policies=DATED, eligible="issue_age = 60 and year(`end`) = 9999", study={"end": "2010-12-31"})
    with SparkRuntime(session) as runtime:
        batch = ingest(runtime, config, policies=policies).portfolio.sample(1)
    assert batch.policies.loc[0, [ID, ISSUE_AGE, ELIGIBLE]].tolist() == ["1", 60, True]
    assert batch.spells.loc[0, ["_start", "_end"]].tolist() == [60, 61]


@pytest.mark.parametrize(
    ("policies", "error", "message"),
    [
        ({"where": "bmi + 1"}, ConfigError, r"policies\.where \(bmi \+ 1\): it gives (?i:double)"),
        ({"where": "issue_age > 99"}, DataError, "leaves out all 3 rows"),
        ({"max_rejected": 0.3}, DataError, r"1 of 3 policies .*max_rejected[^$]*1: bmi is not a number \(such as tall"),
    ],
)
def test_refusals_name_the_cause(runtime, policies, error, message):
    with pytest.raises(error, match=message):
        ingest(runtime, config_of("age + bmi", policies), policies=RECORDS)


@pytest.mark.parametrize(
    ("where", "error", "message"),
    [
        ("nonesuch(bmi)", ConfigError, r"policies\.where .*Spark cannot compute it.*NONESUCH"),
        ("make_date(2000, 13, bmi) is null", DataError, r"fails on a value.*policies\.where"),
    ],
)
def test_what_spark_cannot_compute_is_refused(on_spark, where, error, message):
    with pytest.raises(error, match=message):
        ingest(on_spark, config_of("age + bmi", {"where": where}), policies=RECORDS)


def test_claims_and_cells_are_read_on_each_runtime(runtime):
    policies = rows("id,issue_age,exit,why\na,60,64,dead")
    claims = {"layout": "claims", "start": "start", "end": "end", "exit": "exit", "exit_to": "why"}
    found = ingest(
        runtime, config_of(history=claims), policies=policies, history=rows("id,start,end\na,61,62\nA,61,62")
    )
    assert (found.totals["healthy->dead"], found.totals["disabled->healthy"]) == ((1, 3), (1, 1))
    assert any("but for case" in note for note in found.notes)
    cells = rows("transition,age,exposure,events\nhealthy->dead,60,10,1\nhealthy->dead,61,5,2\nTotal,,15,3")
    found = ingest(runtime, config_of(history={"layout": "cells"}), policies=policies, history=cells)
    assert found.portfolio.experience.total(lambda batch: batch.spells[CELL_EXPOSURE].sum()) == 15
    assert found.rejects.table()["reason"].to_pylist() == ["transition is not in `transitions`: Total"]


def test_an_empty_portfolio_is_refused(local):
    with pytest.raises(DataError, match=r"no rows|empty"):
        ingest(local, config_of(), policies=RECORDS[:0])


def test_values_and_names_that_look_like_sql_or_paths_stay_text(runtime):
    levels = ["../a/*", "${x} {0} $1 \\E", "x'); drop table t; --"]
    records = RECORDS.iloc[[0] * 4].assign(id=[*levels, "d"], **{"it's; a.b": [*levels, levels[2].upper()]})
    config = config_of("age + `it's; a.b` + copy", {"derive": {"copy": "lower(`it's; a.b`)"}})
    ingested = ingest(runtime, config, policies=records)
    policies = ingested.portfolio.sample(4).policies.set_index(ID)
    assert policies.loc[levels, "it's; a.b"].tolist() == [*levels[:2], levels[2].upper()]
    assert policies.loc[levels, "copy"].tolist() == [level.lower() for level in levels]


def test_after_a_run_on_decimal_commas_no_point_is_presumed_decimal(local):
    config, saved = config_of("age + income"), Codebook({"income": Covariate("number")}, decimal=",")
    records = rows("id,issue_age,from,to,start,end,income\na,60,healthy,dead,60,61,45.000")
    with pytest.raises(DataError, match=r"'45\.000' in income may have decimals or thousands"):
        ingest(local, config, policies=records, codebook=saved)
    assert ingest(local, config, policies=records.assign(income=45e3), codebook=saved).codebook.decimal == ","
