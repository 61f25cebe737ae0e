"""Solving one stage: the outer loop, restarted whenever the stage's problem has to be made again.

There are four reasons for a restart, each from the iterate that was reached:
- the iterate has outgrown its scales (`stages/rescaling`);
- it converged in scales that could hide a gain that matters (the same module);
- steps crawl beside the corner of a nonsmooth term, so those nodes are held on the corner;
- free variables have moved the break points, so the grid is made again (`mesh/regridding`).
"""

from dataclasses import dataclass, replace

import numpy as np

from quscp_dsl.core.arrays import Mask
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.iteration_log import IterationLog
from quscp_dsl.engine.loop import RunEnded, iterate
from quscp_dsl.engine.mesh.regridding import Regridding
from quscp_dsl.engine.optimality import FEASIBLE
from quscp_dsl.engine.rule import Verdict
from quscp_dsl.engine.settings import CONTINUATION, RESCALING
from quscp_dsl.engine.stage_factory import StageFactory
from quscp_dsl.engine.stages import rescaling
from quscp_dsl.engine.stages.relaxation import nodes_on_nonsmooth
from quscp_dsl.engine.stages.state import SolverState


@dataclass(frozen=True)
class Effort:
    """How long the stages of one start are pursued."""

    gives_up: bool = False  # a stage ends as soon as restoration fails, since other starts remain
    most_iterations: float = np.inf  # of all its stages together, after which it has stalled


