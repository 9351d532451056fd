"""Which of a model's clocks tick, and which give their place to a column of the same name."""

from collections.abc import Mapping

from fairltc.config.formula import STAY_CLOCKS
from fairltc.config.settings import Config, Use
from fairltc.errors import ConfigError
from fairltc.ingest.fields import Columns, PolicyColumns
from fairltc.ingest.layout import Layout


def settle_clocks(
    config: Config,
    policies: PolicyColumns,
    history: Columns | None,
    uses: Mapping[str, Use],
    layout: Layout | None,
    given: frozenset[str],
    replaceable: frozenset[str],
) -> tuple[frozenset[str], dict[str, Use], list[str]]:
    """The clocks in use besides age, the covariates with the columns that replace the others, and notes."""
    clocks = (config.clocks | given | (layout.clocks if layout else frozenset())) - {"age"}
    columns, notes = _columns_for_clocks(config, policies, history, layout, clocks, replaceable)
    clocks, uses = clocks - set(columns), {**uses, **columns}
    _check_clocks(config, clocks, uses)
    return clocks, uses, notes


def _columns_for_clocks(
    config: Config,
    policies: PolicyColumns,
    history: Columns | None,
    layout: Layout | None,
    clocks: frozenset[str],
    replaceable: frozenset[str],
) -> tuple[dict[str, Use], list[str]]:
    """The columns that take the place of clocks, and notes. A saved model keeps to what it was fitted on."""
    factors = [factor for formula in config.formulas(sensitive=True) for factor in formula.factors]
    columns, notes = {}, []
    for name in sorted(clocks):
        holders = [policies, history] if name in STAY_CLOCKS else [policies] if name in replaceable else []
        holder = next((source for source in holders if source and source.has(name)), None)
        if not (name in layout.covariates and name in STAY_CLOCKS | replaceable if layout else holder):
            continue
        if name in config.clocks - STAY_CLOCKS:
            raise ConfigError(
                f"model.formula: {name} is a clock there, but a given table would take the policies' column of that "
                "name in its place. Rename the column."
            )
        kinds = {factor.kind for factor in factors if name in factor.variables}
        is_number = bool(kinds - {"plain", "category"})
        columns[name] = Use("number" if is_number else "auto" if kinds == {"plain"} else "category", "model")
        if kinds and holder:
            notes.append(
                f"{name} is a column of {holder.source.label}, so the formula reads that column, which does not "
                "advance in pricing. To use the clock of that name, rename the column."
            )
    return columns, notes


def _check_clocks(config: Config, clocks: frozenset[str], uses: Mapping[str, Use]) -> None:
    if "year" in clocks and not (config.policies.birth_date or config.policies.issue_year):
        raise ConfigError(
            "policies.issue_year: a given table needs the calendar year. Set it, or give dates with "
            "policies.birth_date."
        )
    for name in sorted(clocks & set(uses)):
        raise ConfigError(
            f"model: {name} is one of its clocks, so no other setting can name a column {name}. "
            "Copy the column to another name with policies.derive, and use that."
        )
