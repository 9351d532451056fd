"""What every kind of place promises: local Delta and Parquet, a URI that only Spark reaches, and a catalog."""

import uuid
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import pytest

from fairltc.config.output import Output
from fairltc.errors import StoreError
from fairltc.runtimes.places import open_store
from fairltc.runtimes.spark.rows import SparkRows
from fairltc.store.tables import FORMAT_VERSION
from fairltc.store.writer import RunWriter

STARTED = datetime(2020, 1, 2, 3, 4, 5, 678901, UTC)
PRICE = {"policy_id": "007", "product": "ltc", "method": "blind", "age": 60, "premium": 0.1 + 0.2}
CELL = "'a->b' AS transition, 60 AS age, {}, 1.5D AS exposure, 2 AS events"


def mounted(spark, folder):
    """An address of the folder that only Hadoop understands."""
    name = uuid.uuid4().hex
    spark.conf.set(f"fs.viewfs.mounttable.{name}.link./data", folder.as_uri())
    return f"viewfs://{name}/data/out"


@pytest.fixture(scope="module", params=["local-delta", "local-parquet", "uri-delta", "uri-parquet", "catalog-delta"])
def output(request, spark, tmp_path_factory):
    kind, format_ = request.param.split("-")
    folder = tmp_path_factory.mktemp("store")
    if kind == "catalog":
        return Output(schema=f"spark_catalog.s{uuid.uuid4().hex}", report=str(folder / "report.html"))
    return Output(path=str(folder / "é [1] 5% #a") if kind == "local" else mounted(spark, folder), format=format_)


@pytest.fixture(scope="module")
def store(spark, on_spark, output):
    """Two complete runs with different columns, the second retried and in stages, and one that failed."""
    store = open_store(output, spark)
    with RunWriter(store, "001") as run, ThreadPoolExecutor() as pool:
        cells = SparkRows(spark.sql("SELECT " + CELL.format("'F' AS sex, 3 AS `Région (a.b)`, 'x' AS run_id")))
        list(pool.map(run.write, ["prices", "cells"], [[PRICE], cells]))
        run.commit({"started": STARTED, "seconds": {"fit": 1.5}, "notes": ["a"]})
    with RunWriter(store, "second") as run:
        run.write("prices", [PRICE, PRICE])
        run.hand_over("layout", {"levels": ["é", 1.5]})
    with RunWriter(store, "second") as run:
        assert run.take_over("layout", on_spark.parquet) == {"levels": ["é", 1.5]}
        run.write("prices", [PRICE | {"std_error": 1.0, "lower": 0.1, "upper": 0.9}])
        run.write("cells", SparkRows(spark.sql("SELECT " + CELL.format("1.0D AS sex, 'y' AS SEX"))))
        run.commit({})
    with RunWriter(store, "failed") as run:
        run.write("prices", [PRICE | {"premium": 9.0}])
    return store


def rows(store, name, run_id=None):
    return store.read(name, run_id).read_all().to_pylist()


def test_readers_see_the_latest_complete_run_with_nothing_duplicated(store):
    assert rows(store, "prices") == [{"run_id": "second", **PRICE, "std_error": 1.0, "lower": 0.1, "upper": 0.9}]
    with pytest.raises(StoreError, match="no complete run 'failed'"):
        store.read("prices", "failed")


def test_each_run_has_only_its_own_columns(store):
    fixed = {"transition": "a->b", "age": 60, "exposure": 1.5, "events": 2}
    assert [row.asDict() for row in store.frame("prices", "001").collect()] == [{"run_id": "001", **PRICE}]
    assert rows(store, "cells", "001") == [{"run_id": "001", "sex": "F", "Région (a.b)": 3, "run_id_2": "x", **fixed}]
    assert rows(store, "cells") == [{"run_id": "second", "sex": 1.0, "SEX": "y", **fixed}]


def test_the_runs_row_comes_back_and_the_format_is_detected(store, output, spark):
    row = open_store(output.path or output, spark).run("001")
    assert (row["started"], row["seconds"], row["notes"], row["format_version"]) == (
        STARTED,
        {"fit": 1.5},
        ["a"],
        FORMAT_VERSION,
    )


def test_staging_data_goes_at_commit(store):
    assert store.place.staged("second", "layout", list) is None


def test_views_show_the_latest_complete_run(store, output, spark):
    if not output.schema_:
        assert store.create_views() == ["latest_cells", "latest_prices", "latest_runs"]
    view = spark.table(f"{output.schema_}.latest_prices" if output.schema_ else "latest_prices")
    assert [row.run_id for row in view.collect()] == ["second"]
    assert (
        view.schema["premium"].metadata["comment"]
        == "The single premium, or the level premium a year, with any loadings."
    )
    cells = spark.table(f"{output.schema_}.latest_cells" if output.schema_ else "latest_cells")
    assert cells.select("sex_2").collect() == [(1.0,)]  # a column that the first run did not have


def test_the_other_format_is_refused(store, output, spark):
    if output.path:
        other = {"delta": "parquet", "parquet": "delta"}[output.format]
        with pytest.raises(StoreError, match=f"holds {output.format} tables"):
            open_store(Output(path=output.path, format=other), spark).check()


def test_failed_runs_are_removed(store):
    assert store.remove(incomplete=True, force=True) == ["failed"]
    assert [store.place.count("prices", run_id) for run_id in ("001", "second", "failed")] == [1, 1, 0]
