"""A program's path rows, followed by those that its grid adds."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from quscp_dsl.compiler.compiled import Block, Program
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.kernels.function import Function
from quscp_dsl.transcription.between_nodes.closest_approach import ClosestApproach
from quscp_dsl.transcription.between_nodes.control_points import ControlPoints, control_shares
from quscp_dsl.transcription.between_nodes.corner_nodes import Corner, CornerRows
from quscp_dsl.transcription.between_nodes.tangents import Tangents, rows_of


@dataclass(frozen=True)
class BetweenNodes:
    """Which of a model's path limits are imposed between the nodes, and how."""

    at_control_points: tuple[int, ...] = ()
    at_closest_approach: tuple[int, ...] = ()
    sizes: tuple[float, ...] = ()  # the size of each limit in `at_closest_approach`
    smoothing: tuple[float, ...] = ()  # the weights of `Smoothing`, for each of the user's controls
    corners: tuple[Corner, ...] = ()  # on which nodes are held, in order of time

    @classmethod
    def restored(cls, saved: list[Any]) -> "BetweenNodes":
        """From the JSON form of `dataclasses.astuple`, which may lack the later fields."""
        between = cls(*map(tuple, saved))
        corners = (
            Corner(float(fraction), tuple(normal), float(level), int(limit))
            for fraction, normal, level, limit in between.corners
        )
        return replace(between, corners=tuple(corners))

    def retimed(self, before: Array, after: Array) -> "BetweenNodes":
        """The same rows, once the nodes at the fractions `before` have moved to `after`."""
        corners = (
            corner._replace(fraction=float(np.interp(corner.fraction, before, after)))
            for corner in self.corners
        )
        return replace(self, corners=tuple(corners))

    def __bool__(self) -> bool:
        """Whether any rows are added."""
        return bool(self.at_control_points or self.at_closest_approach or self.corners)


class AddedRows(Protocol):
    """Rows at each node. `inputs` are (variables, nodes), and results as in `Function`, dense."""

    blocks: list[Block]

    def pattern(self, tangents: Tangents) -> Array:
        """(rows, inputs): above zero where a row may depend on an input."""

    def in_force(self, of_outputs: Mask) -> Mask:
        """(nodes, rows), given the same for the outputs of `Tangents`."""

    def value(self, tangents: Tangents, inputs: Array, fraction: Array) -> Array: ...

    def jacobian(self, tangents: Tangents, inputs: Array, fraction: Array) -> Array: ...

    def hessian(
        self, tangents: Tangents, inputs: Array, fraction: Array, weights: Array
    ) -> Array: ...


def rows_between(
    instance: Instance, program: Program, between: BetweenNodes, mesh: Array
) -> list[AddedRows]:
    """The rows that impose these limits between the nodes of `mesh`."""
    limits, added = instance.model.path_limits, list[AddedRows]()
    for number in between.at_control_points:
        for share in control_shares(program, limits[number]):
            added.append(ControlPoints(instance, program, limits[number], mesh, share))
    for number, size in zip(between.at_closest_approach, between.sizes, strict=True):
        rows = zip(*rows_of(program, limits[number]), strict=True)
        added += [ClosestApproach(row, block, size, mesh) for row, block in rows]
    if between.corners:
        added.append(CornerRows(instance, between.corners, mesh))
    return added


class ExtendedPath(Function):
    """Its inputs are (variables, nodes). `program` has the added rows' blocks too."""

    def __init__(self, program: Program, tangents: Tangents, families: list[AddedRows]) -> None:
        self._tangents, self._added, path = tangents, families, tangents.path
        added = np.vstack([each.pattern(tangents) for each in families])
        own = np.zeros((path.kernel.outputs, path.kernel.inputs))
        own[path.jacobian_rows, path.jacobian_columns] = 1.0
        curved = added.T @ added
        curved[path.hessian_rows, path.hessian_columns] = 1.0
        self.jacobian_rows, self.jacobian_columns = np.nonzero(np.vstack([own, added]))
        self.hessian_rows, self.hessian_columns = np.nonzero(np.tril(curved))
        self.kernel = replace(path.kernel, outputs=len(own) + len(added))
        self.constants = path.constants
        blocks = tuple(block for each in self._added for block in each.blocks)
        self.program = replace(program, path=self.kernel, path_blocks=program.path_blocks + blocks)

    def on_mesh(self, mesh: Array) -> "ExtendedPath":
        """The same rows, for a grid whose nodes have been shifted to `mesh`."""
        result = copy(self)
        result._added = [copy(each) for each in self._added]
        for each in result._added:
            if isinstance(each, ControlPoints | ClosestApproach):
                each.set_mesh(mesh)
        return result

    def in_force(self, of_own_rows: Mask) -> Mask:
        """(nodes, rows), given the same for the program's own rows."""
        everywhere = np.ones((len(of_own_rows), self._tangents.states), dtype=bool)
        known = np.hstack([of_own_rows, everywhere])
        added = [each.in_force(known) for each in self._added]
        own = of_own_rows.copy()  # a closest approach takes in the node itself
        own[:, [it.outputs[0] for it in self._added if isinstance(it, ClosestApproach)]] = False
        return np.hstack([own, *added])

    def value(self, inputs: Array, fraction: Array | float = 0.0) -> Array:
        added = [each.value(self._tangents, inputs, np.asarray(fraction)) for each in self._added]
        return np.concatenate([self._tangents.path.value(inputs, fraction), *added])

    def jacobian(self, inputs: Array, fraction: Array | float = 0.0) -> Array:
        parts = [self._tangents.path.dense_jacobian(inputs, fraction)]
        parts += [it.jacobian(self._tangents, inputs, np.asarray(fraction)) for it in self._added]
        return np.concatenate(parts, axis=1)[:, self.jacobian_rows, self.jacobian_columns].T

    def hessian(self, inputs: Array, fraction: Array | float, weights: Array) -> Array:
        start = self._tangents.path.kernel.outputs
        total = self._tangents.path.dense_hessian(inputs, fraction, weights[:start])
        for each in self._added:
            count = sum(block.size for block in each.blocks)
            own, start = weights[start : start + count], start + count
            total += each.hessian(self._tangents, inputs, np.asarray(fraction), own)
        return total[:, self.hessian_rows, self.hessian_columns].T

    def calibrated(self, probes: Array, fraction: Array | float) -> Function:
        tangents, result = self._tangents, copy(self)
        path, rates = (it.calibrated(probes, fraction) for it in (tangents.path, tangents.rates))
        result._tangents = replace(tangents, path=path, rates=rates)
        return result
