"""The grids that bring a solution's error within the tolerance.

Each round inspects the best solution between its nodes, and does the first of these that is needed:

1. If the two integrators disagree, add nodes at the narrow features that the solver stepped over.
2. If a segment holds several of the model's cycles, cut it up (`oscillation`).
3. If a limit is broken, add nodes there, and perhaps rows between the nodes (`limit_rounds`).
4. If a node has caught on a feature of the path, stretch the grid (`stretching`).
5. If the objective's error is too large, by the duality gap and then by comparison with a grid
   twice as fine, spread the nodes anew (`refinement`).
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.status import Status, Stop, StopRule
from quscp_dsl.core.subproblem import Backend
from quscp_dsl.engine.mesh.broken_limits import subdivided, with_nodes_at
from quscp_dsl.engine.mesh.budget import SegmentBudget
from quscp_dsl.engine.mesh.inspection import Inspection
from quscp_dsl.engine.mesh.limit_rounds import REFINED, LimitRounds, SolveOn
from quscp_dsl.engine.mesh.oscillation import unresolved_sweeps
from quscp_dsl.engine.mesh.refinement import (
    bisected,
    concentrations,
    integrated_start,
    refined_mesh,
)
from quscp_dsl.engine.mesh.settings import ADAPTATION, OSCILLATION, STRETCHING
from quscp_dsl.engine.mesh.stretching import Stretcher, can_catch
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.options import Options
from quscp_dsl.options.general import CONVEX_BACKENDS
from quscp_dsl.transcription.between_nodes.extended_path import BetweenNodes

_ESTIMATE, _STRETCHED = "error estimate", "stretched grid"
_NOT_VERIFIED = Stop(Status.STALLED, StopRule.NOT_VERIFIED)


class MeshAdaptation:
    """Refines a converged solution's grid.

    Attributes:
        is_grid_fixed: The user or the model gave the segments, and no tolerance.
        grid_error: The objective's, from a comparison with a finer grid, if one was made.
        verifying_seconds: Of the last inspection, which the verdict would need anyway.
        failure: The solve on a finer grid that ended refinement, if one did.
    """

    def __init__(
        self, options: Options, solve_on: SolveOn, convex_solver: Callable[[], Backend] | None
    ) -> None:
        """`convex_solver` opens the back end that chooses how a grid is stretched."""
        self._options, self._solve_on = options, solve_on
        self._stretcher = convex_solver and Stretcher(
            convex_solver,
            lambda mesh, start: solve_on(mesh, start, _STRETCHED, STRETCHING.iterations),
            self.inspect,
            takes_steps=options.backend in CONVEX_BACKENDS,
            is_free=options.local,
        )
        self.tolerance = min(options.tolerance or ADAPTATION.accuracy, ADAPTATION.unacceptable)
        self.is_grid_fixed = options.segments_are_given and not options.tolerance
        self._budget = SegmentBudget(options)
        self._limits = LimitRounds(solve_on, self._stretcher, self._budget)
        self.grid_error: float | None = None
        self.verifying_seconds = 0.0
        self.failure: SolverState | None = None
        self._rounds = 0
        self._look: Inspection | None = None
        self._stretches = 0
        self._cost_before_stretch = np.inf

    @property
    def most_segments(self) -> int:
        """The size that the grid may come to have; 0 if its error is not judged."""
        return self._budget.most

    @property
    def has_started(self) -> bool:
        return self._rounds > 0

    def snapshot(self) -> dict[str, Any]:
        return {"refinements": self._rounds}

    def restore(self, saved: dict[str, Any]) -> None:
        self._rounds = int(saved["refinements"])

    def inspect(self, state: SolverState) -> Inspection:
        """The state between its nodes. The last inspection is kept."""
        if self._look is None or self._look.evaluation is not state.evaluation:
            began = time.perf_counter()
            self._look = Inspection(state, self.tolerance)
            self.verifying_seconds = time.perf_counter() - began
        return self._look

    def is_unacceptable(self, state: SolverState) -> bool:
        """Is a limit broken by too much for `converged`, on a grid that the user did not fix?"""
        look = self.inspect(state)
        is_judged = not self.is_grid_fixed and bool(np.isfinite(look.misses).all())
        return is_judged and look.violations.worst > ADAPTATION.unacceptable

    @property
    def shows_infeasibility(self) -> bool:
        """Whether the model's own constraints could not be met at the nodes of a finer grid.

        A node that has caught on a limit shows nothing, since it might pass at another time.
        """
        failure = self.failure
        if failure is None or failure.problem.form.between or can_catch(failure):
            return False
        return failure.stop_rule is StopRule.LEAST_VIOLATION

    def solutions(self, best: SolverState, unfinished: Array | None) -> Iterator[SolverState]:
        """Ever better converged solutions.

        `unfinished` is the grid on which a resumed run stopped. The first solve continues that one.
        """
        self._budget.fit_to(best.problem)
        check = None  # the solution on a grid twice as fine
        if unfinished is not None:
            resumed = self._solve_on(unfinished, best.warm_start, REFINED)
            if np.array_equal(unfinished, bisected(self.inspect(best).mesh)):
                check = resumed
            elif resumed.converged:
                yield (best := resumed)
        while self._rounds < ADAPTATION.rounds:
            self._rounds += check is None
            look = self.inspect(best)
            better, check = self._improved(look, check), None
            if better is None:
                return
            following = self.inspect(better)
            if look.agrees and not following.agrees and not len(following.features):
                # Keep the solution that the second integrator confirms.
                self._look, self.failure = look, replace(better, stop=_NOT_VERIFIED)
                return
            self.grid_error = None
            yield (best := better)

    def _improved(self, look: Inspection, check: SolverState | None) -> SolverState | None:
        """The next solution, or None if this one is good enough or cannot be bettered."""
        options = self._options
        if not look.agrees:
            return None if options.method == "published" else self._with_features_seen(look)
        if not self.most_segments:
            # A device that costs nothing is spared a finer grid only while the answer is usable.
            is_free = options.local and options.method != "published"
            if not (is_free and self.is_unacceptable(look.state)):
                return None
            self._budget.most = ADAPTATION.most_sampled_segments
        if check is not None:
            return self._with_objective_refined(look, check)
        is_broken = look.violations.worst > self.tolerance
        is_close = look.has_estimate and not is_broken and look.objective_error <= self.tolerance
        if not is_close and (mesh := self._mesh_for_cycles(look)) is not None:
            start = replace(integrated_start(look.state, mesh), between=BetweenNodes())
            return self._converged(self._solve_on(mesh, start, REFINED))
        if is_broken:
            state = self._limits.next_solve(look)
            return state and self._converged(state)
        self._limits.forget_breaches()
        if look.has_estimate and len(look.mesh) > self.most_segments + 1:
            return None  # many revolutions called for this grid; the duality gap gives its error
        if moved := self._stretched(look):
            return moved
        if is_close and not options.tolerance:
            return None
        return self._with_objective_refined(look, None)

    def _with_features_seen(self, look: Inspection) -> SolverState | None:
        """The solve with new nodes where the two integrators disagree.

        The solver may have stepped over a feature that its guess did not come near. Or its estimate
        of a step's error may have vanished by chance, which any other step avoids.
        """
        if self._rounds > ADAPTATION.feature_rounds:
            return None
        is_missed = np.abs(look.misses).max(axis=1) > ADAPTATION.same_integration / 10
        middles = (look.mesh[:-1] + look.mesh[1:])[is_missed] / 2
        nodes = look.features if len(look.features) else middles
        mesh = with_nodes_at(look.mesh, nodes) if self.most_segments else look.mesh
        return self._converged(self._solve_on(mesh, look.state.warm_start, REFINED))

    def _mesh_for_cycles(self, look: Inspection) -> Array | None:
        """A grid that follows the model's cycles; None if this one does, or none is affordable."""
        sweeps = unresolved_sweeps(look)
        self._budget.allow_affordable(look.state.problem, OSCILLATION.most_per_sweep * sweeps.sum())
        mesh = subdivided(look.mesh, OSCILLATION.per_sweep * sweeps)
        return mesh if len(look.mesh) < len(mesh) <= self.most_segments + 1 else None

    def _stretched(self, look: Inspection) -> SolverState | None:
        """The solution on a stretched grid, if that gains and the last stretch was a true gain.

        A stretch may only seem to gain, by breaking a limit between the nodes. That shows when the
        limit has been mended, and the cost is back where it was.
        """
        accuracy, cost = self.tolerance * look.objective_size, look.state.cost
        if cost >= self._cost_before_stretch - STRETCHING.least_gain * accuracy:
            return None
        state = self._stretched_by(look.state, accuracy)
        self._cost_before_stretch = cost if state else self._cost_before_stretch
        return state

    def _stretched_by(self, state: SolverState, accuracy: float) -> SolverState | None:
        """The solution on a stretched grid, if that gains a good part of `accuracy`, in SI."""
        if not self._stretcher or self._stretches >= STRETCHING.most:
            return None
        better = self._stretcher.improved(state, accuracy)
        if not better.cost < state.cost - STRETCHING.least_gain * accuracy:
            return None
        self._stretches += 1
        return better

    def _with_objective_refined(
        self, look: Inspection, check: SolverState | None
    ) -> SolverState | None:
        """`check` is the solution on a grid twice as fine, if a resumed run has it already."""
        best = look.state
        narrow = concentrations(look) if look.has_estimate else np.zeros(0)
        if check is None and len(narrow) and len(look.mesh) + len(narrow) <= self.most_segments:
            mesh = with_nodes_at(look.mesh, narrow)
            return self._converged(self._solve_on(mesh, best.warm_start, REFINED))
        halved = bisected(look.mesh)
        check = check or self._solve_on(halved, integrated_start(best, halved), _ESTIMATE)
        if not self._converged(check):
            return None
        # Where a caught node fixes the time of a feature, a finer grid gains only once stretched.
        may_double = check.problem.segments <= self.most_segments
        if may_double and (
            moved := self._stretched_by(check, self.tolerance * look.objective_size)
        ):
            self._cost_before_stretch = np.inf
            return moved
        self.grid_error, finer = refined_mesh(
            look,
            check,
            is_asked_for=bool(self._options.tolerance),
            may_coarsen=self._rounds <= ADAPTATION.free_rounds,
            most_segments=self.most_segments,
        )
        if finer is None or self._rounds >= ADAPTATION.rounds:
            return None
        state = self._solve_on(finer, integrated_start(check, finer), REFINED)
        self._cost_before_stretch = np.inf
        # New nodes that miss the source of the error leave the cost where it was.
        gain = best.cost - check.cost
        has_missed = gain > self.tolerance * look.objective_size / 2
        has_missed &= best.cost - state.cost < ADAPTATION.least_share_of_gain * gain
        if may_double and (has_missed or not state.converged):
            return check
        return self._converged(state)

    def _converged(self, state: SolverState) -> SolverState | None:
        self.failure = None if state.converged else state
        return state if state.converged else None
