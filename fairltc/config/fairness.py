"""Settings for fairness methods, and for groups that are not known."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fairltc.config import limits
from fairltc.config.base import Name, Names, Section
from fairltc.config.methods import Method as Method
from fairltc.config.sources import SourceSetting

Share = Annotated[float, Field(ge=0, le=1)]
Alpha = Annotated[float, Field(ge=0)]
CENSUS_GROUPS = ("White", "Black", "Hispanic", "Asian", "Native", "Multiple")


class Bisg(Section):
    """Bayesian improved surname geocoding: each policy's chance of each group, from its name and ZIP code."""

    surname: Name = Field(description="The column of surnames.")
    zip: Name | None = Field(None, description="The column of ZIP codes. Without it, names alone decide.")
    first_name: Name | None = Field(None, description="The column of first names, which sharpen the chances.")
    surname_table: SourceSetting | None = Field(
        None,
        description="A file of surnames, with a column for each group that holds its share of the people of that "
        "name. Default: the 2010 US Census table in the package surgeo.",
    )
    zip_table: SourceSetting | None = Field(
        None,
        description="A file of ZIP codes, with a column for each group that counts its people there. "
        "Default: the 2010 US Census tables in the package surgeo.",
    )
    first_name_table: SourceSetting | None = Field(
        None,
        description="A file of first names, with a column for each group that counts its people of that name. "
        "Default: the table of Tzioumis (2018) in the package surgeo.",
    )

    @model_validator(mode="after")
    def _tables_have_columns(self) -> Self:
        for setting in ("zip", "first_name"):
            if getattr(self, f"{setting}_table") and not getattr(self, setting):
                raise ValueError(f"{setting}_table is given, but no column to look up in it. Set {setting}.")
        return self


class Fairness(Section):
    """Settings of the fairness methods, and what to do where a policy's group is not known."""

    weights: dict[Name, Share] | None = Field(
        None,
        description="For discrimination_free: the weight of each group's rates in their average. "
        "Default: each group's share of the accepted policies.",
    )
    correction: Literal["none", "uniform", "proportional", "kl"] = Field(
        "none", description="For discrimination_free: how to bring the premiums back to their best-estimate total."
    )
    strength: Share = Field(1, description="For transport: how far covariates move, from 0 (not at all) to 1.")
    categorical: Literal["keep", "drop", "redraw"] = Field(
        "keep", description="For transport: whether categorical covariates stay, leave the model, or are moved too."
    )
    alpha: Alpha | Literal["auto"] = Field(
        "auto",
        description="For the adversarial methods: the weight of the adversary's loss. "
        "`auto` takes the least that reaches parity.",
    )
    tolerance: Share = Field(
        0.03, description="The largest Kolmogorov-Smirnov distance between two groups' prices that counts as parity."
    )
    reference_ages: tuple[Annotated[int, Field(ge=0, le=limits.OLDEST_AGE)], ...] = Field(
        (), max_length=10, description="Issue ages at which parity is measured. Default: chosen from the portfolio."
    )
    unknown: Literal["reject", "infer"] = Field(
        "reject",
        description="What becomes of a policy with no value of the first `sensitive` attribute: "
        "it is rejected, or it stays and its group is inferred.",
    )
    probabilities: dict[Name, Name] = Field(
        {}, description="With `unknown: infer`: for each group, the column that holds a policy's chance of being in it."
    )
    bisg: Bisg | None = Field(
        None, description="With `unknown: infer`: the columns of names and ZIP codes from which chances are computed."
    )
    pool: dict[Name, Names] = Field(
        {},
        description="With `unknown: infer`: groups to treat as one, under a new name or one of their own, "
        "as in {Other: [Native, Multiple]}.",
    )

    @property
    def infers(self) -> bool:
        return self.unknown == "infer"

    @property
    def prior_groups(self) -> tuple[str, ...]:
        """The groups that the priors give chances of, before pooling. None without priors."""
        return CENSUS_GROUPS if self.bisg else tuple(self.probabilities)

    def pooled(self, group: str) -> str:
        """The name under which a group is modelled."""
        pools = {member.casefold(): pool for pool, members in self.pool.items() for member in (pool, *members)}
        return pools.get(group.casefold(), group)

    @model_validator(mode="after")
    def _priors_are_whole(self) -> Self:
        if not self.infers and (given := [key for key in ("probabilities", "bisg", "pool") if getattr(self, key)]):
            raise ValueError(f"{given[0]} is for groups that are inferred. Set unknown: infer, or remove it.")
        if self.probabilities and self.bisg:
            raise ValueError("probabilities and bisg are two sources of the same chances. Keep one.")
        known = {group.casefold() for group in self.prior_groups}
        if len(known) < len(self.prior_groups):
            raise ValueError("probabilities lists a group twice, in another case. Keep one.")
        if len({column.casefold() for column in self.probabilities.values()}) < len(self.probabilities):
            raise ValueError("probabilities names one column for two groups. Give each group its own.")
        pool_of: dict[str, str] = {}
        for pool, members in self.pool.items():
            for member in (pool, *members):
                if pool_of.setdefault(member.casefold(), pool) != pool:
                    raise ValueError(f"pool puts {member!r} in two pools. Keep it in one.")
        if known and len({self.pooled(group) for group in self.prior_groups}) < 2:
            raise ValueError("the priors have a single group, so there is nothing to infer. Give two or more.")
        return self
