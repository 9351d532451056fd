"""The settings of a session that fairltc starts. Whatever the user has set stays as it is."""

import os
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

import pyspark

from fairltc.runtimes.spark.session.folders import spark_home
from fairltc.runtimes.spark.session.jvm import local_options
from fairltc.threads import cores

DELTA_SETTINGS = {
    "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
    "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
}

_EVERYWHERE = {
    "spark.app.name": "fairltc",
    "spark.ui.showConsoleProgress": "false",
    "spark.sql.execution.arrow.pyspark.enabled": "true",
    "spark.sql.execution.arrow.maxRecordsPerBatch": "32768",
    "spark.sql.execution.arrow.maxBytesPerBatch": "16m",  # one packed row holds thousands of policies
    "spark.sql.maxConcurrentOutputFileWriters": "2",  # a write has one run id, so it need not be sorted by it
    "spark.databricks.delta.snapshotPartitions": "1",  # a log has a few files a run; the default is 50 tasks
    "spark.databricks.delta.allFilesInCrc.enabled": "false",  # or each commit runs a query to list its files
    # Each core has its own Python worker, so threads within a worker only compete.
    **{f"spark.executorEnv.{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL")},
}

_ON_ONE_MACHINE = {
    "spark.ui.enabled": "false",
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.sql.sources.parallelPartitionDiscovery.parallelism": "8",  # or VACUUM runs 10,000 tasks
    "spark.locality.wait": "0",
    "spark.sql.codegen.cache.maxEntries": "2000",  # at the default of 100, Delta's queries are compiled again and again
    "spark.sql.ui.explainMode": "simple",  # every query's plan is rendered, even with no UI
    "spark.sql.ui.retainedExecutions": "10",
    "spark.python.sql.dataFrameDebugging.enabled": "false",  # several calls to the JVM for every column expression
}


def user_settings() -> dict[str, str]:
    """What spark-defaults.conf and Spark's environment variables set."""
    file = Path(os.environ.get("SPARK_CONF_DIR") or spark_home() / "conf") / "spark-defaults.conf"
    text = file.read_text(errors="replace") if file.is_file() else ""
    found = dict(re.findall(r"^[ \t]*(spark\.[^\s=:]+)[ \t=:]+(.*?)\s*$", text.replace("\\\n", ""), re.MULTILINE))
    variables = {"spark.driver.memory": "SPARK_DRIVER_MEMORY", "spark.driver.bindAddress": "SPARK_LOCAL_IP"}
    return {key: os.environ[name] for key, name in variables.items() if os.environ.get(name)} | found


def session_settings(master: str | None, jars: Sequence[Path] | None, user: Mapping[str, str]) -> dict[str, str]:
    """All that Spark is started with. `jars` is None for a session without Delta."""
    master = master or user.get("spark.master") or "local[*]"
    ours = _EVERYWHERE | (_local_settings(master) if is_local(master) else {})
    ours["spark.pyspark.python"] = os.environ.get("PYSPARK_PYTHON", sys.executable)
    settings = {**ours, **user, "spark.master": master}
    if is_local(master):  # workers import the very package that the driver runs, installed or not
        _extend(settings, "spark.executorEnv.PYTHONPATH", _checkout(), os.pathsep)
        theirs = settings.get("spark.driver.defaultJavaOptions", "")
        settings["spark.driver.defaultJavaOptions"] = " ".join([*local_options(user), theirs])
    if jars is not None:
        settings = DELTA_SETTINGS | settings
        _extend(settings, "spark.sql.extensions", [DELTA_SETTINGS["spark.sql.extensions"]], ",")
        _extend(settings, "spark.driver.extraClassPath", [str(jar) for jar in jars], os.pathsep)
        if not is_local(master):
            _extend(settings, "spark.jars", [jar.as_uri() for jar in jars], ",")
    return settings


def is_local(master: str) -> bool:
    return master == "local" or master.startswith("local[")


def _local_settings(master: str) -> dict[str, str]:
    named = re.match(r"local\[(\d+)", master)
    slots = int(named[1]) if named else cores()
    heap = min(1536 + 512 * slots, 4096)  # MB: what does not fit spills to disk, and Python needs room too
    settings = _ON_ONE_MACHINE | {"spark.sql.shuffle.partitions": str(4 * slots), "spark.driver.memory": f"{heap}m"}
    if _workers_have_our_packages():
        settings["spark.python.daemon.module"] = "fairltc.runtimes.spark.session.daemon"
    return settings


def _checkout() -> list[str]:
    root = Path(__file__).parents[4]
    return [] if root.name in ("site-packages", "dist-packages") else [str(root)]


def _workers_have_our_packages() -> bool:
    same_python = os.environ.get("PYSPARK_PYTHON", sys.executable) == sys.executable
    return same_python and Path(pyspark.__file__).parent.resolve() == spark_home().resolve()


def _extend(settings: dict[str, str], key: str, items: Sequence[str], separator: str) -> None:
    if joined := separator.join(dict.fromkeys(filter(None, [*settings.get(key, "").split(separator), *items]))):
        settings[key] = joined
