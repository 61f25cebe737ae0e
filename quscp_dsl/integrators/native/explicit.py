"""The DOP853 step of `integrators.explicit`, which has the formulas, on lanes.

Tangents are (stages, variables, colours), and `jacobians` are (stages, entries of the Jacobian),
already multiplied by the step's length.
"""

import numpy as np

from quscp_dsl.integrators.dop853 import COUPLING, ERROR_3, ERROR_5, NODES, STAGES, WEIGHTS
from quscp_dsl.integrators.explicit import TIME_ROUNDING, ExplicitStepper
from quscp_dsl.integrators.native.model import (
    HEAD,
    LENGTH,
    Model,
    Plan,
    Sparsity,
    evaluate,
    stage_size,
)
from quscp_dsl.kernels.native.memory import add_multiple, clear, copy
from quscp_dsl.kernels.native.subset import Floats, Lanes, Vectors, fabs, lanes, sqrt

ORDER = ExplicitStepper.order
IS_EXPLICIT = True
STAGE_NODES = NODES
_ROWS = np.vstack([COUPLING, WEIGHTS])


def plan_for(sparsity: Sparsity) -> Plan | None:
    """The scratch memory and the cost of a step, for dynamics of this pattern."""
    size = sparsity.flowing * sparsity.width
    cost = STAGES * (4 * size + len(sparsity.rows) * sparsity.width)
    return Plan(scratch=STAGES * size, cost=cost, elimination=None)


def advance(
    model: Model,
    plan: Plan,
    origin: Vectors,
    record: Vectors,
    tolerance: Vectors,
    change: Vectors,
    registers: Vectors,
    slopes: Vectors,
) -> Lanes:
    """Fill in the record's states and the `change`, and return the error over the tolerance."""
    flowing, length, value = model.sparsity.flowing, record[LENGTH], model.rates.value
    for i in range(STAGES):
        stage = record + HEAD + i * stage_size(model)
        for r in range(flowing):
            stage[r] = origin[r] + _combined(_ROWS + i * STAGES, i, slopes + r, flowing)
        evaluate(model, value, stage, registers)
        for r in range(flowing):
            slopes[i * flowing + r] = registers[value.outputs[r]] * length
    fifth, third, rounding = lanes(0.0), lanes(0.0), TIME_ROUNDING / (length + 1e-280)
    for r in range(flowing):
        change[r] = _combined(WEIGHTS, STAGES, slopes + r, flowing)
        allowed = tolerance[r] + fabs(change[r]) * rounding
        part = _combined(ERROR_5, STAGES, slopes + r, flowing) / allowed
        fifth += part * part
        part = _combined(ERROR_3, STAGES, slopes + r, flowing) / allowed
        third += part * part
    return fifth / sqrt(fifth + 0.01 * third + 1e-300)


def _combined(weights: Floats, count: int, slopes: Vectors, stride: int) -> Lanes:
    """`Σ weights[j] * k_j` over the first `count` stages, whose slopes k lie `stride` apart."""
    total = lanes(0.0)
    for j in range(count):
        total += weights[j] * slopes[j * stride]
    return total


def push_forward(
    model: Model, plan: Plan, jacobians: Vectors, tangents: Vectors, start: Vectors, slopes: Vectors
) -> None:
    """Carry `start` over the step in place, and fill in the flowing rows of `tangents`."""
    sparsity, entries = model.sparsity, model.rates.jacobian.count
    width = sparsity.width
    size = sparsity.flowing * width
    clear(slopes, STAGES * size)
    for i in range(STAGES):
        own = tangents + i * sparsity.variables * width
        copy(own, start, size)
        _add_slopes(own, i, slopes, size)
        for e in range(entries):
            row, column = slopes + i * size + sparsity.rows[e] * width, sparsity.columns[e]
            add_multiple(row, jacobians[i * entries + e], own + column * width, width)
    _add_slopes(start, STAGES, slopes, size)


def _add_slopes(target: Vectors, stage: int, slopes: Vectors, size: int) -> None:
    """Add `Σ a_ij k_j` for this stage i to `target`. The stage after the last has the weights b."""
    for j in range(stage):
        if _ROWS[stage * STAGES + j] != 0.0:
            add_multiple(target, lanes(_ROWS[stage * STAGES + j]), slopes + j * size, size)


def pull_back(
    model: Model,
    plan: Plan,
    jacobians: Vectors,
    adjoint: Vectors,
    weights: Vectors,
    pulled: Vectors,
) -> None:
    """Carry `adjoint` back over the step in place, and fill in `weights` (stages, flowing)."""
    sparsity, entries = model.sparsity, model.rates.jacobian.count
    flowing = sparsity.flowing
    clear(weights, STAGES * flowing)
    for i in range(STAGES):
        add_multiple(weights + i * flowing, lanes(WEIGHTS[i]), adjoint, flowing)
    for i in range(STAGES - 1, -1, -1):
        clear(pulled, flowing)
        for e in range(entries):
            if sparsity.columns[e] < flowing:
                weight = weights[i * flowing + sparsity.rows[e]]
                pulled[sparsity.columns[e]] += weight * jacobians[i * entries + e]
        for j in range(i):
            add_multiple(weights + j * flowing, lanes(_ROWS[i * STAGES + j]), pulled, flowing)
        add_multiple(adjoint, lanes(1.0), pulled, flowing)
