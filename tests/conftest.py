"""Fixtures for the whole suite."""

import os
from pathlib import Path

import pytest

from fairltc.runtimes.local.runtime import LocalRuntime
from tests.support.jobs import QUICK_JVM

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def common_folder(tmp_path_factory):
    """A temporary folder that all of pytest-xdist's workers see."""
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


@pytest.fixture(scope="session")
def spark(tmp_path_factory):
    """One local session with Delta, tuned for many tiny jobs."""
    from fairltc.cli.sizing import expect_brief_job
    from fairltc.runtimes.spark.session.launch import start_spark

    expect_brief_job()
    settings = {
        "spark.driver.memory": "2g",
        "spark.driver.extraJavaOptions": QUICK_JVM,
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
    }
    session = start_spark(delta=True, master="local[2]", settings=settings)
    yield session
    session.stop()


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data and cases beside the checkout."""
    folder = ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip(f"{folder} is absent")
    return folder


@pytest.fixture(scope="session", params=["local", pytest.param("spark", marks=pytest.mark.spark)])
def runtime_name(request):
    """A test that takes it runs once on each runtime. Give it as the setting `runtime`."""
    if request.param == "spark":
        request.getfixturevalue("spark")
    return request.param


@pytest.fixture(scope="session")
def local():
    with LocalRuntime() as runtime:
        yield runtime


@pytest.fixture(scope="session")
def on_spark(spark):
    from fairltc.runtimes.spark.runtime import SparkRuntime

    with SparkRuntime(spark) as runtime:
        yield runtime


@pytest.fixture(scope="session")
def runtime(request, runtime_name):
    """Each Runtime in turn, for `ingest`."""
    return request.getfixturevalue({"local": "local", "spark": "on_spark"}[runtime_name])


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "spark" in item.fixturenames:
            item.add_marker(pytest.mark.spark)
