"""Each operation of a kernel on lanes. `function.NAMESPACE` is the reference for all of them."""

from quscp_dsl.kernels.function import TINY
from quscp_dsl.kernels.native import elementary
from quscp_dsl.kernels.native.subset import Lanes, any_lane, fabs, floor, libm, sqrt, where
from quscp_dsl.language.primitives import ELEMENTARY
from quscp_dsl.language.tables.interpolant import ROUNDING

_MOST_FACTORS = 3  # the largest k for which a^(k + 1/2) is computed by products


def maximum(a: Lanes, b: Lanes) -> Lanes:
    """The larger value, or NaN if either is NaN, as in NumPy."""
    return where((a > b) | (a != a), a, b)


def minimum(a: Lanes, b: Lanes) -> Lanes:
    """The smaller value, or NaN if either is NaN, as in NumPy."""
    return where((a < b) | (a != a), a, b)


def _sign(a: Lanes) -> Lanes:
    return where(a > 0.0, 1.0, where(a < 0.0, -1.0, a))


def _compare(a: Lanes, b: Lanes) -> Lanes:
    """The sign of a - b, or 0 where they differ by rounding alone."""
    gap = where(a == b, 0.0, a - b)
    return _sign(gap) * (fabs(gap) > ROUNDING * minimum(fabs(a), fabs(b)))


def _power(a: Lanes, b: Lanes) -> Lanes:
    """a^b. The common exponents ±(k + 1/2) are sqrt(a) * a^k, and others go to the C library."""
    whole, root = fabs(b) - 0.5, sqrt(a)
    for k in range(_MOST_FACTORS):
        root = where(whole > k, root * a, root)
    is_ordinary = (whole == floor(whole)) & (whole <= _MOST_FACTORS) & (a > 1e-60) & (a < 1e60)
    root, is_known = where(b < 0.0, 1.0 / root, root), is_ordinary | (b == 0.5)
    if any_lane(~is_known):
        return where(is_known, root, libm("pow", a, b))
    return root


# Each operation as an expression of the native subset, where {0}, {1} and {2} are its operands. The
# elementary functions have the C library's names. `NAMES` holds all that the expressions call.
OPERATIONS = {
    "add": "{0} + {1}",
    "multiply": "{0} * {1}",
    "reciprocal": "1.0 / {0}",
    "sqrt": "sqrt({0})",
    "abs": "fabs({0})",
    "power": "power({0}, {1})",
    "root": "power({0} * (({0} > 0.0) | ({0} < -{2})), {1})",
    "maximum": "maximum({0}, {1})",
    "at_least": "maximum({0}, {1})",
    "exceeds": "0.5 + 0.5 * sign({0} - {1})",
    "guarded_sign": "sign({0}) * (fabs({0}) > {1})",
    "guarded_reciprocal": "({0} > {1}) / ({0} + TINY)",
    "compare": "compare({0}, {1})",
    "floor": "floor({0} + minimum(ROUNDING * fabs({0}), 0.25))",
    "select": "where({0} > 0.0, {1}, {2})",
    "gated": "where({0} == 0.0, 0.0, {0} * {1})",
    **{
        name: f"elementary.{name}({{0}})"
        if hasattr(elementary, name)
        else f"libm('{name}', {', '.join(['{0}', '{1}'][: entry.arity])})"
        for name, entry in ELEMENTARY.items()
    },
}
NAMES = {
    **{each.name: each for each in (sqrt, fabs, floor, where, libm)},
    **{each.__name__.strip("_"): each for each in (maximum, minimum, _sign, _compare, _power)},
    **{"elementary": elementary, "TINY": TINY, "ROUNDING": ROUNDING},
}
