"""Single shooting of one trajectory's controls, for many values of the free variables at once.

Each trial keeps the controls as functions of the share of their phase. Its states are integrated
from the first node, so it obeys the dynamics, and its cost and violations are true ones. All trials
advance together, one segment at a time.
"""

from dataclasses import dataclass, replace

import numpy as np

from quscp_dsl.compiler.compiled import Block
from quscp_dsl.core.arrays import Array, Indices, Mask
from quscp_dsl.transcription.between_nodes.extended_path import BetweenNodes
from quscp_dsl.transcription.events.phases import even_mesh, phase_count, with_boundaries
from quscp_dsl.transcription.events.settings import BREAKS
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.problem import Problem, Restrictions
from quscp_dsl.transcription.rows import block_starts
from quscp_dsl.transcription.scaling.scales import Scales
from quscp_dsl.transcription.scanning.settings import REPLAY
from quscp_dsl.transcription.trajectory import Trajectory


@dataclass(frozen=True)
class Trials:
    """The outcomes of a replay. The first axis of each array runs over the trials.

    A trial that could not be integrated has an infinite cost and violation.
    """

    frees: Array  # the user's
    states: Array  # (trials, nodes, states)
    costs: Array  # in SI, as they are minimised
    violations: Array  # the largest, scaled, at the nodes and the ends
    residuals: Array  # the data terms' derivatives by the states, which are their weighted misfits


