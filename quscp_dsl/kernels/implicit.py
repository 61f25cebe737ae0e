"""The solutions of equations as nodes of a graph, and their derivative rule.

A solution z of g(z, a) = 0 is one node with n values, which `part` nodes read. By the implicit
function theorem its change is

    dz = J⁻¹ Σ r da,    with J = ∂g/∂z and r = -∂g/∂a,

so the iteration that finds z is never differentiated. A linear system A z = b is the case J = A,
with r = 1 for each b and r = -z for each entry of A. Since dz is again the solution of a linear
system, the same rule gives second derivatives.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from quscp_dsl.kernels.nodes import Node, Nodes

Gradient = dict[int, Node]  # the derivatives that are not zero, by the index of the variable


class Coupling(NamedTuple):
    """One term `factor * d(operand)` on the right side of equation `row`."""

    row: int
    operand: Node
    factor: Node


class Linearisation(NamedTuple):
    """J and the terms of the right side. J is `matrix`, row by row, or else its transpose."""

    matrix: Sequence[Node]
    couplings: Sequence[Coupling]
    is_transposed: bool = False


@dataclass
class Solution:
    """The `parts` of a solution. It is linearised only if a derivative is asked for."""

    parts: list[Node]
    linearise: Callable[[], Linearisation]

    @cached_property
    def linearisation(self) -> Linearisation:
        return self.linearise()


class Systems(Nodes):
    """Nodes, among which some are `solutions`."""

    def __init__(self) -> None:
        super().__init__()
        self.solutions: dict[Node, Solution] = {}

    def parts_of(self, node: Node, size: int) -> list[Node]:
        self.widths[node] = size
        return [self.apply("part", node, self.number(index)) for index in range(size)]

    def solved(
        self, matrix: Sequence[Node], right: Sequence[Node], is_transposed: bool = False
    ) -> list[Node]:
        """The components of the z for which A z = b, or Aᵀ z = b. A is given row by row."""
        if all(node == self.zero for node in right):
            return list(right)
        if len(right) == 1:
            times = self.gated if is_transposed else self.multiply
            return [times(right[0], self.apply("reciprocal", matrix[0]))]
        size, inverse = len(right), self.apply("inverse", *matrix)
        self.widths[inverse] = size * size
        node = self.apply("solved_transposed" if is_transposed else "solved", inverse, *right)
        parts = self.parts_of(node, size)

        def linearise() -> Linearisation:
            couplings = [Coupling(row, entry, self.one) for row, entry in enumerate(right)]
            for place, entry in enumerate(matrix):
                if self.varies[entry]:
                    row, column = divmod(place, size)[:: -1 if is_transposed else 1]
                    couplings.append(Coupling(row, entry, self.negative(parts[column])))
            return Linearisation(matrix, couplings, is_transposed)

        self.solutions.setdefault(node, Solution(parts, linearise))
        return parts

    def forward(self, solution: Solution, gradients: dict[Node, Gradient]) -> list[Gradient]:
        """The gradient of each part, from the `gradients` of the solution's operands."""
        matrix, couplings, is_transposed = solution.linearisation
        times = self.gated if is_transposed else self.multiply  # an adjoint may be 0 beside a NaN
        sides: dict[int, list[list[Node]]] = {}
        for row, operand, factor in couplings:
            for index, inner in gradients[operand].items():
                if index not in sides:
                    sides[index] = [[] for _ in solution.parts]
                sides[index][row].append(times(factor, inner))
        columns = {
            index: self.solved(matrix, list(map(self.total, rows)), is_transposed)
            for index, rows in sides.items()
        }
        return [
            {index: column[row] for index, column in columns.items() if column[row] != self.zero}
            for row in range(len(solution.parts))
        ]

    def reverse(
        self, solution: Solution, adjoints: dict[Node, Node], times: Callable[[Node, Node], Node]
    ) -> None:
        """Add to the operands' `adjoints` the terms λ r, where Jᵀ λ = the adjoints of the parts."""
        matrix, couplings, is_transposed = solution.linearisation
        own = [adjoints.get(part, self.zero) for part in solution.parts]
        multipliers = self.solved(matrix, own, not is_transposed)
        for row, operand, factor in couplings:
            if self.varies[operand]:
                term = times(multipliers[row], factor)
                adjoints[operand] = self.add(adjoints.get(operand, self.zero), term)
