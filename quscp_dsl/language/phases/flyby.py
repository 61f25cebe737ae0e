"""`jump v by flyby(BODY, PERIAPSIS)`: a flyby, as a turn of the velocity relative to a body.

With a and b the velocities relative to the body before and after, a hyperbola of periapsis rp has
e = 1 + rp |a|²/μ and turns by 2 asin(1/e). Without a burn, |a| = |b|, and the limit on rp is
a·b ≥ |a|² (1 - 2/e²), which is smooth at no turn.

With a burn along the velocity at periapsis, halves of two hyperbolas meet there. The turn,
asin(1/e_in) + asin(1/e_out), fixes rp, and the impulse is |√(|b|² + 2μ/rp) - √(|a|² + 2μ/rp)|.
"""

from dataclasses import replace
from typing import NamedTuple

import sympy
from sympy import Expr, Integer, Symbol

from quscp_dsl.core.errors import suggestion
from quscp_dsl.language.ephemeris import de421
from quscp_dsl.language.expressions import planets
from quscp_dsl.language.expressions.evaluator import check_count
from quscp_dsl.language.expressions.scope import Scope
from quscp_dsl.language.model import Constraint, Flyby, Model, Relation, Variable
from quscp_dsl.language.primitives import FLYBY
from quscp_dsl.language.semantics.usage import problem_expressions
from quscp_dsl.language.syntax.nodes import Node, Statement
from quscp_dsl.language.syntax.text import shortened
from quscp_dsl.language.units.parser import parse_unit
from quscp_dsl.language.values.algebra import HALF, MINUS_ONE, ONE, ZERO, Algebra, number
from quscp_dsl.language.values.systems import monotone_root
from quscp_dsl.language.values.value import Scalar, Value, agree, mismatch
from quscp_dsl.language.walk import symbols_of

Rules = dict[str, Relation]  # by what each says


class _Passage(NamedTuple):
    """Of the relative velocities a and b, and of the body; in SI."""

    before: Expr  # |a|²
    after: Expr  # |b|²
    inner: Expr  # a·b
    turn: Expr
    mu: Expr
    radius: Expr  # the least periapsis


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

    passage = _Passage(
        of("dot", a, a),
        of("dot", b, b),
        of("dot", a, b),
        algebra.function("atan2", of("norm", scope.functions("cross", [a, b])), of("dot", a, b)),
        number(de421.gm(body)),
        radius,
    )
    record = Flyby(body, of("norm", a), passage.turn, ZERO)
    if call.children[2:]:
        record, rules = _powered(algebra, passage, record, _burn(scope, call.children[2]))
    else:
        record, rules = _unpowered(algebra, passage, record)
    location, text = (
        source.location(statement.start),
        source.excerpt(statement.start, statement.end),
    )
    return record, [
        Constraint(None, (it,), f"{text}: {rule}", location) for rule, it in rules.items()
    ]


def _unpowered(algebra: Algebra, passage: _Passage, record: Flyby) -> tuple[Flyby, Rules]:
    square, after, inner, turn, mu, radius = passage
    eccentricity = algebra.add(ONE, algebra.multiply(radius, square, 1 / mu))
    least_cosine = algebra.add(
        ONE, algebra.multiply(Integer(-2), algebra.power(eccentricity, Integer(-2)))
    )
    sine = algebra.function("sin", algebra.multiply(HALF, turn))
    periapsis = algebra.multiply(
        mu, algebra.power(square, MINUS_ONE), algebra.add(algebra.power(sine, MINUS_ONE), MINUS_ONE)
    )
    unit = parse_unit("km^2/s^2").unit
    return replace(record, periapsis=periapsis), {
        "the same relative speed": Relation(after, "=", square, unit),
        "the least periapsis": Relation(
            algebra.multiply(square, least_cosine), "<=", inner, unit, True
        ),
    }


