"""What can be refused before Spark starts."""

from fairltc.config.formula import CLOCKS
from fairltc.config.settings import Config, Use
from fairltc.errors import ConfigError, require
from fairltc.pricing.contracts.terms import check_products
from fairltc.rates.tables.model import RateTable
from fairltc.rates.tables.reading import SETTING, read_rate_table
from fairltc.sources.reading import read_local


def check_settings(config: Config, *, fitting: bool) -> None:
    """Refuse products without a meaning, and a model whose package is not installed."""
    check_products(config)
    kind = config.model.kind
    if fitting and kind != "table" and not config.history:
        raise ConfigError(f"history: kind {kind} is fitted to histories. Add history, or use model.kind: table.")
    for module in ("xgboost", "sklearn") if kind == "boosted" else ():
        require(module, "boosted", "model.kind: boosted")
    if fitting and config.model.engine == "statsmodels":
        require("statsmodels", "statsmodels", "model.engine: statsmodels")
    networks = [f"the method {method}" for method in config.priced_methods if method.startswith("adversarial")]
    networks += ["model.kind: neural"] * (kind == "neural") + ["audit.alternatives"] * config.audit.alternatives
    for module in ("jax", "optax") if fitting and networks else ():
        require(module, "neural", networks[0])


def given_rates(config: Config) -> tuple[RateTable | None, list[str]]:
    """The table of `kind: table`, and notes on its file."""
    if config.model.source is None:
        return None, []
    source = read_local(config.model.source, SETTING)
    table = read_rate_table(config, source)
    if "discrimination_free" in config.priced_methods and (unused := set(config.sensitive) - table.columns):
        raise ConfigError(
            f"methods: discrimination_free averages rates over {min(unused)}, but {source.label} has no such column. "
            "Add it to the file, or remove the method."
        )
    frozen = [
        f"{source.label}: {name} is matched against the policy's own value, and does not advance in pricing. "
        "For a select table, use issue_age."
        for name in sorted(table.columns)
        if name.casefold() in CLOCKS
    ]
    return table, source.notes + frozen


def columns_used(config: Config, table: RateTable | None) -> dict[str, Use]:
    uses = config.uses
    for name in sorted(table.columns) if table else ():
        uses[name] = Use(uses[name].kind if name in uses else "category", "model")
    return uses
