"""Rules on fairness methods and the audit."""

from fairltc.config.formula import CLOCKS
from fairltc.config.settings import Config
from fairltc.errors import suggest


def check_methods(config: Config) -> None:
    methods, kind = config.priced_methods, config.model.kind
    if len(set(methods)) < len(methods) or len(set(config.sensitive)) < len(config.sensitive):
        raise ValueError("methods, sensitive: a name is listed twice. Remove one.")
    if reserved := [name for name in config.sensitive if name.casefold() in {*CLOCKS, "issue_age"} or "`" in name]:
        raise ValueError(f"sensitive: {reserved[0]!r} cannot be a group. Make a category with policies.derive.")
    fair = [method for method in methods if method != "best_estimate"]
    if fair and not config.sensitive:
        raise ValueError(f"methods: {fair[0]} needs a sensitive attribute. Set sensitive, or remove the method.")
    if kind == "table" and (refitted := [method for method in fair if method != "discrimination_free"]):
        raise ValueError(f"methods: {refitted[0]} fits rates, and kind: table takes them as given. Remove it.")
    by_parity = config.audit.alternatives or any(method.startswith(("transport", "adversarial")) for method in fair)
    if by_parity and (names := config.issue_age_covariates):
        raise ValueError(f"model.formula: write issue_age for {names[0]}, or it is treated as a proxy for the group.")
    if config.intervals and kind not in ("glm", "gam"):
        raise ValueError(f"intervals: kind {kind} has no covariance matrix. Use glm or gam, or remove intervals.")
    if config.audit.alternatives and (kind == "table" or not config.sensitive):
        raise ValueError("audit.alternatives: the sweep needs a fitted model and `sensitive`. Set them, or remove it.")
    if config.audit.alternatives and not config.audit.holdout:
        raise ValueError("audit.alternatives: candidates are judged on held-out policies. Set audit.holdout above 0.")
    weights = config.fairness.weights
    if weights is not None and abs(sum(weights.values()) - 1) > 1e-6:
        raise ValueError(f"fairness.weights: they sum to {sum(weights.values()):.7g}. Make them sum to 1.")
    if (weights or config.fairness.correction != "none") and "discrimination_free" not in methods:
        raise ValueError("fairness: weights and correction belong to discrimination_free. Add it to methods.")
    for product in config.audit.premium:
        if product not in config.products:
            raise ValueError(f"audit.premium: {product!r} is not a product. {suggest(product, config.products)}")
