"""Settings for the audit of prices."""

from pydantic import Field

from fairltc.config.base import Name, Names, Section


class Audit(Section):
    """What the audit covers besides the sensitive attributes."""

    attributes: Names = Field((), description="Further columns to audit, alone and crossed with the others.")
    reference: dict[Name, Name] = Field({}, description="Each attribute's reference group. Default: the largest.")
    premium: dict[Name, Name] = Field({}, description="By product, a column with the premium charged today.")
    thin: int = Field(30, ge=1, description="A group with fewer priced policies is marked as thin.")
    alternatives: bool = Field(False, description="Sweep transport strength and alpha.")
    holdout: float = Field(0.2, ge=0, le=0.5, description="The share of policies held out for deviance; 0 for none.")
