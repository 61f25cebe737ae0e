"""The constrained least-squares problems of the classical side. None has the cost's Hessian."""

import numpy as np
from scipy import sparse

from quscp_dsl.backends.convex.auto.piqp_solver import PiqpSolver
from quscp_dsl.backends.convex.clarabel_backend import solve_conic
from quscp_dsl.backends.convex.settings import PIQP
from quscp_dsl.backends.convex.standard_form import ConicProgram
from quscp_dsl.core.arrays import Array
from quscp_dsl.core.cones import Cones
from quscp_dsl.core.subproblem import Outcome, Solution


def least_squares(
    metric: sparse.sparray,
    pull: Array,
    rows: sparse.csr_array,
    offsets: Array,
    cones: Cones,
    bounds: tuple[Array, Array] | None = None,
) -> Solution:
    """Minimise `½ xᵀ metric x + pullᵀ x` in `bounds`, with `rows @ x + offsets` in `cones`."""
    size = len(pull)
    lower, upper = bounds or (np.full(size, -np.inf), np.full(size, np.inf))
    metric = sparse.csc_array(metric)
    metric.sort_indices()
    own_rows = np.arange(len(offsets))
    program = ConicProgram(metric, pull, rows, offsets, cones, lower, upper, size, own_rows)
    found = None if cones.sizes else PiqpSolver().solve(program, PIQP.most_iterations)
    # PIQP's proofs of infeasibility take the variables to be near 1, which these need not be.
    return found if found and found.status == Outcome.SOLVED else solve_conic(program)
