"""The page of tables and their columns."""

from collections.abc import Iterator

from fairltc.store.tables import RUN_ID, TABLES
from manual.markdown import table


def blocks() -> Iterator[str]:
    yield "# Tables and columns"
    yield (
        f"A run writes these tables. Each also has the column `{RUN_ID.name}`, and is partitioned by it. "
        "[Stored runs](tables.md) explains how to read, query and remove them."
    )
    for name, own in TABLES.items():
        yield f"## `{name}`"
        covariates = own.covariates_at and f" The covariates follow `{own.columns[own.covariates_at - 1].name}`."
        yield own.comment + (covariates or "")
        rows = [(f"`{column.name}`", f"`{column.type}`", column.comment) for column in own.columns]
        yield table(("Column", "Type", "Meaning"), rows)
