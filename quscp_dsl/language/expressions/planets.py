"""`position`, `velocity` and `gm` of a body that DE421 knows or that the model declares."""

from sympy import Expr

from quscp_dsl.core.errors import suggestion
from quscp_dsl.language.ephemeris import de421, lookups
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Body
from quscp_dsl.language.syntax.nodes import Node
from quscp_dsl.language.syntax.text import shortened
from quscp_dsl.language.units.parser import parse_unit
from quscp_dsl.language.values.algebra import ZERO, number
from quscp_dsl.language.values.value import Scalar, Value, agree, mismatch, single

_UNITS = {"position": "km", "velocity": "km/s"}


def body(scope: Scope, node: Node) -> str:
    """The body of DE421 that a string names."""
    if own := _own_body(scope, node):
        reason = (
            f"the mass of '{shortened(own.name)}' is not known, since it is no body of "
            f"{de421.NAME}; give its gravitational parameter as a param"
        )
        raise scope.source.error(reason, node.start)
    if node.kind != "string":
        reason = f'expected the name of a body in quotes, such as "mars", not {scope.quoted(node)}'
        reason += suggestion(node.text, list(scope.own_bodies)) if node.kind == "name" else ""
        raise scope.source.error(reason, node.start)
    try:
        name = de421.body_named(node.text)
    except ValueError as error:
        declared = scope.view.declaration(node.text)
        hint = f"; a model's own body takes no quotes: {shortened(node.text)}"
        is_own = declared is not None and declared.keyword == "body"
        raise scope.source.error(f"{error}{hint * is_own}", node.start) from None
    _mention(scope, name, node)
    return name


def _mention(scope: Scope, name: str, node: Node) -> None:
    scope.bodies[name] = min(node.start, scope.bodies.get(name, node.start))


def _own_body(scope: Scope, node: Node) -> Body | None:
    return scope.own_bodies.get(scope.resolve(node.text) or "") if node.kind == "name" else None


def gm(scope: Scope, call: Node) -> Value:
    mu = de421.gm(body(scope, call.children[0]))
    return single(Scalar(number(mu), parse_unit("km^3/s^2")))


def motion(scope: Scope, call: Node) -> Value:
    """`position(BODY, TIME)` or `velocity(BODY, TIME)`."""
    own, node = _own_body(scope, call.children[0]), call.children[1]
    name = own.key if own else body(scope, call.children[0])
    time, seconds = scope.evaluate(node), parse_unit("s")
    if len(time) > 1:
        reason = f"shape mismatch: a date is a scalar, but {scope.quoted(node)} is {time.shape}"
        raise scope.source.error(reason, node.start)
    scope.require_finite(time, node)
    if not agree(time.scalars[0].measure, seconds):
        fault = mismatch("a date", seconds, scope.quoted(node), time.scalars[0].measure)
        hint = 'write date("2030-01-01"), or give time a unit such as [day]'
        raise scope.source.error(f"{fault}; {hint}", node.start)
    if own:
        return _own_motion(scope, own, time.expressions[0], call)
    return motion_at(scope, call.text, name, time.expressions[0], call)


def _own_motion(scope: Scope, own: Body, time: Expr, call: Node) -> Value:
    _mention(scope, own.key, call)
    scope.own_body_times.setdefault((own, time), scope.source.location(call.start))
    if not scope.algebra.symbols(time) and (reason := own.outside(scope.numbers(time))):
        raise scope.source.error(reason, call.start)
    state = own.state[:3] if call.text == "position" else own.state[3:]
    parts = (scope.algebra.substitute(it, {lookups.DATE_SYMBOL: time}) for it in state)
    return Value(tuple(Scalar(it, parse_unit(_UNITS[call.text])) for it in parts), is_vector=True)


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
