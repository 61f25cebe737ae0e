"""Between a horizon's nodes and its quadratic program, in native code.

The Lagrangian is cost + Σ πᵀ (flow - next z) - Σ λᵀ rows, with the costates π. `count` is the
number of segments. The flow's own arrays are those of a `KeptFlow`.
"""

from quscp_dsl.engine.receding.horizon import Horizon
from quscp_dsl.engine.receding.interior_point import solve_horizon
from quscp_dsl.engine.receding.riccati import clear_row, dot
from quscp_dsl.engine.receding.settings import RECEDING
from quscp_dsl.kernels.native.code import Code, Program, prepare, run
from quscp_dsl.kernels.native.memory import gather
from quscp_dsl.kernels.native.subset import (
    LANES,
    Floats,
    Ints,
    Struct,
    fabs,
    floats,
    fmax,
    fmin,
    vector_at,
    where,
)

# The entries of `report`. Of the nodes that were last measured: the cost; the sum of violations;
# the same weighted by the multipliers; the Lagrangian; and the largest violation beyond what the
# program allowed. Of the last program: its largest step, and its largest excess.
COST, VIOLATION, WEIGHTED, LAGRANGIAN, UNEXPECTED, STEP, EXCESS, REPORT = range(8)
_ABSENT = 1e100  # a row with more room than this has an infinite limit


class Shooting(Struct):
    """What maps the kernels' values to the program's."""

    node: Program
    states: int
    sloped: Ints  # for each later entry of z, the entry of w that it remembers
    scales: Floats  # of w
    units: Floats  # 1 over the scales of the cost and then of the rows
    kinds: Floats  # (stages, rows) each row's price over the cost's slope, where it holds
    # The flow's derivatives. Its rows are the states and the cost.
    width: int
    colours: Ints  # (states + 1, size) the column of `slopes` for each entry of w, or -1
    curved: int
    curved_places: Ints  # in w, or -1
    # The node's kernel.
    final_entries: int  # how many of its Jacobian's entries, the first, are the final cost's
    jacobian_columns: Ints
    hessian_rows: Ints
    hessian_columns: Ints
    table: Floats  # (stages, size + 2 + rows): its inputs in SI, its fraction and its weights
    results: Floats
    registers: Floats
    report: Floats