class Replay:
    """`form` belongs to no grid. `scales` say which errors and violations are small."""

    def __init__(self, form: Formulation, path: Trajectory, scales: Scales) -> None:
        self._form, self._program = form, form.program
        self._rows = [_thinned(sample.cells.shape[1]) for sample, _ in form.samples]
        if not form.user_controls:
            path = path.on(self._least_mesh(path.frees), form.instance.holds)
        self._path, self._values = path, form.completed(path)
        own = replace(scales, path=scales.path[: self._program.path.outputs], local=None)
        self._problem = Problem(
            form, path.mesh, own, self._values, Restrictions(), REPLAY.tolerance
        )
        self.most_trials = max(REPLAY.most_values // self._values.nodes.size, 1)

    def trajectory(self, trials: Trials, number: int) -> Trajectory:
        return replace(self._path, states=trials.states[number], frees=trials.frees[number])

    def run(self, user_frees: Array) -> Trials:
        """One trial for each row of `user_frees`."""
        program = self._program
        frees = self._form.with_time_sums(user_frees.T).T
        helpers = slice(self._form.user_frees, program.frees - program.time_sums.outputs)
        frees[:, helpers] = self._values.frees[helpers]
        nodes = np.repeat(self._values.nodes[None], len(frees), axis=0)
        nodes[:, :, program.states : program.flowing] = 0.0
        self._meet_initial_conditions(nodes, frees)
        self._integrate(nodes, frees)
        residuals = self._add_sums(nodes, frees)
        if program.helper_frees.outputs:  # such as the bound on a norm in the cost
            meaning = self._form.instance.function(program.helper_frees)
            frees[:, helpers] = meaning.value(self._at_ends(nodes, frees)).T
        ends = self._problem.ends.value(self._at_ends(nodes, frees))
        violations = self._violations(nodes, frees, ends[1:])
        is_defined = np.isfinite(ends[0] + violations)
        costs, violations = (np.where(is_defined, it, np.inf) for it in (ends[0], violations))
        return Trials(user_frees, nodes[:, :, : program.states], costs, violations, residuals)

    def _least_mesh(self, frees: Array) -> Array:
        """A grid for a model without controls: nodes at its events and samples, and few others."""
        form = self._form
        mesh = even_mesh([REPLAY.segments] * phase_count(form.instance))
        places = [
            own[rows] for own, rows in zip(form.sample_places(frees), self._rows, strict=True)
        ]
        mesh = np.unique(np.concatenate([mesh, *places]))
        mesh = np.append(mesh[:-1][np.diff(mesh) > 2 * BREAKS.short], 1.0)
        mesh[0] = 0.0
        return with_boundaries(form.instance, form.on_grid(mesh, frees, BetweenNodes())[1])

    def _at_ends(self, nodes: Array, frees: Array) -> Array:
        """(inputs, trials) for the functions of the ends."""
        flat = np.hstack([nodes.reshape(len(nodes), -1), frees])
        return flat[:, self._problem.index.end_indices].T

    def _meet_initial_conditions(self, nodes: Array, frees: Array) -> None:
        """Move the first states by Newton steps, where equations tie them to the free variables."""
        ends, states, width = self._problem.ends, self._program.states, self._program.width
        is_later = np.ones(ends.kernel.inputs, dtype=bool)
        is_later[:width] = is_later[2 * width : 2 * width + self._program.frees] = False
        rows = [
            row + 1
            for row, block in block_starts(self._program.end_blocks)
            if block.cone == "zero"
            and not is_later[ends.jacobian_columns[ends.jacobian_rows == row + 1]].any()
        ]
        scales = self._problem.scales
        of_rows, of_states = scales.ends[np.array(rows, int) - 1, None], scales.variables[:states]
        slopes = ends.dense_jacobian(self._values.at_ends)[rows, :states] * of_states / of_rows
        inverse = of_states[:, None] * np.linalg.pinv(np.nan_to_num(slopes, posinf=0, neginf=0))
        for _ in range(2 if rows else 0):
            misses = ends.value(self._at_ends(nodes, frees))[rows] / of_rows
            nodes[:, 0, :states] -= (inverse @ misses).T

    def _integrate(self, nodes: Array, frees: Array) -> None:
        """Fill in the states and running integrals, segment by segment."""
        problem, flowing, states = self._problem, self._program.flowing, self._program.states
        jumps, ones = problem.jumps, np.ones(len(nodes))
        for k, (begin, length) in enumerate(zip(problem.mesh, problem.lengths, strict=False)):
            nodes[:, k + 1, :flowing] = self._advanced(
                nodes[:, k], nodes[:, k + 1, flowing:], frees, begin * ones, length * ones
            )
            if jumps and k in jumps.segments:
                inputs = np.hstack([nodes[:, k], frees]).T
                nodes[:, k + 1, :states] += jumps.function.value(inputs, begin).T

    def _advanced(
        self, starts: Array, end_controls: Array, frees: Array, begins: Array, lengths: Array
    ) -> Array:
        """(rows, flowing): where each of these segments ends, or NaN if it cannot be integrated."""
        ends = np.full((len(starts), self._program.flowing), np.nan)
        alive = np.flatnonzero(np.isfinite(starts.sum(axis=1)))
        while len(alive):
            reached = self._problem.propagator.propagate(
                starts[alive],
                end_controls[alive],
                frees[alive],
                begins[alive],
                lengths[alive],
                REPLAY.most_steps,
            )
            if reached.failure is None:
                ends[alive] = reached.ends
                break
            alive = np.delete(alive, reached.failure.segments)
        return ends

    def _add_sums(self, nodes: Array, frees: Array) -> Array:
        """Put each sum of samples into the last node. Return the residuals of those over data."""
        form, program, count = self._form, self._program, len(nodes)
        residuals = [np.zeros((count, 0))]
        do_move = form.instance.model.phases or form.instance.model.events.anchor_time is not None
        by_trial = [form.sample_places(own) for own in (frees if do_move else frees[:1])]
        for number, ((sample, terms), rows) in enumerate(
            zip(form.samples, self._rows, strict=True)
        ):
            places = np.array([own[number][rows] for own in by_trial])
            places = np.broadcast_to(places, (count, len(rows))).ravel()
            cells = np.tile(sample.cells[:, rows], count)
            inputs = np.vstack([self._inputs_at(nodes, frees, places), cells])
            total = terms.value(inputs, places)[0].reshape(count, -1).mean(axis=1)
            nodes[:, -1, program.sums.start + number] = total * sample.cells.shape[1]
            if sample.cells.size:
                slopes = terms.jacobian(inputs, places)[terms.jacobian_columns < program.states]
                residuals.append(slopes.T.reshape(count, -1))
        return np.hstack(residuals)

    def _inputs_at(self, nodes: Array, frees: Array, places: Array) -> Array:
        """(node and local frees, places): equally many `places` in each trial, in trial order."""
        mesh, flowing = self._problem.mesh, self._program.flowing
        trials = np.arange(len(nodes)).repeat(len(places) // len(nodes))
        segments = np.searchsorted(mesh[1:-1], places + BREAKS.on_node, side="right")
        lengths = np.maximum(places - mesh[segments], 0.0)
        first, last = nodes[trials, segments], nodes[trials, segments + 1]
        weights = self._form.holds.weights(lengths / self._problem.lengths[segments])
        there = first.copy()
        there[:, flowing:] += weights * (last - first)[:, flowing:]
        is_last = places >= 1.0
        there[is_last, :flowing] = last[is_last, :flowing]
        legs = np.flatnonzero((lengths > BREAKS.on_node) & ~is_last)
        there[legs, :flowing] = self._advanced(
            first[legs],
            there[legs, flowing:],
            frees[trials[legs]],
            mesh[segments[legs]],
            lengths[legs],
        )
        return self._form.local_frees.inputs(np.hstack([there, frees[trials]]).T, places)

    def _violations(self, nodes: Array, frees: Array, end_rows: Array) -> Array:
        """(trials,) the largest scaled violation of an end condition, a path row or a range."""
        problem, program, form = self._problem, self._program, self._form
        at_ends = _shortfalls(end_rows / problem.scales.ends[:, None], program.end_blocks)
        of_frees = np.broadcast_to(frees[:, None], (*nodes.shape[:2], frees.shape[1]))
        inputs = np.concatenate([nodes, of_frees], axis=2).transpose(2, 0, 1)
        fractions = np.broadcast_to(problem.mesh, nodes.shape[:2])
        rows = problem.path.value(inputs, fractions) / problem.scales.path[:, None, None]
        in_force: Mask = form.rows_in_force(problem.mesh).T[:, None]
        on_path = np.where(in_force, _shortfalls(rows, program.path_blocks), 0.0)
        own = slice(program.states)
        outside = np.maximum(form.lower[own] - nodes[..., own], nodes[..., own] - form.upper[own])
        return np.max(
            [
                at_ends.max(axis=0, initial=0.0),
                on_path.max(axis=(0, 2), initial=0.0),
                (outside / problem.scales.variables[own]).max(axis=(1, 2)),
            ],
            axis=0,
        )


def _thinned(count: int) -> Indices:
    """At most `most_rows` of so many rows, evenly spread."""
    return np.linspace(0, count - 1, min(count, REPLAY.most_rows)).round().astype(np.intp)


def _shortfalls(rows: Array, blocks: tuple[Block, ...]) -> Array:
    """How far each block of (rows, ...) is from its cone, at the block's first row."""
    found = np.zeros_like(rows)
    for start, block in block_starts(blocks):
        if not block.is_nonsmooth:
            tail = np.linalg.norm(rows[start + 1 : start + block.size], axis=0)
            found[start] = np.abs(rows[start]) if block.cone == "zero" else tail - rows[start]
    return np.maximum(found, 0.0)
