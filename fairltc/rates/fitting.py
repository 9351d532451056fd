"""Fit rate models of the configured kind."""

from collections.abc import Mapping, Sequence

from fairltc.config.formula import Formula
from fairltc.config.settings import Config
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.glm.fitting import fit_log_linear
from fairltc.rates.model import Fit


def fit_rates(config: Config, data: Dataset, formulas: Mapping[str, Sequence[Formula]]) -> dict[str, Fit]:
    """One Fit per named set of formulas, a formula per transition. Trees and networks start from the GLM."""
    fits = fit_log_linear(config, data, formulas)
    if config.model.kind == "boosted":
        from fairltc.rates.trees.fitting import boost

        return {name: boost(config, data, formulas[name], start) for name, start in fits.items()}
    if config.model.kind == "neural":
        from fairltc.rates.networks.fitting import fit_neural

        return {name: fit_neural(config, data, formulas[name], start) for name, start in fits.items()}
    return fits
