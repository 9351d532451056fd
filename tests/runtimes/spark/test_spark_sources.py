"""Spark reads what Arrow reads, by every route."""

import datetime as dt
import uuid
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from chispa import assert_df_equality
from deltalake import write_deltalake

from fairltc.config.sources import Source
from fairltc.errors import DataError
from fairltc.ingest.reading import ingest
from fairltc.runtimes.spark import sources as spark_sources
from fairltc.runtimes.spark.errors import user_errors
from fairltc.runtimes.spark.grouping import id_text
from fairltc.runtimes.spark.sources import read_on_spark
from fairltc.sources import reading as sources
from fairltc.sources.files import columnar, delimited
from fairltc.sources.parsing.values import Spelling, read_dates, read_ids
from fairltc.sources.reading import read_local
from tests.support.files import CLEAN, EXPECTED, IDS, TEXT_FILES, policies, written
from tests.support.validation import SPELLS, config_of

RAGGED = 'id,a,b\n1,x\n2,x,y,z\n3,"x,""y""" ,\n4,"" ,"a"b\n5,,\n6,"x",y,"z,"\n7,a"b,' + '"' + 'q""' * 20_000 + '"\n'


@pytest.fixture
def large(monkeypatch):
    """Every file counts as too large for the driver."""
    monkeypatch.setattr(delimited, "HEAD_BYTES", 0)
    monkeypatch.setattr(spark_sources, "HEAD_BYTES", 0)
    monkeypatch.setattr(columnar, "SMALL_ROWS", 0)
    monkeypatch.setattr(columnar, "SMALL_DELTA_BYTES", 0)


@pytest.fixture
def remote(monkeypatch):
    """The driver sees no file, as under Spark Connect."""
    monkeypatch.setattr(spark_sources, "existing_path", lambda path: None)


@pytest.fixture
def configure(spark):
    changed = {}

    def set_for_this_test(key, value):
        changed[key] = spark.conf.get(key)
        spark.conf.set(key, value)

    yield set_for_this_test
    for key, value in changed.items():
        spark.conf.set(key, value)


def assert_same(spark, source, *, numbered=False):
    local, found = read_local(source, "source"), read_on_spark(spark, source, "source")
    assert (found.names, found.notes) == (local.names, local.notes)
    if numbered:
        rows = found.numbered().toArrow().sort_by("_row")
        assert rows["_row"].to_pylist() == list(range(1, len(local.table) + 1))
        assert rows.drop_columns("_row").to_pylist() == local.table.to_pylist()
    else:
        assert sorted(map(str, found.frame.toArrow().to_pylist())) == sorted(map(str, local.table.to_pylist()))
    return found


def folder_of_forms(folder):
    for name, content in TEXT_FILES.items():
        written(folder, name, content)
    return Source(path=str(folder))


def test_every_form_of_text_in_one_folder(spark, tmp_path, large):
    assert len(assert_same(spark, folder_of_forms(tmp_path)).sample) == 3 * len(TEXT_FILES)


def test_short_long_and_oddly_quoted_rows(spark, tmp_path, large):
    found = assert_same(spark, written(tmp_path, "ragged.csv", RAGGED))
    assert found.sample["_malformed"].null_count == 4


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_text_is_split_among_tasks_and_numbered_in_order(spark, tmp_path, large, configure, encoding):
    configure("spark.sql.files.maxPartitionBytes", "3000")
    text = "Title\r\nid;name\r\n" + "".join(f"{row};€ é\r\n" for row in range(500))
    found = assert_same(spark, written(tmp_path, "p.csv", text.encode(encoding)), numbered=True)
    assert found.frame.selectExpr("spark_partition_id()").distinct().count() > 1


def test_local_files_cost_no_job(spark, tmp_path):
    group = str(uuid.uuid4())
    pq.write_table(pa.table({"id": range(30_000)}), tmp_path / "p.parquet")
    spark.sparkContext.setJobGroup(group, "opening")
    small = read_on_spark(spark, written(tmp_path, "small.csv", TEXT_FILES["european.csv"]), "source")
    big = read_on_spark(spark, written(tmp_path, "big.csv", "id,x\n" + f"1,{'x' * 300}\n" * 11_000), "source")
    read_on_spark(spark, Source(path=str(tmp_path / "p.parquet")), "source")
    small.spelling(["c2"], ["c1"], ())
    assert not spark.sparkContext.statusTracker().getJobIdsForGroup(group)
    assert len(big.sample) == sources.SAMPLE_ROWS
    assert policies(small, small.numbered().orderBy("_row").toArrow()) == EXPECTED


