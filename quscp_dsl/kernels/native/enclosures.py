"""The interval enclosures of `kernels.enclosures`, on lanes.

An interval is two adjacent vectors, low and then high. A *box* is an array with one interval for
each register of a tape. Each routine writes its result to the interval `out`.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

from quscp_dsl.kernels.enclosures import LARGEST_EXPONENT
from quscp_dsl.kernels.native import elementary
from quscp_dsl.kernels.native.operations import NAMES, OPERATIONS, maximum, minimum
from quscp_dsl.kernels.native.program import dispatching
from quscp_dsl.kernels.native.subset import (
    Lanes,
    Static,
    Vectors,
    any_lane,
    fabs,
    floor,
    fmax,
    fmin,
    libm,
    where,
)
from quscp_dsl.kernels.native.tables import bound
from quscp_dsl.kernels.tape import OF_SYSTEMS

INF = math.inf


def hull(out: Vectors, first: Lanes, second: Lanes) -> None:
    """The interval between two values. A NaN, as from 0 * inf, is left out."""
    out[0], out[1] = fmin(first, second), fmax(first, second)


def least_size(x: Vectors) -> Lanes:
    """The smallest |x| in the interval."""
    return maximum(maximum(x[0], -x[1]), 0.0)


def most_size(x: Vectors) -> Lanes:
    """The largest |x| in the interval."""
    return maximum(-x[0], x[1])


def clipped(value: Lanes, low: float, high: float) -> Lanes:
    return minimum(maximum(value, low), high)


def multiply(out: Vectors, x: Vectors, y: Vectors) -> None:
    a, b, c, d = x[0] * y[0], x[1] * y[0], x[0] * y[1], x[1] * y[1]
    out[0], out[1] = fmin(fmin(a, b), fmin(c, d)), fmax(fmax(a, b), fmax(c, d))


def _square(out: Vectors, x: Vectors) -> None:
    out[0], out[1] = least_size(x) * least_size(x), most_size(x) * most_size(x)


def _reciprocal(out: Vectors, x: Vectors) -> None:
    has_pole = (x[0] <= 0.0) & (x[1] >= 0.0)
    hull(out, where(has_pole, -INF, 1.0 / x[1]), where(has_pole, INF, 1.0 / x[0]))


def monotone(
    out: Vectors, name: Static, first: Lanes, last: Lanes, low: float, high: float
) -> None:
    """A monotone function of the C library, from `first` to `last`, both cut to its domain."""
    for k in range(2):
        out[k] = libm(name, clipped(where(k == 0, first, last), low, high))
    hull(out, out[0], out[1])


def _reaches(x: Vectors, phase: float, period: float) -> Lanes:
    """Whether x holds a point `phase + k * period`, for some whole k."""
    return floor((x[1] - phase) / period) * period + phase >= x[0]


def wave(out: Vectors, function: Static, crest: float, x: Vectors) -> None:
    """The sine or cosine, whose maximum is at `crest` and whose minimum is half a turn later."""
    hull(out, function(x[0]), function(x[1]))
    out[0] = where(_reaches(x, crest + math.pi, 2 * math.pi), -1.0, out[0])
    out[1] = where(_reaches(x, crest, 2 * math.pi), 1.0, out[1])


def _tan(out: Vectors, x: Vectors) -> None:
    has_pole = _reaches(x, math.pi / 2, math.pi)
    out[0] = where(has_pole, -INF, elementary.tan(x[0]))
    out[1] = where(has_pole, INF, elementary.tan(x[1]))


def _exp(out: Vectors, x: Vectors) -> None:
    for k in range(2):
        out[k] = elementary.exp(clipped(x[k], -LARGEST_EXPONENT, LARGEST_EXPONENT))
    hull(out, out[0], out[1])


def _power(out: Vectors, base: Vectors, exponent: Vectors, is_fixed: bool) -> None:
    """base^exponent. A varying exponent is taken as exp(exponent * log(base))."""
    if not is_fixed:
        monotone(out, "log", base[0], base[1], 0.0, INF)
        multiply(out, out, exponent)
        _exp(out, out)
        return
    power = exponent[0]
    if any_lane(power != floor(power)):
        out[0], out[1] = maximum(base[0], 0.0), maximum(base[1], 0.0)
    else:
        is_odd, power = power != 2.0 * floor(power * 0.5), fabs(power)
        out[0] = where(is_odd, base[0], least_size(base))
        out[1] = where(is_odd, base[1], most_size(base))
    for k in range(2):
        out[k] = libm("pow", out[k], power)
    hull(out, out[0], out[1])
    if any_lane(power > exponent[0]):
        _reciprocal(out, out)


def _atan2(out: Vectors, y: Vectors, x: Vectors) -> None:
    """The extremes are at the corners of the box, unless it touches the negative x axis."""
    out[0], out[1] = INF, -INF
    for k in range(4):
        angle = libm("atan2", y[k // 2], x[k % 2])
        out[0], out[1] = minimum(out[0], angle), maximum(out[1], angle)
    is_cut = (y[0] <= 0.0) & (y[1] >= 0.0) & (x[0] <= 0.0) & ((y[0] != y[1]) | (x[0] != x[1]))
    out[0], out[1] = where(is_cut, -math.pi, out[0]), where(is_cut, math.pi, out[1])


def _select(out: Vectors, test: Vectors, a: Vectors, b: Vectors) -> None:
    """`a` where the test is surely positive, `b` where surely not, and else both."""
    out[0] = where(test[0] > 0.0, a[0], where(test[1] > 0.0, fmin(a[0], b[0]), b[0]))
    out[1] = where(test[0] > 0.0, a[1], where(test[1] > 0.0, fmax(a[1], b[1]), b[1]))


def _at_ends(name: str, low: tuple[str, ...], high: tuple[str, ...]) -> str:
    """The statement for an operation that is least at the ends `low` and greatest at `high`."""
    return f"out[0], out[1] = {OPERATIONS[name].format(*low)}, {OPERATIONS[name].format(*high)}"


def _monotone(name: str, limits: str, ends: str = "x[0], x[1]") -> str:
    return f"monotone(out, '{name}', {ends}, {limits})"


_GROWING = "-LARGEST_EXPONENT, LARGEST_EXPONENT"
# An exponent is constant if its register is among those of the invariants.
_POWER = "_power(out, x, y, (at[2] >= rates.first_invariant) & (at[2] < rates.first_result))"
# For each operation that can occur in the value of a kernel, the statement that encloses it. `x`
# and `y` are the intervals of its first two operands, and `at` is the instruction itself.
ENCLOSURES = {
    **{
        name: _at_ends(name, ("x[0]", "y[0]"), ("x[1]", "y[1]"))
        for name in ("add", "maximum", "at_least", "floor")
    },
    "multiply": "if at[1] == at[2]: _square(out, x)\nelse: multiply(out, x, y)",
    "reciprocal": "_reciprocal(out, x)",
    "sqrt": "hull(out, sqrt(maximum(x[0], 0.0)), sqrt(maximum(x[1], 0.0)))",
    "abs": "out[0], out[1] = least_size(x), most_size(x)",
    "power": _POWER,
    "root": _POWER,
    "compare": _at_ends("compare", ("x[0]", "y[1]"), ("x[1]", "y[0]")),
    "select": "_select(out, x, y, r + 2 * at[3])",
    "sin": "wave(out, elementary.sin, math.pi / 2, x)",
    "cos": "wave(out, elementary.cos, 0.0, x)",
    "tan": "_tan(out, x)",
    "exp": "_exp(out, x)",
    "atan2": "_atan2(out, x, y)",
    **{name: _monotone(name, "-1.0, 1.0") for name in ("asin", "acos")},
    **{name: _monotone(name, "-INF, INF") for name in ("atan", "tanh")},
    "log": _monotone("log", "0.0, INF"),
    "sinh": _monotone("sinh", _GROWING),
    "cosh": _monotone("cosh", _GROWING, "least_size(x), most_size(x)"),
    "lookup": "bound(code.tables, at[3], x, y, out, r + 2 * rates.registers)",
    # The caller fills these registers with the range of their values at the stages of a step.
    **dict.fromkeys(OF_SYSTEMS, "pass"),
}


@cache
def enclosing() -> Callable[..., Any]:
    """A routine of `(rates, box)`, which runs the value of the `Program` `rates` on intervals.

    The caller fills the box for the inputs and invariants, and the routine for the results.
    The box must be followed by `tables.room` vectors of scratch.
    """
    operands = "out, x, y = r + 2 * result, r + 2 * at[1], r + 2 * at[2]"
    return dispatching(
        "rates, r",
        ["code = rates.value"],
        operands,
        ENCLOSURES,
        NAMES | globals() | {"bound": bound},
    )
