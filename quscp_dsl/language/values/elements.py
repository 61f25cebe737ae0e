"""Orbital elements: from a position and a velocity, back again, and their rates.

The modified equinoctial elements (p, f, g, h, k, L) are those of Walker, Ireland and Owens (1985):
p = a (1 - e²), (f, g) = e (cos, sin)(node + peri), (h, k) = tan(i / 2) (cos, sin)(node), and
L = node + peri + true anomaly. They are smooth on every orbit but a retrograde equatorial one.

Each function is a formula in placeholders, into which its arguments are put. So its value is an
ordinary expression, with the derivatives of any other.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cache

import sympy
from sympy import Expr, Matrix, atan2, cos, sin, sqrt

from quscp_dsl.language.operations import Norm
from quscp_dsl.language.syntax.text import Fault
from quscp_dsl.language.units.measure import BARE, DATE, Measure
from quscp_dsl.language.values.algebra import INFINITIES, ZERO, Algebra
from quscp_dsl.language.values.value import Scalar, Value, agree, mismatch, shared_measure

_GIVEN = sympy.symbols("given:9")  # the components of the arguments before mu, in order
_MU = sympy.Symbol("mu")
# Added to the x of atan2, so that the node of an equatorial orbit is 0 whatever the sign of zero.
_TINY = sympy.Float(1e-100)
_HALF = Fraction(1, 2)


def keplerian(algebra: Algebra, position: Value, velocity: Value, mu: Value) -> Value:
    """(a, e, i, node, peri, true anomaly). The last three lie between -π and π."""
    return _of_state(algebra, _keplerian(), position, velocity, mu)


def equinoctial(algebra: Algebra, position: Value, velocity: Value, mu: Value) -> Value:
    """(p, f, g, h, k, L), with L between -π and π."""
    return _of_state(algebra, _equinoctial(), position, velocity, mu)


def cartesian(algebra: Algebra, elements: Value, mu: Value) -> Value:
    """(r, v), which also stands for the pair of those two vectors."""
    length = _length_of(elements)
    speed = length.times(_time_of(length, mu).to_power(-1))
    measures = [length] * 3 + [speed] * 3
    scalars = _applied(algebra, _cartesian(), elements.scalars, mu, measures).scalars
    return Value(scalars, True, (Value(scalars[:3], True), Value(scalars[3:], True)))


def equinoctial_rates(algebra: Algebra, elements: Value, acceleration: Value, mu: Value) -> Value:
    """Gauss's equations, for a radial, transverse and normal acceleration."""
    length = _length_of(elements)
    per_time = _time_of(length, mu).to_power(-1)
    pushes = acceleration.scalars * (3 if acceleration.expressions == (ZERO,) else 1)
    if len(pushes) != 3:
        raise Fault(
            "shape mismatch: the acceleration is a vector of 3 (radial, transverse, normal), not "
            + acceleration.shape
        )
    needed, given = length.times(per_time.to_power(2)), shared_measure(pushes, "component")
    if not agree(needed, given):
        raise mismatch("mu / p^2", needed, "the acceleration", given)
    measures = [length.times(per_time), *[per_time] * 5]
    return _applied(algebra, _rates(), [*elements.scalars, *pushes], mu, measures)


def _of_state(
    algebra: Algebra, formulas: Sequence[Expr], position: Value, velocity: Value, mu: Value
) -> Value:
    """Planar vectors lie in the plane z = 0."""
    if len(position) != len(velocity) or len(position) not in (2, 3):
        raise Fault(
            "shape mismatch: expected a position and a velocity of 3 components each, or of 2, "
            f"not {position.shape} and {velocity.shape}"
        )
    length = shared_measure(position.scalars, "component") or BARE
    needed = length.times(_time_of(length, mu).to_power(-1))
    if not agree(needed, given := shared_measure(velocity.scalars, "component")):
        raise mismatch("sqrt(mu / r)", needed, "the velocity", given)
    padding = [Scalar(ZERO, None)] * (3 - len(position))
    scalars = [*position.scalars, *padding, *velocity.scalars, *padding]
    return _applied(algebra, formulas, scalars, mu, [length, *[BARE] * 5])


def _length_of(elements: Value) -> Measure:
    if len(elements) != 6:
        raise Fault(f"shape mismatch: expected the six (p, f, g, h, k, L), not {elements.shape}")
    for name, scalar in zip("fghkL", elements.scalars[1:], strict=True):
        if not agree(scalar.measure, BARE):
            fault = mismatch(f"the element {name}", BARE, "this one", scalar.measure)
            raise Fault(f"{fault}; only p has a unit, so declare it apart from the others")
    return elements.scalars[0].measure or BARE


