"""Premiums at issue, for a frame of policies."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fairltc.arrays import Floats, Ints
from fairltc.portfolio.batch import WHOLE_ISSUE_AGE, issued_at
from fairltc.pricing.cohorts import pairings
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.engine import Position
from fairltc.pricing.faults import Fault, explain, refuse_faults
from fairltc.pricing.markov.engine import Markov
from fairltc.pricing.tariff import Tariff, holders
from fairltc.pricing.valuation import Valuation

_INTERVAL, _LOADED = ("std_error", "lower", "upper"), ("net_premium", "loss_ratio")


@dataclass(frozen=True)
class Quotes:
    """Arrays as [tariff, policy]. Where there is no price the numbers are NaN, and `reasons` has text, not None.

    Errors and bounds are also NaN without a confidence level, and for a model without covariances.
    """

    premium: Floats
    std_error: Floats
    lower: Floats
    upper: Floats
    net_premium: Floats
    loss_ratio: Floats
    reasons: NDArray[Any]


class Values(NamedTuple):
    """NaN where a policy has no price."""

    premium: Floats  # [age, tariff, policy]: as issued, and then as if issued at each reference age
    benefits: Floats  # [tariff, policy]: their expected present value, as issued
    annuity: Floats  # and that of a premium of 1 a year, or of a single premium of 1


class AsIssued(NamedTuple):
    """Prices as issued, with whatever the same recursions held at the reference ages."""

    measures: dict[str, Floats]  # as [tariff, policy]: each of `measure_names`, and the present values
    faults: Ints
    at_ages: dict[int, Floats]  # by the position of a tariff, its premiums as [reference age, policy]


def measure_names(tariffs: Sequence[Tariff], level: float | None) -> list[str]:
    """The columns of numbers in `prices` and in quotes, for all of a run's tariffs."""
    return ["premium", *_INTERVAL * bool(level), *_LOADED * any(tariff.terms.is_loaded for tariff in tariffs)]


def premiums(tariffs: Sequence[Tariff], policies: pd.DataFrame) -> Floats:
    """As [tariff, policy]: a single premium, or a level one a year.

    NaN where a policy does not hold the product, its amount being blank. DataError if any other has no price.
    """
    measures, faults = _price(tariffs, policies, ["premium"])
    refuse_faults(faults, tariffs, policies)
    return measures["premium"]


def priced(tariffs: Sequence[Tariff], policies: pd.DataFrame, level: float | None) -> dict[str, Floats]:
    """Each of `measure_names`, as `premiums` gives the first."""
    measures, faults = _price(tariffs, policies, measure_names(tariffs, level), level)
    refuse_faults(faults, tariffs, policies)
    return measures


def quotes(tariffs: Sequence[Tariff], policies: pd.DataFrame, level: float | None = None) -> Quotes:
    """Price the policies that can be priced, with intervals at a confidence `level`, and say why the rest cannot."""
    measures, faults = _price(tariffs, policies, ["premium", *_INTERVAL, *_LOADED], level)
    reasons = np.full(faults.shape, None, object)
    for index, row in np.argwhere(faults):
        policy = policies.iloc[[row]].reset_index(drop=True)
        reasons[index, row] = explain(faults[index, row], tariffs[index], policy)
    return Quotes(**measures, reasons=reasons)


def faults_of(tariffs: Sequence[Tariff], policies: pd.DataFrame) -> Ints:
    """The `Fault` of each price, as [tariff, policy]."""
    return _price(tariffs, policies, [])[1]


@np.errstate(over="ignore")
def interval(premium: Floats, std_error: Floats, level: float) -> tuple[Floats, Floats]:
    """Bounds that are symmetric on the log scale. A price of zero has an interval of no width."""
    relative = np.divide(std_error, premium, out=std_error * 0, where=premium > 0)
    factor = np.exp(NormalDist().inv_cdf(0.5 + level / 2) * relative)
    return premium / factor, np.minimum(premium * factor, np.finfo(float).max)


