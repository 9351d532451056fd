"""What ingest asks of a runtime."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from fairltc.ingest.expressions.program import Program
from fairltc.ingest.plan import Plan
from fairltc.rows import Rows
from fairltc.sources.reading import OpenSource


class Intake(ABC):
    @abstractmethod
    def open(self, source: Any, setting: str) -> OpenSource:
        """A Source or a DataFrame, with its header read. Errors name `setting`."""

    @abstractmethod
    def rows(self, source: OpenSource) -> Rows:
        """The rows of a source that this runtime opened, in the columns of its sample."""

    @abstractmethod
    def by_policy(self, sources: Mapping[str, OpenSource], plan: Plan, program: Program) -> tuple[Rows, Plan]:
        """The records of the sources, by origin, grouped by OWNER; and the plan, knowing the kinds of derived columns.

        A column is named for its origin and position. The policies' records have a column for each step of `program`.
        """
