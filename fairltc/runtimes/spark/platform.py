"""Whether something outside this process has decided how Spark runs. Asking imports no pyspark."""

import os

_SIGNS = {
    "DATABRICKS_RUNTIME_VERSION": "Databricks",
    "PYSPARK_GATEWAY_PORT": "spark-submit",
    "SPARK_REMOTE": "Spark Connect",
}


def platform() -> str | None:
    return next((name for variable, name in _SIGNS.items() if os.environ.get(variable)), None)
