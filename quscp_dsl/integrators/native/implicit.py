"""The Radau IIA step of `integrators.implicit`, which has the formulas, on lanes.

Newton's matrix `I - h a ⊗ J` is stored with a 5 by 5 block for each entry of the rates' Jacobian J,
so that `block_lu` can factorise it on the pattern of the dynamics. Vectors of the stages are
therefore ordered (flowing, stages).

Where the Jacobian of the states that feed back is constant, as in a linear model with a quadratic
cost, Newton's matrix is factorised once for each step.
"""

from functools import lru_cache

import numpy as np

from quscp_dsl.integrators import implicit
from quscp_dsl.integrators.native.block_lu import (
    elimination_for,
    factorise,
    place,
    solve,
    solve_transposed,
)
from quscp_dsl.integrators.native.model import (
    HEAD,
    LENGTH,
    Elimination,
    Model,
    Plan,
    Sparsity,
    evaluate,
    stage_size,
)
from quscp_dsl.kernels.native.memory import clear, copy
from quscp_dsl.kernels.native.operations import maximum
from quscp_dsl.kernels.native.program import run
from quscp_dsl.kernels.native.subset import Lanes, Vectors, any_lane, fabs, lanes

STAGES, ORDER, IS_EXPLICIT = implicit.STAGES, implicit.ImplicitStepper.order, False
STAGE_NODES, _COUPLING, _START_SLOPE = implicit.NODES, implicit.COUPLING, implicit.START_SLOPE
_BLOCK = STAGES * STAGES
_MOST_BLOCKS = 10_000  # with more, LAPACK on the dense matrix is as quick


@lru_cache(maxsize=32)
def plan_for(sparsity: Sparsity) -> Plan | None:
    """The pivot order, scratch memory and cost of a step; None if the dynamics are too dense."""
    flowing, width, rows, columns = (
        sparsity.flowing,
        sparsity.width,
        sparsity.rows,
        sparsity.columns,
    )
    pattern = np.zeros((flowing, sparsity.variables), dtype=bool)
    pattern[rows, columns] = True
    elimination = elimination_for(pattern[:, :flowing])
    if elimination.blocks > _MOST_BLOCKS:
        return None
    sides = STAGES * (flowing + 1) * (width + 2) + _BLOCK
    return Plan(
        scratch=elimination.blocks * _BLOCK + sides + STAGES * len(rows),
        cost=elimination.blocks * _BLOCK * (width + 4 * STAGES),
        elimination=elimination,
    )


def _factorised(model: Model, plan: Plan, jacobians: Vectors, matrix: Vectors) -> None:
    """Build Newton's matrix for the stage equations in `matrix`, and factorise it there."""
    sparsity, entries, elimination = model.sparsity, model.rates.jacobian.count, plan.elimination
    clear(matrix, elimination.blocks * _BLOCK)
    for r in range(sparsity.flowing):
        for i in range(STAGES):
            matrix[place(STAGES, elimination, r, r) + i * (STAGES + 1)] = 1.0
    for e in range(entries):
        if sparsity.columns[e] < sparsity.flowing:
            block = matrix + place(STAGES, elimination, sparsity.rows[e], sparsity.columns[e])
            for k in range(_BLOCK):
                block[k] -= _COUPLING[k] * jacobians[k % STAGES * entries + e]
    factorise(STAGES, elimination, matrix, matrix + elimination.blocks * _BLOCK)


