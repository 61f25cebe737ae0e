"""Which grids a solve uses: the first, and those that bring its error within the tolerance.

Limits come first: while one is broken between the nodes, the grid gains nodes there, and the limit
may gain rows. The nodes round an obstacle are moved to their best time. Then comes the objective.
On an automatic grid an estimate that needs no solve may accept it. Otherwise it is compared with
that on a grid twice as fine, and the nodes are spread anew.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from quscp_dsl.compiler.instance import Instance
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.errors import OptionError
from quscp_dsl.core.status import Status
from quscp_dsl.engine.mesh.broken_limits import (
    mesh_for_limits,
    rows_between_nodes,
    with_nodes_at,
)
from quscp_dsl.engine.mesh.detours import start_for_limits
from quscp_dsl.engine.mesh.inspection import Inspection
from quscp_dsl.engine.mesh.refinement import (
    bisected,
    concentrations,
    integrated_start,
    refined_mesh,
)
from quscp_dsl.engine.mesh.settings import ADAPTATION, LIMITS, TOUCHES
from quscp_dsl.engine.mesh.touches import with_touches_moved
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.options import Options
from quscp_dsl.options.general import CONVEX_BACKENDS, MAX_SEGMENTS
from quscp_dsl.transcription.between_nodes.extended_path import BetweenNodes
from quscp_dsl.transcription.events.phases import even_mesh, phase_count
from quscp_dsl.transcription.trajectory import uniform_mesh

SolveOn = Callable[[Array, WarmStart, str], SolverState]  # a grid, a start, a label for the log
_ESTIMATE, _REFINED = "error estimate", "refined grid"


def first_mesh(instance: Instance, options: Options) -> Array:
    """The grid that a solve starts on. `segments` is for each phase, unless it has its own."""
    if not (phases := instance.model.phases):
        return uniform_mesh(options.segments)
    usual = options.segments
    if not options.segments_are_given:
        usual = min(
            max(ADAPTATION.first_segments // len(phases.each), ADAPTATION.least_in_phase), usual
        )
    own = (None if options.segments_are_the_users else phase.segments for phase in phases.each)
    counts = [segments or usual for segments in own]
    if sum(counts) + len(counts) - 1 > MAX_SEGMENTS:
        raise OptionError(
            f"{len(counts)} phases make {sum(counts)} segments and {len(counts) - 1} boundaries, "
            f"and the limit is {MAX_SEGMENTS}; use fewer segments"
        )
    return even_mesh(counts)


def most_segments(options: Options) -> int:
    """The size that refinement may take the grid to; 0 if the grid stays as it is.

    The paper's method has one grid. A device that may be paid for, or too small, gets no more
    work than was asked for.
    """
    if options.tolerance:
        return MAX_SEGMENTS // 2
    if options.segments_are_given or options.method == "published":
        return 0
    if options.backend in CONVEX_BACKENDS:
        return ADAPTATION.most_segments
    return ADAPTATION.most_sampled_segments if options.backend in ADAPTATION.local_samplers else 0


class MeshAdaptation:
    """Refines a converged solution's grid. Its attributes say how that ended."""

    def __init__(self, options: Options, solve_on: SolveOn) -> None:
        self._options, self._solve_on = options, solve_on
        self.tolerance = options.tolerance or ADAPTATION.accuracy
        self.most_segments = most_segments(options)
        self._rounds = 0
        self._is_wary = False  # a solve with rows between the nodes has failed
        self._obstacles: set[int] = set()  # the limits that have had closest approaches
        self._are_touches_placed = False
        self._look: Inspection | None = None
        self.grid_error: float | None = None  # from a comparison with a finer grid
        self.verifying_seconds = 0.0  # of the last inspection, which the verdict would need anyway
        self.failure: Status | None = None  # of the solve on a finer grid that ended refinement

    @property
    def has_started(self) -> bool:
        return self._rounds > 0

    def snapshot(self) -> dict[str, Any]:
        return {"refinements": self._rounds}

    def restore(self, saved: dict[str, Any]) -> None:
        self._rounds = int(saved["refinements"])

    def inspect(self, state: SolverState) -> Inspection:
        """The state between its nodes. The last one asked for is kept."""
        if self._look is None or self._look.evaluation is not state.evaluation:
            began = time.perf_counter()
            self._look = Inspection(state, self.tolerance)
            self.verifying_seconds = time.perf_counter() - began
        return self._look

    def solutions(self, best: SolverState, unfinished: Array | None) -> Iterator[SolverState]:
        """Ever better converged solutions.

        `unfinished` is the grid on which a resumed run stopped. The first solve continues that one.
        """
        if self.most_segments and not self._options.tolerance:
            count = phase_count(best.problem.form.instance)
            affordable = ADAPTATION.most_variables // best.problem.program.width
            self.most_segments = min(
                self.most_segments, max(affordable, 2 * self._options.segments * count)
            )
            if (grid := best.problem.form.grid) and self._options.backend in CONVEX_BACKENDS:
                self.most_segments = max(self.most_segments, ADAPTATION.per_break * grid.breaks)
        check = None
        if unfinished is not None:
            resumed = self._solve_on(unfinished, best.warm_start, _REFINED)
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
                self._look, self.failure = look, Status.STALLED  # keep the one that is verified
                return
            self.grid_error = None
            yield (best := better)

    def _improved(self, look: Inspection, check: SolverState | None) -> SolverState | None:
        """The next solution, or None if this one is good enough or cannot be bettered."""
        if not look.agrees and self._options.method != "published":
            return self._with_features_seen(look)
        if not self.most_segments or not look.agrees:
            return None
        if check is None and (moved := self._with_touches_moved(look)):
            return moved
        if check is None and look.violations.worst > self.tolerance:
            return self._with_limits_held(look)
        may_estimate = look.has_estimate and not self._options.tolerance
        if may_estimate and check is None and look.objective_error <= self.tolerance:
            return None
        return self._with_objective_refined(look, check)

    def _with_features_seen(self, look: Inspection) -> SolverState | None:
        """The solver may have stepped over a feature that its guess did not come near."""
        if self._rounds > ADAPTATION.feature_rounds:
            return None
        mesh = with_nodes_at(look.mesh, look.features) if self.most_segments else look.mesh
        return self._converged(self._solve_on(mesh, look.state.warm_start, _REFINED))

    def _with_touches_moved(self, look: Inspection) -> SolverState | None:
        self._obstacles |= {*look.state.problem.form.between.at_closest_approach}
        if self._are_touches_placed or not self._obstacles or look.violations.worst > LIMITS.deep:
            return None
        self._are_touches_placed = True
        least_gain = TOUCHES.least_gain * self.tolerance * look.objective_size
        state = with_touches_moved(
            look.state,
            self._obstacles,
            least_gain,
            lambda mesh, start: self._solve_on(mesh, start, _REFINED),
        )
        return None if state is look.state else state

    def _with_limits_held(self, look: Inspection) -> SolverState | None:
        before, between = look.state.problem.form.between, rows_between_nodes(look, self._is_wary)
        self._obstacles |= {*between.at_closest_approach}
        self._are_touches_placed &= look.violations.worst < LIMITS.large
        mesh = mesh_for_limits(look, between)
        if len(mesh) > self.most_segments + 1:
            mesh = look.mesh
            if between == before:
                return None
        state = self._solve_on(mesh, start_for_limits(look, between, mesh), _REFINED)
        if not state.converged and between and 2 * len(mesh) <= self.most_segments:
            # Rows between the nodes ask for more than the limit does, and less on a finer grid.
            mesh, self._is_wary = bisected(mesh), True
            if state.evaluation.violation < ADAPTATION.nearly_feasible:
                start = replace(state.warm_start, between=BetweenNodes(before.at_control_points))
            else:
                start = start_for_limits(look, between, mesh)
            state = self._solve_on(mesh, start, _REFINED)
        return self._converged(state)

    def _with_objective_refined(
        self, look: Inspection, check: SolverState | None
    ) -> SolverState | None:
        best = look.state
        narrow = concentrations(look) if look.has_estimate else np.zeros(0)
        if check is None and len(narrow) and len(look.mesh) + len(narrow) <= self.most_segments:
            mesh = with_nodes_at(look.mesh, narrow)
            return self._converged(self._solve_on(mesh, best.warm_start, _REFINED))
        halved = bisected(look.mesh)
        check = check or self._solve_on(halved, integrated_start(best, halved), _ESTIMATE)
        if not self._converged(check):
            return None
        self.grid_error, finer = refined_mesh(
            look,
            check,
            is_asked_for=bool(self._options.tolerance),
            may_coarsen=self._rounds <= ADAPTATION.free_rounds,
            most_segments=self.most_segments,
        )
        if finer is None or self._rounds >= ADAPTATION.rounds:
            return None
        state = self._solve_on(finer, integrated_start(check, finer), _REFINED)
        if not state.converged and check.problem.segments <= self.most_segments:
            return check
        return self._converged(state)

    def _converged(self, state: SolverState) -> SolverState | None:
        self.failure = None if state.converged else state.status
        return state if state.converged else None
