"""Quadratic functions of bits, written as products of literals.

A literal is a whole number: `FALSE`, `TRUE`, `2 i + 2` for bit i, and one more for its negation.
So `literal ^ 1` negates any of them.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.binary import Rule

FALSE, TRUE = 0, 1


class Bits:
    """The bits of one problem, by name."""

    def __init__(self) -> None:
        self.names: list[str] = []

    def new(self, name: str) -> int:
        """The literal of one more bit."""
        self.names.append(name)
        return 2 * len(self.names)

    def affine(self) -> sparse.csr_array:
        """(literals, 1 + bits): each literal as a function of 1 and the bits."""
        count = len(self.names)
        bits = np.arange(1, count + 1)
        rows = np.concatenate([2 * np.arange(count + 1) + 1, 2 * bits, 2 * bits + 1])
        columns = np.concatenate([np.zeros(count + 1, dtype=np.intp), bits, bits])
        entries = np.repeat([1.0, 1.0, -1.0], [count + 1, count, count])
        return sparse.csr_array((entries, (rows, columns)), (2 * count + 2, count + 1))


class Polynomial:
    """A sum of products of two literals of `bits`."""

    def __init__(self, bits: Bits) -> None:
        self._bits = bits
        self._terms: list[Array] = [np.zeros((3, 0))]

    def add(self, first: ArrayLike, second: ArrayLike = TRUE, factor: ArrayLike = 1.0) -> None:
        """Add `factor * first * second`, for all entries of arrays that broadcast."""
        self._terms.append(np.reshape(np.broadcast_arrays(first, second, factor), (3, -1)))

    def add_differences(self, own: ArrayLike, first: ArrayLike, second: ArrayLike) -> None:
        """Add `(own - first) * (own - second)`, which is 1 if `own` differs from both, else 0."""
        own, first, second = np.broadcast_arrays(own, first, second)
        self.add([own, first], [own, second])
        self.add(own, [first, second], -1.0)

    def both(self, first: int, second: int, name: str) -> int:
        """A literal that must be true if both of these are. It may take a bit of its own."""
        if FALSE in (first, second) or TRUE in (first, second):
            return FALSE if FALSE in (first, second) else max(first, second)
        own = self._bits.new(name)
        self.add_differences(own, first, second)
        return own

    def coefficients(self) -> tuple[Array, Array, float]:
        """The Hessian, gradient and constant."""
        affine, (first, second, factors) = self._bits.affine(), np.hstack(self._terms)
        places = first.astype(np.intp), second.astype(np.intp)
        products = sparse.csr_array((factors, places), (affine.shape[0],) * 2)
        whole = (affine.T @ products @ affine).toarray()
        whole += whole.T
        return whole[1:, 1:], whole[0, 1:], whole[0, 0] / 2

    def rule(self, label: str, weight: float) -> list[Rule]:
        """The rule that this must not be positive; none if no bit changes it."""
        hessian, gradient, constant = self.coefficients()
        is_constant = not (hessian.any() or gradient.any())
        return [] if is_constant else [Rule(label, weight, hessian, gradient, constant)]
