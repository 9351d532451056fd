"""Accuracy on policies that a fit has not seen.

Prices come from fits to every policy. To score a method, it is fitted again on the sample less the held-out policies.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from fairltc.arrays import Bools, Floats, Json
from fairltc.audit.experience.expected import rated_spells
from fairltc.config.methods import METHODS
from fairltc.config.settings import Config
from fairltc.config.states import StateModel
from fairltc.errors import FairltcError, listing
from fairltc.fairness.method import Pricer
from fairltc.fairness.methods import fit_methods
from fairltc.portfolio.batch import CENSORED, COUNT, KEY, MEMBERSHIP, Batch, counts
from fairltc.portfolio.dataset import Dataset, InMemory
from fairltc.portfolio.hashing import uniform
from fairltc.rates.model import Fit
from fairltc.rates.tables.model import GivenTables

FITTED_TOGETHER = tuple(method for method, traits in METHODS.items() if traits.builds_on)
_CELLS = (
    "The rates were fitted on grouped cells, so the audit leaves out what needs individual histories: holdout, "
    "alternatives, the continuance curve and the test of time on claim."
)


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


def score(
    config: Config,
    data: Dataset,
    pricer: Pricer,
    alphas: Mapping[str, float] | None = None,
    given: GivenTables | None = None,
) -> Holdout:
    """Refit and score the priced methods. `alphas` spares adversarial methods a second search.

    A method that the smaller data cannot support is left out, with a note.
    """
    sample = data.sample(config.model.sample)
    nobody = sample.where(np.zeros(len(sample), bool))
    if data.experience is not data:
        return Holdout(nobody, notes=[_CELLS])
    if config.model.kind == "table" or not config.audit.holdout:
        return Holdout(nobody)
    lives, held = counts(sample.policies), _held_lives(sample, config.audit.holdout)
    needed, levels = _too_rare(sample, held < lives, (name for name, use in config.uses.items() if use.role == "model"))
    held[needed] = 0
    training, holdout = InMemory(_part(sample, lives - held), data.covariates), Holdout(_part(sample, held))
    if levels:
        holdout.notes.append(
            f"No policy is held out where {listing(levels)}: there are too few to fit without them. "
            "The held-out deviance says nothing of those policies."
        )
    if not held.any() or not training.size:
        return holdout
    for refit in _refits(config, alphas or {}):
        _fit(holdout, refit, training, pricer, given)
    holdout.rows.extend(_rows(config.states, holdout.fits, holdout.held_out))
    for method in [method for method, deviance in holdout.deviance.items() if not math.isfinite(deviance)]:
        del holdout.fits[method]
        holdout.rows[:] = [row for row in holdout.rows if row["method"] != method]
        holdout.notes.append(
            f"No held-out deviance for {method}. Fitted without the held-out policies, it has no rate for some of them."
        )
    return holdout


def _held_lives(sample: Batch, share: float) -> Floats:
    """How many of each row's policies are held out: a binomial number, as of its copies."""
    draws = uniform(sample.policies[KEY].to_numpy(), "holdout")
    if COUNT not in sample.policies:
        return (draws < share).astype(float)
    lives = counts(sample.policies)
    low, high = np.zeros(len(lives)), lives.copy()
    while (open_ := low < high).any():  # the fewest for which the chance of more is at most the draw
        middle = (low + high) // 2
        more = special.betainc(middle + 1, np.maximum(lives - middle, 1), share) > draws
        low, high = np.where(open_ & more, middle + 1, low), np.where(open_ & ~more, middle, high)
    return low


def _part(sample: Batch, lives: Floats) -> Batch:
    if COUNT in sample.policies:
        counted = lives.astype(sample.policies[COUNT].dtype)
        sample = replace(sample, policies=sample.policies.assign(**{COUNT: counted}))
    return sample.where(lives > 0)


