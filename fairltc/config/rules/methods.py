"""Rules on fairness methods and the audit."""

from fairltc.config.formula import CLOCKS
from fairltc.config.kinds import KINDS
from fairltc.config.methods import METHODS
from fairltc.config.settings import Config
from fairltc.errors import suggest


def check_methods(config: Config) -> None:
    _check_names(config)
    _check_kind(config)
    _check_cells(config)
    _check_unknown_groups(config)
    _check_weights(config)
    _check_audit(config)


def _check_names(config: Config) -> None:
    methods = config.priced_methods
    if len(set(methods)) < len(methods) or len(set(config.sensitive)) < len(config.sensitive):
        raise ValueError("methods, sensitive: a name is listed twice. Remove one.")
    if reserved := [name for name in config.sensitive if name.casefold() in {*CLOCKS, "issue_age"} or "`" in name]:
        raise ValueError(f"sensitive: {reserved[0]!r} cannot be a group. Make a category with policies.derive.")
    fair = [method for method in methods if method != "best_estimate"]
    if fair and not config.sensitive:
        raise ValueError(f"methods: {fair[0]} needs a sensitive attribute. Set sensitive, or remove the method.")
    by_parity = config.audit.alternatives or any(METHODS[method].parity for method in methods)
    if by_parity and (names := config.issue_age_covariates):
        raise ValueError(f"model.formula: write issue_age for {names[0]}, or it is treated as a proxy for the group.")


def _check_kind(config: Config) -> None:
    name = config.model.kind
    refitted = [method for method in config.priced_methods if METHODS[method].refits]
    if refitted and not KINDS[name].fitted:
        raise ValueError(f"methods: {refitted[0]} fits rates, and kind: {name} takes them as given. Remove it.")
    if config.intervals and not KINDS[name].covariances:
        raise ValueError(f"intervals: kind {name} has no covariance matrix. Use glm or gam, or remove intervals.")


def _check_cells(config: Config) -> None:
    if not (config.history and config.history.layout == "cells"):
        return
    reason = "needs each policy's own history, and layout: cells has only totals"
    if individual := [method for method in config.priced_methods if METHODS[method].needs_histories]:
        usable = ", ".join(method for method, traits in METHODS.items() if not traits.needs_histories)
        raise ValueError(f"methods: {individual[0]} {reason}. Give spells, claims or a panel, or choose from {usable}.")
    if config.fairness.infers:
        raise ValueError(f"fairness.unknown: infer {reason}. Give spells, claims or a panel.")


def _check_unknown_groups(config: Config) -> None:
    if not config.fairness.infers:
        return
    if not config.sensitive:
        raise ValueError("fairness.unknown: infer needs a name for the attribute, as in `sensitive: race`. Set it.")
    if stated := [method for method in config.priced_methods if METHODS[method].needs_group]:
        raise ValueError(
            f"methods: {stated[0]} needs the group of every policy and applicant, and fairness.unknown: infer gives "
            "only chances. Remove it. For parity without the group, use adversarial."
        )
    if config.model.engine not in ("auto", "newton"):
        raise ValueError(
            f"model.engine: {config.model.engine} cannot fit a group that is not known. Remove the setting."
        )
    bisg = config.fairness.bisg
    private = {name.casefold() for name in (bisg.surname, bisg.first_name, bisg.zip) if name} if bisg else set()
    if used := [name for name in config.uses if name.casefold() in private]:
        raise ValueError(
            f"fairness.bisg: {used[0]} serves to infer the group, so no model, product or audit may read it. "
            "Take it out of the other setting."
        )
    priors = {name.casefold() for name in config.fairness.probabilities.values()}
    if used := [name for name, use in config.uses.items() if use.role == "model" and name.casefold() in priors]:
        raise ValueError(
            f"model.formula: {used[0]} is the chance of a group, so no price would be blind. Drop it from the formula."
        )


def _check_weights(config: Config) -> None:
    weights = config.fairness.weights
    if weights is not None and abs(sum(weights.values()) - 1) > 1e-6:
        raise ValueError(f"fairness.weights: they sum to {sum(weights.values()):.7g}. Make them sum to 1.")
    if (weights or config.fairness.correction != "none") and "discrimination_free" not in config.priced_methods:
        raise ValueError("fairness: weights and correction belong to discrimination_free. Add it to methods.")


def _check_audit(config: Config) -> None:
    if config.audit.alternatives and not (KINDS[config.model.kind].fitted and config.sensitive):
        raise ValueError("audit.alternatives: the sweep needs a fitted model and `sensitive`. Set them, or remove it.")
    if config.audit.alternatives and not config.audit.holdout:
        raise ValueError("audit.alternatives: candidates are scored on held-out policies. Set audit.holdout above 0.")
    for product in config.audit.premium:
        if product not in config.products:
            raise ValueError(f"audit.premium: {product!r} is not a product. {suggest(product, config.products)}")
