"""From one guess to one optimum, through a sequence of easier problems.

Coarse grids come first. On each, nonsmooth terms are replaced by slack controls. The model as
written is solved last, on the grid that was asked for. Each stage warm-starts the next.
"""

from collections.abc import Callable
from dataclasses import replace

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.status import Status
from quscp_dsl.engine.settings import CONTINUATION
from quscp_dsl.engine.stage_factory import StageFactory
from quscp_dsl.engine.stage_solver import StageSolver
from quscp_dsl.engine.stages.relaxation import nodes_on_nonsmooth, slack_excess
from quscp_dsl.engine.stages.stage import Stage
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.transcription.events.phases import even_mesh, phase_count

StartOn = Callable[[Array], WarmStart]  # the same start, on any grid


class Continuation:
    def __init__(self, factory: StageFactory, solver: StageSolver) -> None:
        self._factory, self._policy, self._solver = factory, factory.policy, solver
        self._phases = phase_count(factory.exact.instance)
        self._coarsest = max(
            CONTINUATION.coarsest_segments, CONTINUATION.coarsest_in_phase * self._phases
        )

    def start(self, start_on: StartOn, mesh: Array, coarse_first: bool) -> SolverState:
        """The first stage on the way to `mesh`."""
        coarse = coarse_first and self._policy.coarse_grids
        segments = self._coarsest if coarse else len(mesh)
        stage = self._stage_of(segments, mesh, bool(self._factory.relaxed))
        state = self._factory.create(stage, start_on(stage.mesh))
        # A grid much coarser than the integrator's steps would lead to another optimum.
        needed = CONTINUATION.nodes_per_step * state.evaluation.propagation.step_count
        if stage.coarse and needed > 2 * stage.segments:
            stage = self._stage_of(needed, mesh, stage.relaxed)
            # Where integration is this dear, the final grid too is first solved loosely.
            if len(state.evaluation.propagation.steps) > CONTINUATION.dear_steps:
                stage = replace(stage, coarse=True)
            state = self._factory.create(stage, start_on(stage.mesh))
        return state

    def finish(self, state: SolverState, start_on: StartOn, mesh: Array) -> SolverState:
        """Carry a state through the remaining stages."""
        while True:
            state = self._with_angles_freed(self._solver.solve(state))
            stage = state.stage
            if stage.on_nonsmooth is not None and state.status is Status.INFEASIBLE:
                # The rows that hold terms at their corners are ours, so they may not be to blame.
                state = self._factory.create(Stage(mesh), state.warm_start)
                continue
            if not stage.is_preliminary or state.gave_up or self._solver.is_exhausted:
                return state
            start = state.warm_start if state.converged else None
            if stage.relaxed and _relaxation_failed(state):
                following, start = replace(stage, relaxed=False), None
            elif stage.coarse:
                following = self._stage_of(
                    CONTINUATION.grid_ratio * stage.segments, mesh, stage.relaxed
                )
                if (
                    state.status is Status.STALLED
                    and state.evaluation.violation < CONTINUATION.usable
                ):
                    start = state.warm_start
            elif start:
                nodes = nodes_on_nonsmooth(self._factory.exact, start, self._policy.on_nonsmooth)
                following = Stage(mesh, on_nonsmooth=nodes)
            elif state.status is Status.INFEASIBLE or not self._policy.retries_unrelaxed:
                return state
            else:
                following = Stage(mesh)
            state = self._factory.create(following, start or start_on(following.mesh))

    def _with_angles_freed(self, state: SolverState) -> SolverState:
        """The better of an optimum and the one found with its angles moved off their bounds."""
        if not (state.converged and self._policy.frees_angles):
            return state
        start = state.warm_start.turned(state.problem.form)
        if start is None:
            return state
        other = self._solver.solve(self._factory.create(state.stage, start))
        return other if other.converged and other.cost < state.cost else state

    def _stage_of(self, segments: int, mesh: Array, relaxed: bool) -> Stage:
        """A coarse stage of so many segments, if that is much less than `mesh` has."""
        if segments * (2 if segments == self._coarsest else 3) >= len(mesh):
            return Stage(mesh, relaxed)
        return Stage(even_mesh([-(-segments // self._phases)] * self._phases), relaxed, coarse=True)


def _relaxation_failed(state: SolverState) -> bool:
    """The slack controls did not come down to the terms that they stand for."""
    if state.converged:
        return slack_excess(state) > CONTINUATION.loose_slack
    return state.status is Status.UNBOUNDED
