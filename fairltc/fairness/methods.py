"""Each fairness method's rate model."""

import logging

from fairltc.config.settings import Config
from fairltc.fairness.parity import Pricer
from fairltc.fairness.postprocessing.mixture import Mixture
from fairltc.fairness.weights import count_groups, group_weights, refuse_unfit_groups
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.fitting import fit_rates
from fairltc.rates.model import Fit, RateModel

log = logging.getLogger(__name__)


def fit_methods(config: Config, data: Dataset, pricer: Pricer, given: RateModel | None = None) -> dict[str, Fit]:
    """A Fit for each priced method, and for best_estimate wherever discrimination_free or the drop-one table needs it.

    `given` is the rate table of `kind: table`, which stands in for the best-estimate fit.
    """
    methods = config.priced_methods
    refuse_unfit_groups(config, data)
    if "discrimination_free" in methods:  # before any fitting, so that wrong weights fail at once
        sizes = count_groups(config.sensitive, data)
        weights = group_weights(config.fairness.weights, sizes)

    fits = {"best_estimate": Fit(given)} if given else _fit_plain_models(config, data)
    if "discrimination_free" in methods:
        fits["discrimination_free"] = Fit(Mixture(fits["best_estimate"].model, config.sensitive, list(sizes), weights))
    if "transport" in methods:
        from fairltc.fairness.preprocessing.transport import fit_transport

        log.info("Fitting transport")
        fits["transport"] = fit_transport(config, data)
    for method in ("adversarial", "adversarial_separate"):
        if method in methods:
            from fairltc.fairness.inprocessing.adversarial import fit_adversarial

            log.info("Fitting %s", method)
            fits[method] = fit_adversarial(config, data, pricer, separate=method == "adversarial_separate")
    return fits


def _fit_plain_models(config: Config, data: Dataset) -> dict[str, Fit]:
    methods, formulas = set(config.priced_methods), {}
    if methods & {"best_estimate", "discrimination_free"} or config.model.contributions:
        formulas["best_estimate"] = config.formulas(sensitive=True)
    if "blind" in methods:
        formulas["blind"] = config.formulas(sensitive=False)
    return fit_rates(config, data, formulas) if formulas else {}
