"""Many small matrices at once. The first two axes are row and column, so arithmetic runs along long, contiguous rows.

An *affine map* `[A, c]` is a square matrix beside further columns. It takes later values V to earlier ones, c + A V.
Throughout the package, `slope` is the derivative of the final value in an array, and has that array's shape.
"""

import numpy as np

from fairltc.arrays import Floats


def product(left: Floats, right: Floats) -> Floats:
    return np.einsum("ik...,kj...->ij...", left, right)


def transposed(matrices: Floats) -> Floats:
    return matrices.swapaxes(0, 1)


def diagonal(matrices: Floats) -> Floats:
    """A writable view of the diagonal of the leading square."""
    return np.einsum("ii...->i...", matrices[:, : len(matrices)])


class Power:
    """An affine map applied `count` times, by repeated squaring."""

    def __init__(self, step: Floats, count: int) -> None:
        self._maps = [step]
        self._partners: list[int] = []  # map i + 1 is map i followed by this one: itself, or the step
        for bit in f"{count:b}"[1:]:
            self._extend(len(self._maps) - 1)
            if bit == "1":
                self._extend(0)
        self.result = self._maps[-1]

    def _extend(self, partner: int) -> None:
        first, size = self._maps[-1], len(self._maps[0])
        both = product(first[:, :size], self._maps[partner])
        both[:, size:] += first[:, size:]
        self._maps.append(both)
        self._partners.append(partner)

    def pull_back(self, slope: Floats) -> Floats:
        """From the slope of the result to that of the step."""
        size, slopes = len(slope), {len(self._partners): slope}
        for position, partner in reversed(list(enumerate(self._partners))):
            slope = slopes.pop(position + 1)
            of_first = np.concatenate([product(slope, transposed(self._maps[partner])), slope[:, size:]], axis=1)
            of_partner = product(transposed(self._maps[position][:, :size]), slope)
            for index, part in ((position, of_first), (partner, of_partner)):
                slopes[index] = slopes[index] + part if index in slopes else part
        return slopes[0]
