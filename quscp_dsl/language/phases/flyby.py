"""`jump v by flyby(BODY, PERIAPSIS)`: an unpowered flyby, as a turn of the relative velocity.

With a and b the velocities relative to the body before and after, |a| = |b|. The turn is at most
2 asin(1/e), where e = 1 + rp |a|²/μ. That is a·b ≥ |a|² (1 - 2/e²), which is smooth at no turn.
"""

from sympy import Expr, Integer

from quscp_dsl.core.errors import suggestion
from quscp_dsl.language.ephemeris import de421
from quscp_dsl.language.expressions import planets
from quscp_dsl.language.expressions.evaluator import check_count
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Constraint, Flyby, Relation, Variable
from quscp_dsl.language.primitives import FLYBY
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.text import shortened
from quscp_dsl.language.units.parser import parse_unit
from quscp_dsl.language.values.algebra import HALF, MINUS_ONE, ONE, number
from quscp_dsl.language.values.value import Scalar, Value, agree, mismatch


def flyby(
    scope: Scope, statement: Statement, before: Variable, after: Variable
) -> tuple[Flyby, list[Constraint]]:
    """The record and the constraints for the velocity `before` and `after`."""
    source, algebra, call = scope.source, scope.algebra, statement.operands[1]
    body, radius = _arguments(scope, call)
    if len(after.symbols) != 3 or after.unit.si_text != "m/s":
        reason = (
            f"a flyby turns a velocity of 3 components, and '{shortened(after.name)}' is not one"
        )
        raise source.error(reason, statement.operands[0].start)
    if scope.time.unit.si_text != "s":
        raise source.error("a flyby needs time to be a date, with a unit such as [day]", call.start)
    scope.has_dates = True
    own = planets.motion_at(scope, "velocity", body, scope.time_at("initial", scope.home), call)
    a, b = (
        Value(
            tuple(
                Scalar(algebra.add(v, algebra.negate(w)), None)
                for v, w in zip(ends, own.expressions, strict=True)
            ),
            True,
        )
        for ends in (before.final, after.initial)
    )

    def of(name: str, *values: Value) -> Expr:
        return scope.functions(name, values).expressions[0]

    mu, square, inner = number(de421.gm(body)), of("dot", a, a), of("dot", a, b)
    eccentricity = algebra.add(ONE, algebra.multiply(radius, square, 1 / mu))
    least_cosine = algebra.add(
        ONE, algebra.multiply(Integer(-2), algebra.power(eccentricity, Integer(-2)))
    )
    turn = algebra.function("atan2", of("norm", scope.functions("cross", [a, b])), inner)
    sine = algebra.function("sin", algebra.multiply(HALF, turn))
    periapsis = algebra.multiply(
        mu, algebra.power(square, MINUS_ONE), algebra.add(algebra.power(sine, MINUS_ONE), MINUS_ONE)
    )
    unit, location = parse_unit("km^2/s^2").unit, source.location(statement.start)
    text = source.excerpt(statement.start, statement.end)
    rules = {
        "the same relative speed": Relation(of("dot", b, b), "=", square, unit),
        "the least periapsis": Relation(
            algebra.multiply(square, least_cosine), "<=", inner, unit, True
        ),
    }
    constraints = [
        Constraint(None, (it,), f"{text}: {rule}", location) for rule, it in rules.items()
    ]
    return Flyby(body, of("norm", a), turn, periapsis), constraints


def _arguments(scope: Scope, call: Node) -> tuple[str, Expr]:
    source = scope.source
    if (call.kind, call.text) != ("call", "flyby"):
        near = suggestion(call.text, ["flyby"]) or "; a value is given by 'jump x = ...'"
        raise source.error(f"expected {FLYBY.signature} after 'by'{near}", call.start)
    with source.at(call.start):
        check_count(call, 2, FLYBY.signature)
    body, node = planets.body(scope, call.children[0]), call.children[1]
    if body == "sun":
        raise source.error("a flyby is of a body that moves about the Sun", call.children[0].start)
    radius, length = scope.evaluate(node), parse_unit("km")
    scope.require_finite(radius, node)
    rule = "the least periapsis may use only params and free variables"
    scope.require_only(radius, {"param", "free"}, node, rule)
    if not agree(radius.scalars[0].measure, length):
        fault = mismatch("a periapsis", length, scope.quoted(node), radius.scalars[0].measure)
        raise source.error(str(fault), node.start)
    if len(radius) > 1 or scope.numbers(radius.expressions[0]) < 0:
        reason = "the least periapsis is one length, from the body's centre, and not negative"
        raise source.error(reason, node.start)
    return body, radius.expressions[0]
