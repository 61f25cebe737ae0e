"""Second-order corrections: the shortest move that puts active rows where the model said."""

import numpy as np
import qdldl
from scipy import sparse

from quscp_dsl.engine.optimality import ActiveSet, active_planes
from quscp_dsl.transcription.derivatives import Linearisation
from quscp_dsl.transcription.layout import CONTROL, FREE, Array
from quscp_dsl.transcription.problem import Problem

_SOFTNESS = 1e-11  # lets redundant or conflicting rows be met in the least-squares sense


class Corrector:
    """It sees the constraints only, never the cost."""

    def __init__(self, problem: Problem, at: Linearisation, active: ActiveSet, rows: Array) -> None:
        """`rows` are the values that the model predicts, where cones are linearised."""
        layout = problem.layout
        self._layout = layout
        self._planes = active_planes(active, rows, problem.cones)
        mobility = np.where(layout.kinds == FREE, 1.0 / len(problem.mesh), 1.0)
        self._mobility = mobility * ~active.variables
        self._normals = self._planes @ at.rows
        # The saddle-point form stays sparse although a free variable is in every defect.
        moving = self._normals @ sparse.diags_array(np.sqrt(self._mobility))
        height, width = moving.shape
        soft = -_SOFTNESS * sparse.eye_array(height)
        upper = sparse.block_array([[sparse.eye_array(width), moving.T], [None, soft]], format="csc")
        self._solver = qdldl.Solver(upper, upper=True)

    def corrected(self, point: Array, error: Array) -> Array:
        """`error` is the rows' values at `point` less what they should be."""
        side = np.concatenate([np.zeros(len(point)), -(self._planes @ error)])
        move = self._solver.solve(side)[: len(point)] * np.sqrt(self._mobility)
        return np.clip(point + move, self._layout.lower, self._layout.upper)
