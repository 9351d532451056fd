"""Settings for a table of rates that is given to one transition."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fairltc.config.base import Name, Names, Section
from fairltc.config.sources import SourceSetting

Unit = Literal["year", "month", "week", "day"]


def _singular(value: Any) -> Any:
    return value.removesuffix("s") if isinstance(value, str) else value


class Improvement(Section):
    """A yearly fall in the table's values: they are multiplied by (1 - rate) ^ (calendar year - from)."""

    rate: float = Field(gt=-1, lt=1, description="The share by which the values fall each year: 0.01 is 1%.")
    from_: int = Field(alias="from", ge=1800, le=2200, description="The calendar year that the table describes.")


class Table(Section):
    """The table of one transition: used as it stands, or as the base that a fitted model multiplies."""

    source: SourceSetting | None = Field(None, description="The table's file: CSV, Excel, XTbML or any other source.")
    by: Name | None = Field(None, description="The policy column that chooses among `sources`, such as sex.")
    sources: dict[Name, SourceSetting] = Field({}, description="A file for each level of `by`, in place of `source`.")
    improvement: Improvement | None = Field(None, description="Lowers the table's values with each calendar year.")
    credibility: float | None = Field(
        None, gt=0, description="How many events the table counts as. The fit is drawn towards it accordingly."
    )
    multiplier: float = Field(1, gt=0, description="Multiplies the table's values: 0.85 gives 85% of the table.")
    holds: Literal["q", "rate"] | None = Field(
        None, description="Whether the values are probabilities or intensities, where no heading says. Default: q."
    )
    per: float = Field(1, gt=0, description="What the values are divided by: 1000 for a table per thousand.")
    period: Annotated[Unit | None, BeforeValidator(_singular)] = Field(
        None, description="The time that a value covers: month for monthly probabilities. Default: year."
    )
    time_unit: Annotated[Unit | None, BeforeValidator(_singular)] = Field(
        None, description="The unit in which the table counts time_in_state. Default: year, unless a heading says."
    )
    columns: dict[Name, Name] = Field(
        {}, description="The file's heading for each name that it spells another way, as in {age: x, q: q_2020}."
    )
    ignore: Names = Field((), description="Columns to pass over, such as lx. Any other is matched against policies.")
    across: Name | None = Field(
        None,
        description="The clock or policy column whose values head the columns of a wide table. "
        "Default: duration for numbers, and sex for male and female.",
    )
    first_duration: int | None = Field(
        None,
        ge=0,
        le=1,
        description="The table's number for the first period of time_in_state, or else for the first policy year. "
        "Default: 0 in a column, and 1 in XTbML or across a wide table that starts there.",
    )
    part: int | None = Field(None, ge=1, description="Which table to read, of an XTbML file that holds several.")
    age_basis: Literal["last", "nearest", "next"] | None = Field(
        None, description="The table's own age basis, in place of any that its file states. No age is converted."
    )

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if bool(self.source) == bool(self.sources):
            raise ValueError("give either source, or by and sources.")
        if self.sources and not self.by:
            raise ValueError("sources needs by, the policy column that chooses among them.")
        if self.source and self.by and self.across:
            raise ValueError("by needs sources, a file for each of its levels. Add them, or remove by.")
        return self


def _path_or_table(value: Any) -> Any:
    return {"source": value} if isinstance(value, str) else value


TableSetting = Annotated[Table, BeforeValidator(_path_or_table, json_schema_input_type=str | Table)]
