"""The Databricks bundle's own tasks, on catalog tables, through a real Spark Connect server."""

import multiprocessing
import os
import socket
import subprocess
import time
from concurrent.futures import ProcessPoolExecutor

import pytest

from fairltc.errors import FitError
from fairltc.runtimes.spark.session.folders import spark_home
from fairltc.runtimes.spark.session.jars import delta_jars
from tests.support import bundle, connect_client
from tests.support.jobs import assert_same_rows

pytestmark = [pytest.mark.spark, pytest.mark.cluster]
SCHEMA = "spark_catalog.fairltc"


@pytest.fixture(scope="module")
def server(environment, tmp_path_factory, request):
    """The address of a server that has Delta."""
    folder = tmp_path_factory.mktemp("connect")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    settings = {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.connect.grpc.binding.port": port,
        "spark.driver.extraClassPath": os.pathsep.join(map(str, delta_jars())),
        "spark.driver.memory": "2g",
        "spark.log.level": "WARN",
        "spark.python.daemon.module": "fairltc.runtimes.spark.session.daemon",
        "spark.sql.artifact.isolation.enabled": "false",  # a class loader for each session makes queries compile again
        "spark.sql.shuffle.partitions": 2,
        "spark.ui.enabled": "false",
    }
    command = [spark_home() / "bin/spark-submit", "--class", "org.apache.spark.sql.connect.service.SparkConnectServer"]
    command += ["--master", "local[2]", "--properties-file", request.config.rootpath / "deploy/spark.conf"]
    command += [part for key, value in settings.items() for part in ("--conf", f"{key}={value}")]
    log = folder / "server.log"
    with (
        log.open("w") as output,
        subprocess.Popen(command, cwd=folder, env=environment, stdout=output, stderr=output) as process,
    ):
        try:
            deadline = time.monotonic() + 180
            while not is_listening(port):
                assert process.poll() is None and time.monotonic() < deadline, log.read_text()[-3000:]
                time.sleep(0.2)
            yield f"sc://127.0.0.1:{port}"
        finally:
            process.terminate()


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture(scope="module")
def client(server, study):
    """Calls a function in the client's process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:

        def call(function, *arguments, **options):
            return process.submit(function, *arguments, **options).result()

        call(connect_client.connect, server)
        call(connect_client.load_tables, policies=study / "policies.parquet", spells=study / "spells.parquet")
        yield call


def tasks(job, study):
    """The arguments of each of a job's tasks, with the study's files and the volume put aside."""
    variables = {
        "catalog": "spark_catalog",
        "policies": "policies",
        "history": "spells",
        "approved_run_id": "refit-123",
    }
    cleared = [f"--set={source}.source.path=" for source in ("policies", "history")]
    changes = [*cleared, f"--set=output.report={study / job}.html"]
    return [[*bundle.arguments(task), *changes] for task in bundle.jobs("prod", study, **variables)[job]["tasks"]]


@pytest.fixture(scope="module")
def refusals(client, study):
    """Runs the refit job as serverless compute would."""
    return client(connect_client.run_tasks, tasks("refit", study), caching=False)


def test_the_stages_give_the_local_prices_where_caching_is_refused(client, refusals, study, local_prices):
    assert refusals and "refit-123" in (study / "refit.html").read_text()
    assert_same_rows(client(connect_client.table, SCHEMA, "prices", "refit-123"), local_prices, rtol=1e-8)
    names = [name for _, name, _ in client(connect_client.query, f"SHOW TABLES IN {SCHEMA}")]
    assert "latest_prices" in names and not [name for name in names if "staging" in name]


@pytest.mark.usefixtures("refusals")
def test_the_monthly_job_gives_them_again_and_its_retry_adds_nothing(client, study, local_prices):
    client(connect_client.run_tasks, tasks("monthly", study) * 2, caching=True)
    assert_same_rows(client(connect_client.table, SCHEMA, "prices", "monthly-123"), local_prices, rtol=1e-8)
    latest = client(connect_client.query, f"SELECT run_id, count(*) FROM {SCHEMA}.latest_prices GROUP BY run_id")
    assert latest == [("monthly-123", len(local_prices))]
    assert client(connect_client.query, f"SELECT count(*) FROM {SCHEMA}.prices") == [(2 * len(local_prices),)]


def test_a_users_error_comes_back_from_the_server_as_itself(client):
    with pytest.raises(FitError) as raised:
        client(connect_client.fail_on_an_executor, "First line.\nSecond: line.")
    assert str(raised.value) == "First line.\nSecond: line."
