"""What the model expects of one policy, year by year."""

import html
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fairltc.arrays import Floats
from fairltc.errors import DataError
from fairltc.pricing.blocks import Block, blocks
from fairltc.pricing.contracts.chain import Chain
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.kernels.exponential import exponential
from fairltc.pricing.premiums import premiums
from fairltc.pricing.tariff import Tariff
from fairltc.pricing.valuation import Valuation


@dataclass(frozen=True, eq=False)
class Projection:
    """One policy under one product and method, from issue to the end of cover.

    Attributes:
        premium: the single premium, or the level premium a year.
        rates: yearly intensities, with a row for each integer age and a column for each transition.
        probabilities: of being in each state, by age: at issue, on each anniversary and at the end of cover.
        cash_flows: by policy year, from 0: `age`, the expected `benefits` and `premiums`, and their present values
            at issue, `benefits_pv` and `premiums_pv`. Those two have the same sum, but for a uniform or proportional
            correction. A cash flow belongs to the year in which its step starts.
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
    premium = float(premiums([tariff], policy)[0, 0])
    (block,) = blocks([tariff], policy)
    states, contract = tariff.states, Contract(tariff.terms, tariff.states, block.issue_age)
    lengths = np.array([contract.steps_in(year) / contract.frequency for year in range(contract.years)])
    probabilities, expected_years = _occupancy(tariff, block, lengths)
    ages = pd.RangeIndex(block.issue_age, block.issue_age + contract.years, name="age")
    anniversaries = pd.Index(block.issue_age + np.append(0.0, lengths.cumsum()), name="age")
    return Projection(
        tariff.product,
        tariff.method,
        premium,
        pd.DataFrame(block.rates[..., 0].T, ages, list(states.transitions)),
        pd.DataFrame(probabilities, anniversaries, list(states.states)),
        _cash_flows(tariff, block, premium).head(contract.years + contract.closes),
        pd.Series(expected_years[: states.live], list(states.states[: states.live]), name="years"),
    )


def _occupancy(tariff: Tariff, block: Block, lengths: Floats) -> tuple[Floats, Floats]:
    """State probabilities as [time, state] after each of these years, and the time in each state over them all."""
    size = len(tariff.states.states)
    chain = Chain(tariff.states, tuple(range(size)), ())
    probabilities, years = [np.eye(size)[0]], np.zeros(size)
    for year, length in enumerate(lengths):
        generator, outflow = chain.generator(block.rates[:, year], length)
        clocks = np.eye(size)[..., None] * length
        outcome = probabilities[-1] @ exponential(np.concatenate([generator, clocks], axis=1), outflow)[..., 0]
        probabilities.append(outcome[:size])
        years += outcome[size:]
    return np.array(probabilities), years


def _cash_flows(tariff: Tariff, block: Block, premium: float) -> pd.DataFrame:
    undiscounted = replace(tariff, terms=tariff.terms.model_copy(update={"interest": 0.0}))
    columns = {}
    for suffix, basis in (("", undiscounted), ("_pv", tariff)):
        with np.errstate(all="ignore"):
            benefits, annuity = (part[:, 0] for part in Valuation(basis, block, forward=True).by_year())
        columns[f"benefits{suffix}"] = benefits
        columns[f"premiums{suffix}"] = premium * (annuity if tariff.terms.premium else np.eye(len(benefits))[0])
    years = pd.RangeIndex(len(benefits), name="year")
    return pd.DataFrame({"age": block.issue_age + years, **columns}, years)
