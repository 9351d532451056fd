"""Java's archive of Spark's classes, already parsed and verified, from which the JVM starts sooner."""

import hashlib
import os
from collections.abc import Mapping
from pathlib import Path

from fairltc.runtimes.spark.session.folders import cache_folder, spark_home
from fairltc.runtimes.spark.session.java import find_java


def archive_path(settings: Mapping[str, str]) -> Path:
    """Where the archive for this Java and class path is, if one has been made. Java ignores one that is stale."""
    added = [Path(entry) for entry in settings.get("spark.driver.extraClassPath", "").split(os.pathsep) if entry]
    files = [find_java().program, *added, *sorted((spark_home() / "jars").glob("*.jar"))]
    identity = [(str(file), file.stat().st_mtime_ns) for file in files if file.exists()]
    digest = hashlib.sha256(repr((identity, os.environ.get("SPARK_CONF_DIR"))).encode()).hexdigest()
    return cache_folder() / "classes" / f"{digest[:16]}.jsa"
