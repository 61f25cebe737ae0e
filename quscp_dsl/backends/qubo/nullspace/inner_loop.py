"""The inner loop: from a feasible start, a few sampled steps down one subproblem.

It is a reduced-gradient method whose search directions come from a sampler. Each sweep

1. estimates the multipliers, and stops if the optimality gap is small enough;
2. takes the nearly active constraints as coordinates, so that their bounds are a box;
3. lays a fixed-point grid in that box, and has the sampler choose a point of it;
4. takes as much of that move as is feasible and lowers the cost.

On a large grid, 2 and 3 are done for one window of nodes after another.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from quscp_dsl.backends.qubo.nullspace.blocks import Chooser, choose_by_blocks
from quscp_dsl.backends.qubo.nullspace.coordinates import (
    PREVIOUS_STEP,
    Coordinates,
    choose_coordinates,
)
from quscp_dsl.backends.qubo.nullspace.grid import BoxProblem, lay_grid
from quscp_dsl.backends.qubo.nullspace.multipliers import estimate_multipliers, row_multipliers
from quscp_dsl.backends.qubo.nullspace.region import ConstraintFunctions, Region
from quscp_dsl.backends.qubo.nullspace.restoration import nearest_feasible
from quscp_dsl.backends.qubo.nullspace.settings import ACTIVE_SET, SWEEPS, Settings
from quscp_dsl.backends.qubo.nullspace.windows import window_bases, window_size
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
        movable, origin = region.equalities.movable, region.equalities.origin
        self._hessian = sparse.csr_array(subproblem.hessian[:, movable])[movable]
        self._gradient_at_origin = (subproblem.hessian @ origin + subproblem.gradient)[movable]
        self._cone_duals = subproblem.multipliers[subproblem.cones.linear :]
        self._previous: Array | None = None
        self._move_to(start)

    def run(self, chooser: Chooser, seed: int) -> None:
        """Sweep until the optimality gap has fallen far enough, or the sweeps stop gaining."""
        goal = max(SWEEPS.small_gap * self._region.radius, SWEEPS.forcing * self._estimate.gap)
        # A sweep in windows is many calls, and near the end the engine may need no more than one.
        is_brief = not self._is_whole(chooser) and self._estimate.gap < SWEEPS.brief_gap
        gained = 0.0
        for done in range(SWEEPS.most_sweeps):
            moved = self._previous is not None
            if self._estimate.gap <= goal or (moved and done >= SWEEPS.usual_sweeps):
                return
            self._memory.sweeps += 1
            try:
                gain = self._sweep(chooser, np.random.default_rng([seed, self._memory.sweeps]))
            except BudgetSpentError:
                if moved:  # keep what was paid for; the next subproblem meets the limit again
                    return
                raise
            gained += max(gain, 0.0)
            if 0 < gain < SWEEPS.worthwhile * gained or (gained and is_brief):
                return

    def solution(self) -> Solution:
        """The subproblem's answer at the present position, with estimated multipliers."""
        subproblem, region = self._subproblem, self._region
        step = np.clip(region.step(self._position), subproblem.lower, subproblem.upper)
        return Solution(
            Outcome.SOLVED, step, row_multipliers(subproblem, region, step, self._estimate)
        )

    @property
    def _step_length(self) -> float:
        return min(self._memory.step_length, self._region.radius)

    def _move_to(self, position: Array) -> None:
        """Set the position, and find the gradient, the constraints and the multipliers there."""
        region = self._region
        self._position = position
        gradient = self._gradient_at_origin + self._hessian @ position
        self._gradient = region.equalities.projected(gradient)
        for _ in range(2 if region.cones.sizes else 1):  # again, with fresh rays
            self._frames = region.frames(
                position, self._cone_duals, ACTIVE_SET.near_apex * self._step_length
            )
            self._constraints = region.constraints(position, self._frames)
            self._estimate = estimate_multipliers(
                region, self._constraints, self._frames, self._gradient
            )
            self._cone_duals = self._estimate.cone_duals

    def _sweep(self, chooser: Chooser, random: np.random.Generator) -> float:
        """Sample a move and take as much of it as is feasible. Returns the fall in the cost."""
        settings, memory = self._settings, self._memory
        sampled, promised = self._sampled(chooser, random)
        move = self._feasible_part(sampled)
        achieved = -self._change(move)
        if settings.adaptive_grid:
            as_predicted = achieved > SWEEPS.kept_gain * promised
            zoom = memory.zoom * (SWEEPS.zoom_growth if as_predicted else SWEEPS.zoom_shrink)
            memory.zoom = min(max(zoom, SWEEPS.least_zoom), SWEEPS.most_zoom)
        memory.step_length = max(float(np.linalg.norm(sampled)), memory.step_length / 3)
        if achieved > 0:
            self._previous = move
            self._move_to(self._position + move)
        return achieved

    def _is_whole(self, chooser: Chooser) -> bool:
        """Is the grid small enough to need no windows?"""
        region = self._region
        block = chooser.capacity // chooser.bits_for(region.freedoms + 1)
        return region.freedoms < window_size(region, block)

    def _sampled(self, chooser: Chooser, random: np.random.Generator) -> tuple[Array, float]:
        """The sampled move, and the fall in the cost that the sampler's model promises for it.

        The move is the sum of the windows' samples. Each window sees the moves of those before it.
        """
        region, settings, active = self._region, self._settings, self._estimate.values != 0
        step_length = self._step_length if settings.bound_coordinates else 0.0
        curvature = self._hessian
        if region.cones.sizes:
            curvature = curvature + self._frames.curvature(self._cone_duals)
        bits = chooser.bits_for(region.freedoms + 1)
        is_whole = self._is_whole(chooser)
        capacity = chooser.capacity if is_whole else chooser.split_capacity
        size = window_size(region, capacity // bits)
        bases = (
            [region.basis]
            if is_whole
            else window_bases(region, self._constraints, step_length, active, size, random)
        )
        previous = self._previous if settings.momentum else None
        move, gain = np.zeros(region.size), 0.0
        for basis in bases:
            now = self._constraints.after(move)
            coordinates = choose_coordinates(
                ConstraintFunctions(now.slopes @ basis, now.below, now.above),
                step_length,
                active,
                region.radius,
                None if previous is None else previous @ basis,
            )
            gradient = (self._gradient + curvature @ move) @ basis
            problem = self._box_problem(coordinates, basis.T @ (curvature @ basis), gradient)
            kept, grid = lay_grid(problem, self._memory.zoom, bits, random, settings)
            names = [self._name(constraint) for constraint in coordinates.constraints]
            point = choose_by_blocks(chooser, problem, names, kept, grid, capacity, random)
            move += basis @ (coordinates.directions @ point)
            gain -= problem.value(point)
        return move if is_whole else region.equalities.projected(move), gain

    def _box_problem(self, coordinates: Coordinates, hessian: Array, gradient: Array) -> BoxProblem:
        """The cost in `coordinates`, from its `hessian` and `gradient` in a window's basis."""
        directions = coordinates.directions
        hessian = directions.T @ hessian @ directions
        hessian = (hessian + hessian.T) / 2
        if not self._settings.couplings:
            hessian = np.diag(np.diag(hessian))
        return BoxProblem(hessian, gradient @ directions, coordinates.below, coordinates.above)

    def _feasible_part(self, sampled: Array) -> Array:
        """The better of the sampled move cut short at the first bound, and projected back."""
        longest = self._constraints.longest(sampled)
        curved = bool(self._region.cones.sizes)  # a turn leaves its cone, however short it is
        cut = self._searched(sampled, min(longest, 1.0 if curved else SWEEPS.stretch))
        moves = [self._projected(cut)]
        if longest < 1 and self._settings.projection:
            moves.append(self._projected(sampled))
        return min(moves, key=self._change)

    def _projected(self, move: Array) -> Array:
        """The best part of the move to the feasible point that is nearest to the end of `move`."""
        end = nearest_feasible(self._region, self._position + move, self._position)
        return 0 * move if end is None else self._searched(end - self._position, 1.0)

    def _searched(self, move: Array, longest: float) -> Array:
        """The best multiple of `move` between 0 and `longest`."""
        if not self._settings.line_search:
            move = move * min(longest, 1.0)
            return move if self._change(move) < 0 else 0 * move
        fall, curvature = -self._gradient @ move, move @ (self._hessian @ move)
        if fall <= 0:
            return 0 * move
        return move * (longest if fall >= longest * curvature else fall / curvature)

    def _change(self, move: Array) -> float:
        """The change in the subproblem's cost over `move`."""
        return float(move @ (self._gradient + self._hessian @ move / 2))

    def _name(self, constraint: int) -> str:
        """The label in a QUBO of the coordinate that stands for this constraint."""
        movable = self._region.equalities.movable
        if constraint == PREVIOUS_STEP:
            return "previous step"
        if constraint < len(movable):
            return self._subproblem.layout.names[movable[constraint]]
        return f"slack {constraint - len(movable)}"
