"""Calling a solver through Pyomo's own interfaces, quietly."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.core.processes.signals import signals_deferred
from quscp_dsl.core.subproblem import Outcome

_STATUSES: dict[str, Any] = {
    **dict.fromkeys(("optimal", "locallyOptimal", "globallyOptimal"), Outcome.SOLVED),
    **dict.fromkeys(("infeasible", "infeasibleOrUnbounded"), Outcome.INFEASIBLE),
}


@dataclass(frozen=True)
class Answer:
    """`multipliers` are those of `model.rows`, positive on an active inequality."""

    status: Outcome
    message: str
    values: Array
    multipliers: Array


@contextmanager
def quiet_pyomo() -> Iterator[None]:
    """Pyomo logs to standard output, which may be carrying `--json`."""
    logger = logging.getLogger("pyomo")
    level = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(level)


def solve_model(solver: Any, model: Any, options: dict[str, Any]) -> Answer:
    """`solver` comes from `SolverFactory`. What it raises is passed on."""
    model.dual.clear()
    with signals_deferred(), quiet_pyomo():
        results = solver.solve(model, load_solutions=False, options=options)
        ending = str(results.solver.termination_condition)
        if len(results.solution):
            with suppress(ValueError):  # Pyomo will not load the remains of an error
                model.solutions.load_from(results)
    values = np.array([variable.value for variable in model.x.values()], dtype=float)
    multipliers = np.array([model.dual.get(row, 0.0) for row in model.rows.values()], dtype=float)
    return Answer(_STATUSES.get(ending, Outcome.FAILED), ending, values, multipliers)
