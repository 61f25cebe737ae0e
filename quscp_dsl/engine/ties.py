"""Whether the free variables can move at all while the controls stay as they are.

A final time with a fixed final state cannot: any move breaks the end condition, so the challenge's
simulations could show nothing. For a move dp of the free variables, the linearised defects give
the states' change by the recursion dx[k+1] = A[k] dx[k] + B[k] dp. A variable is *tied* if that
change breaks an active constraint in both directions. This only saves simulations: it is no
evidence of optimality, and any doubtful case is left to them.
"""

import numpy as np

from quscp_dsl.core.layout import DEFECT
from quscp_dsl.engine.stages.state import SolverState

_STEP = 1e-3  # of a free variable's scale: so short that only active constraints can be broken
_BROKEN = 1e-2  # of that step: the least scaled violation that ties the variable


def are_all_tied(state: SolverState) -> bool:
    """True only if every free variable of the converged `state` is clearly tied."""
    problem, rows, here = state.problem, state.linearisation.rows, state.evaluation
    form, layout, index = problem.form, problem.layout, problem.index
    first_states = slice(problem.program.states)
    # Helper variables and first states that are not pinned would have to follow the move.
    has_followers = (
        problem.program.frees > form.user_frees or problem.program.helper_controls.outputs
    )
    if has_followers or form.grid or np.any((layout.lower < layout.upper)[first_states]):
        return False
    flowing, frees = problem.program.flowing, index.free_indices
    matrices = state.linearisation.sensitivity.matrices  # (segments, flowing, inputs), in SI
    by_frees = matrices[:, :, -len(frees) :] * (_STEP * problem.scale[frees])
    changes = np.zeros((problem.segments + 1, problem.program.width, len(frees)))
    for k, transition in enumerate(matrices[:, :, :flowing]):
        changes[k + 1, :flowing] = transition @ changes[k, :flowing] + by_frees[k]
    for number, free in enumerate(frees):
        step = index.joined(changes[:, :, number], np.zeros(len(frees))) / problem.scale
        step[free] = _STEP
        for move in (step, -step):
            broken = problem.cones.violations(here.rows + rows @ move)[layout.row_kinds != DEFECT]
            outside = np.maximum(layout.lower - here.point - move, here.point + move - layout.upper)
            if not max(broken.max(initial=0.0), outside.max()) > _BROKEN * _STEP:
                return False
    return True
