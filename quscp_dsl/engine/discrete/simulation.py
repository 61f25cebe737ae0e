"""Many schedules integrated side by side, from the first node to the last (single shooting)."""

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.discrete.settings import TRIAL
from quscp_dsl.transcription.problem import Evaluation, Problem
from quscp_dsl.transcription.trajectory import Values

_DIVERGED = 1e4  # a state this many scales from the reference path has diverged


class Simulator:
    """`reference` is a path near which the states are expected, such as the relaxed solution."""

    def __init__(self, problem: Problem, reference: Evaluation) -> None:
        self._problem, self._reference = problem, reference
        usual = reference.propagation.step_count // problem.segments
        self._most_steps = TRIAL.spare_steps + 10 * usual

    def simulate(self, points: Array) -> Array:
        """`points` (schedules, variables) with the states that their other variables lead to.

        A path is NaN from where it diverges.
        """
        problem, states = self._problem, slice(self._problem.program.states)
        nodes, frees = (
            (points * problem.scale)[:, problem.index.node_indices()],
            problem.index.frees,
        )
        nodes[:, :, states.stop : problem.program.flowing] = 0.0
        sets, groups = np.unique(points[:, frees], axis=0, return_inverse=True)
        for number, own in enumerate(sets * problem.scale[frees]):
            members = np.flatnonzero(groups.ravel() == number)
            nodes[members] = self._carried(nodes[members], own)
        simulated = points.copy()
        variables = problem.index.node_indices()[1:, states]
        simulated[:, variables] = nodes[:, 1:, states] / problem.scale[variables]
        return simulated

    def ends(self, pairs: Array, frees: Array, segment: int) -> Array:
        """(schedules, flowing) where a segment ends, from its (schedules, 2, width) nodes in SI."""
        ends, jumps = self._ends(pairs, frees, segment), self._problem.jumps
        if jumps and segment in jumps.segments:
            before = Values(pairs[:, 0], frees).at_nodes
            ends[:, : jumps.states] += jumps.function.value(before, self._problem.mesh[segment]).T
        return ends

    def _carried(self, nodes: Array, frees: Array) -> Array:
        """(schedules, nodes, width) `nodes` in SI, with each state integrated from the first."""
        problem, states = self._problem, slice(self._problem.program.states)
        usual = self._reference.values.nodes[:, states]
        reach = _DIVERGED * problem.scales.variables[states]
        alive = np.arange(len(nodes))
        for segment in range(problem.segments):
            ends = self.ends(nodes[alive, segment : segment + 2], frees, segment)[:, states]
            if not (is_near := (np.abs(ends - usual[segment + 1]) <= reach).all(axis=1)).all():
                nodes[alive[~is_near], segment + 1 :, states] = np.nan
                alive, ends = alive[is_near], ends[is_near]
                if not len(alive):
                    break
            nodes[alive, segment + 1, states] = ends
        return nodes

    def _ends(self, pairs: Array, frees: Array, segment: int) -> Array:
        """The flow alone. One failure makes a whole batch NaN, so such a batch is halved."""
        problem, count = self._problem, len(pairs)
        ends = problem.propagator.propagate(
            pairs[:, 0],
            pairs[:, 1, problem.program.flowing :],
            frees,
            np.full(count, problem.mesh[segment]),
            np.full(count, problem.lengths[segment]),
            self._most_steps,
        ).ends
        if count == 1 or not np.isnan(ends).all():
            return ends
        return np.vstack([self._ends(half, frees, segment) for half in np.array_split(pairs, 2)])
