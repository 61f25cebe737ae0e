"""The inner loop: from a feasible start, a few sampled steps down one subproblem."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from quscp_dsl.qubo.default.coordinates import Coordinates, choose_coordinates
from quscp_dsl.qubo.default.grid import BoxProblem, lay_grid, strain
from quscp_dsl.qubo.default.multipliers import balance, row_multipliers
from quscp_dsl.qubo.default.region import Region
from quscp_dsl.qubo.default.restoration import nearest_feasible
from quscp_dsl.qubo.default.settings import Settings
from quscp_dsl.qubo.form import Encoding, PenaltyForm
from quscp_dsl.subproblem import Solution, Subproblem
from quscp_dsl.transcription.layout import Array

FORCING = 0.3  # a subproblem is done when this much of its gap is left
MAX_SWEEPS = 5
STRETCH = 2.0  # the line search's longest multiple of a sampled step
REACH = 1.0
MOMENTUM = 0.5
USED = 0.15
LOW = 0.5


class Chooser(Protocol):
    """What picks a point of a grid: a sampler, or on `qup` a continuous solver."""

    @property
    def bits(self) -> int: ...

    @property
    def block_size(self) -> int:
        """The most coordinates in one call."""

    def choose(self, form: PenaltyForm, encoding: Encoding) -> Array: ...


@dataclass
class Memory:
    """What one sweep hands to the next, also across subproblems."""

    zoom: float = 1.0  # the grid's width, against the best step of a single coordinate
    reach: float = 1.0  # the expected length of a step
    sweeps: int = 0


class Descent:
    """A feasible position in `region` that only the chooser's steps improve."""

    def __init__(
        self,
        subproblem: Subproblem,
        region: Region,
        start: Array,
        memory: Memory,
        settings: Settings,
    ) -> None:
        self._memory = memory
        self.subproblem, self.region, self.settings = subproblem, region, settings
        basis, origin = region.equalities.basis, region.equalities.origin
        self._hessian = basis.T @ (subproblem.hessian @ basis)
        self._gradient_at_origin = basis.T @ (subproblem.hessian @ origin + subproblem.gradient)
        self._cone_duals = subproblem.multipliers[subproblem.cones.linear :]
        self._previous: Array | None = None
        self._move_to(start)

    def run(self, chooser: Chooser, seed: int, enough: float) -> None:
        """Sweep until the gap has fallen to `enough`, or by the forcing factor."""
        goal = max(enough, FORCING * self._balance.gap)
        memory, progress = self._memory, 0
        for attempt in range(3 * MAX_SWEEPS):
            if self._balance.gap <= goal or (progress and attempt >= MAX_SWEEPS):
                return
            memory.sweeps += 1
            progress += self._sweep(chooser, memory, np.random.default_rng([seed, memory.sweeps]))

    def solution(self) -> Solution:
        subproblem = self.subproblem
        step = np.clip(self.region.step(self.position), subproblem.lower, subproblem.upper)
        forces = self._balance.forces
        multipliers = row_multipliers(subproblem, self.region, step, forces, self._cone_duals)
        return Solution("solved", step, multipliers)

    def _move_to(self, position: Array) -> None:
        self.position = position
        self._gradient = self._gradient_at_origin + self._hessian @ position
        short = 0.05 * min(self._memory.reach, self.region.span)
        for _ in range(2 if self.region.cones.sizes else 1):  # again, with fresh rays
            self._frames = self.region.frames(position, self._cone_duals, short)
            self._gauges = self.region.gauges(position, self._frames)
            self._balance = balance(self.region, self._gauges, self._frames, self._gradient)
            self._cone_duals = self._balance.cone_duals

    def _sweep(self, chooser: Chooser, memory: Memory, random: np.random.Generator) -> bool:
        """One call for each block of coordinates. Did the cost fall?"""
        settings = self.settings
        coordinates = choose_coordinates(
            self._gauges,
            min(memory.reach, self.region.span) if settings.bound_coordinates else 0.0,
            self._balance.forces != 0,
            self.region.span,
            self._previous if settings.momentum else None,
        )
        problem = self._box_problem(coordinates)
        gain = problem.largest_gain()
        if gain <= 0:
            return False
        energy = 3 * gain * memory.zoom**2
        kept, grid = lay_grid(problem, energy, chooser.bits, random, settings)
        names = self._names(coordinates)
        point = np.zeros(len(names))
        blocks = -(-len(kept) // chooser.block_size)
        shuffled = np.roll(np.arange(len(kept)), random.integers(len(kept) + 1) * (blocks > 1))
        for block in np.array_split(shuffled, blocks) if blocks else []:
            own = kept[block]
            form = PenaltyForm(
                tuple(names[index] for index in own),
                problem.hessian[np.ix_(own, own)],
                problem.gradient[own] + problem.hessian[own] @ point,
            )
            sample = chooser.choose(form, Encoding(grid.lower[block], grid.step[block], grid.bits))
            point[own] = sample

        sampled = coordinates.directions @ point
        promised = -point @ (problem.gradient + problem.hessian @ point / 2)
        move = self._feasible_part(sampled)
        achieved = -self._change(move)
        if settings.adaptive_grid:
            strained = strain(problem, kept, grid, point[kept])
            memory.zoom = _next_zoom(memory.zoom, strained, promised, achieved)
        if achieved <= 0:
            return False
        memory.reach = max(REACH * float(np.linalg.norm(move)), memory.reach / 3)
        self._previous = move if self._previous is None else move + MOMENTUM * self._previous
        self._move_to(self.position + move)
        return True

    def _box_problem(self, coordinates: Coordinates) -> BoxProblem:
        curvature = self._hessian
        if len(self._cone_duals):
            curvature = curvature + self._frames.curvature(self._cone_duals)
        directions = coordinates.directions
        hessian = directions.T @ curvature @ directions
        hessian = (
            (hessian + hessian.T) / 2 if self.settings.curvature else np.diag(np.diag(hessian))
        )
        gradient = directions.T @ self._gradient
        return BoxProblem(hessian, gradient, coordinates.below, coordinates.above)

    def _feasible_part(self, sampled: Array) -> Array:
        """The best of the sampled move cut short at the first bound, and projected back."""
        longest = self._gauges.longest(sampled)
        cut = self._searched(sampled, min(longest, STRETCH))
        if not len(self._cone_duals) and (longest >= 1 or not self.settings.projection):
            return cut
        moves = [np.zeros(len(sampled))]
        trials = [cut, sampled] if longest < 1 and self.settings.projection else [cut]
        if len(self._cone_duals) and longest >= 1:
            trials = [sampled]
        for trial in trials:
            end = nearest_feasible(self.region, self.position + trial, self.position)
            if end is not None:
                moves.append(self._searched(end - self.position, 1.0))
        return min(moves, key=self._change)

    def _searched(self, move: Array, longest: float) -> Array:
        """The best multiple of `move` between 0 and `longest`."""
        if not self.settings.line_search:
            move = move * min(longest, 1.0)
            return move if self._change(move) < 0 else 0 * move
        descent, curvature = -self._gradient @ move, move @ self._hessian @ move
        if descent <= 0:
            return 0 * move
        return move * (longest if descent >= longest * curvature else descent / curvature)

    def _change(self, move: Array) -> float:
        return float(move @ (self._gradient + self._hessian @ move / 2))

    def _names(self, coordinates: Coordinates) -> list[str]:
        movable, first_row = self.region.equalities.movable, self.subproblem.cones.equalities
        names = self.subproblem.layout.names
        return [
            "previous step"
            if gauge < 0
            else names[movable[gauge]]
            if gauge < len(movable)
            else f"row {first_row + gauge - len(movable)}"
            for gauge in coordinates.gauges
        ]


def _next_zoom(zoom: float, strained: float, promised: float, achieved: float) -> float:
    """`strained` is the share of the moved coordinates that the grid's edge held back."""
    if promised <= 0 or achieved < 0.25 * promised:
        return max(0.6 * zoom, 0.01)
    if strained > USED or zoom < LOW:
        return min(1.4 * zoom, 100.0)
    return zoom if strained else max(zoom / 1.4, LOW)
