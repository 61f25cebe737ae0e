"""Segments that are integrated again and again, with all memory and arguments made once.

A controller's step takes a few hundred microseconds, of which `Propagator` and `Sensitivity` would
spend a third on making arrays. This calls the same native routines.
"""

import numpy as np

from quscp_dsl.integrators.native import stepping
from quscp_dsl.integrators.native.integrator import NativeIntegrator
from quscp_dsl.integrators.propagator import Propagator
from quscp_dsl.kernels.function import Function
from quscp_dsl.kernels.native.subset import LANES, vectors

_INSET = 1e-7  # of a segment: its stages keep this far from its nodes, where a table may jump


class KeptFlow:
    """Equal segments of rates that have no controls of their own, but only frees.

    Attributes:
        first_input: Where the rates' inputs at the first node begin, which the caller fills in.
            Those of each next segment are `stride` numbers further on.
        ends: (segments, flowing) from `propagate`.
        slopes: (segments, flowing, colours) from `differentiate`.
        adjoints: (segments, flowing), which the caller fills in for `curvature`.
        curvature: (segments, curved, curved) the Hessians of `adjoints · ends`.
    """

    def __init__(
        self, propagator: Propagator, integrator: NativeIntegrator, segments: int, most_steps: int
    ) -> None:
        """`integrator` is that of `propagator`. A segment fails after about `most_steps` steps."""
        self._integrator, sparsity = integrator, integrator.model.sparsity
        begins, lengths = np.arange(segments) / segments, np.full(segments, 1 / segments)
        starts = np.zeros((segments, sparsity.variables))
        table = integrator.table(
            (starts, starts[:, :0], starts[:, :0], begins, lengths), propagator.longest_step
        )
        assert table is not None
        table[:, stepping.EARLIEST] = begins + _INSET * lengths
        table[:, stepping.LATEST] = begins + (1 - _INSET) * lengths
        self._table, self._longest = table, table[:, stepping.LONGEST].copy()
        self.first_input, self.stride = table.ravel()[stepping.INPUTS :], table.shape[1]
        self.ends, self.adjoints = np.zeros((2, segments, sparsity.flowing))
        self.slopes = np.zeros((segments, sparsity.flowing, sparsity.width))
        self.curvature = np.zeros((segments, max(sparsity.curved, 1), max(sparsity.curved, 1)))
        self._progress = np.zeros(stepping.PROGRESS, dtype=np.int64)
        self._tolerance, self._most_steps = propagator.tolerance.copy(), most_steps
        self._count = self._made = 0
        self._reserve(4 * -(-segments // LANES))
        integrator.compile_kernel()

    def set_params(self, rates: Function) -> None:
        """Go on at the params of `rates`, which has the same kernel."""
        self._integrator.model.rates.invariants[:] = rates.invariants

    def propagate(self, count: int) -> bool:
        """Integrate the first `count` segments. False if one fails, or has become too stiff."""
        while True:
            self._progress[:], self._table[:, stepping.LONGEST] = 0, self._longest
            self._propagating[4] = self._count = count
            status = self._integrator.propagating.call(self._propagating)
            if status != stepping.PAUSED or self._room * LANES > self._most_steps * (count + LANES):
                break
            self._reserve(2 * self._room)
        self._made = int(self._progress[stepping.RECORDS])
        self._tags[self._made + 1] = -1
        return status == stepping.FINISHED

    def differentiate(self) -> None:
        """Fill in `slopes` and `curvature` for the last propagation."""
        for routine, words in self._differentiating:
            words[5], words[6] = self._made, self._count
            routine.call(words)

    def _reserve(self, room: int) -> None:
        """Make room for so many records, and the arguments that point to them."""
        integrator, self._room = self._integrator, room
        model, (guard, work, record) = integrator.model, integrator.memory
        self._records = records = vectors(room + 1, record)
        self._tags = tags = np.full((room + 3, 2), -1, dtype=np.int64)
        self._weights = weights = vectors(
            room, len(integrator.stepper.nodes), model.sparsity.flowing
        )
        self._propagating = integrator.propagating.words(
            *(model, integrator.plan, guard, self._table, 0, self._tolerance, self._most_steps),
            *(self.ends, records, tags[1:], room, self._progress, work),
        )
        forward, backward = integrator.differentiating
        given = model, integrator.plan, records, tags, 0, 0, 0, weights
        self._differentiating = [(forward, forward.words(*given, 0, self.slopes, work))]
        if model.sparsity.curved:
            self._differentiating += [
                (backward, backward.words(*given, self.adjoints, work)),
                (forward, forward.words(*given, 1, self.curvature, work)),
            ]
