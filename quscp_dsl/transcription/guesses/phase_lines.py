"""Straight lines through what is known of each state at the ends of each phase."""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.transcription.events.phases import (
    boundary_nodes,
    even_mesh,
    phase_count,
    with_boundaries,
)
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.guesses.settings import GUESS
from quscp_dsl.transcription.rows import block_starts
from quscp_dsl.transcription.trajectory import Trajectory


class PhaseLines:
    """The states of the plain guess for a model with phases.

    `points` are the fractions of the first and the last node of each phase, in turn. A state is
    known at a point if an equality gives it from the free variables alone, if a range suggests it,
    or if the model guesses it there. Between known points it runs straight, apart from its jumps.
    """

    def __init__(self, form: Formulation, suggested: Array) -> None:
        """`suggested` holds a value for each input of the ends' functions, or NaN."""
        instance, program = form.instance, form.program
        assert instance.model.phases
        self._form, self._freed = form, instance.model.phases.freed
        self.points = with_boundaries(instance, even_mesh([1] * phase_count(instance)))
        self._places = self._places_of_inputs()
        self._suggested = np.full((len(self.points), program.states), np.nan)
        for index, place in self._places.items():
            if not np.isnan(suggested[index]):
                self._suggested[place] = suggested[index]
        self._fixing = self._rows_that_fix_one()

    def states(self, mesh: Array, frees: Array, written: Array, fallback: Array) -> Array:
        """(nodes, states) on `mesh`.

        `written` (points, states) are the model's own guesses, or NaN. A state that is known
        nowhere starts at its entry in `fallback`.
        """
        known = np.where(np.isnan(self._suggested), written, self._suggested)
        inputs = np.zeros(self._form.ends.kernel.inputs)
        frees_and_helpers = self._form.with_time_sums(frees)
        inputs[2 * self._form.program.width :][: len(frees_and_helpers)] = frees_and_helpers
        inputs[list(self._places)] = 0.0
        rows, slopes = self._form.ends.value(inputs), self._form.ends.dense_jacobian(inputs)
        for row, index in self._fixing:
            if np.isfinite(value := -rows[row] / slopes[row, index]):
                known[self._places[index]] = value
        known[0] = np.where(np.isnan(known).all(axis=0), fallback, known[0])
        return self._lines(mesh, known, self._settled_gains(known, frees))

    def with_freed(self, frees: Array, at_points: Array) -> Array:
        """The frees, with those of jumps taken from the states (points, states)."""
        frees = frees.copy()
        for state, phase, free in self._freed:
            frees[free] = at_points[2 * phase, state]
        return frees

    def _lines(self, mesh: Array, known: Array, gains: Array) -> Array:
        """(nodes, states): straight between `known` points, plus each boundary's jump `gains`."""
        so_far = np.vstack([np.zeros(known.shape[1]), np.cumsum(gains, axis=0)])
        without = known - np.repeat(so_far, 2, axis=0)
        columns = [np.interp(mesh, self.points[it == it], it[it == it]) for it in without.T]
        return np.column_stack(columns) + so_far[self._form.instance.phase_of(mesh)]

    def _settled_gains(self, known: Array, frees: Array) -> Array:
        """(boundaries, states): gains that agree with the jumps on the lines that have those gains.

        This is the fixed point of gains = jumps(lines(gains)), found by damped iteration.
        """
        gains = np.zeros((len(known) // 2 - 1, known.shape[1]))
        if not self._form.jumps:
            return gains
        miss = self._gains(self._lines(self.points, known, gains), frees)
        shares = np.ones(known.shape[1])
        for _ in range(GUESS.jump_steps if miss.any() else 0):
            trial = gains + shares * miss
            left = self._gains(self._lines(self.points, known, trial), frees) - trial
            # A jump passes a change on to the next, so only the worst miss is judged.
            worst = np.abs(miss).argmax(axis=0), np.arange(len(shares))
            is_better = np.abs(left[worst]) <= (1 - 0.75 * shares) * np.abs(miss[worst])
            gains, miss = np.where(is_better, (trial, left), (gains, miss))
            shares = np.where(is_better, shares, shares / 2)
            if not np.any(np.abs(miss) > GUESS.nudge * np.abs(gains)):
                break
        return gains

    def _gains(self, states: Array, frees: Array) -> Array:
        """(boundaries, states): the jumps from (points, states) `states`; 0 for a freed state."""
        form = self._form
        assert form.jumps
        path = Trajectory(self.points, states, np.zeros((len(states), form.user_controls)), frees)
        gains = form.jumps.value(form.completed(path).at_nodes, self.points).T[1:-1:2]
        for state, phase, _ in self._freed:
            gains[phase - 1, state] = 0.0
        return np.nan_to_num(gains, posinf=0.0, neginf=0.0)

    def _places_of_inputs(self) -> dict[int, tuple[int, int]]:
        """(point, state) for each input of the ends' functions that is the value of a state."""
        form, program = self._form, self._form.program
        places = {}
        for state in form.instance.model.states:
            for index in range(state.start, state.start + state.size):
                places[index] = 2 * state.phases[0], index
                places[program.width + index] = 2 * state.phases[-1] + 1, index
        at_boundaries = zip(*boundary_nodes(form.instance, self.points), strict=True)
        for number, (point, index) in enumerate(at_boundaries, program.width + form.size):
            if index < program.states:
                places[number] = int(point), int(index)
        for index, phase, free in self._freed:
            places[2 * program.width + free] = 2 * phase, index
        return places

    def _rows_that_fix_one(self) -> list[tuple[int, int]]:
        """(output, input) for each end equality that is linear in one state at one point, and
        otherwise uses only frees.
        """
        form, ends, found = self._form, self._form.ends, []
        program = form.program
        given = np.r_[: form.user_frees, program.frees - program.time_sums.outputs : program.frees]
        frees = set(2 * program.width + given) - set(self._places)
        curved = set(ends.hessian_rows[ends.hessian_rows == ends.hessian_columns].tolist())
        for start, block in block_starts(form.program.end_blocks):
            used = set(ends.jacobian_columns[ends.jacobian_rows == start + 1].tolist()) - frees
            if block.cone == "zero" and len(used) == 1 and used <= set(self._places):
                (index,) = used
                weights = np.eye(ends.kernel.outputs)[start + 1]
                own = (ends.hessian_rows == index) & (ends.hessian_columns == index)
                ones = np.ones(ends.kernel.inputs)
                if index not in curved or not ends.hessian(ones, 0.0, weights)[own].any():
                    found.append((start + 1, index))
        return found
