"""What a page is made of. All text in them is plain: the template escapes it."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from fairltc.report.charts import Chart, Series
from fairltc.report.readings import Cell

Finding = tuple[str, str]  # a lead-in, and the statement


@dataclass(frozen=True)
class Table:
    """The first cell of a row names it. `parts` are runs of rows, each under a heading that may be empty."""

    kind: ClassVar[str] = "table"
    title: str
    columns: Sequence[str]
    parts: Sequence[tuple[str, Sequence[Sequence[Cell]]]]
    note: str = ""

    def __bool__(self) -> bool:
        return any(rows for _, rows in self.parts)


def plain_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str | Cell]], note: str = "") -> Table:
    cells = [[cell if isinstance(cell, Cell) else Cell(cell) for cell in row] for row in rows]
    return Table(title, columns, [("", cells)], note)


@dataclass(frozen=True)
class Picture:
    """Charts that share a legend. `scope` says which product, method and age they are about."""

    kind: ClassVar[str] = "picture"
    title: str = ""
    charts: Sequence[Chart] = ()
    note: str = ""
    scope: str = ""

    def __bool__(self) -> bool:
        return any(self.charts)

    @property
    def legend(self) -> list[Series]:
        """One series of each name."""
        return list({each.name: each for chart in self.charts for each in chart.series if each.name}.values())


@dataclass(frozen=True)
class Answer:
    """A question of the first screen. `lead` answers it in a line."""

    kind: ClassVar[str] = "answer"
    question: str
    lead: str
    detail: str = ""
    picture: Picture = Picture()


class Option(NamedTuple):
    key: Mapping[str, int]  # by menu, the position of the entry that it belongs to
    scope: str
    blocks: Sequence["Block"]


@dataclass(frozen=True)
class Choice:
    """The page shows the one option that is nearest to the reader's choice in the menus."""

    kind: ClassVar[str] = "choice"
    options: Sequence[Option]

    def __bool__(self) -> bool:
        return bool(self.options)


@dataclass(frozen=True)
class Points:
    """A list of statements, each with a lead-in that may be empty."""

    kind: ClassVar[str] = "points"
    title: str
    items: Sequence[Finding]
    small: bool = False

    def __bool__(self) -> bool:
        return bool(self.items)


@dataclass(frozen=True)
class Listing:
    kind: ClassVar[str] = "listing"
    text: str


@dataclass(frozen=True)
class Fold:
    """Detail that a screen shows on request, and that print always shows."""

    kind: ClassVar[str] = "fold"
    title: str
    blocks: Sequence["Block"]

    def __bool__(self) -> bool:
        return any(self.blocks)


# A str is a paragraph. An empty block is not shown.
Block = str | Table | Picture | Answer | Choice | Points | Listing | Fold


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]

    def __bool__(self) -> bool:
        return any(self.blocks)