@np.errstate(all="ignore")
def premium_gradients(tariff: Tariff, policies: pd.DataFrame) -> list[Floats]:
    """`RateModel.gradients` of the premium, for a sample of policies. Zero where a policy has no price.

    The model must have covariances. A Markov one is called once, since a sample's cohorts are small.
    """
    model, issued = tariff.model, policies[WHOLE_ISSUE_AGE].to_numpy(int)
    widths = [len(covariance) for covariance in model.covariances or ()]
    if (joint := model.joint_covariance) is not None and len(joint) > sum(widths):
        widths.append(len(joint) - sum(widths))
    result: list[Floats] = [np.zeros((len(policies), width)) for width in widths]
    ages = np.arange(issued.min(initial=tariff.terms.terminal_age), tariff.terms.terminal_age)
    sensitivity, has_price = np.zeros((len(tariff.states.edges), len(ages), len(issued))), np.zeros(len(issued), bool)
    for _, cohort in pairings([tariff], policies):
        valuation = Valuation(tariff, cohort, with_gradients=True)
        if not (years := valuation.contract.years):
            continue
        has_price[cohort.rows] = valuation.faults == Fault.NONE
        if isinstance(valuation.engine, Markov):
            rated = issued[cohort.rows] - ages[0] + np.arange(years)[:, None]
            sensitivity[:, rated, cohort.rows] = valuation.engine.sensitivity(valuation.gradient_weights())
        else:
            for whole, part in zip(result, valuation.gradients(), strict=True):
                whole[cohort.rows] = part
    if sensitivity.any():
        result = model.gradients(policies, ages, sensitivity.T)
    return [np.where(has_price[:, None], part, 0) for part in result]


def as_issued(
    tariffs: Sequence[Tariff], policies: pd.DataFrame, ages: Sequence[int], copies: Sequence[str] = ()
) -> AsIssued:
    """Where neither rates nor terms depend on the time of issue, one recursion serves the reference ages too."""
    names, shape = [*measure_names(tariffs, None), "benefits", "annuity"], (len(tariffs), len(policies))
    found = AsIssued({name: np.empty(shape) for name in names}, np.zeros(shape, np.int8), {})
    if own := [index for index, tariff in enumerate(tariffs) if ages and _ignores_issue(tariff, copies)]:
        measures, at_ages = _at_every_age([tariffs[index] for index in own], policies, ages, names)
        for name in names:
            found.measures[name][own] = measures[name]
        for index, later in zip(own, at_ages, strict=True):
            # A rate that is missing at one age need not cost the price at another, and a fault needs its cause.
            if not (np.isnan(found.measures["premium"][index]) & holders(tariffs[index].terms, policies)).any():
                found.at_ages[index] = later
    if rest := [index for index in range(len(tariffs)) if index not in found.at_ages]:
        measures, found.faults[rest] = _price([tariffs[index] for index in rest], policies, names)
        for name in names:
            found.measures[name][rest] = measures[name]
    return found


def values_at_ages(
    tariffs: Sequence[Tariff],
    policies: pd.DataFrame,
    ages: Sequence[int],
    copies: Sequence[str] = (),
    issued: AsIssued | None = None,
) -> Values:
    """Premiums as issued and at each reference age. `copies` are the covariates that hold the issue age.

    `issued` is what `as_issued` gives for the same arguments, where that is known already.
    """
    measures, _, at_ages = issued or as_issued(tariffs, policies, ages, copies)
    premium = np.empty((1 + len(ages), len(tariffs), len(policies)))
    premium[0] = measures["premium"]
    for index, later in at_ages.items():
        premium[1:, index] = later
    if rest := [index for index in range(len(tariffs)) if index not in at_ages]:
        for row, age in zip(premium[1:], ages, strict=True):
            moved = issued_at(policies, age, copies)
            row[rest] = _price([tariffs[index] for index in rest], moved, ["premium"])[0]["premium"]
    return Values(premium, measures["benefits"], measures["annuity"])


