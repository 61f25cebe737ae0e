"""The built-in functions of the language, one entry each.

The checker, the derivative graph, the numeric kernels, the LaTeX printer and both lexers read this
table. It holds only text and numbers, so that a cached run can import it without SymPy.
"""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Primitive:
    """A built-in function.

    An elementary function is one with a `numeric` form. It stays in the model as the SymPy function
    of the same name, and is computed by `math`'s where its arguments are constant. Any other is
    rewritten by its rule into simpler operations.

    Attributes:
        signature: A call, as the manual shows it. With "..." it takes any number of arguments.
        meaning: One line, for the manual and for editors.
        rule: The method of `values.functions.Functions` that checks shapes and units. Those
            that need a model, `over_time` and `in_model`, are in `expressions/model_scope.py`.
        numeric: The NumPy function that computes it.
        partials: Its derivative by each argument, in SymPy's syntax. The arguments are `a`, `b`.
        monotone: 1 if it rises throughout its domain, -1 if it falls, and otherwise 0. This gives
            its interval enclosure; one that is not monotone has its own in `kernels/intervals.py`.
        latex: A template in which `#1` and `#2` are arguments, `#*` is the list of all, and `#0` is
            that list as one operand. The default is the name, upright, and the list in parentheses.
    """

    signature: str
    meaning: str
    rule: str = "dimensionless"
    numeric: str = ""
    partials: tuple[str, ...] = ()
    monotone: int = 0
    latex: str = ""

    @property
    def name(self) -> str:
        return self.signature.partition("(")[0]

    @property
    def arity(self) -> int | None:
        """The number of arguments, or None for any number."""
        return None if "..." in self.signature else self.signature.count(",") + 1


def _as(name: str) -> str:
    return rf"\mathrm{{{name}}}\left( #* \right)"


def _unary(name: str, meaning: str, numeric: str, slope: str, **more: Any) -> Primitive:
    return Primitive(f"{name}(x)", meaning, numeric=numeric, partials=(slope,), **more)


