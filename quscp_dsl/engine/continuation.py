"""From one guess to one optimum: coarse grids first, kinks relaxed first, scales kept fresh."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.iteration_log import IterationLog
from quscp_dsl.engine.loop import SolverState, iterate
from quscp_dsl.engine.rule import Stop
from quscp_dsl.engine.stage import Stage, WarmStart, nodes_on_nonsmooth, warm_start_scales
from quscp_dsl.engine.stage_factory import StageFactory
from quscp_dsl.transcription.trajectory import uniform_mesh

_COARSEST = 20  # segments
_GRID_RATIO = 6
_NODES_PER_STEP = 2
_ROUGH_ITERATIONS = 80
_RESCALINGS = 25
_STALE_SCALES = 20.0  # the factor at which a stage is scaled again
_RUNAWAY = 1e14  # times the first scales
_ON_KINK = 1e-4  # of the kink's size
_FLATTERY = 1e-6  # of the cost's scale
_TIGHT = 0.05
_RESCALE = Stop("stalled", "rescale")


class RunEnded(Exception):
    """A limit ended the whole solve, not just a stage."""

    def __init__(self, stop: Stop) -> None:
        self.stop = stop


class Continuation:
    def __init__(self, factory: StageFactory, backend: Backend, log: IterationLog) -> None:
        self._factory, self._backend, self._log = factory, backend, log
        self.current: SolverState | None = None
        self.label = ""

    def start(
        self, seed_on: Callable[[Array], WarmStart], mesh: Array, coarse_first: bool
    ) -> SolverState:
        """The first attempt on the way to `mesh`."""
        wanted = coarse_first and self._backend.exact and not self._factory.published
        stage = self._stage_of(
            _COARSEST if wanted else len(mesh), mesh, bool(self._factory.relaxed)
        )
        attempt = self._factory.attempt(stage, seed_on(stage.mesh))
        # A grid much coarser than the integrator's steps would lead to another optimum.
        needed = _NODES_PER_STEP * attempt.evaluation.propagation.step_count
        if stage.rough and needed > 2 * stage.segments:
            stage = self._stage_of(needed, mesh, stage.relaxed)
            attempt = self._factory.attempt(stage, seed_on(stage.mesh))
        return attempt

    def finish(
        self, attempt: SolverState, seed_on: Callable[[Array], WarmStart], mesh: Array
    ) -> SolverState:
        """Carry an attempt through the remaining stages. `seed_on` gives the guess on any grid."""
        while True:
            attempt = self._past_walls(self._settled(attempt))
            stage, status = attempt.stage, attempt.stop.status if attempt.stop else ""
            if not stage.is_preliminary:
                return attempt
            seed = attempt.seed if attempt.converged else None
            if stage.relaxed and (
                status == "unbounded" or (seed and self._slack(attempt) > _TIGHT)
            ):
                following, seed = replace(stage, relaxed=False), None
            elif stage.rough:
                following = self._stage_of(_GRID_RATIO * stage.segments, mesh, stage.relaxed)
            elif seed:
                closeness = _ON_KINK if self._backend.exact else 10 * _ON_KINK
                on_nonsmooth = nodes_on_nonsmooth(self._factory.exact, seed, closeness)
                following = Stage(mesh, on_nonsmooth=on_nonsmooth)
            elif status == "infeasible" or not self._backend.exact:
                return attempt
            else:
                following = Stage(mesh)
            attempt = self._factory.attempt(following, seed or seed_on(following.mesh))

    @staticmethod
    def _stage_of(wanted: int, mesh: Array, relaxed: bool) -> Stage:
        """A rough stage of so many segments, if that is much less than `mesh` has."""
        if wanted * (2 if wanted == _COARSEST else 3) >= len(mesh):
            return Stage(mesh, relaxed)
        return Stage(uniform_mesh(wanted), relaxed, rough=True)

    def _slack(self, attempt: SolverState) -> float:
        """How far the slack controls are above the kinks that they stand for, on average."""
        problem = attempt.problem
        own = slice(problem.program.flowing + problem.form.user_controls, problem.program.width)
        meant = problem.form.completed(attempt.seed.trajectory).nodes[:, own]
        excess = (attempt.evaluation.values.nodes[:, own] - meant) / problem.scales.variables[own]
        return float(np.abs(excess).mean(axis=0).max())

    def _past_walls(self, attempt: SolverState) -> SolverState:
        """The better of an optimum and the one found with its cornered angles set free."""
        if not attempt.converged or self._factory.published:
            return attempt
        seed = attempt.seed.turned(attempt.problem.form)
        if seed is None:
            return attempt
        other = self._settled(self._factory.attempt(attempt.stage, seed))
        return other if other.converged and other.cost < attempt.cost else attempt

    def _settled(self, attempt: SolverState) -> SolverState:
        """Iterate on one stage, scaling it again whenever the iterate has outgrown its scales."""
        first = attempt.problem.scales.variables[attempt.problem.form.of_user]
        deadline = len(self._log.history) + _ROUGH_ITERATIONS
        good: SolverState | None = None  # converged, but in scales that may flatter it
        for left in reversed(range(_RESCALINGS)):
            self.current = attempt
            may_rescale = left > 0 and not self._factory.published
            stop = attempt.stop or self._iterated(attempt, may_rescale, deadline)
            if stop.status == "limit":
                raise RunEnded(stop)
            if self._runs_away(attempt, first):
                attempt.stop = Stop("unbounded", "runaway")
                break
            doubtful = (
                stop.status in ("converged", "stalled", "infeasible") and not attempt.stage.rough
            )
            if not (stop is _RESCALE or (may_rescale and doubtful and self._is_stale(attempt))):
                break
            good = attempt if attempt.converged else good
            attempt = self._factory.attempt(attempt.stage, attempt.seed)
        if good and attempt.stop and attempt.stop.status in ("stalled", "failed"):
            # In the sharper scales, rounding hides whatever was left to gain.
            scale = good.problem.scales.cost
            if attempt.cost > good.cost - _FLATTERY * scale:
                return good
        return attempt

    def _iterated(self, attempt: SolverState, may_rescale: bool, deadline: int) -> Stop:
        log, stage = self._log, attempt.stage
        started = len(log.history)
        origin = attempt.evaluation.point

        def interrupt() -> Stop | None:
            done = len(log.history) - started
            if stage.rough and len(log.history) >= deadline:
                return log.limit() or Stop("stalled", "no_progress")
            outgrown = np.abs(attempt.evaluation.point - origin).max() > _STALE_SCALES
            due = outgrown or (done % 10 == 9 and attempt.evaluation.violation < 1e-2)
            return log.limit() or (
                _RESCALE if may_rescale and due and self._is_stale(attempt) else None
            )

        words = [self.label, "coarse grid" * stage.rough, "kinks relaxed" * stage.relaxed]
        name = ", ".join(filter(None, words)) or "solve"
        return iterate(attempt, self._backend, interrupt, lambda it: log.record(attempt, it, name))

    def _is_stale(self, attempt: SolverState) -> bool:
        problem = attempt.problem
        fresh = warm_start_scales(problem.form, attempt.seed, attempt.evaluation.values)
        return fresh.distance(problem.scales) > _STALE_SCALES

    def _runs_away(self, attempt: SolverState, first_scales: Array) -> bool:
        """Is a nearly feasible iterate growing without limit, or only its slack controls?"""
        problem, at = attempt.problem, attempt.evaluation
        if attempt.converged or at.violation > 1e-2 * max(1.0, np.abs(at.point).max()):
            return False
        sizes = np.abs(at.values.at_nodes[problem.form.of_user]).max(axis=1)
        if np.any(sizes > _RUNAWAY * first_scales):
            return True
        return attempt.stage.relaxed and self._slack(attempt) > _STALE_SCALES / 2