@np.errstate(all="ignore")  # whatever is not finite becomes a fault
def _price(
    tariffs: Sequence[Tariff], policies: pd.DataFrame, names: Sequence[str], level: float | None = None
) -> tuple[dict[str, Floats], Ints]:
    """These measures as [tariff, policy], NaN where there is a fault, and the faults."""
    faults = np.full((len(tariffs), len(policies)), Fault.TOO_OLD, np.int8)
    found = {name: np.full(faults.shape, np.nan) for name in names}
    with_errors = [level is not None and tariff.model.covariances is not None for tariff in tariffs]
    for index, cohort in pairings(tariffs, policies):
        valuation = Valuation(tariffs[index], cohort, with_gradients=with_errors[index])
        measures = valuation.measures(valuation.at_issue, valuation.premium)
        if with_errors[index]:
            measures["std_error"] = valuation.std_error()
        faults[index, cohort.rows] = valuation.faults
        for name in found.keys() & measures.keys():
            found[name][index, cohort.rows] = np.where(valuation.faults, np.nan, measures[name])
    if level is not None:
        found["lower"], found["upper"] = interval(found["premium"], found["std_error"], level)
    return found, faults


def _ignores_issue(tariff: Tariff, copies: Sequence[str]) -> bool:
    """Whether a policy on an anniversary, with no claim so far, is worth what a new one of that age is, bar growth."""
    terms, model = tariff.terms, tariff.model
    figures = [*terms.while_in.values(), *terms.on_entry.values(), *dict(terms.expenses).values(), terms.interest]
    by_year = any(isinstance(each, tuple) and len(set(each)) > 1 for each in figures)
    by_issue = model.depends_on_issue or not tariff.columns.isdisjoint([*copies, "issue_age"])
    ends = terms.term or (terms.premium and terms.premium.term)
    return model.state_clocks.is_markov and not (by_year or by_issue or ends)


@np.errstate(all="ignore")
def _at_every_age(
    tariffs: Sequence[Tariff], policies: pd.DataFrame, ages: Sequence[int], names: Sequence[str]
) -> tuple[dict[str, Floats], Floats]:
    """These measures as issued, and premiums as [tariff, age, policy]. Each is followed from its youngest age."""
    found = {name: np.full((len(tariffs), len(policies)), np.nan) for name in names}
    at_ages = np.full((len(tariffs), len(ages), len(policies)), np.nan)
    issued = policies[WHOLE_ISSUE_AGE].to_numpy(int)
    order = np.argsort(issued.astype(np.int16), kind="stable")  # so that neighbours start together
    issued, youngest = issued[order], np.minimum(issued[order], min(ages))
    for index, cohort in pairings(tariffs, policies.take(order).assign(**{WHOLE_ISSUE_AGE: youngest})):
        tariff, rows = tariffs[index], order[cohort.rows]
        contract = Contract(tariff.terms, tariff.states, cohort.issue_age)
        wanted = [issued[cohort.rows], *(np.full(len(rows), age) for age in ages)]
        later = [place for place, age in enumerate(wanted) if (age > cohort.issue_age).any()]
        valuation = Valuation(tariff, cohort, [Position.newly_issued(contract, wanted[place]) for place in later])
        by_place = dict(zip(later, valuation.later, strict=True))
        for place, age in enumerate(wanted):
            values = by_place.get(place, valuation.at_issue)
            values = values._replace(benefits=values.benefits / (1 + tariff.terms.growth) ** (age - cohort.issue_age))
            premium, faults = valuation.price(values)
            known = np.where((faults == Fault.NONE) & (age <= tariff.terms.terminal_age), 1, np.nan)
            if place:
                at_ages[index, place - 1, rows] = premium * known
            else:
                measures = valuation.measures(values, premium)
                for name in names:
                    found[name][index, rows] = measures[name] * known
    return found, at_ages
