"""Settings for the audit of prices."""

from pydantic import Field

from fairltc.config.base import Name, Names, Section


class Audit(Section):
    """What the audit covers besides the sensitive attributes."""

    attributes: Names = Field(
        (),
        description="Further columns to audit, alone and crossed with the others. They need not be in the model, and "
        "a blank rejects no policy.",
    )
    reference: dict[Name, Name] = Field(
        {}, description="By attribute, the group that the others are compared with. Without it, the largest."
    )
    premium: dict[Name, Name] = Field(
        {},
        description="By product, a column with the premium charged today, which is audited as the method "
        "`current_tariff`. Without it, the product's `premium.charged` serves.",
    )
    thin: int = Field(30, ge=1, description="A group with fewer priced policies is marked as thin, but not dropped.")
    alternatives: bool = Field(
        False,
        description="Search for a less discriminatory alternative, over `fairness.strength` and `fairness.alpha`.",
    )
    holdout: float = Field(
        0.2,
        ge=0,
        le=0.5,
        description="The share of policies held out to compare the methods' deviance. With 0, nothing is fitted twice.",
    )
