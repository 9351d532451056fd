"""Settings for rate models."""

import itertools
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, create_model, model_validator

from fairltc.config import limits
from fairltc.config.base import Name, Section
from fairltc.config.formula_parser import parse_formula
from fairltc.config.kinds import KINDS, Boosted, Neural
from fairltc.config.sources import SourceSetting
from fairltc.config.tables import TableSetting
from fairltc.errors import ConfigError, suggest


def _parses(text: str) -> str:
    try:
        parse_formula(text)
    except ConfigError as error:
        raise ValueError(str(error)) from None
    return text


def _registered(kind: str) -> str:
    if kind not in KINDS:
        raise ValueError(f"{kind!r} is not a kind of model. {suggest(kind, KINDS)}")
    return kind


def _in_a_list(value: Any) -> Any:
    return [value] if isinstance(value, int | float) else value


def _increasing(edges: tuple[float, ...]) -> tuple[float, ...]:
    edges = edges[1:] if edges[:1] == (0,) else edges
    if not edges or any(lower >= upper for lower, upper in itertools.pairwise((0, *edges))):
        raise ValueError("list the edges in years, above 0 and in increasing order, as in [0.25, 1, 2].")
    if edges[-1] > limits.OLDEST_AGE:
        raise ValueError(f"the edges are in years, and nobody stays {edges[-1]:g}. Divide days by 365.25.")
    if len(edges) >= limits.BANDS:
        raise ValueError(f"there may be at most {limits.BANDS} bands. Merge some.")
    return edges


FormulaText = Annotated[Name, AfterValidator(_parses)]
KindName = Annotated[str, AfterValidator(_registered), Field(json_schema_extra={"enum": list(KINDS)})]
Edges = Annotated[tuple[float, ...], BeforeValidator(_in_a_list), AfterValidator(_increasing)]


# A section for each kind that has settings of its own, such as `model.boosted`.
_sections: dict[str, Any] = {
    name: (kind.settings, Field(default_factory=kind.settings, description=kind.settings.__doc__))
    for name, kind in KINDS.items()
    if kind.settings
}
_KindSettings: Any = create_model("KindSettings", __base__=Section, **_sections)


class Model(_KindSettings):
    """How transition rates are estimated."""

    if TYPE_CHECKING:  # the base class has these, from KINDS
        boosted: Boosted = Boosted()
        neural: Neural = Neural()

    kind: KindName = Field(
        "glm", description=f"The family of model: {', '.join(KINDS)}. With table, nothing is fitted."
    )
    formula: FormulaText | None = Field(
        None,
        description="The log of each rate, in policy columns and the clocks age, duration, year, time_in_state and "
        "onset_age. `1` is a constant, and `0` takes a transition's table as it stands.",
    )
    formulas: dict[Name, FormulaText] = Field(
        {}, description="Formulas that replace `formula` for single transitions, named as in healthy->dead."
    )
    sensitive_terms: FormulaText | None = Field(
        None, description="Terms that best-estimate models add, besides each sensitive attribute as a category."
    )
    time_in_state: Edges | Literal["auto"] | None = Field(
        None,
        description="The edges of the bands of time_in_state, in years after 0. The last band is open. "
        "`auto` picks them from the events. Default: those of a table that has the column.",
    )
    tables: dict[Name, TableSetting] = Field(
        {}, description="A table of rates for single transitions. A fitted rate is the table times exp(formula)."
    )
    engine: Literal["auto", "spark_ml", "newton", "statsmodels"] = Field(
        "auto", description="What solves a GLM. All give the same estimates, and `auto` is `newton`, the fastest."
    )
    contributions: bool = Field(
        False, description="Write the table of how much log-likelihood is lost when each covariate is dropped."
    )
    ridge: float = Field(
        0,
        ge=0,
        description="A penalty that pulls effects towards 0, as a normal prior of variance 1/ridge would on each level "
        "and standardised number.",
    )
    smoothing: Annotated[float, Field(ge=0)] | Literal["auto"] = Field(
        "auto", description="The penalty on the roughness of s() terms. `auto` estimates one for each term."
    )
    max_iterations: int = Field(50, ge=1, le=1000, description="The most passes over the data that a GLM may take.")
    sample: int = Field(
        100_000,
        ge=1,
        description="How many policies are sampled to place knots, start a fit, train networks and plan the audit. "
        "A GLM or GAM is fitted to all of them, whatever this is.",
    )
    source: SourceSetting | None = Field(
        None, description="For kind: table, one file of rates by transition and age. `tables` may add to it."
    )

    @property
    def bands(self) -> tuple[float, ...]:
        """The lower edges of the bands of time in state, from 0. There is one band unless edges are listed."""
        return (0.0, *self.time_in_state) if isinstance(self.time_in_state, tuple) else (0.0,)

    @property
    def texts(self) -> dict[str, str]:
        """Every formula that is written, by its setting."""
        own = {f"formulas.{name}": text for name, text in self.formulas.items()}
        written = {"formula": self.formula, **own, "sensitive_terms": self.sensitive_terms}
        return {f"model.{setting}": text for setting, text in written.items() if text}

    @model_validator(mode="after")
    def _settings_fit_kind(self) -> Self:
        kind = KINDS[self.kind]
        applies = {
            "source": (self.source, not kind.fitted),
            "formula": (self.formula or self.formulas, kind.fitted),
            "sensitive_terms": (self.sensitive_terms, kind.fitted),
            "contributions": (self.contributions, kind.fitted and not kind.refine),
            "ridge": (self.ridge, kind.fitted),
            "smoothing": (self.smoothing != "auto", kind.smooths),
            f"engine: {self.engine}": (self.engine not in ("auto", "newton"), self.kind == "glm"),
        }
        for setting, (given, allowed) in applies.items():
            if given and not allowed:
                raise ValueError(f"{setting} does not apply to kind: {self.kind}. Remove it, or change the kind.")
        if not (kind.fitted or self.source or self.tables):
            raise ValueError("kind: table needs source, a file with transition, age and rate, or else tables.")
        factors = (factor for text in self.texts.values() for factor in parse_formula(text).factors)
        if (smooths := [factor.text for factor in factors if factor.kind == "smooth"]) and not kind.smooths:
            raise ValueError(f"{smooths[0]} is a smooth term. Set kind: gam, or remove s().")
        return self