def _too_rare(sample: Batch, trains: Bools, names: Iterable[str]) -> tuple[Bools, list[str]]:
    """The policies of levels that the training rows lack, or lack some transition's events of; and those levels."""
    spells = sample.spells[sample.spells["_to"].to_numpy() != CENSORED]
    owners = spells["_policy"].to_numpy()
    transitions = np.unique(spells["_state"].to_numpy(int) << 16 | spells["_to"].to_numpy(int), return_inverse=True)[1]
    rows = np.concatenate([np.arange(len(sample)), owners])
    kinds = np.concatenate([np.zeros(len(sample), int), transitions + 1])  # being there at all, then each transition
    needed, levels = np.zeros(len(sample), bool), []
    for name in (name for name in names if name in sample.policies and sample.policies[name].dtype == "category"):
        values = sample.policies[name].array
        seen = np.zeros((2, len(values.categories) + 1, kinds.max(initial=0) + 1), bool)
        seen[trains[rows].astype(int), values.codes[rows], kinds] = True
        lacking = np.flatnonzero((seen[0] & ~seen[1] & seen[1].any(axis=0)).any(axis=1)[:-1])
        needed |= np.isin(values.codes, lacking)
        levels += [f"{name} is {level!r}" for level in values.categories[lacking]]
    return needed, levels


def _refits(config: Config, alphas: Mapping[str, float]) -> Iterator[Config]:
    """The methods that share their passes over the data, together; then each of the others."""
    model = config.model.model_copy(update={"engine": "newton", "contributions": False})
    together = tuple(method for method in config.priced_methods if method in FITTED_TOGETHER)
    for methods in filter(None, [together, *((method,) for method in config.priced_methods if method not in together)]):
        fairness = config.fairness.model_copy(update={"alpha": alphas.get(methods[0], config.fairness.alpha)})
        yield config.model_copy(update={"model": model, "methods": methods, "fairness": fairness})


def _fit(holdout: Holdout, config: Config, training: Dataset, pricer: Pricer, given: GivenTables | None) -> None:
    try:
        fits = fit_methods(config, training, pricer, given, doing="Without the held-out policies, refitting")
    except FairltcError as error:
        holdout.notes.append(
            f"No held-out deviance for {', '.join(config.methods)}. Without the held-out policies, {error}"
        )
    else:
        holdout.fits.update({method: fits[method] for method in config.methods})


def _rows(states: StateModel, fits: Mapping[str, Fit], held_out: Batch) -> Iterator[Json]:
    """Deviance is that of age-split rows: 2 Σ (events × ln(events / expected) − events + expected)."""
    if not fits:
        return
    events, saturated = np.zeros((2, len(states.edges)))
    log_likelihood = np.zeros((len(fits), len(states.edges)))
    # Memberships from the fit to every policy have seen these histories. Without them, each model uses its own.
    seen = [name for name in held_out.policies.columns if name.startswith(MEMBERSHIP)]
    unseen = replace(held_out, policies=held_out.policies.drop(columns=seen))
    for spells in rated_spells(states, [fit.model for fit in fits.values()], unseen):
        last_years = spells.bounds[-1] - np.maximum(spells.bounds[0], spells.ages[-1])
        for transition, lives, ended, rates in spells.exits:
            events[transition] += ended.sum()
            saturated[transition] -= special.xlogy(ended, last_years).sum() + ended.sum()
            exposure = spells.years * lives
            log_likelihood[:, transition] += [
                special.xlogy(ended, own[-1]).sum() - (own * exposure).sum() for own in rates
            ]
    for method, own in zip(fits, log_likelihood, strict=True):
        for transition, name in enumerate(states.transitions):
            yield {
                "method": method,
                "transition": name,
                "policies": round(counts(held_out.policies).sum()),
                "events": round(events[transition]),
                "deviance": float(2 * (saturated[transition] - own[transition])),
                "log_likelihood": float(own[transition]),
            }
