"""The Pyomo solver that `--solver` names, and what it can do."""

import re
import shutil
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from quscp_dsl.backends.convex.cutting_planes import solve_in_rounds
from quscp_dsl.backends.convex.lifted import LiftedProgram
from quscp_dsl.backends.convex.pyomo_model import pyomo_model
from quscp_dsl.backends.convex.pyomo_solver import Answer, quiet_pyomo, solve_model
from quscp_dsl.backends.convex.settings import OUTSIDE
from quscp_dsl.core.errors import SolverUnavailableError, suggestion
from quscp_dsl.core.subproblem import Outcome

_REMEDY = "--solver highs is always there"


class NamedSolver:
    """Tried on two tiny problems first, so that an unfit solver is refused before the run."""

    def __init__(self, name: str) -> None:
        self._name, self._sign = name, 1.0
        known = [entry for entry in pyo.SolverFactory if not entry.startswith("_")]
        # Pyomo takes any other name for an AMPL solver on the PATH, such as bonmin.
        if name not in known and not (re.fullmatch(r"\w+", name) and shutil.which(name)):
            hint = suggestion(name, [*known, "ipopt"]) or f"; {_REMEDY}"
            raise SolverUnavailableError(f"Pyomo has no solver '{name}'{hint}")
        try:
            with quiet_pyomo():
                solver = pyo.SolverFactory(name)
                solver._version_timeout = OUTSIDE.version_query  # Pyomo's own is 2 s
                installed = solver.available(exception_flag=False)
                version = solver.version() if installed else ()
        except Exception:  # each interface fails in its own way
            installed = False
        if not installed:
            raise SolverUnavailableError(f"Pyomo's solver '{name}' is not installed; {_REMEDY}")
        release = ".".join(map(str, (version or ())[:3]))
        self.description = " ".join(filter(None, (name, release, "through Pyomo")))
        self._sign = self._multiplier_of_trial(products=[])
        if abs(abs(self._sign) - 1) > 1e-4:
            raise SolverUnavailableError(
                f"Pyomo's solver '{name}' did not solve a trial LP with multipliers; {_REMEDY}"
            )
        self._sign = round(self._sign)
        square = (0, (0.0, [(0, 1.0)]))
        self._takes_quadratic = abs(self._multiplier_of_trial(products=[square]) - 3) < 1e-4

    def solve(self, program: LiftedProgram) -> Answer:
        if program.hessian.count_nonzero() and not self._takes_quadratic:
            raise SolverUnavailableError(
                f"Pyomo's solver '{self._name}' takes no quadratic cost, and this method's "
                f"subproblems have one; {_REMEDY}"
            )
        return solve_in_rounds(lambda qp: self._call(qp.plain()), program, self._takes_quadratic)

    def _call(self, problem: dict[str, Any]) -> Answer:
        model = pyomo_model(problem)
        options: dict[str, Any] = {}
        if "highs" in self._name:  # its QP solver can cycle, and it drops small coefficients
            options = {"qp_iteration_limit": 1000 + 10 * len(model.x), "small_matrix_value": 1e-12}
        if "gurobi" in self._name:  # its simplex method can cycle
            options = {"IterationLimit": 1000 + 10 * len(model.x)}
        try:
            answer = solve_model(pyo.SolverFactory(self._name), model, options)
        except Exception as error:  # a licence, a crash, a kind of model that it refuses
            if "valid duals" in str(error):  # the appsi interfaces raise this at an iteration limit
                nothing = np.zeros(len(model.x)), np.zeros(len(model.rows))
                return Answer(Outcome.FAILED, "no multipliers", *nothing)
            cause = str(error).strip().partition("\n")[0]
            raise SolverUnavailableError(f"Pyomo's solver '{self._name}' failed: {cause}") from None
        return replace(answer, multipliers=self._sign * answer.multipliers)

    def _multiplier_of_trial(self, products: list[Any]) -> float:
        """That of `x >= 1` when `x + products` is minimised; 0 if the solver cannot say."""
        trial = {
            "bounds": [(0.0, 2.0)],
            "start": [0.0],
            "cost": (0.0, [(0, 1.0)]),
            "products": products,
            "equalities": 0,
            "rows": [(-1.0, [(0, 1.0)])],
            "cones": [],
        }
        try:
            answer = self._call(trial)
        except SolverUnavailableError:
            return 0.0
        return float(answer.multipliers[0]) if answer.status == Outcome.SOLVED else 0.0
