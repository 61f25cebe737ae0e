"""Subproblems as Pyomo models, on Ipopt or on any installed Pyomo solver."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from quscp_dsl.convex.backend import ContinuousBackend
from quscp_dsl.convex.cutting_planes import solve_in_rounds
from quscp_dsl.convex.ipopt_routes import ROUTES, Route
from quscp_dsl.convex.lifted import LiftedProgram, lift
from quscp_dsl.convex.named_solver import NamedSolver
from quscp_dsl.convex.pyomo_model import pyomo_model
from quscp_dsl.convex.pyomo_solver import Answer, quiet_pyomo
from quscp_dsl.errors import SolverUnavailableError
from quscp_dsl.subproblem import Backend, Solution, Subproblem

IPOPT_SETTINGS = {
    "tol": 1e-11,
    "constr_viol_tol": 1e-10,
    "acceptable_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-9,
    "acceptable_iter": 5,
    "bound_relax_factor": 0.0,  # keeps each cone's s above zero
    "mu_min": 1e-12,
    "max_iter": 500,
    "mu_strategy": "adaptive",
}
_SECOND_TRY = IPOPT_SETTINGS | {"mu_strategy": "monotone"}
_GOOD_ENOUGH = 1e-8


class PyomoBackend(ContinuousBackend):
    def __init__(self, description: str, solve: Callable[[LiftedProgram], Answer]) -> None:
        self._description, self._solve = description, solve

    def describe(self) -> str:
        return self._description

    def solve(self, subproblem: Subproblem) -> Solution:
        program = lift(subproblem)
        if program.contradictory:
            return program.source.no_solution(True, "fixed values break a constraint")
        if not len(program.gradient):
            return program.solution(np.zeros(0), np.zeros(0))
        with quiet_pyomo():
            answer = self._solve(program)
        if answer.status == "solved":
            return program.solution(answer.values, answer.multipliers)
        message = f"{self._description} ended with {answer.message}"
        return program.source.no_solution(answer.status == "infeasible", message)


def open_ipopt(routes: tuple[str, ...] = tuple(ROUTES)) -> Backend:
    """Ipopt by the first of these routes that is there."""
    for name in routes:
        if route := ROUTES[name]():
            return PyomoBackend(route.description, partial(_on_ipopt, route))
    if routes == ("cyipopt",):
        raise SolverUnavailableError('cyipopt is not installed; run `pip install "quscp[cyipopt]"`')
    raise SolverUnavailableError(
        'Ipopt is not installed; run `pip install "quscp[ipopt]"` (in a checkout, ".[ipopt]"), '
        "put an ipopt executable on the PATH, or use --backend clarabel"
    )


def open_pyomo(solver: str | None) -> Backend:
    """The Pyomo solver of this name; without a name, Ipopt if it is there, else HiGHS."""
    if solver is None:
        try:
            return open_ipopt()
        except SolverUnavailableError:
            return open_pyomo("highs")
    if solver == "ipopt":
        return open_ipopt()
    if solver == "cyipopt":  # Pyomo's own interface to it needs a library that pip cannot install
        return open_ipopt(("cyipopt",))
    named = NamedSolver(solver)
    return PyomoBackend(named.description, partial(solve_in_rounds, named))


def _on_ipopt(route: Route, program: LiftedProgram) -> Answer:
    problem = program.plain()
    # Ipopt refuses more equalities than variables, even consistent ones: add idle variables.
    for index in range(len(program.gradient), program.equalities + 1):
        problem["bounds"].append((None, None))
        problem["start"].append(0.0)
        problem["products"].append((index, (0.0, [(index, 1.0)])))
    for settings in (IPOPT_SETTINGS, _SECOND_TRY):
        answer = route.solve(pyomo_model(problem), settings)
        answer = replace(answer, values=answer.values[: len(program.gradient)])
        if answer.status != "failed":
            break
        # At the limit of rounding Ipopt may give up on what is a good answer.
        if program.error(answer.values, answer.multipliers) < _GOOD_ENOUGH:
            return replace(answer, status="solved")
    return answer
