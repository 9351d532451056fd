import os
import subprocess
import sys

import pytest
from pyspark.sql import SparkSession

from fairltc.errors import FitError, SetupError
from fairltc.runtimes.spark.cache import Cache
from fairltc.runtimes.spark.errors import user_errors
from fairltc.runtimes.spark.session.choice import get_spark
from fairltc.runtimes.spark.session.java import find_java
from fairltc.runtimes.spark.session.settings import session_settings, user_settings


def test_an_active_session_is_used_as_it_is(spark):
    before = spark.conf.getAll
    assert get_spark(delta=True) is SparkSession.active()
    assert get_spark(spark, delta=True) is spark
    assert spark.conf.getAll == before


def test_a_session_without_delta_is_refused_only_for_delta():
    class Plain:
        version = "4.0.1"
        conf = {"spark.sql.extensions": ""}  # noqa: RUF012

    assert isinstance(get_spark(Plain(), delta=False), Plain)
    with pytest.raises(SetupError, match="without Delta Lake"):
        get_spark(Plain(), delta=True)


def test_starting_is_quiet_and_leaves_no_files(tmp_path):
    script = "from fairltc.runtimes.spark.session.choice import get_spark\n"
    script += "print(get_spark(delta=False).range(3).collect()[-1].id)"
    environment = {**os.environ, "PYSPARK_SUBMIT_ARGS": "--driver-java-options -XX:TieredStopAtLevel=1 pyspark-shell"}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.stdout, done.stderr, list(tmp_path.iterdir())) == ("2\n", "", [])


def test_absent_java_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(SetupError, match="has no bin/java"):
        find_java()
    monkeypatch.delenv("JAVA_HOME")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(SetupError, match="no `java` on the PATH"):
        find_java()


@pytest.mark.parametrize("version", ["1.8.0_392", "11.0.2"])
def test_old_java_is_named(tmp_path, monkeypatch, version):
    (tmp_path / "bin").mkdir()
    (tmp_path / "bin" / "java").write_text(f"#!/bin/sh\necho 'openjdk version \"{version}\"' >&2")
    (tmp_path / "bin" / "java").chmod(0o755)
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(SetupError, match=f"is version {version}"):
        find_java()


def test_the_users_defaults_win_and_lists_are_extended(tmp_path, monkeypatch):
    (tmp_path / "spark-defaults.conf").write_text(
        "# spark.ui.enabled true\nspark.master local[3]\nspark.sql.extensions=their.Extension\n"
    )
    monkeypatch.setenv("SPARK_CONF_DIR", str(tmp_path))
    monkeypatch.setenv("SPARK_DRIVER_MEMORY", "9g")
    settings = session_settings(None, [tmp_path / "a.jar"], user_settings())
    keys = ["spark.master", "spark.driver.memory", "spark.ui.enabled", "spark.sql.shuffle.partitions"]
    assert [settings[key] for key in keys] == ["local[3]", "9g", "false", "12"]
    assert settings["spark.sql.extensions"] == "their.Extension,io.delta.sql.DeltaSparkSessionExtension"


def test_a_users_garbage_collector_is_the_only_one(monkeypatch):
    def options(user):
        return session_settings("local", None, user)["spark.driver.defaultJavaOptions"]

    monkeypatch.delenv("JAVA_TOOL_OPTIONS", raising=False)
    assert "ParallelGC" in options({})
    assert "ParallelGC" not in options({"spark.driver.extraJavaOptions": "-XX:+UseZGC"})
    assert options({"spark.driver.defaultJavaOptions": "-Dtheirs"}).endswith(" -Dtheirs")


def test_a_cluster_gets_the_jars_and_none_of_the_local_tuning(tmp_path):
    settings = session_settings("yarn", [tmp_path / "a.jar"], {})
    assert settings["spark.jars"] == (tmp_path / "a.jar").as_uri()
    assert not {"spark.driver.host", "spark.python.daemon.module"} & set(settings)


def test_kept_frames_are_released(spark):
    with Cache() as cache:
        kept = cache.keep(spark.range(17))
        assert kept.storageLevel.useMemory
    assert not kept.storageLevel.useMemory


def test_a_users_error_comes_out_of_a_udf_as_itself(spark):
    def fail(_):
        raise FitError("First line.\nSecond: line.")

    with pytest.raises(FitError) as raised, user_errors():
        spark.range(1, numPartitions=1).mapInArrow(fail, "id long").collect()
    assert str(raised.value) == "First line.\nSecond: line."
    with pytest.raises(ZeroDivisionError), user_errors():
        raise ZeroDivisionError
