"""A program of `derive`, `where` and `eligible`, run by Spark."""

import re
from collections.abc import Mapping

import pandas as pd
import pyarrow as pa
from pyspark.errors import AnalysisException, PySparkException
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from fairltc.errors import ConfigError, DataError
from fairltc.ingest.expressions.program import Program
from fairltc.ingest.fields import Field, sql_input
from fairltc.sources.parsing.values import Kind, Spelling

# Dates cross as days since 1970, because pandas cannot hold the year 9999.
_CROSSING = {"number": "double", "text": "string", "boolean": "boolean", "date": "int"}
_KINDS: dict[type[T.DataType], Kind] = {
    T.NumericType: "number",
    T.StringType: "text",
    T.NullType: "text",
    T.BooleanType: "boolean",
    T.DateType: "date",
}


def with_steps(
    frame: DataFrame, program: Program, inputs: Mapping[str, Field], spelling: Spelling
) -> tuple[DataFrame, dict[str, Kind]]:
    """The frame with a column for each step, and the kind of each."""
    frame = _with_inputs(frame, program, inputs, spelling) if inputs else frame
    kinds = {}
    for name, step in program.steps.items():
        try:
            frame = frame.withColumn(name, F.expr(step.spark_sql))
            result = frame.schema[name].dataType
        except AnalysisException as error:
            raise ConfigError(f"{step}: Spark cannot compute it. {_plain(error, program)} Correct it.") from None
        kind = next((kind for spark_type, kind in _KINDS.items() if isinstance(result, spark_type)), None)
        kinds[name] = program.checked_kind(name, kind, result.simpleString())
        if isinstance(result, T.NullType):
            frame = frame.withColumn(name, F.col(name).cast("string"))
    return frame.drop(*inputs), kinds


def failure_on_a_value(error: Exception, program: Program) -> DataError | None:
    """The user's error, if a job failed because an expression met a value that it cannot take."""
    # SQLSTATE class 22 is "data exception"; P0001 is raise_error.
    found = re.search(r"\[[A-Z_.]+\] [^\n]*SQLSTATE: (22\w{3}|P0001)", str(error))
    if not (program.steps and found):
        return None
    return DataError(
        f"An expression fails on a value in the data (see {program.settings}). {_plain(found[0], program)} "
        "Guard it with CASE, or use a try_ function, which gives null instead."
    )


def _with_inputs(frame: DataFrame, program: Program, inputs: Mapping[str, Field], spelling: Spelling) -> DataFrame:
    """Only the columns that SQL reads go to Python to be parsed."""
    sources = dict(program.inputs)
    columns = {name: field.column for name, field in inputs.items()}

    def parse(raw: pd.DataFrame) -> pd.DataFrame:
        parsed = {name: sql_input(pa.array(raw[columns[name]]), source, spelling) for name, source in sources.items()}
        days = {name: parsed[name].cast(pa.int32()) for name, source in sources.items() if source.kind == "date"}
        return pd.DataFrame({name: pd.arrays.ArrowExtensionArray(column) for name, column in (parsed | days).items()})

    schema = ", ".join(f"{name} {_CROSSING[source.kind]}" for name, source in sources.items())
    # Marked so, it is called once however many expressions read it.
    parser = F.pandas_udf(parse, f"struct<{schema}>").asNondeterministic()  # type: ignore[call-overload]
    types = dict(frame.dtypes)
    raw = [_for_pandas(F.col(column), types[column]).alias(column) for column in sorted(set(columns.values()))]
    parsed = {name: F.col("_parsed")[name] for name in sources}
    dates = {name: F.date_from_unix_date(parsed[name]) for name, source in sources.items() if source.kind == "date"}
    return frame.withColumn("_parsed", parser(F.struct(*raw))).withColumns(parsed | dates).drop("_parsed")


def _for_pandas(column: Column, kind: str) -> Column:
    """pandas would round a long integer beside a null, and move a timestamp to the session's time zone."""
    if kind == "timestamp":
        return F.date_from_unix_date(F.floor(F.unix_seconds(column) / 86_400).cast("int"))
    return column.cast({"bigint": "string", "timestamp_ntz": "date"}.get(kind, kind))


def _plain(error: PySparkException | str, program: Program) -> str:
    """The first sentence of Spark's message, with the user's names for columns."""
    names = {name: source.name for name, source in program.inputs.items()}
    names |= {step: name for name, step in program.derived.items()}
    sentence = re.split(r"(?<=\.) |;|\n| SQLSTATE", re.sub(r"^\[[A-Z_.]+\] ", "", str(error).strip()))[0]
    return re.sub(r"\b[sd]\d+\b", lambda name: names.get(name[0], name[0]), sentence).rstrip(".") + "."
