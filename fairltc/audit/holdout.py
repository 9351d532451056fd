"""Accuracy on policies that a fit has not seen.

Prices come from fits to every policy. To judge a method, it is fitted again on the sample less the held-out policies.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from fairltc.arrays import Json
from fairltc.audit.expected import expected_events
from fairltc.config.settings import Config
from fairltc.config.states import StateModel
from fairltc.errors import FairltcError
from fairltc.fairness.methods import fit_methods
from fairltc.fairness.parity import Pricer
from fairltc.portfolio.batch import KEY, Batch
from fairltc.portfolio.dataset import Dataset, InMemory
from fairltc.portfolio.hashing import uniform
from fairltc.rates.model import Fit

FITTED_TOGETHER = ("best_estimate", "blind", "discrimination_free")


@dataclass(frozen=True)
class Holdout:
    held_out: Batch
    fits: dict[str, Fit] = field(default_factory=dict)
    rows: list[Json] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def deviance(self) -> dict[str, float]:
        """By method, over all transitions."""
        return {method: sum(row["deviance"] for row in self.rows if row["method"] == method) for method in self.fits}


def score(config: Config, data: Dataset, pricer: Pricer, alphas: Mapping[str, float] | None = None) -> Holdout:
    """Refit and score the priced methods. `alphas` spares adversarial methods a second search.

    A method that the smaller data cannot support is left out, with a note.
    """
    sample = data.sample(config.model.sample)
    held = uniform(sample.policies[KEY].to_numpy(), "holdout") < config.audit.holdout
    holdout = Holdout(sample.where(held))
    if config.model.kind == "table" or held.all() or not held.any():
        return holdout
    training = InMemory(sample.where(~held), data.covariates)
    for refit in _refits(config, alphas or {}):
        try:
            fits = fit_methods(refit, training, pricer)
        except FairltcError as error:
            methods = ", ".join(refit.methods)
            holdout.notes.append(f"No held-out deviance for {methods}. Without the held-out policies, {error}")
        else:
            holdout.fits.update({method: fits[method] for method in refit.methods})
    holdout.rows.extend(_rows(config.states, holdout.fits, holdout.held_out))
    return holdout


def _refits(config: Config, alphas: Mapping[str, float]) -> Iterator[Config]:
    model = config.model.model_copy(update={"engine": "newton", "contributions": False})
    together = tuple(method for method in config.priced_methods if method in FITTED_TOGETHER)
    for methods in filter(None, [together, *((method,) for method in config.priced_methods if method not in together)]):
        fairness = config.fairness.model_copy(update={"alpha": alphas.get(methods[0], config.fairness.alpha)})
        yield config.model_copy(update={"model": model, "methods": methods, "fairness": fairness})


def _rows(states: StateModel, fits: Mapping[str, Fit], held_out: Batch) -> Iterator[Json]:
    """Deviance is that of age-split rows: 2 Σ (events × ln(events / expected) − events + expected)."""
    for state in range(states.live):
        rows, exits = held_out.spell_rows(state), states.exits(state)
        expected = expected_events([fit.model for fit in fits.values()], rows, exits)
        for position, method in enumerate(fits):
            for exit_, transition in enumerate(exits):
                events = rows["_to"].to_numpy() == states.edges[transition][1]
                gained = np.log(expected.last_rate[position, exit_, events]).sum()
                log_likelihood = float(gained - expected.by_spell[position, exit_].sum())
                saturated = float(-np.log(expected.last_exposure[events]).sum() - events.sum())
                yield {
                    "method": method,
                    "transition": states.transitions[transition],
                    "policies": len(held_out),
                    "events": int(events.sum()),
                    "deviance": 2 * (saturated - log_likelihood),
                    "log_likelihood": log_likelihood,
                }
