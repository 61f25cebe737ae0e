"""`StepGuard.check` on lanes. `integrators.step_guard` says what it looks for, and why.

An operation of the rates is four integers `at`: its code, and the registers of its operands. `box`
holds an interval for each register, as a low and a high vector, over the whole step. `gaps` holds
each watched corner's switching quantity at each stage.
"""

import numpy as np

from quscp_dsl.integrators.native.model import HEAD, LENGTH, Guard, Model, evaluate, stage_size
from quscp_dsl.integrators.step_guard import GUARD, StepGuard, root_finder
from quscp_dsl.kernels.enclosures import MILD_POWER, SATURATED
from quscp_dsl.kernels.native import elementary
from quscp_dsl.kernels.native.enclosures import (
    ENCLOSURES,
    INF,
    enclosing,
    least_size,
    monotone,
    most_size,
    multiply,
    wave,
)
from quscp_dsl.kernels.native.machine import compiled
from quscp_dsl.kernels.native.operations import maximum, minimum
from quscp_dsl.kernels.native.program import CODES
from quscp_dsl.kernels.native.subset import (
    Ints,
    Lanes,
    Vectors,
    any_lane,
    fabs,
    fmax,
    fmin,
    lanes,
    libm,
    sqrt,
    where,
)
from quscp_dsl.kernels.native.tables import knots_passed
from quscp_dsl.kernels.tape import OF_SYSTEMS, Tape

_ABS, _MAXIMUM, _ATAN2, _ATAN = (CODES[name] for name in ("abs", "maximum", "atan2", "atan"))
_RECIPROCAL, _TAN, _LOOKUP = (CODES[name] for name in ("reciprocal", "tan", "lookup"))
_POWER, _ROOT = CODES["power"], CODES["root"]
_FIRST_OF_SYSTEMS = min(CODES[name] for name in OF_SYSTEMS)  # no other code is larger
_enclose = enclosing()


def native_guard(guard: StepGuard, model: Model, tape: Tape, nodes: np.ndarray) -> Guard | None:
    """For a stepper with these `nodes`. None if the rates have no native enclosure."""
    names = [name for name, *_ in tape.value.operations]
    routine = None if set(names) - ENCLOSURES.keys() else compiled(check)
    if routine is None:
        return None
    uses = [
        place for place, name in enumerate(names) if name not in ("add", "multiply", *OF_SYSTEMS)
    ]
    finder, rates = root_finder(tuple(nodes)), model.rates
    return Guard(
        routine=routine.address,
        scratch=3 * rates.registers
        + rates.value.tables.room
        + len(guard.corners) * len(nodes)
        + 2 * stage_size(model)
        + len(finder.fit),
        stages=len(nodes),
        sharp=len(guard.sharp),
        corners=len(guard.corners),
        watched=[uses[number] for number in (*guard.sharp, *guard.corners)],
        noises=[*guard.sharp.values(), *guard.corners.values()],
        powers=len(finder.fit),
        fit=finder.fit @ np.eye(len(nodes))[finder.fitted],
        shares=finder.shares,
    )


