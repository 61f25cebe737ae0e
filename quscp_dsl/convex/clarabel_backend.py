"""Subproblems on Clarabel, from sparse matrices."""

import clarabel
import numpy as np
from scipy import sparse

from quscp_dsl.convex.backend import ContinuousBackend
from quscp_dsl.convex.standard_form import ConicProgram, standard_form
from quscp_dsl.subproblem import Solution, Subproblem


class ClarabelBackend(ContinuousBackend):
    def describe(self) -> str:
        return f"Clarabel {clarabel.__version__}"

    def solve(self, subproblem: Subproblem) -> Solution:
        return solve_conic(standard_form(subproblem))


def solve_conic(program: ConicProgram) -> Solution:
    identity = sparse.eye_array(len(program.gradient), format="csr")
    pinned = program.lower == program.upper
    below = np.isfinite(program.lower) & ~pinned
    above = np.isfinite(program.upper) & ~pinned
    matrix = sparse.vstack(
        [-program.rows, identity[pinned], -identity[below], identity[above]], format="csc"
    )
    sides = [program.offsets, program.lower[pinned], -program.lower[below], program.upper[above]]
    cones = [
        clarabel.ZeroConeT(program.cones.equalities),
        clarabel.NonnegativeConeT(program.cones.inequalities),
        *map(clarabel.SecondOrderConeT, program.cones.sizes),
        clarabel.ZeroConeT(int(pinned.sum())),
        clarabel.NonnegativeConeT(int(below.sum() + above.sum())),
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    answer = clarabel.DefaultSolver(
        sparse.triu(program.hessian, format="csc"),
        program.gradient,
        matrix,
        np.concatenate(sides),
        cones,
        settings,
    ).solve()
    status = str(answer.status)
    if status in ("Solved", "AlmostSolved"):
        return program.solution(np.array(answer.x), np.array(answer.z))
    return program.no_solution("PrimalInfeasible" in status, f"Clarabel ended with {status}")
