"""Starting Spark's JVM. This is the one module that needs classic Spark rather than Spark Connect."""

import atexit
import logging
import os
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path

from py4j.protocol import Py4JError
from pyspark import SparkConf, SparkContext
from pyspark.errors import PySparkException
from pyspark.java_gateway import launch_gateway
from pyspark.logger import PySparkLogger
from pyspark.sql import SparkSession, is_remote

from fairltc.errors import SetupError
from fairltc.runtimes.spark.session.archive import archive_path
from fairltc.runtimes.spark.session.jars import delta_jars, jars_at_hand
from fairltc.runtimes.spark.session.java import find_java
from fairltc.runtimes.spark.session.settings import is_local, session_settings, user_settings

_WORK_PREFIX = "fairltc-spark-"
_LONGEST_SOCKET_FOLDER = 60  # bytes: a socket's whole path may have about a hundred


def start_spark(*, delta: bool, master: str | None = None, settings: Mapping[str, str] | None = None) -> SparkSession:
    """A new session. `settings` override both the user's Spark defaults and fairltc's."""
    find_java()
    user = user_settings() | dict(settings or {})
    # A process gets one JVM, so it has Delta whenever that costs no download.
    jars = [] if _names_delta(user) else delta_jars() if delta else jars_at_hand()
    work = Path(tempfile.mkdtemp(prefix=_WORK_PREFIX))
    atexit.register(shutil.rmtree, work, ignore_errors=True)
    chosen = {"spark.sql.warehouse.dir": str(work / "warehouse")} | session_settings(master, jars, user)
    chosen = _socket_settings(work, chosen["spark.master"]) | chosen
    if (archive := archive_path(chosen)).exists():
        options = chosen.get("spark.driver.defaultJavaOptions", "")
        chosen["spark.driver.defaultJavaOptions"] = f'"-XX:SharedArchiveFile={archive.as_posix()}" {options}'
    logging.getLogger(__name__).info("Starting Spark (%s)", chosen["spark.master"])
    log = Path(os.environ.get("FAIRLTC_SPARK_LOG") or work / "spark.log")
    try:
        return _launch(chosen, log)
    except (PySparkException, Py4JError, OSError) as error:
        said = log.read_text(errors="replace").splitlines() if log.is_file() else []
        causes = [line for line in [*said, *str(error).splitlines()] if "Exception" in line or "rror" in line]
        raise SetupError(
            f"Spark did not start on {chosen['spark.master']}: {' '.join(causes[:2])[:500] or error}\n"
            "Check the master, Java and your Spark defaults. Set FAIRLTC_SPARK_LOG to a file to keep Spark's log."
        ) from error


def has_temporary_warehouse(spark: SparkSession) -> bool:
    """Whether this is a session started here whose catalog tables are deleted with it."""
    return not is_remote() and _WORK_PREFIX in (spark.conf.get("spark.sql.warehouse.dir") or "")


def _socket_settings(folder: Path, master: str) -> dict[str, str]:
    """Loopback TCP can stall for good on some Linux kernels, when the JVM and a worker fill both directions at once.

    Unix sockets have no password, so `folder` must be private. Spark 4.0 ignores these settings.
    """
    if os.name != "posix" or not is_local(master) or len(bytes(folder)) > _LONGEST_SOCKET_FOLDER:
        return {}
    return {"spark.python.unix.domain.socket.enabled": "true", "spark.python.unix.domain.socket.dir": str(folder)}


def _names_delta(user: Mapping[str, str]) -> bool:
    places = [user.get(key, "") for key in ("spark.jars", "spark.jars.packages", "spark.driver.extraClassPath")]
    return any("delta-spark" in place for place in [*places, os.environ.get("PYSPARK_SUBMIT_ARGS", "")])


def _launch(settings: Mapping[str, str], log: Path) -> SparkSession:
    os.environ.setdefault("PYSPARK_PYTHON", settings["spark.pyspark.python"])  # pyspark reads only the variable
    for name in ("DataFrameQueryContextLogger", "SQLQueryContextLogger"):  # they repeat errors that are raised anyway
        PySparkLogger.getLogger(name).disabled = True
    conf = SparkConf(loadDefaults=False).setAll(list(settings.items()))
    if SparkContext._gateway is not None:  # the JVM of a session that was stopped
        return SparkSession.builder.config(conf=conf).getOrCreate()
    with log.open("ab") as output:
        gateway = launch_gateway(conf, {"stdout": output, "stderr": output})
    SparkContext(gateway=gateway)
    return SparkSession.builder.getOrCreate()
