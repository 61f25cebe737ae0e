"""The sine, cosine and exponential on all lanes at once, to about one unit in the last place.

The C library takes one number at a time, which would be most of the cost of typical dynamics.
Each function here reduces its argument to x = k c + r, with a whole k and |r| ≤ c/2, where c is π/2
or log 2. It then sums the Taylor series in r, and restores k: as a quadrant, or as a factor 2^k.
The constant c is subtracted in several parts, so that r keeps its digits (Cody and Waite's method).
A lane whose argument is too large for that goes to the C library.
"""

import math

import numpy as np

from quscp_dsl.kernels.native.subset import (
    Floats,
    Lanes,
    any_lane,
    fabs,
    floor,
    libm,
    power_of_two,
    where,
)

_LARGEST_ANGLE, _LARGEST_EXPONENT = 1e5, 700.0
# π/2 and log 2 as sums. The leading terms end in zero bits, so k times each is exact.
_QUARTER_TURN = np.array([1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21])
_LOG_TWO = np.array([0.6931471803691238, 1.9082149292705877e-10])
_PER_QUARTER_TURN, _PER_LOG_TWO = 2 / math.pi, 1 / math.log(2)
# Taylor coefficients, highest first, of (sin r - r) / r³ and (cos r - 1) / r² in r², and of e^r.
_SINE = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(8, 0, -1)])
_COSINE = np.array([(-1) ** k / math.factorial(2 * k) for k in range(8, 0, -1)])
_EXPONENTIAL = np.array([1 / math.factorial(k) for k in range(13, -1, -1)])


def _polynomial(coefficients: Floats, count: int, x: Lanes) -> Lanes:
    """By Horner's rule, from the highest coefficient."""
    total = coefficients[1] + coefficients[0] * x
    for k in range(2, count):
        total = coefficients[k] + total * x
    return total


def _shifted_sine(x: Lanes, quarter_turns: Lanes) -> Lanes:
    """sin(x + quarter_turns * π/2), which is ±sin r or ±cos r according to the quadrant."""
    k = floor(0.5 + x * _PER_QUARTER_TURN)
    rest = x - k * _QUARTER_TURN[0] - k * _QUARTER_TURN[1] - k * _QUARTER_TURN[2]
    square = rest * rest
    sine = rest + rest * square * _polynomial(_SINE, 8, square)
    cosine = 1.0 + square * _polynomial(_COSINE, 8, square)
    quadrant = k + quarter_turns - 4.0 * floor((k + quarter_turns) * 0.25)
    size = where((quadrant == 1.0) | (quadrant == 3.0), cosine, sine)
    return where(quadrant > 1.5, -size, size)


def sin(x: Lanes) -> Lanes:
    near, is_far = _shifted_sine(x, 0.0), fabs(x) > _LARGEST_ANGLE
    if any_lane(is_far):
        return where(is_far, libm("sin", x), near)
    return near


def cos(x: Lanes) -> Lanes:
    near, is_far = _shifted_sine(x, 1.0), fabs(x) > _LARGEST_ANGLE
    if any_lane(is_far):
        return where(is_far, libm("cos", x), near)
    return near


def tan(x: Lanes) -> Lanes:
    return sin(x) / cos(x)


def exp(x: Lanes) -> Lanes:
    k = floor(0.5 + x * _PER_LOG_TWO)
    rest = x - k * _LOG_TWO[0] - k * _LOG_TWO[1]
    near = _polynomial(_EXPONENTIAL, 14, rest) * power_of_two(k)
    is_far = fabs(x) > _LARGEST_EXPONENT
    if any_lane(is_far):
        return where(is_far, libm("exp", x), near)
    return near
