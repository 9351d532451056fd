"""Rules on formulas."""

from fairltc.config.formula_parser import parse_formula
from fairltc.config.settings import Config
from fairltc.errors import suggest


def check_formulas(config: Config) -> None:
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