def test_what_lies_far_past_the_sample(spark, tmp_path, large, remote):
    rows = "id,day,note\n" + "1,01/02/2020,x\n" * 10_100 + '2,01/13/2020,"café\nnoir"\n' * 300
    found = read_on_spark(spark, written(tmp_path, "p.csv", rows.encode("cp1252")), "source")
    assert found.spelling([], ["c1"], ()).dates == "mdy"
    assert found.frame.where("c2 = 'café\nnoir'").count() == 300


def test_files_that_only_spark_can_see(spark, tmp_path, large, remote):
    for name in ("european.csv", "unicode.txt", "a [1], {b}+%20.csv"):
        written(tmp_path / "year=20%2F21", name, TEXT_FILES[name])
    assert assert_same(spark, Source(path=f"file://{tmp_path}")).sample["c4"][0].as_py() == "20/21"


def test_small_remote_files_are_fetched(spark, tmp_path, remote):
    pd.DataFrame({"id": ["007"], "age": [65.5]}).to_excel(tmp_path / "a b.xlsx", index=False)
    assert_same(spark, Source(path=f"file://{tmp_path}/*.xlsx"))


def test_the_cluster_passes_over_very_large_local_files(spark, tmp_path, large, monkeypatch):
    monkeypatch.setattr(delimited, "DRIVER_SURVEY_BYTES", 0)
    source = written(tmp_path, "p.csv", b"id\n" + b"1\n" * 20_000 + b"2\0\n")
    with pytest.raises(DataError, match=r"^source: .*p.csv: it holds zero bytes"):
        read_on_spark(spark, source, "source")


def test_a_stray_quote_is_refused_on_the_executors(spark, tmp_path, large):
    source = written(tmp_path, "p.csv", "id,a\n" + "1,xxxxxxxxxxxx\n" * 40_000 + '2,"x\n3,y\n')
    with pytest.raises(DataError, match=r"^source: .*a quote is opened.*'2,\"x'"), user_errors():
        read_on_spark(spark, source, "source").frame.count()


def typed(unit):
    times = [dt.datetime(1950, 1, 1, 23, 30), dt.datetime(2020, 6, 1), None]
    return pa.table(
        {
            "policy.no `x`": [2**63 - 1, 2**53 + 1, None],
            "sum": pa.array([Decimal("12345678901234567890.10"), Decimal("0.00"), None], pa.decimal128(22, 2)),
            "wall": pa.array(times, pa.timestamp(unit)),
            "instant": pa.array(times, pa.timestamp(unit, "Asia/Tokyo")),
            "level": pa.array(["a", "b", None]).dictionary_encode(),
            "unsigned": pa.array([2**64 - 1, 0, None], pa.uint64()),
        }
    )


def test_parquet_types_orders_and_folders_in_any_time_zone(spark, tmp_path, large, configure):
    configure("spark.sql.session.timeZone", "Pacific/Kiritimati")
    for folder in ("k=01", "k=a%20b"):
        (tmp_path / folder).mkdir()
    pq.write_table(typed("us"), tmp_path / "k=01/a.parquet")
    pq.write_table(typed("ns"), tmp_path / "k=01/b.parquet")
    pq.write_table(typed("us"), tmp_path / "k=01/c.parquet", use_deprecated_int96_timestamps=True)
    turned = typed("ms").select([5, 4, 3, 2, 1, 0])
    pq.write_table(
        turned.rename_columns([name.upper() for name in turned.column_names]), tmp_path / "k=a%20b/d.parquet"
    )
    (tmp_path / "_SUCCESS").write_text("{}")
    found = assert_same(spark, Source(path=str(tmp_path)), numbered=True)
    assert found.sample["c6"].to_pylist() == ["01"] * 6 + ["a b"] * 2


def test_remote_parquet_and_delta(spark, tmp_path, large, remote):
    table = pa.table({"id": [1, 2], "k": ["01", "b"], "at": pa.array([0, 86_399_000_000], pa.timestamp("us", "UTC"))})
    pq.write_to_dataset(table, tmp_path / "parquet", partition_cols=["k"])
    write_deltalake(tmp_path / "delta", table)
    write_deltalake(tmp_path / "delta", table[:1], mode="overwrite")
    assert len(assert_same(spark, Source(path=f"file:{tmp_path}/parquet")).sample) == 2
    assert len(assert_same(spark, Source(path=f"file:{tmp_path}/delta"), numbered=True).sample) == 1
    with pytest.raises(DataError, match="delta is a Delta table"):
        spark_sources.read_on_spark(spark, Source(path=f"file:{tmp_path}/delta/*.parquet"), "source")


