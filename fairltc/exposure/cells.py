"""Exposure and events, summed over the policies that share an age and covariates."""

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from fairltc.config.settings import Config
from fairltc.exposure.split import by_transition, pieces_by_age, with_spells
from fairltc.portfolio.batch import ISSUE_AGE
from fairltc.runtimes.spark.portfolio import Portfolio

_OWN_COLUMNS = {"transition", "age", "exposure", "events", "run_id"}
_MOSTLY_REPEATS = 0.5
_POLICIES_PER_TASK = 50_000  # their cells fit in memory


def cells_table(portfolio: Portfolio, config: Config) -> DataFrame:
    """transition, age, the model's covariates under their own names, exposure (years) and events.

    A covariate with the name of another column, such as `exposure`, is `exposure_covariate`.
    """
    names, states = _variables(portfolio, config), config.states
    targets = sorted({target for _, target in states.edges})
    # Summing before the rows are repeated for each transition halves the work.
    entries = [F.count_if(F.col("_to") == target).alias(f"_into_{target}") for target in targets]
    grouped = pieces_by_age(_policies(portfolio, names, config)).groupBy("_state", "age", *map(portfolio.field, names))
    cells = by_transition(grouped.agg(F.sum("exposure").alias("exposure"), *entries), states)
    events = F.coalesce(*(F.when(F.col("_target") == target, F.col(f"_into_{target}")) for target in targets))
    shown = [_shown(portfolio, name) for name in names]
    return cells.select("transition", "age", *shown, "exposure", events.alias("events"))


def _variables(portfolio: Portfolio, config: Config) -> list[str]:
    """Those of the model, but for age."""
    uses = config.uses
    # Covariates that the configuration does not list are the columns of a table of rates.
    names = [name for name in portfolio.covariates if name not in uses or uses[name].role == "model"]
    if any(ISSUE_AGE in formula.variables for formula in config.formulas(sensitive=True)):
        names.append(ISSUE_AGE)
    return names + sorted(config.clocks - {"age"})


def _policies(portfolio: Portfolio, names: list[str], config: Config) -> DataFrame:
    """Where cells hardly compress, the policies are shuffled, rather than ten times as many pieces."""
    varying = config.clocks | {name for name, covariate in portfolio.covariates.items() if covariate.varying}
    fixed = [name for name in names if name not in varying]
    fields = [portfolio.field(name) for name in fixed]
    policies = with_spells(portfolio, fields, [portfolio.field(name) for name in names if name in varying])
    large = fixed and portfolio.size > config.model.sample
    if large and portfolio.sample(config.model.sample).policies.duplicated(fixed).mean() < _MOSTLY_REPEATS:
        return policies.repartition(portfolio.size // _POLICIES_PER_TASK + 1, *fields)
    return policies


def _shown(portfolio: Portfolio, name: str) -> Column:
    column = F.col(portfolio.field(name))
    if name in portfolio.covariates and (levels := portfolio.covariates[name].levels):
        column = F.get(F.array(*map(F.lit, levels)), column.cast("int"))
    return column.alias(f"{name}_covariate" if name.casefold() in _OWN_COLUMNS else name)
