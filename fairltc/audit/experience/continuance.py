"""How long claims last: terminations by time on claim, and Kaplan and Meier's estimate with late entry.

Times are years since the state of claim was entered.
"""

import json
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from fairltc.arrays import Floats, Ints, Json
from fairltc.audit.experience.expected import AGES, Spells
from fairltc.audit.statistics.estimates import Estimate, Z, divide, finite, per
from fairltc.config.settings import Config
from fairltc.exposure.bands import band_of
from fairltc.notes import Caution
from fairltc.portfolio.batch import CENSORED, ENTERED, Batch, counts

# About a week and a month, then longer. Below a year none is a whole number of days, on which dated events would fall.
BANDS = (0.0, 0.02, 0.085, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0)
_CURVE = (
    *(0.004, 0.01, 0.03, 0.04, 0.06, 0.105, 0.125, 0.17, 0.21, 0.29, 0.335, 0.42, 0.585, 0.67, 0.75, 0.835, 0.92),
    *np.arange(1.25, 5, 0.25).tolist(),
    *np.arange(5.5, 10, 0.5).tolist(),
    *range(11, 41),
)
_DAYS_A_YEAR = 365.25
_DAYS = 41 * 366  # past the end of the curve
_FEWEST_AT_RISK = 10  # the curve stops where fewer claims are open
_SIGNIFICANCE = 1e-5
_MOST_MISPLACED = 0.1  # of terminations. Rating factors that a model omits misplace a few percent by themselves

ACTUAL, EXPECTED = 1, 3  # rows of a tally: exposure, actual, its variance, then each model's expected


class RiskSet(NamedTuple):
    """By day on claim: those who enter less those who leave, at its end; and terminations."""

    arrivals: Floats
    terminations: Floats


def claim_states(config: Config) -> range:
    """Every live state but the first; or the only one, in a book of claims that are priced from their first day.

    An annuity also pays in its only state, so it takes a setting that speaks of time on claim to tell them apart.
    """
    if config.states.live > 1:
        return range(1, config.states.live)
    paying = [terms for terms in config.products.values() if terms.while_in]
    timed = (config.history and config.history.since) or config.model.time_in_state
    return range(any(timed or terms.elimination or terms.benefit_limit for terms in paying))


def choose_bands(model_bands: Sequence[float]) -> tuple[float, ...]:
    """The model's own bands, divided further where they are wide."""
    apart = [edge for edge in BANDS if all(abs(edge - own) > 0.15 * own for own in model_bands)]
    return tuple(sorted({*model_bands, *apart}))


def choose_grid(bands: Sequence[float]) -> Floats:
    """The times at which curves are worked out, from 0 to the end of life."""
    return np.unique([*bands, *_CURVE, AGES])


def tally_by_time(spells: Spells, grid: Floats) -> dict[int, Floats]:
    """By transition, a tally for each step of the grid.

    A rate is constant between a piece's bounds, so its integral over the steps follows from its jumps at them.
    """
    times = spells.bounds - spells.rows[ENTERED if ENTERED in spells.rows else "_start"].to_numpy()
    steps, size = np.searchsorted(grid[1:-1], times.ravel(), "right"), len(grid) - 1
    to_step_end, ended = grid[steps + 1] - times.ravel(), band_of(times[-1] - 2e-9, grid[:-1].tolist())

    def integral(rates: Floats) -> Floats:
        jumps = np.diff(np.broadcast_to(rates, spells.ages.shape), axis=0, prepend=0, append=0).ravel()
        level = np.bincount(steps, jumps, size)
        return (np.cumsum(level) - level) * np.diff(grid) + np.bincount(steps, jumps * to_step_end, size)

    tallies = {}
    for exit_ in spells.exits:
        actual = np.bincount(ended, exit_.events, size)
        expected = (integral(rates * exit_.lives) for rates in exit_.rates)
        tallies[exit_.transition] = np.array([integral(exit_.lives), actual, actual, *expected])
    return tallies


def risk_set(batch: Batch, state: int) -> RiskSet:
    """A claim that ends on the day when it is first seen is at risk for one day."""
    spells = batch.spells[batch.spells["_state"].to_numpy() == state]
    owners, start, end = (spells[name].to_numpy() for name in ("_policy", "_start", "_end"))
    entered, lives = spells[ENTERED if ENTERED in spells else "_start"].to_numpy(), counts(batch.policies)[owners]
    continues = (owners == np.roll(owners, 1)) & (start == np.roll(end, 1)) & (entered < start)
    first_seen = np.maximum.accumulate(np.where(continues, 0, np.arange(len(spells))))
    ends, entry = spells["_to"].to_numpy() != CENSORED, _day(start - entered)
    leaving = np.maximum(_day(end - entered), entry[first_seen] + ends)
    arrivals = np.bincount(entry, lives, _DAYS + 2) - np.bincount(leaving, lives, _DAYS + 2)
    return RiskSet(arrivals.astype(float), np.bincount(leaving, lives * ends, _DAYS + 2).astype(float))


