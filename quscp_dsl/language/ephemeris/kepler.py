"""The state of a body on a Kepler orbit about the Sun, as expressions in its elements and a date.

With s = 1 on an ellipse and -1 on a hyperbola, and with S, C = sin, cos or sinh, cosh of the
eccentric anomaly E, Kepler's equation is s (E - e S) = M. With a = |a| and b = a √(s (1 - e²)),

    r = s a (C - e) P + b S Q,        v = (b C Q - a S P) n / (s (1 - e C)),

where n = √(μ / a³), P points to the perihelion, and Q is 90° ahead of P in the orbit's plane.
"""

from collections.abc import Sequence

import sympy
from sympy import Expr

from quscp_dsl.language.ephemeris.de421 import gm
from quscp_dsl.language.ephemeris.lookups import DATE_SYMBOL
from quscp_dsl.language.model import Exprs, Select
from quscp_dsl.language.operations import orbit_coordinate
from quscp_dsl.language.values.algebra import ONE, Algebra
from quscp_dsl.language.values.systems import monotone_root


def orbit_state(algebra: Algebra, body: str, elements: Sequence[Expr]) -> Exprs:
    """Position and velocity at `DATE_SYMBOL`, from (a, e, i, node, peri, M, epoch) in SI."""
    a, e, i, node, peri, mean, epoch, is_closed, anomaly = names = sympy.symbols("element:9")
    size = algebra.norm(elements[0])
    given = [size, *elements[1:], algebra.compare(ONE, elements[1])]
    values = dict(zip(names, given, strict=False))

    def by_kind(ellipse: Expr, hyperbola: Expr) -> Expr:
        return Select(is_closed, ellipse, hyperbola, evaluate=False)

    sign = by_kind(ONE, -ONE)
    sine = by_kind(sympy.sin(anomaly), sympy.sinh(anomaly))
    cosine = by_kind(sympy.cos(anomaly), sympy.cosh(anomaly))
    motion = sympy.sqrt(gm("sun")) * a ** sympy.Rational(-3, 2)
    now = mean + motion * (DATE_SYMBOL - epoch)
    start = by_kind(now + e * sympy.sin(now), sympy.log(now / e + sympy.sqrt((now / e) ** 2 + 1)))
    residual, start = (
        algebra.substitute(it, values) for it in (sign * (anomaly - e * sine) - now, start)
    )
    values[anomaly] = monotone_root(algebra, f"anomaly_{body}", residual, anomaly, start)

    def towards(angle: Expr) -> sympy.Matrix:
        """The unit vector in the orbit's plane at this angle from the ascending node."""
        along, across = sympy.cos(angle), sympy.sin(angle)
        return sympy.Matrix(
            [
                sympy.cos(node) * along - sympy.sin(node) * across * sympy.cos(i),
                sympy.sin(node) * along + sympy.cos(node) * across * sympy.cos(i),
                across * sympy.sin(i),
            ]
        )

    major, minor = towards(peri), towards(peri + sympy.pi / 2)
    width = a * sympy.sqrt(sign * (1 - e**2))
    position = sign * a * (cosine - e) * major + width * sine * minor
    velocity = (width * cosine * minor - a * sine * major) * motion / (sign * (1 - e * cosine))
    return tuple(
        algebra.recorded(
            orbit_coordinate(body, axis, order, DATE_SYMBOL, algebra.substitute(it, values))
        )
        for order, vector in enumerate((position, velocity))
        for axis, it in enumerate(vector)
    )
