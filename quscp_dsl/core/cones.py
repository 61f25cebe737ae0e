"""The cones that the constraint rows of a problem lie in."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from quscp_dsl.core.arrays import Array, Indices


@dataclass(frozen=True)
class Cones:
    """Rows in this order: `= 0`, then `>= 0`, then blocks with `first >= norm(rest)`."""

    equalities: int
    inequalities: int
    sizes: tuple[int, ...] = ()

    @property
    def linear(self) -> int:
        """The number of rows before the first second-order cone."""
        return self.equalities + self.inequalities

    @cached_property
    def heads(self) -> Indices:
        """The first row of each second-order cone."""
        sizes = np.array(self.sizes, dtype=np.intp)
        return self.linear + np.cumsum(sizes) - sizes

    def tail_norms(self, values: Array) -> Array:
        """`norm(rest)` of each second-order cone."""
        if not self.sizes:
            return np.zeros(0)
        squares = values**2
        squares[self.heads] = 0.0
        return np.sqrt(np.add.reduceat(squares, self.heads))

    def violations(self, values: Array) -> Array:
        """(m,) how far each row is from holding; a cone's figure stands at its first row."""
        result = np.zeros(len(values))
        result[: self.equalities] = np.abs(values[: self.equalities])
        one_sided = slice(self.equalities, self.linear)
        result[one_sided] = np.maximum(-values[one_sided], 0.0)
        if self.sizes:
            result[self.heads] = np.maximum(self.tail_norms(values) - values[self.heads], 0.0)
        return result
