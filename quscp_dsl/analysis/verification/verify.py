"""An independent check of an answer: fly its controls, and look between the nodes."""

from dataclasses import dataclass

import numpy as np

from quscp_dsl.compiler.compiled import Statement
from quscp_dsl.core.arrays import Array
from quscp_dsl.engine.state import SolverState
from quscp_dsl.transcription.formulation import block_starts
from quscp_dsl.transcription.problem import Problem
from quscp_dsl.transcription.trajectory import Trajectory
from quscp_dsl.transcription.verifier import Verifier

VERIFIED = 1e-6  # the largest state error of a converged run
_UNSTABLE = 100.0  # growth of a scaled error over the span


@dataclass(frozen=True)
class Verification:
    state_error: float
    by_segment: bool  # the dynamics are unstable, so errors were not carried from node to node
    path_violation: float
    most_violated: Statement | None


def verifier_of(solution: SolverState) -> Verifier:
    problem, values = solution.problem, solution.evaluation.values
    integrals = values.nodes[-1, problem.program.states : problem.program.flowing]
    return Verifier(problem.form.instance, problem.form.trajectory(values, problem.mesh), integrals)


def verify(solution: SolverState) -> Verification:
    problem, verifier = solution.problem, verifier_of(solution)
    if not solution.evaluation.is_finite:
        return Verification(np.nan, False, np.nan, None)
    flowing, states = problem.program.flowing, problem.program.states
    nodes, scales = (
        solution.evaluation.values.nodes[:, :flowing],
        problem.scales.variables[:flowing],
    )
    legs = 8 if problem.segments < 100 else 4
    marks = problem.mesh[:-1] + np.linspace(0, 1, legs + 1)[:, None] * problem.lengths
    flown = [nodes[:-1]]
    for leg in range(legs):
        flown.append(verifier.propagate(flown[-1], marks[leg], marks[leg + 1], scales))
    misses = (flown[-1] - nodes[1:]) / scales
    transitions = solution.linearisation.sensitivity.matrices[:, :states, :states]
    transitions = transitions * scales[:states] / scales[:states, None]
    carried, growth = _carried(misses[:, :states], transitions)
    by_segment = not carried <= VERIFIED and not growth <= _UNSTABLE
    error = np.max([np.abs(misses).max(), 0.0 if by_segment else carried])
    fractions, inside = marks[:-1].T.ravel(), np.stack(flown[:-1], axis=1).reshape(-1, flowing)
    controls = verifier.instance.holds.sample(fractions, problem.mesh, verifier.trajectory.controls)
    between = Trajectory(fractions, inside[:, :states], controls, verifier.trajectory.frees)
    return Verification(float(error), by_segment, *_path_violation(problem, between, solution))


def _carried(misses: Array, transitions: Array) -> tuple[float, float]:
    """The largest error of one flight from the start, and the most that an error can grow.

    The misses are so small that the state-transition matrices carry them exactly.
    """
    count, states = misses.shape
    maps = np.tile(np.eye(states + 1), (count, 1, 1))
    maps[:, :states, :states], maps[:, :states, states] = transitions, misses
    reach = 1
    while reach < count:  # all running products, in a logarithmic number of array operations
        maps[reach:] = maps[reach:] @ maps[:-reach]
        reach *= 2
    sizes = np.abs(maps[:, :states])
    return float(sizes[:, :, states].max()), float(sizes[:, :, :states].max())


def _path_violation(
    problem: Problem, between: Trajectory, solution: SolverState
) -> tuple[float, Statement | None]:
    form = problem.form
    values = form.completed(between, solution.evaluation.values.frees)
    inputs = values.at_nodes
    rows = problem.path.value(inputs, between.mesh) / problem.scales.path[:, None]
    found: list[tuple[float, Statement | None]] = [(0.0, None)]
    for start, block in block_starts(problem.program.path_blocks):
        head, tail = rows[start], np.linalg.norm(rows[start + 1 : start + block.size], axis=0)
        if not block.is_nonsmooth:
            excess = np.abs(head) if block.cone == "zero" else tail - head
            found.append((float(np.nan_to_num(excess, nan=np.inf).max()), block.statement))
    outside = np.maximum(form.lower - inputs.min(axis=1), inputs.max(axis=1) - form.upper)
    for state in form.instance.model.states:
        amount = (outside / problem.scales.variables)[state.span].max()
        found.append((float(amount), Statement(f"the range of {state.name}", state.location)))
    return max(found, key=lambda entry: entry[0])
