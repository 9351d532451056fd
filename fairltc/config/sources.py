"""Settings for a file or table that is read."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fairltc.config.base import Name, Section


class Source(Section):
    """A file, folder, glob or Delta path, or a catalog table. What is not set is detected."""

    path: Name | None = None
    table: Name | None = Field(None, description="catalog.schema.name")
    format: Literal["csv", "parquet", "delta", "xlsx", "stata", "sas", "spss"] | None = None
    encoding: Name | None = None
    delimiter: str | None = Field(None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    dates: Literal["dmy", "mdy", "ymd"] | None = Field(None, description="The order of the parts of 01/02/2020.")
    header_row: int | None = Field(None, ge=1, description="The line of the column names, counted from 1.")
    sheet: Name | None = None

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.path is None) == (self.table is None):
            raise ValueError("give either a path or a table.")
        return self

    def __str__(self) -> str:
        return self.path or self.table or ""


def _path_or_source(value: Any) -> Any:
    return value if isinstance(value, dict | Source) else {"path": str(value)}


SourceSetting = Annotated[Source, BeforeValidator(_path_or_source, json_schema_input_type=str | Source)]
