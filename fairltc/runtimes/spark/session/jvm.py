"""Options for a JVM that fairltc starts to run Spark on one machine."""

import os
from collections.abc import Mapping

BRIEF = "FAIRLTC_BRIEF"

_OPTION_SETTINGS = ("spark.driver.defaultJavaOptions", "spark.driver.extraJavaOptions")
_OPTION_VARIABLES = (
    "JAVA_TOOL_OPTIONS",
    "JDK_JAVA_OPTIONS",
    "_JAVA_OPTIONS",
    "SPARK_SUBMIT_OPTS",
    "PYSPARK_SUBMIT_ARGS",
)


def local_options(user: Mapping[str, str]) -> list[str]:
    """The user's own options come after these, and so take precedence."""
    # Spark's classes would otherwise set off several full collections as they load.
    options = ["-XX:MetaspaceSize=512m", "-XX:+UseTransparentHugePages"]
    theirs = [*(user.get(key, "") for key in _OPTION_SETTINGS), *(os.environ.get(key, "") for key in _OPTION_VARIABLES)]
    if "GC" not in " ".join(theirs):  # Java refuses a second collector
        options.append("-XX:+UseParallelGC")  # a batch job needs throughput, not short pauses
    if os.environ.get(BRIEF) == "1":  # the optimising compiler would take a core, and finish after the job
        options += ["-XX:TieredStopAtLevel=1", "-XX:ReservedCodeCacheSize=256m"]
    return options
