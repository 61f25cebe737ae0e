"""From one guess to one optimum, through a sequence of easier problems.

Coarse grids come first, solved loosely. On each grid, nonsmooth terms are replaced by slack
controls above them, which is the *relaxed* program. The model as written is solved last, on the
grid that was asked for. Each stage starts from the solution of the one before.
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
from quscp_dsl.transcription.orbits.settings import REVOLUTIONS

StartOn = Callable[[Array], WarmStart]  # the same start, on any grid


class Continuation:
    """Chooses the stages of each start, and has `solver` solve them.

    Attributes:
        least_counts: The fewest segments of each phase on a coarse grid.
    """

    def __init__(self, factory: StageFactory, solver: StageSolver) -> None:
        self._factory, self._policy, self._solver = factory, factory.policy, solver
        self._phases = phase_count(factory.exact.instance)
        self._coarsest = max(
            CONTINUATION.coarsest_segments, CONTINUATION.coarsest_in_phase * self._phases
        )
        self.least_counts = [0] * self._phases
        self._relaxation_has_failed = False  # since the last guess; finer grids then do without

    @property
    def turns(self) -> float:
        """About how many revolutions under thrust `least_counts` stand for."""
        return sum(self.least_counts) / REVOLUTIONS.coarse_segments

    def start(self, start_on: StartOn, mesh: Array, coarse_first: bool) -> SolverState:
        """The first stage on the way to `mesh`."""
        self._relaxation_has_failed &= not coarse_first
        relaxed = bool(self._factory.relaxed) and not self._relaxation_has_failed
        coarse = coarse_first and self._policy.coarse_grids
        stage = self._stage_of(self._coarsest if coarse else len(mesh), mesh, relaxed)
        state = self._factory.create(stage, start_on(stage.mesh))
        # A grid much coarser than the integrator's steps would lead to another optimum.
        propagation = state.evaluation.propagation
        needed = CONTINUATION.nodes_per_step * propagation.step_count
        if stage.coarse and needed > 2 * stage.segments:
            stage = self._stage_of(needed, mesh, relaxed)
            # Where integration is dear, the final grid too is first solved loosely.
            has_many_steps = len(propagation.steps) > CONTINUATION.dear_steps
            if has_many_steps or propagation.step_count > CONTINUATION.dear_step_count:
                stage = replace(stage, coarse=True)
            state = self._factory.create(stage, start_on(stage.mesh))
        return state

    def finish(self, state: SolverState, start_on: StartOn, mesh: Array) -> SolverState:
        """Solve the stage of `state`, and those that follow it."""
        while True:
            state = self._with_angles_freed(self._solver.solve(state))
            following = self._following(state, mesh)
            if following is None:
                return state
            stage, start = following
            state = self._factory.create(stage, start or start_on(stage.mesh))

    def _following(self, state: SolverState, mesh: Array) -> tuple[Stage, WarmStart | None] | None:
        """The stage after the solved `state`, and its start; no start means the guess again."""
        stage = state.stage
        if stage.on_nonsmooth is not None and state.status is Status.INFEASIBLE:
            # The rows that hold terms on their corners are not the model's, and may be to blame.
            return Stage(mesh), state.warm_start
        if not stage.is_preliminary or state.gave_up or self._solver.is_exhausted:
            return None
        if stage.relaxed and _relaxation_failed(state):
            self._relaxation_has_failed = True
            # A relaxed optimum with loose slacks is still a better start than the guess.
            return replace(stage, relaxed=False), state.warm_start if state.converged else None
        if stage.coarse:
            is_near = state.evaluation.violation < CONTINUATION.usable
            is_usable = state.converged or (state.status is Status.STALLED and is_near)
            finer = self._stage_of(CONTINUATION.grid_ratio * stage.segments, mesh, stage.relaxed)
            return finer, state.warm_start if is_usable else None
        # The stage was the relaxed program on the last grid.
        if state.converged:
            start = state.warm_start
            nodes = nodes_on_nonsmooth(self._factory.exact, start, self._policy.on_nonsmooth)
            return Stage(mesh, on_nonsmooth=nodes), start
        is_final = state.status is Status.INFEASIBLE or not self._policy.retries_unrelaxed
        return None if is_final else (Stage(mesh), None)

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
        """A coarse stage of so many segments, or the stage on `mesh` if that has not far more."""
        counts = [max(-(-segments // self._phases), it) for it in self.least_counts]
        total = sum(counts) if any(self.least_counts) else segments
        # Over many revolutions a coarse grid's optimum has other phases, and is no use to a finer.
        if self.turns >= CONTINUATION.many_turns or total * (
            2 if segments == self._coarsest else 3
        ) >= len(mesh):
            return Stage(mesh, relaxed)
        return Stage(even_mesh(counts), relaxed, coarse=True)


def _relaxation_failed(state: SolverState) -> bool:
    """Did the slack controls fail to come down to the terms that they stand for?"""
    if state.converged:
        return slack_excess(state) > CONTINUATION.loose_slack
    return state.status is Status.UNBOUNDED
