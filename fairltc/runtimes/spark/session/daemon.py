"""Spark's Python daemon for local mode, with workers that start sooner.

Spark puts a zipped pyspark first on the path, which is compiled afresh at each start, and every worker then imports
pandas and Arrow for itself. Here the installed pyspark is used, and the imports are done once, before any fork.
"""

import importlib
import runpy
import sys

if __name__ == "__main__":
    sys.path[:] = [entry for entry in sys.path if not entry.endswith(("pyspark.zip", "-src.zip", ".jar"))]
    for module in ("pandas", "pyarrow", "pyspark.worker"):
        importlib.import_module(module)
    runpy.run_module("pyspark.daemon", run_name="__main__")