def _time_of(length: Measure, mu: Value) -> Measure:
    """That of √(length³ / μ), which is a time unless the model has no units."""
    if len(mu) > 1:
        raise Fault(f"shape mismatch: mu is a scalar, not {mu.shape}")
    given = mu.scalars[0].measure or BARE
    time = length.in_si().to_power(3).times(given.in_si().to_power(-1)).to_power(_HALF)
    if not (agree(time, DATE) or time.is_dimensionless):
        needed = length.to_power(3).times(DATE.in_si().to_power(-2))
        raise mismatch(f"with lengths that are {length}, mu", needed, "this one", given)
    return time


def _applied(
    algebra: Algebra,
    formulas: Sequence[Expr],
    scalars: Iterable[Scalar],
    mu: Value,
    measures: Sequence[Measure],
) -> Value:
    values = dict(zip(_GIVEN, (it.expression for it in scalars), strict=False))
    values[_MU] = mu.expressions[0]
    if not INFINITIES.isdisjoint(values.values()):
        raise Fault("expected finite values: inf is only a bound")
    expressions = (algebra.substitute(formula, values) for formula in formulas)
    return Value(tuple(map(Scalar, expressions, measures)), is_vector=True)


def _orbit_vectors() -> tuple[Matrix, Matrix, Matrix, Matrix]:
    """The position, the velocity, the angular momentum and the eccentricity vector."""
    r, v = Matrix(_GIVEN[:3]), Matrix(_GIVEN[3:6])
    momentum = r.cross(v)
    return r, v, momentum, v.cross(momentum) / _MU - r / Norm(*r)


@cache
def _keplerian() -> list[Expr]:
    r, v, momentum, eccentricity = _orbit_vectors()
    node = atan2(momentum[0], _TINY - momentum[1])
    to_node = Matrix([cos(node), sin(node), 0])
    ahead = momentum.cross(to_node) / Norm(*momentum)
    peri = atan2(eccentricity.dot(ahead), _TINY + eccentricity.dot(to_node))
    x, y = r.dot(to_node), r.dot(ahead)
    anomaly = atan2(y * cos(peri) - x * sin(peri), x * cos(peri) + y * sin(peri))
    tilt = atan2(Norm(*momentum[:2]), momentum[2])
    return [1 / (2 / Norm(*r) - v.dot(v) / _MU), Norm(*eccentricity), tilt, node, peri, anomaly]


def _axes(h: Expr, k: Expr) -> tuple[Matrix, Matrix]:
    """The unit vectors in the orbit's plane from which f, g and L are measured."""
    first = Matrix([1 + h**2 - k**2, 2 * h * k, -2 * k])
    second = Matrix([2 * h * k, 1 - h**2 + k**2, 2 * h])
    return first / (1 + h**2 + k**2), second / (1 + h**2 + k**2)


@cache
def _equinoctial() -> list[Expr]:
    r, _, momentum, eccentricity = _orbit_vectors()
    below = Norm(*momentum) + momentum[2]
    h, k = -momentum[1] / below, momentum[0] / below
    first, second = _axes(h, k)
    longitude = atan2(r.dot(second), r.dot(first), evaluate=False)
    p = momentum.dot(momentum) / _MU
    return [p, eccentricity.dot(first), eccentricity.dot(second), h, k, longitude]


@cache
def _cartesian() -> list[Expr]:
    p, f, g, h, k, longitude = _GIVEN[:6]
    (first, second), cosine, sine = _axes(h, k), cos(longitude), sin(longitude)
    position = p / (1 + f * cosine + g * sine) * (cosine * first + sine * second)
    velocity = sqrt(_MU / p) * ((f + cosine) * second - (g + sine) * first)
    return [*position, *velocity]


@cache
def _rates() -> list[Expr]:
    p, f, g, h, k, longitude, radial, transverse, normal = _GIVEN
    cosine, sine, gain = cos(longitude), sin(longitude), sqrt(p / _MU)
    w = 1 + f * cosine + g * sine
    tilt, turn = (h * sine - k * cosine) * normal / w, (1 + h**2 + k**2) * normal / (2 * w)
    return [
        2 * gain * p * transverse / w,
        gain * (radial * sine + ((w + 1) * cosine + f) * transverse / w - g * tilt),
        gain * (-radial * cosine + ((w + 1) * sine + g) * transverse / w + f * tilt),
        gain * turn * cosine,
        gain * turn * sine,
        sqrt(_MU * p) * (w / p) ** 2 + gain * tilt,
    ]
