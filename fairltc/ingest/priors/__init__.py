"""Each policy's chance of each group from outside the model: given in columns, or from its name and ZIP code."""

from fairltc.ingest.priors.reading import Priors, plan_priors

__all__ = ["Priors", "plan_priors"]
