"""Three ways to Ipopt, each solving a Pyomo model: an executable, cyipopt and CasADi's build."""

import os
import re
import shutil
import subprocess
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from scipy import sparse

from quscp_dsl.backends.convex.ipopt.model_arrays import Functions, ModelArrays
from quscp_dsl.backends.convex.pyomo_solver import Answer, quiet_pyomo, solve_model
from quscp_dsl.backends.convex.settings import OUTSIDE
from quscp_dsl.core.errors import SolverUnavailableError
from quscp_dsl.core.processes.signals import signals_deferred
from quscp_dsl.core.subproblem import Outcome

Settings = dict[str, Any]
_SILENT = {"print_level": 0, "sb": "yes"}


@dataclass(frozen=True)
class Route:
    description: str
    solve: Callable[[Any, Settings], Answer]


def executable_route() -> Route | None:
    folders = [*os.get_exec_path(), *map(str, _idaes_folders())]
    path = shutil.which("ipopt", path=os.pathsep.join(folders))
    if path is None:
        return None
    version = _version_of(path)
    if version is None:  # it does not start, as when IDAES's lacks a library
        return None
    with quiet_pyomo():
        solver = pyo.SolverFactory("ipopt", executable=path)
    solver._version = version  # Pyomo would ask again, and allow it only a second or two
    description = f"Ipopt {'.'.join(map(str, version))} (executable) through Pyomo"
    return Route(description, partial(_by_executable, solver))


def cyipopt_route() -> Route | None:
    try:
        import cyipopt
    except ImportError:
        return None
    version = ".".join(map(str, cyipopt.IPOPT_VERSION))
    return Route(f"Ipopt {version} (cyipopt) through Pyomo", _by_cyipopt)


def casadi_route() -> Route | None:
    try:
        import casadi
    except ImportError:
        return None
    if not casadi.has_nlpsol("ipopt"):
        return None
    return Route(f"Ipopt (from CasADi {casadi.CasadiMeta.version()}) through Pyomo", _by_casadi)


ROUTES = {"executable": executable_route, "cyipopt": cyipopt_route, "casadi": casadi_route}


def _version_of(path: str) -> tuple[int, ...] | None:
    try:
        asked = subprocess.run([path, "-v"], capture_output=True, timeout=OUTSIDE.version_query)
    except (OSError, subprocess.TimeoutExpired):
        return None
    found = re.search(rb"ipopt\D*(\d+)\.(\d+)\.(\d+)", asked.stdout + asked.stderr, re.IGNORECASE)
    return tuple(map(int, found.groups())) if found and not asked.returncode else None


def _idaes_folders() -> list[Path]:
    """Where `idaes get-extensions` puts its solvers."""
    if "IDAES_DATA" in os.environ:
        return [Path(os.environ["IDAES_DATA"], "bin")]
    home, windows = os.environ.get("HOME"), os.environ.get("LOCALAPPDATA")
    return [
        Path(base, name, "bin") for base, name in ((home, ".idaes"), (windows, "idaes")) if base
    ]


def _by_executable(solver: Any, model: Any, settings: Settings) -> Answer:
    try:
        return solve_model(solver, model, settings)
    except (ApplicationError, OSError, ValueError) as error:
        raise SolverUnavailableError(f"{solver.executable()} failed: {error}") from None


def _by_cyipopt(model: Any, settings: Settings) -> Answer:
    import cyipopt

    arrays = ModelArrays(model)
    callbacks: Any = Functions(arrays, lambda array: array, np.concatenate)
    callbacks.jacobianstructure = lambda: arrays.jacobian_pattern
    callbacks.hessianstructure = lambda: arrays.hessian_pattern
    limits = arrays.lower, arrays.upper, arrays.floor, arrays.ceiling
    problem = cyipopt.Problem(arrays.size, len(arrays.floor), callbacks, *limits)
    for name, value in (_SILENT | settings).items():
        problem.add_option(name, value)
    with signals_deferred(), np.errstate(all="ignore"):
        values, info = problem.solve(arrays.start)
    statuses: dict[int, Any] = {0: Outcome.SOLVED, 1: Outcome.SOLVED, 2: Outcome.INFEASIBLE}
    message = info["status_msg"].decode().rstrip(".")
    multipliers = -info["mult_g"][: len(arrays.offsets)]
    return Answer(statuses.get(info["status"], Outcome.FAILED), message, values, multipliers)


def _by_casadi(model: Any, settings: Settings) -> Answer:
    import casadi

    def constant(array: Any) -> Any:
        return casadi.DM(sparse.csc_matrix(array).sorted_indices() if array.ndim == 2 else array)

    def matrix(shape: tuple[int, int], rows: Any, columns: Any, entries: Any) -> Any:
        pattern = casadi.Sparsity.triplet(*shape, rows.tolist(), columns.tolist())
        by_column = np.lexsort((rows, columns))
        return casadi.MX(pattern, entries[by_column]) if len(rows) else casadi.MX(*shape)

    arrays = ModelArrays(model)
    size, height = arrays.size, len(arrays.floor)
    functions = Functions(arrays, constant, casadi.vcat)
    x, none, factor, duals = (casadi.MX.sym("x", count) for count in (size, 0, 1, height))
    constraints = casadi.densify(functions.constraints(x))
    jacobian = matrix((height, size), *arrays.jacobian_pattern, functions.jacobian(x))
    rows, columns = arrays.hessian_pattern
    hessian = matrix((size, size), columns, rows, functions.hessian(x, duals, factor))
    options: dict[str, Any] = {
        "ipopt": _SILENT | settings,
        "jac_g": casadi.Function("jacobian", [x, none], [constraints, jacobian]),
        "hess_lag": casadi.Function("hessian", [x, none, factor, duals], [hessian]),
        "no_nlp_grad": True,
        **dict.fromkeys(("print_time", "show_eval_warnings", "calc_lam_p"), False),
    }
    problem = {"x": x, "f": functions.objective(x), "g": constraints}
    with signals_deferred():
        solver = casadi.nlpsol("subproblem", "ipopt", problem, options)
        found = solver(
            x0=arrays.start,
            lbx=arrays.lower,
            ubx=arrays.upper,
            lbg=arrays.floor,
            ubg=arrays.ceiling,
        )
    ending = solver.stats()["return_status"]
    statuses: dict[str, Any] = {
        "Solve_Succeeded": Outcome.SOLVED,
        "Solved_To_Acceptable_Level": Outcome.SOLVED,
        "Infeasible_Problem_Detected": Outcome.INFEASIBLE,
    }
    multipliers = -found["lam_g"].full().ravel()[: len(arrays.offsets)]
    return Answer(
        statuses.get(ending, Outcome.FAILED), ending, found["x"].full().ravel(), multipliers
    )
