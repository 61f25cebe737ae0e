"""How each function of generated code acts on intervals.

Each rule gives an interval that holds every value of the function over its arguments' intervals. A
monotone function needs only the two ends; any other adds the extremes or poles that lie between
(Moore, Interval Analysis). An argument is first cut to the function's domain. A rule also tells the
integrator's step guard where the function changes quickly or has a corner.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from quscp_dsl.core.arrays import Array
from quscp_dsl.kernels.intervals import Interval, hull
from quscp_dsl.language.primitives import ELEMENTARY

LARGEST_EXPONENT = 700.0  # exp() of anything larger is near to overflow
MILD_POWER = 8  # x^n up to this n is as smooth as a product, and is not watched
SATURATED = 40.0  # for |x| above this, tanh(x) is ±1 and exp(-|x|) is 0, to all digits


@dataclass(frozen=True)
class Rule:
    """One function on intervals. Each callable takes an interval for each of its arguments.

    Attributes:
        values: Encloses the function's values.
        partials: Takes that enclosure before the arguments, and encloses each partial derivative.
            A function without it is taken to jump.
        spread: The width of the arguments' intervals, in units of the distance over which the
            function changes its shape. Far above 1, samples at the ends say nothing of the middle.
        corner: Encloses a quantity that changes sign at the function's corner: x, for abs(x).
        apex: Encloses a distance that falls to zero at a pointed corner, or nearly to zero if the
            corner is rounded: the length of the vector, for a norm.
    """

    values: Callable[..., Interval]
    partials: Callable[..., Sequence[Interval | None]] | None = None
    spread: Callable[..., Array] | None = None
    corner: Callable[..., Interval] | None = None
    apex: Callable[..., Interval] | None = None


def _monotone(function: Callable[[Array], Array], x: Interval) -> Interval:
    return hull(function(x.low), function(x.high))


def _clipped(x: Interval, low: float, high: float = np.inf) -> Interval:
    return Interval(*(np.minimum(np.maximum(end, low), high) for end in (x.low, x.high)))


def _reaches(x: Interval, phase: float, period: float) -> Array:
    """Whether x holds a point `phase + k * period`, for some whole k."""
    return np.floor((x.high - phase) / period) * period + phase >= x.low


def _wave(function: Callable[[Array], Array], crest: float, x: Interval) -> Interval:
    """The sine or cosine, whose maximum is at `crest` and whose minimum is half a turn later."""
    ends = _monotone(function, x)
    return Interval(
        np.where(_reaches(x, crest + np.pi, 2 * np.pi), -1.0, ends.low),
        np.where(_reaches(x, crest, 2 * np.pi), 1.0, ends.high),
    )


_sin, _cos = partial(_wave, np.sin, np.pi / 2), partial(_wave, np.cos, 0.0)


def _tan(x: Interval) -> Interval:
    pole = _reaches(x, np.pi / 2, np.pi)
    return Interval(np.where(pole, -np.inf, np.tan(x.low)), np.where(pole, np.inf, np.tan(x.high)))


def _growing(function: Callable[[Array], Array], x: Interval) -> Interval:
    """A monotone function that grows exponentially, kept from overflowing."""
    return _monotone(function, _clipped(x, -LARGEST_EXPONENT, LARGEST_EXPONENT))


def _sqrt(x: Interval) -> Interval:
    return _monotone(np.sqrt, _clipped(x, 0.0))


def _log(x: Interval) -> Interval:
    return _monotone(np.log, _clipped(x, 0.0))


def _power(base: Interval, exponent: Interval, *_: Interval) -> Interval:
    """base^exponent. An exponent whose ends are no arrays is a constant."""
    if np.ndim(exponent.low):
        return _growing(np.exp, exponent * _log(base))
    power = exponent.low
    if power % 1:
        return _monotone(lambda end: end**power, _clipped(base, 0.0))
    rising = _monotone(lambda end: end ** abs(power), base if power % 2 else abs(base))
    return rising if power >= 0 else 1.0 / rising


def _power_partials(y: Interval, base: Interval, exponent: Interval, *_: Interval) -> list[Any]:
    by_exponent = y * _log(base) if np.ndim(exponent.low) else None
    return [exponent * _power(base, exponent + -1.0), by_exponent]


def _power_spread(base: Interval, exponent: Interval, *_: Interval) -> Array:
    """A high or varying power spreads like exp(exponent * log(base)); a negative one has a pole."""
    if np.ndim(exponent.low) or exponent.low > MILD_POWER:
        return _in_own_scale(exponent * _log(abs(base)))
    return _in_ratio(base) * -exponent.low if exponent.low < 0 else np.zeros_like(base.low)


def _crosses_cut(y: Interval, x: Interval) -> Array:
    """Whether the box touches the negative x axis, where atan2 jumps from π to -π."""
    return (y.low <= 0) & (y.high >= 0) & (x.low <= 0)


def _atan2(y: Interval, x: Interval) -> Interval:
    corners = [np.arctan2(a, b) for a in (y.low, y.high) for b in (x.low, x.high)]
    low, high, cut = np.minimum.reduce(corners), np.maximum.reduce(corners), _crosses_cut(y, x)
    is_point = (y.low == y.high) & (x.low == x.high)
    return Interval(np.where(cut & ~is_point, -np.pi, low), np.where(cut & ~is_point, np.pi, high))


def _atan2_partials(_: Interval, y: Interval, x: Interval) -> list[Interval]:
    inverse, jump = 1.0 / (x * x + y * y), np.where(_crosses_cut(y, x), np.inf, 0.0)
    return [x * inverse + Interval(-jump, jump), -(y * inverse)]


def _norm(*parts: Interval) -> Interval:
    return _sqrt(sum((part * part for part in parts[1:]), parts[0] * parts[0]))


def _maximum(first: Interval, second: Interval) -> Interval:
    return Interval(np.maximum(first.low, second.low), np.maximum(first.high, second.high))


def _step(x: Interval) -> Interval:
    """The unit step: the derivative of max(x, 0), which at 0 may be anything from 0 to 1."""
    return Interval(1.0 * (x.low > 0), 1.0 * (x.high >= 0))


def _arcsine_slope(x: Interval) -> Interval:
    return 1.0 / _sqrt(-(x * x) + 1.0)


def _in_own_scale(x: Interval, flat: float = SATURATED) -> Array:
    """The spread of a function that changes fastest within 1 of zero: the width of asinh(x)."""
    return _monotone(np.arcsinh, _clipped(x, -flat, flat)).width


def _in_ratio(x: Interval) -> Array:
    """The spread of a function with a pole at zero: log(largest |x| / smallest |x|)."""
    size = abs(x)
    return np.log(size.high / size.low)


def _whole_change(x: Interval) -> Interval:
    """The slope of a jump at x = 0, which is taken as unbounded wherever x has any width."""
    steepest = np.where(x.width > 0, np.inf, 0.0)
    return Interval(-steepest, steepest)


def _select(test: Interval, first: Interval, second: Interval) -> Interval:
    """`first` where the test is surely positive, `second` where surely not, and else both."""

    def end(own: Array, other: Array, either: Callable[..., Array]) -> Array:
        return np.where(test.low > 0, own, np.where(test.high > 0, either(own, other), other))

    return Interval(end(first.low, second.low, np.fmin), end(first.high, second.high, np.fmax))


def _select_partials(_: Interval, test: Interval, *__: Interval) -> list[Interval]:
    chosen = Interval(1.0 * (test.low > 0), 1.0 * (test.high > 0))
    return [_whole_change(test), chosen, -chosen + 1.0]


def _maximum_partials(_: Interval, first: Interval, second: Interval) -> list[Interval]:
    """Each argument has a slope of 1 where it is the larger one, and of 0 elsewhere."""
    return [_step(first + -second), _step(second + -first)]


_RULES: dict[str, Rule] = {
    "reciprocal": Rule(lambda x: 1.0 / x, lambda y, _: [-(y * y)], _in_ratio),
    "sin": Rule(_sin, lambda _, x: [_cos(x)]),
    "cos": Rule(_cos, lambda _, x: [-_sin(x)]),
    "tan": Rule(_tan, lambda y, _: [y * y + 1.0], lambda x: _in_ratio(_cos(x))),
    "asin": Rule(
        lambda x: _monotone(np.arcsin, _clipped(x, -1.0, 1.0)), lambda _, x: [_arcsine_slope(x)]
    ),
    "acos": Rule(
        lambda x: _monotone(np.arccos, _clipped(x, -1.0, 1.0)), lambda _, x: [-_arcsine_slope(x)]
    ),
    "atan": Rule(
        partial(_monotone, np.arctan),
        lambda _, x: [1.0 / (x * x + 1.0)],
        partial(_in_own_scale, flat=np.inf),
    ),
    "atan2": Rule(_atan2, _atan2_partials, apex=_norm),
    "sinh": Rule(
        partial(_growing, np.sinh), lambda _, x: [_growing(np.cosh, abs(x))], _in_own_scale
    ),
    "cosh": Rule(
        lambda x: _growing(np.cosh, abs(x)), lambda _, x: [_growing(np.sinh, x)], _in_own_scale
    ),
    "tanh": Rule(partial(_monotone, np.tanh), lambda y, _: [-(y * y) + 1.0], _in_own_scale),
    "exp": Rule(partial(_growing, np.exp), lambda y, _: [y], _in_own_scale),
    "log": Rule(_log, lambda _, x: [1.0 / x], apex=_sqrt),
    "sqrt": Rule(_sqrt, lambda y, _: [0.5 / y], apex=_sqrt),
    "power": Rule(_power, _power_partials, _power_spread),
    "root": Rule(_power, _power_partials, _power_spread, apex=lambda x, *_: _sqrt(x)),
    "abs": Rule(abs, lambda _, x: [2.0 * _step(x) + -1.0], corner=lambda x: x),
    "norm": Rule(
        _norm, lambda y, *parts: [_clipped(x * (1.0 / y), -1.0, 1.0) for x in parts], apex=_norm
    ),
    "maximum": Rule(_maximum, _maximum_partials, corner=lambda a, b: a + -b),
    "at_least": Rule(_maximum, _maximum_partials),
    "select": Rule(_select, _select_partials),
    # The next three occur only in derivatives, which are enclosed for the roots of equations.
    "gated": Rule(lambda gate, factor: gate * factor),
    "guarded_reciprocal": Rule(lambda size, _: 1.0 / size),
    "exceeds": Rule(lambda own, rival: _step(own + -rival)),
}


def rule_for(name: str, function: Callable[..., Array]) -> Rule | None:
    """The rule of a name in generated code, whose NumPy form is `function`.

    A function that only rises or only falls needs no rule of its own.
    """
    if name == "compare":  # the sign of a difference
        return Rule(lambda a, b: Interval(function(a.low, b.high), function(a.high, b.low)))
    if name == "guarded_sign":
        return Rule(lambda x, floor: _monotone(lambda end: function(end, floor.low), x))
    if name == "floor":
        return Rule(partial(_monotone, function))
    if name not in _RULES and name in ELEMENTARY and ELEMENTARY[name].monotone:
        return Rule(partial(_monotone, function), spread=partial(_in_own_scale, flat=np.inf))
    return _RULES.get(name)


def table_rule(table: Any) -> Rule:
    """The rule of an interpolant. Its spread is the number of knots inside the interval."""

    def bounds(of: Any, *arguments: Interval) -> Interval:
        ends = np.broadcast_arrays(*(end for x in arguments for end in (x.low, x.high)))
        return Interval(*of.bounds(*ends))

    def partials(_: Interval, *arguments: Interval) -> list[Interval]:
        return [bounds(table.derivative(axis), *arguments) for axis in range(len(arguments))]

    def knots_passed(*arguments: Interval) -> Array:
        counts = (
            np.searchsorted(knots, x.high) - np.searchsorted(knots, x.low, side="right")
            for knots, x in zip(table.knots, arguments, strict=True)
        )
        return reduce(np.maximum, counts)

    return Rule(partial(bounds, table), None if table.has_jumps else partials, knots_passed)
