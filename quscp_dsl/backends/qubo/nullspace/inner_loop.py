"""The inner loop: from a feasible start, a few sampled steps down one subproblem."""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.backends.qubo.nullspace.blocks import Chooser, choose_by_blocks
from quscp_dsl.backends.qubo.nullspace.coordinates import (
    PREVIOUS_STEP,
    Coordinates,
    choose_coordinates,
)
from quscp_dsl.backends.qubo.nullspace.grid import BoxProblem, lay_grid
from quscp_dsl.backends.qubo.nullspace.multipliers import balance, row_multipliers
from quscp_dsl.backends.qubo.nullspace.region import Region
from quscp_dsl.backends.qubo.nullspace.restoration import nearest_feasible
from quscp_dsl.backends.qubo.nullspace.settings import Settings
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.subproblem import BudgetSpentError, Solution, Subproblem

FORCING = 0.5  # a subproblem is done when this share of its gap is left
SMALL_GAP = 2e-5  # of the trust region; below what the engine asks for
USUAL_SWEEPS, MOST_SWEEPS = 5, 15  # the second applies while no sweep has lowered the cost
STRETCH = 2.0  # the line search's longest multiple of a sampled step
LEAST_ZOOM, MOST_ZOOM = 0.01, 1.2
SHORT = 0.05  # of the reach: a cone this near its apex may take a new ray


@dataclass
class Memory:
    """What one sweep hands to the next, also across subproblems."""

    zoom: float = 1.0  # the grid's width, against the best step of a single coordinate
    reach: float = 1.0  # the expected length of a step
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
        goal = max(SMALL_GAP * self._region.span, FORCING * self._balance.gap)
        for done in range(MOST_SWEEPS):
            moved = self._previous is not None
            if self._balance.gap <= goal or (moved and done >= USUAL_SWEEPS):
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
        return Solution("solved", step, row_multipliers(subproblem, region, step, self._balance))

    @property
    def _reach(self) -> float:
        return min(self._memory.reach, self._region.span)

    def _move_to(self, position: Array) -> None:
        region = self._region
        self._position = position
        self._gradient = self._gradient_at_origin + self._hessian @ position
        for _ in range(2 if region.cones.sizes else 1):  # again, with fresh rays
            self._frames = region.frames(position, self._cone_duals, SHORT * self._reach)
            self._gauges = region.gauges(position, self._frames)
            self._balance = balance(region, self._gauges, self._frames, self._gradient)
            self._cone_duals = self._balance.cone_duals

    def _sweep(self, chooser: Chooser, random: np.random.Generator) -> None:
        """Sample one step, and take as much of it as is feasible and lowers the cost."""
        settings, memory = self._settings, self._memory
        coordinates = choose_coordinates(
            self._gauges,
            self._reach if settings.bound_coordinates else 0.0,
            self._balance.forces != 0,
            self._region.span,
            self._previous if settings.momentum else None,
        )
        problem = self._box_problem(coordinates)
        bits = chooser.bits_for(len(problem.gradient))
        kept, grid = lay_grid(problem, memory.zoom, bits, random, settings)
        names = [self._name(gauge) for gauge in coordinates.gauges]
        point = choose_by_blocks(chooser, problem, names, kept, grid, random)
        move = self._feasible_part(coordinates.directions @ point)
        achieved = -self._change(move)
        if settings.adaptive_grid:
            as_promised = achieved > -0.25 * problem.value(point)
            zoom = memory.zoom * (2.0 if as_promised else 0.7)
            memory.zoom = min(max(zoom, LEAST_ZOOM), MOST_ZOOM)
        if achieved > 0:
            memory.reach = max(float(np.linalg.norm(move)), memory.reach / 3)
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
        longest = self._gauges.longest(sampled)
        curved = bool(self._region.cones.sizes)  # a turn leaves its cone, however short it is
        cut = self._searched(sampled, min(longest, 1.0 if curved else STRETCH))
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

    def _name(self, gauge: int) -> str:
        movable = self._region.equalities.movable
        if gauge == PREVIOUS_STEP:
            return "previous step"
        if gauge < len(movable):
            return self._subproblem.layout.names[movable[gauge]]
        return f"slack {gauge - len(movable)}"
