"""Infer the groups of a portfolio: the way into this package."""

from typing import NamedTuple

import numpy as np

from fairltc.arrays import Json
from fairltc.config.kinds import KINDS
from fairltc.config.settings import Config
from fairltc.errors import listing
from fairltc.fairness.unknown.best_estimate import BestEstimate, tabulated
from fairltc.fairness.unknown.census import Census, calibration_notes, count_evidence, take_census
from fairltc.fairness.unknown.features import Features
from fairltc.fairness.unknown.fitting import LatentFit
from fairltc.fairness.unknown.memberships import Memberships
from fairltc.fairness.weights import refuse_unfit_groups
from fairltc.ingest.priors.bisg import credit
from fairltc.portfolio.batch import ISSUE_AGE
from fairltc.portfolio.dataset import Dataset
from fairltc.rates.model import Fit
from fairltc.rates.tables.model import GivenTables


class Inference(NamedTuple):
    """`exhibit` is for the report:

    attribute, source   what was inferred, and from `bisg`, `probabilities` or `stated` groups alone
    columns, factors    the columns behind the priors, and the rating factors of the membership model
    policies, stated, with_priors    how many there are, state a group, and state none but have priors
    groups              for each: group, stated, mean_prior, share (the mean of m), explained (the share of the
                        variance of being in it that the priors explain) and worth (as so many stated policies)
    calibration         among those with both a group and priors, by group and tenth of the prior: policies, prior
                        (their mean) and observed (the share who are in the group)
    assumptions         sentences to print
    credit              a sentence that names the tables behind BISG, or None
    """

    memberships: Memberships
    fits: dict[str, Fit]  # the plain fits that were made on the way; best_estimate gives rates by group
    notes: list[str]
    exhibit: Json


def infer_groups(config: Config, data: Dataset, given: GivenTables | None = None) -> Inference | None:
    """None unless `fairness.unknown` is `infer`. Any memberships that the policies have already are ignored."""
    if not config.fairness.infers:
        return None
    census, notes = take_census(config, data)
    refuse_unfit_groups(config, data)
    used = {name for formula in config.formulas(sensitive=True) for name in formula.variables}
    used = used.union(config.sensitive, given.columns if given else ()) - {config.sensitive[0]}
    factors = {name: covariate for name, covariate in data.covariates.items() if name in used}
    features = Features.learn(factors, data.sample(config.model.sample).policies)
    mix = (census.stated + census.priors) / (census.stated + census.priors).sum()

    if census.unstated and KINDS[config.model.kind].fitted:
        best = BestEstimate(config, data, given)
        latent = LatentFit(config, data, features, best.regressions, best.start, mix)
        fits = best.fits(latent)
    else:  # there are no rates to fit, or they can be fitted as ever
        tables = tabulated(config, given, list(config.states.transitions)) if census.unstated else []
        latent, fits = LatentFit(config, data, features, tables, [np.zeros(1)] * len(tables), mix), {}
    exhibit = _exhibit(config, census, latent.memberships)
    return Inference(latent.memberships, fits, [_summary(exhibit), *notes], exhibit)


def describe_groups(config: Config, data: Dataset, memberships: Memberships) -> Inference:
    """What memberships that were fitted earlier make of these policies."""
    census = count_evidence(data, memberships.attribute, memberships.groups)
    exhibit = _exhibit(config, census, memberships)
    return Inference(memberships, {}, [_summary(exhibit), *calibration_notes(census, memberships.groups)], exhibit)


def _exhibit(config: Config, census: Census, memberships: Memberships) -> Json:
    settings, features = config.fairness, memberships.features
    bisg = settings.bisg
    columns = (bisg.surname, bisg.first_name, bisg.zip) if bisg else settings.probabilities.values()
    priors = "a name and a place" if bisg else "the priors"
    assumptions = [
        f"Beyond the group, {priors} say nothing of health, or of the rating factors.",
        "The priors are calibrated to this portfolio: of those given a chance of 30%, 30% are in the group.",
    ]
    if not settings.prior_groups or census.stated.any():
        stating = "Given their rating factors, those who state a group are like those who do not, in group and health."
        assumptions = [*assumptions, stating] if settings.prior_groups else [stating]
    return {
        "attribute": memberships.attribute,
        "source": "bisg" if bisg else "probabilities" if settings.probabilities else "stated",
        "columns": [name for name in columns if name],
        "factors": sorted({*features.numbers, *features.categories}, key=lambda name: (name != ISSUE_AGE, name)),
        "policies": round(census.policies),
        "stated": round(census.stated.sum()),
        "with_priors": round(census.with_priors),
        "groups": [
            {
                "group": group,
                "stated": round(census.stated[at]),
                "mean_prior": float(census.priors[at] / census.with_priors) if census.with_priors else None,
                "share": float(memberships.mix[at]),
                "explained": float(census.explained[at]) if census.with_priors else None,
                "worth": round(census.worth[at]),
            }
            for at, group in enumerate(memberships.groups)
        ],
        "calibration": census.calibration_rows(memberships.groups),
        "assumptions": assumptions,
        "credit": credit(bisg) if bisg else None,
    }


def _summary(exhibit: Json) -> str:
    attribute, inferred = exhibit["attribute"], exhibit["policies"] - exhibit["stated"]
    if not inferred:
        return f"Every policy states its {attribute}, so none was inferred."
    sources = [f"priors in {listing(exhibit['columns'])}"] if exhibit["source"] == "probabilities" else []
    sources += [f"{listing(exhibit['columns'])} by BISG"] if exhibit["source"] == "bisg" else []
    sources += [f"the {exhibit['stated']:,} that state it"] if exhibit["stated"] else []
    factors = f", with {listing(exhibit['factors'])}" if exhibit["factors"] else ""
    return (
        f"{attribute} was inferred for {inferred:,} of {exhibit['policies']:,} policies, from {' and '.join(sources)}"
        f"{factors}. These are assumed. {' '.join(exhibit['assumptions'])}"
    )
