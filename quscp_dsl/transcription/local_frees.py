"""The free variables that each node's functions take.

In a model with phases, a kernel of a node takes only the few free variables of that node's phase,
its *local frees* (see `compiler.program.phase_inputs`). The integrator and the derivatives work on
those, so that their cost does not grow with the number of phases. Scaling and guessing, which are
done far less often, see the same functions as ones of all the frees.
"""

from copy import copy
from dataclasses import dataclass, field, fields, replace

import numpy as np

from quscp_dsl.compiler.compiled import Block, Program
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.integrators.propagator import MOST_STEPS, Propagation, Propagator
from quscp_dsl.kernels.function import Function
from quscp_dsl.transcription.rows import block_starts


class LocalFrees:
    """`table` (phases, count) lists each phase's local frees. Without phases they are all."""

    def __init__(self, instance: Instance, program: Program) -> None:
        self.phase_of, self.width = instance.phase_of, program.width
        self._are_all, self.size = program.phase_frees is None, program.width + program.frees
        self.table = np.array(program.phase_frees or [range(program.frees)], dtype=np.intp)
        self.count = self.table.shape[1]

    def at(self, fractions: Array) -> Indices:
        """(..., count): the indices of the local frees at these fractions of the span."""
        return self.table[self.phase_of(fractions)]

    def inputs(self, inputs: Array, fractions: Array | float) -> Array:
        """(node, local frees) from (node, frees), both along the first axis."""
        if self._are_all:
            return inputs
        chosen = np.moveaxis(self.at(np.broadcast_to(fractions, inputs.shape[1:])), -1, 0)
        frees = np.take_along_axis(inputs[self.width :], chosen, axis=0)
        return np.concatenate([inputs[: self.width], frees])

    def of_all_frees(self, local: Function, blocks: tuple[Block, ...] = ()) -> Function:
        """A function of (node, local frees) as one of (node, frees). `local_form` undoes it.

        `blocks` are those of its outputs, if it gives the path rows.
        """
        if self._are_all:
            return local
        holds = np.ones((len(self.table), local.kernel.outputs), dtype=bool)
        for start, block in block_starts(blocks):
            if block.phases:
                holds[:, start : start + block.size] = False
                holds[list(block.phases), start : start + block.size] = True
        return _OfAllFrees(local, self, holds)

    def propagator(self, local: Propagator) -> Propagator:
        """A propagator of rates in the local frees as one that is given all the frees."""
        if self._are_all:
            return local
        own = {it.name: getattr(local, it.name) for it in fields(local) if it.init}
        return _PhasePropagator(**own, local_frees=self)


def local_form(function: Function) -> Function:
    """A function of (node, frees) as one of (node, local frees)."""
    return function.local if isinstance(function, _OfAllFrees) else function


class _OfAllFrees(Function):
    """Each derivative by a local free becomes one by each free that it stands for in some phase,
    and is zero in the other phases."""

    def __init__(self, local: Function, frees: LocalFrees, holds: Mask) -> None:
        """`holds` is (phases, outputs). Where it is false, an output is a constant."""
        self.local, self._frees, size = local, frees, frees.size
        of_node = np.tile(np.arange(frees.width), (len(frees.table), 1))
        inputs = np.hstack([of_node, frees.width + frees.table])  # (phases, local inputs)
        # Where an output is constant, its zero entries reuse the places of a phase where it is not.
        own = np.where(holds, np.arange(len(holds))[:, None], holds.argmax(axis=0))
        self.jacobian_rows, self.jacobian_columns, self._in_jacobian = _distinct_entries(
            local.jacobian_rows, inputs[own[:, local.jacobian_rows], local.jacobian_columns], size
        )
        self.hessian_rows, self.hessian_columns, self._in_hessian = _distinct_entries(
            inputs[:, local.hessian_rows], inputs[:, local.hessian_columns], size
        )
        self.kernel = replace(
            local.kernel,
            inputs=size,
            jacobian_entries=_pairs(self.jacobian_rows, self.jacobian_columns),
            hessian_entries=_pairs(self.hessian_rows, self.hessian_columns),
        )

    def value(self, inputs: Array, fraction: Array | float = 0.0) -> Array:
        return self.local.value(self._frees.inputs(inputs, fraction), fraction)

    def jacobian(self, inputs: Array, fraction: Array | float = 0.0) -> Array:
        entries = self.local.jacobian(self._frees.inputs(inputs, fraction), fraction)
        return self._spread(entries, fraction, self._in_jacobian, len(self.jacobian_rows))

    def hessian(self, inputs: Array, fraction: Array | float, weights: Array) -> Array:
        entries = self.local.hessian(self._frees.inputs(inputs, fraction), fraction, weights)
        return self._spread(entries, fraction, self._in_hessian, len(self.hessian_rows))

    @property
    def constants(self) -> Array:  # type: ignore[override]
        return self.local.constants

    def at_params(self, constants: Array) -> Function:
        return self._with(self.local.at_params(constants))

    def calibrated(self, probes: Array, fraction: Array | float) -> Function:
        return self._with(self.local.calibrated(self._frees.inputs(probes, fraction), fraction))

    def _with(self, local: Function) -> Function:
        """The same mapping, of another function with the same entries."""
        result = copy(self)
        result.local = local
        return result

    def _spread(
        self, entries: Array, fraction: Array | float, places: Indices, count: int
    ) -> Array:
        phases = self._frees.phase_of(np.broadcast_to(fraction, entries.shape[1:]))
        spread = np.zeros((count, *entries.shape[1:]))
        np.put_along_axis(spread, np.moveaxis(places[phases], -1, 0), entries, axis=0)
        return spread


def _distinct_entries(rows: Indices, columns: Indices, size: int) -> tuple[Indices, ...]:
    """The distinct rows and columns of (phases, entries), and each entry's place among those."""
    keys = rows * size + columns
    distinct, places = np.unique(keys, return_inverse=True)
    return *np.divmod(distinct, size), places.reshape(keys.shape)


def _pairs(rows: Indices, columns: Indices) -> tuple[tuple[int, int], ...]:
    return tuple(zip(rows.tolist(), columns.tolist(), strict=True))


@dataclass(frozen=True)
class _PhasePropagator(Propagator):
    """Gives each segment the local frees of its own phase."""

    local_frees: LocalFrees = field(kw_only=True)

    def propagate(
        self,
        starts: Array,
        end_controls: Array,
        frees: Array,
        begins: Array,
        lengths: Array,
        most_steps: int = MOST_STEPS,
    ) -> Propagation:
        local = self.local_frees
        # No time passes between the two nodes of a boundary.
        lengths = lengths * (local.phase_of(begins) == local.phase_of(begins + lengths))
        frees = np.broadcast_to(frees, (len(begins), frees.shape[-1]))  # or a row for each segment
        own = np.take_along_axis(frees, local.at(begins), axis=1)
        return super().propagate(starts, end_controls, own, begins, lengths, most_steps)