def _evaluate(s: Shooting, h: Horizon, code: Code, count: int) -> None:
    """Fill `results` (nodes, outputs) with one of the node's functions."""
    registers = vector_at(s.registers)
    prepare(s.node, registers)
    for group in range(count // LANES + 1):
        gather(s.table, h.size + 2 + h.rows, count + 1, group, registers)
        run(code, registers)
        for lane in range(LANES):
            own = s.results + (group * LANES + lane) * code.count
            for e in range(code.count):
                own[e] = floats(registers + code.outputs[e])[lane]


def place(
    s: Shooting, h: Horizon, count: int, nodes: Floats, share: float, inputs: Floats, stride: int
) -> None:
    """Put `nodes`, moved by this share of `steps`, into `table` and the flow's `inputs`."""
    for k in range(count + 1):
        own = s.table + k * (h.size + 2 + h.rows)
        for a in range(h.size):
            own[a] = nodes[k * h.size + a]
            if share > 0.0:
                own[a] += share * s.scales[a] * h.steps[k * h.wide + a]
            if k < count:
                inputs[k * stride + a + where(a < s.states, 0, 1)] = own[a]


def measure(s: Shooting, h: Horizon, count: int, first: Floats, ends: Floats) -> None:
    """Find the defects, the rows and the cost of `table`, whose segments reach `ends`.

    `first` is the z that the first node is to have.
    """
    stride, carried, rows = h.size + 2 + h.rows, h.carried, h.rows
    _evaluate(s, h, s.node.value, count)
    cost = s.results[count * (rows + 1)]
    for i in range(carried):
        h.defects[count * carried + i] = (first[i] - s.table[i]) / s.scales[i]
    for k in range(count):
        own, reached = s.table + k * stride, ends + k * (s.states + 1)
        cost += reached[s.states]
        for i in range(s.states):
            h.defects[k * carried + i] = (reached[i] - own[stride + i]) / s.scales[i]
        for i in range(s.states, carried):
            h.defects[k * carried + i] = (own[s.sloped[i - s.states]] - own[stride + i]) / s.scales[
                i
            ]
    for k in range(count + 1):
        for r in range(rows):
            h.rooms[k * rows + r] = s.results[k * (rows + 1) + 1 + r] * s.units[1 + r]
    s.report[COST] = cost * s.units[0]
    _weigh(s, h, count)


def _weigh(s: Shooting, h: Horizon, count: int) -> None:
    """Report the violations, with the multipliers of the last program."""
    total, weighted, signed, unexpected = 0.0, 0.0, 0.0, 0.0
    for k in range(count + 1):
        for i in range(h.carried):
            defect = h.defects[k * h.carried + i]
            product = h.costates[where(k < count, k + 1, 0) * h.carried + i] * defect
            total, weighted = total + fabs(defect), weighted + RECEDING.merit_margin * fabs(product)
            signed, unexpected = signed + product, fmax(unexpected, fabs(defect))
    for i in range((count + 1) * h.rows):
        if (s.kinds[i] > 0.0) & (not h.rooms[i] > _ABSENT):
            broken = where(h.rooms[i] >= 0.0, 0.0, -h.rooms[i])  # which keeps a NaN
            weight = fmin(h.prices[i], RECEDING.merit_margin * h.multipliers[i])
            total, weighted = total + broken, weighted + weight * broken
            signed -= h.multipliers[i] * h.rooms[i]
            unexpected = fmax(unexpected, broken - h.excesses[i])
    s.report[VIOLATION], s.report[WEIGHTED] = total, weighted
    s.report[LAGRANGIAN], s.report[UNEXPECTED] = s.report[COST] + signed, unexpected


def set_adjoints(s: Shooting, h: Horizon, count: int, adjoints: Floats) -> None:
    """Give each segment's end, and each output of the node's kernel, its weight in SI."""
    for k in range(count + 1):
        weights = s.table + k * (h.size + 2 + h.rows) + h.size + 1
        weights[0] = where(k < count, 0.0, s.units[0])
        for r in range(h.rows):
            multiplier = where(s.kinds[k * h.rows + r] > 0.0, h.multipliers[k * h.rows + r], 0.0)
            weights[1 + r] = -multiplier * s.units[1 + r]
        if k < count:
            own = adjoints + k * (s.states + 1)
            own[s.states] = s.units[0]
            for i in range(s.states):
                own[i] = h.costates[(k + 1) * h.carried + i] / s.scales[i]


def newton_step(s: Shooting, h: Horizon, count: int, slopes: Floats, curvature: Floats) -> int:
    """Make and solve the program at the nodes that were last measured, as `solve_horizon` does."""
    clear_row(h.hessians, (count + 1) * h.size * h.wide)
    clear_row(h.gradients, (count + 1) * h.wide)
    for k in range(count):
        _add_flow(
            s, h, k, slopes + k * (s.states + 1) * s.width, curvature + k * s.curved * s.curved
        )
    _add_nodes(s, h, count)
    unit = 0.0
    for k in range(count + 1):
        steepest = 0.0
        for a in range(h.size):
            steepest = fmax(steepest, fabs(h.gradients[k * h.wide + a]))
        unit += steepest
    unit = fmax(unit, 1.0)
    for i in range((count + 1) * h.rows):
        h.prices[i] = where(h.rooms[i] < _ABSENT, s.kinds[i] * unit, 0.0)
    kind = solve_horizon(h, count, unit)
    largest, excess, total = 0.0, 0.0, 0.0
    for k in range(count + 1):
        total += dot(h.steps + k * h.wide, h.steps + k * h.wide, h.wide)
        for a in range(h.size):
            largest = fmax(largest, fabs(h.steps[k * h.wide + a]))
    for i in range((count + 1) * h.rows):
        excess = fmax(excess, h.excesses[i])
    s.report[STEP], s.report[EXCESS] = largest + 0.0 * total, excess  # a NaN shows in `total`
    _weigh(s, h, count)
    return kind


def _add_flow(s: Shooting, h: Horizon, k: int, slopes: Floats, curvature: Floats) -> None:
    """Stage k's M, and the running cost's part of q and the flow's part of H."""
    size, wide = h.size, h.wide
    own, hessian = h.maps + k * h.carried * wide, h.hessians + k * size * wide
    for r in range(s.states + 1):
        target, unit = h.gradients + k * wide, s.units[0]
        if r < s.states:
            target, unit = own + r * wide, 1.0 / s.scales[r]
        for a in range(size):
            if s.colours[r * size + a] >= 0:
                target[a] = slopes[r * s.width + s.colours[r * size + a]] * s.scales[a] * unit
    for i in range(s.states, h.carried):
        own[i * wide + s.sloped[i - s.states]] = 1.0
    for p in range(s.curved):
        for q in range(s.curved):
            a, b = s.curved_places[p], s.curved_places[q]
            if (a >= 0) & (b >= 0):
                hessian[a * wide + b] = curvature[p * s.curved + q] * s.scales[a] * s.scales[b]


def _add_nodes(s: Shooting, h: Horizon, count: int) -> None:
    """Each stage's C, and the parts of q and H that come from the rows and the final cost."""
    code, entries = s.node.jacobian, h.starts[h.rows]
    _evaluate(s, h, code, count)
    for e in range(s.final_entries):
        a = s.jacobian_columns[e]
        h.gradients[count * h.wide + a] = (
            s.results[count * code.count + e] * s.scales[a] * s.units[0]
        )
    for k in range(count + 1):
        own = s.results + k * code.count + s.final_entries
        for r in range(h.rows):
            for e in range(h.starts[r], h.starts[r + 1]):
                h.slopes[k * entries + e] = own[e] * s.scales[h.columns[e]] * s.units[1 + r]
    _evaluate(s, h, s.node.hessian, count)
    for k in range(count + 1):
        hessian, own = h.hessians + k * h.size * h.wide, s.results + k * s.node.hessian.count
        for e in range(s.node.hessian.count):
            a, b = s.hessian_rows[e], s.hessian_columns[e]
            if fabs(own[e]) < _ABSENT:  # and so is a number
                hessian[a * h.wide + b] += own[e] * s.scales[a] * s.scales[b]
                hessian[b * h.wide + a] = hessian[a * h.wide + b]
