"""The fast path: line-search SQP with the exact Hessian, from the plan of the sample before.

The measurement enters only as the first step of the linearised program, so the first iteration is
the old plan's tangent prediction (Diehl, Bock and Schlöder, A real-time iteration scheme for
nonlinear optimization in optimal feedback control, 2005). Unlike that scheme, every step is tested,
and steps go on until one is small.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from quscp_dsl.compiler.derived.compiled import Stages
from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.core.holds import Holds
from quscp_dsl.engine.receding import stages as native
from quscp_dsl.engine.receding.horizon import make_horizon
from quscp_dsl.engine.receding.interior_point import DAMPED, UNSOLVED
from quscp_dsl.engine.receding.settings import RECEDING
from quscp_dsl.engine.receding.stages import (
    COST,
    EXCESS,
    LAGRANGIAN,
    STEP,
    UNEXPECTED,
    VIOLATION,
    WEIGHTED,
)
from quscp_dsl.integrators.factory import make_propagator
from quscp_dsl.integrators.kept import KeptFlow
from quscp_dsl.integrators.structure import structure_of
from quscp_dsl.kernels.function import Function
from quscp_dsl.kernels.native.machine import compiled
from quscp_dsl.kernels.native.program import NativeKernel, native_kernel
from quscp_dsl.kernels.native.subset import LANES

_ROUTINES: tuple[Any, ...] = native.place, native.measure, native.set_adjoints, native.newton_step
_COUNT, _SHARE = 2, 4  # the places of these among the routines' arguments


def fast_path(
    stages: Stages, constants: Array, nodes: Array, scales: Array, units: Array
) -> "FastPath | None":
    """None if there is no native code for it.

    Args:
        constants: Those of the kernels of `stages`.
        nodes: (segments + 1, w) a plan in SI, on the longest horizon. Stiffness is judged there.
        scales: Of w.
        units: 1 over the scales of the cost and then of the rows.
    """
    assert stages.rates
    rates, node = Function(stages.rates, constants), Function(stages.node, constants)
    states, count = stages.rates.outputs - 1, len(nodes) - 1
    propagator = make_propagator(
        rates,
        Holds(()),
        states,
        RECEDING.integration * np.append(scales[:states], 1 / units[0]),
        np.insert(nodes, states, 0.0, axis=1).T,
        np.arange(count + 1) / count,
        1 / count,
    )
    integrator, kernel = propagator.native_integrator, native_kernel(node)
    if not (integrator and integrator.differentiating and kernel and all(map(compiled, _ROUTINES))):
        return None
    flow = KeptFlow(propagator, integrator, count, RECEDING.most_steps)
    return FastPath(stages, flow, rates, node, kernel, scales, units)


class FastPath:
    """Keeps the multipliers from one sample to the next.

    Attributes:
        iterations: Of the last `solve`.
    """

    def __init__(
        self,
        stages: Stages,
        flow: KeptFlow,
        rates: Function,
        node: Function,
        kernel: NativeKernel,
        scales: Array,
        units: Array,
    ) -> None:
        self._stages, self._flow, self._kernel, self.iterations = stages, flow, kernel, 0
        self._rates, self._node = rates, node
        kernel.compile_all()  # now, so that no later step waits for it
        states, size, rows = rates.kernel.outputs - 1, len(scales), len(stages.limits)
        carried, nodes = states + len(stages.sloped), len(flow.ends) + 1
        is_row = node.jacobian_rows > 0
        self._horizon = horizon = make_horizon(
            nodes,
            carried,
            size,
            rows,
            node.jacobian_rows[is_row] - 1,
            node.jacobian_columns[is_row],
        )
        structure, program = structure_of(rates, 0), kernel.program(node)
        colours = np.where(structure.reach[: states + 1], structure.colours, -1)
        places = np.insert(np.arange(size), states, -1)  # in w, of each input of the rates
        self._shooting = shooting = native.Shooting(
            node=program,
            states=states,
            sloped=[*(carried + it for it in stages.sloped), 0],
            scales=scales,
            units=units,
            kinds=np.zeros(horizon.rooms.shape),
            width=flow.slopes.shape[2],
            colours=np.delete(colours, states, axis=1),
            curved=len(structure.curved),
            curved_places=np.append(places[structure.curved], 0),
            final_entries=np.sum(~is_row),
            jacobian_columns=np.append(node.jacobian_columns, 0),
            hessian_rows=np.append(node.hessian_rows, 0),
            hessian_columns=np.append(node.hessian_columns, 0),
            table=np.zeros((nodes, size + 2 + rows)),
            results=np.zeros((nodes + LANES, max(it.count for it in kernel.codes))),
            registers=np.zeros(LANES * program.registers),
            report=np.zeros(native.REPORT),
        )
        shooting.table[:, size] = np.arange(nodes) / (nodes - 1)
        self._nodes, self._first, self._count = np.zeros((nodes, size)), np.zeros(carried), 0
        own = (
            (self._nodes, 0.0, flow.first_input, flow.stride),
            (self._first, flow.ends),
            (flow.adjoints,),
            (flow.slopes, flow.curvature),
        )
        self._calls: list[Any] = []
        for routine, arguments in zip(_ROUTINES, own, strict=True):
            found: Any = compiled(routine)
            self._calls.append((found.call, found.words(shooting, horizon, 0, *arguments)))

    def set_constants(self, constants: Array) -> None:
        """Go on with these constants of the kernels."""
        self._flow.set_params(self._rates.at_params(constants))
        self._shooting.node.invariants[:] = self._node.at_params(constants).invariants

    def shift(self) -> None:
        """Move the multipliers on by a segment. The last ones are repeated."""
        for values in (self._horizon.costates, self._horizon.multipliers):
            values[: self._count] = values[1 : self._count + 1]

    def forget(self) -> None:
        """Drop the multipliers, as after a failure."""
        self._horizon.costates[:] = self._horizon.multipliers[:] = self._horizon.excesses[:] = 0.0

    def solve(self, nodes: Array, first: Array) -> Array | None:
        """The optimal plan from the z `first`, starting at `nodes`; None if it is not reached.

        A measurement far from the plan leaves little reason to think that the nearest optimum is
        the best. If it also takes many steps, other starts are tried, and the cheapest plan wins.
        The plan is overwritten by the next call.
        """
        found, scales = self._iterate(nodes, first), self._shooting.scales
        if found is not None and self.iterations <= RECEDING.many_iterations:
            return found
        carried = len(first)
        upset = np.abs((first - nodes[0, :carried]) / scales[:carried]).max()
        if found is not None and upset <= RECEDING.upset:
            return found
        plans = [] if found is None else [(self._merit(), found.copy())]
        for start in _other_starts(nodes, first, scales):
            self.forget()
            if (found := self._iterate(start, first)) is not None:
                plans.append((self._merit(), found.copy()))
        self.forget()
        return self._iterate(min(plans, key=lambda it: it[0])[1], first) if plans else None

    def _merit(self) -> float:
        """The last plan's cost, with the price of each row that gave way."""
        horizon, own = self._horizon, slice(self._count + 1)
        excesses = horizon.excesses[own] * (horizon.excesses[own] > RECEDING.given_way)
        return float(self._shooting.report[COST] + np.sum(self._shooting.kinds[own] * excesses))

    def _iterate(self, nodes: Array, first: Array) -> Array | None:
        count, report = len(nodes) - 1, self._shooting.report
        if count != self._count:
            self._resize(count)
        self._nodes[: count + 1], self._first[:] = nodes, first
        _, _, (set_adjoints, of_adjoints), (newton_step, of_step) = self._calls
        if self._measured(0.0):
            for self.iterations in range(1, RECEDING.iterations + 1):
                set_adjoints(of_adjoints)
                self._flow.differentiate()
                kind = newton_step(of_step)
                if kind == UNSOLVED or not (share := self._search(report.tolist())):
                    break
                self._nodes[:] = self._shooting.table[:, : nodes.shape[1]]
                small = RECEDING.last_damped_step if kind == DAMPED else RECEDING.last_step
                is_small = share == 1.0 and report[STEP] <= small
                if is_small and report[UNEXPECTED] <= RECEDING.violation:
                    return self._nodes[: count + 1]
        self.forget()
        return None

    def broken(self) -> Mask | None:
        """Which rows the last plan or its measurement breaks; None if it is certain that none."""
        horizon = self._horizon
        at_start = (horizon.rooms[0] < -RECEDING.given_way) & self._of_states
        if self._shooting.report[EXCESS] <= RECEDING.given_way:
            return at_start if at_start.any() else None
        return at_start | (horizon.excesses[: self._count + 1] > RECEDING.given_way).any(axis=0)

    def _resize(self, count: int) -> None:
        """Use so many segments, and impose each row at its own nodes."""
        self._count, kinds = count, self._shooting.kinds
        for _, words in self._calls:
            words[_COUNT] = count
        kinds[:], self._of_states = 0.0, np.zeros(kinds.shape[1], dtype=bool)
        for row, limit in enumerate(self._stages.limits):
            if limit.has_controls:
                kinds[:count, row] = RECEDING.hard_price
            else:
                kinds[count if limit.is_final else 1 : count + 1, row] = RECEDING.soft_price
                self._of_states[row] = not limit.is_final

    def _measured(self, share: float) -> bool:
        """Evaluate the nodes moved by this share of the last step. False if they are not finite."""
        (place, of_place), (measure, of_measure), _, _ = self._calls
        of_place[_SHARE] = share
        place(of_place)
        if not self._flow.propagate(self._count):
            return False
        measure(of_measure)
        report = self._shooting.report
        return bool(abs(report[COST]) + report[VIOLATION] < np.inf)

    def _search(self, before: list[float]) -> float:
        """The share of the step that is accepted, whose nodes are then measured; 0 if none is.

        A trial must lower the l1 merit function; or, as in a filter, the violation; or, while it
        stays nearly feasible, the Lagrangian. The last lets a good step along a curved constraint
        through, which the merit function would refuse (the Maratos effect).
        """
        report, share = self._shooting.report, 1.0
        for _ in range(RECEDING.halvings + 1 if before[STEP] < np.inf else 0):
            if self._measured(share):
                rounding = RECEDING.integration * (1 + abs(before[COST]))
                is_near = report[UNEXPECTED] <= RECEDING.violation
                if (
                    report[COST] + report[WEIGHTED] <= before[COST] + before[WEIGHTED] + rounding
                    or report[VIOLATION] < (1 - RECEDING.least_fall * share) * before[VIOLATION]
                    or (is_near and report[LAGRANGIAN] <= before[LAGRANGIAN] + rounding)
                ):
                    return share
            share /= 2
        return 0.0


def _other_starts(nodes: Array, first: Array, scales: Array) -> Iterator[Array]:
    """A straight line from `first` to the plan's end; then rest at `first`, pushed either way."""
    carried, last = len(first), np.append(nodes[-1, : len(first)], nodes[-2, len(first) :])
    start = np.append(first, last[carried:])
    yield np.linspace(start, last, len(nodes))
    for sign in (1, -1):
        push = sign * RECEDING.push * scales * (np.arange(len(scales)) >= carried)
        yield np.tile(start + push, (len(nodes), 1))