def check(guard: Guard, model: Model, record: Vectors, verdict: Vectors, work: Vectors) -> None:
    """Judge the step in `record`.

    On entry `verdict[0]` is the step's error. On return it is the share of the step that may be
    taken, and `verdict[1]` is 1 where a corner is the reason.
    """
    rates, length = model.rates, record[LENGTH]
    box = work + rates.registers
    gaps = box + 2 * rates.registers + rates.value.tables.room
    spare = gaps + guard.corners * guard.stages
    for i in range(rates.first_invariant, rates.first_result):
        work[i] = rates.invariants[i - rates.first_invariant]
        box[2 * i], box[2 * i + 1] = work[i], work[i]
    _survey(guard, model, record + HEAD, guard.stages, work, box, gaps)
    refused, first, last = _too_sharp(guard, model, box, spare), lanes(1.0), lanes(1.0)
    for c in range(guard.corners):
        if _has_a_gap(_watched(guard, model, guard.sharp + c)):
            roots = _first_root(
                guard, gaps + c * guard.stages, guard.noises[guard.sharp + c], spare
            )
            first, last = (
                where(refused | (first < 1.0), first, roots),
                where(roots < 1.0, roots, last),
            )
        refused |= _may_hide_a_corner(guard, model, c, box, gaps + c * guard.stages, guard.stages)
    may_cross = (length < 4 * GUARD.beside_corner) & (verdict[0] < GUARD.crossing_error)
    may_cross &= fabs(last - first) < GUARD.on_corner
    is_long = length > GUARD.shortest_step
    at_corner = (first < 1.0) & ~may_cross & is_long
    margin = fmin(GUARD.beside_corner / length, GUARD.widest_margin)
    verdict[0] = where(at_corner, first + where(first > 2.0 * margin, -margin, margin), 1.0)
    verdict[1], refused = at_corner, refused & ~at_corner & is_long
    # Of a refused step, the longest first part that hides nothing, were the inputs straight.
    size, start = stage_size(model), record + HEAD
    for part in range(1, GUARD.parts):
        if not any_lane(refused):
            break
        for i in range(size):
            change = start[(guard.stages - 1) * size + i] - start[i]
            spare[i], spare[size + i] = start[i], start[i] + change * (part / GUARD.parts)
        _survey(guard, model, spare, 2, work, box, gaps)
        is_blocked = _too_sharp(guard, model, box, spare)
        for c in range(guard.corners):
            is_blocked |= _may_hide_a_corner(guard, model, c, box, gaps + c * guard.stages, 2)
        verdict[0] = where(refused & (~is_blocked | (part == 1)), part / GUARD.parts, verdict[0])
        refused &= ~is_blocked


def _watched(guard: Guard, model: Model, number: int) -> Ints:
    """The operation that has this number among the watched ones."""
    return model.rates.value.operations + 4 * guard.watched[number]


def _has_a_gap(at: Ints) -> bool:
    """Whether the operation has a corner at a change of sign, as `abs` has and a root has not."""
    return (at[0] == _ABS) | (at[0] == _MAXIMUM)


def _survey(
    guard: Guard, model: Model, stages: Vectors, count: int, r: Vectors, box: Vectors, gaps: Vectors
) -> None:
    """Enclose the rates over these stages, and find each corner's quantity at each of them."""
    size = stage_size(model)
    for i in range(size - 1):
        low, high = stages[i], stages[i]
        for k in range(1, count):
            low, high = fmin(low, stages[k * size + i]), fmax(high, stages[k * size + i])
        box[2 * i], box[2 * i + 1] = low, high
    _span_solutions(model, stages, count, r, box)
    _enclose(model.rates, box)
    for k in range(count * (guard.corners > 0)):
        evaluate(model, model.rates.value, stages + k * size, r)
        for c in range(guard.corners):
            at = _watched(guard, model, guard.sharp + c)
            a, b = r[at[1]], r[at[2]]
            distance = sqrt(where(at[0] == _ATAN2, a * a + b * b, maximum(a, 0.0)))
            gap = where(at[0] == _ABS, a, a - b)
            gaps[c * guard.stages + k] = where(_has_a_gap(at), gap, distance)


def _span_solutions(model: Model, stages: Vectors, count: int, r: Vectors, box: Vectors) -> None:
    """Give each solution of equations the range of its values at the stages, as a state has."""
    code = model.rates.value
    for k in range(count * code.solves):
        evaluate(model, code, stages + k * stage_size(model), r)
        for i in range(code.length):
            if code.operations[4 * i] >= _FIRST_OF_SYSTEMS:
                own, value = box + 2 * (code.first_result + i), r[code.first_result + i]
                own[0] = where(k == 0, value, fmin(own[0], value))
                own[1] = where(k == 0, value, fmax(own[1], value))


