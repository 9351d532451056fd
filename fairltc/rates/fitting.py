"""Fit rate models of the configured kind."""

import pkgutil
from collections.abc import Mapping, Sequence

from fairltc.config.formula import Formula
from fairltc.config.kinds import KINDS
from fairltc.config.methods import METHODS
from fairltc.config.settings import Config
from fairltc.errors import require
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.credibility import with_credibility
from fairltc.rates.glm.diagnosis import flat_points
from fairltc.rates.glm.fitting import fit_log_linear, prepare
from fairltc.rates.model import Fit
from fairltc.rates.tables.model import GivenTables


def require_packages(config: Config) -> None:
    """Refuse at once if fitting would need a package that is not installed."""
    kind = KINDS[config.model.kind]
    for package in kind.packages:
        require(package, kind.extra, f"model.kind: {config.model.kind}")
    if config.model.engine == "statsmodels":
        require("statsmodels", "statsmodels", "model.engine: statsmodels")


def plain_fits(config: Config) -> list[str]:
    """Which of best_estimate and blind the priced methods and the drop-one table rest on."""
    needed = {METHODS[method].builds_on for method in config.priced_methods}
    if config.model.contributions:
        needed.add("best_estimate")
    return [name for name in ("best_estimate", "blind") if name in needed]


def check_fit(config: Config, data: Dataset, given: GivenTables | None = None) -> list[str]:
    """Refuse what fitting would refuse before its first step, and return the notes that it would give by then."""
    if not KINDS[config.model.kind].fitted:
        return []
    # Where the groups are inferred, most policies have none until the fit gives them one.
    formulas = {
        name: config.formulas(sensitive=name == "best_estimate" and not config.fairness.infers)
        for name in plain_fits(config)
    }
    # The parity methods change the covariates before they fit, so only their terms in the clocks are known.
    in_clocks = [formula.without(data.covariates) for formula in config.formulas(sensitive=False)]
    problem = prepare(config, data, formulas or {"blind": in_clocks}, given)
    problem.evaluate([point._replace(with_information=False) for point in flat_points(problem.regressions)])
    return problem.notes


def fit_rates(
    config: Config, data: Dataset, formulas: Mapping[str, Sequence[Formula]], given: GivenTables | None = None
) -> dict[str, Fit]:
    """One Fit per named set of formulas, a formula per transition. The `given` tables are offsets."""
    require_packages(config)
    refine, fits = KINDS[config.model.kind].refine, {}
    for name, start in fit_log_linear(config, data, formulas, given).items():
        fit = pkgutil.resolve_name(refine)(config, data.experience, formulas[name], start) if refine else start
        fits[name] = with_credibility(fit, start)
    return fits
