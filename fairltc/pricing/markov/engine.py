"""The Markov engine: a forward recursion for cash that follows the state, and others for benefits on claim."""

from collections.abc import Sequence

import numpy as np

from fairltc.arrays import Floats
from fairltc.pricing.contracts.chain import Chain
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.engine import Engine, Flows, Position
from fairltc.pricing.kernels.exponential import exponential
from fairltc.pricing.markov.blocks import Block
from fairltc.pricing.markov.claims import Claims
from fairltc.pricing.markov.deferred import Deferred
from fairltc.pricing.markov.flows import Outlook
from fairltc.pricing.markov.recursion import Path, Visit, rates_gradient
from fairltc.pricing.markov.spans import span_of

_CERTAIN = 1e12  # a rate above it stands for a probability of 1, which no coefficient moves
LARGE_BOOK = 30_000  # policies at once: so many repay the wait for Numba


class Markov(Engine):
    def __init__(self, contract: Contract, block: Block, *, with_gradients: bool = False) -> None:
        super().__init__(contract, block, with_gradients=with_gradients)
        self.block, self.known_years = block, block.known_years
        self._issue = Position.newly_issued(contract, np.full(len(block.rows), block.issue_age))
        self._visits: list[Visit] = []
        on_claim = np.flatnonzero(contract.on_claim.any((0, 2))).tolist()
        block.reused |= bool(on_claim)
        kind: type[Claims | Deferred] = Deferred if contract.continuous else Claims
        self._claims = {leg: kind(contract, block, leg) for leg in on_claim}

    def values(self, later: Sequence[Position] = ()) -> Floats:
        if self.with_gradients or not (points := self.block.model_points):
            return self._values([self._issue, *later])
        at_issue = Markov(self.contract, points).values().take(self.block.twins[1], axis=2)
        return np.concatenate([at_issue, self._values(later)]) if later else at_issue

    def _values(self, starts: Sequence[Position]) -> Floats:
        contract = self.contract
        paths = [Path(contract, self.block, start, contract.force) for start in starts]
        values = np.array([path.cash for path in paths])
        if self._is_worth_compiling:
            from fairltc.pricing.markov.two_states import later_values

            values += later_values(contract, self.block.rates, paths)
        else:
            self._add_later_values(values, paths)
        for leg, claims in self._claims.items():
            values[:, leg] += claims.values(paths)
        return values

    @property
    def _is_worth_compiling(self) -> bool:
        """For the usual care or income product in a large book, unless its probabilities are needed again anyway."""
        contract, chain = self.contract, self.contract.chain
        is_usual = chain.size == chain.states.live == 2 and not (contract.continuous or contract.entered)
        return is_usual and self.block.book_size >= LARGE_BOOK and not (self.with_gradients or self._claims)

    def _add_later_values(self, values: Floats, paths: Sequence[Path]) -> None:
        contract, self._visits = self.contract, []
        for periods in contract.spans(self.block.span_years(contract.chain)):
            if all(periods.stop <= path.first_period for path in paths):
                continue
            span = span_of(contract, self.block, periods, contract.force)
            per_event = contract.cash_per_event(contract.edges[periods]).swapaxes(0, 1).reshape(contract.legs, -1)
            for path, value in zip(paths, values, strict=True):
                if periods.stop > path.first_period:
                    reached = path.through(span, periods)
                    value += per_event @ span.events(span.time_in(reached)).reshape(-1, len(self.block.rows))
                    if self.with_gradients and path is paths[0]:
                        self._visits.append(Visit(periods, span, reached))
        values += contract.closing_value().T @ np.array([path.at_end() for path in paths])

    def gradients(self, weights: Floats) -> list[Floats]:
        ages = self.block.ages[..., : self.contract.years]
        return self.block.model.gradients(self.block.policies, ages, self.sensitivity(weights).T)

    def sensitivity(self, weights: Floats) -> Floats:
        """The gradient in the rates, as [transition, year, policy]."""
        sensitivity = rates_gradient(self.contract, self._visits, weights)
        for leg, claims in self._claims.items():
            sensitivity += claims.from_issue()[0] * weights[leg]
        if (rates := self.block.rates[:, : self.contract.years]).max() > _CERTAIN:
            sensitivity[rates > _CERTAIN] = 0
        return sensitivity

    def flows(self, start: Position, weights: Floats, lives: Floats) -> Flows:
        path = Path(self.contract, self.block, start, np.zeros_like(self.contract.force))
        flows = Outlook(path, weights, lives).flows()
        for leg, claims in self._claims.items():
            flows.cash[...] += weights[:, leg] @ claims.payments(path).T
        return flows

    def by_policy_year(self) -> Floats:
        contract = self.contract
        path = Path(contract, self.block, self._issue, contract.force)
        result = np.zeros((contract.legs, contract.years + 1, len(self.block.rows)))
        for periods in contract.spans(self.block.span_years(contract.chain)):
            span = span_of(contract, self.block, periods, contract.force)
            events = span.events(span.time_in(path.through(span, periods)))
            per_event = contract.cash_per_event(contract.edges[periods])
            result[:, contract.years_of(periods)] += np.einsum("ely,eyp->lyp", per_event, events)
        result[:, -1] = contract.closing_value().T @ path.at_end()
        for leg, claims in self._claims.items():
            result[leg] += claims.from_issue()[1]
        return result

    def occupancy(self) -> tuple[Floats, Floats]:
        contract, states = self.contract, self.contract.chain.states
        size = len(states.states)
        chain = Chain(states, tuple(range(size)), ())
        chances, years = [np.eye(size)[0]], np.zeros(size)
        for year in range(contract.years):
            length = contract.steps_in(year) / contract.frequency
            generator, outflow = chain.generator(self.block.rates[:, year], length)
            clocks = np.eye(size)[..., None] * length
            outcome = chances[-1] @ exponential(np.concatenate([generator, clocks], axis=1), outflow)[..., 0]
            chances.append(outcome[:size])
            years += outcome[size:]
        return np.array(chances), years[: states.live]
