"""One run's rows of a table, with that run's own columns under the user's names."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from fairltc.errors import StoreError
from fairltc.store.failures import storage_errors
from fairltc.store.place import Place
from fairltc.store.tables import RUN_ID, Column, arrow_schema, table_named


def run_batches(place: Place, name: str, run_id: str) -> pa.RecordBatchReader:
    columns = _run_columns(place, name, run_id)
    schema = pa.schema(
        field.with_name(label) for field, label in zip(arrow_schema(columns), _labels(columns), strict=True)
    )

    def batches() -> Iterator[pa.RecordBatch]:
        with storage_errors(f"read {name} in {place.label}"):
            for batch in place.batches(name, run_id, columns):
                yield batch.rename_columns(schema.names)

    return pa.RecordBatchReader.from_batches(schema, batches())


def run_frame(place: Place, name: str, run_id: str) -> Any:
    columns = _run_columns(place, name, run_id)
    return place.frame(name, run_id, columns).toDF(*_labels(columns))


def _run_columns(place: Place, name: str, run_id: str) -> list[Column]:
    table = table_named(name)
    with storage_errors(f"read {name} in {place.label}"):
        if (stored := place.describe(name)) is None:
            raise StoreError(
                f"{place.label} has no table {name}: no run there has written it. "
                "Check output.skip, and the setting that asks for that table."
            )
        present = {column.name for column in stored.columns}
        fixed, at = [column for column in table.columns if column.name in present], table.covariates_at or 0
        columns = [RUN_ID, *fixed[:at], *stored.covariates, *fixed[at:]]
        optional = [column.name for column in columns if column.optional]
        filled = place.filled(name, run_id, optional) if optional else set()
    return [column for column in columns if not column.optional or column.name in filled]


def _labels(columns: list[Column]) -> list[str]:
    """A covariate that is named like a fixed column keeps the name that it is stored under."""
    fixed = {column.name for column in columns if not column.covariate}
    return [c.covariate if c.covariate and c.covariate.lower() not in fixed else c.name for c in columns]
