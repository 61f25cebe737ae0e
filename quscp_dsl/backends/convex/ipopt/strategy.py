"""How Ipopt, a solver of smooth nonlinear programs, is set to work on a conic program.

A program without cones is solved with the adaptive barrier parameter, and again with the monotone
one if that fails. A cone is not smooth at its apex. So a program with cones is first tried with
Ipopt's Mehrotra option, and if that fails, as a series of QPs by `cutting_planes`.
"""

from dataclasses import replace
from functools import partial

from quscp_dsl.backends.convex.cutting_planes import solve_in_rounds
from quscp_dsl.backends.convex.ipopt.routes import Route, Settings
from quscp_dsl.backends.convex.lifted import LiftedProgram
from quscp_dsl.backends.convex.pyomo_model import pyomo_model
from quscp_dsl.backends.convex.pyomo_solver import Answer
from quscp_dsl.core.subproblem import Outcome

_ACCURATE = {
    "tol": 1e-11,
    "constr_viol_tol": 1e-10,
    "acceptable_tol": 1e-8,
    "acceptable_constr_viol_tol": 1e-9,
    "acceptable_iter": 5,
    "bound_relax_factor": 0.0,  # keeps each cone's s above zero
    "mu_min": 1e-12,
    "mu_strategy": "adaptive",
    "max_iter": 500,
}
# Near an apex the line search crawls, and may call a feasible program infeasible. Mehrotra's
# method has no line search. It cannot prove infeasibility, so its iterations are cut short.
_CONIC = _ACCURATE | {
    "mehrotra_algorithm": "yes",
    "bound_push": 1.0,
    "bound_mult_init_val": 100.0,
    "max_iter": 100,
}
# For the rounds of `cutting_planes`, whose corrections are magnified and so need fewer digits.
_MAGNIFIED = _ACCURATE | {"tol": 1e-9, "constr_viol_tol": 1e-8, "acceptable_constr_viol_tol": 1e-7}
_GOOD_ENOUGH = 1e-8  # an answer with a smaller error in the optimality conditions is accepted


def solve_on_ipopt(route: Route, program: LiftedProgram) -> Answer:
    """The answer to `program`, from the Ipopt that `route` reaches."""
    if program.cones:
        answer = _attempt(route, _CONIC, program)
        if answer.status == Outcome.SOLVED:
            return answer
        return solve_in_rounds(partial(_attempt, route, _MAGNIFIED), program, takes_quadratic=True)
    answer = _attempt(route, _ACCURATE, program)
    if answer.status == Outcome.FAILED:
        return _attempt(route, _ACCURATE | {"mu_strategy": "monotone"}, program)
    return answer


def _attempt(route: Route, settings: Settings, program: LiftedProgram) -> Answer:
    """One call of Ipopt with these `settings`."""
    problem, size = program.plain(), len(program.gradient)
    # Ipopt refuses more equalities than variables, even consistent ones: add idle variables.
    for index in range(size, program.equalities + 1):
        problem["bounds"].append((None, None))
        problem["start"].append(0.0)
        problem["products"].append((index, (0.0, [(index, 1.0)])))
    answer = route.solve(pyomo_model(problem), settings)
    answer = replace(answer, values=answer.values[:size])
    # At the limit of rounding Ipopt may give up on what is a good answer.
    if (
        answer.status != Outcome.SOLVED
        and program.error(answer.values, answer.multipliers) < _GOOD_ENOUGH
    ):
        return replace(answer, status=Outcome.SOLVED)
    return answer
