"""Settings for the policies and their histories."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from fairltc.config.base import Name, Names, Section
from fairltc.config.sources import SourceSetting


class LayoutSettings(NamedTuple):
    """The settings of `history` that a layout reads, besides `source`."""

    needs: str  # separated by spaces; `a|b` is either
    takes: str


_OF_INDIVIDUALS = "id codes censored covariates since since_issue"
# Each layout is read by the module of its name in fairltc.ingest.layouts.
LAYOUTS = {
    "spells": LayoutSettings("start end to|from", f"end_included {_OF_INDIVIDUALS}"),
    "panel": LayoutSettings("time state", f"exact {_OF_INDIVIDUALS}"),
    "claims": LayoutSettings("start|exit", f"end state status unpaid exit_to end_included {_OF_INDIVIDUALS}"),
    "cells": LayoutSettings("", ""),
}
if TYPE_CHECKING:
    LayoutName = str
else:
    LayoutName = Literal[*LAYOUTS]


def _listed(value: Any) -> Any:
    # YAML reads a bare null as nothing; that spelling of "no value" is known already.
    return [item for item in (value if isinstance(value, list | tuple) else [value]) if item is not None]


class Policies(Section):
    """The policies: where they are, when each was issued, and which of them count."""

    source: SourceSetting | None = Field(
        None, description="The file or table of policies. Leave it out if you pass a DataFrame instead."
    )
    id: Name | None = Field(
        None, description="The column that identifies a policy. Without it, every row is a policy, named by its number."
    )
    issue_age: Name | None = Field(None, description="The column of exact ages at issue. Set this or `issue_date`.")
    issue_date: Name | None = Field(None, description="The column of issue dates. It needs `birth_date`.")
    birth_date: Name | None = Field(
        None, description="The column of birth dates. When it is set, the history's times are dates instead of ages."
    )
    issue_year: Name | None = Field(
        None, description="The column of decimal calendar times at issue, such as 2010.5, for `year` without dates."
    )
    count: Name | None = Field(
        None, description="A column of whole numbers: each row stands for that many identical policies."
    )
    missing: Annotated[tuple[str, ...], BeforeValidator(_listed)] = Field(
        (), description="Further spellings of no value, such as -999, in the policies and in the history."
    )
    types: dict[Name, Literal["number", "text", "date"]] = Field(
        {}, description="How to read a column, by its name, where what is detected is wrong."
    )
    case_sensitive: Names = Field(
        (), description="Columns in which levels that differ only by case, such as `a` and `A`, are kept apart."
    )
    derive: dict[Name, Name] = Field({}, description="New columns, by name, in Spark SQL. They are computed in order.")
    where: Name | None = Field(
        None, description="Spark SQL that selects the population. The rows that it leaves out are not rejects."
    )
    max_rejected: float = Field(0.5, ge=0, le=1, description="A run stops if more than this share is rejected.")

    def keeps_case(self, column: str) -> bool:
        """Whether `a` and `A` are two levels of that column."""
        return column.casefold() in map(str.casefold, self.case_sensitive)

    @model_validator(mode="after")
    def _one_issue_time(self) -> Self:
        if (self.issue_age is None) == (self.issue_date is None):
            raise ValueError("set either issue_age, or issue_date with birth_date.")
        if self.issue_date and not self.birth_date:
            raise ValueError("issue_date needs birth_date, to give an age. Set birth_date, or use issue_age.")
        if self.issue_year and self.birth_date:
            raise ValueError("issue_year is for data without dates. Remove it: birth_date gives the calendar.")
        return self


class History(Section):
    """What happened to the policies: the experience that rates are fitted on."""

    layout: LayoutName = Field(
        "spells",
        description="What a row is: a stay in one state (`spells`), an observation (`panel`), a claim (`claims`), "
        "or exposure and events that are already grouped (`cells`).",
    )
    source: SourceSetting | None = Field(
        None, description="The file or table of the history. Without it, the history is in the policies' source."
    )
    id: Name | None = Field(None, description="The history's column of policy ids, if not named as the policies' is.")
    start: Name | None = Field(None, description="Spells and claims: the column of the time at which each starts.")
    end: Name | None = Field(
        None, description="Spells and claims: the column of the time at which each ends. It is blank while one goes on."
    )
    from_: Name | None = Field(
        None,
        alias="from",
        description="Spells: the column of the state. Without it, a spell is in the state where the one before ended.",
    )
    to: Name | None = Field(
        None, description="Spells: the column of the state entered at the end. It is blank where there is no event."
    )
    time: Name | None = Field(None, description="Panel: the column of the time of each observation.")
    state: Name | None = Field(
        None,
        description="Panel: the column of the state observed. "
        "Claims: the column of the state claimed for, where there is more than one that it could be.",
    )
    status: Name | None = Field(None, description="Claims: the column that says whether each was admitted.")
    unpaid: Annotated[tuple[Name, ...], BeforeValidator(_listed)] = Field(
        (), description="Claims: the values of `status`, such as Denied, that mean that a row is no claim."
    )
    exit: Name | None = Field(
        None, description="Claims: the policies' column of the time at which each ended. It is blank while in force."
    )
    exit_to: Name | None = Field(
        None, description="Claims: the policies' column of the state in which each ended. Blank means no event."
    )
    exact: Names = Field((), description="Panel: the states, such as death, that are entered at the time recorded.")
    codes: dict[str, Name] = Field({}, description="The state that each of the data's codes stands for.")
    censored: Annotated[tuple[Name, ...], BeforeValidator(_listed)] = Field(
        (), description="Values of `to`, `state` or `exit_to`, such as a lapse, that end observation with no event."
    )
    end_included: bool = Field(
        False, description="Whether an `end` date is the last day of its spell or claim, rather than the day after."
    )
    since_issue: Literal["years", "months", "days"] | None = Field(
        None, description="The unit of the history's times, if they count from issue instead of being ages or dates."
    )
    since: Name | None = Field(
        None, description="The column of the time at which the state was entered, if that was before the record starts."
    )
    covariates: Names = Field(
        (), description="Columns that vary over time. A separate history's own columns do so without being listed."
    )

    @model_validator(mode="after")
    def _settings_fit_layout(self) -> Self:
        given = [key for key, value in self.model_dump(by_alias=True, exclude={"layout", "source"}).items() if value]
        needs, takes = LAYOUTS[self.layout]
        if absent := [keys.replace("|", " or ") for keys in needs.split() if not set(keys.split("|")) & set(given)]:
            raise ValueError(f"layout {self.layout} needs {', '.join(absent)}. Name the column of each.")
        if surplus := [key for key in given if key not in f"{needs} {takes}".replace("|", " ").split()]:
            raise ValueError(f"layout {self.layout} has no {', '.join(surplus)}. Remove it, or change the layout.")
        needed = {"exit_to": "exit", "end": "start", "end_included": "end", "status": "start", "unpaid": "status"}
        for key, other in needed.items():
            if key in given and other not in given:
                raise ValueError(f"{key} needs {other}. Name that column, or remove {key}.")
        return self
