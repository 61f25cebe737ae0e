"""The Jordan algebra of second-order cones, and Nesterov and Todd's scaling.

A point of a cone is (head, tail), with `head >= |tail|`. The algebra's product is `a ∘ b = (aᵀ b,
a_head b_tail + b_head a_tail)`, and its identity is (1, 0). J is the diagonal matrix with 1 at the
head and -1 on the tail. The formulas are those of Vandenberghe, "The CVXOPT linear and quadratic
cone program solvers". Every vector here runs over the rows of many cones.
"""

import numpy as np

from quscp_dsl.core.arrays import Array


class Algebra:
    """The algebra of cones of these sizes, one after another.

    Attributes:
        heads: (cones,) the first row of each cone.
        owners: (rows,) the cone of each row.
        signs: (rows,) the diagonal of J.
    """

    def __init__(self, sizes: tuple[int, ...]) -> None:
        counts = np.array(sizes, dtype=np.intp)
        self.heads, self.owners = counts.cumsum() - counts, np.arange(len(sizes)).repeat(counts)
        self.identity = np.zeros(len(self.owners))
        self.identity[self.heads] = 1.0
        self.signs = 2 * self.identity - 1

    def dots(self, a: Array, b: Array) -> Array:
        """(cones,) the inner product of `a` and `b` in each cone."""
        return np.bincount(self.owners, a * b, len(self.heads)).astype(float, copy=False)

    def sizes(self, a: Array) -> Array:
        """(cones,) `sqrt(head² - |tail|²)`."""
        return np.sqrt(self.dots(a, a * self.signs))

    def inside(self, a: Array, margin: float) -> Array:
        """`a`, with each head raised to at least `margin` above the length of its tail."""
        tails, raised = a * (1 - self.identity), a.copy()
        raised[self.heads] = np.maximum(a[self.heads], np.sqrt(self.dots(tails, tails)) + margin)
        return raised

    def product(self, a: Array, b: Array) -> Array:
        """`a ∘ b`."""
        result = a[self.heads][self.owners] * b + b[self.heads][self.owners] * a
        result[self.heads] = self.dots(a, b)
        return result


class Scaling:
    """The matrix W for which `W duals = W⁻¹ slacks`, which is `point`.

    Attributes:
        axes, weights: `W⁻² = |weight| (2 axis axisᵀ - J)`, where a weight has the sign of J.
    """

    def __init__(self, algebra: Algebra, slacks: Array, duals: Array) -> None:
        self._algebra, owners = algebra, algebra.owners
        own, other = algebra.sizes(slacks), algebra.sizes(duals)
        unit_slacks, unit_duals = slacks / own[owners], duals / other[owners]
        twice = np.sqrt(2 + 2 * algebra.dots(unit_slacks, unit_duals))
        self.axes = (unit_duals + unit_slacks * algebra.signs) / twice[owners]
        self.weights = (other / own)[owners] * algebra.signs
        self._factors = np.sqrt(other / own)[owners]
        self._halfway = _halfway(algebra, self.axes)
        self.point = self.inverse(slacks)
        self._sizes = np.sqrt(own * other)
        self._to_identity = _halfway(algebra, self.point * algebra.signs / self._sizes[owners])

    def inverse(self, a: Array) -> Array:
        """W⁻¹ a."""
        return self._factors * _reflected(self._algebra, self._halfway, a)

    def divided(self, a: Array) -> Array:
        """The u whose product with `point` is a."""
        algebra, point = self._algebra, self.point
        heads = algebra.dots(point * algebra.signs, a) / self._sizes**2
        result = (a - heads[algebra.owners] * point) / point[algebra.heads][algebra.owners]
        result[algebra.heads] = heads
        return result

    def steepest(self, move: Array) -> float:
        """1 / α for the largest α with `point + α move` in the cones; 0 if α has no limit."""
        algebra = self._algebra
        seen = _reflected(algebra, self._to_identity, move)
        heads, seen[algebra.heads] = seen[algebra.heads], 0.0
        return float(((np.sqrt(algebra.dots(seen, seen)) - heads) / self._sizes).max(initial=0.0))


def _halfway(algebra: Algebra, unit: Array) -> Array:
    """The algebra's square root of `unit`, whose `Algebra.sizes` must be 1."""
    return (unit + algebra.identity) / np.sqrt(2 + 2 * unit[algebra.heads])[algebra.owners]


def _reflected(algebra: Algebra, axis: Array, a: Array) -> Array:
    """`(2 axis axisᵀ - J) a`."""
    return (2 * algebra.dots(axis, a))[algebra.owners] * axis - algebra.signs * a
