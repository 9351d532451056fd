"""The backward recursion for cash flows that depend on the state alone."""

from collections.abc import Iterator

import numpy as np

from fairltc.arrays import Floats
from fairltc.pricing.blocks import Block
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.kernels.spans import Continuous, Span, Stepped


class Recursion:
    """`values` is [year, state, leg, policy]: the expected present value, at that year's start, of all that follows.

    It is complete only with `keep`, which also holds on to the yearly maps for a forward pass. Otherwise two years
    take turns in the same memory, which stays in the processor's cache, and only year 0 can be read.
    """

    def __init__(self, contract: Contract, block: Block, *, keep: bool) -> None:
        self.contract, self.block, self._spans = contract, block, list[Span]()
        size = contract.chain.size
        held = contract.years + 1 if keep else 2
        self.values = values = np.empty((held, size, contract.legs, len(block.rows)))
        values[contract.years % held] = contract.closing_value()[..., None]
        kind = Continuous if contract.continuous else Stepped
        for years in reversed(list(contract.spans(block.span_years(contract.chain)))):
            span = kind(contract, block, years)
            for year in reversed(range(years.start, years.stop)):
                year_map = span.maps[:, :, year - years.start]
                now = np.einsum("ijp,jlp->ilp", year_map[:, :size], values[(year + 1) % held], out=values[year % held])
                now += year_map[:, size:]
            if keep:
                self._spans.insert(0, span)

    def rates_gradient(self, weights: Floats) -> Floats:
        """The gradient of the value at issue of `weights` [leg, policy] of each leg, as [transition, year, policy]."""
        size = self.contract.chain.size
        result = np.empty_like(self.block.rates[:, : self.contract.years], order="C")
        for span, reached in self._forward():
            following = np.empty(span.maps.shape[1:])
            later = self.values[span.years.start + 1 : span.years.stop + 1]
            np.einsum("yjlp,lp->jyp", later, weights, out=following[:size])
            following[size:] = weights[:, None]
            result[:, span.years] = span.rates_gradient(reached[:, None, :-1] * following)
        return result

    def by_year(self) -> Floats:
        """The value at issue of each year's cash, as [leg, year, policy]. The last is the step at the terminal age."""
        size = self.contract.chain.size
        result = np.empty((self.contract.legs, self.contract.years + 1, len(self.block.rows)))
        result[:, -1] = self.values[-1, 0]
        for span, reached in self._forward():
            result[:, span.years] = np.einsum("iyp,ilyp->lyp", reached[:, :-1], span.maps[:, size:])
            result[:, -1] = np.einsum("ip,ilp->lp", reached[:, -1], self.values[-1])
        return result

    def _forward(self) -> Iterator[tuple[Span, Floats]]:
        """Discounted state probabilities as [state, year, policy], at each year's start and at the span's end."""
        size = self.contract.chain.size
        start = np.eye(size, 1)
        for span in self._spans:
            count = span.maps.shape[2]
            reached = np.empty((size, count + 1, len(self.block.rows)))
            reached[:, 0] = start
            for year in range(count):
                np.einsum("ip,ijp->jp", reached[:, year], span.maps[:, :size, year], out=reached[:, year + 1])
            yield span, reached
            start = reached[:, -1]
