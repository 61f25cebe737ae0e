"""What each variable and row of the numeric problem is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

STATE, INTEGRAL, CONTROL, FREE = range(4)  # kinds of variable
DEFECT, PATH, POINT = range(3)  # kinds of row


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


@dataclass(frozen=True)
class Layout:
    """Variables go node by node (states, running integrals, controls), then the frees.

    The first `segments * defects` rows are the defects `x[k+1] - flow(x[k], u[k], u[k+1], p)`,
    segment by segment. An end value that the model fixes is a pinned variable, not a row.
    """

    segments: int
    defects: int  # for each segment: states and running integrals
    node_names: tuple[str, ...]  # such as "r[0]"
    free_names: tuple[str, ...]
    kinds: Indices  # (n,) STATE, INTEGRAL, CONTROL or FREE
    nodes: Indices  # (n,) -1 for a free variable
    lower: Array  # (n,) the model's own bounds on the scaled variables
    upper: Array  # (n,)
    row_kinds: Indices  # (m,) DEFECT, PATH or POINT
    row_nodes: Indices  # (m,) segment or node; -1 for a point row

    @cached_property
    def names(self) -> tuple[str, ...]:
        """A label for each variable, such as "r[0]@3" for node 3."""
        at_nodes = (f"{name}@{k}" for k in range(self.segments + 1) for name in self.node_names)
        return (*at_nodes, *self.free_names)