def _powered(
    algebra: Algebra, passage: _Passage, record: Flyby, burn: Symbol
) -> tuple[Flyby, Rules]:
    names = sympy.symbols("passage:7")
    before, after, _, turn, mu, radius, depth = names
    values = dict(zip(names, passage, strict=False))
    mean = (before + after) / 2

    def half_turn_sines(potential: Expr) -> list[Expr]:
        """1/e of each hyperbola, where `potential` is μ / rp."""
        return [potential / (potential + square) for square in (before, after)]

    # The unknown, `depth`, is μ / rp over the mean of |a|² and |b|². With no turn it is 0.
    residual = sum(map(sympy.asin, half_turn_sines(depth * mean))) - turn
    values[depth] = monotone_root(
        algebra, f"depth_{record.body}", algebra.substitute(residual, values), depth, ZERO
    )
    fast_in, fast_out = (sympy.sqrt(it + 2 * depth * mean) for it in (before, after))
    first, second = (mu / (mu + radius * square) for square in (before, after))
    least_cosine = sympy.sqrt((1 - first**2) * (1 - second**2)) - first * second
    periapsis, change, least_inner = (
        algebra.substitute(it, values)
        for it in (
            mu / (depth * mean),
            (after - before) / (fast_in + fast_out),
            sympy.sqrt(before * after) * least_cosine,
        )
    )
    impulse, speed, square = (
        algebra.norm(change),
        parse_unit("km/s").unit,
        parse_unit("km^2/s^2").unit,
    )
    return replace(record, periapsis=periapsis, impulse=impulse, burn=burn), {
        "the burn": Relation(impulse, "<=", burn, speed),
        "the least periapsis": Relation(least_inner, "<=", passage.inner, square, True),
    }


def with_exact_burns(model: Model) -> Model:
    """A burn is at least its impulse, which is convex. If nothing uses it, it is made equal.

    Otherwise the objective or a jump in mass brings it down to that impulse.
    """
    burns = {it.burn: it.impulse for phase in model.phases for it in phase.flybys if it.is_powered}

    def is_own(relation: Relation) -> bool:
        return burns.get(relation.right) == relation.left

    def is_limit(relation: Relation) -> bool:
        return relation.left in burns and symbols_of(relation.right) <= params

    if not burns:
        return model
    params = {symbol for param in model.params for symbol in param.symbols}
    others = tuple(
        replace(
            entry, relations=tuple(it for it in entry.relations if not (is_own(it) or is_limit(it)))
        )
        for entry in model.constraints
    )
    used = symbols_of(*(it for it, _ in problem_expressions(replace(model, constraints=others))))

    def settled(relation: Relation) -> Relation:
        is_idle = is_own(relation) and relation.right not in used
        return replace(relation, sense="=") if is_idle else relation

    constraints = (
        replace(it, relations=tuple(map(settled, it.relations))) for it in model.constraints
    )
    return replace(model, constraints=tuple(constraints))


def _burn(scope: Scope, node: Node) -> Symbol:
    burn, speed = scope.evaluate(node), parse_unit("km/s")
    symbol = burn.expressions[0]
    if len(burn) > 1 or scope.kinds.get(symbol) != "free" or symbol in scope.choices:
        reason = "expected a free variable for the size of the burn, as in 'free burn [km/s]'"
        raise scope.source.error(reason, node.start)
    if not agree(burn.scalars[0].measure, speed):
        fault = mismatch("a burn", speed, scope.quoted(node), burn.scalars[0].measure)
        raise scope.source.error(str(fault), node.start)
    if symbol in scope.burns:
        reason = f"{scope.quoted(node)} is already the burn of a flyby; give each its own"
        raise scope.source.error(reason, node.start)
    scope.burns.add(symbol)
    return symbol


def _arguments(scope: Scope, call: Node) -> tuple[str, Expr]:
    source = scope.source
    if (call.kind, call.text) != ("call", "flyby"):
        near = suggestion(call.text, ["flyby"]) or "; a value is given by 'jump x = ...'"
        raise source.error(f"expected {FLYBY.signature} after 'by'{near}", call.start)
    with source.at(call.start):
        if len(call.children) != 3:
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
