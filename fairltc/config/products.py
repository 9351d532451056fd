"""The terms of a contract."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from fairltc.config import limits
from fairltc.config.base import Name, Names, Section


def _not_a_number(name: str) -> str:
    try:
        float(name)
    except ValueError:
        return name
    raise ValueError("it should be the name of a column")


Money = Annotated[float, Field(ge=0)]
Rate = Annotated[float, Field(gt=-1, le=1)]
Column = Annotated[Name, AfterValidator(_not_a_number)]
Amount = Annotated[
    Money | Annotated[tuple[Money, ...], Field(min_length=1)] | Column, Field(union_mode="left_to_right")
]


class Premium(Section):
    """A level yearly premium, paid in advance in these states."""

    while_in: Names = Field(min_length=1)


class Product(Section):
    """An amount is a number, a policy column, or a list by policy year whose last value repeats."""

    while_in: dict[Name, Amount] = Field({}, description="A yearly amount, paid in advance while in a state.")
    on_entry: dict[Name, Amount] = Field({}, description="An amount paid on entering a state.")
    premium: Premium | None = Field(None, description="Without it, the price is a single premium.")
    interest: Rate | Annotated[tuple[Rate, ...], Field(min_length=1)] = Field(description="0.03 is 3% a year.")
    frequency: Annotated[int, Field(ge=1, le=limits.STEPS_PER_YEAR)] | Literal["continuous"] = 1
    terminal_age: int = Field(110, ge=0, le=limits.OLDEST_AGE)
    term: float | None = Field(None, gt=0, description="Years of cover.")
    growth: Rate = Field(0, description="Yearly indexation of benefits.")
    elimination: float = Field(0, ge=0, le=limits.OLDEST_AGE, description="Years on claim before while_in pays.")
    benefit_limit: float | None = Field(None, ge=0, description="Years of while_in payments, over all claims.")

    @property
    def amount_columns(self) -> tuple[str, ...]:
        amounts = [*self.while_in.values(), *self.on_entry.values()]
        return tuple(dict.fromkeys(amount for amount in amounts if isinstance(amount, str)))


class Scenario(Section):
    """Assumptions that differ from the fitted ones."""

    rates: dict[Name, Annotated[float, Field(ge=0)]] = Field({}, description="A factor for each transition named.")
    interest: float = Field(0, gt=-1, lt=1, description="Added to every product's interest.")
