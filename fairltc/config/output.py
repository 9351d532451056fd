"""Settings for what is written."""

from typing import Literal, Self

from pydantic import Field, model_validator

from fairltc.config.base import Name, Section


class Output(Section):
    """Where a run's tables go: a folder, or a catalog schema."""

    path: Name | None = Field(None, description="A folder or URI. Give this or `schema`, or pass `--output`.")
    schema_: Name | None = Field(None, alias="schema", description="A schema of a Spark catalog, as `catalog.schema`.")
    format: Literal["delta", "parquet"] = Field("delta", description="The format of the tables in a folder.")
    skip: tuple[Literal["exposure", "cells", "cash_flows", "memberships"], ...] = Field(
        (), description="Tables to leave unwritten. `lives` goes with `cash_flows`."
    )
    cash_flows: bool = Field(
        False, description="Write `cash_flows` and `lives` even in a run with no valuation and no scenarios."
    )
    report: Name | None = Field(None, description="A file for the report. Default: report.html in the folder.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.path and self.schema_:
            raise ValueError("give a path or a schema, not both.")
        if self.schema_ and self.format != "delta":
            raise ValueError("catalog tables are Delta. Remove format, or give a path.")
        if self.cash_flows and "cash_flows" in self.skip:
            raise ValueError("cash_flows is both asked for and skipped. Remove one of the two.")
        return self
