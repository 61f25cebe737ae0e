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
        self._layout, self._cones, self._rims = layout, problem.cones, active.rims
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

    def corrected(self, point: Array, rows: Array, target: Array) -> Array:
        """`rows` are the values at `point`. A cone is to keep the room that it has at `target`."""
        error, cones = self._planes @ (rows - target), self._cones
        if self._rims.any():
            rooms = [each[cones.heads] - cones.tail_norms(each) for each in (rows, target)]
            error[-self._rims.sum() :] = (rooms[0] - rooms[1])[self._rims]
        side = np.concatenate([np.zeros(len(point)), -error])
        move = self._solver.solve(side)[: len(point)] * np.sqrt(self._mobility)
        return np.clip(point + move, self._layout.lower, self._layout.upper)