_FLOOR, _SOLVE = r"\left\lfloor #0 \right\rfloor", r"\left( {#1}^{-1} \, #2 \right)"
_POSITION, _VELOCITY = (rf"\mathbf{{{it}}}_{{#1}}\left( #2 \right)" for it in "rv")
_ENTRIES = (
    _unary("sin", "the sine", "sin", "cos(a)"),
    _unary("cos", "the cosine", "cos", "-sin(a)"),
    _unary("tan", "the tangent", "tan", "1 + tan(a)**2"),
    _unary("asin", "the arcsine", "arcsin", "1/sqrt(1-a**2)", monotone=1, latex=_as("arcsin")),
    _unary("acos", "the arccosine", "arccos", "-1/sqrt(1-a**2)", monotone=-1, latex=_as("arccos")),
    _unary("atan", "the arctangent", "arctan", "1/(1 + a**2)", monotone=1, latex=_as("arctan")),
    _unary("sinh", "the hyperbolic sine", "sinh", "cosh(a)", monotone=1),
    _unary("cosh", "the hyperbolic cosine", "cosh", "sinh(a)"),
    _unary("tanh", "the hyperbolic tangent", "tanh", "1 - tanh(a)**2", monotone=1),
    _unary("exp", "the exponential", "exp", "exp(a)", monotone=1),
    _unary("log", "the natural logarithm", "log", "1/a", monotone=1, latex=_as("ln")),
    Primitive(
        "atan2(y, x)",
        "the angle of the point (x, y)",
        rule="of_ratio",
        numeric="arctan2",
        partials=("b/(a**2 + b**2)", "-a/(a**2 + b**2)"),
    ),
    Primitive("sqrt(x)", "the square root", "square_root", latex=r"\sqrt{#0}"),
    Primitive("abs(x)", "the absolute value", "absolute", latex=r"\left| #0 \right|"),
    Primitive("min(a, ...)", "the smallest component or value", "smallest"),
    Primitive("max(a, ...)", "the largest component or value", "largest"),
    Primitive("norm(a, ...)", "the Euclidean length", "norm", latex=r"\Vert #0 \Vert"),
    Primitive("dot(a, b)", "the scalar product", "dot", latex=r"\left( #1 \cdot #2 \right)"),
    Primitive("cross(a, b)", "the cross product", "cross", latex=r"\left( #1 \times #2 \right)"),
    Primitive("sum(a, ...)", "the sum of all components", "total"),
    Primitive("initial(e, ...)", "the value at the start of time, or of the phase", "over_time"),
    Primitive("final(e, ...)", "the value at the end of time, or of the phase", "over_time"),
    Primitive("integral(e)", "the integral over the whole span, or the phase", "over_time"),
    Primitive("at(time, e)", "the value at that time", "over_time"),
    Primitive("duration(phase)", "how long that phase lasts", "over_time"),
    Primitive("clip(x, lo, hi)", "x, kept from lo to hi", "clip"),
    Primitive("if(condition, a, b)", "a where the condition holds, and otherwise b", "in_model"),
    Primitive("sign(x)", "-1, 0 or 1, of time and params", "sign"),
    Primitive("floor(x)", "rounded down, of time and params", "floor", latex=_FLOOR),
    Primitive("mod(x, period)", "the remainder, of time and params", "modulo"),
    Primitive("switches(w)", "how many times a discrete control changes", "over_time"),
    Primitive("starts(w = 1)", "how many runs of that value begin after the start", "over_time"),
    Primitive("dwell(w)", "how long it keeps a value; only in a require", "over_time"),
    Primitive('date("2030-01-01")', "that date, as a time since J2000 in TDB", "date"),
    Primitive("time_of_day(t)", "the time since midnight, on an axis of dates", "in_model"),
    Primitive(
        'position("mars", time)', "heliocentric, in ecliptic J2000", "in_model", latex=_POSITION
    ),
    Primitive('velocity("mars", time)', "the rate of that position", "in_model", latex=_VELOCITY),
    Primitive(
        'gm("mars")', "the gravitational parameter of a body", "in_model", latex=r"{\mu_{#1}}"
    ),
    Primitive("keplerian(r, v, mu)", "(a, e, i, node, peri, true anomaly)", "of_orbit"),
    Primitive("equinoctial(r, v, mu)", "the equinoctial elements (p, f, g, h, k, L)", "of_orbit"),
    Primitive("cartesian(x, mu)", "(r, v) from the equinoctial elements x", "of_orbit"),
    Primitive(
        "equinoctial_rates(x, acceleration, mu)",
        "the rates of x under a radial, transverse and normal acceleration",
        "of_orbit",
    ),
    Primitive("transpose(A)", "rows made columns", "transpose", latex=r"{#1}^{\top}"),
    Primitive("inv(A)", "the inverse of a square matrix", "inverse", latex="{#1}^{-1}"),
    Primitive("solve(A, b)", "the x for which A * x = b", "solution", latex=_SOLVE),
    Primitive("diag(v, ...)", "a diagonal matrix, or the diagonal of one", "diagonal"),
    Primitive("eye(n)", "the identity matrix", "identity", latex=r"\mathbf{I}_{#*}"),
)

# These follow `jump v by` and `body NAME =`, and are no expressions.
FLYBY = Primitive(
    'flyby("venus", periapsis)',
    "a flyby no nearer than that radius; a free variable as third argument is a burn there",
)
ORBIT = Primitive(
    "orbit(a, e, i, node, peri, M, epoch)",
    "a Kepler orbit about the Sun, in ecliptic J2000, with the mean anomaly M at the date epoch",
)
STATEMENT_CALLS = {entry.name: entry for entry in (FLYBY, ORBIT)}

PRIMITIVES = {entry.name: entry for entry in _ENTRIES}
ELEMENTARY = {entry.name: entry for entry in _ENTRIES if entry.numeric}
SPAN_FUNCTIONS = tuple(entry.name for entry in _ENTRIES if entry.rule == "over_time")
