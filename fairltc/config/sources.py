"""Settings for a file or table that is read."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from fairltc.config.base import Name, Section


class Source(Section):
    """A file, folder, glob or Delta path, or a catalog table. What is not set is detected."""

    path: Name | None = Field(None, description="A file, a folder, a glob or a Delta table, here or at a URI.")
    table: Name | None = Field(None, description="A table in Spark's catalog, as catalog.schema.name.")
    format: Literal["csv", "parquet", "delta", "xlsx", "stata", "sas", "spss"] | None = Field(
        None, description="The format, where neither the extension nor the first bytes tell it."
    )
    encoding: Name | None = Field(None, description="The encoding of the text, such as utf-8 or cp1250.")
    delimiter: str | None = Field(None, min_length=1, max_length=1, description="The character between cells.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark of numbers that are written as text.")
    dates: Literal["dmy", "mdy", "ymd", "excel", "sas"] | None = Field(
        None,
        description="The order of the parts of 01/02/2020, or the origin of day numbers: `excel` counts from 1900, "
        "and `sas` from 1960, as Stata does too.",
    )
    header_row: int | None = Field(None, ge=1, description="The row of the column names, counted from 1.")
    sheet: Name | None = Field(
        None, description="The sheet of a workbook, if not the first that is visible and filled."
    )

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
