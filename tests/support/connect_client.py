"""A client of a Spark Connect server, which runs the command line the way a wheel task does.

pyspark is classic or Connect for a whole process, so the tests call these functions in a process of their own.
"""

import os
from contextlib import contextmanager, nullcontext
from unittest.mock import patch

from pyspark.errors.exceptions.connect import AnalysisException

import fairltc
from fairltc.cli.entry import task
from fairltc.errors import FitError
from fairltc.runtimes.spark.errors import user_errors
from fairltc.runtimes.spark.session.choice import get_spark


def connect(address):
    os.environ["SPARK_REMOTE"] = address


def load_tables(**files):
    for name, file in files.items():
        get_spark(delta=True).read.parquet(str(file)).write.saveAsTable(name)


def run_tasks(tasks, *, caching):
    """Returns how often caching was refused."""
    with nullcontext([]) if caching else _caching_refused() as refusals:
        for arguments in tasks:
            task(arguments)
    return len(refusals)


def table(schema, name, run_id):
    return fairltc.open_run({"schema": schema}, run_id).table(name)


def query(text):
    return [tuple(row) for row in get_spark(delta=True).sql(text).collect()]


def fail_on_an_executor(message):
    def fail(_):
        raise FitError(message)

    with user_errors():
        get_spark(delta=True).range(1, numPartitions=1).mapInArrow(fail, "id long").collect()


@contextmanager
def _caching_refused():
    """Open-source Spark has no setting that refuses it, so the client raises what serverless compute answers."""
    from pyspark.sql.connect.dataframe import DataFrame

    refusals = []

    def refuse(*_, **__):
        refusals.append(True)
        raise AnalysisException("[NOT_SUPPORTED_WITH_SERVERLESS] PERSIST TABLE is not supported on serverless compute.")

    with patch.multiple(DataFrame, **dict.fromkeys(["cache", "persist", "checkpoint", "localCheckpoint"], refuse)):
        yield refusals