def _day(years: Floats) -> Ints:
    return np.clip(years * _DAYS_A_YEAR + 0.499, 0, _DAYS).astype(np.intp)


def observed_only(tally: Floats) -> Floats:
    """Without the rounding error that the sums of jumps leave in steps that nobody reached."""
    return np.where((tally[0] > 1e-11 * tally[0].sum()) | (tally[ACTUAL] > 0), tally, 0)


def banded(tally: Floats, grid: Floats, bands: Sequence[float]) -> Floats:
    return np.add.reduceat(observed_only(tally), np.searchsorted(grid, bands), axis=1)


def kaplan_meier(risk: RiskSet, years: Floats) -> tuple[Estimate, Floats]:
    """The share of claims still open at these times, with Greenwood's band on the log-log scale; and those at risk."""
    at_risk, ended = np.cumsum(risk.arrivals) - risk.arrivals, risk.terminations
    days = _day(years)
    share = np.cumprod(1 - per(ended, at_risk))[days]
    variance = np.cumsum(per(ended, at_risk * (at_risk - ended)))[days]
    power = np.exp(Z * per(np.sqrt(variance), -np.log(np.maximum(share, 1e-300))))
    return Estimate(share, share**power, share ** (1 / power)), at_risk[np.maximum(days, 1)]


def curves(risk: RiskSet, tallies: Sequence[Floats], grid: Floats, methods: Sequence[str]) -> Json:
    """Of one state. A method's curve follows from its mean rate of termination among the claims open at each time."""
    years = grid[grid * _DAYS_A_YEAR < _DAYS]
    observed, at_risk = kaplan_meier(risk, years)
    enough = at_risk >= min(_FEWEST_AT_RISK, max(at_risk.max(), 1))
    shown = slice(int(np.flatnonzero(enough).max(initial=0)) + 1)
    rates = sum(per(tally[EXPECTED:][: len(methods)], tally[0]) for tally in map(observed_only, tallies))
    fitted = np.exp(-np.cumsum(np.pad(rates * np.diff(grid), ((0, 0), (1, 0))), axis=1))

    def listed(values: Floats) -> list[float | None]:
        return [finite(float(f"{value:.6g}")) for value in values[shown]]

    return {
        "terminations": round(risk.terminations.sum()),
        "years": listed(years),
        "at_risk": [round(size) for size in at_risk[shown]],
        "observed": {name: listed(values) for name, values in observed._asdict().items()},
        "fitted": {method: listed(curve) for method, curve in zip(methods, fitted, strict=True)},
    }


class MarkovTest(NamedTuple):
    """Whether actual over expected terminations is the same in every band of time on claim."""

    misplaced: float  # the share of terminations that would have to move to other bands to make it so
    p_value: float  # of the likelihood ratio

    @property
    def fails(self) -> bool:
        return self.misplaced > _MOST_MISPLACED and self.p_value < _SIGNIFICANCE


def markov_test(actual: Floats, expected: Floats) -> MarkovTest | None:
    """Bands before the first termination join the one that holds it: times may be recorded in whole months or years."""
    if not actual.any() or not np.isfinite(expected).all():
        return None
    starts = [0, *range(int(np.flatnonzero(actual)[0]) + 1, len(actual))]
    actual, expected = np.add.reduceat(actual, starts), np.add.reduceat(expected, starts)
    actual, expected = actual[expected > 0], expected[expected > 0]
    if len(actual) < 2:
        return None
    expected = expected * divide(actual.sum(), expected.sum())
    deviance = 2 * special.xlogy(actual, divide(actual, expected)).sum()
    misplaced = np.abs(actual - expected).sum() / 2 / actual.sum()
    return MarkovTest(float(misplaced), float(special.chdtrc(len(actual) - 1, max(deviance, 0))))


def markov_caution(config: Config, failed: Mapping[str, MarkovTest], events: float) -> Caution:
    model = config.model
    formulas = dict(model.formulas)
    for name in failed:
        formulas[name] = f"{formulas.get(name, model.formula) or '1'} + C(time_in_state)"
    bands = list(model.time_in_state) if isinstance(model.time_in_state, tuple) and model.time_in_state else "auto"
    shares = " and ".join(f"{test.misplaced:.0%} of {name}" for name, test in failed.items())
    written = json.dumps(formulas, ensure_ascii=False)
    return Caution(
        f"The {events:,.0f} terminations of claims depend on time on claim, which the rates ignore: they expect "
        f"{shares} at the wrong times. Prices with an elimination period or a benefit limit, and claim reserves, can "
        f"then be far out. Under `model`, set `time_in_state: {bands}` and `formulas: {written}`."
    )
