"""Fit rate models of the configured kind."""

import pkgutil
from collections.abc import Mapping, Sequence

from fairltc.config.formula import Formula
from fairltc.config.kinds import KINDS
from fairltc.config.settings import Config
from fairltc.errors import require
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.glm.fitting import fit_log_linear
from fairltc.rates.model import Fit, RateModel


def require_packages(config: Config) -> None:
    """Refuse at once if fitting would need a package that is not installed."""
    kind = KINDS[config.model.kind]
    for package in kind.packages:
        require(package, kind.extra, f"model.kind: {config.model.kind}")
    if config.model.engine == "statsmodels":
        require("statsmodels", "statsmodels", "model.engine: statsmodels")


def fit_rates(
    config: Config, data: Dataset, formulas: Mapping[str, Sequence[Formula]], given: RateModel | None = None
) -> dict[str, Fit]:
    """One Fit per named set of formulas, a formula per transition. The `given` tables are offsets."""
    require_packages(config)
    if given:
        raise NotImplementedError("tables as offsets")
    fits = fit_log_linear(config, data, formulas)
    if refine := KINDS[config.model.kind].refine:
        return {name: pkgutil.resolve_name(refine)(config, data, formulas[name], fit) for name, fit in fits.items()}
    return fits