class StageSolver:
    """Solves the stages of one start after another.

    Attributes:
        current: The state that is being iterated on, or that was last.
        feasible: The last feasible iterate on a grid that is not coarse.
    """

    def __init__(self, factory: StageFactory, backend: Backend, log: IterationLog) -> None:
        self._factory, self._backend, self._log = factory, backend, log
        self.current: SolverState | None = None
        self.feasible: SolverState | None = None
        self.begin("")

    def begin(self, label: str, effort: Effort = Effort()) -> None:
        """Call before the first stage of a start. `label` names the start in the log."""
        self._label, self._gives_up = label, effort.gives_up
        self._last_iteration = len(self._log.history) + effort.most_iterations
        # Limited, since holding nodes on a corner may be undone and tried again without end.
        self._corner_searches = CONTINUATION.corner_searches * self._factory.policy.relaxes

    @property
    def is_exhausted(self) -> bool:
        """Whether the present start has used the iterations that its `Effort` allows."""
        return len(self._log.history) >= self._last_iteration

    def solve(self, state: SolverState) -> SolverState:
        """Iterate to the end of the stage, on new grids as its break points move."""
        state = self._solve_on_grids(state)
        for _ in range(RESCALING.checks * self._factory.policy.rescales):
            is_judged = state.converged and not state.stage.coarse
            stricter = rescaling.stricter_start(state) if is_judged else None
            if stricter is None:
                break
            before, state = state, self._checked(state, self._factory.create(*stricter))
            if state is before:
                break
        return state

    def _solve_on_grids(self, state: SolverState) -> SolverState:
        regridding = Regridding(self._factory.create)
        state = self._solve_on_grid(state, regridding)
        while not self.is_exhausted and (following := regridding.following(state)):
            state = self._solve_on_grid(following, regridding)
        return regridding.best(state)

    def _checked(self, state: SolverState, stricter: SolverState) -> SolverState:
        """Go on from an optimum in `stricter` scales. If that gains nothing, the optimum stands."""
        create, stage = self._factory.create, replace(state.stage, largest_cost_scale=np.inf)
        sharper = self._solve_on_grids(stricter)
        if sharper.status is Status.UNBOUNDED:
            return sharper
        if not (sharper.evaluation.violation <= FEASIBLE and sharper.cost < state.cost):
            return state
        if sharper.converged:
            return sharper
        # Steps have stopped gaining, but rounding keeps the stationarity above the sharper
        # tolerance. The stage's own tolerance then decides.
        last = self._solve_on_grids(create(stage, sharper.warm_start))
        return last if rescaling.has_gained(state, last) else state

    def _solve_on_grid(self, state: SolverState, regridding: Regridding) -> SolverState:
        """Iterate until the stage ends or needs a new grid, in fresh scales as they go stale."""
        first_scales = state.problem.scales.variables[state.problem.form.of_user]
        last_iteration = self._last_iteration
        if state.stage.coarse:
            done = len(self._log.history)
            last_iteration = min(last_iteration, done + CONTINUATION.coarse_iterations)
        converged: SolverState | None = None  # in scales that may have been too lenient
        for restarts_left in reversed(range(RESCALING.most)):
            self.current = state
            may_rescale = restarts_left > 0 and self._factory.policy.rescales
            stop = state.stop or self._iterate(state, may_rescale, last_iteration, regridding)
            if stop.status is Status.LIMIT:
                raise RunEnded(stop)
            if stop.rule is StopRule.REGRID:
                return state
            if stop.rule is StopRule.AT_CORNERS:
                stage = replace(state.stage, on_nonsmooth=self._corners(state))
                self._corner_searches -= 1
                state = self._factory.create(stage, state.warm_start)
                continue
            if rescaling.runs_away(state, first_scales):
                state.stop = Stop(Status.UNBOUNDED, StopRule.RUNAWAY)
                break
            if state.converged and rescaling.has_vanished(state, first_scales):
                break
            is_doubtful = may_rescale and rescaling.ended_in_stale_scales(state)
            if not (stop.rule is StopRule.RESCALE or is_doubtful):
                break
            converged = state if state.converged else converged
            # A cost scale that was sharpened for the old scales of the variables is void too.
            stage = replace(state.stage, largest_cost_scale=np.inf)
            state = self._factory.create(stage, state.warm_start)
        return converged if converged and rescaling.lost_to_rounding(state, converged) else state

    def _corners(self, state: SolverState) -> Mask | None:
        """(nodes, path rows): where a nonsmooth term has come to rest on its corner, if anywhere.

        Newton steps zigzag across such a corner. The relaxed stage usually finds these nodes first.
        """
        if not self._corner_searches or state.stage.relaxed or state.stage.on_nonsmooth is not None:
            return None
        nodes = nodes_on_nonsmooth(self._factory.exact, state.warm_start, CONTINUATION.crawl_radius)
        return nodes if nodes.any() else None

    def _iterate(
        self, state: SolverState, may_rescale: bool, last_iteration: float, regridding: Regridding
    ) -> Stop:
        """The outer loop, interrupted for a limit of the run or a reason to restart."""
        log, stage = self._log, state.stage
        started, origin = len(log.history), state.evaluation.point
        words = [self._label, "coarse grid" * stage.coarse, "relaxed" * stage.relaxed]
        name = ", ".join(filter(None, words)) or "solve"
        restoration_failed, short_steps = False, 0

        def record(verdict: Verdict) -> None:
            nonlocal restoration_failed, short_steps
            restoration_failed = verdict.restoration_failed
            short_steps = short_steps + 1 if verdict.radius < CONTINUATION.crawl_radius else 0
            log.record(state, verdict, name)

        def interrupt() -> Stop | None:
            here, done = state.evaluation, len(log.history) - started
            if not stage.coarse and here.violation <= FEASIBLE:
                self.feasible = replace(state)
            if limit := log.limit():
                return limit
            if restoration_failed and self._gives_up:
                return Stop(Status.INFEASIBLE, StopRule.RESTORATION_FAILED)
            if len(log.history) >= last_iteration:
                return Stop(Status.STALLED, StopRule.NO_PROGRESS)
            if done and (regrid := regridding.interrupt(state)):
                return regrid
            if short_steps == CONTINUATION.crawl_steps and self._corners(state) is not None:
                return Stop(Status.STALLED, StopRule.AT_CORNERS)
            has_gone_far = np.abs(here.point - origin).max() > RESCALING.stale_factor
            if has_gone_far and rescaling.slacks_run_away(state):
                return Stop(Status.UNBOUNDED, StopRule.RUNAWAY)
            is_due = (done + 1) % RESCALING.interval == 0
            is_due &= here.violation < RESCALING.nearly_feasible
            if may_rescale and (has_gone_far or is_due) and rescaling.is_stale(state):
                return Stop(Status.STALLED, StopRule.RESCALE)
            return None

        return iterate(state, self._backend, interrupt, record)
