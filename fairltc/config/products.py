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
ByYear = Annotated[tuple[Money, ...], Field(min_length=1)]
Amount = Annotated[Money | ByYear | Column, Field(union_mode="left_to_right")]


class Premium(Section):
    """A level yearly premium, paid in advance."""

    while_in: Names = Field(min_length=1, description="The states in which the premium is due.")
    term: float | None = Field(None, gt=0, description="Years for which premiums are due. Without it, all of cover.")
    charged: Column | None = Field(
        None, description="A policy column with the yearly premium charged today, for reserves and cash flows."
    )


class Expenses(Section):
    """What it costs to sell and run a policy."""

    issue: Annotated[Money | Column, Field(union_mode="left_to_right")] = Field(
        0.0, description="An amount spent at issue: a number or a policy column."
    )
    yearly: Amount = Field(0.0, description="An amount a year, spent in advance each step in every live state.")
    premium: Money | ByYear = Field(
        0.0, description="Commission and tax as a share of each premium, or a list of shares by policy year."
    )
    claims: Money = Field(0.0, description="The cost of handling claims, as a share of each benefit.")


class Product(Section):
    """An amount is a number, a policy column, or a list by policy year whose last value repeats."""

    while_in: dict[Name, Amount] = Field({}, description="By state, a yearly amount paid in advance while in it.")
    on_entry: dict[Name, Amount] = Field({}, description="By state, an amount paid on entering it.")
    premium: Premium | None = Field(None, description="A level premium. Without it, the price is a single premium.")
    interest: Rate | Annotated[tuple[Rate, ...], Field(min_length=1)] = Field(
        description="The yearly rate of interest, where 0.03 is 3%, or a list of one-year rates by policy year."
    )
    frequency: Annotated[int, Field(ge=1, le=limits.STEPS_PER_YEAR)] | Literal["continuous"] = Field(
        1, description="Steps a year, or `continuous`. Benefits and premiums are paid once a step."
    )
    terminal_age: int = Field(
        110, ge=0, le=limits.OLDEST_AGE, description="The age of the last payment in advance. Survivors then die."
    )
    term: float | None = Field(None, gt=0, description="Years of cover. Without it, cover runs to `terminal_age`.")
    growth: Rate = Field(0.0, description="The yearly indexation of benefits, where 0.03 is 3%. Premiums stay level.")
    elimination: float = Field(
        0.0, ge=0, le=limits.OLDEST_AGE, description="Years on claim before `while_in` pays: a whole number of steps."
    )
    benefit_limit: float | None = Field(None, ge=0, description="Years of `while_in` payments, over all claims.")
    expenses: Expenses = Field(default_factory=Expenses, description="Expenses that the premium has to cover.")
    margin: Money = Field(0.0, description="A share of benefits, held against adverse experience.")
    profit: Money = Field(0.0, description="A share of each premium, kept as profit.")

    @property
    def amount_columns(self) -> tuple[str, ...]:
        """The policy columns that the price depends on."""
        amounts = [*self.while_in.values(), *self.on_entry.values(), self.expenses.issue, self.expenses.yearly]
        return tuple(dict.fromkeys(amount for amount in amounts if isinstance(amount, str)))

    @property
    def charged_column(self) -> str | None:
        """The policy column that reserves and cash flows take the premium from. Prices and quotes do not need it."""
        return self.premium.charged if self.premium else None

    @property
    def is_loaded(self) -> bool:
        """Whether it has expenses, a margin or profit."""
        return bool(self.margin or self.profit or any(value for _, value in self.expenses))


class Scenario(Section):
    """Assumptions that differ from the fitted ones."""

    rates: dict[Name, Annotated[float, Field(ge=0)]] = Field(
        {}, description="By transition, such as `healthy->disabled`, a factor that multiplies its rates."
    )
    interest: float = Field(0.0, gt=-1, lt=1, description="Added to every product's interest: -0.01 is one point less.")
