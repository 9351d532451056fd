"""The fairness methods, by name. A new one is a module under `fairltc.fairness` and a line in METHODS."""

from typing import TYPE_CHECKING, Literal, NamedTuple


class MethodTraits(NamedTuple):
    """How a method is fitted, and which rules of the configuration apply to it."""

    fit: str | None = None  # `module:function` under fairltc.fairness, from a MethodInputs to a Fit
    builds_on: Literal["best_estimate", "blind"] | None = None  # the plain fit that it needs; with no `fit`, is
    refits: bool = True  # it fits rates without the attribute, so it cannot use `kind: table`
    parity: bool = False  # it aims at equal prices at a common issue age
    needs_histories: bool = False  # grouped cells will not do
    needs_group: bool = False  # it reads each applicant's group, which therefore cannot be inferred
    packages: tuple[str, ...] = ()  # optional packages that fitting needs
    extra: str = ""  # the extra that installs them


_NETWORKS = MethodTraits(parity=True, needs_histories=True, packages=("jax", "optax"), extra="neural")

METHODS = {
    "best_estimate": MethodTraits(builds_on="best_estimate", refits=False),
    "blind": MethodTraits(builds_on="blind"),
    "discrimination_free": MethodTraits("postprocessing.mixture:fit_mixture", "best_estimate", refits=False),
    "transport": MethodTraits("preprocessing.transport:fit", parity=True, needs_histories=True, needs_group=True),
    "adversarial": _NETWORKS._replace(fit="inprocessing.adversarial:fit_shared"),
    "adversarial_separate": _NETWORKS._replace(fit="inprocessing.adversarial:fit_separate"),
}

if TYPE_CHECKING:
    Method = str
else:
    Method = Literal[tuple(METHODS)]
