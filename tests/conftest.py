"""Fixtures for the whole suite."""

import os
from pathlib import Path

import pytest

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
