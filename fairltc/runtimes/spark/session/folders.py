"""Where Spark is installed, and where fairltc keeps what it fetches."""

import os
from pathlib import Path

import pyspark


def spark_home() -> Path:
    """SPARK_HOME, or else the folder that holds pyspark's JARs: the package itself, or the distribution around it."""
    if named := os.environ.get("SPARK_HOME"):
        return Path(named)
    package = Path(pyspark.__file__).resolve().parent
    return next((folder for folder in (package, *package.parents[:4]) if (folder / "jars").is_dir()), package)


def cache_folder() -> Path:
    """FAIRLTC_CACHE, or else fairltc in the user's cache folder. It may not exist yet."""
    if named := os.environ.get("FAIRLTC_CACHE"):
        return Path(named).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "fairltc"
