"""Settings for rate models."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from fairltc.config.base import Name, Section
from fairltc.config.boosted import Boosted
from fairltc.config.formula_parser import parse_formula
from fairltc.config.neural import Neural
from fairltc.config.sources import SourceSetting
from fairltc.errors import ConfigError


def _parses(text: str) -> str:
    try:
        parse_formula(text)
    except ConfigError as error:
        raise ValueError(str(error)) from None
    return text


FormulaText = Annotated[Name, AfterValidator(_parses)]


class Model(Section):
    """How transition rates are estimated."""

    kind: Literal["glm", "table", "gam", "boosted", "neural"] = "glm"
    formula: FormulaText | None = Field(None, description="`age` is the attained integer age.")
    formulas: dict[Name, FormulaText] = Field({}, description="Formulas for single transitions, as healthy->dead.")
    sensitive_terms: FormulaText | None = Field(None, description="Default: each sensitive attribute as a category.")
    engine: Literal["auto", "spark_ml", "newton", "statsmodels"] = "auto"
    contributions: bool = Field(False, description="Write the drop-one table.")
    ridge: float = Field(0, ge=0, description="Prior precision of each category's and standardised number's effect.")
    smoothing: Annotated[float, Field(ge=0)] | Literal["auto"] = Field("auto", description="The penalty of s() terms.")
    max_iterations: int = Field(50, ge=1, le=1000)
    sample: int = Field(100_000, ge=1, description="The most policies that the driver holds.")
    source: SourceSetting | None = Field(None, description="The rates of kind: table.")
    boosted: Boosted = Field(default_factory=Boosted)
    neural: Neural = Field(default_factory=Neural)

    @model_validator(mode="after")
    def _settings_fit_kind(self) -> Self:
        applies = {
            "source": (self.source, {"table"}),
            "formula": (self.formula or self.formulas, {"glm", "gam", "boosted", "neural"}),
            "sensitive_terms": (self.sensitive_terms, {"glm", "gam", "boosted", "neural"}),
            "contributions": (self.contributions, {"glm", "gam"}),
            "ridge": (self.ridge, {"glm", "gam", "boosted", "neural"}),
            "smoothing": (self.smoothing != "auto", {"gam"}),
            f"engine: {self.engine}": (self.engine not in ("auto", "newton"), {"glm"}),
        }
        for setting, (given, kinds) in applies.items():
            if given and self.kind not in kinds:
                raise ValueError(f"{setting} does not apply to kind: {self.kind}. Remove it, or change the kind.")
        if self.kind == "table" and not self.source:
            raise ValueError("kind: table needs source, a file with transition, age and rate.")
        texts = filter(None, [self.formula, self.sensitive_terms, *self.formulas.values()])
        smooths = [factor.text for text in texts for factor in parse_formula(text).factors if factor.kind == "smooth"]
        if smooths and self.kind != "gam":
            raise ValueError(f"{smooths[0]} is a smooth term. Set kind: gam, or remove s().")
        return self
