"""`position`, `velocity` and `gm` of a body that the ephemeris knows."""

from sympy import Expr

from quscp_dsl.language.ephemeris import de421, lookups
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.syntax.nodes import Node
from quscp_dsl.language.units.parser import parse_unit
from quscp_dsl.language.values.algebra import ZERO, number
from quscp_dsl.language.values.value import Scalar, Value, agree, mismatch, single

_UNITS = {"position": "km", "velocity": "km/s"}


def body(scope: Scope, node: Node) -> str:
    """The body that a string names."""
    if node.kind != "string":
        reason = f'expected the name of a body in quotes, such as "mars", not {scope.quoted(node)}'
        raise scope.source.error(reason, node.start)
    try:
        name = de421.body_named(node.text)
    except ValueError as error:
        raise scope.source.error(str(error), node.start) from None
    scope.bodies[name] = min(node.start, scope.bodies.get(name, node.start))
    return name


def gm(scope: Scope, call: Node) -> Value:
    mu = de421.gm(body(scope, call.children[0]))
    return single(Scalar(number(mu), parse_unit("km^3/s^2")))


def motion(scope: Scope, call: Node) -> Value:
    """`position(BODY, TIME)` or `velocity(BODY, TIME)`."""
    name, node = body(scope, call.children[0]), call.children[1]
    time, seconds = scope.evaluate(node), parse_unit("s")
    if len(time) > 1:
        reason = f"shape mismatch: a date is a scalar, but {scope.quoted(node)} is {time.shape}"
        raise scope.source.error(reason, node.start)
    scope.require_finite(time, node)
    if not agree(time.scalars[0].measure, seconds):
        fault = mismatch("a date", seconds, scope.quoted(node), time.scalars[0].measure)
        hint = 'write date("2030-01-01"), or give time a unit such as [day]'
        raise scope.source.error(f"{fault}; {hint}", node.start)
    return motion_at(scope, call.text, name, time.expressions[0], call)


def motion_at(scope: Scope, kind: str, name: str, time: Expr, place: Node) -> Value:
    """The "position" or "velocity" of a body, at a time since J2000."""
    functions = lookups.position(name) if kind == "position" else lookups.velocity(name)
    if functions:
        scope.ephemeris_times.setdefault(time, scope.source.location(place.start))
        if not scope.algebra.symbols(time):
            try:
                de421.check_date(scope.numbers(time))
            except ValueError as error:
                raise scope.source.error(str(error), place.start) from None
    parts = [scope.algebra.lookup(function, time) for function in functions] or [ZERO] * 3
    return Value(tuple(Scalar(part, parse_unit(_UNITS[kind])) for part in parts), is_vector=True)
