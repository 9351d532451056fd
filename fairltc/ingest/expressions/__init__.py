"""Users' `derive`, `where` and `eligible`: parsed once, and run by Spark or DuckDB with one meaning."""

from collections.abc import Callable

from fairltc.config.settings import Config
from fairltc.ingest.expressions.program import KindOf, Program


def program_of(config: Config, has: Callable[[str], bool], kind_of: KindOf) -> Program:
    """`has(name)` says whether the source has a column. `kind_of(name, kind by use, setting)` says how to read it."""
    if not (config.policies.derive or config.policies.where or config.eligible):
        return Program()
    from fairltc.ingest.expressions.binding import Compiler  # sqlglot is slow to import, and a quote may not need it

    return Compiler(config, has, kind_of).program()
