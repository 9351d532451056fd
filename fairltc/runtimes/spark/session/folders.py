"""Where Spark is installed, and where fairltc keeps what it fetches."""

import os
from pathlib import Path

from pyspark.find_spark_home import _find_spark_home


def spark_home() -> Path:
    return Path(_find_spark_home())


def cache_folder() -> Path:
    """FAIRLTC_CACHE, or else fairltc in the user's cache folder. It may not exist yet."""
    if named := os.environ.get("FAIRLTC_CACHE"):
        return Path(named).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fairltc"
