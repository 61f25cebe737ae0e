"""Reading the solution of the relaxed program.

The relaxed program replaces each nonsmooth term, such as |u|, by a slack control s with s >= |u|.
Its solution also solves the model as written if s = |u| at every node.
"""

import numpy as np

from quscp_dsl.core.arrays import Mask
from quscp_dsl.engine.stages.state import SolverState
from quscp_dsl.engine.stages.warm_start import WarmStart
from quscp_dsl.transcription.formulation import Formulation
from quscp_dsl.transcription.rows import block_starts


def slack_excess(state: SolverState) -> float:
    """The mean over the nodes of |slack - term|, scaled, for the worst slack control."""
    problem = state.problem
    first = problem.program.flowing + problem.form.user_controls
    own = slice(first, first + problem.program.helper_controls.outputs)
    meant = problem.form.completed(state.warm_start.trajectory).nodes[:, own]
    excess = (state.evaluation.values.nodes[:, own] - meant) / problem.scales.variables[own]
    return float(np.abs(excess).mean(axis=0).max(initial=0.0))


def nodes_on_nonsmooth(form: Formulation, start: WarmStart, closeness: float) -> Mask:
    """(nodes, path rows): where a relaxed solution is at the corner of each nonsmooth term.

    A term is at its corner where its arguments are below `closeness` times their typical size.
    """
    trajectory, values = start.trajectory, form.completed(start.trajectory)
    rows = np.abs(form.path.value(values.at_nodes, trajectory.mesh))
    scales = start.scales_for(form, values).variables
    sizes = form.path.slope_sizes(values.at_nodes, trajectory.mesh, scales).max(axis=1)
    on_nonsmooth = np.zeros(rows.shape[::-1], dtype=bool)
    for row, block in block_starts(form.program.path_blocks):
        if block.is_nonsmooth:
            own = slice(row, row + block.size)
            on_nonsmooth[:, row] = rows[own].max(axis=0) <= closeness * sizes[own].max()
    return on_nonsmooth
