"""The rules that span sections of the configuration."""

from __future__ import annotations

from datetime import date
from typing import TYPE_CHECKING, Any

from fairltc.config import limits
from fairltc.config.formula import CLOCKS
from fairltc.config.formula_parser import parse_formula
from fairltc.errors import suggest

if TYPE_CHECKING:
    from fairltc.config.settings import Config


def check_rules(config: Config) -> None:
    """Raises ValueError, as a pydantic validator must."""
    for check in (_check_states, _check_times, _check_formulas, _check_methods):
        check(config)


def _check_states(config: Config) -> None:
    first = next(iter(config.transitions))
    if not config.transitions[first]:
        raise ValueError(f"transitions: {first!r} is the state at issue, so it needs a transition.")
    for state, targets in config.transitions.items():
        if state in targets or len(set(targets)) < len(targets):
            raise ValueError(f"transitions.{state}: list each other state at most once, and not {state!r} itself.")
    states = config.states.states
    if len(states) > limits.STATES:
        raise ValueError(f"transitions: {len(states)} states are more than the limit of {limits.STATES}. Merge some.")
    if len({state.casefold() for state in states}) < len(states) or any("->" in state for state in states):
        raise ValueError("transitions: state names must differ by more than case, and hold no '->'. Rename them.")
    named: dict[str, Any] = {"transitions": config.transitions}
    if config.history:
        named |= {"history.codes": config.history.codes.values(), "history.exact": config.history.exact}
    for name, product in config.products.items():
        named[f"products.{name}.while_in"] = product.while_in
        named[f"products.{name}.on_entry"] = product.on_entry
        named[f"products.{name}.premium.while_in"] = product.premium.while_in if product.premium else ()
    for setting, names in named.items():
        for name in names:
            if name not in states:
                raise ValueError(f"{setting}: {name!r} is not a state that transitions reach. {suggest(name, states)}")


def _check_times(config: Config) -> None:
    study, dated = config.study, config.policies.birth_date is not None
    if study.start and study.end and study.end < study.start:
        raise ValueError(f"study: end {study.end} is before start {study.start}. Swap them.")
    if (study.start or study.end) and not dated:
        raise ValueError("study: a window of dates needs policies.birth_date. Set it, or remove study.")
    if isinstance(config.valuation, date) and not dated:
        raise ValueError("valuation: a date needs policies.birth_date. Set it, or use valuation: latest.")
    if config.valuation and not config.history:
        raise ValueError("valuation: the state of each policy comes from its history. Add history.")
    if "year" in config.clocks and not (dated or config.policies.issue_year):
        raise ValueError("model.formula: `year` needs a calendar. Set policies.birth_date or policies.issue_year.")
    if config.history and config.history.source and not config.policies.id:
        raise ValueError("policies.id: a separate history is joined by id. Name the column.")


def _check_formulas(config: Config) -> None:
    model, transitions = config.model, config.states.transitions
    if model.kind == "table":
        return
    for name in model.formulas:
        if name not in transitions:
            raise ValueError(f"model.formulas: {name!r} is not a transition. {suggest(name, transitions)}")
    if not model.formula and (absent := [name for name in transitions if name not in model.formulas]):
        raise ValueError(f"model.formula: {absent[0]} has no formula. Give one, such as `age + sex`.")
    sensitive = {name.casefold() for name in config.sensitive}
    for name in (name for formula in config.formulas(sensitive=False) for name in formula.variables):
        if name.casefold() in sensitive:
            raise ValueError(
                f"model.formula: {name!r} is sensitive, and the blind model must not see it. "
                "Remove it: best-estimate models add it, and model.sensitive_terms takes its interactions."
            )
    if shadowed := sorted((config.clocks - {"age"}) & set(config.uses)):
        raise ValueError(f"{shadowed[0]} is a clock of the formula. Give the column another name in policies.derive.")
    for term in parse_formula(model.sensitive_terms or "1").terms:
        if not any(factor.expression in config.sensitive for factor in term):
            text = ":".join(factor.text for factor in term)
            if not all(term in formula.terms for formula in config.formulas(sensitive=False)):
                raise ValueError(f"model.sensitive_terms: {text} uses no sensitive attribute. Move it to the formula.")


def _check_methods(config: Config) -> None:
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
