"""The Spark session of a run: the caller's or the platform's as it is, or else one started here."""

import re

import pyspark
from pyspark.errors import PySparkRuntimeError
from pyspark.sql import SparkSession

from fairltc.addresses import on_databricks
from fairltc.errors import SetupError
from fairltc.runtimes.spark.platform import platform
from fairltc.runtimes.spark.session.settings import DELTA_SETTINGS


def get_spark(spark: SparkSession | None = None, *, delta: bool) -> SparkSession:
    """A session, which can read and write Delta tables if `delta` is set.

    One that is given, active or provided by the platform is never reconfigured or stopped. Otherwise one is started
    on the master of the user's Spark defaults, or else on all local cores, and lasts until the process ends.
    """
    _require_version(pyspark.__version__)
    spark = spark or _existing_session()
    if spark is None:
        from fairltc.runtimes.spark.session.launch import (
            start_spark,  # a client of Spark Connect may have no classic Spark to import
        )

        return start_spark(delta=delta)
    _require_version(spark.version)
    if delta:
        _require_delta(spark)
    return spark


def is_connect(spark: SparkSession) -> bool:
    return ".connect." in type(spark).__module__


def _existing_session() -> SparkSession | None:
    try:
        return SparkSession.active()
    except PySparkRuntimeError:
        return SparkSession.builder.getOrCreate() if platform() else None


def _require_version(version: str) -> None:
    if (major := re.match(r"\d+", version)) and int(major[0]) < 4:
        raise SetupError(
            f"This is Spark {version}, and fairltc needs Spark 4.0 or later (on Databricks, runtime 17.3 LTS or "
            "later). Upgrade it, or set runtime: local for a book that fits one machine."
        )


def _require_delta(spark: SparkSession) -> None:
    # Databricks has Delta built in, and its serverless compute refuses to show these settings.
    if on_databricks() or _is_databricks_connect(spark):
        return
    if "delta" not in (spark.conf.get("spark.sql.extensions", "") or "").lower():
        settings = " ".join(f"--conf {key}={value}" for key, value in DELTA_SETTINGS.items())
        raise SetupError(
            "The Spark session in use was started without Delta Lake, and fairltc does not reconfigure it. "
            f"Start it with Delta's JARs (`python -m fairltc.spark.jars` prints them for --jars) and {settings}, "
            "or set output.format: parquet."
        )


def _is_databricks_connect(spark: SparkSession) -> bool:
    return is_connect(spark) and "databricks" in spark.client.host
