"""Fit the priced methods. `config.methods.METHODS` says where each one's code is."""

import logging
import pkgutil
from dataclasses import replace

from fairltc.config.kinds import KINDS
from fairltc.config.methods import METHODS
from fairltc.config.settings import Config
from fairltc.errors import require
from fairltc.fairness.method import MethodInputs, Pricer
from fairltc.fairness.unknown.census import take_census
from fairltc.fairness.unknown.inference import Inference, infer_groups
from fairltc.fairness.unknown.rates import mixed_by
from fairltc.fairness.weights import check_weights, refuse_unfit_groups
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.fitting import fit_rates, plain_fits
from fairltc.rates.model import Fit
from fairltc.rates.tables.model import GivenTables

log = logging.getLogger(__name__)


def require_packages(config: Config) -> None:
    """Refuse at once if a priced method, or the search for alternatives, needs a package that is not installed."""
    for method in config.priced_methods:
        for package in METHODS[method].packages:
            require(package, METHODS[method].extra, f"the method {method}")
    for package in METHODS["adversarial"].packages if config.audit.alternatives else ():
        require(package, METHODS["adversarial"].extra, "audit.alternatives")


def check_groups(config: Config, data: Dataset) -> list[str]:
    """Refuse groups that no fit could tell apart, and return the notes that fitting would give on them."""
    notes = take_census(config, data)[1] if config.fairness.infers else []
    refuse_unfit_groups(config, data)
    return notes


def fit_methods(
    config: Config,
    data: Dataset,
    pricer: Pricer,
    given: GivenTables | None = None,
    inferred: Inference | None = None,
    *,
    doing: str = "Fitting",
) -> dict[str, Fit]:
    """A Fit for each priced method, and for best_estimate wherever a method or the drop-one table needs it.

    The `given` tables are offsets, or under `kind: table` the best estimate itself. `inferred` is what `infer_groups`
    made of these policies, which then have its memberships. Without it, any unknown groups are inferred here.
    `doing` starts the line that is logged for each method that takes a fit of its own.
    """
    require_packages(config)
    if not config.fairness.infers:
        refuse_unfit_groups(config, data)
    check_weights(config, data)  # before any fitting, so that wrong weights fail at once
    if inferred is None and (inferred := infer_groups(config, data, given)):
        data = data.mapped(inferred.memberships.apply)
    fits = _plain_fits(config, data, given, inferred.fits if inferred else {})
    for method, traits in METHODS.items():
        if traits.fit and method in config.priced_methods:
            if traits.refits:
                log.info("%s %s", doing, method)
            inputs = MethodInputs(config, data, pricer, given, fits.get(traits.builds_on or ""))
            fits[method] = pkgutil.resolve_name(f"{__package__}.{traits.fit}")(inputs)
    if inferred and (best := fits.get("best_estimate")):
        fits["best_estimate"] = replace(best, model=mixed_by(inferred.memberships, best.model))
    return fits


def _plain_fits(config: Config, data: Dataset, given: GivenTables | None, ready: dict[str, Fit]) -> dict[str, Fit]:
    """The fits with and without the attribute, as far as they are needed. They share their passes over the data."""
    if given and not KINDS[config.model.kind].fitted:
        return {"best_estimate": Fit(given)}
    names = plain_fits(config)
    formulas = {name: config.formulas(sensitive=name == "best_estimate") for name in names if name not in ready}
    fits = ready | (fit_rates(config, data, formulas, given) if formulas else {})
    return {name: fits[name] for name in names}
