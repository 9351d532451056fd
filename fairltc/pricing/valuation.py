"""One tariff on one block of policies: premiums, their errors, and values later on."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from fairltc.arrays import Floats, Ints
from fairltc.pricing.blocks import Block, blocks
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.faults import Fault
from fairltc.pricing.kernels.claims import Claims
from fairltc.pricing.kernels.deferred import Deferred
from fairltc.pricing.kernels.recursion import Recursion
from fairltc.pricing.tariff import Tariff


class Standing(NamedTuple):
    """Where policies stand at the start of a policy year. Elimination served and benefit used are in steps,
    or in years where time is continuous.
    """

    year: Ints
    state: Ints
    served: Floats
    used: Floats


class Valuation:
    """`premium` is by policy, and means nothing where `faults` is not zero.

    `forward` prepares for `std_error` and `by_year`; `standing`, for `reserve`.
    """

    def __init__(
        self, tariff: Tariff, block: Block, *, forward: bool = False, standing: Standing | None = None
    ) -> None:
        self.tariff, self.block = tariff, block
        self.contract = contract = Contract(tariff.terms, tariff.states, block.issue_age)
        self.amounts = contract.amounts(block.policies)
        self._recursion = Recursion(contract, block, keep=forward or standing is not None)
        on_claim = np.flatnonzero(contract.on_claim.any((0, 2))).tolist()
        kind: type[Claims | Deferred] = Deferred if contract.continuous else Claims
        self._claims = {leg: kind(contract, block, leg) for leg in on_claim}

        moments = [Standing(*np.zeros((4, len(block.rows)), int))]  # issue
        legs = self._recursion.values[None, 0, 0].copy()  # [moment, leg, policy]
        if standing is not None:
            moments.append(standing._replace(year=np.minimum(standing.year, contract.years)))
            later = self._recursion.values[moments[1].year, standing.state, :, np.arange(len(block.rows))]
            legs = np.stack([legs[0], later.T])
        for leg, claims in self._claims.items():
            legs[:, leg] += claims.values(*map(np.stack, zip(*moments, strict=True)))
        self._benefits = (legs[:, : len(self.amounts)] * self.amounts).sum(1)
        self._annuity = legs[:, -1] if tariff.terms.premium else np.ones_like(self._benefits)
        self._net = self._benefits[0] / self._annuity[0]
        self.premium = tariff.scale * self._net + tariff.shift
        self.faults = self._faults()

    def reserve(self) -> Floats:
        if not self.tariff.terms.premium:
            return self._benefits[1]
        # Where the premium is still net, as at issue, subtracting would leave rounding error in place of zero.
        benefits, annuity = self._benefits[1], self._annuity[1]
        return np.where(benefits / annuity == self.premium, 0, benefits - self.premium * annuity)

    def std_error(self, covariances: Sequence[Floats]) -> Floats:
        """By the delta method, with independent transitions. A bias correction is taken as known."""
        if self.contract.years == 0:
            return np.zeros(len(self.block.rows))
        weights = np.vstack([self.amounts, -self._net])[: self.contract.legs] * (self.tariff.scale / self._annuity[0])
        gradient = self._recursion.rates_gradient(weights)
        for leg, claims in self._claims.items():
            gradient += claims.forward()[0] * weights[leg]
        ages = self.block.issue_age + np.arange(self.contract.years)
        gradients = self.tariff.model.gradients(self.block.policies, ages, gradient.T)
        pairs = zip(gradients, covariances, strict=True)
        variance = sum(np.einsum("pc,pc->p", gradient @ covariance, gradient) for gradient, covariance in pairs)
        return np.sqrt(np.maximum(variance, 0))

    def by_year(self) -> tuple[Floats, Floats]:
        """The value at issue of each year's benefits, and of its level premiums per unit, as [year, policy]."""
        legs = self._recursion.by_year()
        for leg, claims in self._claims.items():
            legs[leg] += claims.forward()[1]
        benefits = np.einsum("lyp,lp->yp", legs[: len(self.amounts)], self.amounts)
        return benefits, legs[len(self.amounts) :].sum(0)

    def _faults(self) -> Ints:
        causes = {
            Fault.AMOUNT: ~((self.amounts >= 0) & (self.amounts < np.inf)).all(0),
            Fault.RATE: self.block.known_years < self.contract.years,
            Fault.NO_PREMIUMS: self._annuity[0] == 0,
            Fault.OVERFLOW: ~np.isfinite(self.premium),
            Fault.NEGATIVE: self.premium < 0,
        }
        return np.select(list(causes.values()), list(causes), Fault.NONE)


def pairings(tariffs: Sequence[Tariff], policies: pd.DataFrame) -> Iterator[tuple[int, Block]]:
    """Each tariff's position, with each block that is not past its terminal age. A model's tariffs share blocks."""
    by_model: dict[int, list[int]] = {}
    for position, tariff in enumerate(tariffs):
        by_model.setdefault(id(tariff.model), []).append(position)
    for positions in by_model.values():
        for block in blocks([tariffs[position] for position in positions], policies):
            for position in positions:
                if block.issue_age <= tariffs[position].terms.terminal_age:
                    yield position, block
