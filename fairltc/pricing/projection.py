"""What the model expects of one policy, year by year."""

import html
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fairltc.arrays import Floats
from fairltc.errors import DataError
from fairltc.portfolio.batch import ONSET_AGE, TIME_IN_STATE
from fairltc.pricing.cohorts import engine_for, pairings
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.engine import Cohort
from fairltc.pricing.premiums import quotes
from fairltc.pricing.tariff import Tariff
from fairltc.pricing.valuation import Valuation


@dataclass(frozen=True, eq=False)
class Projection:
    """One policy under one product and method, from issue to the end of cover.

    Attributes:
        premium: the single premium, or the level premium a year.
        rates: yearly intensities, with a row for each integer age and a column for each transition. Where they
            depend on the time in a state, they are those of someone who has just entered it.
        probabilities: of being in each state, by age: at issue, on each anniversary and at the end of cover.
        cash_flows: by policy year, from 0: `age`, the expected `benefits` and `premiums`, and their present values
            at issue, `benefits_pv` and `premiums_pv`. Those two have the same sum, but for loadings and a uniform or
            proportional correction. A product with loadings also has `expenses` and `expenses_pv`. A cash flow belongs
            to the year in which its step starts.
        expected_years: the expected time in each live state until the end of cover, in continuous time.
    """

    product: str
    method: str
    premium: float
    rates: pd.DataFrame
    probabilities: pd.DataFrame
    cash_flows: pd.DataFrame
    expected_years: pd.Series

    def __repr__(self) -> str:
        years = ", ".join(f"{state} {value:.2f}" for state, value in self.expected_years.items())
        return f"<Projection of {self._title()}; expected years: {years}>"

    def _repr_html_(self) -> str:
        tables = {
            "Expected years": self.expected_years.to_frame().T,
            "Cash flows": self.cash_flows,
            "State probabilities": self.probabilities,
            "Rates": self.rates,
        }
        sections = (
            f"<details open><summary>{name}</summary>{table.to_html(max_rows=12, escape=True)}</details>"
            for name, table in tables.items()
        )
        return f"<p><b>{html.escape(self._title())}</b></p>{''.join(sections)}"

    def _title(self) -> str:
        return f"{self.product}, {self.method}: premium {self.premium:,.7g}"


def project(tariff: Tariff, policy: pd.DataFrame) -> Projection:
    """Project a frame of one policy. DataError if it has no price."""
    if len(policy) != 1:
        raise DataError(f"A projection is of one policy, and {len(policy):,} were given. Select one.")
    if (reason := quotes([tariff], policy).reasons[0, 0]) is not None:
        raise DataError(f"The policy has no {tariff.method} price for {tariff.product}: {reason}.")
    _, cohort = next(pairings([tariff], policy))
    with np.errstate(all="ignore"):
        valuation = Valuation(tariff, cohort)
        probabilities, expected_years = valuation.engine.occupancy()
        cash_flows = _cash_flows(valuation)
    states, contract = tariff.states, valuation.contract
    lengths = [contract.steps_in(year) / contract.frequency for year in range(contract.years)]
    anniversaries = pd.Index(cohort.issue_age + np.cumsum([0.0, *lengths]), name="age")
    return Projection(
        tariff.product,
        tariff.method,
        float(valuation.premium[0]),
        _rates(tariff, cohort),
        pd.DataFrame(probabilities, anniversaries, list(states.states)),
        cash_flows.head(contract.years + contract.closes),
        pd.Series(expected_years, list(states.states[: states.live]), name="years"),
    )


def _rates(tariff: Tariff, cohort: Cohort) -> pd.DataFrame:
    ages = pd.RangeIndex(cohort.issue_age, cohort.issue_age + cohort.years, name="age")
    rates: Floats = np.zeros((0, len(tariff.states.edges)))
    if len(ages) and tariff.model.state_clocks.is_markov:
        rates = tariff.model.rates(cohort.policies, ages.to_numpy())[0]
    elif len(ages):
        entering = cohort.policies.iloc[[0] * len(ages)].assign(**{TIME_IN_STATE: 0.0, ONSET_AGE: ages.to_numpy()})
        rates = tariff.model.rates(entering.reset_index(drop=True), ages.to_numpy()[:, None])[:, 0]
    return pd.DataFrame(rates, ages, list(tariff.states.transitions))


def _cash_flows(valuation: Valuation) -> pd.DataFrame:
    terms, cohort = valuation.terms, valuation.cohort
    no_interest = Contract(terms.model_copy(update={"interest": 0.0}), valuation.tariff.states, cohort.issue_age)
    weights, at_issue = valuation.leg_weights(valuation.premium)[..., 0], valuation.paid_at_issue(valuation.premium)
    columns: dict[str, Floats] = {}
    for suffix, engine in (("", engine_for(no_interest, cohort)), ("_pv", valuation.engine)):
        premiums, benefits, expenses = flows = weights @ engine.by_policy_year()[..., 0]
        flows[:, :1] += at_issue
        columns |= {f"benefits{suffix}": benefits, f"premiums{suffix}": premiums}
        if terms.is_loaded:
            columns[f"expenses{suffix}"] = expenses
    years = pd.RangeIndex(len(benefits), name="year")
    return pd.DataFrame({"age": cohort.issue_age + years, **columns}, years)
