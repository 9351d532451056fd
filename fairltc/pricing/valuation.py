"""One tariff on one cohort: from the values of its legs to premiums, reserves and cash flows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fairltc.arrays import Floats, Ints
from fairltc.pricing.cohorts import engine_for
from fairltc.pricing.contracts.contract import Contract, amount_of
from fairltc.pricing.engine import Cohort, Flows, Position
from fairltc.pricing.faults import Fault
from fairltc.pricing.tariff import Tariff

_ROUNDING = 1e-13  # of what is paid out: a smaller reserve is zero, as a net one is at issue


class PresentValues(NamedTuple):
    """Expected present values at one moment, by policy."""

    benefits: Floats
    yearly: Floats  # the yearly expense
    annuity: Floats  # a premium of 1 a year, or a single premium of 1
    commission: Floats  # `expenses.premium` on that premium


class Valuation:
    """`premium` is the gross premium by policy, with any correction. It means nothing where `faults` is not zero.

    `at_issue` and `later` hold the values at issue, and at each of the positions that were given.
    """

    def __init__(
        self, tariff: Tariff, cohort: Cohort, later: Sequence[Position] = (), *, with_gradients: bool = False
    ) -> None:
        self.tariff, self.terms, self.cohort, self.positions = tariff, tariff.terms, cohort, later
        self.contract = Contract(tariff.terms, tariff.states, cohort.issue_age)
        self.engine = engine_for(self.contract, cohort, with_gradients=with_gradients)
        self.amounts = self.contract.amounts(cohort.policies)
        self.issue_expense = amount_of(cohort.policies, self.terms.expenses.issue)
        self.benefit_load = 1 + self.terms.margin + self.terms.expenses.claims

        self.at_issue, *self.later = map(self.present_values, self.engine.values(later))
        self._uncorrected = self._balancing(self.at_issue)
        self.premium, self.faults = self.price(self.at_issue)

    def present_values(self, legs: Floats) -> PresentValues:
        """From those of the legs, as [leg, ..., policy]."""
        contract = self.contract
        benefits, yearly = (
            np.einsum("l...p,lp->...p", legs[own], self.amounts[own])
            for own in (contract.benefit_legs, contract.expense_legs)
        )
        premiums = legs[contract.premium_legs] if self.terms.premium else np.ones_like(legs[:1])
        commission = premiums[1] if len(premiums) > 1 else premiums[0] * contract.commission[0]
        return PresentValues(benefits, yearly, premiums[0], commission)

    def price(self, values: PresentValues) -> tuple[Floats, Ints]:
        """The premium of policies that have these values when they are issued, and their faults."""
        premium = self.tariff.scale * self._balancing(values) + self.tariff.shift
        lowest = np.minimum(self.amounts.min(0), self.issue_expense)
        causes = {
            Fault.BLANK: np.isnan(lowest),
            Fault.AMOUNT: (lowest < 0) | (np.maximum(self.amounts.max(0), self.issue_expense) == np.inf),
            Fault.RATE: self.engine.known_years < self.contract.years,
            Fault.NO_PREMIUMS: values.annuity == 0,
            Fault.LOADINGS: self._kept(values) <= 0,
            Fault.OVERFLOW: ~np.isfinite(premium),
            Fault.NEGATIVE: premium < 0,
        }
        faults = np.zeros(len(premium), np.int8)
        for fault, found in reversed(causes.items()):
            faults[found] = fault
        return premium, faults

    def measures(self, values: PresentValues, premium: Floats) -> dict[str, Floats]:
        """Of policies that have these values and this premium when they are issued.

        A correction moves the net premium in proportion. Where nothing is charged, the loss ratio is NaN.
        """
        net = premium
        if self.terms.is_loaded:
            gross = self._balancing(values)
            net = values.benefits / values.annuity * np.divide(premium, gross, out=np.ones_like(gross), where=gross > 0)
        loss_ratio = values.benefits / np.where(premium > 0, premium * values.annuity, np.nan)
        return {"premium": premium, "net_premium": net, "loss_ratio": loss_ratio, **values._asdict()}

    def reserve(self, premium: Floats) -> Floats:
        """At the first later position, for policies that pay this premium."""
        values, position = self.later[0], self.positions[0]
        outgo = self.benefit_load * values.benefits + values.yearly
        if not self.terms.premium:
            return outgo
        outgo += self.issue_expense * (position.step == 0)
        reserve = outgo - premium * (values.annuity - values.commission)
        return np.where(np.abs(reserve) < _ROUNDING * outgo, 0, reserve)

    def gradients(self) -> list[Floats]:
        """Those of the premium in the model's coefficients, if cover uses any rate. A correction is taken as known."""
        return self.engine.gradients(self.gradient_weights())

    def gradient_weights(self) -> Floats:
        """The gradient of the premium in the value of each leg, as [leg, policy]."""
        premiums, benefits, expenses = self.leg_weights(self._uncorrected)
        weights = (1 + self.terms.margin) * benefits + expenses - (1 - self.terms.profit) * premiums
        return np.nan_to_num(weights * (self.tariff.scale / self._kept(self.at_issue)))

    def std_error(self) -> Floats:
        """By the delta method, for a model with covariances."""
        if self.contract.years == 0:
            return np.zeros(len(self.premium))
        gradients, covariances = self.gradients(), self.tariff.model.covariances or []
        if (joint := self.tariff.model.joint_covariance) is not None:
            gradients, covariances = [np.hstack(gradients)], [joint]
        pairs = zip(gradients, covariances, strict=True)
        variance = sum(np.einsum("pc,pc->p", gradient @ covariance, gradient) for gradient, covariance in pairs)
        return np.sqrt(np.maximum(variance, 0))

    def leg_weights(self, premium: Floats) -> Floats:
        """The units of each leg that make up premiums, benefits and expenses, as [3, leg, policy]."""
        contract = self.contract
        premiums, benefits, expenses = weights = np.zeros((3, contract.legs, len(premium)))
        benefits[contract.benefit_legs] = self.amounts[contract.benefit_legs]
        expenses[contract.benefit_legs] = self.amounts[contract.benefit_legs] * self.terms.expenses.claims
        expenses[contract.expense_legs] = self.amounts[contract.expense_legs]
        if self.terms.premium:
            annuity = contract.premium_legs.start
            premiums[annuity] = premium
            expenses[-1] = premium * (contract.commission[0] if annuity == contract.legs - 1 else 1)
        return weights

    def paid_at_issue(self, premium: Floats) -> Floats:
        """The premiums, benefits and expenses that are in no leg, as [3, policy]."""
        single = premium * (not self.terms.premium)
        return np.array([single, np.zeros_like(single), self.issue_expense + single * self.contract.commission[0]])

    def flows(self, premium: Floats, lives: Floats) -> Flows:
        """Premiums, benefits and expenses of so many `lives` each, from the first later position or else from issue.

        A policy in force has already paid a single premium, with its expenses.
        """
        ages = np.full(len(lives), self.cohort.issue_age)
        start = self.positions[0] if self.positions else Position.newly_issued(self.contract, ages)
        flows = self.engine.flows(start, np.where(lives > 0, self.leg_weights(premium) * lives, 0), lives)
        if self.terms.premium or not self.positions:
            flows.cash[:, 0] += (self.paid_at_issue(premium) * lives).sum(1, where=(start.step == 0) & (lives > 0))
        return flows

    def _kept(self, values: PresentValues) -> Floats:
        """The value of what is left of a premium of 1, after commission and profit."""
        return values.annuity * (1 - self.terms.profit) - values.commission

    def _balancing(self, values: PresentValues) -> Floats:
        return (self.benefit_load * values.benefits + self.issue_expense + values.yearly) / self._kept(values)
