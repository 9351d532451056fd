"""Expected cash and lives by year from where each policy stands, for cash that depends on the state alone.

A policy's years from now do not line up with its policy years. Each policy year is *cut* once, and what comes before
the cut falls one year sooner than what comes after it. With steps, the cut is the step that is under way, or just
ending, a whole number of years from now: its payments in advance come before, and those on entry after.
"""

import itertools

import numpy as np

from fairltc.arrays import Floats
from fairltc.pricing.engine import Flows
from fairltc.pricing.kernels.exponential import exponential
from fairltc.pricing.kernels.matrices import carried
from fairltc.pricing.markov.recursion import Path
from fairltc.pricing.markov.spans import Span, span_of


class Outlook:
    """Sums the flows along a path that has no interest. `weights` is [total, leg, policy], and `lives` [policy]."""

    def __init__(self, path: Path, weights: Floats, lives: Floats) -> None:
        self.path, self.contract, self.weights, self.lives = path, path.contract, weights, lives
        contract, self.live = path.contract, path.contract.chain.states.live
        anchor = path.next_step if contract.continuous else path.next_step - 1
        year, self._cut = np.divmod(anchor, contract.frequency)
        self._into_step = path.start.step - anchor
        # Neighbours in the same policy year are summed together.
        ends = [0, *(np.flatnonzero(np.diff(year)) + 1), len(year)]
        self._groups = [(int(year[start]), slice(start, stop)) for start, stop in itertools.pairwise(ends)]
        self._cash, self._alive = (np.zeros((rows, contract.years + 2)) for rows in (len(weights), self.live))

    def flows(self) -> Flows:
        path, contract = self.path, self.contract
        self._cash[:, 0] = np.einsum("tlp,lp->t", self.weights, path.cash)
        for periods in contract.spans(path.block.span_years(contract.chain)):
            if periods.stop > path.first_period:
                self._add_span(span_of(contract, path.block, periods, path.force), periods)
        if contract.closes:
            self._add_closing(path.at_end())
        covered = contract.is_covered(path.start.step)
        self._alive[:, 0] = np.bincount(path.start.state, self.lives * covered, self.live)
        return Flows(self._cash, self._alive)

    def _add_span(self, span: Span, periods: slice) -> None:
        contract, starts = self.contract, self.contract.edges[periods]
        reached = self.path.through(span, periods)
        cut = self._cut - starts[0] % contract.frequency  # the same in every period of a span
        inside = (cut >= 0) & (cut < span.steps)
        at_cut, time_in = span.advance(reached, np.clip(cut, 0, span.steps))
        at_cut, before = at_cut * inside, span.events(time_in)
        if not contract.continuous:
            before[: span.size] += at_cut
        after = span.events(span.time_in(reached)) - before
        if span.steps < contract.frequency:
            after *= cut < span.steps  # exactly nothing, where subtracting leaves rounding error
        alive = self._moved_on(span, at_cut)[: self.live]
        if periods.stop == len(contract.edges) - 1:  # those who reach the end are left to `_add_closing`
            alive[:, -1] *= starts[-1] + cut + self._into_step < contract.steps

        per_event, years = contract.cash_per_event(starts), contract.years_of(periods)
        events, weights = np.stack([before, after]), self.weights.reshape(-1, len(self.lives))
        for year, group in self._groups:
            if year < years.stop:
                ahead = np.maximum(np.arange(years.start, years.stop) - year, 0)
                summed = (events[..., group] @ weights[:, group].T).reshape(*events.shape[:3], *self.weights.shape[:2])
                early, late = np.einsum("hentl,eln->hnt", summed, per_event)
                np.add.at(self._cash.T, np.maximum(ahead - 1, 0), early)
                np.add.at(self._cash.T, ahead, late)
                np.add.at(self._alive.T, ahead, (alive[..., group] @ self.lives[group]).T)

    def _moved_on(self, span: Span, at_cut: Floats) -> Floats:
        """The chances a whole number of years from now, which is some way into the step of the cut."""
        if self.contract.continuous:
            return at_cut
        if (self._into_step == 1).all():
            return carried(at_cut, span.moves[:, : span.size])
        generator, outflow = span.chain.generator(span.rates * self._into_step, 1 / self.contract.frequency)
        return carried(at_cut, exponential(generator[:, : span.size], outflow))

    def _add_closing(self, reached: Floats) -> None:
        """The step at the terminal age. Its lives count until it ends."""
        contract, path = self.contract, self.path
        steps_ahead = np.maximum(contract.steps - path.next_step, 0)
        in_advance, on_death = contract.closing_payments()
        for payments, delay in ((in_advance, 0), (on_death, not contract.continuous)):
            year = ((steps_ahead + delay) // contract.frequency).astype(int)
            for total, weights in zip(self._cash, self.weights, strict=True):
                total += np.bincount(year, (weights * (payments.T @ reached)).sum(0), len(total))
        year = np.maximum(np.ceil((contract.steps - path.start.step) / contract.frequency), 0)
        covered = contract.is_covered(path.start.step + year * contract.frequency)
        for alive, chance in zip(self._alive, reached, strict=False):
            alive += np.bincount(year.astype(int), chance * self.lives * covered, len(alive))
