"""A program of `derive`, `where` and `eligible`, run by DuckDB with Spark's meaning. It needs no JVM."""

import re
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import duckdb
import pyarrow as pa

from fairltc.errors import DataError, NeedsSpark
from fairltc.ingest.expressions.java import TEXT_FUNCTIONS
from fairltc.ingest.expressions.kinds import KINDS, type_of
from fairltc.ingest.expressions.program import Program
from fairltc.ingest.expressions.translation import SQL_TYPES, translate
from fairltc.sources.parsing.values import Kind

_SEALED: dict[str, Any] = {
    "enable_external_access": False,
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
    "threads": 1,  # the caller runs batches side by side
}
_ARROW_TYPES = {"number": pa.float64(), "text": pa.string(), "date": pa.date32(), "boolean": pa.bool_()}
_SPARK_NAMES = {"integer": "bigint", "text": "string", "list": "array<string>", "null": "void"}
_of_thread = threading.local()


@dataclass(frozen=True)
class Prepared:
    """A translated program. It can be pickled, and several threads may run it at once."""

    kinds: dict[str, Kind]  # of each step's result
    query: str
    settings: str

    def run(self, inputs: Mapping[str, pa.Array], rows: int) -> dict[str, pa.Array]:
        """The result of each step, from the program's inputs as `sql_input` parses them."""
        if not self.kinds:
            return {}
        try:
            results = _execute(self.query, inputs, rows)
        except (duckdb.Error, pa.ArrowException, OSError) as error:
            raise DataError(
                f"An expression fails on a value in the data (see {self.settings}): {_cause(error)}. "
                "Guard it with CASE, or use a try_ function, which gives null instead."
            ) from None
        return {name: results[name].combine_chunks() for name in self.kinds}


def prepare(program: Program) -> Prepared:
    """Translate a program once. NeedsSpark names a construct on which DuckDB might differ from Spark."""
    kinds: dict[str, Kind] = {}
    queries: dict[str, str] = {}
    query = "inputs"
    for name, step in program.steps.items():
        try:
            sql = translate(step.tree)
        except NotImplementedError as error:
            raise _needs_spark(program, name, error) from None
        gives = type_of(step.tree)
        kind = "text" if gives == "null" else KINDS.get(gives)
        kinds[name] = program.checked_kind(name, kind, _SPARK_NAMES.get(gives, gives))
        queries[name] = query = f"(SELECT *, CAST({sql} AS {SQL_TYPES.get(gives, 'VARCHAR')}) AS {name} FROM {query})"
    if queries and _refusal(query, program):
        name, refusal = next((name, found) for name, query in queries.items() if (found := _refusal(query, program)))
        raise _needs_spark(program, name, refusal)
    return Prepared(kinds, f"SELECT {', '.join(kinds)} FROM {query}", program.settings)


def run_steps(program: Program, inputs: Mapping[str, pa.Array], rows: int) -> dict[str, pa.Array]:
    """The result of each step, for a program that is run once."""
    return prepare(program).run(inputs, rows)


def _refusal(query: str, program: Program) -> Exception | None:
    """What DuckDB has against a query, before it sees any row."""
    empty = {name: pa.array([], _ARROW_TYPES[source.kind]) for name, source in program.inputs.items()}
    try:
        _execute(f"FROM {query}", empty, 0)
    except duckdb.Error as error:
        return error
    return None


def _needs_spark(program: Program, step: str, error: Exception) -> NeedsSpark:
    return NeedsSpark(
        f"{program.steps[step]}: without Spark, fairltc cannot be sure to compute this as Spark does "
        f"({_cause(error)}). Write it another way, or price these policies in a run on Spark."
    )


def _execute(query: str, inputs: Mapping[str, pa.Array], rows: int) -> pa.Table:
    if not hasattr(_of_thread, "engine"):
        _of_thread.engine = _connect()
    engine = _of_thread.engine
    engine.register("inputs", pa.table({"_rows": pa.nulls(rows, pa.int8()), **inputs}))
    try:
        return pa.table(engine.sql(query))
    finally:
        engine.unregister("inputs")


def _connect() -> duckdb.DuckDBPyConnection:
    engine: Any = duckdb.connect(config=_SEALED)
    for name, (takes, function) in TEXT_FUNCTIONS.items():
        engine.create_function(name, _by_distinct(function), [takes], "VARCHAR", type="arrow")
    return engine


def _by_distinct(function: Callable[[Any], str]) -> Callable[[pa.ChunkedArray], pa.Array]:
    def apply(column: pa.ChunkedArray) -> pa.Array:
        encoded = column.combine_chunks().dictionary_encode()
        return pa.array(map(function, encoded.dictionary.to_pylist()), pa.string()).take(encoded.indices)

    return apply


def _cause(error: Exception) -> str:
    return re.sub(r"^[\w ]+ Error: ", "", str(error).partition("\n")[0]).rstrip(".")
