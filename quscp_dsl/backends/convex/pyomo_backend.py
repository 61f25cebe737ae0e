"""Subproblems as Pyomo models, on Ipopt or on any installed Pyomo solver."""

from collections.abc import Callable
from functools import partial

import numpy as np

from quscp_dsl.backends.convex.backend import ContinuousBackend
from quscp_dsl.backends.convex.ipopt.routes import ROUTES
from quscp_dsl.backends.convex.ipopt.strategy import solve_on_ipopt
from quscp_dsl.backends.convex.lifted import LiftedProgram, lift
from quscp_dsl.backends.convex.named_solver import NamedSolver
from quscp_dsl.backends.convex.pyomo_solver import Answer, quiet_pyomo
from quscp_dsl.core.errors import SolverUnavailableError
from quscp_dsl.core.processes.outside import output_diverted
from quscp_dsl.core.subproblem import Backend, Outcome, Solution, Subproblem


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
        with quiet_pyomo(), output_diverted():
            answer = self._solve(program)
        if answer.status == Outcome.SOLVED:
            return program.solution(answer.values, answer.multipliers)
        message = f"{self._description} ended with {answer.message}"
        return program.source.no_solution(answer.status == Outcome.INFEASIBLE, message)


def open_ipopt(routes: tuple[str, ...] = tuple(ROUTES)) -> Backend:
    """Ipopt by the first of these routes that is there."""
    for name in routes:
        if route := ROUTES[name]():
            return PyomoBackend(route.description, partial(solve_on_ipopt, route))
    if routes == ("cyipopt",):
        raise SolverUnavailableError(
            'cyipopt is not installed; run `pip install ".[cyipopt]"` in the checkout'
        )
    raise SolverUnavailableError(
        'Ipopt is not installed; run `pip install ".[ipopt]"` in the checkout, '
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
    with output_diverted():
        named = NamedSolver(solver)
    return PyomoBackend(named.description, named.solve)