def _may_hide_a_corner(
    guard: Guard, model: Model, corner: int, box: Vectors, gaps: Vectors, count: int
) -> Lanes:
    """`step_guard._may_hide_a_corner`, for the watched corner of this number and `count` stages."""
    at = _watched(guard, model, guard.sharp + corner)
    x, y = box + 2 * at[1], box + 2 * at[2]
    if not _has_a_gap(at):
        a, b = least_size(x), least_size(y)
        nearest = sqrt(where(at[0] == _ATAN2, a * a + b * b, maximum(x[0], 0.0)))
        noise = guard.noises[guard.sharp + corner]
        return minimum(gaps[0], gaps[count - 1]) > noise + GUARD.dip * nearest
    least, most = gaps[0], gaps[0]
    for k in range(1, count):
        least, most = minimum(least, gaps[k]), maximum(most, gaps[k])
    low, high = where(at[0] == _ABS, x[0], x[0] - y[1]), where(at[0] == _ABS, x[1], x[1] - y[0])
    beyond = where(least > 0.0, -low, high)
    return (least * most > 0.0) & (beyond > 0.0) & (maximum(most, -least) > GUARD.steep * beyond)


def _too_sharp(guard: Guard, model: Model, box: Vectors, spare: Vectors) -> Lanes:
    """Where a watched function's argument moves too far within the step."""
    refused = lanes(0.0) > 0.0
    for number in range(guard.sharp):
        own = box + 2 * (model.rates.first_result + guard.watched[number])
        spread = _spread(model, _watched(guard, model, number), box, spare)
        refused |= (most_size(own) > guard.noises[number]) & (spread > GUARD.spread)
    return refused


def _in_ratio(x: Vectors) -> Lanes:
    """The logarithm of the ratio of the largest to the least absolute value in the interval."""
    return libm("log", most_size(x) / least_size(x))


def _spread(model: Model, at: Ints, box: Vectors, spare: Vectors) -> Lanes:
    """How far an operation's arguments move, in the function's own scale."""
    x, y, rates = box + 2 * at[1], box + 2 * at[2], model.rates
    if at[0] == _LOOKUP:
        knots_passed(rates.value.tables, at[3], x, y, spare)
        return spare[0]
    if at[0] == _RECIPROCAL:
        return _in_ratio(x)
    if at[0] == _TAN:
        wave(spare, elementary.cos, 0.0, x)
        return _in_ratio(spare)
    if (at[0] == _POWER) | (at[0] == _ROOT):
        is_fixed = (at[2] >= rates.first_invariant) & (at[2] < rates.first_result)
        if is_fixed & ~any_lane(y[0] > MILD_POWER):
            return where(y[0] < 0.0, _in_ratio(x) * -y[0], 0.0)
        monotone(spare, "log", least_size(x), most_size(x), 0.0, INF)
        multiply(spare, spare, y)
        x = spare
    flat = where(at[0] == _ATAN, INF, SATURATED)
    monotone(spare, "asinh", x[0], x[1], -flat, flat)
    return spare[1] - spare[0]


def _first_root(guard: Guard, at_stages: Vectors, noise: float, coefficients: Vectors) -> Lanes:
    """`_RootFinder.first_root`: the share of the step at which a quantity first changes sign."""
    for p in range(guard.powers):
        coefficients[p] = 0.0
        for k in range(guard.stages):
            coefficients[p] += guard.fit[p * guard.stages + k] * at_stages[k]
    before = coefficients[0]
    sign = where(before > 0.0, 1.0, where(before < 0.0, -1.0, before))
    is_found, low, high, root = before != before, lanes(0.0), lanes(0.0), lanes(1.0)
    for k in range(1, GUARD.samples):
        past, left, right = lanes(0.0), guard.shares[k - 1], guard.shares[k]
        for p in range(guard.powers - 1, -1, -1):
            past = coefficients[p] + past * right
        is_new = ~is_found & (past * sign < -noise)
        if any_lane(is_new):
            between = fmin(fmax(left + (right - left) * before / (before - past), left), right)
            low, high = where(is_new, left, low), where(is_new, right, high)
            root, is_found = where(is_new, between, root), is_found | is_new
        before = past
    for _ in range(2):
        value, slope = lanes(0.0), lanes(0.0)
        for p in range(guard.powers - 1, -1, -1):
            value, slope = coefficients[p] + value * root, value + slope * root
        newton = root - value / slope
        root = where((newton > low) & (newton < high), newton, root)
    return root
