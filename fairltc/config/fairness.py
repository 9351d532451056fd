"""Settings for fairness methods."""

from typing import Annotated, Literal

from pydantic import Field

from fairltc.config import limits
from fairltc.config.base import Name, Section

Method = Literal["best_estimate", "blind", "discrimination_free", "transport", "adversarial", "adversarial_separate"]
Share = Annotated[float, Field(ge=0, le=1)]
Alpha = Annotated[float, Field(ge=0)]


class Fairness(Section):
    """Each setting belongs to the method its description names."""

    weights: dict[Name, Share] | None = Field(None, description="discrimination_free: P*. Default: policy shares.")
    correction: Literal["none", "uniform", "proportional", "kl"] = Field(
        "none", description="discrimination_free: how to restore the best-estimate total."
    )
    strength: Share = Field(1, description="transport: 0 moves nothing, 1 moves all the way.")
    categorical: Literal["keep", "drop", "redraw"] = Field("keep", description="transport: categorical covariates.")
    alpha: Alpha | Literal["auto"] = Field("auto", description="adversarial: the weight of the adversary's loss.")
    tolerance: Share = Field(0.03, description="The largest Kolmogorov-Smirnov distance that counts as parity.")
    reference_ages: tuple[Annotated[int, Field(ge=0, le=limits.OLDEST_AGE)], ...] = Field(
        (), max_length=10, description="Issue ages at which parity is measured. Default: chosen from the portfolio."
    )
