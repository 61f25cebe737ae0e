"""Mixed-integer linear programs on HiGHS's branch and cut."""

import threading
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.core.binary import MixedProgram
from quscp_dsl.core.deadline import check_deadline

_OPTIONS = {
    "output_flag": False,
    "mip_rel_gap": 1e-6,
    "mip_abs_gap": 1e-9,
    # The flow between the two nodes of a jump gives entries this small. With those, and a tighter
    # feasibility tolerance than its own, HiGHS's presolve has been seen to cut off the optimum.
    "small_matrix_value": 1e-8,
}
_WAKE_SECONDS = 0.05  # between two looks at the deadline
_PARTING_SECONDS = 0.5  # for which an interrupted solve is awaited


def highs_name() -> str:
    return f"HiGHS {highspy.Highs().version()}"


def solve_milp(
    program: MixedProgram,
    start: tuple[Indices, Array] | None,
    seconds: float,
    found: Callable[[Array], None],
) -> tuple[float, bool]:
    """See `DiscreteBackend.solve_mixed`.

    HiGHS runs in a thread, so that this one can heed Ctrl-C and the run's deadline.
    """
    highs, cancelled = highspy.Highs(), threading.Event()
    for name, value in (_OPTIONS | {"time_limit": float(seconds)}).items():
        highs.setOptionValue(name, value)
    highs.passModel(_model(program))
    if start:
        highs.setSolution(len(start[0]), start[0].astype(np.int32), start[1])

    def poll(event: Any) -> None:
        if cancelled.is_set():
            event.interrupt()

    highs.cbMipInterrupt.subscribe(poll)
    highs.cbMipImprovingSolution.subscribe(lambda it: found(np.array(it.data_out.mip_solution)))
    worker = threading.Thread(target=highs.run, name="quscp HiGHS", daemon=True)
    try:
        worker.start()
        while worker.is_alive():
            check_deadline()
            worker.join(_WAKE_SECONDS)
    finally:
        cancelled.set()
        worker.join(_PARTING_SECONDS)
    status, solution = highs.getModelStatus(), highs.getSolution()
    if status == highspy.HighsModelStatus.kInfeasible:
        return np.inf, True
    if solution.value_valid:
        found(np.array(solution.col_value))
    return float(highs.getInfo().mip_dual_bound), status == highspy.HighsModelStatus.kOptimal


def _model(program: MixedProgram) -> highspy.HighsLp:
    model, matrix, kinds = highspy.HighsLp(), program.rows.tocsc(), highspy.HighsVarType
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.offset_ = program.cost, program.offset
    model.col_lower_, model.col_upper_ = program.lower, program.upper
    model.row_lower_, model.row_upper_ = program.least, program.most
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_ = matrix.data
    model.integrality_ = [kinds.kInteger if it else kinds.kContinuous for it in program.is_integer]
    return model
