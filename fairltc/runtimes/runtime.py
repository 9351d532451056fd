"""What a run asks of the place where its data moves. `local` and `spark` each implement it, with their own Rows."""

from abc import abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar, Self

from fairltc.ingest.reading import Intake
from fairltc.rows import Rows


class Runtime(Intake):
    """Use it in `with`: what it keeps is released at the end."""

    name: ClassVar[str]

    @abstractmethod
    def numbers(self, count: int) -> Rows:
        """A column `id` from 0, with a partition for each row."""

    @abstractmethod
    def parquet(self, files: Sequence[Path]) -> Rows:
        """The rows of files on this machine. There is at least one."""

    @abstractmethod
    def progress(self) -> tuple[int, int] | None:
        """Partitions done and in all, of the work under way. Another thread asks."""

    @abstractmethod
    def versions(self) -> dict[str, str]:
        """Of the software that moved the data."""

    @abstractmethod
    def close(self) -> None: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
