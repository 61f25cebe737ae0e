"""The derivatives of `integrators.sensitivity`, which has the formulas, on lanes.

First derivatives take one call of `forward`. Second derivatives take `backward`, for the weight of
each stage's rates, and then `forward` again. The tangents are thus computed twice and never stored,
so memory does not grow with the square of the states times the steps.

Each routine takes the records from `first` to `stop`, so that Python can see a Ctrl-C in between.
`work` carries a group's state from one call to the next.
"""

from quscp_dsl.integrators.native.model import (
    HEAD,
    LENGTH,
    TAKEN,
    Model,
    Plan,
    Sparsity,
    evaluate,
    stage_size,
)
from quscp_dsl.kernels.native.memory import add_multiple, clear, gather, scatter
from quscp_dsl.kernels.native.program import prepare
from quscp_dsl.kernels.native.subset import Floats, Ints, Static, Vectors, where


def work_size(model: Model, stages: int) -> int:
    """The vectors of `work` that either routine needs, before the stepper's own scratch."""
    sparsity, rates = model.sparsity, model.rates
    tangents = (sparsity.flowing + stages * sparsity.variables) * sparsity.width
    curvature = sparsity.curved * (sparsity.curved + 1)
    return (
        rates.registers + stages * rates.jacobian.count + rates.hessian.count + tangents + curvature
    )


def _jacobians(
    stages: Static, model: Model, record: Vectors, registers: Vectors, jacobians: Vectors
) -> None:
    """The rates' Jacobian at each stage, times the step's length; 0 in lanes that rejected it."""
    code = model.rates.jacobian
    for i in range(stages):
        evaluate(model, code, record + HEAD + i * stage_size(model), registers)
        for e in range(code.count):
            entry = registers[code.outputs[e]] * record[LENGTH]
            jacobians[i * code.count + e] = where(record[TAKEN] > 0.0, entry, 0.0)


def _seed(stages: Static, model: Model, record: Vectors, tangents: Vectors) -> None:
    """Fill in the tangents of the controls and frees at each stage, which follow from the hold."""
    sparsity = model.sparsity
    flowing, controls, colours = sparsity.flowing, sparsity.controls, sparsity.colours
    for i in range(stages):
        share = record[HEAD + (i + 1) * stage_size(model) - 1]
        for v in range(flowing, sparsity.variables):
            row = tangents + (i * sparsity.variables + v) * sparsity.width
            clear(row, sparsity.width)
            row[colours[v + controls]] = 1.0
            if v < flowing + controls:
                row[colours[v + controls]] = share * model.is_linear[v - flowing]
                row[colours[v]] = 1.0 - row[colours[v + controls]]


def _add_curvature(sparsity: Sparsity, entries: Vectors, tangents: Vectors, total: Vectors) -> None:
    """Add the lower triangle of `tangentsᵀ H tangents` to `total`, from the `entries` of H."""
    size, starts = sparsity.curved, sparsity.reach_starts
    bent = total + size * size
    for a in range(sparsity.variables):
        if sparsity.hessian_starts[a] < sparsity.hessian_starts[a + 1]:
            clear(bent, size)
            for e in range(sparsity.hessian_starts[a], sparsity.hessian_starts[a + 1]):
                b, entry = sparsity.hessian_columns[e], entries[sparsity.hessian_entries[e]]
                for k in range(starts[b], starts[b + 1]):
                    slope = tangents[b * sparsity.width + sparsity.reach_colours[k]]
                    bent[sparsity.reach[k]] += entry * slope
            for k in range(starts[a], starts[a + 1]):
                slope = tangents[a * sparsity.width + sparsity.reach_colours[k]]
                add_multiple(total + sparsity.reach[k] * size, slope, bent, sparsity.reach[k] + 1)


def forward(
    method: Static,
    model: Model,
    plan: Plan,
    records: Vectors,
    tags: Ints,
    first: int,
    stop: int,
    count: int,
    weights: Vectors,
    is_second: int,
    results: Floats,
    work: Vectors,
) -> None:
    """Each segment's (flowing, colours) first derivatives, or its (curved, curved) second ones.

    `tags` has a row of -1 before the first record's and after the last's.
    """
    sparsity, rates = model.sparsity, model.rates
    flowing, width, size = sparsity.flowing, sparsity.width, sparsity.curved
    jacobians = work + rates.registers
    start = jacobians + method.STAGES * rates.jacobian.count + rates.hessian.count
    tangents = start + flowing * width
    total = tangents + method.STAGES * sparsity.variables * width
    prepare(rates, work)
    for n in range(first, stop):
        record, group = records + n * (HEAD + method.STAGES * stage_size(model)), tags[2 * n + 2]
        if group != tags[2 * n]:
            clear(start, flowing * width)
            clear(total, size * size * is_second)
            for r in range(flowing):
                start[r * width + sparsity.colours[r]] = 1.0
        _jacobians(method.STAGES, model, record, work, jacobians)
        _seed(method.STAGES, model, record, tangents)
        method.push_forward(model, plan, jacobians, tangents, start, total + size * (size + 1))
        for i in range(method.STAGES * is_second):
            for r in range(flowing):
                weight = weights[(n * method.STAGES + i) * flowing + r]
                work[rates.inputs + 1 + r] = weight * record[LENGTH]
            evaluate(model, rates.hessian, record + HEAD + i * stage_size(model), work)
            for e in range(rates.hessian.count):
                jacobians[e] = where(record[TAKEN] > 0.0, work[rates.hessian.outputs[e]], 0.0)
            _add_curvature(sparsity, jacobians, tangents + i * sparsity.variables * width, total)
        if group != tags[2 * n + 4]:
            if is_second:
                for p in range(size):
                    for q in range(p):
                        total[q * size + p] = total[p * size + q]
                scatter(results, size * size, count, group, total)
            else:
                scatter(results, flowing * width, count, group, start)


def backward(
    method: Static,
    model: Model,
    plan: Plan,
    records: Vectors,
    tags: Ints,
    first: int,
    stop: int,
    count: int,
    weights: Vectors,
    adjoints: Floats,
    work: Vectors,
) -> None:
    """Pull `adjoints` back through the records, last first.

    `weights` (records, stages, flowing) is given the weight of each stage's rates in `adjoints ·
    ends`.
    """
    flowing, jacobians = model.sparsity.flowing, work + model.rates.registers
    adjoint = jacobians + method.STAGES * model.rates.jacobian.count
    prepare(model.rates, work)
    for n in range(stop - 1, first - 1, -1):
        if tags[2 * n + 2] != tags[2 * n + 4]:
            gather(adjoints, flowing, count, tags[2 * n + 2], adjoint)
        record = records + n * (HEAD + method.STAGES * stage_size(model))
        _jacobians(method.STAGES, model, record, work, jacobians)
        own = weights + n * method.STAGES * flowing
        method.pull_back(model, plan, jacobians, adjoint, own, adjoint + flowing)
