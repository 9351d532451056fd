"""The kinds of rate model. A new kind is a module under `rates/` and an entry in KINDS.

Code is named as `module:attribute` and imported on first use, so that a run loads only the libraries of its own kind.
"""

from typing import NamedTuple


class Kind(NamedTuple):
    """Every fitted kind starts from the log-linear fit of its formulas, which `refine` may improve on."""

    refine: str | None = None  # a function (config, data, formulas, start: Fit) -> Fit
    model: str | None = None  # the RateModel that `refine` yields
    saved_as: str | None = None  # that class's `kind`, where it is not the name of this entry
    settings: str | None = None  # a Section, which is read from `model.<name of this entry>`
    packages: tuple[str, ...] = ()  # the optional packages that fitting needs
    extra: str = "all"  # the extra of fairltc that installs them
    covariances: bool = False  # whether its prices can have intervals
    smooths: bool = False  # whether its formulas may hold s()
    fitted: bool = True


KINDS = {
    "glm": Kind(covariances=True),
    "gam": Kind(covariances=True, smooths=True),
    "table": Kind(fitted=False),
    "boosted": Kind(
        refine="fairltc.rates.trees.fitting:boost",
        model="fairltc.rates.trees.model:BoostedModel",
        packages=("xgboost", "sklearn"),
        extra="boosted",
    ),
    "neural": Kind(
        refine="fairltc.rates.networks.fitting:fit_neural",
        model="fairltc.rates.networks.model:Network",
        saved_as="network",
        packages=("jax", "optax"),
        extra="neural",
    ),
}
