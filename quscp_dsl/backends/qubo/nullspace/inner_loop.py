"""The inner loop: from a feasible start, a few sampled steps down one subproblem.

It is a reduced-gradient method whose search directions come from a sampler. Each sweep

1. estimates the multipliers, and stops if the optimality gap is small enough;
2. takes the nearly active constraints as coordinates, so that their bounds are a box;
3. lays a fixed-point grid in that box, and has the sampler choose a point of it;
4. takes as much of that move as is feasible and lowers the cost.
"""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.backends.qubo.nullspace.blocks import Chooser, choose_by_blocks
from quscp_dsl.backends.qubo.nullspace.coordinates import (
    PREVIOUS_STEP,
    Coordinates,
    choose_coordinates,
)
from quscp_dsl.backends.qubo.nullspace.grid import BoxProblem, lay_grid
from quscp_dsl.backends.qubo.nullspace.multipliers import estimate_multipliers, row_multipliers
from quscp_dsl.backends.qubo.nullspace.region import Region
from quscp_dsl.backends.qubo.nullspace.restoration import nearest_feasible
from quscp_dsl.backends.qubo.nullspace.settings import ACTIVE_SET, SWEEPS, Settings
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.subproblem import BudgetSpentError, Outcome, Solution, Subproblem


@dataclass
class Memory:
    """What one sweep hands to the next, also across subproblems."""

    zoom: float = 1.0  # the grid's width, against the best step of a single coordinate
    step_length: float = 1.0  # the expected length of a step
    sweeps: int = 0


class InnerLoop:
    """A feasible position in `region` that only the chooser's steps improve."""

    def __init__(
        self,
        subproblem: Subproblem,
        region: Region,
        start: Array,
        memory: Memory,
        settings: Settings,
    ) -> None:
        self._subproblem, self._region = subproblem, region
        self._memory, self._settings = memory, settings
        basis, origin = region.equalities.basis, region.equalities.origin
        self._hessian = basis.T @ (subproblem.hessian @ basis)
        self._gradient_at_origin = basis.T @ (subproblem.hessian @ origin + subproblem.gradient)
        self._cone_duals = subproblem.multipliers[subproblem.cones.linear :]
        self._previous: Array | None = None
        self._move_to(start)

    def run(self, chooser: Chooser, seed: int) -> None:
        goal = max(SWEEPS.small_gap * self._region.radius, SWEEPS.forcing * self._estimate.gap)
        for done in range(SWEEPS.most_sweeps):
            moved = self._previous is not None
            if self._estimate.gap <= goal or (moved and done >= SWEEPS.usual_sweeps):
                return
            self._memory.sweeps += 1
            try:
                self._sweep(chooser, np.random.default_rng([seed, self._memory.sweeps]))
            except BudgetSpentError:
                if moved:  # keep what was paid for; the next subproblem meets the limit again
                    return
                raise

    def solution(self) -> Solution:
        subproblem, region = self._subproblem, self._region
        step = np.clip(region.step(self._position), subproblem.lower, subproblem.upper)
        return Solution(
            Outcome.SOLVED, step, row_multipliers(subproblem, region, step, self._estimate)
        )

    @property
    def _step_length(self) -> float:
        return min(self._memory.step_length, self._region.radius)

    def _move_to(self, position: Array) -> None:
        region = self._region
        self._position = position
        self._gradient = self._gradient_at_origin + self._hessian @ position
        for _ in range(2 if region.cones.sizes else 1):  # again, with fresh rays
            self._frames = region.frames(
                position, self._cone_duals, ACTIVE_SET.near_apex * self._step_length
            )
            self._constraints = region.constraints(position, self._frames)
            self._estimate = estimate_multipliers(
                region, self._constraints, self._frames, self._gradient
            )
            self._cone_duals = self._estimate.cone_duals

    def _sweep(self, chooser: Chooser, random: np.random.Generator) -> None:
        """Sample one step, and take as much of it as is feasible and lowers the cost."""
        settings, memory = self._settings, self._memory
        coordinates = choose_coordinates(
            self._constraints,
            self._step_length if settings.bound_coordinates else 0.0,
            self._estimate.values != 0,
            self._region.radius,
            self._previous if settings.momentum else None,
        )
        problem = self._box_problem(coordinates)
        bits = chooser.bits_for(len(problem.gradient))
        kept, grid = lay_grid(problem, memory.zoom, bits, random, settings)
        names = [self._name(constraint) for constraint in coordinates.constraints]
        point = choose_by_blocks(chooser, problem, names, kept, grid, random)
        move = self._feasible_part(coordinates.directions @ point)
        achieved = -self._change(move)
        if settings.adaptive_grid:
            as_predicted = achieved > -SWEEPS.kept_gain * problem.value(point)
            zoom = memory.zoom * (SWEEPS.zoom_growth if as_predicted else SWEEPS.zoom_shrink)
            memory.zoom = min(max(zoom, SWEEPS.least_zoom), SWEEPS.most_zoom)
        if achieved > 0:
            memory.step_length = max(float(np.linalg.norm(move)), memory.step_length / 3)
            self._previous = move
            self._move_to(self._position + move)

    def _box_problem(self, coordinates: Coordinates) -> BoxProblem:
        curvature, directions = self._hessian, coordinates.directions
        if self._region.cones.sizes:
            curvature = curvature + self._frames.curvature(self._cone_duals)
        hessian = directions.T @ curvature @ directions
        hessian = (hessian + hessian.T) / 2
        if not self._settings.couplings:
            hessian = np.diag(np.diag(hessian))
        gradient = directions.T @ self._gradient
        return BoxProblem(hessian, gradient, coordinates.below, coordinates.above)

    def _feasible_part(self, sampled: Array) -> Array:
        """The better of the sampled move cut short at the first bound, and projected back."""
        longest = self._constraints.longest(sampled)
        curved = bool(self._region.cones.sizes)  # a turn leaves its cone, however short it is
        cut = self._searched(sampled, min(longest, 1.0 if curved else SWEEPS.stretch))
        moves = [self._projected(cut) if curved else cut]
        if longest < 1 and self._settings.projection:
            moves.append(self._projected(sampled))
        return min(moves, key=self._change)

    def _projected(self, move: Array) -> Array:
        end = nearest_feasible(self._region, self._position + move, self._position)
        return 0 * move if end is None else self._searched(end - self._position, 1.0)

    def _searched(self, move: Array, longest: float) -> Array:
        """The best multiple of `move` between 0 and `longest`."""
        if not self._settings.line_search:
            move = move * min(longest, 1.0)
            return move if self._change(move) < 0 else 0 * move
        fall, curvature = -self._gradient @ move, move @ self._hessian @ move
        if fall <= 0:
            return 0 * move
        return move * (longest if fall >= longest * curvature else fall / curvature)

    def _change(self, move: Array) -> float:
        return float(move @ (self._gradient + self._hessian @ move / 2))

    def _name(self, constraint: int) -> str:
        movable = self._region.equalities.movable
        if constraint == PREVIOUS_STEP:
            return "previous step"
        if constraint < len(movable):
            return self._subproblem.layout.names[movable[constraint]]
        return f"slack {constraint - len(movable)}"
