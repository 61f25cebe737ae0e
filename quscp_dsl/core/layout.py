"""What each variable and row of the numeric problem is."""

from dataclasses import dataclass
from functools import cached_property

from quscp_dsl.core.arrays import Array, Indices

STATE, INTEGRAL, CONTROL, FREE = range(4)  # kinds of variable
DEFECT, PATH, POINT = range(3)  # kinds of row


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
