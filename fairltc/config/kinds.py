"""The kinds of rate model. A new kind is a module under `rates/` and an entry in KINDS.

Code is named as `module:attribute` and imported on first use, so that a run loads only the libraries of its own kind.
"""

from typing import NamedTuple

from pydantic import Field

from fairltc.config.base import Section


class Kind(NamedTuple):
    """Every fitted kind starts from the log-linear fit of its formulas, which `refine` may improve on."""

    refine: str | None = None  # a function (config, data, formulas, start: LogLinearFit) -> Fit
    model: str | None = None  # the Refinement that `refine` yields
    saved_as: str | None = None  # that class's `kind`, where it is not the name of this entry
    settings: type[Section] | None = None  # read from `model.<name of this entry>`
    packages: tuple[str, ...] = ()  # the optional packages that fitting needs
    extra: str = "all"  # the extra of fairltc that installs them
    covariances: bool = False  # whether its prices can have intervals
    smooths: bool = False  # whether its formulas may hold s()
    fitted: bool = True


class Boosted(Section):
    """The trees that kind: boosted adds to the GLM."""

    trees: int = Field(500, ge=1, le=10_000, description="The most trees per transition.")
    depth: int = Field(3, ge=1, le=10, description="The most inputs that interact in one tree.")
    learning_rate: float = Field(0.15, gt=0, le=1, description="The share of a Newton step that each tree takes.")
    leaf_events: float = Field(50, ge=0, description="The fewest expected events in a leaf.")
    age_bands: int = Field(10, ge=1, le=130, description="Trees split age only between this many equal bands.")
    validation: float = Field(0.15, gt=0, le=0.5, description="The share of policies held out to stop early.")
    patience: int = Field(20, ge=1, description="Stop after this many trees without a better held-out likelihood.")
    workers: int | None = Field(None, ge=1, description="Spark tasks that train together. Default: one per slot.")


class Neural(Section):
    """The network of kind: neural and of the adversarial methods."""

    width: int = Field(32, ge=1, le=512, description="Units in each hidden layer of an encoder.")
    depth: int = Field(2, ge=1, le=8, description="Hidden layers of an encoder.")
    penalty: float = Field(10, ge=0, description="Pulls each weight towards 0, like a prior of variance 1/penalty.")
    validation: float = Field(0.2, gt=0, le=0.5, description="The share of policies held out from training.")
    max_steps: int = Field(10_000, ge=1, le=1_000_000, description="For kind: neural, the most steps of training.")
    steps_per_alpha: int = Field(
        1_000, ge=10, le=100_000, description="For the adversarial methods, the steps of training at each alpha."
    )
    representation: int = Field(
        2, ge=1, le=16, description="For the method adversarial, how many numbers the encoder passes on."
    )


KINDS = {
    "glm": Kind(covariances=True),
    "gam": Kind(covariances=True, smooths=True),
    "table": Kind(fitted=False),
    "boosted": Kind(
        refine="fairltc.rates.trees.fitting:boost",
        model="fairltc.rates.trees.model:BoostedModel",
        settings=Boosted,
        packages=("xgboost", "sklearn"),
        extra="boosted",
    ),
    "neural": Kind(
        refine="fairltc.rates.networks.fitting:fit_network",
        model="fairltc.rates.networks.model:Network",
        saved_as="network",
        settings=Neural,
        packages=("jax", "optax"),
        extra="neural",
    ),
}
