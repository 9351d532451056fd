"""Settings for the policies and their histories."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fairltc.config.base import Name, Names, Section
from fairltc.config.sources import SourceSetting


def _spellings(value: Any) -> Any:
    # YAML reads a bare null as nothing; that spelling of "no value" is known already.
    return [item for item in (value if isinstance(value, list | tuple) else [value]) if item is not None]


class Policies(Section):
    """One row per policy."""

    source: SourceSetting | None = Field(None, description="Optional where a DataFrame is passed instead.")
    id: Name | None = Field(None, description="Without it, every row is a policy, named by its row number.")
    issue_age: Name | None = None
    issue_date: Name | None = None
    birth_date: Name | None = Field(None, description="When set, every time in the history is a date.")
    issue_year: Name | None = Field(None, description="Decimal calendar time at issue, for `year` without dates.")
    missing: Annotated[tuple[str, ...], BeforeValidator(_spellings)] = Field((), description="Spellings of no value.")
    types: dict[Name, Literal["number", "text", "date"]] = Field({}, description="Overrides what is detected.")
    derive: dict[Name, Name] = Field({}, description="New columns in Spark SQL, computed in order.")
    where: Name | None = Field(None, description="Spark SQL that selects the population.")
    max_rejected: float = Field(0.5, ge=0, le=1, description="The share of rejected policies that stops a run.")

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
    """Spells (a row per stay in a state) or a panel (a row per observation)."""

    layout: Literal["spells", "panel"] = "spells"
    source: SourceSetting | None = Field(None, description="Default: the policies' source.")
    id: Name | None = Field(None, description="Default: the policies' id.")
    start: Name | None = None
    end: Name | None = None
    from_: Name | None = Field(None, alias="from", description="Default: the first state.")
    to: Name | None = None
    time: Name | None = None
    state: Name | None = None
    exact: Names = Field((), description="States of a panel whose time of entry is exact.")
    codes: dict[str, Name] = Field({}, description="The data's codes for states, where they are not the names.")
    covariates: Names = Field((), description="Columns that vary over time, where the sources are one file.")

    @model_validator(mode="after")
    def _columns_fit_layout(self) -> Self:
        spells = {"start": self.start, "end": self.end, "to": self.to}
        panel = {"time": self.time, "state": self.state}
        needed, foreign = (
            (spells, {**panel, "exact": self.exact})
            if self.layout == "spells"
            else (panel, {**spells, "from": self.from_})
        )
        if absent := [key for key, column in needed.items() if not column]:
            raise ValueError(f"layout {self.layout} needs {', '.join(absent)}. Name the column of each.")
        if surplus := [key for key, column in foreign.items() if column]:
            raise ValueError(f"layout {self.layout} has no {', '.join(surplus)}. Remove it, or change the layout.")
        return self
