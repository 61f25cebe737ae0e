"""Iterating on one stage, which is scaled again whenever the iterate outgrows its scales."""

from dataclasses import replace

import numpy as np

from quscp_dsl.core.arrays import Array, Mask
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.iteration_log import IterationLog
from quscp_dsl.engine.loop import RunEnded, iterate
from quscp_dsl.engine.mesh.regridding import REGRID, Regridding
from quscp_dsl.engine.optimality import FEASIBLE
from quscp_dsl.engine.rule import Verdict
from quscp_dsl.engine.settings import CONTINUATION, RESCALING
from quscp_dsl.engine.stage_factory import StageFactory
from quscp_dsl.engine.stages.relaxation import nodes_on_nonsmooth, slack_excess
from quscp_dsl.engine.stages.state import SolverState

GAVE_UP = Stop(Status.INFEASIBLE, StopRule.LEAST_VIOLATION, "Restoration failed")
_AT_CORNERS = Stop(Status.STALLED, StopRule.NO_PROGRESS)
_RESCALE = Stop(Status.STALLED, StopRule.RESCALE)


class StageSolver:
    def __init__(self, factory: StageFactory, backend: Backend, log: IterationLog) -> None:
        self._factory, self._backend, self._log = factory, backend, log
        self.current: SolverState | None = None
        self.feasible: SolverState | None = None  # the last feasible iterate on a final grid
        self.begin("", gives_up=False)

    def begin(self, label: str, gives_up: bool) -> None:
        """Before the stages of one start. `label` is for the log, before the kind of stage.

        If it `gives_up`, a stage ends as soon as restoration fails, since there are other guesses.
        """
        self._label, self._gives_up = label, gives_up
        # Limited, since holding terms on their corners may have to be undone.
        self._corner_searches = CONTINUATION.corner_searches * self._factory.policy.relaxes

    def solve(self, state: SolverState) -> SolverState:
        """Iterate to the end of the stage, on new grids as its break points move."""
        regridding = Regridding(self._factory.create)
        while following := regridding.following(state := self._solve(state, regridding)):
            state = following
        return regridding.best(state)

    def _solve(self, state: SolverState, regridding: Regridding) -> SolverState:
        first_scales = state.problem.scales.variables[state.problem.form.of_user]
        deadline = len(self._log.history) + CONTINUATION.coarse_iterations
        converged: SolverState | None = None  # in scales that may have been too lenient
        for left in reversed(range(RESCALING.most)):
            self.current = state
            may_rescale = left > 0 and self._factory.policy.rescales
            stop = state.stop or self._iterate(state, may_rescale, deadline, regridding)
            if stop.status is Status.LIMIT:
                raise RunEnded(stop)
            if stop is REGRID:
                return state
            if stop is _AT_CORNERS:
                stage = replace(state.stage, on_nonsmooth=self._corners(state))
                self._corner_searches -= 1
                state = self._factory.create(stage, state.warm_start)
                continue
            if _runs_away(state, first_scales):
                state.stop = Stop(Status.UNBOUNDED, StopRule.RUNAWAY)
                break
            if state.converged and _has_vanished(state, first_scales):
                break
            if not (stop is _RESCALE or (may_rescale and _ended_in_stale_scales(state))):
                break
            converged = state if state.converged else converged
            state = self._factory.create(state.stage, state.warm_start)
        return converged if converged and _lost_to_rounding(state, converged) else state

    def _corners(self, state: SolverState) -> Mask | None:
        """The nodes that have come to rest on the corner of a nonsmooth term, if any have.

        Newton steps zigzag across such a corner. A relaxed solution usually finds them first.
        """
        if not self._corner_searches or state.stage.relaxed or state.stage.on_nonsmooth is not None:
            return None
        nodes = nodes_on_nonsmooth(self._factory.exact, state.warm_start, CONTINUATION.crawl_radius)
        return nodes if nodes.any() else None

    def _iterate(
        self, state: SolverState, may_rescale: bool, deadline: int, regridding: Regridding
    ) -> Stop:
        log, stage = self._log, state.stage
        started, origin = len(log.history), state.evaluation.point

        failed, short_steps = False, 0

        def record(verdict: Verdict) -> None:
            nonlocal failed, short_steps
            failed = verdict.restoration_failed
            short_steps = short_steps + 1 if verdict.radius < CONTINUATION.crawl_radius else 0
            log.record(state, verdict, name)

        def interrupt() -> Stop | None:
            if not stage.coarse and state.evaluation.violation <= FEASIBLE:
                self.feasible = replace(state)
            if limit := log.limit():
                return limit
            if failed and self._gives_up:
                return GAVE_UP
            if stage.coarse and len(log.history) >= deadline:
                return Stop(Status.STALLED, StopRule.NO_PROGRESS)
            here, done = state.evaluation, len(log.history) - started
            if done and (regrid := regridding.interrupt(state)):
                return regrid
            if short_steps == CONTINUATION.crawl_steps and self._corners(state) is not None:
                return _AT_CORNERS
            outgrown = np.abs(here.point - origin).max() > RESCALING.stale_factor
            is_time = (done + 1) % RESCALING.interval == 0
            due = is_time and here.violation < RESCALING.nearly_feasible
            return _RESCALE if may_rescale and (outgrown or due) and _is_stale(state) else None

        words = [self._label, "coarse grid" * stage.coarse, "relaxed" * stage.relaxed]
        name = ", ".join(filter(None, words)) or "solve"
        return iterate(state, self._backend, interrupt, record)


def _is_stale(state: SolverState) -> bool:
    problem = state.problem
    fresh = state.warm_start.scales_for(problem.form, state.evaluation.values)
    return fresh.distance(problem.scales) > RESCALING.stale_factor


def _ended_in_stale_scales(state: SolverState) -> bool:
    """These verdicts rest on scaled tolerances, so they are checked again in fresh scales."""
    scaled = state.status in (Status.CONVERGED, Status.STALLED, Status.INFEASIBLE)
    return scaled and state.stop is not GAVE_UP and not state.stage.coarse and _is_stale(state)


def _has_vanished(state: SolverState, first_scales: Array) -> bool:
    """Is a variable's optimum zero? Each rescaling would then find a smaller scale for it."""
    form = state.problem.form
    usual = np.minimum(first_scales, form.declared_units[form.of_user])
    return bool(np.any(state.problem.scales.variables[form.of_user] < RESCALING.vanished * usual))


def _lost_to_rounding(state: SolverState, converged: SolverState) -> bool:
    """Did the sharper scales of `state` only lose the verdict, and gain nothing?"""
    margin = RESCALING.rounding * converged.problem.scales.cost
    margin += RESCALING.last_digits * abs(converged.cost)
    return state.status in (Status.STALLED, Status.FAILED) and state.cost > converged.cost - margin


def _runs_away(state: SolverState, first_scales: Array) -> bool:
    """Is a nearly feasible iterate growing without limit, or are its slack controls?"""
    here = state.evaluation
    size = max(1.0, np.abs(here.point).max())
    if state.converged or here.violation > RESCALING.nearly_feasible * size:
        return False
    sizes = np.abs(here.values.at_nodes[state.problem.form.of_user]).max(axis=1)
    if np.any(sizes > RESCALING.runaway * first_scales):
        return True
    return state.stage.relaxed and slack_excess(state) > RESCALING.stale_factor / 2
