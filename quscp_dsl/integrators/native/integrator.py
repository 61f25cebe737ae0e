"""The Python side of the native integrators: it lays out their memory and calls them."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from importlib import import_module
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.holds import Holds
from quscp_dsl.integrators.control import CONTROL
from quscp_dsl.integrators.explicit import ExplicitStepper
from quscp_dsl.integrators.native import differentiating, explicit, stepping
from quscp_dsl.integrators.native.model import (
    HEAD,
    LENGTH,
    NO_GUARD,
    TAKEN,
    Guard,
    Model,
    sparsity_of,
)
from quscp_dsl.integrators.propagation import Propagation, Step, failed
from quscp_dsl.integrators.step_guard import GUARD, StepGuard
from quscp_dsl.integrators.stepper import Stages, Stepper
from quscp_dsl.integrators.structure import structure_of
from quscp_dsl.kernels.function import Function
from quscp_dsl.kernels.native.machine import OPERATIONS_PER_CALL, compiled, usually_needed
from quscp_dsl.kernels.native.program import NativeKernel, native_kernel
from quscp_dsl.kernels.native.subset import LANES, vectors
from quscp_dsl.kernels.signals import WithSignals

for _routine in (stepping.propagate, differentiating.forward, differentiating.backward):
    usually_needed(_routine, explicit)


def native_integrator(
    rates: Function, holds: Holds, stepper: Stepper, guard: StepGuard | None
) -> "NativeIntegrator | None":
    """None if NumPy is to integrate these rates."""
    method: Any = explicit
    if type(stepper) is not ExplicitStepper:
        method = import_module("quscp_dsl.integrators.native.implicit")
    kernel = native_kernel(rates)
    if kernel is None or stepper.nodes is not method.STAGE_NODES:
        return None
    made = NativeIntegrator(rates, holds, stepper, kernel, method)
    return made if made.plan and made.propagating and made.guarded_by(guard) else None


class NativeIntegrator:
    """The native integration of one model's rates.

    Args:
        method: The module `explicit` or `implicit` of this package, which must match `stepper`.
    """

    def __init__(
        self, rates: Function, holds: Holds, stepper: Stepper, kernel: NativeKernel, method: Any
    ) -> None:
        self.stepper, self._kernel, source = stepper, kernel, rates.kernel
        self._signals = rates.signals if isinstance(rates, WithSignals) else None
        entries = source.jacobian_entries, source.hessian_entries
        structure = structure_of(rates, len(holds))
        sparsity = sparsity_of(structure, *entries, source.outputs, kernel.tape.is_affine)
        self.model = Model(
            rates=kernel.program(rates), sparsity=sparsity, is_linear=holds.weights(np.ones(()))
        )
        self._guard = NO_GUARD
        self.plan = method.plan_for(sparsity)
        if self.plan is None:
            return
        self._method = method
        self.propagating: Any = compiled(stepping.propagate, method)
        stages, program = len(stepper.nodes), self.model.rates
        self._record = HEAD + stages * (program.inputs + 2)
        self._work_size = self.plan.scratch + max(
            stepping.work_size(self.model), differentiating.work_size(self.model, stages)
        )
        per_stage = 10 * program.registers + len(sparsity.reach) * sparsity.curved
        self._per_call = max(1, OPERATIONS_PER_CALL // (self.plan.cost + stages * per_stage))

    @cached_property
    def _work(self) -> Array:
        return vectors(self._work_size)

    @cached_property
    def differentiating(self) -> list[Any]:
        """The forward and the backward routine, or none. A trial point needs neither."""
        routines = differentiating.forward, differentiating.backward
        found = [compiled(routine, self._method) for routine in routines]
        return found if all(found) else []

    @property
    def memory(self) -> tuple[Guard, Array, int]:
        """For a caller of the routines: the guard, the work space, and the size of a record."""
        return self._guard, self._work, self._record

    def compile_kernel(self) -> None:
        """Compile the rates now, for a caller that cannot wait for that later."""
        self._kernel.compile_all()

    def guarded_by(self, guard: StepGuard | None) -> bool:
        """Take on the guard, if there is one. False if only NumPy can apply it."""
        if guard is None:
            return True
        from quscp_dsl.integrators.native.guard import native_guard

        found = native_guard(guard, self.model, self._kernel.tape, self.stepper.nodes)
        if found:
            self._guard, self._work_size = found, self._work_size + found.scratch
            self._per_call = 1 + self._per_call // GUARD.parts
        return found is not None

    def table(self, segments: tuple[Array, ...], longest_step: float) -> Array | None:
        """A row for each segment, as `stepping` reads it. None if a signal jumps inside one."""
        starts, end_controls, frees, begins, lengths = segments
        first, inputs = stepping.INPUTS, self.model.rates.inputs
        variables = first + self.model.sparsity.variables
        table = np.empty((len(starts), first + inputs + self.model.sparsity.controls))
        table[:, stepping.BEGIN], table[:, stepping.SPAN] = begins, lengths
        table[:, stepping.DURATION] = lengths
        table[:, stepping.LONGEST] = longest_step / np.maximum(lengths, longest_step)
        table[:, stepping.EARLIEST], table[:, stepping.LATEST] = -np.inf, np.inf
        table[:, first : first + starts.shape[1]] = starts
        table[:, first + starts.shape[1] : variables] = frees
        table[:, first + inputs :] = end_controls
        if self._signals:
            inset = np.minimum(CONTROL.inset, lengths / 2)
            table[:, stepping.BEGIN] += inset
            table[:, stepping.SPAN] -= 2 * inset
            seen, signals = self._signals(table[:, : stepping.SPAN + 1].cumsum(axis=1))
            table[:, stepping.EARLIEST : stepping.LATEST + 1] = seen
            if len(signals):
                if not np.array_equal(signals[..., 0], signals[..., 1], equal_nan=True):
                    return None
                table[:, variables : first + inputs] = signals[..., 0].T
        return table

    def propagate(self, table: Array, tolerance: Array, most_steps: int) -> Propagation | None:
        """The propagation of the segments in `table`; None if they are too stiff for this stepper.

        The native routine is called until it has finished, with more room for records as needed.
        """
        count, flowing = len(table), self.model.sparsity.flowing
        ends, work = np.empty((count, flowing)), self._work
        progress, room = np.zeros(stepping.PROGRESS, dtype=np.int64), 2 * (count // LANES) + 8
        records, tags = vectors(room, self._record), np.full((room + 2, 2), -1, dtype=np.int64)
        allowed = np.full(flowing, tolerance, dtype=float)
        given = self.model, self.plan, self._guard, table, count, allowed, most_steps
        status, made = stepping.PAUSED, 0
        while status == stepping.PAUSED:
            if made == room:
                records, before, room = vectors(4 * room, self._record), records, 4 * room
                records[:made], tags = before, np.resize(tags, (room + 2, 2))
            self._kernel.compile_what_pays()
            attempts = min(room - made, self._per_call)
            status = self.propagating(*given, ends, records, tags[1:], attempts, progress, work)
            made = int(progress[stepping.RECORDS])
        if status == stepping.FAILED:
            step = self.step(records[made : made + 1], tags[made + 1 : made + 2, 0])
            return failed(count, flowing, self.stepper, step)
        if status == stepping.STIFF:
            return None
        tags[made + 1] = -1
        return Propagation(ends, Records(self, records[:made], tags[: made + 2]), self.stepper)

    def step(self, records: Array, groups: Indices) -> Step:
        """The lanes that took these records' steps, as NumPy's integrator would hold them."""
        which, lanes = np.nonzero(records[:, TAKEN])
        own = records[which, :, lanes]
        stages = own[:, HEAD:].reshape(len(own), len(self.stepper.nodes), -1).T
        inputs = stages[: self.model.sparsity.variables]
        return Step(
            groups[which] * LANES + lanes, Stages(inputs, stages[-2], stages[-1], own[:, LENGTH])
        )

    def derivatives(self, steps: "Records", count: int, adjoints: Array | None = None) -> Array:
        """(count, flowing, colours) first derivatives, or the (count, curved, curved) second
        derivatives of `adjoints · ends`."""
        sparsity, made, work = self.model.sparsity, len(steps.records), self._work
        given = self.model, self.plan, steps.records, steps.tags
        ranges = [(k, min(k + self._per_call, made)) for k in range(0, made, self._per_call)]
        weights, shape = work, (sparsity.flowing, sparsity.width)
        if adjoints is not None:
            weights = vectors(made, len(self.stepper.nodes), sparsity.flowing)
            adjoints, shape = (
                np.full((count, sparsity.flowing), adjoints, dtype=float),
                (sparsity.curved,) * 2,
            )
            for first, stop in reversed(ranges):
                self.differentiating[1](*given, first, stop, count, weights, adjoints, work)
        results = np.empty((count, *shape))
        for first, stop in ranges:
            self.differentiating[0](
                *given, first, stop, count, weights, adjoints is not None, results, work
            )
        return results


class Records(Sequence[Step]):
    """The steps of a native propagation. They become `Step`s only if they are looked at."""

    def __init__(self, integrator: NativeIntegrator, records: Array, tags: Indices) -> None:
        self.integrator, self.records, self.tags = integrator, records, tags

    @cached_property
    def _attempts(self) -> list[int]:
        return sorted(set(self.tags[1:-1, 1].tolist()))

    @property
    def step_count(self) -> int:
        """The steps of all segments together."""
        return int(self.records[:, TAKEN].sum())

    def __len__(self) -> int:
        return len(self._attempts)

    def __iter__(self) -> Iterator[Step]:
        groups, attempts = self.tags[1:-1].T
        for attempt in self._attempts:
            own = attempts == attempt
            yield self.integrator.step(self.records[own], groups[own])

    def __getitem__(self, index: Any) -> Any:
        return list(self)[index]
