"""Finding and fetching JARs, with shell scripts in place of spark-submit and mvn."""

import os

import pytest

from fairltc.errors import SetupError
from fairltc.runtimes.spark.session.jars import Artifact, delta_jars, jars_at_hand

NAMES = ["delta-spark.jar", "delta-storage.jar"]
FAILS = "echo 'Exception: unresolved dependency' >&2; exit 1"


@pytest.fixture
def tools(tmp_path, monkeypatch):
    """An empty cache, and a function that sets what the two tools do."""
    (tmp_path / "bin").mkdir()
    monkeypatch.delenv("FAIRLTC_JARS", raising=False)
    monkeypatch.setenv("FAIRLTC_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("SPARK_HOME", str(tmp_path))
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")

    def install(ivy=FAILS, maven=FAILS):
        for name, script in (("spark-submit", ivy), ("mvn", maven)):
            (tmp_path / "bin" / name).write_text(f"#!/bin/sh\n{script}\n")
            (tmp_path / "bin" / name).chmod(0o755)

    install()
    return install


@pytest.mark.parametrize(
    ("spark", "delta", "name"), [("4.0.1", "4.0.1", "delta-spark_2.13"), ("4.2.0", "4.4.1", "delta-spark_4.2_2.13")]
)
def test_the_artifact_matches_the_versions(spark, delta, name):
    assert str(Artifact.matching(spark, delta)) == f"io.delta:{name}:{delta}"


def test_jars_are_fetched_once_without_those_that_spark_has(tools):
    tools(ivy="mkdir jars; cd jars; touch io.delta_delta-spark.jar io.delta_delta-storage.jar org.slf4j_api.jar")
    assert [jar.name for jar in delta_jars()] == NAMES
    tools()
    assert [jar.name for jar in delta_jars()] == NAMES


def test_maven_is_the_fallback(tools):
    tools(maven=f"cd fetched; touch {' '.join(NAMES)}")
    assert [jar.name for jar in delta_jars()] == NAMES


def test_a_failed_fetch_keeps_nothing_and_gives_the_cures(tools):
    tools(maven=f"cd fetched; touch {' '.join(NAMES)}; exit 1")
    with pytest.raises(SetupError, match=r"unresolved dependency.*FAIRLTC_JARS.*parquet"):
        delta_jars()
    assert jars_at_hand() is None


def test_sparks_own_jars_or_a_named_folder_need_no_fetch(tools, tmp_path, monkeypatch):
    (tmp_path / "jars").mkdir()
    for name in NAMES:
        (tmp_path / "jars" / name).touch()
    assert delta_jars() == []
    monkeypatch.setenv("FAIRLTC_JARS", str(tmp_path / "jars"))
    assert [jar.name for jar in delta_jars()] == NAMES
    monkeypatch.setenv("FAIRLTC_JARS", str(tmp_path))
    with pytest.raises(SetupError, match="lacks the delta-spark"):
        delta_jars()
