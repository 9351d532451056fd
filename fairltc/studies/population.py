"""The people of the simulated portfolio. Every figure here is an assumption, loosely shaped on older Americans."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import ndtri

from fairltc.arrays import Floats, Ints
from fairltc.portfolio.hashing import uniform

_RACE_SHARES = {"White": 0.66, "Black": 0.15, "Hispanic": 0.12, "Other": 0.07}
# Each group's mean of an unobserved advantage, in standard deviations. It ties the other covariates to race.
_ADVANTAGE = np.array([0.30, -0.65, -0.75, -0.15])
_YOUNGEST, _COMMONEST, _OLDEST = 48.0, 60.0, 84.0


def draw_people(keys: Ints) -> pd.DataFrame:
    """Issue age (exact years), categories, BMI (kg/m²), yearly income and net wealth (dollars), a row per key."""
    race = _category(_normal(keys, "race"), _RACE_SHARES)
    advantage = _ADVANTAGE[race.codes] + 0.9 * _normal(keys, "advantage")

    def score(purpose: str, correlation: float) -> Floats:
        return correlation * advantage + np.sqrt(1 - correlation**2) * _normal(keys, purpose)

    return pd.DataFrame(
        {
            "issue_age": _issue_age(uniform(keys, "simulated issue age")).round(2),
            "race": race,
            "sex": _category(_normal(keys, "sex"), {"Female": 0.56, "Male": 0.44}),
            "education": _category(score("education", 0.7), {"No diploma": 0.2, "High school": 0.53, "College": 0.27}),
            "health": _category(score("health", 0.55), {"Poor": 0.08, "Fair": 0.2, "Good": 0.5, "Excellent": 0.22}),
            "smoking": _category(score("smoking", 0.3), {"Current": 0.17, "Former": 0.39, "Never": 0.44}),
            "bmi": (27.5 * np.exp(-0.17 * score("bmi", 0.25))).round(1),
            "income": (45_000 * np.exp(0.9 * score("income", 0.7))).round(),
            "wealth": _wealth(score("wealth", 0.7)),
        }
    )


def _normal(keys: Ints, purpose: str) -> Floats:
    return ndtri(uniform(keys, f"simulated {purpose}"))


def _category(score: Floats, shares: Mapping[str, float]) -> pd.Categorical:
    """Cut a standard normal score into levels with these shares, lowest first."""
    cuts = ndtri(np.cumsum(list(shares.values()))[:-1])
    return pd.Categorical.from_codes(sum(score > cut for cut in cuts), list(shares))


def _issue_age(quantile: Floats) -> Floats:
    """The triangular distribution."""
    span = _OLDEST - _YOUNGEST
    rising = _YOUNGEST + np.sqrt(quantile * span * (_COMMONEST - _YOUNGEST))
    falling = _OLDEST - np.sqrt((1 - quantile) * span * (_OLDEST - _COMMONEST))
    return np.where(rising < _COMMONEST, rising, falling)


def _wealth(score: Floats) -> Floats:
    """About 6% are in debt and 4% have nothing. The rest is lognormal."""
    debt, assets = -np.exp(6 - 1.5 * score), 150_000 * np.exp(1.5 * score)
    return np.select([score < -1.55, score < -1.28], [debt, 0.0], assets).round()
