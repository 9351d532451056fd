"""Runs in a local folder: what is refused, what survives a failure, and what is removed."""

import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest.mock import Mock

import pyarrow as pa
import pytest
from deltalake import DeltaTable, write_deltalake

from fairltc.config.output import Output
from fairltc.errors import ConfigError, DataError, StoreError
from fairltc.runtimes.places import open_store
from fairltc.store.reports import save_report
from fairltc.store.tables import FORMAT_VERSION
from fairltc.store.writer import RunWriter

MODEL = {"name": "blind", "content": "{}"}


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Runs `old` and `new`, written at the same time, and `failed`."""
    path = tmp_path_factory.mktemp("written")
    (path / "config.yaml").write_text("theirs")
    runs = [RunWriter(open_store(path), run_id) for run_id in ("old", "new", "failed")]
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda run: run.write("models", [MODEL]), runs))
    runs[1].write("rejects", [])
    for run in runs:
        with run:
            run.write_report(run.run_id)
            if run.run_id != "failed":
                run.commit({})
    return path


@pytest.fixture
def folder(written, tmp_path):
    return shutil.copytree(written, tmp_path / "copy")


def statuses(folder):
    return {run.run_id: run.status for run in open_store(folder).runs()}


def test_runs_written_at_once_land_whole(folder):
    assert statuses(folder) == {"old": "complete", "new": "complete", "failed": "incomplete"}
    stored = DeltaTable(folder / "models").to_pyarrow_dataset().to_table()
    assert sorted(stored["run_id"].to_pylist()) == ["failed", "new", "old"]


def test_a_failed_run_leaves_the_earlier_report_and_other_files(folder):
    assert [(folder / name).read_text() for name in ("report.html", "config.yaml")] == ["new", "theirs"]


def test_an_empty_table_exists_with_its_columns(folder):
    table = open_store(folder).read("rejects").read_all()
    assert (table.num_rows, table.column_names) == (0, ["run_id", "source", "policy_id", "reason", "record"])
    assert DeltaTable(folder / "rejects").to_pyarrow_dataset().to_table().num_rows == 0


def test_reading_needs_no_pyspark(folder):
    script = (
        "import sys; sys.modules['pyspark'] = None; from fairltc.runtimes.places import open_store;"
        "print(open_store(sys.argv[1]).read('models').read_all().to_pylist())"
    )
    done = subprocess.run([sys.executable, "-c", script, folder], capture_output=True, text=True, check=True)
    assert done.stdout.strip() == str([{"run_id": "new", **MODEL}])


@pytest.mark.parametrize(("name", "message"), [("price", "Did you mean 'prices'"), ("cells", "no table cells")])
def test_an_absent_table_is_named(folder, name, message):
    with pytest.raises(StoreError, match=message):
        open_store(folder).read(name)


@pytest.mark.parametrize("damage", [lambda file: file.unlink(), lambda file: file.write_text("cut short")])
def test_a_damaged_file_is_an_error_not_fewer_rows(folder, damage):
    damage(next(folder.glob("models/run_id=new/*.parquet")))
    with pytest.raises(StoreError, match="Could not read models"):
        open_store(folder).read("models").read_all()


def test_a_newer_format_is_refused_by_name(folder):
    row = pa.table(
        {"run_id": ["later"], "version": ["9.0"], "format_version": pa.array([FORMAT_VERSION + 1], pa.int32())}
    )
    write_deltalake(folder / "runs", row, mode="append", schema_mode="merge")
    store = open_store(folder)
    for use in (store.run, lambda: RunWriter(store), lambda: store.remove(keep=0)):
        with pytest.raises(StoreError, match=rf"format_version {FORMAT_VERSION + 1}, written by fairltc 9\.0"):
            use()


def test_a_complete_run_is_never_changed(folder):
    store = open_store(folder)
    assert store.is_complete("old") and not store.is_complete("failed")
    with pytest.raises(StoreError, match="is complete"):
        RunWriter(store, "old").write("models", [])


def test_removal_frees_the_files_and_keeps_the_latest(folder):
    assert sorted(open_store(folder).remove(keep=1, incomplete=True)) == ["failed", "old"]
    assert {file.parent.name for file in folder.glob("*/run_id=*/*.parquet")} == {"run_id=new"}
    assert DeltaTable(folder / "models").to_pyarrow_dataset().to_table()["run_id"].to_pylist() == ["new"]
    with pytest.raises(StoreError, match="no run 'old'"):
        open_store(folder).remove(["old"])


def test_an_old_run_whose_model_is_in_use_is_kept(folder):
    RunWriter(open_store(folder)).commit({"model_run_id": "old"})
    assert open_store(folder).remove(keep=1) == ["new"]


def test_a_run_is_held_by_its_process_until_that_is_killed(folder):
    script = (
        "import sys; from fairltc.runtimes.places import open_store\n"
        "with open_store(sys.argv[1]).place.claim('failed'): print(flush=True); input()"
    )
    store = open_store(folder)
    with subprocess.Popen([sys.executable, "-c", script, folder], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as job:
        job.stdout.readline()
        assert (statuses(folder)["failed"], store.remove(incomplete=True)) == ("active", [])
        for use in (lambda: store.remove(["failed"], force=True), RunWriter(store, "failed").discard):
            with pytest.raises(StoreError, match="being written by another job"):
                use()
        job.kill()
    with RunWriter(store, "failed") as run:
        run.discard()
    assert "failed" not in statuses(folder)


def test_what_a_killed_first_write_leaves_stops_no_later_run(folder):
    (folder / "fits" / "_delta_log").mkdir(parents=True)
    (folder / "fits" / "run_id=killed").mkdir()
    (folder / "fits" / "run_id=killed" / "part-0.parquet").write_text("PAR1")
    store = open_store(folder)
    with RunWriter(store) as run:
        run.write("fits", [{"method": "blind", "iterations": float("nan")}])
        assert DeltaTable(folder / "fits").to_pyarrow_table(columns=["method", "iterations"]).to_pylist() == [
            {"method": "blind", "iterations": None}
        ]
        assert sorted(store.remove(incomplete=True)) == ["failed", "killed"]


def test_a_run_between_stages_is_removed_only_by_force(tmp_path, local):
    store = open_store(Output(path=str(tmp_path), format="parquet"))
    with RunWriter(store, "staged") as run:
        run.hand_over("portfolio", local.numbers(3))
        assert run.take_over("portfolio", local.parquet).table().num_rows == 3
        with pytest.raises(StoreError, match="Run the earlier stages first"):
            run.take_over("layout", local.parquet)
    with pytest.raises(StoreError, match="may still be writing"):
        store.remove(["staged"])
    assert store.remove(["staged"], force=True) == ["staged"]
    assert not list(tmp_path.rglob("*.parquet"))


def test_a_refused_cache_spills_to_the_run(tmp_path, spark, monkeypatch):
    from pyspark.errors import AnalysisException

    from fairltc.runtimes.spark.cache import Cache
    from fairltc.runtimes.spark.runtime import SparkRuntime

    def refuse(_):
        raise AnalysisException("[NOT_SUPPORTED_WITH_SERVERLESS] PERSIST TABLE is not supported on serverless compute.")

    frame = spark.range(2).toDF("a (b)")
    monkeypatch.setattr(type(frame), "persist", refuse)
    run = RunWriter(open_store(Output(path=str(tmp_path), format="parquet"), spark))
    kept = SparkRuntime(spark, run).numbers(2).present({"id": "a (b)"}).kept().frame
    assert kept.inputFiles() and sorted(row["a (b)"] for row in kept.collect()) == [0, 1]
    assert Cache().keep(frame) is frame
    with pytest.raises(ValueError, match="discarded before"):
        run.discard()
    run.commit({})
    assert not list(tmp_path.glob("_fairltc/staging/*"))


@pytest.mark.parametrize(
    ("raised", "expected", "message"),
    [(OSError(28, "No space left on device"), StoreError, "is full"), (DataError("No age."), DataError, "^No age.$")],
)
def test_a_failure_while_writing_leaves_the_last_run(folder, runtime, raised, expected, message):
    def fail(_):
        raise raised

    with RunWriter(open_store(folder)) as run, pytest.raises(expected, match=message):
        run.write("models", runtime.numbers(1).mapped(fail, pa.schema({"name": pa.string()})))
    assert open_store(folder).read("models").read_all().to_pylist() == [{"run_id": "new", **MODEL}]


@pytest.mark.parametrize("theirs", ["prices", "audit/notes.txt", "report.html", "runs/run_id=1/part-0.parquet"])
def test_files_of_others_are_never_overwritten(tmp_path, theirs):
    (tmp_path / theirs).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / theirs).write_text("theirs")
    with pytest.raises(StoreError, match=f"already has {theirs.split('/')[0]}, which fairltc did not write"):
        RunWriter(open_store(tmp_path))


def test_a_delta_table_of_others_is_refused(tmp_path):
    write_deltalake(tmp_path / "prices", pa.table({"run_id": ["1"], "premium": [1.0]}), partition_by=["run_id"])
    with pytest.raises(StoreError, match="did not write"):
        open_store(tmp_path).check()
    assert open_store(tmp_path).remove(incomplete=True, force=True) == []


def test_a_catalog_table_of_others_is_refused(spark):
    spark.sql("CREATE SCHEMA theirs")
    spark.sql("CREATE VIEW theirs.latest_prices AS SELECT 1 AS run_id")
    with pytest.raises(StoreError, match="already has latest_prices"):
        open_store(Output(schema="theirs"), spark).check()


def test_a_delta_folder_is_recognised_where_no_other_format_may_read_it():
    from pyspark.errors import AnalysisException

    databricks = Mock(name="spark", version="4.0.0")
    refusal = AnalysisException("[DELTA_INVALID_FORMAT] Incompatible format detected.")
    databricks.read.options().format().load.side_effect = refusal
    assert open_store("dbfs:/Volumes/a/b/c", databricks).place.format == "delta"


def test_nothing_is_created_before_the_first_write(tmp_path):
    store = open_store(f"file://{tmp_path}/out")
    RunWriter(store).close()
    assert store.runs() == [] and not list(tmp_path.iterdir())
    with pytest.raises(StoreError, match="no complete run"):
        store.run()


def test_a_file_is_no_place_for_tables_nor_a_folder_for_the_report(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(StoreError, match="is a file"):
        open_store(tmp_path / "file" / "out").check()
    with pytest.raises(StoreError, match="is a folder"):
        open_store(Output(path=str(tmp_path / "out"), report=str(tmp_path))).check()


@pytest.mark.parametrize("run_id", ["", "../up", "a'b", "a b", "x\n", "*", "x" * 65])
def test_run_ids_are_validated(tmp_path, run_id):
    with pytest.raises(StoreError, match="cannot be a run id"):
        RunWriter(open_store(tmp_path), run_id)


@pytest.mark.parametrize("schema", ["a.b.c", "a; b", "a`b", "a..b"])
def test_schema_names_are_validated(schema):
    with pytest.raises(ConfigError, match="not the name of a schema"):
        open_store(Output(schema=schema))


def test_a_report_never_replaces_a_folder_that_only_spark_reaches():
    with pytest.raises(StoreError, match=r"would erase a folder.*ends in \.html"):
        save_report("page", "dbfs:/pricing/out", place=None)


def test_an_id_that_the_file_system_takes_for_another_is_refused(tmp_path, monkeypatch):
    (tmp_path / "runs/run_id=Q1").mkdir(parents=True)
    place = open_store(tmp_path).place
    place.check_spelling("Q1")
    stat = Path.stat  # as on macOS, where either spelling finds the folder
    monkeypatch.setattr(Path, "stat", lambda path, **how: stat(Path(str(path).replace("=q1", "=Q1")), **how))
    monkeypatch.setattr(Path, "exists", lambda path: bool(path.stat()))
    with pytest.raises(StoreError, match="has the run Q1, which its file system does not tell from q1"):
        place.check_spelling("q1")