def advance(
    model: Model,
    plan: Plan,
    origin: Vectors,
    record: Vectors,
    tolerance: Vectors,
    change: Vectors,
    registers: Vectors,
    matrix: Vectors,
) -> Lanes:
    """Fill in the record's states and the `change`, and return the error over the tolerance."""
    flowing, length = model.sparsity.flowing, record[LENGTH]
    value, jacobian = model.rates.value, model.rates.jacobian
    spare = matrix + plan.elimination.blocks * _BLOCK
    changes = spare + _BLOCK
    update = changes + STAGES * flowing
    jacobians = update + STAGES * flowing
    clear(changes, STAGES * flowing)
    unsettled = lanes(0.0)
    for iteration in range(implicit.NEWTON_STEPS + 1):
        for i in range(STAGES):
            for r in range(flowing):
                record[HEAD + i * stage_size(model) + r] = origin[r] + changes[r * STAGES + i]
        is_settled = not any_lane((unsettled > implicit.NEWTON_SHARE) & (length > 0.0))
        if (iteration == implicit.NEWTON_STEPS) | ((iteration > 0) & is_settled):
            break
        is_fresh = (iteration == 0) | (model.sparsity.is_affine == 0)
        for k in range(STAGES * flowing):
            update[k] = -changes[k]
        for j in range(STAGES):
            evaluate(model, value, record + HEAD + j * stage_size(model), registers)
            for r in range(flowing):
                slope = registers[value.outputs[r]] * length
                for i in range(STAGES):
                    update[r * STAGES + i] += _COUPLING[i * STAGES + j] * slope
            if is_fresh:
                run(jacobian, registers)
                for e in range(jacobian.count):
                    jacobians[j * jacobian.count + e] = registers[jacobian.outputs[e]] * length
        if is_fresh:
            _factorised(model, plan, jacobians, matrix)
        solve(STAGES, plan.elimination, matrix, update, 1, spare)
        unsettled = lanes(0.0)
        for k in range(STAGES * flowing):
            changes[k] += update[k]
            unsettled = maximum(unsettled, fabs(update[k] / tolerance[k // STAGES]))
    evaluate(model, value, origin, registers)
    for r in range(flowing):
        change[r] = changes[r * STAGES + STAGES - 1]
        defect = registers[value.outputs[r]] * length
        for i in range(STAGES):
            defect -= _START_SLOPE[i] * changes[r * STAGES + i]
        update[r] = implicit.DAMPING * defect
    _damp(model, plan.elimination, jacobians, update, matrix, spare)
    for r in range(flowing):
        unsettled = maximum(unsettled, fabs(update[r] / tolerance[r]) / implicit.CAUTION)
    return unsettled


def _damp(
    model: Model,
    plan: Elimination,
    slopes: Vectors,
    error: Vectors,
    matrix: Vectors,
    spare: Vectors,
) -> None:
    """Replace `error` by `(I - γ h J)⁻¹ error`, where `slopes` are the entries of h J."""
    sparsity = model.sparsity
    clear(matrix, plan.blocks)
    for r in range(sparsity.flowing):
        matrix[place(1, plan, r, r)] = 1.0
    for e in range(model.rates.jacobian.count):
        if sparsity.columns[e] < sparsity.flowing:
            entry = place(1, plan, sparsity.rows[e], sparsity.columns[e])
            matrix[entry] -= implicit.DAMPING * slopes[e]
    factorise(1, plan, matrix, spare)
    solve(1, plan, matrix, error, 1, spare)


def push_forward(
    model: Model, plan: Plan, jacobians: Vectors, tangents: Vectors, start: Vectors, matrix: Vectors
) -> None:
    """Carry `start` over the step in place, and fill in the flowing rows of `tangents`."""
    sparsity, entries = model.sparsity, model.rates.jacobian.count
    width = sparsity.width
    size, stage = sparsity.flowing * width, sparsity.variables * width
    _factorised(model, plan, jacobians, matrix)
    sides = matrix + plan.elimination.blocks * _BLOCK
    for m in range(size):
        for i in range(STAGES):
            sides[m * STAGES + i] = start[m]
    for e in range(entries):
        if sparsity.columns[e] >= sparsity.flowing:
            for j in range(STAGES):
                given = tangents + j * stage + sparsity.columns[e] * width
                for c in range(width):
                    forcing = jacobians[j * entries + e] * given[c]
                    side = sides + (sparsity.rows[e] * width + c) * STAGES
                    for i in range(STAGES):
                        side[i] += _COUPLING[i * STAGES + j] * forcing
    solve(STAGES, plan.elimination, matrix, sides, width, sides + size * STAGES)
    for i in range(STAGES):
        for m in range(size):
            tangents[i * stage + m] = sides[m * STAGES + i]
    copy(start, tangents + (STAGES - 1) * stage, size)


def pull_back(
    model: Model,
    plan: Plan,
    jacobians: Vectors,
    adjoint: Vectors,
    weights: Vectors,
    matrix: Vectors,
) -> None:
    """Carry `adjoint` back over the step in place, and fill in `weights` (stages, flowing)."""
    flowing = model.sparsity.flowing
    _factorised(model, plan, jacobians, matrix)
    side = matrix + plan.elimination.blocks * _BLOCK
    clear(side, STAGES * flowing)
    for r in range(flowing):
        side[r * STAGES + STAGES - 1] = adjoint[r]
    solve_transposed(STAGES, plan.elimination, matrix, side, side + STAGES * flowing)
    clear(adjoint, flowing)
    clear(weights, STAGES * flowing)
    for r in range(flowing):
        for i in range(STAGES):
            adjoint[r] += side[r * STAGES + i]
            for j in range(STAGES):
                weights[j * flowing + r] += _COUPLING[i * STAGES + j] * side[r * STAGES + i]
