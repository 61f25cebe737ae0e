"""Path rows at points along the trajectory's tangent at a node, with their derivatives.

For the path rows g and the rates f, the value at a reach r from the node (x, u, t) is

    g(x + r f(x, u, t), u, t + r).
"""

from dataclasses import dataclass, replace

import numpy as np

from quscp_dsl.compiler.compiled import Block, PathLimit, Program
from quscp_dsl.core.arrays import Array
from quscp_dsl.kernels.function import Function
from quscp_dsl.transcription.rows import block_starts


def rows_of(program: Program, limit: PathLimit) -> tuple[list[int], list[Block]]:
    """The path rows that state a limit, and their blocks. A state's range has none."""
    own = [
        (start, replace(block, variable=None))
        for start, block in block_starts(program.path_blocks)
        if limit.relation and block.relation == limit.relation
    ]
    return [start + i for start, block in own for i in range(block.size)], [b for _, b in own]


def inputs_of(program: Program, limit: PathLimit) -> set[int]:
    """The inputs of a node that a limit depends on."""
    if limit.bound:
        return {limit.bound[0]}
    rows = rows_of(program, limit)[0]
    return {column for row, column in program.path.jacobian_entries if row in rows}


def signed_lengths(mesh: Array, side: float) -> Array:
    """(nodes,) the length of the segment after each node (`side` 1), or minus that before it."""
    lengths = np.diff(mesh)
    return np.append(lengths, 0.0) if side > 0 else np.append(0.0, -lengths)


@dataclass(frozen=True)
class Tangents:
    """Outputs are the path rows and then the states, at `reach` along the tangent.

    `reach` is a fraction of the span, and is taken as fixed in the derivatives. The controls keep
    their values at the node.
    """

    path: Function
    rates: Function
    states: int

    @property
    def outputs(self) -> int:
        return self.path.kernel.outputs + self.states

    def moved(self, inputs: Array, fraction: Array, reach: Array) -> Array:
        """The inputs at these reaches, which may have more leading axes than `fraction`."""
        extra = (slice(None), *[None] * (reach.ndim - fraction.ndim))
        moved = inputs[extra] + np.zeros_like(reach)
        moved[: self.states] += reach * self.rates.value(inputs, fraction)[: self.states][extra]
        return moved

    def value(self, inputs: Array, fraction: Array, reach: Array) -> Array:
        moved = self.moved(inputs, fraction, reach)
        return np.concatenate([self.path.value(moved, fraction + reach), moved[: self.states]])

    def jacobian(self, inputs: Array, fraction: Array, reach: Array) -> Array:
        """(nodes, outputs, inputs)."""
        motion = self._motion(inputs, fraction, reach)
        slopes = self.path.dense_jacobian(self.moved(inputs, fraction, reach), fraction + reach)
        return np.concatenate([slopes @ motion, motion[:, : self.states]], axis=1)

    def hessian(self, inputs: Array, fraction: Array, reach: Array, weights: Array) -> Array:
        """(nodes, inputs, inputs), of `weights` (outputs, nodes) times the outputs."""
        moved, motion = self.moved(inputs, fraction, reach), self._motion(inputs, fraction, reach)
        of_rows, of_states = np.split(weights, [self.path.kernel.outputs])
        slopes = self.path.dense_jacobian(moved, fraction + reach)[..., : self.states]
        of_rates = np.zeros((self.rates.kernel.outputs, len(fraction)))
        of_rates[: self.states] = reach * (np.einsum("rk,krx->xk", of_rows, slopes) + of_states)
        curved = motion.swapaxes(1, 2) @ self.path.dense_hessian(moved, fraction + reach, of_rows)
        return curved @ motion + self.rates.dense_hessian(inputs, fraction, of_rates)

    def pattern(self) -> Array:
        """(outputs, inputs): above zero where an output may depend on an input."""
        size = self.path.kernel.inputs
        slopes, motion = np.zeros((self.path.kernel.outputs, size)), np.eye(size)
        slopes[self.path.jacobian_rows, self.path.jacobian_columns] = 1.0
        motion[self.rates.jacobian_rows, self.rates.jacobian_columns] = 1.0
        return np.vstack([slopes @ motion, motion[: self.states]])

    def _motion(self, inputs: Array, fraction: Array, reach: Array) -> Array:
        """(nodes, inputs, inputs): the Jacobian of `moved` by the node's inputs, I + reach ∂f."""
        motion = np.tile(np.eye(len(inputs)), (len(fraction), 1, 1))
        slopes = self.rates.dense_jacobian(inputs, fraction, reach)
        motion[:, : self.states] += slopes[:, : self.states]
        return motion
