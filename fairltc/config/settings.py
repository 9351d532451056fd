"""The whole configuration, and what follows from it."""

from dataclasses import dataclass
from datetime import date, datetime
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PrivateAttr

from fairltc.config.audit import Audit
from fairltc.config.base import Name, Names, Section
from fairltc.config.fairness import Fairness, Method
from fairltc.config.formula import CLOCKS, STAY_CLOCKS, Formula, quoted
from fairltc.config.formula_parser import parse_formula
from fairltc.config.histories import History, Policies
from fairltc.config.models import Model
from fairltc.config.output import Output
from fairltc.config.products import Product, Scenario
from fairltc.config.sources import Source
from fairltc.config.states import StateModel


def _iso_date(value: Any) -> Any:
    # pydantic would take a bare number, such as 20191231, as seconds since 1970.
    if isinstance(value, date | datetime):
        return value
    try:
        return date.fromisoformat(str(value))
    except ValueError:
        raise ValueError(f"{value!r} is not a date. Write it as YYYY-MM-DD.") from None


Day = Annotated[date, BeforeValidator(_iso_date)]


class Study(Section):
    """The days on which exposure and events count, both included."""

    start: Day | None = Field(None, description="The first day of the study. Default: whenever each history starts.")
    end: Day | None = Field(None, description="The last day of the study. A spell with no end runs to it.")


@dataclass(frozen=True)
class Use:
    """How a run uses a policy column. A policy that lacks a `model` value is rejected."""

    kind: Literal["number", "category", "auto"]
    role: Literal["model", "amount", "audit"]


class Config(Section):
    """The settings of a run. Build one with `load_config`."""

    note: Name | None = Field(None, description="A remark that heads the report and the summary.")
    policies: Policies = Field(description="Where the policies are, and what their columns mean.")
    history: History | None = Field(None, description="What happened to each policy. Fitted models need it.")
    transitions: dict[Name, Names] = Field(
        min_length=1, description="For each state, the states that can follow it. The first is the state at issue."
    )
    study: Study = Field(default_factory=Study, description="The dates between which experience counts.")
    age_basis: Literal["last", "nearest", "next"] = Field(
        "last", description="The birthday that gives a life's integer age, in fitting and in pricing."
    )
    model: Model = Field(description="How the rate of each transition is fitted or given.")
    sensitive: Names = Field((), description="The protected attributes: policy columns whose levels are the groups.")
    methods: tuple[Method, ...] = Field(
        (),
        description="The ways of pricing to compare. Default: best_estimate, with blind and discrimination_free "
        "too where rates are fitted and `sensitive` is set.",
    )
    fairness: Fairness = Field(default_factory=Fairness, description="The settings of the fairness methods.")
    eligible: Name | None = Field(None, description="Spark SQL that selects the policies to price.")
    products: dict[Name, Product] = Field(min_length=1, description="The contracts to price, by name.")
    valuation: Literal["latest"] | Day | None = Field(
        None, description="The day at whose end reserves are taken. `latest` is the end of each policy's own history."
    )
    scenarios: dict[Name, Scenario] = Field({}, description="Other assumptions, under which the book is valued again.")
    intervals: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="A confidence level, such as 0.95. Each price then has a standard error and bounds.",
    )
    audit: Audit = Field(default_factory=Audit, description="What the audit of fit and fairness measures.")
    seed: int = Field(0, ge=0, lt=2**31, description="Fixes every random choice, such as who is held out.")
    runtime: Literal["auto", "local", "spark"] = Field(
        "auto", description="Where the work is done: in this process, or on Spark. `auto` takes Spark only if it must."
    )
    output: Output = Field(default_factory=Output, description="Where the tables and the report are written.")

    _notes: list[str] = PrivateAttr(default_factory=list)

    @property
    def notes(self) -> list[str]:
        """On the file that the settings were read from."""
        return self._notes

    @property
    def states(self) -> StateModel:
        return StateModel.of(self.transitions)

    @property
    def sources(self) -> list[Source]:
        return [source for source in (self.policies.source, self.history.source if self.history else None) if source]

    @property
    def age_shift(self) -> float:
        """Added to an exact age, it gives the rating age, whose floor is the integer age of `age_basis`."""
        return {"last": 0.0, "nearest": 0.5, "next": 1.0}[self.age_basis]

    @property
    def priced_methods(self) -> tuple[Method, ...]:
        fitted_by_group = self.sensitive and self.model.kind != "table"
        return self.methods or ("best_estimate", "blind", "discrimination_free")[: 3 if fitted_by_group else 1]

    def formulas(self, *, sensitive: bool) -> tuple[Formula, ...]:
        """One formula per transition, with or without the terms of the sensitive attributes."""
        texts = [self.model.formulas.get(name, self.model.formula) or "1" for name in self.states.transitions]
        return tuple(parse_formula(text) + (self._sensitive_terms if sensitive else Formula(())) for text in texts)

    @property
    def _sensitive_terms(self) -> Formula:
        main_effects = parse_formula(" + ".join(map(quoted, self.sensitive)) or "1")
        plain = {factor.expression: factor for factor in main_effects.factors}  # race and C(race) are one factor
        terms = parse_formula(self.model.sensitive_terms or "1").terms
        same = (tuple(plain.get(f.expression, f) if f.kind == "category" else f for f in term) for term in terms)
        return main_effects + Formula(tuple(same))

    @property
    def issue_age_covariates(self) -> list[str]:
        """The column of issue ages, where a formula uses it under its own name."""
        names = {"issue_age", (self.policies.issue_age or "").casefold()}
        return [name for name, use in self.uses.items() if use.role == "model" and name.casefold() in names]

    @property
    def clocks(self) -> frozenset[str]:
        """The clocks that the formulas use. If the data have a column time_in_state or onset_age, it serves instead."""
        used = {name for formula in self.formulas(sensitive=True) for name in formula.variables}
        return (CLOCKS | STAY_CLOCKS.difference(self._named_columns)).intersection(used)

    @property
    def _named_columns(self) -> set[str]:
        """Those that settings other than formulas name, and that the data must therefore have."""
        return {*self.sensitive, *self._amount_columns, *self.audit.attributes, *self.audit.premium.values()}

    @property
    def _amount_columns(self) -> list[str]:
        names = (name for own in self.products.values() for name in (*own.amount_columns, own.charged_column))
        return [name for name in names if name]

    @property
    def uses(self) -> dict[str, Use]:
        """The policy columns that models, products and the audit read. `issue_age` is always there, and not listed."""
        factors = [factor for formula in self.formulas(sensitive=True) for factor in formula.factors]
        uses = {name: Use("auto", "model") for factor in factors for name in factor.variables}
        for factor in factors:
            if factor.kind != "plain":
                use = Use("category" if factor.kind == "category" else "number", "model")
                uses.update(dict.fromkeys(factor.variables, use))
        clocks = self.clocks
        uses = {name: use for name, use in uses.items() if name not in clocks}
        uses.update(dict.fromkeys(self.sensitive, Use("category", "model")))
        for name in self._amount_columns:
            uses[name] = Use("number", uses[name].role if name in uses else "amount")
        for name in self.audit.attributes:
            uses.setdefault(name, Use("category", "audit"))
        for name in self.audit.premium.values():
            uses.setdefault(name, Use("number", "audit"))
        uses.pop("issue_age", None)
        return uses
