"""Lambert's problem: the conic that joins two positions in a given time, with μ = 1.

The method is Izzo's (Revisiting Lambert's problem, Celestial Mechanics and Dynamical Astronomy 121,
2015), on arrays whose first axis is the component. Every arc runs anticlockwise about the z axis.

The arcs between two positions are numbered. Arc 0 makes less than one revolution. Arcs 2N - 1 and
2N make N whole revolutions more, and are Izzo's left and right branches.
"""

import numpy as np

from quscp_dsl.core.arrays import Array, Indices
from quscp_dsl.transcription.orbits.kepler import cross, length, local_axes

_ITERATIONS = 12
_TOLERANCE = 1e-8  # of the flight time, relatively
_OFF_PARABOLA = 1e-5  # Lancaster's formula for the time is 0/0 at x = 1
_COLLINEAR = 1e-9  # the sine of an angle below which two positions define no plane


def arc_count(start: Array, end: Array, duration: Array) -> Indices:
    """An upper bound on the number of arcs. The last two may not exist."""
    semiperimeter = (length(start) + length(end) + length(end - start)) / 2
    turns = np.nan_to_num(duration * np.sqrt(2 / semiperimeter**3) / np.pi, posinf=0.0)
    return 1 + 2 * turns.clip(0, None).astype(np.intp)


def lambert(start: Array, end: Array, duration: Array, arc: Indices) -> tuple[Array, Array]:
    """The velocities at both ends of the arc with this number, or NaN if there is no such arc."""
    first, last, chord = length(start), length(end), length(end - start)
    semiperimeter = (first + last + chord) / 2
    normal = cross(start, end) / (first * last)
    normal[2] += length(normal) < _COLLINEAR
    way = np.where(normal[2] < 0, -1.0, 1.0)  # -1 for more than half a revolution
    lam = way * np.sqrt((1 - chord / semiperimeter).clip(0, None))
    x = _root(lam, duration * np.sqrt(2 / semiperimeter**3), arc)
    y = np.sqrt(1 - lam**2 * (1 - x**2))
    gamma, rho = np.sqrt(semiperimeter / 2), (first - last) / chord
    momentum = gamma * np.sqrt((1 - rho**2).clip(0, None)) * (y + lam * x)
    less, more = gamma * (lam * y - x), gamma * rho * (lam * y + x)
    leaving, arriving = local_axes(start, way * normal), local_axes(end, way * normal)
    return (
        ((less - more) * leaving[0] + momentum * leaving[1]) / first,
        (-(less + more) * arriving[0] + momentum * arriving[1]) / last,
    )


def _root(lam: Array, time: Array, arc: Indices) -> Array:
    """The x at which the dimensionless flight time T(x) is `time`, by Householder's iteration."""
    turns = (arc + 1) // 2
    x = _first_x(lam, time, arc)
    for _ in range(_ITERATIONS):
        x = np.where(np.abs(x - 1) < _OFF_PARABOLA, 1 - _OFF_PARABOLA, x)
        gap = 1 - x**2
        y, root = np.sqrt(1 - lam**2 * gap), np.sqrt(np.abs(gap))
        sine = (y - x * lam) * root
        psi = np.where(gap > 0, np.arctan2(sine, x * y + lam * gap), np.arcsinh(sine))
        own = ((psi + turns * np.pi) / root - x + lam * y) / gap
        miss = own - time
        is_met = np.abs(miss) <= _TOLERANCE * time
        if np.all(is_met | np.isnan(miss)):
            break
        cube, factor = lam * lam * lam / y, (1 - lam**2) / y**2
        d1 = (3 * own * x - 2 + 2 * cube * x) / gap
        d2 = (3 * own + 5 * x * d1 + 2 * factor * cube) / gap
        d3 = (7 * x * d2 + 8 * d1 - 6 * factor * cube * lam**2 * x / y**2) / gap
        step = miss * (d1**2 - miss * d2 / 2) / (d1 * (d1**2 - miss * d2) + d3 * miss**2 / 6)
        x = np.clip(x - step, (x - 1) / 2, np.where(turns > 0, (x + 1) / 2, np.inf))
    return np.where(np.abs(miss) <= _OFF_PARABOLA * 10 * time, x, np.nan)


def _first_x(lam: Array, time: Array, arc: Indices) -> Array:
    """Izzo's starting values, his equations 30 and 31."""
    least_energy, parabolic = np.arccos(lam) + lam * np.sqrt(1 - lam**2), 2 / 3 * (1 - lam**3)
    direct = np.select(
        [time >= least_energy, time < parabolic],
        [
            (least_energy / time) ** (2 / 3) - 1,
            2.5 * parabolic * (parabolic - time) / (time * (1 - lam**5)) + 1,
        ],
        (time / least_energy) ** (np.log(2) / np.log(parabolic / least_energy)) - 1,
    )
    turns = np.maximum((arc + 1) // 2, 1)
    ratio = np.where(arc % 2, (turns + 1) * np.pi / (8 * time), 8 * time / (turns * np.pi))
    return np.where(arc == 0, direct, 1 - 2 / (ratio ** (2 / 3) + 1))