def test_tables_and_dataframes(spark, configure):
    configure("spark.sql.session.timeZone", "America/Los_Angeles")
    frame = spark.sql(
        "select * from values (1, timestamp'2020-01-01 03:00:00Z', array(1)), (null, null, null) t(`a.b`, at, list)"
    )
    frame.createOrReplaceTempView("policies_in_a_view")
    found, named = read_on_spark(spark, frame, "source"), read_on_spark(spark, Source(table="policies_in_a_view"), "s")
    assert_df_equality(found.frame, named.frame)
    assert (found.names, named.label) == (["a.b", "at", "list"], "policies_in_a_view")
    assert read_dates(found.sample["c1"], Spelling()).values.tolist() == [dt.date(2020, 1, 1)]
    found.spelling([], ["c1"], ())
    assert "its day in UTC" in found.notes[0]


def test_a_dataframe_is_numbered_in_its_own_order(spark):
    rows = read_on_spark(spark, spark.range(1, 50, numPartitions=3), "source").numbered().collect()
    assert sorted((row.c0, row._row) for row in rows) == [(number, number) for number in range(1, 50)]


def test_pandas_times_do_not_shift(spark, configure):
    configure("spark.sql.session.timeZone", "Asia/Tokyo")
    assert_same(spark, pd.DataFrame({"at": pd.to_datetime(["2020-01-01 00:30"]), "nothing": [None]}))


def test_a_header_alone(spark, tmp_path):
    assert_same(spark, written(tmp_path, "p.csv", CLEAN.partition("\n")[0]))


def test_what_is_not_there(spark, tmp_path):
    written(tmp_path, "policies.csv", CLEAN)
    with pytest.raises(DataError, match=r"^source: .*policy.csv: there is no such .* Did you mean 'policies.csv'"):
        read_on_spark(spark, Source(path=str(tmp_path / "policy.csv")), "source")
    with pytest.raises(DataError, match=r"^source: absent: Spark cannot read it .*NOT_FOUND"):
        read_on_spark(spark, Source(table="absent"), "source")
    with pytest.raises(DataError, match=r"^source: unheard:/x.csv: Spark cannot read it .*unheard"):
        read_on_spark(spark, Source(path="unheard:/x.csv"), "source")


def test_ids_are_grouped_as_they_are_read(spark):
    frame = spark.createDataFrame(pa.table({"id": [*IDS, " ", None]}))
    assert frame.select(id_text(frame["id"], "string")).toArrow()[0].to_pylist() == [*IDS.values(), None, None]


def test_ids_lose_the_same_padding_and_keep_their_accents(spark):
    ids = pa.array([*(f"{chr(code)}7{chr(code)}" for code in range(1, 0x3100)), "e\u0301", "é"])
    frame = spark.createDataFrame(pa.table({"id": ids}))
    assert frame.select(id_text(frame["id"], "string")).toArrow()[0].to_pylist() == read_ids(ids).to_pylist()


DIRTY_POLICIES = """Extract of 2020
id;issue_age;région;bmi
1.0;60,5;Nord;25
2;61;NORD ;1e1
2;61;NORD ;1e1
3;old;Süd;20
4;62;Süd
5;62;"Süd; \"\"x\"\"";n/a
;63;Nord;20
;63;Nord;20
007;64;Süd;22
8;70;Süd;30
;;;
9;65;Süd;21,5
"""


@pytest.mark.parametrize("kind", ["parquet", "delta"])
def test_both_runtimes_give_the_same_counts_rejects_and_notes(local, on_spark, tmp_path, large, kind):
    spells = pa.table(
        {
            "id": [1.0, 2.0, 3.0, 7.0, 8.0, 9.0, 9.0, None],
            "from": ["healthy"] * 8,
            "to": ["dead", None, "dead", "dead", None, "gone", None, None],
            "start": [60.5, 61, 60, 64, 70, 65, 1e-7, float("nan")],
            "end": pa.array([61.1, 62, 61, 65, 71, 66, 1e21, 1], pa.float32()),
            "paid": pa.array([Decimal("1.50")] * 8),
            "at": pa.array([dt.datetime(2020, 1, 1, 12)] * 8, pa.timestamp("us", "UTC")),
            "open": [True] * 8,
        }
    )
    (write_deltalake if kind == "delta" else lambda path, table: pq.write_table(table, path))(tmp_path / kind, spells)
    own = {"source": written(tmp_path, "p.csv", DIRTY_POLICIES.encode("cp1252")).path, "max_rejected": 1}
    config = config_of(
        "region + bmi", own | {"where": "bmi is null or bmi < 30"}, SPELLS | {"source": str(tmp_path / kind)}
    )
    here, there = (ingest(runtime, config) for runtime in (local, on_spark))
    assert (here.counts, here.reasons, here.notes) == (there.counts, there.reasons, there.notes)
    assert sorted(map(str, here.rejects.table().to_pylist())) == sorted(map(str, there.rejects.table().to_pylist()))
    assert here.counts.rows_duplicate == 2 and here.counts.rows_left_out == 2 and len(here.reasons) > 4
