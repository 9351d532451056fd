"""A configuration's SQL, as steps over parsed columns. Names here are internal: no user's name reaches an engine."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from fairltc.errors import ConfigError, listing
from fairltc.sources.parsing.values import Kind

if TYPE_CHECKING:
    from sqlglot import exp

SELECTED = "_selected"  # the step for `where`
QUALIFIES = "_qualifies"  # the step for `eligible`

KindOf = Callable[[str, Kind | None, str], Kind]


@dataclass(frozen=True)
class Input:
    """A column of the source as an expression reads it."""

    name: str
    kind: Kind
    literals: tuple[str, ...] = ()  # the texts it is compared with, which it matches in any case and spacing
    keeps_case: bool = False  # it matches them in their own case only


@dataclass(frozen=True)
class Step:
    setting: str
    text: str
    tree: "exp.Expression"
    needs: frozenset[str]  # inputs and earlier steps, direct or not

    @property
    def spark_sql(self) -> str:
        return self.tree.sql("spark", comments=False)

    def __str__(self) -> str:
        return f"{self.setting} ({self.text})"


@dataclass
class Program:
    inputs: dict[str, Input] = field(default_factory=dict)
    steps: dict[str, Step] = field(default_factory=dict)  # in order
    derived: dict[str, str] = field(default_factory=dict)  # case-folded name -> step
    notes: list[str] = field(default_factory=list)

    def only(self, steps: Iterable[str]) -> "Program":
        """What those steps need. A name that is not a step is ignored."""
        needed = {name for step in steps if step in self.steps for name in (step, *self.steps[step].needs)}
        return Program(
            {name: source for name, source in self.inputs.items() if name in needed},
            {name: step for name, step in self.steps.items() if name in needed},
            self.derived,
        )

    def reads(self, step: str) -> list[str]:
        """The names of the source's columns behind a step."""
        return [source.name for source in self.only([step]).inputs.values()]

    def checked_kind(self, step: str, kind: Kind | None, sql_type: str) -> Kind:
        """The kind of a step's result, which an engine found to be of `sql_type`. Refuses one that is of no use."""
        if step in (SELECTED, QUALIFIES) and kind != "boolean":
            raise ConfigError(f"{self.steps[step]}: it gives {sql_type}, not true or false. Write a comparison.")
        if kind is None:
            raise ConfigError(f"{self.steps[step]}: it gives {sql_type}. Cast it to a number, string or date.")
        return kind

    @property
    def settings(self) -> str:
        """The settings behind the steps, for a message."""
        return listing(dict.fromkeys(step.setting for step in self.steps.values()))
