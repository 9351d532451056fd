"""Many small matrices at once. The first two axes are row and column, so arithmetic runs along long, contiguous rows.

An *affine map* `[A, c]` is a square matrix beside further columns. It takes later values V to earlier ones, c + A V.
Throughout the package, `gradient` is the derivative of the final value in an array, and has that array's shape.
"""

import numpy as np

from fairltc.arrays import Floats


def product(left: Floats, right: Floats) -> Floats:
    if len(right) == 1:  # as with life cover: there is nothing to sum, and einsum is slower
        return left * right
    return np.einsum("ik...,kj...->ij...", left, right)


def carried(rows: Floats, matrices: Floats) -> Floats:
    """Row vectors, as [state, ...], times matrices."""
    return rows * matrices[0] if len(rows) == 1 else np.einsum("i...,ij...->j...", rows, matrices)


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

    def pull_back(self, gradient: Floats) -> Floats:
        """From the gradient of the result to that of the step."""
        size, gradients = len(gradient), {len(self._partners): gradient}
        for position, partner in reversed(list(enumerate(self._partners))):
            gradient = gradients.pop(position + 1)
            of_first = np.concatenate([product(gradient, transposed(self._maps[partner])), gradient[:, size:]], axis=1)
            of_partner = product(transposed(self._maps[position][:, :size]), gradient)
            for index, part in ((position, of_first), (partner, of_partner)):
                gradients[index] = gradients[index] + part if index in gradients else part
        return gradients[0]
