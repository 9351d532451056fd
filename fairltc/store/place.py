"""Where tables are kept: a folder on this machine, or a place that Spark reaches."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import pyarrow as pa

from fairltc.errors import StoreError
from fairltc.rows import Rows
from fairltc.store.columns import Content, Placement
from fairltc.store.schemas import Stored
from fairltc.store.tables import TABLES, Column

QUIET_PERIOD = timedelta(hours=24)  # an incomplete run that wrote more recently than this may go on
STAGING = "_fairltc/staging"
TABLE_PROPERTIES = {
    "delta.dataSkippingNumIndexedCols": "0",  # readers select by partition, and statistics slow every write
    "delta.enableDeletionVectors": "false",  # on by default on Databricks; many readers cannot open such a table
}

ReadFiles = Callable[[Sequence[Path]], Rows]  # how the runtime reads Parquet files on this machine


class Place(ABC):
    """A table's name is a key of TABLES, and a run id has been validated, so both are safe in SQL and paths."""

    has_locks = False  # whether `claim` keeps every other process away

    def __init__(self, label: str, format_: str) -> None:
        self.label = label
        self.format = format_

    @abstractmethod
    def needs_spark(self) -> str | None:
        """Why only Spark can write here, if that is so."""

    @abstractmethod
    def describe(self, name: str) -> Stored | None:
        """What stands where the table belongs. None if nothing does, or only what a killed first write left."""

    @abstractmethod
    def write(self, name: str, run_id: str, rows: Content, placement: Placement, *, replace: bool) -> None:
        """Add a run's rows. With `replace`, there may be earlier ones under that id, which go."""

    @abstractmethod
    def batches(self, name: str, run_id: str | None, columns: list[Column]) -> Iterator[pa.RecordBatch]: ...

    @abstractmethod
    def count(self, name: str, run_id: str) -> int: ...

    @abstractmethod
    def filled(self, name: str, run_id: str, columns: list[str]) -> set[str]:
        """Those of the columns in which the run has a value."""

    @abstractmethod
    def write_times(self, name: str) -> dict[str, datetime]:
        """When each run last wrote to a table that exists."""

    @abstractmethod
    def delete(self, name: str, run_id: str) -> None: ...

    @abstractmethod
    def vacuum(self, name: str) -> None:
        """Free the files of deleted rows."""

    @abstractmethod
    def stage(self, run_id: str, name: str, rows: Content) -> None: ...

    @abstractmethod
    def staged(self, run_id: str, name: str, read_files: ReadFiles) -> Rows | None: ...

    @abstractmethod
    def unstage(self, run_id: str) -> None: ...

    @abstractmethod
    def staging_times(self) -> dict[str, datetime]:
        """When each run that has staging data last wrote some."""

    @abstractmethod
    def frame(self, name: str, run_id: str, columns: Sequence[Column]) -> Any:
        """A run's rows as a Spark DataFrame. This and the next two start Spark if they must."""

    @abstractmethod
    def create_views(self, names: Sequence[str], schema: str | None) -> list[str]:
        """Views of those tables' latest complete run, in a catalog's schema or else for the session."""

    @abstractmethod
    def save_text(self, text: str, address: str) -> None:
        """Write a folder whose one file is the text, at an address that only Spark reaches."""

    def publish(self, write_no_runs: Callable[[], None]) -> None:  # noqa: B027
        """Whatever must exist before a run's row is written."""

    def check(self) -> None:
        """Refuse unless writing here harms nothing."""
        for name in TABLES:
            stored = self.describe(name)
            if stored and not stored.format:
                raise foreign(self.label, name)
            if stored and stored.format != self.format:
                raise StoreError(
                    f"{self.label} holds {stored.format} tables, and this run would write {self.format}. "
                    f"Set output.format: {stored.format}, or choose another place."
                )

    def claim(self, run_id: str) -> AbstractContextManager[object]:
        """Held while a run is written or removed. Shared storage has no locks, and relies on Delta's commits."""
        return nullcontext()

    def turn_at(self, name: str) -> AbstractContextManager[object]:
        """Held while a table is changed."""
        return nullcontext()

    def may_go_on(self, run_id: str, last_write: datetime) -> bool:
        return datetime.now(UTC) - last_write < QUIET_PERIOD


def foreign(place: str, name: str) -> StoreError:
    return StoreError(
        f"{place} already has {name}, which fairltc did not write and will not touch. "
        "Choose another place for the output, or move that away."
    )
