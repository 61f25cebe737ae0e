"""The damped Newton method of `kernels.newton`, on lanes. That module describes it."""

import math

from quscp_dsl.kernels.native.code import Program, prepare, run
from quscp_dsl.kernels.native.linear import invert, row_times
from quscp_dsl.kernels.native.memory import copy, gather, scatter
from quscp_dsl.kernels.native.operations import maximum, minimum
from quscp_dsl.kernels.native.subset import (
    LANES,
    Floats,
    Ints,
    Lanes,
    Struct,
    Vectors,
    any_lane,
    fabs,
    lanes,
    libm,
    sqrt,
    struct_at,
    where,
)
from quscp_dsl.kernels.newton import NEWTON, START_OFFSETS, START_SHARES, START_SKEW, START_STRIDE

_STARTS = len(START_SHARES)


class System(Struct):
    """A nonlinear system. The inputs of `residual` are the unknowns, and then the arguments."""

    residual: Program
    size: int
    typical: Floats
    places: Ints  # of the Jacobian's entries in the dense matrix, row by row


def scratch_for(system: System) -> int:
    """The vectors that `root_of` needs: the residual's registers, 4 vectors and 3 matrices."""
    return system.residual.registers + 4 * system.size + 3 * system.size**2


def root_of(address: int, operands: Vectors, best: Vectors, scratch: Vectors) -> None:
    """Solve the `System` at `address`. The operands are those of `kernels.newton.root_of`."""
    system = struct_at(System, address)
    size, residual = system.size, system.residual
    count = residual.inputs - size
    low, high = operands + count + size, operands + count + 2 * size
    point = scratch + residual.registers
    prepare(residual, scratch)
    copy(scratch + size, operands, count)
    distance = lanes(math.inf)
    for i in range(size):
        best[i] = math.nan
    rounds = where(size > 1, 2, 1)
    for attempt in range(-1, _STARTS * rounds):
        is_open = distance > NEWTON.slack
        if not any_lane(is_open):
            break
        for i in range(size):
            guess = minimum(maximum(operands[count + i], low[i]), high[i])
            own = (attempt // rounds + attempt % rounds * START_STRIDE * i) % _STARTS
            point[i] = _start(
                where(attempt < 0, -1, own), i, guess, low[i], high[i], system.typical[i]
            )
        is_found, beyond = _iterate(system, is_open, scratch), lanes(0.0)
        for i in range(size):
            outside = maximum(low[i] - point[i], point[i] - high[i])
            beyond = maximum(beyond, outside / (fabs(point[i]) + system.typical[i]))
        is_nearer = is_found & (beyond < distance - NEWTON.slack)
        distance = where(is_nearer, beyond, distance)
        for i in range(size):
            best[i] = where(is_nearer, point[i], best[i])


def roots_of_rows(address: int, rows: Floats, count: int, roots: Floats, work: Vectors) -> None:
    """`root_of` for each of `count` rows of operands. `work` holds a row, a root and scratch."""
    system = struct_at(System, address)
    width = system.residual.inputs + 2 * system.size
    for group in range((count + LANES - 1) // LANES):
        gather(rows, width, count, group, work)
        root_of(address, work, work + width, work + width + system.size)
        scatter(roots, system.size, count, group, work + width)


def _start(attempt: int, i: int, guess: Lanes, low: Lanes, high: Lanes, typical: float) -> Lanes:
    if attempt < 0:
        return guess
    skew = 1.0 + START_SKEW * i
    offset = START_OFFSETS[attempt] * skew * typical
    within = low + (high - low) * libm("pow", START_SHARES[attempt], skew)
    from_low = where(high < math.inf, within, low + fabs(offset))
    from_high = where(high < math.inf, high - fabs(offset), guess + offset)
    return where(low > -math.inf, from_low, from_high)


def _iterate(system: System, wanted: Lanes, registers: Vectors) -> Lanes:
    """Move the point, which follows the registers, to a root. Returns where one was found."""
    size, residual = system.size, system.residual
    point = registers + residual.registers
    correction, values, tried = point + size, point + 2 * size, point + 3 * size
    inverse = point + 4 * size
    for i in range(size):
        correction[i] = 0.0
    for i in range(size * size):
        inverse[i] = 0.0
    damping, is_active, is_found = lanes(1.0), wanted, wanted & ~wanted
    for trial in range(NEWTON.most_trials):
        for i in range(size):
            tried[i] = point[i] + damping * correction[i]
        copy(registers, tried, size)
        run(residual.value, registers)
        is_exact, length, after = wanted, lanes(0.0), lanes(0.0)
        for i in range(size):
            values[i] = registers[residual.value.outputs[i]]
            is_exact &= values[i] == 0.0
        for i in range(size):
            weight = 1.0 / (fabs(point[i]) + system.typical[i])
            own, next_own = correction[i], row_times(inverse + i * size, 1, values, size)
            length += own * weight * (own * weight)
            after += next_own * weight * (next_own * weight)
        is_better = is_active & (sqrt(after) <= (1.0 - damping / 4.0) * sqrt(length))
        is_stalled = ~is_better & (damping <= NEWTON.stalled) & (after < math.inf)
        is_noise = (sqrt(length) <= NEWTON.noise) & (is_stalled | (trial == NEWTON.most_trials - 1))
        if any_lane(is_better):
            _update_inverse(system, is_better, registers, inverse)
        is_small, is_finite = is_better, wanted
        for i in range(size):
            newton = where(is_exact, 0.0, -row_times(inverse + i * size, 1, values, size))
            point[i] = where(is_better, tried[i], point[i])
            correction[i] = where(is_better, newton, correction[i])
            is_small &= fabs(correction[i]) <= NEWTON.converged * fabs(point[i])
            is_finite &= fabs(correction[i]) < math.inf
        damping = where(is_better, minimum(4.0 * damping, 1.0), damping / 4.0)
        is_done = is_active & (is_small | is_noise)
        for i in range(size):
            point[i] = where(is_done, point[i] + correction[i], point[i])
        is_found |= is_done
        is_active &= ~is_done & is_finite & (damping > NEWTON.least_damping)
        is_active &= is_better | (trial > 0)
        if not any_lane(is_active):
            break
    return is_found


def _update_inverse(system: System, chosen: Lanes, registers: Vectors, inverse: Vectors) -> None:
    """In the chosen lanes, invert the Jacobian at the registers' inputs. Two matrices follow."""
    entries, code = system.size * system.size, system.residual.jacobian
    jacobian, fresh = inverse + entries, inverse + 2 * entries
    run(code, registers)
    for i in range(entries):
        jacobian[i] = 0.0
    for i in range(code.count):
        jacobian[system.places[i]] = registers[code.outputs[i]]
    invert(jacobian, system.size, fresh)
    for i in range(entries):
        inverse[i] = where(chosen, fresh[i], inverse[i])
