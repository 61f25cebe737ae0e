"""Programs without cones on PIQP, a proximal interior-point method (Schwan and others, 2023)."""

import numpy as np
import piqp
from scipy import sparse

from quscp_dsl.backends.convex.certificates import is_optimal, proves_infeasible
from quscp_dsl.backends.convex.settings import PIQP
from quscp_dsl.backends.convex.standard_form import ConicProgram
from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.subproblem import Solution


class PiqpSolver:
    """Keeps PIQP's ordering and symbolic factorisation while the pattern stays the same."""

    name = f"PIQP {piqp.__version__}"

    def __init__(self) -> None:
        self._pattern: tuple[Indices, ...] = ()
        self._solver = piqp.SparseSolver()
        self._blocks: list[_RowBlock] = []
        self._hessian: sparse.csc_matrix

    def solve(self, program: ConicProgram, iterations: int) -> Solution | None:
        """The answer within so many `iterations`, or `None` unless it passes the checks."""
        self._load(program)
        self._solver.settings.max_iter = iterations
        status, found = self._solver.solve(), self._solver.result
        multipliers = np.concatenate([-found.y, found.z_l])
        values = np.where(program.lower == program.upper, program.lower, found.x)
        if status != piqp.PIQP_PRIMAL_INFEASIBLE and is_optimal(program, values, multipliers):
            return program.solution(values, multipliers)
        if status != piqp.PIQP_SOLVED and proves_infeasible(program, multipliers):
            return program.no_solution(True, "PIQP proved that no step meets the rows")
        return None

    def _load(self, program: ConicProgram) -> None:
        """Give PIQP the program, as an update if its pattern is that of the last one.

        A variable with equal bounds has no interior, which an interior-point method needs. So its
        value is moved into the constant terms, and it stays in the program unbounded and unused.
        """
        hessian, rows, split = program.hessian, program.rows, program.cones.equalities
        is_known = program.has_pattern(self._pattern)
        if not is_known:
            self._pattern, self._solver = program.pattern, _new_solver()
            self._blocks = [_RowBlock(rows, 0, split), _RowBlock(rows, split, rows.shape[0])]
            self._hessian = sparse.csc_matrix(hessian)
        moves = program.lower < program.upper
        pinned = np.where(moves, 0.0, program.lower)
        entries, sides = rows.data * moves[rows.indices], -(program.offsets + rows @ pinned)
        kept = moves[hessian.indices] & np.repeat(moves, np.diff(hessian.indptr))
        self._hessian.data = hessian.data * kept
        (self._solver.update if is_known else self._solver.setup)(
            self._hessian,
            (program.gradient + hessian @ pinned) * moves,
            self._blocks[0].filled(entries),
            sides[:split],
            self._blocks[1].filled(entries),
            sides[split:],
            np.full(len(sides) - split, np.inf),
            np.where(moves, program.lower, -np.inf),
            np.where(moves, program.upper, np.inf),
        )


class _RowBlock:
    """Consecutive rows of a matrix, stored by columns as PIQP takes them."""

    def __init__(self, rows: sparse.csr_array, first: int, end: int) -> None:
        starts = rows.indptr[first : end + 1]
        places = np.arange(starts[0], starts[-1])
        columns, width = rows.indices[places], rows.shape[1]
        order = np.argsort(columns, kind="stable")
        owners = np.repeat(np.arange(end - first, dtype=np.int32), np.diff(starts))
        column_starts = np.searchsorted(columns[order], np.arange(width + 1)).astype(np.int32)
        self._places = places[order]
        self._matrix = sparse.csc_matrix(
            (np.zeros(len(places)), owners[order], column_starts), (end - first, width)
        )

    def filled(self, entries: Array) -> sparse.csc_matrix:
        self._matrix.data = entries[self._places]
        return self._matrix


def _new_solver() -> piqp.SparseSolver:
    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_rel = PIQP.tolerance
    settings.eps_duality_gap_abs = settings.eps_duality_gap_rel = PIQP.tolerance
    settings.preconditioner_iter = 0  # a subproblem is scaled already, and better
    return solver
