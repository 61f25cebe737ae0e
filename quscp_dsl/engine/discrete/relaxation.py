"""The relaxed problem: the convexified model, solved like any other."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from quscp_dsl.compiler.discrete.compiled import Discrete
from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.continuation import Continuation
from quscp_dsl.engine.discrete.settings import SEARCH
from quscp_dsl.engine.driver import Driver
from quscp_dsl.engine.iteration_log import IterationLog
from quscp_dsl.engine.mesh.refinement import bisected
from quscp_dsl.engine.policy import Policy
from quscp_dsl.engine.settings import CONTINUATION
from quscp_dsl.engine.stage_factory import StageFactory
from quscp_dsl.engine.stage_solver import StageSolver
from quscp_dsl.engine.stages.relaxation import slack_excess
from quscp_dsl.engine.stages.stage import Stage
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.options import Options
from quscp_dsl.transcription.trajectory import Trajectory


def is_unfinished(stop: Stop) -> bool:
    """Whether a run that ended so can be resumed."""
    limited = stop.status in (Status.LIMIT, Status.INTERRUPTED)
    return limited or stop.rule is StopRule.SOLVER_UNAVAILABLE


class Relaxation:
    """`instance` is of the convexified model. `guess` is a trajectory of the model as written.

    Where a discrete control multiplies a continuous one, as an engine's thrust does its direction,
    the direction has no effect while the engine is off, and never improves. The solve would end at
    a poor optimum. So such a model is first solved with the discrete controls inside their ranges.

    Attributes:
        others: Further solutions that the solve has met, beside the one that `run` returns.
        is_complete: No part of the relaxed problem was left out, so its infeasibility counts.
    """

    is_complete = True

    def __init__(
        self,
        instance: Instance,
        discrete: Discrete,
        options: Options,
        backend: Backend,
        log: IterationLog,
        guess: Trajectory | None,
    ) -> None:
        self._instance, self._backend, self._log = instance, backend, log
        self._options = replace(options, segments_are_given=True, tolerance=None)
        self.factory = StageFactory(instance, Policy(has_fixed_grid=True))
        self._guess = guess and _with_weights(guess, instance, discrete)
        self._narrowed = _narrowed(instance, discrete)
        first = self._options
        if self._narrowed and guess is None:
            first = replace(first, starts=max(first.starts, SEARCH.gated_starts))
        self._driver = Driver(self._narrowed or instance, first, backend, log, self._guess)
        self.others: list[SolverState] = []

    def run(self) -> tuple[SolverState, Stop]:
        state, stop = self._driver.run()
        self.others = [optimum.state for optimum in self._driver.optima[1:]]
        if self._narrowed is None or is_unfinished(stop):
            return state, stop
        if state.evaluation.violation < CONTINUATION.usable:
            self._guess = state.warm_start.trajectory
            self._options = replace(self._options, starts=1)
        self._widen()
        return self._driver.run()

    def so_far(self) -> SolverState:
        return self._driver.so_far()

    def at_hand(self) -> SolverState | None:
        return self._driver.at_hand()

    def with_slacks(self, state: SolverState) -> SolverState:
        """The solution with slack controls for its nonsmooth terms, if the slacks equal the terms.

        The nodes at which a term is on its corner differ from schedule to schedule. With slacks,
        the solve of each schedule needs no such list.
        """
        if self.factory.relaxed is None:
            return state
        start = state.warm_start
        other = self._solver("relaxed").solve(
            self.factory.create(Stage(start.trajectory.mesh, relaxed=True), start)
        )
        is_tight = other.converged and slack_excess(other) <= CONTINUATION.loose_slack
        return other if is_tight else state

    def refined(self, state: SolverState) -> SolverState:
        """The solution on a grid twice as fine."""
        start = state.warm_start
        mesh = bisected(start.trajectory.mesh)
        stages = Continuation(self.factory, self._solver("refined grid"))
        return stages.finish(stages.start(lambda _: start, mesh, False), lambda _: start, mesh)

    def snapshot(self) -> dict[str, Any]:
        return {"is_narrowed": self._narrowed is not None, "driver": self._driver.snapshot()}

    def restore(self, saved: dict[str, Any]) -> None:
        if not saved["is_narrowed"]:
            self._widen()
        if saved["driver"]:
            self._driver.restore(saved["driver"])

    def _widen(self) -> None:
        self._narrowed = None
        self._driver = Driver(self._instance, self._options, self._backend, self._log, self._guess)

    def _solver(self, label: str) -> StageSolver:
        solver = StageSolver(self.factory, self._backend, self._log)
        solver.begin(label)
        return solver


def _narrowed(instance: Instance, discrete: Discrete) -> Instance | None:
    """With narrower ranges for the discrete controls that multiply a continuous one, if any do."""
    program, controls = instance.model.exact, [it for it in discrete.variables if not it.is_free]
    is_discrete = np.zeros(program.rates.inputs, dtype=bool)
    is_discrete[[program.flowing + i for it in controls for i in (it.index, *it.weights)]] = True
    gates = {
        first - program.flowing
        for pair in program.rates.hessian_entries
        for first, second in (pair, pair[::-1])
        if is_discrete[first] and program.flowing <= second < program.width
        if not is_discrete[second]
    }
    if not gates:
        return None
    narrowed, own = copy(instance), instance.controls.start + np.array(sorted(gates))
    narrowed.lower, narrowed.upper = instance.lower.copy(), instance.upper.copy()
    margins = SEARCH.interior * (instance.upper - instance.lower)[own]
    narrowed.lower[own] += margins
    narrowed.upper[own] -= margins
    return narrowed


def _with_weights(path: Trajectory, instance: Instance, discrete: Discrete) -> Trajectory:
    """A trajectory of the model as written, with the weights of its nearest discrete values."""
    added = instance.controls.stop - instance.controls.start - path.controls.shape[1]
    controls = np.pad(path.controls, ((0, 0), (0, added)))
    frees = np.pad(path.frees, (0, instance.size - instance.frees.start - len(path.frees)))
    for variable in (it for it in discrete.variables if it.weights):
        table = frees[None] if variable.is_free else controls
        nearest = np.zeros(len(table), dtype=np.intp)
        for member in [discrete.variables[number] for number in variable.group] or [variable]:
            values = instance.function(member.values).value(np.zeros(0))
            own = np.abs(table[:, [member.index]] - values).argmin(axis=1)
            nearest = nearest * len(values) + own
        table[:, variable.weights] = nearest[:, None] == 1 + np.arange(len(variable.weights))
    return replace(path, controls=controls, frees=frees)
